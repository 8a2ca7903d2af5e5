# SPDX-License-Identifier: GPL-2.0
"""scripts/campaign: its schedule, its report, and that it sees what it is there to count."""

import json
import re
import shutil
import subprocess

import pytest

from rio.campaign import check, report
from rio.campaign.machines import DISKS, Machines, build_product, copy_files
from rio.campaign.plan import DESIGNS, FAULTS, Cell, Quota, fault_of, next_cell, run_seed
from rio.campaign.results import Results
from rio.campaign.run import crash_and_check
from rio.vm import REPO, HarnessError, build
from rio.vm.machine import MOUNT_REPO

pytestmark = pytest.mark.injects

PANIC = "echo c >/proc/sysrq-trigger"
RIO = DESIGNS["rio"]


def campaign(out, *arguments):
    return subprocess.run([REPO / "scripts/campaign", "--out", out, *arguments], text=True,
                          capture_output=True)


def drain(cell, crashes, jobs):
    """The run that began last ends first. Returns the attempts that were made."""
    while cell.running or next_cell([cell]):
        while len(cell.running) < jobs and next_cell([cell]):
            cell.begin()
        seed = max(cell.running)
        cell.finish(seed, crashes(seed % 100))
    return sorted(seed % 100 for seed in cell.crashed)


def test_the_published_table_is_that_of_the_published_runs():
    runs = Results(REPO / "faultinject/results").records
    page = (REPO / "docs/reliability.md").read_text()
    assert "\n".join(line for line in report.corruption_table(runs) if line.startswith("|")) in page
    for run in runs:
        if run["outcome"] == "corrupt" and run["design"].startswith("rio"):
            assert f"| `{run['design']}` | {run['seed']} | `{run['fault']}` |" in page


@pytest.mark.parametrize("jobs", [1, 4])
def test_attempts_stop_at_the_quota_or_a_bound(jobs):
    def attempts(crashes):
        return drain(Cell("rio", "heap", 7, Quota(crashes=3, attempts=15, patience=6)), crashes,
                     jobs)

    assert attempts(lambda attempt: attempt % 2) == list(range(6))
    assert attempts(lambda attempt: attempt == 5) == list(range(15))
    assert attempts(lambda attempt: False) == list(range(6))


def test_an_interrupted_run_is_made_again(tmp_path):
    lines = [json.dumps({"design": "rio", "fault": "heap", "seed": run_seed(7, "heap", attempt),
                         "outcome": "intact", "symptom": "oops"}) for attempt in (0, 2, 1)]
    (tmp_path / "runs.jsonl").write_text("\n".join(lines)[:-9])
    results, cell = Results(tmp_path), Cell("rio", "heap", 7, Quota(3, 15, 6))
    for record in results.records:
        cell.finish(record["seed"], True)
    assert cell.begin() == run_seed(7, "heap", 1) and not cell.wants_run
    results.add(json.loads(lines[2]))
    assert results.path.read_text().splitlines() == lines

    results.path.write_text(f"{lines[0]}\nrubbish\n")
    with pytest.raises(HarnessError, match="runs.jsonl:2 is not a run"):
        Results(tmp_path)


def test_a_seed_names_its_fault():
    assert [fault_of(run_seed(3, fault, 9999)) for fault in FAULTS] == FAULTS


def test_the_report_counts_every_run(tmp_path):
    assert report.wilson(28, 1500) == pytest.approx((0.01295, 0.02685), abs=1e-5)
    assert report.wilson(0, 300) == pytest.approx((0, 0.01264), abs=1e-5)

    def run(fault, outcome, symptom, cause=None):
        return json.dumps({"design": "rio", "fault": fault, "seed": 5, "outcome": outcome,
                           "symptom": symptom, "cause": cause, "nmi": symptom == "hang",
                           "recovery": "saved at the NMI of 2026", "injected": 10,
                           "steps_after": 3, "cpu_seconds": 2, "version": "v", "kernel": "6.12"})

    (tmp_path / "runs.jsonl").write_text("\n".join([
        run("text", "corrupt", "triple fault", "no dump"), run("text", "intact", "hang"),
        run("text", "no-crash", "none"), run("heap", "intact", "protection"),
        run("heap", "intact", "checksum"), run("leak", "no-crash", "none"), ""]))
    assert campaign(tmp_path, "--report").returncode == 0
    assert {"| text | 1 of 2 |", "| leak | no crash |", "| **Total** | 1 of 4 |",
            "| **Rate** | **25.0%** |", "| Wilson 95% interval | 4.6% to 69.9% |",
            "| no dump | 1 |", "| text | 2 of 3 |", "| leak | 0 of 1 |",
            "| The protection stopped a store | 1 |", "| Rio panicked at a wrong checksum | 1 |",
            "| Of those, it started Rio's dump | 1 |",
            "| Core-seconds per crash, all runs counted | 3.0 |",
            "| rio | text | 5 | triple fault | no dump |"} <= set(
                (tmp_path / "report.md").read_text().splitlines())
    assert "25.0%" in (tmp_path / "chart.svg").read_text()


