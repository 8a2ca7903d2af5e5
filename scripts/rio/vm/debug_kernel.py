# SPDX-License-Identifier: GPL-2.0
"""Build a small kernel with the run-time checks of scripts/guest/debug.config."""

import os
import subprocess
from pathlib import Path

from . import source
from .cache import GUEST_SOURCES, cached, digest
from .errors import HarnessError

_CONFIG = GUEST_SOURCES / "debug.config"


def _settings(config: Path) -> list[str]:
    return [line for line in config.read_text().splitlines() if line.startswith("CONFIG_")]


def _check_config(tree: Path) -> None:
    taken = _settings(tree / ".config")
    lost = [line for line in _settings(_CONFIG)
            if (line[:-1] + "y" in taken if line.endswith("=n") else line not in taken)]
    if lost:
        raise HarnessError(f"{_CONFIG} lacks the dependencies of {', '.join(lost)}")


def _make(tree: Path, *args: str) -> None:
    if subprocess.call(["make", "-s", "-C", tree, f"-j{len(os.sched_getaffinity(0))}", *args]):
        raise HarnessError(f"cannot build the debug kernel in {tree}; `scripts/setup debug` "
                           "installs what it needs")


def _build(home: Path) -> None:
    tree = home / "build"
    if not tree.exists():
        partial = home / "unpacking"
        partial.mkdir(exist_ok=True)
        source.extract(partial)
        partial.rename(tree)
    _make(tree, f"KCONFIG_ALLCONFIG={_CONFIG}", "allnoconfig")
    _check_config(tree)
    _make(tree, "bzImage", "modules")
    _make(tree, f"INSTALL_MOD_PATH={home}", "DEPMOD=/sbin/depmod", "modules_install")
    (home / "vmlinuz").write_bytes((tree / "arch/x86/boot/bzImage").read_bytes())


def home() -> Path:
    return cached(f"linux-debug-{digest(*_settings(_CONFIG))}", _build,
                  "Building the debug kernel, once,", resumable=True)
