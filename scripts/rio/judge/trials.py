# SPDX-License-Identifier: GPL-2.0
"""The runs during which the power is cut. Each takes a new rig, and leaves it up and unmounted."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from rio.check import crashpoint
from rio.check.chain import LOWER_DIRECTORY
from rio.check.recorder import Event
from rio.check.workload import Workload

from .promises import UNMOUNTED, LossIsAnnounced, NothingIsLost, SyncedStepsAreKept
from .rig import UNMOUNT, Promise, Rig
from .states import states

# These operations may cause a checkpoint, which would leave replay little to do.
_CHECKPOINTING = ["syncfs", "capability", "allocate", "zero"]
# What --durable syncs, and what a lower file system leaves in a state that the model allows.
_SYNCED = ("create,mkdir,link,unlink,rmdir,rename,write,append,sync-write,direct-write,"
           "uring-write,splice,sendfile,store,truncate,read")
# After one in so many of replay's changes, somebody else syncs a file. Zero stands for never.
_FSYNC_ODDS = [0, 2, 5, 20]


@dataclass
class Trial:
    description: str
    events: list[Event]
    promise: Promise
    first: int = 0  # the number of events before the promise begins to hold


def _run_workload(pick: random.Random, steps: int, options: str = "",
                  trace: str = "port:0xe9") -> str:
    return (f"rio-workload run --seed {pick.getrandbits(32)} --steps {steps} {options} "
            f"/data /tmp/start {trace}")


def _start_with_a_tree(rig: Rig, pick: random.Random) -> None:
    """Changes to files that are on the disk already take other paths than new files do."""
    rig.boot()
    rig.format()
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
    _start_with_a_tree(rig, pick)
    workload = _panic_under_workload(rig, pick, lower_commits)
    rig.boot()
    events = _record_replay(rig, pick, fsync_odds)
    for _ in range(earlier_cuts):
        rig.build(pick.choice(states(events, rig.caches, pick)))
        events = _record_replay(rig, pick, fsync_odds)
    return Trial(f"{workload.steps} steps {'with' if lower_commits else 'without'} lower commits, "
                 f"fsync odds {fsync_odds}, {earlier_cuts} earlier cuts",
                 events, NothingIsLost(rig.guest, workload.start, workload.trace))


def fsync(rig: Rig, pick: random.Random) -> Trial:
    """A whole mount with fsync=disk, under writers that sync each change."""
    guest = rig.guest
    workers = pick.choice([1, 2, 4, 6])
    _start_with_a_tree(rig, pick)
    workload = _run_workload(pick, 100, f"--durable --workers {workers} --only {_SYNCED}")
    with rig.recording() as events:
        guest.run(f"{rig.mount_lower()}; {rig.mount_rio('fsync=disk')}; {workload}; {UNMOUNT}")
    return Trial(f"{workers} workers", events,
                 SyncedStepsAreKept(guest, guest.read("/tmp/start"), guest.debugcon))


def unmount(rig: Rig, pick: random.Random) -> Trial:
    """An unmount with changes in RAM, and the next mount and unmount."""
    guest = rig.guest
    steps = pick.randrange(50, 200)
    _start_with_a_tree(rig, pick)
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
    "replay": replay, "fsync": fsync, "unmount": unmount}
