# SPDX-License-Identifier: GPL-2.0
"""The runs during which the power is cut. Each takes a new rig, and leaves it up and unmounted."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from rio.check import crashpoint
from rio.check.chain import LOWER_DIRECTORY
from rio.check.recorder import Breakdown, Event
from rio.check.workload import Workload
from rio.vm import HarnessError

from .promises import (UNMOUNTED, LossIsAnnounced, NothingIsLost, ReplayKeepsSyncedSteps,
                       SyncedStepsAreKept, TheSurvivorWins)
from .rig import UNMOUNT, Promise, Rig
from .states import states

# These operations may cause a checkpoint, which would leave replay little to do.
_CHECKPOINTING = ["syncfs", "capability", "allocate", "zero"]
# What --durable syncs.
_ON_CONTENTS = ("write,append,sync-write,direct-write,uring-write,splice,sendfile,store,truncate,"
                "allocate,punch,zero,read")
_ON_NAMES = "create,mkdir,link,unlink,rmdir,rename"
_SMALLEST_RESERVE_MIB = 8
# After one in so many of replay's changes, somebody else syncs a file. Zero stands for never.
_FSYNC_ODDS = [0, 2, 5, 20]


@dataclass
class Trial:
    description: str
    events: list[Event]
    promise: Promise
    first: int = 0  # the number of events before the promise begins to hold
    hides_mirrors: bool = False  # recovery is sometimes offered only one of the two


@dataclass
class Writers:
    """The workload under fsync=disk, and the machine and the mount that it runs on."""

    cpus: int
    workers: int
    unsynced_percent: int
    change_names: bool  # which makes the lower file system commit often
    max_dirty_kib: int

    @staticmethod
    def picked(pick: random.Random) -> "Writers":
        return Writers(pick.choice([1, 2]), pick.choice([2, 4, 6]), pick.choice([0, 50, 90]),
                       pick.random() < 0.5, pick.choice([256, 512, 1024]))

    def __str__(self) -> str:
        return (f"{self.workers} workers on {self.cpus} CPUs, {self.unsynced_percent}% unsynced, "
                f"{'with' if self.change_names else 'no'} names, max_dirty={self.max_dirty_kib}K")


class _Counters(NamedTuple):
    commits: int
    checkpoints: int
    laps: float  # of the ring


def _run_workload(pick: random.Random, steps: int, options: str = "",
                  trace: str = "port:0xe9") -> str:
    return (f"rio-workload run --seed {pick.getrandbits(32)} --steps {steps} {options} "
            f"/data /tmp/start {trace}")


def _plant_a_tree(rig: Rig, pick: random.Random) -> None:
    """Changes to files that are on the disk already take other paths than new files do."""
    workload = _run_workload(pick, 200, f"--without {','.join(_CHECKPOINTING)}", "/tmp/trace")
    rig.guest.run(f"{rig.mount_lower()}; {rig.mount_rio()}; {workload}; {UNMOUNT}")


def _panic_under_workload(rig: Rig, pick: random.Random, lower_commits: bool) -> Workload:
    guest = rig.guest
    guest.insmod(crashpoint.MODULE)
    guest.run(f"{rig.mount_lower()}; {rig.mount_rio()}")
    outside = "--outside /lower/outside" if lower_commits else ""
    workload = Workload(guest, "/data", f"--seed {pick.getrandbits(32)} {outside} "
                                        f"--without {','.join(_CHECKPOINTING)}")
    workload.wait_steps(pick.randrange(100, 400))
    crashpoint.crash(guest, crashpoint.panic_in(pick.randrange(50_000)))
    for disk in rig.disks:
        disk.keep_power()
    return workload


def _record_replay(rig: Rig, pick: random.Random, fsync_odds: int) -> list[Event]:
    rig.let_time_pass()
    mount = rig.mount_rio()
    if fsync_odds:
        mount = f"interrupt meddle:{pick.getrandbits(32)},{fsync_odds} {LOWER_DIRECTORY} {mount}"
    with rig.recording() as events:
        rig.guest.run(f"{rig.mount_lower()}; {mount}")
    rig.guest.run(UNMOUNT)
    return events


def replay(rig: Rig, pick: random.Random, fsync_odds: int | None = None,
           earlier_cuts: int | None = None) -> Trial:
    """The mount after a panic, which replays the dump and retires it."""
    if fsync_odds is None:
        fsync_odds = pick.choice(_FSYNC_ODDS)
    if earlier_cuts is None:
        earlier_cuts = pick.choice([0, 0, 1])
    lower_commits = pick.random() < 0.5
    rig.start()
    _plant_a_tree(rig, pick)
    workload = _panic_under_workload(rig, pick, lower_commits)
    rig.boot()
    events = _record_replay(rig, pick, fsync_odds)
    for _ in range(earlier_cuts):
        rig.build(pick.choice(states(events, rig.caches, pick)))
        events = _record_replay(rig, pick, fsync_odds)
    return Trial(f"{workload.steps} steps {'with' if lower_commits else 'without'} lower commits, "
                 f"fsync odds {fsync_odds}, {earlier_cuts} earlier cuts",
                 events, NothingIsLost(rig.guest, workload.start, workload.trace))


def _run_writers(rig: Rig, pick: random.Random, writers: Writers, steps: int) -> _Counters:
    """Mount with fsync=disk and run the workload."""
    operations = f"{_ON_CONTENTS},{_ON_NAMES}" if writers.change_names else _ON_CONTENTS
    workload = _run_workload(pick, steps, f"--durable --unsynced {writers.unsynced_percent} "
                                          f"--workers {writers.workers} --only {operations}")
    mount = rig.mount_rio(f"fsync=disk,max_dirty={writers.max_dirty_kib}K")
    said = rig.guest.run(f"{rig.mount_lower()}; {mount}; {workload} >/dev/null\n"
                         "cd /sys/fs/rio/*:*\n"
                         "cat ring_commits checkpoints ring_written_bytes ring_bytes").stdout
    commits, checkpoints, written, size = map(int, said.split())
    return _Counters(commits, checkpoints, written / size)


def _describe(writers: Writers, counters: _Counters) -> str:
    return (f"{writers}; {counters.commits} commits, {counters.checkpoints} checkpoints, "
            f"{counters.laps:.1f} laps of the ring")


def fsync(rig: Rig, pick: random.Random, writers: Writers | None = None) -> Trial:
    """A whole mount with fsync=disk, whose ring wraps and is cleaned by many checkpoints."""
    guest = rig.guest
    writers = writers or Writers.picked(pick)
    rig.start(writers.cpus, reserve_mib=_SMALLEST_RESERVE_MIB)
    _plant_a_tree(rig, pick)
    with rig.recording() as events:
        counters = _run_writers(rig, pick, writers, 1400 if writers.change_names else 900)
        guest.run(UNMOUNT)
    return Trial(_describe(writers, counters), events,
                 SyncedStepsAreKept(guest, guest.read("/tmp/start"), guest.debugcon))


def mirrors(rig: Rig, pick: random.Random, writers: Writers | None = None,
            stalls: bool | None = None) -> Trial:
    """The same writers on two mirrors, one of which fails or stalls part of the way."""
    guest = rig.guest
    writers = writers or Writers.picked(pick)
    if stalls is None:
        stalls = pick.random() < 0.5
    rig.start(writers.cpus, mirrors=2, reserve_mib=_SMALLEST_RESERVE_MIB)
    _plant_a_tree(rig, pick)
    victim = pick.choice(rig.mirrors)
    with victim.breaking_down(pick.randrange(15, 45), stalls), rig.recording() as events:
        counters = _run_writers(rig, pick, writers, 300)
    guest.run(UNMOUNT)
    if not any(isinstance(event, Breakdown) for event in events):
        raise HarnessError("the workload ended before the mirror broke down")
    return Trial(f"{victim.path.stem} {'stalls' if stalls else 'fails'}; "
                 f"{_describe(writers, counters)}", events,
                 TheSurvivorWins(guest, guest.read("/tmp/start"), guest.debugcon, victim.path),
                 hides_mirrors=True)


def ring_replay(rig: Rig, pick: random.Random, fsync_odds: int | None = None) -> Trial:
    """The mount after a power cut under those writers, which replays the ring and retires it."""
    guest = rig.guest
    writers = Writers.picked(pick)
    if fsync_odds is None:
        fsync_odds = pick.choice(_FSYNC_ODDS)
    rig.start(writers.cpus, reserve_mib=_SMALLEST_RESERVE_MIB)
    _plant_a_tree(rig, pick)
    with rig.recording() as events:
        counters = _run_writers(rig, pick, writers, 200)
    guest.run(UNMOUNT)
    first_cut = pick.choice(states(events, rig.caches, pick, len(events) // 2))
    rig.build(first_cut)
    return Trial(f"first {first_cut}, fsync odds {fsync_odds}; {_describe(writers, counters)}",
                 _record_replay(rig, pick, fsync_odds),
                 ReplayKeepsSyncedSteps(guest, guest.read("/tmp/start"), first_cut.marks))


def unmount(rig: Rig, pick: random.Random) -> Trial:
    """An unmount with changes in RAM, and the next mount and unmount."""
    guest = rig.guest
    steps = pick.randrange(50, 200)
    rig.start()
    _plant_a_tree(rig, pick)
    workload = _run_workload(pick, steps, f"--without {','.join(_CHECKPOINTING)}")
    with rig.recording() as events:
        guest.run(f"{rig.mount_lower()}; {rig.mount_rio()}; {workload}")
        first = len(events)
        guest.run("busybox umount /data")
        rig.mark(UNMOUNTED)
        guest.run(f"{rig.mount_rio()}; {UNMOUNT}")
    return Trial(f"{steps} steps", events,
                 LossIsAnnounced(guest, guest.read("/tmp/start"), guest.debugcon), first)


TRIALS: dict[str, Callable[[Rig, random.Random], Trial]] = {
    "replay": replay, "fsync": fsync, "mirrors": mirrors, "ring-replay": ring_replay,
    "unmount": unmount}
