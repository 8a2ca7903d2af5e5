# SPDX-License-Identifier: GPL-2.0
"""Things that are slow to make, kept once per user and shared by all checkouts."""

import fcntl
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

REPO = Path(__file__).resolve().parents[3]
GUEST_SOURCES = REPO / "scripts" / "guest"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rio"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def digest(*inputs: str | Path) -> str:
    """A short name for the given strings and the contents of the given files."""
    parts = [item.read_bytes() if isinstance(item, Path) else item.encode() for item in inputs]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def cached(name: str, fill: Callable[[Path], None], doing: str = "",
           resumable: bool = False) -> Path:
    """Return a directory that fill() has completed, calling it if nobody has yet.

    An interrupted fill() starts again from nothing unless it is resumable.
    """
    entry = CACHE / name
    complete = entry / ".complete"
    if complete.exists():
        return entry
    with locked(CACHE / "locks" / name):
        if not complete.exists():
            if doing:
                print(f"{doing} in {entry}", file=sys.stderr, flush=True)
            if entry.exists() and not resumable:
                shutil.rmtree(entry)
            entry.mkdir(exist_ok=True)
            fill(entry)
            complete.touch()
    return entry
