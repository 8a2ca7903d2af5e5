# SPDX-License-Identifier: GPL-2.0
"""What a guest does while it is being damaged: the thesis's memTest, beside copy and search."""

from rio.vm import HarnessError
from rio.vm.machine import BOOT_TIMEOUT
from rio.vm.qemu import Qemu, poll

from .plan import Design

TREE = "/data/tree"
START = "/tmp/start"

_OPERATIONS = "create,mkdir,write,append,truncate,read,rename,unlink,rmdir,release"
PREPARE = """mkdir /data/source; cp -r /usr/share/git-core/templates/. /data/source
grep -rc while /data/source >/dev/null"""
_BACKGROUND = """while :; do
    cp -r /data/source /data/copy; grep -rc while /data/copy; rm -r /data/copy
done >/dev/null 2>&1"""


def workload(options: str, trace: str) -> str:
    """With one worker, a seed means the same steps on every design."""
    return f"rio-workload run --workers 1 --only {_OPERATIONS} {options} {TREE} {START} {trace}"


class Load:
    def __init__(self, qemu: Qemu, design: Design, seed: int) -> None:
        """Start the load in the guest."""
        self._qemu = qemu
        self.job = qemu.agent.start(
            f"set +e\n{_BACKGROUND} &\n"
            f"exec {workload(f'--seed {seed} {design.workload_options}', 'port:0xe9')}")

    @property
    def trace(self) -> bytes:
        return self._qemu.debugcon_log.read_bytes()

    @property
    def steps(self) -> int:
        return self.trace.count(b"\n-")

    def wait_steps(self, count: int) -> None:
        """Wait for the workload's steps before any fault is injected. A failure is an error."""
        poll(lambda: self.steps >= count or self.job.status is not None or not self._qemu.running,
             BOOT_TIMEOUT)
        if self.steps < count:
            raise HarnessError(f"the workload stopped before any fault was injected: {self.job}\n"
                               f"{self._qemu.last_words()}")
