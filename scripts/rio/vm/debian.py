# SPDX-License-Identifier: GPL-2.0
"""Fetch Debian packages and unpack them, without installing anything or needing root."""

import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import HarnessError

_ENABLE_ARCHIVES = "enable Debian 12's main and security archives and run `apt-get update` as root."


@dataclass(frozen=True)
class KernelPackages:
    release: str
    image: str
    headers: str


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
        raise HarnessError(f"apt knows no {prefix}* for {package}: {_ENABLE_ARCHIVES}")
    return match[1]


def latest_kernel(series: str) -> KernelPackages:
    """The latest release in a series, such as 6.12, that has both an image and headers.

    The metapackages will not do. They and the signed image follow an upload late, and until then
    name headers that the archive has dropped.
    """
    known = set(_apt("apt-cache", "pkgnames", "linux-").split())
    releases = [name.removeprefix("linux-headers-") for name in known
                if re.fullmatch(rf"linux-headers-{re.escape(series)}\.\S*\d-amd64", name)]
    releases.sort(key=lambda release: [int(number) for number in re.findall(r"\d+", release)])
    for release in reversed(releases):
        for image in f"linux-image-{release}", f"linux-image-{release}-unsigned":
            if image in known:
                return KernelPackages(release, image, f"linux-headers-{release}")
    raise HarnessError(f"apt knows no Linux {series} with headers: {_ENABLE_ARCHIVES}")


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
