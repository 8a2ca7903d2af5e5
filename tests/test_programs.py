# SPDX-License-Identifier: GPL-2.0
"""Run the tests that are written in C."""

import re
import subprocess

import pytest

from crash.support import combinations
from riovm import BIN, REPO, build

TIMEOUT = 900


def programs(directory):
    return sorted(source.stem for source in (REPO / "tests" / directory).glob("*.c"))


def check_tap(status, output):
    print(output)
    plan = re.search(r"^1\.\.([1-9]\d*)", output, re.MULTILINE)
    results = re.findall(r"^(?:not )?ok\b.*", output, re.MULTILINE)
    assert [line for line in results if re.search(r"^not|# (SKIP|XFAIL|TODO)", line)] == []
    assert status == 0
    assert plan, "no TAP plan"
    assert len(results) == int(plan[1])


if programs("host"):
    @pytest.mark.parametrize("program", programs("host"))
    def test_host(program, tmp_path):
        build.programs()
        result = subprocess.run([BIN / "host" / program], cwd=tmp_path, timeout=TIMEOUT, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        check_tap(result.returncode, result.stdout)


if programs("selftests"):
    @combinations("6.1-ext4", "6.12-ext4", "6.12-xfs", "6.12-btrfs")
    @pytest.mark.parametrize("program", programs("selftests"))
    def test_selftest(program, fs, new_stack):
        # On real CPUs the kernel copies with fast strings, which stop differently at a fault.
        guest = new_stack(fs, cpus=2, quick=fs != "ext4").start().guest
        job = guest.run(f"cd /data; RIO_LOWER=/lower RIO_LOWER_FS={fs} "
                        f"/host/build/bin/selftests/{program} 2>&1", check=False, timeout=TIMEOUT)
        check_tap(job.status, job.stdout)
        guest.run("umount /data; rmmod rio; umount /lower")
