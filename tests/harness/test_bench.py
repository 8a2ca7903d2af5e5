# SPDX-License-Identifier: GPL-2.0
"""The benchmark's arithmetic, and that all of it runs. Nothing here judges a time."""

import subprocess

import pytest

from rio.bench.designs import DESIGNS
from rio.bench.probes import PROBES
from rio.bench.report import report
from rio.bench.results import Results, Sample
from rio.bench.stall_rig import PLAIN, RIO
from rio.bench.stalls import GAVE_UP, STALLS
from rio.bench.targets import TARGETS
from rio.bench.workloads import WORKLOADS
from rio.vm import REPO


def rows_of(results):
    return [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in report(results).splitlines()]


def test_the_report_gives_medians_spreads_ratios_and_verdicts(tmp_path):
    microseconds = {("append", "eatmydata"): [10, 10, 10], ("append", "rio"): [11, 12, 17],
                    ("append", "writecache"): [6, 6, 6], ("two-writers", "rio"): [8, 8, 8]}
    Results("A machine.", [
        Sample(*cell, number, 100, value / 1e6, {"I/Os": 25})
        for cell, values in microseconds.items() for number, value in enumerate(values)
    ]).save(tmp_path / "results.json")
    rows = rows_of(Results.load(tmp_path / "results.json"))
    for row in (["4 KiB append + fsync", "10 ±0%", "12 ±25%", "6 ±0%"],
                ["4 KiB append + fsync", "1.00", "1.20", "0.60"],
                ["4 KiB append + fsync", "0.25", "0.25"],
                ["append: Rio / eatmydata", "1.20", "≤ 1.3", "holds"],
                ["append: Rio / writecache", "2.00", "≤ 1", "MISSED"],
                ["two writers' rate / one's", "1.50", "≥ 1.6", "MISSED"]):
        assert row in rows


def test_the_report_says_when_a_stall_never_ended():
    rows = rows_of(Results("A machine.", [Sample("stall-outage", PLAIN, 0, 1, 0.1, {}),
                                          Sample("stall-outage", RIO, 0, 1, 10, {GAVE_UP: 1})]))
    assert ["100", "10,000 (gave up in 1 of 1)"] in [row[1:] for row in rows]
    assert ["stall-outage: Rio / plain ext4", "100.00", "≤ 2", "MISSED"] in rows


def test_each_target_names_what_is_measured():
    measured = {(workload.name, design.name) for workload in WORKLOADS + PROBES
                for design in DESIGNS if design.name in (workload.only or [design.name])}
    measured |= {(stall.name, design) for stall in STALLS for design in (PLAIN, RIO)}
    assert {cell for each in TARGETS for cell in (each.cell, each.against) if cell} <= measured


@pytest.mark.long
def test_a_small_run_measures_every_target(tmp_path):
    subprocess.run([REPO / "scripts/bench", "--rounds=1", "--scale=0.02", "--out", tmp_path],
                   check=True)
    results = Results.load(tmp_path / "results.json")
    assert [each.title for each in TARGETS if each.measured(results) is None] == []
    assert "<svg" in (tmp_path / "chart.svg").read_text()
