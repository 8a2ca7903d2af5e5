# SPDX-License-Identifier: GPL-2.0
"""One run of rio-workload in a guest, and its check in a later boot."""

from rio.vm import Guest, GuestDown, GuestTimeout, Job
from rio.vm.qemu import poll

STALL_SECONDS = 180


class Workload:
    def __init__(self, guest: Guest, tree: str, options: str) -> None:
        """Start the workload. It reports to the debug console, which nothing else may write to."""
        self._guest = guest
        self._tree = tree
        self._trace = guest.qemu.debugcon_log
        self._job = guest.start(f"rio-workload run {options} {tree} /tmp/start port:0xe9")
        self._job.wait_output("^started")
        self.start = guest.read("/tmp/start")

    @property
    def trace(self) -> bytes:
        return self._trace.read_bytes()

    @property
    def steps(self) -> int:
        return self.trace.count(b"\n-")

    def wait_steps(self, count: int) -> None:
        """Raises if a step fails, the guest goes down or the workload stalls."""
        def over() -> bool:
            return self._job.status is not None or not self._guest.qemu.running

        while (steps := self.steps) < count:
            if not poll(lambda: self.steps > steps or over(), STALL_SECONDS):
                self._guest.run("echo w >/proc/sysrq-trigger", check=False)
                raise GuestTimeout(f"the workload is stuck\n{self._guest.qemu.last_words()}")
            if not self._guest.qemu.running:
                raise GuestDown(f"the guest went down unasked\n{self._guest.qemu.last_words()}")
            if over():
                self._job.wait()

    @property
    def complaints(self) -> str:
        return self._job.stderr

    def check(self) -> Job:
        """Status 0 means intact and 1 corrupt; the output says how."""
        script = (f"head -c {len(self.start)} >/tmp/start; cat >/tmp/trace\n"
                  f"rio-workload check {self._tree} /tmp/start /tmp/trace")
        return self._guest.run(script, self.start + self.trace, check=False)
