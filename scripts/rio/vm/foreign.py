# SPDX-License-Identifier: GPL-2.0
"""Run another Debian release's programs from where they were unpacked.

They want their own release's C library. Each program is pointed at that, so neither root nor a
chroot is needed.
"""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from .debian import Archive

_PROGRAMS = "usr/bin", "usr/libexec", "usr/lib/gcc", "usr/lib/linux-kbuild-*"
_UNREAD = [f"--exclude=./usr/share/{name}" for name in ("doc", "locale", "man")]
# The compiler's libraries and link-time optimiser, which are large and which no module needs.
_UNUSED_PACKAGES = ("libasan", "libhwasan", "liblsan", "libtsan", "libubsan")
_UNUSED_FILES = ["--exclude=lto1", "--exclude=*lto-dump*"]


def _is_dynamic_program(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or ".so" in path.suffixes:
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    return start.startswith(b"\x7fELF") and b"/ld-linux-x86-64.so" in start


def unpack(archive: Archive, packages: Sequence[str], root: Path) -> None:
    """Unpack the packages with all that they depend on. They then work only at this path."""
    (root / "lib").symlink_to("usr/lib")
    (root / "usr/lib").mkdir(parents=True, exist_ok=True)
    archive.unpack([name for name in archive.with_dependencies(packages)
                    if not name.startswith(_UNUSED_PACKAGES)], root, _UNREAD + _UNUSED_FILES)
    libraries = root / "usr/lib/x86_64-linux-gnu"
    for directory in _PROGRAMS:
        for program in filter(_is_dynamic_program, root.glob(f"{directory}/**/*")):
            subprocess.run(["patchelf", "--set-interpreter", libraries / "ld-linux-x86-64.so.2",
                            "--force-rpath", "--set-rpath", libraries, program], check=True)
