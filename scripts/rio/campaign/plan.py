# SPDX-License-Identifier: GPL-2.0
"""What is compared, under which faults, and which run comes next."""

from collections.abc import Iterable
from dataclasses import dataclass, field

# In the order of the thesis's table. A run's seed holds the index, so add only at the end.
FAULTS = ["text", "stack", "heap", "initialization", "delete-instruction", "destination", "source",
          "delete-branch", "pointer", "allocation", "copy-overrun", "synchronization",
          "off-by-one", "leak", "interface"]
MAX_ATTEMPTS = 10_000
_MAX_FAULTS = 100


@dataclass(frozen=True)
class Design:
    name: str
    ext4_options: str = "defaults"
    rio_options: str = ""  # none without Rio
    workload_options: str = ""


# A run lasts seconds, so with the default period no fault could ever meet a checkpoint.
_CHECKPOINTS = "checkpoint=2"
DESIGNS = {design.name: design for design in [
    Design("rio", rio_options=_CHECKPOINTS),
    Design("rio-noprotect", rio_options=f"{_CHECKPOINTS},noprotect"),
    # With the option `sync` a write waits as for fdatasync, which leaves the mtime in RAM. So
    # --durable has the workload call fsync as well.
    Design("write-through", "sync,dirsync", workload_options="--durable"),
    Design("write-back")]}


def run_seed(campaign_seed: int, fault: str, attempt: int) -> int:
    """Return a run's seed, which all designs share and no campaign with another seed has."""
    return (campaign_seed * _MAX_FAULTS + FAULTS.index(fault)) * MAX_ATTEMPTS + attempt


def fault_of(seed: int) -> str | None:
    index = seed // MAX_ATTEMPTS % _MAX_FAULTS
    return FAULTS[index] if index < len(FAULTS) else None


@dataclass(frozen=True)
class Quota:
    crashes: int
    attempts: int
    patience: int  # attempts after which a fault that has never crashed is given up


@dataclass
class Cell:
    """One design under one fault."""

    design: str
    fault: str
    campaign_seed: int
    quota: Quota
    crashed: dict[int, bool] = field(default_factory=dict)  # by seed
    running: set[int] = field(default_factory=set)

    @property
    def crashes(self) -> int:
        return sum(self.crashed.values())

    @property
    def begun(self) -> int:
        return len(self.crashed) + len(self.running)

    @property
    def attempts_allowed(self) -> int:
        return min(self.quota.attempts, MAX_ATTEMPTS if self.crashes else self.quota.patience)

    @property
    def wants_run(self) -> bool:
        """Whether to start another run.

        Runs in progress are assumed to crash, so the quota is never overshot. Otherwise the
        result would depend on which of them happened to end first.
        """
        return (self.crashes + len(self.running) < self.quota.crashes
                and self.begun < self.attempts_allowed)

    @property
    def runs_left(self) -> float:
        """An estimate, from the crash rate so far."""
        rate = (self.crashes + 1) / (len(self.crashed) + 1)
        allowed = self.attempts_allowed if self.crashed else self.quota.attempts
        return max(0, min((self.quota.crashes - self.crashes) / rate, allowed - len(self.crashed)))

    def begin(self) -> int:
        first = run_seed(self.campaign_seed, self.fault, 0)
        seed = next(seed for seed in range(first, first + MAX_ATTEMPTS)
                    if seed not in self.crashed and seed not in self.running)
        self.running.add(seed)
        return seed

    def finish(self, seed: int, crashed: bool) -> None:
        self.running.discard(seed)
        self.crashed[seed] = crashed


def next_cell(cells: Iterable[Cell]) -> Cell | None:
    """The cells take turns, so that a campaign that is cut short is still balanced."""
    waiting = [cell for cell in cells if cell.wants_run]
    return min(waiting, key=lambda cell: cell.begun) if waiting else None
