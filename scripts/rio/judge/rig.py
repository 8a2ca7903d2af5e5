# SPDX-License-Identifier: GPL-2.0
"""A guest on recorded disks, in which one state after another is recovered and judged."""

import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Protocol

from rio.check.chain import LOWER_DIRECTORY, damage
from rio.check.recorder import Event, Mark, Recorder
from rio.check.volatile import VolatileDisk
from rio.vm import Disk, Guest, Machine

from .caches import Cache
from .states import State

_LOWER_MIB = 320
_RESERVE_MIB = 32
_HEADER_BYTES = 1 << 20
# Replay forgives changes made within seconds of a crash or of an earlier attempt. Each recovery
# comes this much later by the guest's clock, so that none passes for that reason.
_OUTAGE_SECONDS = 3600
_REFUSED = 32  # the exit status of mount.rio
_JBD2_COMMIT_BLOCK = bytes.fromhex("c03b3998 00000002")
# Busybox starts several times as fast as util-linux under emulation.
UNMOUNT = "busybox umount /data /lower"
_UNMOUNT_ANY = "for at in /data /lower; do ! mountpoint -q $at || umount $at; done"


class Refusal(Enum):
    FORBIDDEN = auto()
    ALLOWED = auto()
    REQUIRED = auto()


class Promise(Protocol):
    """What must hold after a power cut."""

    def refusal(self, state: State) -> Refusal:
        """Whether recovery may, or must, refuse this state."""

    def broken(self, guest: Guest, state: State, said: str) -> str:
        """Returns how the tree on /data breaks the promise, or nothing. Mount has `said` this."""

    def evidence(self, state: State) -> dict[str, bytes]:
        """The files, by name, that somebody needs to repeat the check."""


@dataclass
class Product:
    """Where the guest finds the build under test."""

    module: str
    mount_helper: str = "/host/build/bin/mount.rio"


def _lower_cache(image: Path) -> Cache:
    """Each lower file system can fail to mount, without Rio, if certain of its blocks are torn.

    Those are btrfs's superblock and XFS's metadata, which hold the file system's UUID, and on
    Linux 6.1 the commit blocks of ext4's journal.
    """
    text = subprocess.check_output(["/sbin/blkid", "-p", "-s", "UUID", "-o", "value", image],
                                   text=True)
    return Cache(never_torn=[uuid.UUID(text.strip()).bytes, _JBD2_COMMIT_BLOCK])


class Rig:
    def __init__(self, kernel: str, fs: str, home: Path) -> None:
        """The disks and the consoles go into the directory `home`."""
        self.fs = fs
        self.product = Product(f"/host/build/{kernel}/rio.ko")
        self._recorder = Recorder()
        self._outages = 0
        self._home = home
        lower = Disk(home / "lower.img").create(_LOWER_MIB).mkfs(fs)
        self.lower = VolatileDisk(lower.path, self._recorder)
        self.mirrors: list[VolatileDisk] = []
        self.caches = {lower.path: _lower_cache(lower.path)}
        self.guest = Guest(Machine(kernel, quick=True), home / "logs")

    @property
    def disks(self) -> list[VolatileDisk]:
        return [self.lower, *self.mirrors]

    def start(self, cpus: int = 1, mirrors: int = 1, reserve_mib: int = _RESERVE_MIB) -> None:
        """Boot for the first time, with a new reserve and an empty lower directory."""
        for number in range(1, mirrors + 1):
            image = Disk(self._home / f"reserve{number}.img").create(reserve_mib).path
            self.mirrors.append(VolatileDisk(image, self._recorder))
            self.caches[image] = Cache(garbles=True, header_bytes=_HEADER_BYTES)
        self.guest.machine.cpus, self.guest.machine.disks = cpus, [*self.disks]
        self.boot()
        self.guest.run(f"rioctl format {' '.join(map(self.guest.dev, self.mirrors))}\n"
                       f"{self.mount_lower()}; mkdir {LOWER_DIRECTORY}; busybox umount /lower")

    def boot(self) -> None:
        self.guest.boot()
        self.guest.run(f"insmod {self.product.module}")

    def mount_lower(self) -> str:
        return f"busybox mount -t {self.fs} {self.guest.dev(self.lower)} /lower"

    def _reserve(self, absent: Path | None) -> str:
        return self.guest.dev(next(mirror for mirror in self.mirrors if mirror.path != absent))

    def mount_rio(self, options: str = "checkpoint=0", absent: Path | None = None) -> str:
        return (f"{self.product.mount_helper} {LOWER_DIRECTORY} /data "
                f"-o reserve={self._reserve(absent)},{options}")

    def let_time_pass(self) -> None:
        self._outages += 1
        self.guest.run(f"date -s @{time.time() + self._outages * _OUTAGE_SECONDS:.0f}")

    def go_down_to_one_cpu(self) -> None:
        """A recovery gains nothing from a second emulated CPU, and spends time waiting for it."""
        for cpu in range(1, self.guest.machine.cpus):
            self.guest.run(f"echo 0 >/sys/devices/system/cpu/cpu{cpu}/online")

    @contextmanager
    def recording(self) -> Iterator[list[Event]]:
        """Nothing may be mounted when the block begins, or when its states are built."""
        for disk in self.disks:
            disk.set_origin()
        with self._recorder.recording(self.guest.qemu.debugcon_log) as events:
            yield events

    def mark(self, text: bytes) -> None:
        self._recorder.note(Mark(text))

    def build(self, state: State) -> None:
        """Put a state of the latest recording on the disks.

        The guest has nothing of the previous one cached, since Linux drops a block device's pages
        when it is last closed.
        """
        for disk in self.disks:
            disk.rebuild(state.writes(disk.path))

    def fault(self, state: State, promise: Promise) -> str:
        """Recover a state, and return what is wrong with the outcome, or nothing."""
        self.build(state)
        refusal = promise.refusal(state)
        mount = self.guest.run(f"exec 2>&1; {self.mount_lower()} || exit 1\n"
                               f"{self.mount_rio(absent=state.absent)}", check=False)
        if mount.status == _REFUSED and refusal is not Refusal.FORBIDDEN:
            # This is how an administrator goes on without a mirror, so it must be safe too.
            mount = self.guest.run(
                f"exec 2>&1; rioctl recover --from-ring {self._reserve(state.absent)} "
                f"{LOWER_DIRECTORY} || exit {_REFUSED}\n"
                f"{self.mount_rio(absent=state.absent)} || exit 1", check=False)
        if mount.status:
            self.guest.run(_UNMOUNT_ANY)
            excused = refusal is not Refusal.FORBIDDEN and mount.status == _REFUSED
            return "" if excused else f"the mount failed:\n{mount.stdout}"
        if refusal is Refusal.REQUIRED:
            self.guest.run(UNMOUNT)
            return f"recovery was not refused:\n{mount.stdout}"
        broken = promise.broken(self.guest, state, mount.stdout)
        self.guest.run(UNMOUNT)
        if broken:
            return f"the promise is broken:\n{mount.stdout}{broken}"
        if complaints := damage(self.fs, self.lower.path):
            return f"the lower file system is damaged:\n{complaints}"
        return ""

    def remove_disks(self) -> None:
        for disk in self.disks:
            disk.path.unlink()

    def keep_evidence(self, state: State, promise: Promise, directory: Path) -> None:
        """Save the disks as the cut left them, and what the promise needs."""
        self.build(state)
        directory.mkdir()
        subprocess.run(["cp", "--sparse=always", *(disk.path for disk in self.disks), directory],
                       check=True)
        for name, contents in promise.evidence(state).items():
            (directory / name).write_bytes(contents)
