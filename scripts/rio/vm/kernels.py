# SPDX-License-Identifier: GPL-2.0
"""Debian's kernels with their headers, unpacked into the cache."""

import re
import shutil
import subprocess
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from . import debian, debug_kernel, foreign
from .cache import cached
from .errors import HarnessError

STOCK = ("6.1", "6.12", "7.3")
NEWEST = STOCK[-1]
DEBUG = "debug"

# Where to look for a series that the host's own release lacks.
_SUITES = {"6.1": ("bookworm", "bookworm-security")}
_BACKPORTS = ("trixie", "trixie-backports")
_HOST_SERIES = {"bookworm": ("6.1", "6.12"), "trixie": ("6.12",)}

# Sound, graphics and network drivers are most of a kernel package, and no guest has any.
_MODULE_DIRS = ["arch", "crypto", "fs", "lib", "mm", "net/9p", "block"] + [
    f"drivers/{name}" for name in
    "ata block cdrom char dax iommu md nvdimm nvme scsi virtio watchdog".split()]


@dataclass(frozen=True)
class Kernel:
    name: str
    home: Path

    @property
    def image(self) -> Path:
        return self.home / "vmlinuz"

    @property
    def kdir(self) -> Path:
        """What `make KDIR=` takes."""
        return self.home / "build"

    @property
    def modules(self) -> Path:
        return next((self.home / "lib" / "modules").iterdir())


def _unpack_image(archive: debian.Archive, packages: debian.KernelPackages, home: Path) -> None:
    release = packages.release
    archive.unpack(packages.image, home, ["--exclude=./usr/share"])
    if (home / "usr/lib/modules").exists():
        (home / "usr/lib").rename(home / "lib")
    modules = home / "lib/modules" / release
    image = next(path for path in (home / f"boot/vmlinuz-{release}", *modules.glob("vmlinuz*"))
                 if path.exists())
    (home / "vmlinuz").symlink_to(image.relative_to(home))
    everything = (modules / "kernel").rename(home / "all-modules")
    for name in _MODULE_DIRS:
        if (everything / name).exists():
            (modules / "kernel" / name).parent.mkdir(parents=True, exist_ok=True)
            (everything / name).rename(modules / "kernel" / name)
    shutil.rmtree(everything)
    # Decompressing under emulation would cost more than loading.
    subprocess.run(["find", modules, "-name", "*.ko.xz", "-exec", "unxz", "{}", "+"], check=True)
    subprocess.run(["/sbin/depmod", "-b", home, release], check=True)


def _unpack_headers(archive: debian.Archive, package: str, home: Path) -> None:
    root = home / "headers"
    root.mkdir()
    archive.unpack([package, archive.dependency(package, "linux-headers-")], root)
    kbuild = archive.dependency(package, "linux-kbuild-")
    makefile = root / "usr/src" / package / "Makefile"
    if archive is debian.HOST:
        archive.unpack([kbuild], root)
    else:
        foreign.unpack(archive, [kbuild, archive.dependency(package, "gcc-", "linux-compiler-")],
                       root)
        with makefile.with_name(".kernelvariables").open("a") as variables:
            variables.write(f"override CROSS_COMPILE = {root}/usr/bin/x86_64-linux-gnu-\n"
                            f"override PAHOLE = {root}/usr/bin/pahole\n")
    makefile.write_text(makefile.read_text().replace("/usr/src/", f"{root}/usr/src/"))
    (home / "build").symlink_to(makefile.parent)


def _archive(series: str) -> AbstractContextManager[debian.Archive]:
    if series in _HOST_SERIES.get(debian.host_release(), ()):
        return nullcontext(debian.HOST)
    return debian.archive(*_SUITES.get(series, _BACKPORTS))


def _unpack(series: str, home: Path) -> None:
    with _archive(series) as archive:
        packages = archive.latest_kernel(series)
        _unpack_image(archive, packages, home)
        _unpack_headers(archive, packages.headers, home)


def get(name: str) -> Kernel:
    """Besides those in STOCK, any series will do that Debian 13's backports have."""
    if name == DEBUG:
        return Kernel(name, debug_kernel.home())
    if not re.fullmatch(r"\d+\.\d+", name):
        raise HarnessError(f"no kernel is called {name!r}: choose {', '.join(STOCK)} or {DEBUG}")
    return Kernel(name, cached(f"linux-{name}", partial(_unpack, name),
                               f"Unpacking Debian's Linux {name}"))
