# SPDX-License-Identifier: GPL-2.0
"""A sample of the states that scripts/judge recovers by the thousand."""

import itertools
import os
import random

import pytest

from rio.judge.rig import Rig
from rio.judge.trials import TRIALS
from rio.judge.verdicts import verdicts

SEED = int(os.environ.get("RIO_SEED", 1))
STATES = 12


@pytest.mark.parametrize("trial_name,kernel,fs", [
    ("replay", "6.1", "ext4"), ("replay", "6.12", "xfs"), ("replay", "6.12", "btrfs"),
    ("fsync", "6.1", "xfs"), ("unmount", "6.12", "ext4"), ("ring-replay", "6.12", "ext4"),
    pytest.param("mirrors", "6.12", "btrfs", marks=pytest.mark.long)])
def test_a_power_cut_breaks_no_promise(tmp_path, trial_name, kernel, fs):
    print(f"scripts/judge --trial {trial_name} --kernel {kernel} --fs {fs} --seed {SEED}")
    rig, pick = Rig(kernel, fs, tmp_path), random.Random(f"{SEED} {fs}")
    with rig.guest:
        trial = TRIALS[trial_name](rig, pick)
        sample = list(itertools.islice(verdicts(rig, trial, pick, tmp_path), STATES))
    assert len(sample) == STATES
    assert not [f"seed {SEED}, {state}: {fault}" for state, fault in sample if fault]
    rig.remove_disks()
