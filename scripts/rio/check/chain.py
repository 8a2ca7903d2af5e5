# SPDX-License-Identifier: GPL-2.0
"""A chain of random crashes on one pair of disks.

Each boot replays the last crash, checks the tree, works on it further and crashes again.
"""

import random
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rio.vm import BIN, HarnessError, Stack

from . import crashpoint
from .workload import Workload

# Rio covers only a subdirectory, so that syncing a file beside it can force the lower journal to
# commit.
LOWER_DIRECTORY = "/lower/rio"
COMMIT_LOWER = "sync -f /lower"

# An fsync beside Rio lets btrfs commit single inodes, the marker's among them, ahead of the rest.
# It goes through a read-only mount, where listing a directory leaves its atime alone.
_FSYNC_LOWER = f"""mkdir /tmp/view; mount -o bind,ro {LOWER_DIRECTORY} /tmp/view; cd /tmp/view
while sleep 0.05; do find . -type d,f -print0 | shuf -zn {{}} | xargs -0 sync . || :; done 2>&-"""
_MOUNT_OPTIONS = ["checkpoint=0", "checkpoint=0", "checkpoint=1", "checkpoint=0,max_dirty=1M",
                  "checkpoint=1,max_dirty=2M", "checkpoint=0,fsync=disk"]
# Kernel functions in which a task may be parked (held still) for the crash. The number is the most
# calls that are let through before one is parked.
_LOWER_CALLS = {"vfs_create": 8, "vfs_mkdir": 1, "vfs_mknod": 1, "vfs_symlink": 1, "vfs_link": 3,
                "vfs_unlink": 9, "vfs_rmdir": 1, "vfs_rename": 9, "notify_change": 15,
                "vfs_fallocate": 5, "__vfs_setxattr": 15, "__vfs_removexattr": 3,
                "truncate_pagecache": 3, "truncate_pagecache_range": 1}
_CHECKPOINT_CALLS = {"rio_lower_sync": 1, "rio_ring_io_write_last": 1, "vfs_iter_write": 10,
                     "filemap_fdatawrite": 10, "filemap_write_and_wait_range": 10}
# For each kind of crash moment: the functions to choose from, and how many to choose.
_PARKING: dict[str, tuple[dict[str, int], int]] = {
    "timer": ({}, 0), "lower call": (_LOWER_CALLS, 4), "checkpoint": (_CHECKPOINT_CALLS, 1)}
# Workload operations that may cause a checkpoint, which leaves replay little to do. Half of the
# crashes go without them.
_SYNCING = ["syncfs", "capability", "allocate", "zero"]
_FSCK = {"ext4": ["/sbin/e2fsck", "-fn"], "xfs": ["/sbin/xfs_repair", "-nf"],
         "btrfs": ["btrfs", "check", "--readonly"]}


class Loss(HarnessError):
    """The tree or the lower file system is not what it must be."""


@dataclass
class Crash:
    """One crash that was checked and lost nothing."""

    options: str
    moment: str
    steps: int
    in_flight: list[str]
    parked: int
    replay: str


@cache
def _operations() -> list[str]:
    return subprocess.check_output([BIN / "rio-workload", "operations"], text=True).split()


def damage(fs: str, image: Path) -> str:
    """What the file system's own checker says, if it finds a fault."""
    result = subprocess.run([*_FSCK[fs], image], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            text=True)
    return f"{result.stdout}(status {result.returncode})" if result.returncode else ""


def fsck(stack: Stack) -> None:
    """Unmounts, powers off and checks the lower disk."""
    stack.guest.run("umount /data /lower")
    stack.guest.close()
    if complaints := damage(stack.fs, stack.lower.path):
        raise Loss(f"the lower file system is damaged:\n{complaints}")


def mount(stack: Stack, options: str) -> str:
    """Mounts Rio over LOWER_DIRECTORY, and returns what mount said."""
    job = stack.guest.run(f"mount -t rio -o reserve={stack.guest.dev(stack.reserve)},{options} "
                          f"{LOWER_DIRECTORY} /data")
    return job.stdout + job.stderr


def start(stack: Stack, options: str) -> None:
    """From new disks to Rio mounted over LOWER_DIRECTORY."""
    stack.boot()
    stack.format()
    stack.guest.run(f"mkdir {LOWER_DIRECTORY}")
    mount(stack, options)


