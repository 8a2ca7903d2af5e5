# SPDX-License-Identifier: GPL-2.0
"""A disk whose write cache is lost with the power.

Killing QEMU loses nothing that reached an image file, so a missing flush would go unseen.
This disk is served to QEMU over NBD, on a Unix socket, and its image gets only what is flushed.
"""

import mmap
import os
import socket
import struct
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from rio.vm import Disk

_GREETING = struct.Struct(">8sQQI124x")
_OLDSTYLE_MAGIC = 0x00420281861253
_HAS_FLAGS, _SEND_FLUSH = 1, 4
_REQUEST = struct.Struct(">IHHQQI")
_REPLY = struct.Struct(">IIQ")
_REPLY_MAGIC = 0x67446698
_READ, _WRITE, _FLUSH = 0, 1, 3


def _serve(connection: socket.socket, image: int) -> None:
    view = mmap.mmap(image, 0, mmap.MAP_PRIVATE)
    unflushed: list[tuple[int, bytes]] = []
    requests = connection.makefile("rb")
    connection.sendall(_GREETING.pack(b"NBDMAGIC", _OLDSTYLE_MAGIC, len(view),
                                      _HAS_FLAGS | _SEND_FLUSH))
    while len(request := requests.read(_REQUEST.size)) == _REQUEST.size:
        _, _, command, cookie, offset, length = _REQUEST.unpack(request)
        reply = _REPLY.pack(_REPLY_MAGIC, 0, cookie)
        if command == _READ:
            reply += view[offset:offset + length]
        elif command == _WRITE:
            data = requests.read(length)
            view[offset:offset + len(data)] = data
            unflushed.append((offset, data))
        elif command == _FLUSH:
            for offset, data in unflushed:
                os.pwrite(image, data, offset)
            unflushed.clear()
        else:
            return
        connection.sendall(reply)


class VolatileDisk(Disk):
    _server: threading.Thread | None = None

    def _drive(self, name: str, scratch: Path) -> str:
        if self._server:
            self._server.join()
        # Not in `scratch`, whose path may be too long for a socket's address.
        home = tempfile.TemporaryDirectory()
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(f"{home.name}/disk")
        listener.listen()

        def serve_one_boot() -> None:
            with home, listener:
                connection, _ = listener.accept()
            with connection, self.path.open("r+b") as image, suppress(ConnectionError):
                _serve(connection, image.fileno())

        self._server = threading.Thread(target=serve_one_boot, daemon=True)
        self._server.start()
        return f"if=none,id={name},format=raw,file=nbd:unix:{home.name}/disk"
