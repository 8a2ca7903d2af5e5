# SPDX-License-Identifier: GPL-2.0
"""Disks that are slow, that fail, and that count their requests."""

from typing import NamedTuple


class Requests(NamedTuple):
    reads: int
    writes: int
    flushes: int

    def __sub__(self, earlier):
        return Requests(*(now - then for now, then in zip(self, earlier)))


def requests(guest, disk):
    """By the disk's own count."""
    name = f"disk{guest.machine.disks.index(disk)}"
    stats, = (drive["stats"] for drive in guest.qmp("query-blockstats") if drive["device"] == name)
    return Requests(stats["rd_operations"], stats["wr_operations"], stats["flush_operations"])


def throttle(guest, drive, **limits):
    unlimited = dict.fromkeys(("bps", "bps_rd", "bps_wr", "iops", "iops_rd", "iops_wr"), 0)
    guest.qmp("block_set_io_throttle", device=drive, **{**unlimited, **limits})


class FailingLower:
    """Puts the lower file system on a device-mapper target that can be made to fail."""

    def __init__(self, stack):
        self.stack, self.guest = stack, stack.guest
        stack.boot()
        device = self.guest.dev(stack.lower)
        self.size = self.guest.run(f"blockdev --getsz {device}").stdout.strip()
        self.linear = f"0 {self.size} linear {device} 0"
        self.guest.run(f"umount /lower; modprobe dm_mod\n"
                       f"dmsetup create lower --noudevsync --table '{self.linear}'\n"
                       "dmsetup mknodes")
        self.mount_lower()
        stack.format()

    def mount_lower(self):
        self.guest.run(f"mount -t {self.stack.fs} /dev/mapper/lower /lower")

    def load(self, table):
        self.guest.run(f"dmsetup load lower --table '{table}'\n"
                       "dmsetup resume lower --noudevsync --nolockfs")

    def fail(self):
        self.load(f"0 {self.size} error")

    def heal(self):
        self.load(self.linear)
