# SPDX-License-Identifier: GPL-2.0
"""Bring a machine to the point where its agent answers, from a snapshot if it can be."""

import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from . import kernels, reports, rootfs
from .agent import TIMEOUT
from .cache import REPO, cached, digest
from .disk import Disk, escape
from .errors import HarnessError
from .qemu import PROGRAM, Qemu, accelerator, poll

BOOT_TIMEOUT = 600.0
CMDLINE = "console=ttyS0 quiet panic=-1 tsc=reliable no_timer_check"
# Turns off the fast string instructions, which QEMU emulates a byte at a time. The options name the
# emulated CPU model, so they have no effect under KVM.
NO_FAST_STRINGS = ["-global", "max-x86_64-cpu.erms=off", "-global", "max-x86_64-cpu.fsrm=off"]

MOUNT_KERNEL = "mount -t 9p -o ro,trans=virtio,cache=loose,msize=262144 kernel /boot"
MOUNT_REPO = "mount -t 9p -o ro,trans=virtio,cache=loose,msize=262144 host /host"
# Run before a snapshot is saved, so that restored guests find common modules and programs in
# memory. It unmounts /boot because QEMU cannot save a guest with a 9p share mounted.
_WARM_UP = f"""{MOUNT_KERNEL}
modprobe -a xfs btrfs loop dm_mod sd_mod
umount /boot
cd /usr/bin
cat cat cp date dd ls mkdir mv rm sync /usr/lib/*/libc.so.6 >/dev/null"""
_LEAVE_RAM_IN_ITS_FILE = {"capabilities": [{"capability": "x-ignore-shared", "state": True}]}


@dataclass
class Machine:
    """The emulated hardware. Changes to the fields apply at the next boot."""

    kernel: str = "6.12"
    disks: list[Disk] = field(default_factory=list)
    cpus: int = 1
    memory: int = 512  # MiB
    iommu: bool = False
    cmdline: str = ""
    quick: bool = False  # no user address randomisation or fast strings: both emulate slowly
    qemu_args: Sequence[str] = ()
    cold: bool = False  # go through firmware and boot even if a snapshot would do
    reboot: bool = False  # a reset boots the guest again instead of ending QEMU
    program: str = PROGRAM  # another QEMU
    interactive: bool = False  # the second serial port is on our terminal

    def start(self, logs: Path) -> Qemu:
        args = self._args(logs)
        if self.restorable:
            return self._restore(args, logs)
        return Qemu(args, logs, self.interactive, self.program)

    def start_saveable(self, snapshot: Path, logs: Path) -> Qemu:
        """Boot with RAM in the directory `snapshot`, which save() completes."""
        return Qemu([*self._args(logs), *self._ram(snapshot, "on")], logs)

    def resume(self, snapshot: Path, logs: Path, saveable: bool = False) -> Qemu:
        """Go on from save(), on disks that hold what they did then.

        The snapshot is left as it is, unless the guest is to be saved over it.
        """
        return self._load(self._args(logs), snapshot, logs, "on" if saveable else "off")

    def _args(self, logs: Path) -> list[str]:
        logs.parent.mkdir(parents=True, exist_ok=True)
        args = self._board() + self._shares(REPO) + ([] if self.reboot else ["-no-reboot"])
        for index, disk in enumerate(self.disks):
            args += disk.qemu_args(index, logs.parent, self.iommu)
        if self.iommu:
            # The IOMMU covers only the devices that follow it on QEMU's command line.
            args = ["-device", "intel-iommu,intremap=off", *args]
        return [*args, *self.qemu_args]

    @property
    def restorable(self) -> bool:
        """Whether this machine can start from a snapshot instead of booting.

        A snapshot is saved without disks, and the restored guest finds them by a PCI rescan. That
        does not work with NVMe, beside which QEMU refuses to restore, or with an IOMMU, which
        must learn of each device from the firmware.
        """
        return not (self.cold or self.reboot or self.iommu or self.qemu_args
                    or self.program != PROGRAM
                    or any(disk.bus == "nvme" for disk in self.disks))

    def _board(self) -> list[str]:
        kernel = kernels.get(self.kernel)
        cmdline = f"{CMDLINE} {'intel_iommu=on' if self.iommu else ''} {self.cmdline}"
        cpu_args: list[str] = []
        if self.quick:
            cmdline += " norandmaps"
            cpu_args = NO_FAST_STRINGS
        return ["-machine", "q35,sata=off,smm=off", "-smp", str(self.cpus), "-m", str(self.memory),
                "-kernel", str(kernel.image.resolve()), "-initrd", str(rootfs.initramfs(kernel)),
                "-append", cmdline, *cpu_args,
                "-drive", f"if=none,id=root,format=raw,readonly=on,file={escape(rootfs.image())}",
                "-device", "virtio-blk-pci,addr=3,drive=root"]

    def _shares(self, host: Path) -> list[str]:
        args = []
        shares = {"kernel": kernels.get(self.kernel).home, "host": host}
        for slot, (tag, path) in enumerate(shares.items(), 4):
            args += ["-fsdev", f"local,id={tag},path={escape(path)},security_model=none,"
                     "readonly=on,multidevs=remap",
                     "-device", f"virtio-9p-pci,addr={slot},fsdev={tag},mount_tag={tag}"]
        return args

    def _ram(self, snapshot: Path, share: str) -> list[str]:
        return ["-machine", "memory-backend=ram", "-object",
                f"memory-backend-file,id=ram,size={self.memory}M,"
                f"mem-path={escape(snapshot / 'ram')},share={share}"]

    def _save(self, snapshot: Path) -> None:
        qemu = Qemu([*self._board(), *self._shares(snapshot), *self._ram(snapshot, "on"),
                     "-no-reboot"], snapshot / "logs")
        try:
            qemu.agent.wait_ready(BOOT_TIMEOUT)
            qemu.agent.start(_WARM_UP).wait(timeout=BOOT_TIMEOUT)
            reports.check(qemu.console, [])
            save(qemu, snapshot)
        finally:
            qemu.kill()

    def _restore(self, args: list[str], logs: Path) -> Qemu:
        version = subprocess.check_output([PROGRAM, "--version"], text=True)
        key = digest(version, _WARM_UP, *accelerator(), *self._board())
        snapshot = cached(f"snapshot-{self.kernel}-{key}", self._save)
        return self._load(args, snapshot, logs, "off")

    def _load(self, args: list[str], snapshot: Path, logs: Path, share: str) -> Qemu:
        qemu = Qemu([*args, *self._ram(snapshot, share), "-incoming", "defer"], logs,
                    self.interactive)
        try:
            _migrate(qemu, "migrate-incoming", f"exec:cat {shlex.quote(str(snapshot / 'devices'))}")
            qemu.qmp("cont")
            qemu.agent.reseed()
        except BaseException:
            qemu.kill()
            raise
        return qemu


def save(qemu: Qemu, snapshot: Path) -> None:
    """Stop a guest whose RAM is in `snapshot`, and add the rest of its state."""
    qemu.qmp("stop")
    _migrate(qemu, "migrate", f"exec:cat >{shlex.quote(str(snapshot / 'devices'))}")


def _migrate(qemu: Qemu, command: str, uri: str) -> None:
    def status() -> object:
        return qemu.qmp("query-migrate").get("status")

    qemu.qmp("migrate-set-capabilities", _LEAVE_RAM_IN_ITS_FILE)
    qemu.qmp(command, {"uri": uri})
    poll(lambda: status() in ("completed", "failed"), TIMEOUT)
    if status() != "completed":
        raise HarnessError(f"{command} ended as {status()}\n{qemu.last_words()}")
