# SPDX-License-Identifier: GPL-2.0
"""The designs that are compared, side by side in one guest, each on a throttled disk of its own."""

from dataclasses import dataclass
from pathlib import Path

from rio.vm import Disk, Guest, Machine

from .place import KIB_WRITTEN, Place

# PMEM sets RAM aside as dm-writecache's cache. For a fair comparison it is about as large as Rio's
# default max_dirty in the RAM that remains.
MEMORY, PMEM = 2304, "memmap=384M!1536M"
# Kernel options that turn large pages off (CPU feature 3 is PSE). With large pages QEMU may empty
# its whole TLB for one INVLPG, which exaggerates the cost of write protection.
SMALL_PAGES = "clearcpuid=3 nogbpages nohugevmalloc nohugeiomap"
TIMEOUT = 1800
# In MiB. A dump gets a quarter of the reserve, which is more than the default max_dirty.
DISK, RESERVE = 4096, 2048

_MOUNT = "mount $disk $at"
_RIO = """[ -d $at.lower ] || { mkdir $at.lower; mount $disk $at.lower; rioctl format $reserve; }
mount -t rio -o reserve=$reserve%s $at.lower $at"""
_PARTITION = f"""[ -b ${{disk}}2 ] || printf ',{DISK}M\\n,\\n' | sfdisk -q $disk
until [ -b ${{disk}}2 ]; do sleep 0.1; done
reserve=${{disk}}2 disk=${{disk}}1
[ -d $at.lower ] || mkfs.ext4 -q -F -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 $disk
"""
_WRITECACHE = """modprobe -a nd_e820 nd_pmem dm-writecache
until [ -b /dev/pmem0 ]; do sleep 0.1; done
dmsetup create cache --noudevsync \\
    --table "0 $(blockdev --getsz $disk) writecache p $disk /dev/pmem0 4096 0"
dmsetup mknodes; mount /dev/mapper/cache $at"""


@dataclass
class Design:
    name: str
    title: str
    mount: str  # a script that is given $disk, $reserve and $at
    waits_for_disk: bool = False
    preload: str = ""
    drain: str = ":"
    for_scale: bool = False  # measured in fewer rounds, except where a target concerns it
    shares_disk: bool = False  # the script makes its own $reserve out of a part of $disk

    @property
    def roles(self) -> list[str]:
        """The disks that it needs."""
        return [role for role in (("disk",) if self.shares_disk else ("disk", "reserve"))
                if f"${role}" in self.mount]


DESIGNS = [
    Design("tmpfs", "tmpfs", "mount -t tmpfs -o size=1500M none $at", for_scale=True),
    Design("eatmydata", "ext4 under eatmydata", _MOUNT, preload="libeatmydata.so"),
    Design("rio", "Rio", _RIO % ""),
    Design("rio-noprotect", "Rio, noprotect", _RIO % ",noprotect"),
    Design("writecache", "ext4 on dm-writecache", _WRITECACHE, waits_for_disk=True,
           drain="dmsetup message cache 0 flush"),
    Design("ext4", "ext4", _MOUNT, waits_for_disk=True, for_scale=True),
    Design("rio-fsync-disk", "Rio, fsync=disk", _RIO % ",fsync=disk", waits_for_disk=True,
           for_scale=True),
    Design("rio-one-disk", "Rio, fsync=disk, one disk", _PARTITION + _RIO % ",fsync=disk",
           waits_for_disk=True, for_scale=True, shares_disk=True),
    Design("ext4-sync", "ext4, sync,dirsync", "mount -o sync,dirsync $disk $at",
           waits_for_disk=True, for_scale=True),
]


class Bench:
    def __init__(self, designs: list[Design], kernel: str, cpus: int, small_pages: bool,
                 work: Path) -> None:
        self._designs = designs
        self._disks = {(design.name, role): self._new_disk(design, role, work)
                       for design in designs for role in design.roles}
        # Boot cold. The RAM of a guest restored from a snapshot is a private file mapping, and the
        # host's page faults on it would be counted as the design's time.
        machine = Machine(kernel, list(self._disks.values()), cpus, MEMORY, cold=True,
                          cmdline=f"{PMEM} {SMALL_PAGES if small_pages else ''}")
        self.guest = Guest(machine, work / "logs")

    @staticmethod
    def _new_disk(design: Design, role: str, work: Path) -> Disk:
        disk = Disk(work / f"{design.name}.{role}").throttle()
        if design.shares_disk:
            return disk.create(DISK + RESERVE)
        return disk.create(DISK).mkfs("ext4") if role == "disk" else disk.create(RESERVE)

    def shell(self, script: str, stdin: bytes) -> str:
        return self.guest.run(script, stdin, timeout=TIMEOUT).stdout

    def start(self, scratch: str) -> list[Place]:
        self.guest.boot().insmod("rio")
        # Touches all RAM once, so that no design pays for the host's first touch.
        self.shell("mount -t tmpfs -o size=90% none /data\n"
                   "dd if=/dev/zero of=/data/all bs=1M || umount /data", b"")
        return [self._mount(design, scratch) for design in self._designs]

    def _mount(self, design: Design, scratch: str) -> Place:
        at = f"/data/{design.name}"
        devices = {role: self.guest.dev(disk) for (name, role), disk in self._disks.items()
                   if name == design.name}
        variables = " ".join(f"{role}={device}" for role, device in devices.items())
        mount = f"at={at} {variables}\n{design.mount}"
        self.shell(f"mkdir {at}; {mount}", b"")
        counters = {}
        if "disk" in devices:
            counters["I/Os"] = (f"awk '{{ print $1 + $5 }}' "
                                f"/sys/block/{Path(devices['disk']).name}/stat")
            files = " ".join(f"/sys/block/{Path(each).name}/stat" for each in devices.values())
            counters[KIB_WRITTEN] = f"awk '{{ n += $7 }} END {{ print int(n / 2) }}' {files}"
        if "-t rio" in design.mount:
            counters |= {name: f"cat /sys/fs/rio/{name}" for name in ("shootdowns", "windows")}
            counters |= {name: f"cat /sys/fs/rio/$(mountpoint -d {at})/{name}"
                         for name in ("pages_copied", "marker_writes", "checkpoints")}
        return Place(design.name, self.shell, at, scratch, design.waits_for_disk, design.preload,
                     design.drain, f"umount {at}; {mount}", counters)
