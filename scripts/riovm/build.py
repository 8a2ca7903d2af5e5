# SPDX-License-Identifier: GPL-2.0
"""Build the product and its tests for the guests."""

import os
import subprocess
from functools import cache

from . import kernels, source
from .cache import REPO, locked
from .errors import HarnessError

BUILD = REPO / "build"
BIN = BUILD / "bin"


def make(*args: str) -> str:
    with locked(BUILD / "lock"):
        result = subprocess.run(["make", "-s", f"-j{len(os.sched_getaffinity(0))}", *args],
                                cwd=REPO, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                text=True)
    if result.returncode:
        raise HarnessError(f"make {' '.join(args)} failed:\n{result.stdout}")
    return result.stdout


@cache
def programs(tests: bool = True) -> None:
    test_args = [f"KSELFTEST={source.kselftest()}", "test-programs"] if tests else []
    make("BIN=build/bin", "programs", *test_args)


@cache
def modules(kernel: str, tests: bool = True) -> None:
    test_args = ["RIO_TESTS=1"] if tests else []
    make(f"KDIR={kernels.get(kernel).kdir}", f"O=build/{kernel}", "modules", *test_args)
