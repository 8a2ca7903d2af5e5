# SPDX-License-Identifier: GPL-2.0
"""A small guest that serves one sample of a stall, so that no sample inherits another's backlog."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from rio.vm import Disk, Guest, Machine
from rio.vm.disk import IOPS

from .place import Place

PLAIN, RIO = "plain", "rio"
MEMORY = DISK = RESERVE = 512  # MiB


@dataclass
class StallRig:
    guest: Guest
    disk: Disk
    reserve: Disk
    fs: str
    design: str

    def mount(self, rio_options: str = "", lower_options: str = "defaults",
              device: str = "") -> Place:
        """Mount the disk on /lower, and on /data either Rio or the same file system again."""
        device = device or self.guest.dev(self.disk)
        self.guest.run(f"mount -t {self.fs} -o {lower_options} {device} /lower; mkdir /lower/run")
        if self.design == RIO:
            reserve = self.guest.dev(self.reserve)
            options = f"reserve={reserve},{rio_options}".rstrip(",")
            self.guest.insmod("rio")
            self.guest.run(f"rioctl format {reserve}; mount -t rio -o {options} /lower /data")
        else:
            self.guest.run("mount --bind /lower /data")
        return Place(self.design, lambda script, stdin: self.guest.run(script, stdin).stdout,
                     "/data", "/tmp")

    def throttle(self, bytes_per_second: int) -> None:
        """Limit the reserve like the disk, so that Rio gains nothing from a faster device."""
        for index in range(len(self.guest.machine.disks)):
            self.guest.qmp("block_set_io_throttle", device=f"disk{index}", bps=bytes_per_second,
                           bps_rd=0, bps_wr=0, iops=IOPS, iops_rd=0, iops_wr=0)


@contextmanager
def stall_rig(fs: str, design: str, kernel: str, cpus: int, cmdline: str) -> Iterator[StallRig]:
    with TemporaryDirectory(prefix="rio-bench-") as name:
        work = Path(name)
        disk = Disk(work / "disk").create(DISK).mkfs(fs)
        reserve = Disk(work / "reserve").create(RESERVE)
        with Guest(Machine(kernel, [disk, reserve], cpus, MEMORY, cmdline=cmdline),
                   work / "logs") as guest:
            yield StallRig(guest.boot(), disk, reserve, fs, design)
