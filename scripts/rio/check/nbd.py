# SPDX-License-Identifier: GPL-2.0
"""The server's side of the NBD protocol, as far as QEMU needs it for a disk."""

import errno
import select
import socket
import struct
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

_GREETING = struct.Struct(">8sQQI124x")
_OLDSTYLE_MAGIC = 0x00420281861253
# FUA is not offered, since virtio-blk has none: the guest follows such a write with a flush.
_HAS_FLAGS, _SEND_FLUSH, _SEND_TRIM, _SEND_WRITE_ZEROES = 1, 4, 32, 64
_REQUEST = struct.Struct(">IHHQQI")
_REPLY = struct.Struct(">IIQ")
_REPLY_MAGIC = 0x67446698
_READ, _WRITE, _FLUSH, _TRIM, _WRITE_ZEROES = 0, 1, 3, 4, 6
# A write is completed only once the client has been quiet for this long. So a flush from a guest
# that did not wait for the write overtakes it, as it may on a real disk.
_WRITE_SECONDS = 0.001


class MediumError(Exception):
    """A medium raises this to make a request fail."""


class Medium(Protocol):
    def read(self, offset: int, length: int) -> bytes: ...

    def write(self, offset: int, data: bytes) -> None: ...

    def flush(self) -> None: ...


class _HeldWrite(NamedTuple):
    cookie: int
    offset: int
    data: bytes


def _receive(connection: socket.socket, length: int) -> bytes:
    data = bytearray()
    while len(data) < length:
        if not (part := connection.recv(length - len(data))):
            raise ConnectionResetError
        data += part
    return bytes(data)


def _answer(connection: socket.socket, cookie: int, request: Callable[[], bytes | None]) -> None:
    try:
        error, data = 0, request() or b""
    except MediumError:
        error, data = errno.EIO, b""
    connection.sendall(_REPLY.pack(_REPLY_MAGIC, error, cookie) + data)


def serve(connection: socket.socket, medium: Medium, size: int) -> None:
    """Returns when the client takes its leave, and raises ConnectionError if it vanishes."""
    connection.sendall(_GREETING.pack(b"NBDMAGIC", _OLDSTYLE_MAGIC, size,
                                      _HAS_FLAGS | _SEND_FLUSH | _SEND_TRIM | _SEND_WRITE_ZEROES))
    held: list[_HeldWrite] = []
    while True:
        if held and not select.select([connection], [], [], _WRITE_SECONDS)[0]:
            for write in held:
                _answer(connection, write.cookie, partial(medium.write, write.offset, write.data))
            held.clear()
        _, _, command, cookie, offset, length = _REQUEST.unpack(_receive(connection, _REQUEST.size))
        if command == _READ:
            _answer(connection, cookie, partial(medium.read, offset, length))
        elif command == _WRITE:
            held.append(_HeldWrite(cookie, offset, _receive(connection, length)))
        elif command in (_TRIM, _WRITE_ZEROES):
            held.append(_HeldWrite(cookie, offset, bytes(length)))
        elif command == _FLUSH:
            _answer(connection, cookie, medium.flush)
        else:
            return
