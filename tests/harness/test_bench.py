# SPDX-License-Identifier: GPL-2.0
"""The benchmark's arithmetic, and that all of it runs. Nothing here judges a time."""

import subprocess

import pytest

from rio.bench.designs import DESIGNS
from rio.bench.probes import PROBES
from rio.bench.report import report
from rio.bench.results import Results, Sample
from rio.bench.targets import TARGETS
from rio.bench.workloads import WORKLOADS
from rio.vm import REPO


def test_the_report_gives_medians_spreads_ratios_and_verdicts(tmp_path):
    microseconds = {("append", "eatmydata"): [10, 10, 10], ("append", "rio"): [11, 12, 17],
                    ("append", "writecache"): [6, 6, 6], ("two-writers", "rio"): [8, 8, 8]}
    Results("A machine.", [
        Sample(*cell, number, 100, value / 1e6, {"I/Os": 25})
        for cell, values in microseconds.items() for number, value in enumerate(values)
    ]).save(tmp_path / "results.json")
    rows = [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in report(Results.load(tmp_path / "results.json")).splitlines()]
    for row in (["4 KiB append + fsync", "10 ±0%", "12 ±25%", "6 ±0%"],
                ["4 KiB append + fsync", "1.00", "1.20", "0.60"],
                ["4 KiB append + fsync", "0.25", "0.25"],
                ["append: Rio / eatmydata", "1.20", "≤ 1.3", "holds"],
                ["append: Rio / writecache", "2.00", "≤ 1", "MISSED"],
                ["two writers' rate / one's", "1.50", "≥ 1.6", "MISSED"]):
        assert row in rows


def test_each_target_names_what_is_measured():
    measured = {(workload.name, design.name) for workload in WORKLOADS + PROBES
                for design in DESIGNS if design.name in (workload.only or [design.name])}
    assert {cell for each in TARGETS for cell in (each.cell, each.against) if cell} <= measured


@pytest.mark.long
def test_a_small_run_measures_every_target(tmp_path):
    subprocess.run([REPO / "scripts/bench", "--rounds=1", "--scale=0.02", "--out", tmp_path],
                   check=True)
    results = Results.load(tmp_path / "results.json")
    assert [each.title for each in TARGETS if each.measured(results) is None] == []
    assert "<svg" in (tmp_path / "chart.svg").read_text()
