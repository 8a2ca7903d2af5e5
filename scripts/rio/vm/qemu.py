# SPDX-License-Identifier: GPL-2.0
"""One QEMU process, with its console, its monitor and the agent inside it."""

import json
import os
import re
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from . import debian, foreign
from .agent import TIMEOUT, Agent
from .cache import cached
from .disk import escape
from .errors import GuestDown, GuestTimeout, HarnessError

PROGRAM = "qemu-system-x86_64"


@cache
def accelerator() -> list[str]:
    """Return QEMU's options for KVM if it works here, and otherwise for emulation.

    The CPU's flags are checked too, because without hardware virtualization /dev/kvm may open and
    then hang the guest.
    """
    assisted = re.search(r"^flags.*\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    if assisted and os.access("/dev/kvm", os.R_OK | os.W_OK) and not os.environ.get("RIO_NO_KVM"):
        return ["-accel", "kvm", "-cpu", "host"]
    # QEMU 7.2 computes wrong flags after CMPXCHG16B, and an interrupt there is a double fault.
    return ["-accel", "tcg", "-cpu", "max,la57=off,cx16=off"]


def newer_program() -> str:
    """Debian 13's QEMU, which unlike Debian 12's emulates an x2APIC."""
    def fetch(root: Path) -> None:
        with debian.archive("trixie") as archive:
            foreign.unpack(archive, ["qemu-system-x86"], root)

    if debian.host_release() != "bookworm":
        return PROGRAM
    return str(cached("qemu-trixie", fetch, "Unpacking Debian 13's QEMU") / "usr/bin" / PROGRAM)


def poll(done: Callable[[], object], timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    while not done():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


class Qemu:
    def __init__(self, args: Sequence[str], logs: Path, interactive: bool = False,
                 program: str = PROGRAM) -> None:
        logs.mkdir(parents=True)
        self.console_log = logs / "console"
        self.debugcon_log = logs / "debugcon"
        self._errors = logs / "qemu"
        self.console_log.touch()
        self.debugcon_log.touch()
        agent, their_agent = socket.socketpair()
        monitor, their_monitor = socket.socketpair()
        command = [
            # No guest outlives the harness, however that ends.
            "setpriv", "--pdeathsig", "KILL",
            program, "-nodefaults", "-no-user-config", "-display", "none", *accelerator(),
            "-chardev", f"file,id=console,path={escape(self.console_log)}",
            "-serial", "chardev:console",
            "-chardev", f"file,id=debugcon,path={escape(self.debugcon_log)}",
            "-device", "isa-debugcon,chardev=debugcon",
            "-chardev", "stdio,id=shell,signal=off" if interactive else "null,id=shell",
            "-serial", "chardev:shell",
            "-chardev", f"socket,id=monitor,fd={their_monitor.fileno()}",
            "-mon", "monitor,mode=control",
            "-chardev", f"socket,id=agent,fd={their_agent.fileno()}",
            "-device", "virtio-serial-pci,addr=2,max_ports=2",
            "-device", "virtserialport,chardev=agent", *args]
        with their_agent, their_monitor, self._errors.open("w") as errors:
            self._process = subprocess.Popen(
                command, stdin=None if interactive else subprocess.DEVNULL, stderr=errors,
                pass_fds=[their_agent.fileno(), their_monitor.fileno()])
        monitor.settimeout(TIMEOUT)
        with monitor:
            self._monitor = monitor.makefile("rw")
        self.agent = Agent(agent, self.last_words)
        self.qmp("qmp_capabilities")

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def status(self) -> int | None:
        """QEMU's exit status, or minus the signal that killed it."""
        return self._process.poll()

    @property
    def errors(self) -> str:
        return self._errors.read_text()

    @property
    def console(self) -> str:
        return self.console_log.read_text(errors="replace")

    def last_words(self) -> str:
        tail = "\n".join(self.console.splitlines()[-70:])
        return f"--- {self.console_log}\n{tail}\n{self.errors}"

    def qmp(self, command: str, arguments: dict[str, Any] | None = None) -> Any:
        try:
            print(json.dumps({"execute": command, "arguments": arguments or {}}),
                  file=self._monitor, flush=True)
            for line in self._monitor:
                reply = json.loads(line)
                if "error" in reply:
                    raise HarnessError(f"QMP {command}: {reply['error']['desc']}")
                if "return" in reply:
                    return reply["return"]
        except ConnectionError:
            pass
        raise GuestDown(f"QEMU ended before it answered {command}\n{self.last_words()}")

    def wait_exit(self, timeout: float) -> None:
        if not poll(lambda: not self.running, timeout):
            raise GuestTimeout(f"the guest is still up after {timeout:.0f} s\n{self.last_words()}")
        if self._process.returncode > 0:
            raise HarnessError(f"QEMU failed\n{self.last_words()}")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self.agent.close()
        with suppress(ConnectionError):
            self._monitor.close()