class Lab:
    """The campaign's machines, brought down by other means than the injector."""

    def __init__(self, home, kernel):
        self.machines = Machines(home / "machines", kernel, build_product(kernel))
        self.place = home / "run"

    def crash(self, design, damage, seed=1):
        self.machines.prepare(design)
        record = crash_and_check(self.machines, design, seed, damage, self.place)
        assert bool(record["stuck_at"]) == record["nmi"]
        return record["outcome"], record["symptom"], record.get("cause")

    def recheck(self, design, damage):
        """The last crash's disks again, after a command on the host has damaged them."""
        again = self.place / "again"
        shutil.rmtree(again, ignore_errors=True)
        copy_files(self.place / "check", DISKS, again)
        subprocess.run(damage, shell=True, cwd=again, check=True, capture_output=True)
        trace = (self.place / "logs/debugcon").read_bytes()
        return check.check(self.machines, design, again, trace)


@pytest.fixture
def lab(tmp_path, kernel, monkeypatch):
    monkeypatch.setenv("RIO_NO_KVM", "1")
    build.modules(kernel)
    yield Lab(tmp_path, kernel)
    shutil.rmtree(tmp_path / "machines", ignore_errors=True)


def with_module(name, script):
    built = "/host/build/$(uname -r | cut -d. -f1,2)"
    return f"{MOUNT_REPO}; insmod {built}/tests/support/modules/{name}.ko\n{script}"


def wreck(death):
    return with_module("wreck", f"echo {death} >/sys/kernel/debug/wreck/die")


def plain_files(image, directory="/tree"):
    """The directory and the name of each file that is easy to type and begins with data."""
    def ask(request):
        return subprocess.run(["/sbin/debugfs", "-R", request, image], capture_output=True,
                              check=True).stdout.decode("latin-1")

    for inode, kind, name, size in re.findall(r"/(\d+)/(\d\d)\d{4}/\d+/\d+/([^/]*)/(\d*)/",
                                              ask(f"ls -p {directory}")):
        if kind == "04" and name not in (".", ".."):
            yield from plain_files(image, f"<{inode}>")
        elif (kind == "10" and re.fullmatch("[a-gA]", name) and int(size)
              and re.fullmatch(r"[1-9]\d*\n", ask(f"bmap <{inode}> 0"))):
            yield directory, name


def catches_each_kind_of_corruption(lab, design):
    def debugfs(request):
        return f"printf '%s\\n' 'cd {directory}' '{request}' | /sbin/debugfs -w -f - lower.img"

    # Or the journal would undo the damage.
    subprocess.run(["/sbin/e2fsck", "-pE", "journal_only", lab.place / "check/lower.img"],
                   check=True)
    assert lab.recheck(design, ":").cause is None
    directory, victim = next(plain_files(lab.place / "check/lower.img"))
    for damage, kind in [(debugfs(f"unlink {victim}"), "missing"),
                         (debugfs(f"zap_block -f {victim} -p 2 0"), "contents"),
                         (debugfs("write /dev/null stranger"), "extra")]:
        verdict = lab.recheck(design, damage)
        assert verdict.cause
        assert any(line.startswith(f"{kind}: ") for line in verdict.differences), verdict
    assert lab.recheck(design, debugfs("clri <2>")).cause == "does not mount"


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_campaign_on_rio(lab, tmp_path, kernel):
    """Its outcome is not asserted: that is a matter of chance, and the campaign's to measure."""
    command = ["--design", "rio", "--fault", "pointer", "--seed", "3", "--jobs", "1",
               "--kernel", kernel]
    for _ in "first", "resumed":
        result = campaign(tmp_path, *command)
        assert result.returncode == 0, result.stderr
        *_, crash = runs = Results(tmp_path).records
        assert [run["outcome"] != "no-crash" for run in runs].count(True) == 1
    assert crash["injected"] == len(crash["faults"]) == 10
    assert "another campaign than 4" in campaign(tmp_path, "--seed", "4").stderr
    sites = lab.machines.home / "rio/sites"
    assert {name for name, count in map(str.split, sites.read_text().splitlines())
            if int(count) >= 10} == set(FAULTS)

    assert lab.crash(RIO, wreck("triple_fault")) == ("corrupt", "triple fault", "no dump")
    assert lab.crash(RIO, PANIC) == ("intact", "panic", None)
    catches_each_kind_of_corruption(lab, RIO)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_each_ending_is_recognised(lab, tmp_path, kernel):
    store = with_module("stray", "echo data >/data/file\n"
                        "echo /data/file >/sys/kernel/debug/stray/store_file")
    assert lab.crash(RIO, ":") == ("no-crash", "none", None)
    assert lab.crash(RIO, "kill $(pidof rio-workload)") == ("no-crash", "workload failed", None)
    assert lab.crash(RIO, "kill -STOP $(pidof rio-workload)") == ("intact", "hang", None)
    assert lab.crash(RIO, store) == ("intact", "protection", None)
    assert lab.crash(DESIGNS["rio-noprotect"], store) == ("no-crash", "none", None)

    first, second = (json.loads(campaign(tmp_path, "--design", "rio", "--repeat", "5", "--kernel",
                                         kernel).stdout) for _ in range(2))
    assert first["faults"] == second["faults"] and len(first["faults"]) == 10


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_write_through_is_synchronous_and_write_back_is_not(lab):
    through = DESIGNS["write-through"]
    for seed in range(5):
        assert lab.crash(through, PANIC, seed) == ("intact", "panic", None)
    assert lab.crash(through, wreck("triple_fault")) == ("intact", "triple fault", None)
    assert lab.crash(through, "kill -STOP $(pidof rio-workload)") == ("intact", "hang", None)
    assert lab.crash(DESIGNS["write-back"], PANIC) == ("corrupt", "panic", "wrong files")
