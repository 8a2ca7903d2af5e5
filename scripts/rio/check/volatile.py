# SPDX-License-Identifier: GPL-2.0
"""A disk whose write cache is lost with the power, and whose requests can be recorded.

Killing QEMU loses nothing that reached an image file, so a missing flush would go unseen.
This disk is served to QEMU over NBD, on a Unix socket, and its image gets only what is flushed.
"""

import mmap
import socket
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from rio.vm import Disk

from . import nbd
from .recorder import Breakdown, Flush, Recorder, Write


@dataclass
class _Trouble:
    writes_left: int
    stalls: bool
    over: threading.Event = field(default_factory=threading.Event)


class VolatileDisk(Disk):
    def __init__(self, path: Path, recorder: Recorder | None = None) -> None:
        super().__init__(path)
        self._recorder = recorder or Recorder()
        self._server: threading.Thread | None = None
        with path.open("r+b") as image:
            self._durable = mmap.mmap(image.fileno(), 0)
            self._cached = mmap.mmap(image.fileno(), 0, mmap.MAP_PRIVATE)
        self._unflushed: list[Write] = []
        self._undo: list[Write] | None = None
        self._trouble: _Trouble | None = None

    @contextmanager
    def breaking_down(self, at_write: int, stalls: bool) -> Iterator[None]:
        """From the write of that number on, all requests fail or else wait for the block's end."""
        trouble = self._trouble = _Trouble(at_write, stalls)
        try:
            yield
        finally:
            self._trouble = None
            trouble.over.set()

    def _admit_request(self, is_write: bool = False) -> None:
        if not (trouble := self._trouble):
            return
        if is_write and trouble.writes_left:
            trouble.writes_left -= 1
            if not trouble.writes_left:
                self._recorder.note(Breakdown(self.path))
        if trouble.writes_left:
            return
        if not trouble.stalls:
            raise nbd.MediumError
        trouble.over.wait()

    def read(self, offset: int, length: int) -> bytes:
        self._admit_request()
        return self._cached[offset:offset + length]

    def write(self, offset: int, data: bytes) -> None:
        self._admit_request(is_write=True)
        self._cached[offset:offset + len(data)] = data
        self._unflushed.append(Write(self.path, offset, data))
        self._recorder.note(self._unflushed[-1])

    def flush(self) -> None:
        self._admit_request()
        self._store(self._unflushed)
        self._unflushed.clear()
        self._recorder.note(Flush(self.path))

    def keep_power(self) -> None:
        """After QEMU has ended, let the cache drain, as it does while a machine reboots."""
        self._wait_for_server()
        self.flush()

    def set_origin(self) -> None:
        """Make what the disk holds now the state that rebuild() starts from."""
        self.flush()
        self._undo = []

    def rebuild(self, writes: Iterable[Write]) -> None:
        """Go back to the origin and apply `writes`. The guest must not have the disk open."""
        assert self._undo is not None, "the disk has no origin"
        while self._undo:
            self._put(self._undo.pop())
        self._store(writes)
        self._drop_cache()

    def _put(self, write: Write) -> None:
        self._durable[write.offset:write.offset + len(write.data)] = write.data

    def _store(self, writes: Iterable[Write]) -> None:
        for write in writes:
            if self._undo is not None:
                old = self._durable[write.offset:write.offset + len(write.data)]
                self._undo.append(write._replace(data=old))
            self._put(write)

    def _drop_cache(self) -> None:
        self._unflushed.clear()
        # This makes a private mapping show the file again.
        self._cached.madvise(mmap.MADV_DONTNEED)

    def _wait_for_server(self) -> None:
        if self._server:
            self._server.join()

    def _drive(self, name: str, scratch: Path) -> str:
        self._wait_for_server()
        self._drop_cache()
        # Not in `scratch`, whose path may be too long for a socket's address.
        home = tempfile.TemporaryDirectory()
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(f"{home.name}/disk")
        listener.listen()

        def serve_one_boot() -> None:
            with home, listener:
                connection, _ = listener.accept()
            with connection, suppress(ConnectionError):
                nbd.serve(connection, self, len(self._cached))

        self._server = threading.Thread(target=serve_one_boot, daemon=True)
        self._server.start()
        return f"if=none,id={name},format=raw,discard=unmap,file=nbd:unix:{home.name}/disk"
