# SPDX-License-Identifier: GPL-2.0
"""The judge must find a fault in a build that lacks any one of these flush or ordering rules."""

import itertools
import os
import random
import re
from functools import partial
from typing import Callable, NamedTuple

import pytest

from rio.judge import trials
from rio.judge.rig import Rig
from rio.judge.trials import Writers
from rio.judge.verdicts import verdicts
from support import patched
from support.patched import Patch

SEED = int(os.environ.get("RIO_SEED", 1))
RUNS = 5
STATES = 300

QUIET_REPLAY = partial(trials.replay, fsync_odds=0, earlier_cuts=0)
BUSY_REPLAY = partial(trials.replay, fsync_odds=2, earlier_cuts=0)
# Changes to names make the lower file system commit, and each fsync makes the ring commit. So a
# rule about either commit shows only under writers that seldom cause it by themselves.
SYNCED_DATA = partial(trials.fsync, writers=Writers(1, 4, 0, False, 512))
SYNCED_NAMES = partial(trials.fsync, writers=Writers(1, 4, 0, True, 512))
UNSYNCED_DATA = partial(trials.fsync, writers=Writers(2, 6, 100, False, 512))
FAILING_MIRROR = partial(trials.mirrors, writers=Writers(1, 2, 0, False, 1024), stalls=False)
LOST = "the promise is broken"


class Rule(NamedTuple):
    trial: Callable
    fs: str
    symptom: str
    removal: Patch


RULES = {
    "replay commits before it retires the dump": Rule(
        QUIET_REPLAY, "ext4", LOST,
        Patch("tools/replay/replay.c", "restore_times,\n\treplay_commit,", "restore_times,")),
    "replay commits the birth list before it uses the objects": Rule(
        BUSY_REPLAY, "btrfs", "is not as the dump expects",
        Patch("tools/lower/births.c", "return marker_commit(lower, marker);", "return 0;")),
    "replay retires the dump before it removes the marker": Rule(
        QUIET_REPLAY, "ext4", "left in use by another",
        Patch("tools/recover/recovery.c", "&& reserve_retire(reserve))",
              "&& (replay_clean_up(lower) || reserve_retire(reserve)))")),
    "the tools flush one header before they write its twin": Rule(
        QUIET_REPLAY, "ext4", "both headers",
        Patch("tools/reserve/mirror.c", "block) || device_flush(device) ||", "block) ||")),
    "the tools flush the second header": Rule(
        QUIET_REPLAY, "ext4", "both headers",
        Patch("tools/reserve/mirror.c", "block) || device_flush(device))", "block))")),
    "the module flushes its headers": Rule(
        trials.unmount, "ext4", "left in use by another|both headers",
        Patch("kmod/reserve/mirror.c", "REQ_OP_WRITE | REQ_FUA", "REQ_OP_WRITE")),
    "a mount commits the marker before it writes the header": Rule(
        trials.unmount, "ext4", "left in use by another",
        Patch("kmod/super.c", "err = rio_marker_commit(fs);", "err = 0;")),
    "an unmount writes the header before it removes the marker": Rule(
        trials.unmount, "ext4", "left in use by another",
        Patch("kmod/super.c",
              "if (!rio_reserve_mark_clean(fs->reserve))\n\t\t\trio_marker_remove(fs);",
              "if (!rio_marker_remove(fs))\n\t\t\trio_reserve_mark_clean(fs->reserve);")),
    "a commit to the ring is flushed": Rule(
        SYNCED_DATA, "ext4", LOST,
        Patch("kmod/reserve/ring_io.c", "REQ_FUA, position", "0, position")),
    "the lower file system commits its names before the ring commits": Rule(
        SYNCED_NAMES, "ext4", LOST,
        Patch("kmod/ring/commit.c", "err = rio_commit_records(fs);", "err = 0;")),
    "a checkpoint commits": Rule(
        SYNCED_DATA, "ext4", LOST,
        Patch("kmod/checkpoint/slice.c", "err = rio_commit_lower_here(fs);", "err = 0;")),
    "the tail moves only after the lower file system has committed": Rule(
        SYNCED_DATA, "ext4", LOST,
        Patch("kmod/checkpoint/checkpoint.c", "err = rio_slice_commit(fs,",
              "err = (last && rio_reserve_move_tail(fs->reserve, pass->goal.position, "
              "fs->marker->committed.tail, 0)) ?: rio_slice_commit(fs,")),
    "a checkpoint commits one more epoch before the tail moves": Rule(
        UNSYNCED_DATA, "ext4", LOST,
        Patch("kmod/checkpoint/checkpoint.c",
              "*/\n\terr = rio_epoch_commit(fs, rio_open_epoch(fs));", "*/\n\terr = 0;")),
    "a truncation is durable before it is applied below": Rule(
        UNSYNCED_DATA, "ext4", LOST,
        Patch("kmod/dirty/object.c", "rio_epoch_commit(RIO_FS(inode), object->cut_epoch)", "0")),
    "a page is written below only if the ring has an image of it": Rule(
        UNSYNCED_DATA, "ext4", LOST,
        Patch("kmod/checkpoint/batch.c", "return rio_page_since(folio) <= epoch", "return true")),
    "the lower file system learns of a dropped mirror before an fsync returns": Rule(
        FAILING_MIRROR, "ext4", "was not refused",
        Patch("kmod/ring/commit.c", "err = rio_commit_cohort(fs);", "err = 0;")),
}
IN_CI = ["replay commits before it retires the dump"]


def shows_its_symptom(rule, kernel, seed, home):
    home.mkdir()
    rig, pick = Rig(kernel, rule.fs, home), random.Random(seed)
    if rule.removal.file.startswith("kmod/"):
        rig.product.module = patched.module(rule.removal, kernel)
    else:
        rig.product.mount_helper = patched.mount_helper(rule.removal)
    with rig.guest:
        sample = itertools.islice(verdicts(rig, rule.trial(rig, pick), pick, home), STATES)
        for number, (state, fault) in enumerate(sample, 1):
            if fault:
                print(f"seed {seed}, state {number}, {state}: {fault}")
            if re.search(rule.symptom, fault):
                return True
    print(f"seed {seed}: not seen in {number} states")
    return False


@pytest.mark.parametrize("kernel", ["6.12"])
@pytest.mark.parametrize("name", [
    pytest.param(name, marks=() if name in IN_CI else pytest.mark.long) for name in RULES])
def test_the_judge_notices_the_removal(tmp_path, kernel, name):
    assert any(shows_its_symptom(RULES[name], kernel, seed, tmp_path / f"seed{seed}")
               for seed in range(SEED, SEED + RUNS))


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
@pytest.mark.parametrize("trial", [SYNCED_DATA, SYNCED_NAMES, UNSYNCED_DATA, FAILING_MIRROR],
                         ids=["synced data", "synced names", "unsynced data", "failing mirror"])
def test_the_same_writers_show_no_fault_with_every_rule_in_place(tmp_path, kernel, trial):
    print(f"seed {SEED}")
    rig, pick = Rig(kernel, "ext4", tmp_path), random.Random(SEED)
    with rig.guest:
        sample = list(itertools.islice(verdicts(rig, trial(rig, pick), pick, tmp_path), 100))
    assert len(sample) == 100
    assert not [f"{state}: {fault}" for state, fault in sample if fault]


def test_each_removal_still_applies():
    for rule in RULES.values():
        assert rule.removal.apply() != (patched.REPO / rule.removal.file).read_bytes()
