# SPDX-License-Identifier: GPL-2.0
"""The targets, each a ratio of two medians of one run."""

from collections.abc import Iterator
from dataclasses import dataclass

from .results import Results
from .stall_rig import PLAIN, RIO
from .stalls import PINNED_MAX_DIRTY, STALLS
from .workloads import WORKLOADS

Cell = tuple[str, str]  # workload and design


@dataclass
class Target:
    title: str
    limit: float
    cell: Cell
    against: Cell | None = None
    at_least: bool = False

    def measured(self, results: Results) -> float | None:
        if not all(results.of(*cell) for cell in (self.cell, self.against) if cell):
            return None
        return results.median(*self.cell) / (results.median(*self.against) if self.against else 1)

    def holds(self, value: float) -> bool:
        return value >= self.limit if self.at_least else value <= self.limit


def _against(design: str, limit: float, names: list[str]) -> Iterator[Target]:
    for name in names:
        yield Target(f"{name}: Rio / {design}", limit, (name, "rio"), (name, design))


def _power_safe(design: str) -> Iterator[Target]:
    for name, limit in ("append", 0.4), ("overwrite", 1.2):
        yield Target(f"{name}: {design} / ext4", limit, (name, design), (name, "ext4"))
    yield Target(f"eight writers' rate / one's: {design}", 4, ("append", design),
                 ("eight-writers", design), True)


TARGETS = [
    *_against("eatmydata", 1.3, [each.name for each in WORKLOADS]),
    *_against("writecache", 1, [each.name for each in WORKLOADS if each.slow_operations]),
    *_against("rio-noprotect", 1.1, ["sqlite", "pgbench", "cp-rm"]),
    Target("two writers' rate / one's", 1.6, ("append", "rio"), ("two-writers", "rio"), True),
    Target("99.9th percentile in checkpoints / ext4's median", 1, ("latency-tail", "rio"),
           ("latency-median", "ext4")),
    Target("time at ten times the dirty pages", 1.2, ("append-100M", "rio"), ("append-10M", "rio")),
    Target("time at ten times the dirty files", 1.2, ("mail-8000", "rio"), ("mail-800", "rio")),
    Target("own memory / dirty data, one large file", 0.02, ("memory-large", "rio")),
    Target("own memory / dirty data, 4 KiB files", 0.02, ("memory-small", "rio")),
    Target("cached bytes / size of a clean file", 1.02, ("cached-copies", "rio")),
    *_power_safe("rio-fsync-disk"),
    *_power_safe("rio-one-disk"),
    *(Target(f"{each.name}: Rio / plain {each.fs}", 2, (each.name, RIO), (each.name, PLAIN))
      for each in STALLS),
    Target("stall-inodes: MiB, against max_dirty", PINNED_MAX_DIRTY, ("stall-inodes", RIO)),
]
