# SPDX-License-Identifier: GPL-2.0
"""report.md and chart.svg."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from .plan import DESIGNS, FAULTS
from .run import Record

# Corruptions in the 1,500 crashes of each column of the thesis's Table 5.1.
_THESIS = {"rio": 28 / 1500, "write-through": 46 / 1500, "write-back": 589 / 1500}
_Z_95 = statistics.NormalDist().inv_cdf(0.975)

Runs = Sequence[Record]


def wilson(hits: int, trials: int) -> tuple[float, float]:
    """The 95% score interval of a proportion."""
    middle = hits + _Z_95 ** 2 / 2
    spread = _Z_95 * math.sqrt(hits * (trials - hits) / trials + _Z_95 ** 2 / 4)
    scale = trials + _Z_95 ** 2
    return max(0, (middle - spread) / scale), min(1, (middle + spread) / scale)


def _where(runs: Runs, **values: object) -> Runs:
    return [run for run in runs if all(run.get(name) == value for name, value in values.items())]


def _crashes(runs: Runs) -> Runs:
    return [run for run in runs if run["outcome"] != "no-crash"]


def _corrupt(runs: Runs) -> Runs:
    return _where(runs, outcome="corrupt")


def _designs(runs: Runs) -> dict[str, Runs]:
    return {name: own for name in DESIGNS if (own := _where(runs, design=name))}


def _corrupt_of_crashes(runs: Runs) -> str:
    if not _crashes(runs):
        return "no crash" if runs else ""
    return f"{len(_corrupt(runs))} of {len(_crashes(runs))}"


def _crashes_of_runs(runs: Runs) -> str:
    return f"{len(_crashes(runs))} of {len(runs)}" if runs else ""


def _rate(runs: Runs) -> str:
    return f"**{len(_corrupt(runs)) / len(_crashes(runs)):.1%}**" if _crashes(runs) else ""


def _interval(runs: Runs) -> str:
    if not _crashes(runs):
        return ""
    return "{:.1%} to {:.1%}".format(*wilson(len(_corrupt(runs)), len(_crashes(runs))))


def _median_steps(runs: Runs) -> str:
    steps = [run["steps_after"] for run in _crashes(runs)]
    return f"{statistics.median(steps):.0f}" if steps else ""


def _cost(runs: Runs) -> str:
    seconds = sum(run["cpu_seconds"] for run in runs)
    return f"{seconds / len(_crashes(runs)):.1f}" if _crashes(runs) else ""


class _Table:
    """A Markdown table with a column for each design."""

    def __init__(self, runs: Runs, title: str, corner: str) -> None:
        self._designs = _designs(runs)
        self.lines = ["", f"## {title}", "", _line([corner, *self._designs]),
                      "|---" * (len(self._designs) + 1) + "|"]

    def row(self, label: str, cell: Callable[[Runs], object], **only: object) -> None:
        self.lines.append(_line([label, *(cell(_where(runs, **only))
                                          for runs in self._designs.values())]))


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def _by_fault(runs: Runs, title: str, cell: Callable[[Runs], str]) -> _Table:
    table = _Table(runs, title, "Fault")
    for fault in FAULTS:
        if _where(runs, fault=fault):
            table.row(fault, cell, fault=fault)
    table.row("**Total**", cell)
    return table


def _commonest(runs: Runs, name: str) -> list[str]:
    return [value for value, _ in Counter(run[name] for run in runs).most_common()]


def corruption_table(runs: Runs) -> list[str]:
    table = _by_fault(runs, "Crashes that corrupted data", _corrupt_of_crashes)
    table.row("**Rate**", _rate)
    table.row("Wilson 95% interval", _interval)
    return table.lines


def _causes(runs: Runs) -> list[str]:
    table = _Table(runs, "Corruptions by cause", "Cause")
    for cause in _commonest(_corrupt(runs), "cause"):
        table.row(cause, len, cause=cause)
    table.row("**Total**", len, outcome="corrupt")
    return table.lines


def _symptoms(runs: Runs) -> list[str]:
    table = _Table(runs, "Corruptions by the crash's symptom", "Symptom")
    for symptom in _commonest(_crashes(runs), "symptom"):
        table.row(symptom, lambda own: _corrupt_of_crashes(own) if own else "", symptom=symptom)
    return table.lines


def _counts(runs: Runs) -> list[str]:
    table = _Table(runs, "Other counts", "Count")
    table.row("The protection stopped a store", len, symptom="protection")
    table.row("Rio panicked at a wrong checksum", len, symptom="checksum")
    table.row("Crashes that hung until the NMI", len, nmi=True)
    table.row("Of those, it started Rio's dump",
              lambda own: sum("saved at the NMI" in run["recovery"] for run in own), nmi=True)
    table.row("Runs without a crash", len, outcome="no-crash")
    table.row("Of those, the workload failed", len, outcome="no-crash", symptom="workload failed")
    table.row("Of those, no fault had struck yet", len, outcome="no-crash", injected=0)
    table.row("Median steps from injection to crash", _median_steps)
    table.row("Core-seconds per crash, all runs counted", _cost)
    return table.lines


def _losses(runs: Runs) -> list[str]:
    """List each corruption, except those of write-back, which is expected to lose data."""
    lines = [_line([run["design"], run["fault"], run["seed"], run["symptom"], run["cause"]])
             for run in _corrupt(runs) if run["design"] != "write-back"]
    head = ["", "## Each corruption, but for write-back's", "",
            "| Design | Fault | Seed | Symptom | Cause |", "|---" * 5 + "|"]
    return head + lines if lines else []


def _text(runs: Runs) -> str:
    versions, kernels = (", ".join(_commonest(runs, name)) for name in ("version", "kernel"))
    return "\n".join([
        "# Fault injection campaign", "",
        f"{len(runs)} runs of Rio {versions} on Linux {kernels}, under QEMU's software emulation.",
        "Safe sync, its triggers and the injector were exempt from faults. Rio's file system",
        "was a target like the rest of the kernel.", "",
        "![Corruption rate of each design](chart.svg)",
        *corruption_table(runs), *_causes(runs), *_symptoms(runs),
        *_by_fault(runs, "Runs that crashed", _crashes_of_runs).lines,
        *_counts(runs), *_losses(runs), ""])


def _draw(runs: Runs, path: Path) -> None:
    import matplotlib  # type: ignore[import]
    from matplotlib.figure import Figure  # type: ignore[import]

    designs = _designs(_crashes(runs))
    figure = Figure(figsize=(8, 1.4 + 0.55 * len(designs)), layout="constrained")
    axes = figure.subplots()
    for row, (name, crashes) in enumerate(designs.items()):
        rate = 100 * len(_corrupt(crashes)) / len(crashes)
        low, high = (100 * end for end in wilson(len(_corrupt(crashes)), len(crashes)))
        axes.plot([low, high], [row, row], color="C0", linewidth=2, clip_on=False)
        axes.plot(rate, row, "o", color="C0", clip_on=False,
                  label="measured, with its Wilson 95% interval")
        axes.annotate(f"{rate:.1f}%", (rate, row), (0, 6), textcoords="offset points", ha="center")
        if name in _THESIS:
            axes.plot(100 * _THESIS[name], row + 0.22, "^", color="C1", label="Ng, 1999, FreeBSD")
    axes.set_yticks(range(len(designs)), [f"{name}\n{_corrupt_of_crashes(crashes)}"
                                          for name, crashes in designs.items()])
    axes.set_xscale("symlog", linthresh=5, linscale=1)
    ticks = [0, 1, 2, 3, 4, 5, 10, 20, 50, 100]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set(xlim=(-0.3, 120), ylim=(len(designs) - 0.4, -0.6),
             xlabel="Crashes that corrupted data, % (logarithmic above 5)")
    axes.grid(axis="x", alpha=0.3)
    legend = {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    axes.legend(legend.values(), legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2,
                frameon=False)
    # With a fixed salt for the SVG's ids, the same runs always give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "rio", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def write(runs: Runs, directory: Path) -> None:
    (directory / "report.md").write_text(_text(runs))
    _draw(runs, directory / "chart.svg")
