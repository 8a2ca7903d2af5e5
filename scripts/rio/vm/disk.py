# SPDX-License-Identifier: GPL-2.0
"""Raw image files and the emulated controllers that they hang on."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .errors import HarnessError

Bus = Literal["virtio", "virtio-transitional", "virtio-legacy", "nvme", "ahci"]

FILE_SYSTEMS = ("ext4", "xfs", "btrfs")
# What measurements limit a disk to: a common cloud volume.
IOPS = 3000
MIB_PER_SECOND = 125

_VIRTIO_MODES = {
    "virtio": "disable-legacy=on",
    "virtio-transitional": "disable-legacy=off",
    "virtio-legacy": "disable-legacy=off,disable-modern=on",
}
# Lazy initialisation would go on writing in the background of a test.
_MKFS_OPTIONS = {
    "ext4": ["-F", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"],
    "xfs": ["-f"],
    "btrfs": ["-f"],
}
_FIRST_SLOT = 0x10
_SLOTS = 15


def escape(path: Path) -> str:
    """A path as the value of a QEMU option."""
    return str(path).replace(",", ",,")


def pci_address(index: int) -> str:
    return f"0000:00:{_FIRST_SLOT + index:02x}.0"


@dataclass(eq=False)
class Disk:
    """An image on a controller of its own. Changes to the fields apply at the next boot."""

    path: Path
    bus: Bus = "virtio"
    sector_size: int = 512
    read_only: bool = False
    iops: int = 0
    bytes_per_second: int = 0
    blkdebug: str = ""  # the text of a blkdebug configuration file
    device_options: str = ""  # more for QEMU's -device, such as "mdts=3"

    def create(self, mebibytes: int) -> "Disk":
        with self.path.open("xb") as image:
            image.truncate(mebibytes << 20)
        return self

    def throttle(self) -> "Disk":
        self.iops, self.bytes_per_second = IOPS, MIB_PER_SECOND << 20
        return self

    def mkfs(self, fs: str, *options: str) -> "Disk":
        result = subprocess.run([f"/sbin/mkfs.{fs}", "-q", *_MKFS_OPTIONS.get(fs, []), *options,
                                 str(self.path)], capture_output=True, text=True)
        if result.returncode:
            raise HarnessError(f"mkfs.{fs} failed on {self.path}: {result.stderr}")
        return self

    def qemu_args(self, index: int, scratch: Path, iommu: bool) -> list[str]:
        """The drive is called diskINDEX in QMP, and its controller controllerINDEX."""
        if index >= _SLOTS:
            raise HarnessError(f"a guest has room for {_SLOTS} disks")
        name = f"disk{index}"
        slot = f"id=controller{index},addr={_FIRST_SLOT + index:#x}"
        device = (f"drive={name},serial={name},logical_block_size={self.sector_size},"
                  f"physical_block_size={self.sector_size}")
        if self.device_options:
            device += f",{self.device_options}"
        if self.bus == "nvme":
            devices = [f"nvme,{slot},{device}"]
        elif self.bus == "ahci":
            devices = [f"ahci,{slot}", f"ide-hd,bus=controller{index}.0,{device}"]
        else:
            translated = ",iommu_platform=on" if iommu and self.bus == "virtio" else ""
            devices = [f"virtio-blk-pci,{slot},{_VIRTIO_MODES[self.bus]}{translated},{device}"]
        return ["-drive", self._drive(name, scratch),
                *(word for each in devices for word in ("-device", each))]

    def _drive(self, name: str, scratch: Path) -> str:
        options = [f"if=none,id={name},format=raw,werror=report,rerror=report",
                   f"throttling.iops-total={self.iops}",
                   f"throttling.bps-total={self.bytes_per_second}"]
        if self.read_only:
            options.append("readonly=on")
        if self.blkdebug:
            rules = scratch / f"{name}.blkdebug"
            rules.write_text(self.blkdebug)
            options.append(f"file=blkdebug:{escape(rules)}:{escape(self.path)}")
        else:
            # The guest still sees a write cache and flushes it; only the host's fsync is saved.
            options.append(f"file={escape(self.path)},cache=unsafe")
        return ",".join(options)
