# SPDX-License-Identifier: GPL-2.0
"""The writes and flushes of all of a guest's disks, and its marks, in one order.

A mark is whatever the guest writes to its debug console, such as rio-workload's trace. QEMU puts
each byte in a file before the guest's next instruction, and that file is read up to its end
before each request is answered. So a mark is recorded after every request that the guest had
seen completed, and before every request that it made later.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple


class Write(NamedTuple):
    """A discard counts as a write of zeros. A disk is known by the path of its image."""

    disk: Path
    offset: int
    data: bytes


class Flush(NamedTuple):
    disk: Path


class Breakdown(NamedTuple):
    """The disk has begun to fail or to hold back every request."""

    disk: Path


class Mark(NamedTuple):
    text: bytes


Event = Write | Flush | Breakdown | Mark


class Recorder:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._events: list[Event] = []
        self._marks: BinaryIO | None = None

    @contextmanager
    def recording(self, debugcon_log: Path) -> Iterator[list[Event]]:
        """Yields a list that grows until the block ends."""
        with debugcon_log.open("rb", buffering=0) as marks:
            marks.read()
            with self._lock:
                self._events, self._marks = [], marks
            try:
                yield self._events
            finally:
                with self._lock:
                    self._collect_marks(marks)
                    self._marks = None

    def note(self, event: Event) -> None:
        with self._lock:
            if self._marks:
                self._collect_marks(self._marks)
                self._events.append(event)

    def _collect_marks(self, marks: BinaryIO) -> None:
        if text := marks.read():
            self._events.append(Mark(text))
