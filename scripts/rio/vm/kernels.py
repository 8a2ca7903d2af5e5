# SPDX-License-Identifier: GPL-2.0
"""Debian's kernels with their headers, unpacked into the cache."""

import shutil
import subprocess
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from . import debian, debug_kernel
from .cache import cached
from .errors import HarnessError

STOCK = ("6.1", "6.12")
DEBUG = "debug"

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


def _unpack_image(package: str, release: str, home: Path) -> None:
    debian.unpack([package], home, ["--wildcards", "./boot", "*/modules/*"])
    (home / "vmlinuz").symlink_to(f"boot/vmlinuz-{release}")
    if (home / "usr/lib/modules").exists():
        (home / "usr/lib").rename(home / "lib")
    modules = home / "lib/modules" / release
    everything = (modules / "kernel").rename(home / "all-modules")
    for name in _MODULE_DIRS:
        if (everything / name).exists():
            (modules / "kernel" / name).parent.mkdir(parents=True, exist_ok=True)
            (everything / name).rename(modules / "kernel" / name)
    shutil.rmtree(everything)
    # Decompressing under emulation would cost more than loading.
    subprocess.run(["find", modules, "-name", "*.ko.xz", "-exec", "unxz", "{}", "+"], check=True)
    subprocess.run(["/sbin/depmod", "-b", home, release], check=True)


def _unpack_headers(package: str, home: Path) -> None:
    root = home / "headers"
    root.mkdir()
    debian.unpack([package, debian.dependency(package, "linux-headers-"),
                   debian.dependency(package, "linux-kbuild-")], root)
    makefile = root / "usr/src" / package / "Makefile"
    makefile.write_text(makefile.read_text().replace("/usr/src/", f"{root}/usr/src/"))
    (home / "build").symlink_to(makefile.parent)


def _unpack(series: str, home: Path) -> None:
    packages = debian.latest_kernel(series)
    _unpack_image(packages.image, packages.release, home)
    _unpack_headers(packages.headers, home)


def get(name: str) -> Kernel:
    if name == DEBUG:
        return Kernel(name, debug_kernel.home())
    if name not in STOCK:
        raise HarnessError(f"no kernel is called {name!r}: choose {', '.join(STOCK)} or {DEBUG}")
    return Kernel(name, cached(f"linux-{name}", partial(_unpack, name),
                               f"Unpacking Debian's Linux {name}"))