class Chain:
    def __init__(self, stack: Stack, seed: int, evidence: Path) -> None:
        """`evidence` gets the latest crash's trace, and its disks as they were before replay."""
        self._stack = stack
        self._random = random.Random(seed)
        self._evidence = evidence

    def run(self, crashes: int) -> Iterator[Crash]:
        options = self._pick_machine()
        start(self._stack, options)
        for _ in range(crashes):
            moment, calls = self._pick_moment()
            workload = self._start_workload()
            moment, parked = self._crash(moment, calls)
            self._keep_evidence(workload)
            crashed_options, options = options, self._pick_machine()
            self._stack.boot()
            replay = mount(self._stack, options)
            verdict = workload.check()
            if verdict.status or workload.complaints:
                raise Loss(f"with {crashed_options}, after: {moment}\n{workload.complaints}"
                           f"{replay}{verdict.stdout}{verdict.stderr}see {self._evidence}")
            yield Crash(crashed_options, moment, workload.steps,
                        re.findall(r"^in flight, (.*)", verdict.stdout, re.MULTILINE), parked,
                        replay.strip())
        fsck(self._stack)

    def _pick_machine(self) -> str:
        """Sets the next boot's CPUs, and returns its mount options."""
        self._stack.guest.machine.cpus = self._random.choice([1, 1, 2])
        return self._random.choice(_MOUNT_OPTIONS)

    def _pick_moment(self) -> tuple[str, dict[str, int]]:
        """Choose the kind of crash moment and the functions to park in, and return both.

        Their probes are placed now, while the guest is idle: see crashpoint.prepare().
        """
        pick = self._random
        moment = pick.choice(["timer", "timer", "lower call", "lower call", "checkpoint"])
        calls, count = _PARKING[moment]
        chosen = {name: calls[name] for name in pick.sample(sorted(calls), count)}
        self._stack.guest.insmod(crashpoint.MODULE)
        self._stack.guest.run("\n".join(map(crashpoint.prepare, chosen)))
        return moment, chosen

    def _start_workload(self) -> Workload:
        """Start the workload without a random few of its operations.

        That lets the others reach states, such as a full directory, which the whole mix would
        keep undoing.
        """
        guest, pick = self._stack.guest, self._random
        without = [*(_SYNCING if pick.random() < 0.5 else []),
                   *(name for name in _operations() if pick.random() < 0.1)]
        workload = Workload(guest, "/data",
                            f"--seed {pick.getrandbits(32)} --workers {pick.choice([2, 4, 6])} "
                            f"--outside /lower/outside --without={','.join(without)}")
        if pick.random() < 0.5:
            guest.start(_FSYNC_LOWER.format(pick.choice([1, 3, 8])))
        workload.wait_steps(pick.randrange(100, 500))
        if pick.random() < 0.3:
            guest.run("echo 3 >/proc/sys/vm/drop_caches")
            workload.wait_steps(workload.steps + pick.randrange(200))
        return workload

    def _crash(self, moment: str, calls: dict[str, int]) -> tuple[str, int]:
        """Returns the kind of moment, and how many tasks were parked at it."""
        pick = self._random
        script = [crashpoint.park(name, pick.choice(["entry", "return", "return"]),
                                  pick.randint(0, most)) for name, most in calls.items()]
        if moment == "checkpoint":
            script.append("sync -f /data &")
        if script:
            # If no task is parked within a second, crash anyway: any moment is a valid test.
            script += [crashpoint.wait_parked(1, 10) + " || :", crashpoint.PARKED]
        if script and pick.random() < 0.7:
            moment += ", lower commit"
            # The commit may block on a parked task's locks, so first set a panic for 5 s from now.
            script += [crashpoint.panic_in(5_000_000), COMMIT_LOWER]
        script.append(crashpoint.panic_in(pick.randrange(50_000)))
        job = crashpoint.crash(self._stack.guest, "\n".join(script))
        return moment, int(job.stdout or 0)

    def _keep_evidence(self, workload: Workload) -> None:
        self._evidence.mkdir(exist_ok=True)
        (self._evidence / "start").write_bytes(workload.start)
        (self._evidence / "trace").write_bytes(workload.trace)
        subprocess.run(["cp", "--sparse=always", self._stack.lower.path, self._stack.reserve.path,
                        self._evidence], check=True)
