# SPDX-License-Identifier: GPL-2.0
"""Debian's kernel source, for kselftest's harness, checkpatch and the debug kernel."""

import subprocess
from pathlib import Path

from . import debian
from .cache import cached

_PACKAGE = "linux-source-6.12"
_KSELFTEST = "tools/testing/selftests"
_TOOLS = [f"{_KSELFTEST}/kselftest.h", f"{_KSELFTEST}/kselftest_harness.h",
          "scripts/checkpatch.pl", "scripts/spelling.txt", "scripts/const_structs.checkpatch"]


def _extract(entry: Path, into: Path, *tar_args: str) -> None:
    subprocess.run(["tar", "-x", "-I", "xz -T0", "-f", entry / f"usr/src/{_PACKAGE}.tar.xz",
                    "--strip-components=1", "-C", into, *tar_args], check=True)


def _fetch(entry: Path) -> None:
    debian.HOST.unpack([_PACKAGE], entry)
    _extract(entry, entry, *(f"{_PACKAGE}/{name}" for name in _TOOLS))


def _entry() -> Path:
    return cached(_PACKAGE, _fetch, "Unpacking kselftest and checkpatch from Debian's source")


def kselftest() -> Path:
    return _entry() / _KSELFTEST


def checkpatch() -> Path:
    return _entry() / "scripts/checkpatch.pl"


def extract(into: Path) -> None:
    _extract(_entry(), into)
