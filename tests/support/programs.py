# SPDX-License-Identifier: GPL-2.0
"""Find and run the tests that are written in C."""

import re
import subprocess

from rio.vm import BIN, REPO, build

TIMEOUT = 900


def programs(directory):
    names = sorted(source.stem for source in (REPO / "tests" / directory).glob("*.c"))
    assert names, f"no C files in tests/{directory}"
    return names


def check_tap(status, output):
    print(output)
    plan = re.search(r"^1\.\.([1-9]\d*)", output, re.MULTILINE)
    results = re.findall(r"^(?:not )?ok\b.*", output, re.MULTILINE)
    assert [line for line in results if re.search(r"^not|# (SKIP|XFAIL|TODO)", line)] == []
    assert status == 0
    assert plan, "no TAP plan"
    assert len(results) == int(plan[1])


def run_on_host(program, directory):
    build.programs()
    result = subprocess.run([BIN / "host" / program], cwd=directory, timeout=TIMEOUT, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return result.returncode, result.stdout
