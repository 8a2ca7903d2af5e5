# SPDX-License-Identifier: GPL-2.0
"""A run's tables, as Markdown."""

from collections.abc import Iterator, Sequence

from .probes import PROBES
from .results import Results
from .stalls import GAVE_UP, STALLS, Stall
from .targets import TARGETS
from .wear import WEAR
from .workloads import WORKLOADS, Workload


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


def ratio(value: float) -> str:
    return f"{value:.2f}" if value > 0.1 else f"{value:.3f}"


def table(caption: str, head: list[str], rows: list[list[str]]) -> Iterator[str]:
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(head, *rows)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    yield f"\n{caption}\n"
    for first, *rest in head, rule, *rows:
        yield f"| {' | '.join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])} |"


def medians(results: Results, caption: str, workloads: Sequence[Workload | Stall],
            per_second: float = 1e6) -> Iterator[str]:
    def cell(workload: Workload | Stall, design: str) -> str:
        samples = results.of(workload.name, design)
        if not samples:
            return ""
        text = figure(results.median(workload.name, design) * (per_second if workload.unit else 1))
        if len(samples) > 1:
            text += f" ±{results.spread(workload.name, design):.0%}"
        if failures := sum(GAVE_UP in each.counts for each in samples):
            text += f" ({GAVE_UP} in {failures} of {len(samples)})"
        return text

    designs = results.designs_of([each.name for each in workloads])
    rows = [[each.title, *(cell(each, design) for design in designs)] for each in workloads]
    return table(caption, ["", *designs], [row for row in rows if any(row[1:])])


def ratios(results: Results) -> Iterator[str]:
    designs = results.designs_of([each.name for each in WORKLOADS])
    base = "eatmydata" if "eatmydata" in designs or not designs else designs[0]
    rows = [[each.title,
             *(ratio(results.median(each.name, design) / results.median(each.name, base))
               for design in designs)]
            for each in WORKLOADS if all(results.of(each.name, design) for design in designs)]
    return table(f"Time, with that of {base} as 1:", ["", *designs], rows if designs[1:] else [])


def counts(results: Results) -> Iterator[str]:
    measured = [each for each in WORKLOADS if results.of(each.name, "rio")]
    columns = [(design, name) for design in ("rio", "eatmydata") for each in measured[:1]
               for sample in results.of(each.name, design)[:1] for name in sample.counts]
    rows = [[each.title, *(figure(results.count(each.name, *column)) for column in columns)]
            for each in measured]
    return table("Counts per operation:", ["", *(name if design == "rio" else f"{design} {name}"
                                                 for design, name in columns)], rows)


def targets(results: Results) -> Iterator[str]:
    rows = [[each.title, ratio(value),
             f"{'≥' if each.at_least else '≤'} {each.limit}",
             "holds" if each.holds(value) else "MISSED"]
            for each in TARGETS if (value := each.measured(results)) is not None]
    return table("Targets:", ["", "measured", "target", ""], rows)


def report(results: Results) -> str:
    return "\n".join([
        results.machine,
        *medians(results, "Microseconds per operation, median ± half the range:", WORKLOADS),
        *ratios(results), *medians(results, "Microseconds, or bytes per byte:", PROBES),
        *medians(results, "Written to all disks:", WEAR),
        *medians(results, "Stalls, in milliseconds or MiB:", STALLS, 1e3),
        *counts(results), *targets(results), ""])
