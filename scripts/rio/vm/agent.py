# SPDX-License-Identifier: GPL-2.0
"""The host's end of the channel to scripts/guest/agent.c."""

import os
import re
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum

from .errors import CommandFailed, GuestDown, GuestTimeout

TIMEOUT = 180.0
_FRAME = struct.Struct("<III")


class _Kind(IntEnum):
    RUN = 0
    RESEED = 1
    READY = 2
    STARTED = 3
    OUTPUT = 4
    ERRORS = 5
    EXITED = 6


class Job:
    """A command in the guest. What it has printed stays readable after a crash."""

    def __init__(self, agent: "Agent", command: str) -> None:
        self._agent = agent
        self.command = command
        self.pid: int | None = None
        self.status: int | None = None
        self.raw_stdout = bytearray()
        self.raw_stderr = bytearray()

    @property
    def stdout(self) -> str:
        return self.raw_stdout.decode(errors="replace")

    @property
    def stderr(self) -> str:
        return self.raw_stderr.decode(errors="replace")

    def __repr__(self) -> str:
        return (f"`{self.command}` (status {self.status})\n"
                f"{self.stdout[-4000:]}{self.stderr[-4000:]}")

    def wait(self, check: bool = True, timeout: float = TIMEOUT) -> "Job":
        self._agent.wait(lambda: self.status is not None, self, timeout)
        if check and self.status:
            raise CommandFailed(repr(self))
        return self

    def wait_output(self, pattern: str, timeout: float = TIMEOUT) -> re.Match[str]:
        """Wait until standard output matches a regular expression."""
        search = re.compile(pattern, re.MULTILINE).search
        self._agent.wait(lambda: self.status is not None or bool(search(self.stdout)), self,
                         timeout)
        match = search(self.stdout)
        if not match:
            raise CommandFailed(f"{pattern!r} was never printed by {self!r}")
        return match

    def kill(self, signal: str = "KILL") -> None:
        """Signal the command's whole process group."""
        self._agent.wait(lambda: self.pid is not None, self, TIMEOUT)
        self._agent.start(f"kill -{signal} -{self.pid} || kill -{signal} {self.pid}").wait(False)


class Agent:
    def __init__(self, channel: socket.socket, last_words: Callable[[], str]) -> None:
        self._channel = channel
        self._last_words = last_words
        self._changed = threading.Condition()
        self._sending = threading.Lock()
        self._jobs: list[Job] = []
        self._greetings = 0
        self._down = False
        self._reader = threading.Thread(target=self._read_frames, daemon=True)
        self._reader.start()

    def start(self, command: str, stdin: bytes = b"") -> Job:
        job = Job(self, command)
        with self._sending:
            self._jobs.append(job)
            self._send(_Kind.RUN, len(self._jobs) - 1, command.encode() + b"\0" + stdin)
        return job

    def reseed(self) -> None:
        with self._sending:
            self._send(_Kind.RESEED, 0, os.urandom(32))

    def wait_ready(self, timeout: float) -> None:
        """Wait for the greeting that the agent sends each time it starts."""
        self.wait(lambda: self._greetings > 0, "the boot", timeout)
        with self._changed:
            self._greetings -= 1

    def wait(self, done: Callable[[], bool], what: object, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: done() or self._down, timeout)
            if done():
                return
        if self._down:
            raise GuestDown(f"the guest went down during {what}\n{self._last_words()}")
        raise GuestTimeout(f"waited {timeout:.0f} s for {what}\n{self._last_words()}")

    def close(self) -> None:
        """Take in the last output of a QEMU that has ended."""
        self._reader.join()
        self._channel.close()

    def _send(self, kind: _Kind, job: int, payload: bytes) -> None:
        # Whoever waits for the answer learns that the guest is down.
        with suppress(OSError):
            self._channel.sendall(_FRAME.pack(kind, job, len(payload)) + payload)

    def _read_frames(self) -> None:
        with suppress(ConnectionError), self._channel.makefile("rb") as stream:
            while len(header := stream.read(_FRAME.size)) == _FRAME.size:
                kind, job, length = _FRAME.unpack(header)
                payload = stream.read(length)
                if len(payload) < length:
                    break
                with self._changed:
                    self._dispatch(kind, job, payload)
                    self._changed.notify_all()
        with self._changed:
            self._down = True
            self._changed.notify_all()

    def _dispatch(self, kind: int, job: int, payload: bytes) -> None:
        if kind == _Kind.READY:
            self._greetings += 1
        elif kind == _Kind.STARTED:
            self._jobs[job].pid = int.from_bytes(payload, "little")
        elif kind == _Kind.OUTPUT:
            self._jobs[job].raw_stdout += payload
        elif kind == _Kind.ERRORS:
            self._jobs[job].raw_stderr += payload
        elif kind == _Kind.EXITED:
            self._jobs[job].status = int.from_bytes(payload, "little")
