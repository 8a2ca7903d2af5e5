# SPDX-License-Identifier: GPL-2.0
"""The README's chart: a panel of bars for each workload that waits for durability."""

from pathlib import Path

import matplotlib  # type: ignore[import]
from matplotlib.figure import Figure  # type: ignore[import]

from .designs import DESIGNS
from .report import figure
from .results import Results
from .workloads import WORKLOADS

_SHOWN = ("append", "overwrite", "mail", "sqlite", "pgbench", "cp-rm")
_COLUMNS = 3


def draw(results: Results, path: Path) -> None:
    titles = {design.name: design.title for design in DESIGNS}
    measured = results.designs_of(_SHOWN)
    designs = [name for name in titles if name in measured] or measured
    workloads = [each for each in WORKLOADS if each.name in _SHOWN
                 and all(results.of(each.name, design) for design in designs)]
    if not designs or not workloads:
        return
    rows = -(-len(workloads) // _COLUMNS)
    chart = Figure(figsize=(10, 0.6 + rows * (0.7 + 0.22 * len(designs))), layout="constrained")
    panels = chart.subplots(rows, _COLUMNS, sharey=True, squeeze=False).flatten()
    for panel, workload in zip(panels, workloads):
        times = [results.median(workload.name, design) * 1e6 for design in designs]
        bars = panel.barh([titles.get(design, design) for design in designs], times,
                          color=["#c0392b" if name == "rio" else "#95a5a6" for name in designs])
        panel.bar_label(bars, [figure(time) for time in times], padding=3, fontsize=8)
        panel.set_title(workload.title, fontsize=10, loc="left")
        panel.set(xlim=(0, max(times) * 1.25), xticks=[], frame_on=False)
        panel.tick_params(length=0, labelsize=9)
    for panel in panels[len(workloads):]:
        panel.set_axis_off()
    panels[0].invert_yaxis()
    chart.supxlabel(f"Microseconds per operation; shorter is better.\n{results.machine}",
                    fontsize=8)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rio"}):
        chart.savefig(path, metadata={"Date": None, "Creator": None})
