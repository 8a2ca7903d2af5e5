# SPDX-License-Identifier: GPL-2.0
"""A guest on recorded disks, in which one state after another is recovered and judged."""

import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
# Replay forgives changes made within seconds of a crash or of an earlier attempt. Each recovery
# comes this much later by the guest's clock, so that none passes for that reason.
_OUTAGE_SECONDS = 3600
_JBD2_COMMIT_BLOCK = bytes.fromhex("c03b3998 00000002")
# Busybox starts several times as fast as util-linux under emulation.
UNMOUNT = "busybox umount /data /lower"
_UNMOUNT_ANY = "for at in /data /lower; do ! mountpoint -q $at || umount $at; done"


class Promise(Protocol):
    """What must hold after a power cut."""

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
        """Makes new disks in the directory `home`, which gets the consoles too."""
        self.fs = fs
        self.product = Product(f"/host/build/{kernel}/rio.ko")
        self._recorder = Recorder()
        self._outages = 0
        lower = Disk(home / "lower.img").create(_LOWER_MIB).mkfs(fs)
        reserve = Disk(home / "reserve.img").create(_RESERVE_MIB)
        self.lower = VolatileDisk(lower.path, self._recorder)
        self.reserve = VolatileDisk(reserve.path, self._recorder)
        self.disks = [self.lower, self.reserve]
        self.caches = {lower.path: _lower_cache(lower.path), reserve.path: Cache(garbles=True)}
        self.guest = Guest(Machine(kernel, [*self.disks], quick=True), home / "logs")

    def boot(self) -> None:
        self.guest.boot()
        self.guest.run(f"insmod {self.product.module}")

    def format(self) -> None:
        self.guest.run(f"rioctl format {self.guest.dev(self.reserve)}\n{self.mount_lower()}\n"
                       f"mkdir {LOWER_DIRECTORY}; busybox umount /lower")

    def mount_lower(self) -> str:
        return f"busybox mount -t {self.fs} {self.guest.dev(self.lower)} /lower"

    def mount_rio(self, options: str = "checkpoint=0") -> str:
        return (f"{self.product.mount_helper} {LOWER_DIRECTORY} /data "
                f"-o reserve={self.guest.dev(self.reserve)},{options}")

    def let_time_pass(self) -> None:
        self._outages += 1
        self.guest.run(f"date -s @{time.time() + self._outages * _OUTAGE_SECONDS:.0f}")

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
        mount = self.guest.run(f"exec 2>&1; {self.mount_lower()}; {self.mount_rio()}", check=False)
        if mount.status:
            self.guest.run(_UNMOUNT_ANY)
            return f"the mount failed:\n{mount.stdout}"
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
