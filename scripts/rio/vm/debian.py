# SPDX-License-Identifier: GPL-2.0
"""Fetch Debian packages and unpack them, without installing anything or needing root."""

import os
import platform
import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .errors import HarnessError

_ENABLE_ARCHIVES = "enable Debian's main and security archives and run `apt-get update` as root."
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


@dataclass(frozen=True)
class KernelPackages:
    release: str
    image: tuple[str, ...]
    headers: str


def _apt(*command: str, cwd: Path | None = None) -> str:
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True,
                            env={**os.environ, "LC_ALL": "C"})
    if result.returncode:
        raise HarnessError(f"{' '.join(command)} failed:\n{result.stderr}"
                           "This needs Debian's package lists: run `apt-get update` as root.")
    return result.stdout


def host_release() -> str:
    """The code name of the Debian that this runs on, such as bookworm."""
    return platform.freedesktop_os_release().get("VERSION_CODENAME", "")


def _image_packages(release: str) -> list[tuple[str, ...]]:
    """The ways in which Debian has divided a kernel and its modules, the signed ones first."""
    parts = f"linux-modules-{release}", f"linux-base-{release}"
    return [(f"linux-binary-{release}", *parts), (f"linux-binary-unsigned-{release}", *parts),
            (f"linux-image-{release}",), (f"linux-image-{release}-unsigned",)]


@dataclass(frozen=True)
class Archive:
    """The packages that apt sees with these options. Without any, they are the host's."""

    options: tuple[str, ...] = ()

    def apt(self, program: str, *args: str, cwd: Path | None = None) -> str:
        return _apt(program, *self.options, *args, cwd=cwd)

    def dependency(self, package: str, *prefixes: str) -> str:
        """The first package that `package` depends on whose name has one of the prefixes."""
        for name in re.findall(r"Depends: (\S+)", self.apt("apt-cache", "depends", package)):
            if name.startswith(prefixes):
                return str(name)
        raise HarnessError(f"apt knows no {prefixes[0]}* for {package}: {_ENABLE_ARCHIVES}")

    def latest_kernel(self, series: str) -> KernelPackages:
        """The latest release in a series, such as 6.12, that has both an image and headers.

        The metapackages will not do. They and the signed image follow an upload late, and until
        then name headers that the archive has dropped.
        """
        known = set(self.apt("apt-cache", "pkgnames", "linux-").split())
        releases = [name.removeprefix("linux-headers-") for name in known
                    if re.fullmatch(rf"linux-headers-{re.escape(series)}\.\S*\d-amd64", name)]
        releases.sort(key=lambda release: [int(number) for number in re.findall(r"\d+", release)])
        for release in reversed(releases):
            for image in _image_packages(release):
                if known.issuperset(image):
                    return KernelPackages(release, image, f"linux-headers-{release}")
        raise HarnessError(f"apt knows no Linux {series} with headers: {_ENABLE_ARCHIVES}")

    def with_dependencies(self, packages: Sequence[str]) -> list[str]:
        """What apt would install for these packages on an empty system."""
        plan = self.apt("apt-get", "--simulate", "--no-install-recommends",
                        "-o", "Dir::State::status=/dev/null", "-o", "Dir::Cache::pkgcache=",
                        "install", *packages)
        return re.findall(r"^Inst (\S+)", plan, re.MULTILINE)

    def download(self, packages: Sequence[str], into: Path) -> None:
        self.apt("apt-get", "-o", "Acquire::Retries=3", "download", *packages, cwd=into)

    def unpack(self, packages: Sequence[str], into: Path, tar_args: Sequence[str] = ()) -> None:
        with tempfile.TemporaryDirectory(dir=into) as downloads:
            self.download(packages, Path(downloads))
            for deb in sorted(Path(downloads).glob("*.deb")):
                with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", deb],
                                      stdout=subprocess.PIPE) as files:
                    subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", into, *tar_args],
                                   stdin=files.stdout, check=True)


HOST = Archive()


def mirror(suite: str) -> str:
    """Where the host gets Debian's packages from, which is where other releases are too."""
    label = "Debian-Security" if suite.endswith("-security") else "Debian"
    found = HOST.apt("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Label: {label}")
    if not found:
        raise HarnessError(f"apt has no source for {suite}: {_ENABLE_ARCHIVES}")
    return found.split()[0]


@contextmanager
def archive(*suites: str) -> Iterator[Archive]:
    """Any of Debian's suites, with package lists of their own that leave the host's alone."""
    with tempfile.TemporaryDirectory() as state:
        Path(state, "lists/partial").mkdir(parents=True)
        Path(state, "sources.list").write_text("".join(
            f"deb [arch=amd64 signed-by={_KEYRING}] {mirror(suite)} {suite} main\n"
            for suite in suites))
        Path(state, "parts").mkdir()
        settings = {"Dir::Etc::SourceList": f"{state}/sources.list",
                    "Dir::Etc::SourceParts": f"{state}/parts",
                    "Dir::State::Lists": f"{state}/lists", "Dir::State::status": "/dev/null",
                    "Dir::Cache": state, "Dir::Cache::pkgcache": "packages.bin",
                    "Acquire::Languages": "none", "Acquire::Retries": "3"}
        found = Archive(tuple(f"-o{name}={value}" for name, value in settings.items()))
        found.apt("apt-get", "--error-on=any", "update")
        yield found
