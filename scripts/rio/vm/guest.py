# SPDX-License-Identifier: GPL-2.0
"""A guest as tests see it: booted, driven, crashed and booted again on the same disks."""

import re
import shlex
import time
from pathlib import Path
from types import TracebackType
from typing import Any

from . import build, kernels, reports
from .agent import TIMEOUT, Job
from .disk import Disk, pci_address
from .errors import GuestTimeout, HarnessError, KernelReport
from .machine import BOOT_TIMEOUT, MOUNT_KERNEL, MOUNT_REPO, Machine
from .qemu import Qemu, poll

SYSRQ_CRASH = "echo c >/proc/sysrq-trigger"

_DRIVERS = {"nvme": "nvme", "ahci": "ahci sd_mod"}
# Prints the name of the disk behind each PCI address, once its partitions have been read.
_FIND_DISKS = """
for address in {addresses}; do
    until
        cd /sys/bus/pci/devices/$address
        for disk in virtio*/block/* nvme/*/nvme*n* ata*/host*/target*/*/block/* ""; do
            [ ! -e "$disk" ] || break
        done
        disk=/dev/${{disk##*/}}
        [ -b $disk ] && true <$disk
    do sleep 0.05; done 2>/dev/null
    echo $disk
done"""
# kmemleak reports an object once it is five seconds old and two scans have found it unchanged.
_SCAN_FOR_LEAKS = """cd /sys/kernel/debug
echo scan >kmemleak; sleep 5; echo scan >kmemleak; cat kmemleak"""


class Guest:
    """The console of boot N is kept in logs/bootN. Leaving a `with` block checks it."""

    def __init__(self, machine: Machine, logs: Path, build_tests: bool = True) -> None:
        self.machine = machine
        self._build_tests = build_tests
        self._logs = logs
        self._boots = 0
        self._qemu: Qemu | None = None
        self._allowed: list[str] = []
        self._devices: dict[Disk, str] = {}
        self._up = False

    def __enter__(self) -> "Guest":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None:
        if error:
            self.discard()
        else:
            self.close()

    @property
    def qemu(self) -> Qemu:
        if not self._qemu:
            raise HarnessError("the guest has not been booted")
        return self._qemu

    @property
    def console(self) -> str:
        """The kernel's messages of the latest boot, also after it has gone down."""
        return self.qemu.console

    @property
    def debugcon(self) -> bytes:
        """What the latest boot has written to I/O port 0xe9."""
        return self.qemu.debugcon_log.read_bytes()

    def boot(self) -> "Guest":
        if self._up:
            raise HarnessError("the guest is up: crash() it or power_cut() it first")
        build.programs(self._build_tests)
        build.modules(self.machine.kernel, self._build_tests)
        self._boots += 1
        self._allowed = []
        self._qemu = self.machine.start(self._logs / f"boot{self._boots}")
        self._up = True
        if self.machine.restorable:
            self._attach(f"date -s @{time.time():.3f} >/dev/null\necho 1 >/sys/bus/pci/rescan")
        else:
            self.wait_boot()
        return self

    def wait_boot(self) -> None:
        """Wait for a kernel that starts by itself: after kexec, or a reset with reboot=True."""
        self.qemu.agent.wait_ready(BOOT_TIMEOUT)
        self._attach()

    def _attach(self, first: str = "") -> None:
        disks = self.machine.disks
        drivers = " ".join({_DRIVERS[disk.bus] for disk in disks if disk.bus in _DRIVERS})
        addresses = " ".join(map(pci_address, range(len(disks))))
        found = self.run("\n".join([
            first, "echo 7 >/proc/sys/kernel/printk", "echo 1 >/proc/sys/kernel/sysrq",
            MOUNT_KERNEL, MOUNT_REPO, "ln -s /host/build/bin/mount.rio /sbin/",
            f"modprobe -a {drivers}" if drivers else "", _FIND_DISKS.format(addresses=addresses)]))
        self._devices = dict(zip(disks, found.stdout.split(), strict=True))

    def dev(self, disk: Disk) -> str:
        """The disk's device node in this boot."""
        return self._devices[disk]

    def start(self, command: str, stdin: bytes = b"") -> Job:
        """Start a script under `sh -e`, as root, in /."""
        return self.qemu.agent.start(command, stdin)

    def run(self, command: str, stdin: bytes = b"", check: bool = True,
            timeout: float = TIMEOUT) -> Job:
        return self.start(command, stdin).wait(check, timeout)

    def write(self, path: str, data: bytes | str) -> None:
        self.run(f"cat >{shlex.quote(path)}", data.encode() if isinstance(data, str) else data)

    def read(self, path: str) -> bytes:
        return bytes(self.run(f"cat {shlex.quote(path)}").raw_stdout)

    def insmod(self, module: str, parameters: str = "") -> None:
        """Load one of our modules: "rio", or "tests/support/modules/NAME"."""
        self.run(f"insmod /host/build/{self.machine.kernel}/{module}.ko {parameters}")

    def qmp(self, command: str, **arguments: Any) -> Any:
        return self.qemu.qmp(command, arguments)

    def allow(self, *patterns: str) -> None:
        """Until the next boot, let kernel reports pass whose first line matches a pattern."""
        self._allowed += patterns

    def wait_console(self, pattern: str, timeout: float = TIMEOUT) -> re.Match[str]:
        poll(lambda: not self.qemu.running or re.search(pattern, self.console), timeout)
        match = re.search(pattern, self.console)
        if not match:
            raise GuestTimeout(f"the kernel never printed {pattern!r}\n{self.qemu.last_words()}")
        return match

    def crash(self, command: str = SYSRQ_CRASH, timeout: float = TIMEOUT) -> Job:
        """Run a command that must bring the guest down."""
        job = self.start(command)
        poll(lambda: job.status or not self.qemu.running, timeout)
        # A command killed by a signal may have died in an oops, with the panic still to come.
        if job.status and job.status < 128:
            job.wait()
        self.wait_down(timeout if job.status else 0)
        return job

    def wait_down(self, timeout: float = TIMEOUT) -> None:
        """Wait for the guest to reset or power off. A panic is expected; an oops needs allow()."""
        self.allow(reports.PANIC)
        self.qemu.wait_exit(timeout)
        self.power_cut()

    def power_cut(self) -> None:
        self.discard()
        reports.check(self.console, self._allowed)

    def close(self) -> None:
        """Check that a guest that should be up answers, and that its kernel reported nothing."""
        if not self._up:
            return
        try:
            leaks = self.run(_SCAN_FOR_LEAKS if self.machine.kernel == kernels.DEBUG else ":")
            if leaks.stdout:
                raise KernelReport(f"kmemleak found:\n{leaks.stdout}")
        finally:
            self.power_cut()

    def discard(self) -> None:
        """End QEMU and check nothing."""
        if self._up:
            self._up = False
            self.qemu.kill()
