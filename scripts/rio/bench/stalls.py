# SPDX-License-Identifier: GPL-2.0
"""What others suffer when something runs short, with Rio and on the plain file system."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from rio.vm import HarnessError
from rio.vm.disk import MIB_PER_SECOND

from .place import Place
from .probes import MIB, meminfo
from .stall_rig import DISK, StallRig
from .workloads import timed, write_file

SLOW_DISK = 5 * MIB
USUAL_DISK = MIB_PER_SECOND * MIB
PINNED_MAX_DIRTY = 4  # MiB
PATIENCE = 10  # seconds
GAVE_UP = "gave up"


class GaveUp(Exception):
    """Calls were still failing after so many seconds, so the true wait is longer."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


@dataclass
class Stall:
    name: str
    title: str
    fs: str
    measure: Callable[[StallRig], float]
    unit: str = "s"  # or empty for MiB


def time_until_done(place: Place, commands: list[str]) -> float:
    """Time a series of commands, each of which is repeated until it succeeds."""
    script = "; ".join(f"until {each} 2>/dev/null; do sleep 0.01; done" for each in commands)
    seconds = timed(place, f"timeout {PATIENCE} sh -c '{script}' || true")
    if seconds >= PATIENCE:
        print(place.run("dmesg | tail -n 20"), file=sys.stderr)
        raise GaveUp(seconds)
    return seconds


def create_beside_writer(rig: StallRig) -> float:
    place = rig.mount()
    rig.throttle(SLOW_DISK)
    writer = rig.guest.start("exec dd if=/dev/zero of=/data/run/big bs=1M count=400")
    longest = float(place.run("longest-wait create 12"))
    if writer.status is not None:
        raise HarnessError(f"the big writer ended too soon: {writer}")
    return longest


def allocate_beside_dirty_data(rig: StallRig) -> float:
    dirty, spared = 40, 40
    place = rig.mount()
    place.run("echo 1 >/proc/sys/vm/drop_caches")
    rig.throttle(SLOW_DISK)
    write_file(place, "dirty", dirty)
    # The dirty pages are the oldest in the cache, so reclaim meets them before these clean ones.
    clean = meminfo(place, "MemFree") // MIB - 2 * spared
    place.run(f"truncate -s {clean}M /lower/clean; dd if=/lower/clean of=/dev/null bs=1M")
    return float(place.run(f"cd /; longest-wait allocate {clean}"))


def fill_disk(rig: StallRig) -> float:
    free = 64
    place = rig.mount()
    # Root's reserved blocks would add to the room, so the writer is an ordinary user.
    place.run(f"""chown user .
        fallocate -l $(($(stat -f -c '%a * %S' .) - {free * MIB})) ballast; sync -f .""")
    # The host pays for the first touch of the guest's memory, which is not to be timed.
    place.run("""mkdir $scratch/ram; mount -t tmpfs -o size=70% none $scratch/ram
        dd if=/dev/zero of=$scratch/ram/all bs=1M || umount $scratch/ram""")
    rig.throttle(USUAL_DISK)
    seconds = timed(place, "! setpriv --reuid user --regid user --clear-groups "
                           "dd if=/dev/zero of=filler bs=4k 2>$scratch/said")
    size = int(place.run("grep -q 'No space left' $scratch/said; stat -c %s filler"))
    if not 0.9 * free <= size / MIB <= 1.1 * free:
        raise HarnessError(f"the disk was full after {size} bytes, with {free} MiB free")
    return seconds


def write_beside_leased_file(rig: StallRig) -> float:
    place = rig.mount("max_dirty=32M")
    rig.throttle(USUAL_DISK)
    place.run("echo 3600 >/proc/sys/fs/lease-break-time; echo old >leased; sync -f .")
    rig.guest.start("exec hold_lease /lower/run/leased").wait_output("holding")
    # This writer waits for the lease on the plain file system, and on Rio waits or fails.
    rig.guest.start("exec dd if=/dev/zero of=/data/run/leased bs=64M count=1 conv=notrunc")
    time.sleep(4)
    return time_until_done(place, [f"dd if=/dev/zero of=other.{number} bs=128k count=1"
                                   for number in range(32)])


def touch_inodes(rig: StallRig) -> float:
    def unreclaimable() -> int:
        place.run("for pass in 1 2; do echo 2 >/proc/sys/vm/drop_caches; sleep 0.2; done")
        return meminfo(place, "Slab")

    # The files are made on the lower file system before Rio covers it, which is quicker.
    rig.guest.run(f"""mount {rig.guest.dev(rig.disk)} /lower; mkdir /lower/many
        (cd /lower/many; seq 8000 | xargs touch); umount /lower""")
    place = rig.mount(f"max_dirty={PINNED_MAX_DIRTY}M")
    place.run("find ../many -size +1")
    before = unreclaimable()
    rig.throttle(MIB // 8)
    # This starts a checkpoint that lasts longer than the measurement.
    place.run(f"dd if=/dev/zero of=data bs=64k count={PINNED_MAX_DIRTY * 8 + 1}")
    toucher = rig.guest.start("cd /data/many; seq 8000 | xargs touch -c")
    time.sleep(6)
    toucher.kill("STOP")
    return (unreclaimable() - before) / MIB


def write_after_outage(rig: StallRig) -> float:
    def load(target: str) -> str:
        return (f"dmsetup load disk --table '0 {DISK * 2048} {target}'\n"
                "dmsetup resume disk --noudevsync --nolockfs\n")

    working = f"linear {rig.guest.dev(rig.disk)} 0"
    # Not conv=fdatasync, since dd answers its failure with an fsync, which commits the journal.
    write = "dd if=/dev/zero of=file bs=4k count=1 conv=notrunc oflag=dsync"
    rig.guest.allow(r"WARNING: .* at fs/buffer\.c")
    rig.guest.run(f"dmsetup create disk --notable --noudevsync\n{load(working)}dmsetup mknodes")
    # A checkpoint must fall into the outage, and ext4's own timer must not: any commit that fails
    # aborts the journal.
    place = rig.mount("fsync=disk,checkpoint=1", "commit=60", "/dev/mapper/disk")
    rig.throttle(USUAL_DISK)
    place.run(f"{write}; sync -f .\n{load('error')}{write} || true; sleep 2\n{load(working)}")
    return time_until_done(place, [write, "sync -f ."])


STALLS = [
    Stall("stall-create", "longest create and lookup beside a big writer", "xfs",
          create_beside_writer),
    Stall("stall-allocate", "longest allocation of 1 MiB beside 40 MiB dirty", "ext4",
          allocate_beside_dirty_data),
    Stall("stall-full-ext4", "filling the last 64 MiB of ext4", "ext4", fill_disk),
    Stall("stall-full-xfs", "filling the last 64 MiB of XFS", "xfs", fill_disk),
    Stall("stall-lease", "writing 32 files beside a leased one", "ext4", write_beside_leased_file),
    Stall("stall-inodes", "MiB pinned by touching 8,000 files", "ext4", touch_inodes, unit=""),
    Stall("stall-outage", "a synced write and a syncfs after an outage", "ext4",
          write_after_outage),
]
