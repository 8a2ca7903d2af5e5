# SPDX-License-Identifier: GPL-2.0
"""Build the product and its tests for the guests."""

import os
import subprocess
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from . import kernels, source
from .cache import REPO, locked
from .errors import HarnessError

BUILD = REPO / "build"
BIN = BUILD / "bin"


def make(*args: str, remove_first: Iterable[Path] = ()) -> str:
    with locked(BUILD / "lock"):
        for path in remove_first:
            path.unlink()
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


def module_args(kernel: str) -> list[str]:
    # W=1 lets the lint's build serve the guests too. -g1 keeps line numbers for decoding an
    # oops, and drops the types, which are most of what every insmod would read.
    return [f"KDIR={kernels.get(kernel).kdir}", f"O=build/{kernel}", "W=1", "KCFLAGS=-g1"]


@cache
def modules(kernel: str, tests: bool = True) -> None:
    test_args = ["RIO_TESTS=1"] if tests else []
    make(*module_args(kernel), "modules", *test_args)


def module_warnings(kernel: str) -> str:
    """Return the warnings of W=1 and sparse. They see only what is compiled, so rebuild it all."""
    # Debian's sparse cannot read the headers of a kernel that is much newer than itself.
    sparse = [] if kernel == kernels.NEWEST else ["C=1"]
    return make(*module_args(kernel), "modules", "RIO_TESTS=1", *sparse,
                remove_first=(BUILD / kernel).rglob("*.o"))
