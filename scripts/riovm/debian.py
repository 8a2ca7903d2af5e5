# SPDX-License-Identifier: GPL-2.0
"""Fetch Debian packages and unpack them, without installing anything or needing root."""

import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .errors import HarnessError


def _apt(*command: str, cwd: Path | None = None) -> str:
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True,
                            env={**os.environ, "LC_ALL": "C"})
    if result.returncode:
        raise HarnessError(f"{' '.join(command)} failed:\n{result.stderr}"
                           "This needs Debian 12's package lists: run `apt-get update` as root.")
    return result.stdout


def dependency(package: str, prefix: str) -> str:
    """The package whose name starts with prefix among those that package depends on."""
    match = re.search(rf"Depends: ({re.escape(prefix)}\S*)", _apt("apt-cache", "depends", package))
    if not match:
        raise HarnessError(f"apt knows no {prefix}* for {package}: enable Debian 12's main and "
                           "security archives and run `apt-get update` as root.")
    return match[1]


def with_dependencies(packages: Sequence[str]) -> list[str]:
    """What apt would install for these packages on an empty system."""
    plan = _apt("apt-get", "--simulate", "--no-install-recommends",
                "-o", "Dir::State::status=/dev/null", "-o", "Dir::Cache::pkgcache=",
                "install", *packages)
    return re.findall(r"^Inst (\S+)", plan, re.MULTILINE)


def unpack(packages: Sequence[str], into: Path, tar_args: Sequence[str] = ()) -> None:
    with tempfile.TemporaryDirectory(dir=into) as downloads:
        _apt("apt-get", "-o", "Acquire::Retries=3", "download", *packages, cwd=Path(downloads))
        for deb in sorted(Path(downloads).glob("*.deb")):
            with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", deb],
                                  stdout=subprocess.PIPE) as archive:
                subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", into, *tar_args],
                               stdin=archive.stdout, check=True)
