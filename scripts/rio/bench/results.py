# SPDX-License-Identifier: GPL-2.0
"""A run's samples, as they are kept in results.json."""

import json
import statistics
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass
class Sample:
    workload: str
    design: str
    round: int
    operations: int
    value: float  # per operation
    counts: dict[str, int]  # over all the operations


@dataclass
class Results:
    machine: str
    samples: list[Sample] = field(default_factory=list)

    @staticmethod
    def load(path: Path) -> "Results":
        saved = json.loads(path.read_text())
        return Results(saved["machine"], [Sample(**sample) for sample in saved["samples"]])

    def save(self, path: Path) -> None:
        lines = ",\n".join(json.dumps(asdict(sample)) for sample in self.samples)
        draft = path.with_suffix(".new")
        draft.write_text(f'{{"machine": {json.dumps(self.machine)}, "samples": [\n{lines}\n]}}\n')
        draft.replace(path)

    @property
    def designs(self) -> list[str]:
        return list(dict.fromkeys(sample.design for sample in self.samples))

    def designs_of(self, workloads: Collection[str]) -> list[str]:
        return [design for design in self.designs
                if any(self.of(workload, design) for workload in workloads)]

    def has(self, workload: str, design: str, number: int) -> bool:
        return any(each.round == number for each in self.of(workload, design))

    def of(self, workload: str, design: str) -> list[Sample]:
        return [each for each in self.samples if (each.workload, each.design) == (workload, design)]

    def median(self, workload: str, design: str) -> float:
        return statistics.median(sample.value for sample in self.of(workload, design))

    def spread(self, workload: str, design: str) -> float:
        """Half the range, as a share of the median."""
        values = [sample.value for sample in self.of(workload, design)]
        return (max(values) - min(values)) / 2 / (abs(statistics.median(values)) or 1)

    def count(self, workload: str, design: str, name: str) -> float:
        samples = self.of(workload, design)
        return (sum(sample.counts[name] for sample in samples) /
                sum(sample.operations for sample in samples))
