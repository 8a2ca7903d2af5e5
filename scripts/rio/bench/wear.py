# SPDX-License-Identifier: GPL-2.0
"""How much reaches the disks when the same data is overwritten all the time."""

from collections.abc import Callable

from .place import KIB_WRITTEN, Place
from .probes import POWER_SAFE, RIO
from .workloads import PAGE, Step, Workload, cached_file, fio, overwrite

HOT_MIB = 4
PASSES_PER_SECOND = 3
# Both ext4 and Rio write back after 30 seconds. A run stops short of that and syncs instead, so
# that it holds exactly one write-back.
SECONDS = 28
DEFAULT_LOG_INTERVAL = 1


def written_by(work: Step, unit: int) -> Callable[[Place, int], float]:
    """Return a measure of what `work` and the sync after it write, in units of so many bytes."""
    def measure(place: Place, count: int) -> float:
        before = place.count()[KIB_WRITTEN]
        work(place, count)
        place.settle()
        return (place.count()[KIB_WRITTEN] - before) * 1024 / unit

    return measure


def keep_hot(place: Place, seconds: int) -> None:
    fio(place, f"--filename=file --size={HOT_MIB}M --rw=write --bs=64k --time_based "
               f"--runtime={seconds} --rate={HOT_MIB * PASSES_PER_SECOND}M")


def set_log_interval(place: Place, seconds: int) -> None:
    place.run(f"mount -o remount,log_interval={seconds} {place.directory}")


def with_log_interval(seconds: int) -> Workload:
    def prepare(place: Place, count: int) -> None:
        set_log_interval(place, seconds)
        cached_file(HOT_MIB)(place, count)

    return Workload(f"hot-set-{seconds}", f"the same with log_interval={seconds}", SECONDS,
                    written_by(keep_hot, 1 << 20), prepare,
                    lambda place, count: set_log_interval(place, DEFAULT_LOG_INTERVAL),
                    unit="", only=RIO, once=True)


WEAR = [
    Workload("hot-set", f"MiB/s for a hot set of {HOT_MIB} MiB", SECONDS,
             written_by(keep_hot, 1 << 20), cached_file(HOT_MIB), unit="", only=("ext4", *RIO),
             once=True),
    with_log_interval(10),
    with_log_interval(0),
    Workload("hot-synced", "bytes per byte of 4 KiB overwrite + fdatasync", 4_000,
             written_by(overwrite, PAGE), cached_file(16), unit="", only=POWER_SAFE, once=True),
]
