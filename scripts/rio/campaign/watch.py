# SPDX-License-Identifier: GPL-2.0
"""Decide whether and how a damaged guest has crashed, by rules that know nothing of the design."""

import re
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rio.vm import GuestDown, HarnessError
from rio.vm.qemu import Qemu

from .load import Load
from .machines import WATCHDOG_SECONDS

# A guest that is still working after this long has not crashed.
SURVIVAL_SECONDS = 3.0
# A guest that finishes no step for this long hangs. The 2 s are for Rio's watchdog, which ticks
# once a second and may fire up to two ticks after its limit.
HANG_SECONDS = WATCHDOG_SECONDS + 2.0
# A hung guest is sent an NMI, and is reset if it has not gone down after this long.
NMI_SECONDS = 5.0

_POLL_SECONDS = 0.05
# The first of these that is anywhere on the console names the crash.
_SYMPTOMS = [("protection", r"rio: stopped a stray store.*"),
             ("checksum", r"rio: a checksum came out wrong.*"),
             ("double fault", r"PANIC: double fault.*"),
             ("hang", r"rio: watchdog:.*"),
             ("oops", r"(BUG: (unable|kernel NULL|TASK stack|stack guard)|kernel BUG at|Oops: "
                      r"|general protection fault|\w[\w ]*: [0-9a-f]{4} \[#1\]).*"),
             ("panic", r"Kernel panic.*")]


@dataclass
class Ending:
    crashed: bool
    symptom: str
    message: str = ""
    nmi: bool = False  # it hung until it was sent one
    stuck_at: list[int] = field(default_factory=list)  # before the NMI, and at the reset


class _Clock:
    """Seconds that leave out those for which a busy host kept the guest's CPU waiting."""

    def __init__(self, qemu: Qemu) -> None:
        self._statistics = Path(f"/proc/{qemu.qmp('query-cpus-fast')[0]['thread-id']}/schedstat")
        self._waited = 0.0

    def __call__(self) -> float:
        with suppress(OSError):
            self._waited = int(self._statistics.read_text().split()[1]) / 1e9
        return time.monotonic() - self._waited


class Watch:
    def __init__(self, qemu: Qemu, load: Load) -> None:
        self._qemu = qemu
        self._load = load
        self._clock = _Clock(qemu)
        self._stuck_at: list[int] = []

    def until_the_end(self) -> Ending:
        if survival := self._survival():
            return Ending(False, survival, self._load.job.stderr.partition("\n")[0])
        if not self._qemu.running:
            return self._crash(nmi=False)
        self._note_place()
        with suppress(GuestDown):
            self._qemu.qmp("inject-nmi")
        deadline = self._clock() + NMI_SECONDS
        while self._qemu.running and self._clock() < deadline:
            time.sleep(_POLL_SECONDS)
        self._note_place()
        return self._crash(nmi=True)

    def _note_place(self) -> None:
        with suppress(GuestDown):
            registers = self._qemu.qmp("human-monitor-command", {"command-line": "info registers"})
            self._stuck_at += [int(ip, 16) for ip in re.findall(r"IP=(\w+)", registers)]

    def _survival(self) -> str | None:
        """How the guest has survived, or None once it is down or hangs.

        A sign of life is a finished step or, if the workload has failed, a command that works.
        """
        began = alive = self._clock()
        steps, probe = self._load.steps, None
        while self._qemu.running and self._clock() < alive + HANG_SECONDS:
            time.sleep(_POLL_SECONDS)
            if self._load.steps > steps or (probe and probe.status == 0):
                steps, alive = self._load.steps, self._clock()
                if alive > began + SURVIVAL_SECONDS:
                    return "workload failed" if probe else "none"
            if self._load.job.status is not None and (not probe or probe.status is not None):
                probe = self._qemu.agent.start("sleep 0.3; ls /data")
        return None

    def _crash(self, nmi: bool) -> Ending:
        qemu = self._qemu
        if qemu.status == -signal.SIGKILL or "terminating on signal" in qemu.errors:
            raise HarnessError("QEMU was killed from outside; the run does not count")
        if qemu.status:
            return Ending(True, "device failure", qemu.errors.strip().rpartition("\n")[2], nmi)
        symptom, message = next(((name, match[0].strip()) for name, pattern in _SYMPTOMS
                                 if (match := re.search(pattern, qemu.console))), ("reset", ""))
        if "Triple fault" in qemu.console_log.with_name("emulator").read_text():
            symptom = "triple fault"
        elif nmi and symptom in ("panic", "reset"):
            symptom = "hang"
        return Ending(True, symptom, message, nmi, self._stuck_at)
