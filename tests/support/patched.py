# SPDX-License-Identifier: GPL-2.0
"""Builds of Rio with one piece of the source replaced, so that the product needs no switch."""

import shutil
from typing import NamedTuple

from rio.vm import REPO, build
from rio.vm.cache import digest, locked

# All patches share one copy of the source, so each compiles only what differs from the last.
COPY = build.BUILD / "patched"
SOURCES = ["Makefile", "Kbuild", "kmod/**/*", "safesync/**/*", "tools/**/*"]


class Patch(NamedTuple):
    file: str
    old: str
    new: str = ""

    def apply(self):
        text = (REPO / self.file).read_text()
        assert text.count(self.old) == 1, f"{self.file} has changed: update the patch {self}"
        return text.replace(self.old, self.new).encode()


def copy_sources(patch):
    wanted = {COPY / path.relative_to(REPO): path
              for pattern in SOURCES for path in REPO.glob(pattern) if path.is_file()}
    for path in [path for pattern in SOURCES for path in COPY.glob(pattern)]:
        if path.is_file() and path not in wanted:
            path.unlink()
    for copy, path in wanted.items():
        contents = patch.apply() if path == REPO / patch.file else path.read_bytes()
        if not copy.exists() or copy.read_bytes() != contents:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
            copy.write_bytes(contents)


def build_patched(patch, output, *make_args):
    """Returns the path in a guest of the file `output` of that build."""
    kept = COPY / "outputs" / digest(*patch, output)
    with locked(COPY / "lock"):
        copy_sources(patch)
        build.make("-C", str(COPY), *make_args)
        kept.mkdir(parents=True, exist_ok=True)
        shutil.copy(COPY / output, kept)
    return f"/host/{kept.relative_to(REPO)}/{(COPY / output).name}"


def mount_helper(patch):
    # Removing a call can leave a function or a parameter unused.
    return build_patched(patch, "bin/mount.rio", "BIN=bin", "CFLAGS=-w", "bin/mount.rio")


def module(patch, kernel):
    return build_patched(patch, f"build/{kernel}/rio.ko", *build.module_args(kernel), "modules")
