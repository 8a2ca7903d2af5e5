# SPDX-License-Identifier: GPL-2.0
"""Measurements that concern Rio and few of its peers: scaling, tail latency and memory."""

from collections.abc import Callable
from functools import partial

from .place import Place
from .workloads import PAGE, Step, Workload, append, deliver, fio, write_file

RIO = ("rio",)
POWER_SAFE = ("ext4", "rio-fsync-disk", "rio-one-disk")
MIB = 1 << 20
PTE_SIZE = 8


def dirty_pages(mebibytes: int) -> Step:
    return lambda place, count: write_file(place, "dirty", mebibytes)


def dirty_files(files: int) -> Step:
    return lambda place, count: place.run(
        f"mkdir dirty; cd dirty; mkdir tmp new; deliver-mail {files}")


def latency(percentile: str) -> Callable[[Place, int], float]:
    """Time synchronous appends. O_SYNC has fio time the write and its sync as one call."""
    def measure(place: Place, count: int) -> float:
        job = fio(place, f"--rw=write --bs=4k --sync=1 --create_on_open=1 --size={count * PAGE} "
                         f"--percentile_list={percentile}")
        return float(*job["write"]["clat_ns"]["percentile"].values()) / 1e9 * count

    return measure


def start_checkpoints(place: Place, count: int) -> None:
    place.run("touch go; (while [ -e go ]; do sync -f .; sleep 0.02; done) >/dev/null 2>&1 &")


def stop_checkpoints(place: Place, count: int) -> None:
    place.run("rm go; sleep 1")


def meminfo(place: Place, *fields: str) -> int:
    lines = map(str.split, place.run("cat /proc/meminfo").splitlines())
    return sum(int(line[1]) << 10 for line in lines if line[0].rstrip(":") in fields)


def remount(place: Place, count: int) -> None:
    """Mount afresh, since registry tables left by earlier workloads would not count as growth."""
    place.shell(place.remount, b"")


def own_memory(make: Callable[[Place, int], object], size: int) -> Callable[[Place, int], float]:
    """Return a probe of the memory that Rio uses beyond the data itself.

    It errs against Rio: all new slab memory is counted, even that of the lower file system and
    the VFS.
    """
    def in_use(place: Place) -> int:
        # Spare pages are left out: their number is bounded, and does not grow with the data.
        protected, *spare = map(int, place.run(
            "sleep 0.2; cat /sys/fs/rio/protected_pages /sys/fs/rio/*/spare_pages").split())
        return (protected - sum(spare)) * (PAGE + PTE_SIZE) + meminfo(place, "Slab")

    def measure(place: Place, count: int) -> float:
        place.run("echo 2 >/proc/sys/vm/drop_caches")
        before = in_use(place)
        make(place, count)
        return (in_use(place) - before) / size - count

    return measure


def cached_copies(place: Place, mebibytes: int) -> float:
    before = meminfo(place, "Cached")
    write_file(place, "file", mebibytes)
    place.run("sync -f .; cat file >/dev/null")
    return (meminfo(place, "Cached") - before) / MIB


PROBES = [
    Workload("two-writers", "append + fsync by two writers", 20_000, partial(append, writers=2),
             only=("rio", "eatmydata", "tmpfs")),
    Workload("eight-writers", "append + fsync by eight writers", 4_000, partial(append, writers=8),
             only=POWER_SAFE),
    Workload("append-10M", "append + fsync, 10 MiB dirty", 12_000, append, dirty_pages(10),
             only=RIO),
    Workload("append-100M", "append + fsync, 100 MiB dirty", 12_000, append, dirty_pages(100),
             only=RIO),
    Workload("mail-800", "mail delivery, 800 files dirty", 800, deliver, dirty_files(800),
             only=RIO),
    Workload("mail-8000", "mail delivery, 8,000 files dirty", 800, deliver, dirty_files(8000),
             only=RIO),
    Workload("latency-median", "median of a synchronous append", 500, latency("50"),
             only=("ext4",)),
    Workload("latency-tail", "its 99.9th percentile during checkpoints", 32_000, latency("99.9"),
             start_checkpoints, stop_checkpoints, only=RIO),
    Workload("memory-large", "own memory per dirty byte, one large file", 128,
             own_memory(lambda place, count: write_file(place, "file", count), MIB), remount,
             unit="", only=RIO),
    Workload("memory-small", "own memory per dirty byte, 4 KiB files", 2_000,
             own_memory(deliver, PAGE), remount, unit="", only=RIO),
    Workload("cached-copies", "cached bytes per byte of a clean file", 128, cached_copies,
             unit="", only=RIO),
]
