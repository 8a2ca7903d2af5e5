# SPDX-License-Identifier: GPL-2.0
"""Run another Debian release's compiler and kbuild from where they were unpacked.

A kernel's headers want the compiler that built it, and that wants its own release's C library.
Each program is pointed at that library, so neither root nor a chroot is needed.
"""

import subprocess
from pathlib import Path

from .debian import Archive

_PREFIX = "x86_64-linux-gnu-"
_LIBRARIES = "usr/lib/x86_64-linux-gnu"
# A kernel is linked with none of the compiler's libraries.
_UNUSED = ("libasan", "libhwasan", "liblsan", "libtsan", "libubsan")


def _is_dynamic_program(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or ".so" in path.suffixes:
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    return start.startswith(b"\x7fELF") and b"/ld-linux-x86-64.so" in start


def add(archive: Archive, headers: str, root: Path) -> None:
    """Give the headers that are unpacked under `root` the compiler that they ask for."""
    needed = archive.with_dependencies([archive.dependency(headers, "linux-kbuild-"),
                                        archive.dependency(headers, "gcc-", "linux-compiler-")])
    (root / "lib").symlink_to("usr/lib")
    archive.unpack([name for name in needed if not name.startswith(_UNUSED)], root,
                   ["--exclude=./usr/share", "--exclude=lto1", "--exclude=*lto-dump*"])
    libraries = root / _LIBRARIES
    for directory in "usr/bin", "usr/libexec", "usr/lib/gcc", "usr/lib/linux-kbuild-*":
        for program in filter(_is_dynamic_program, root.glob(f"{directory}/**/*")):
            subprocess.run(["patchelf", "--set-interpreter", libraries / "ld-linux-x86-64.so.2",
                            "--force-rpath", "--set-rpath", libraries, program], check=True)
    with (root / "usr/src" / headers / ".kernelvariables").open("a") as variables:
        variables.write(f"override CROSS_COMPILE = {root}/usr/bin/{_PREFIX}\n"
                        f"override PAHOLE = {root}/usr/bin/pahole\n")
