# SPDX-License-Identifier: GPL-2.0
"""Judge a trial's states one after another."""

import random
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .rig import Rig
from .states import State, states
from .trials import Trial

# One mistake tends to fail many states, and their disks would all show the same.
_FAULTS_WITH_EVIDENCE = 3


class Verdict(NamedTuple):
    state: State
    fault: str  # empty if the promise was kept


def verdicts(rig: Rig, trial: Trial, pick: random.Random, evidence: Path) -> Iterator[Verdict]:
    """Any number of the first verdicts is a sample. Faults leave folders in `evidence`."""
    faults = 0
    rig.let_time_pass()
    rig.go_down_to_one_cpu()
    for state in states(trial.events, rig.caches, pick, trial.first):
        if trial.hides_mirrors:
            state = replace(state, absent=pick.choice([None, *(each.path for each in rig.mirrors)]))
        if fault := rig.fault(state, trial.promise):
            faults += 1
            if faults <= _FAULTS_WITH_EVIDENCE:
                rig.keep_evidence(state, trial.promise, evidence / f"fault{faults}")
        yield Verdict(state, fault)
