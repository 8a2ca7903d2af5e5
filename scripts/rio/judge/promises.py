# SPDX-License-Identifier: GPL-2.0
"""What Rio promises after a power cut, each as a comparison with rio-workload's model."""

import re
from pathlib import Path

from rio.check.recorder import Breakdown
from rio.vm import CommandFailed, Guest

from .rig import Refusal
from .states import State, marks_in

UNMOUNTED = b"unmounted\n"
_START = "/tmp/promised-start"
_CORRUPT = 1
_LOSS_WARNING = "went down without a dump"
# In a trace: a worker begins a write, and its next line says that this was synced.
_SYNCED_WRITE = re.compile(rb"\n\+(\d) (?:write|append)\n(?:.(?!\1).*\n)*-\1")


class NothingIsLost:
    """The tree holds every step of a run that was over before the power was cut."""

    _check_options = ""

    def __init__(self, guest: Guest, start: bytes, trace: bytes) -> None:
        self._start = start
        self._trace = trace
        guest.write(_START, start)

    def _promised_trace(self, state: State) -> bytes:
        return self._trace

    def refusal(self, state: State) -> Refusal:
        return Refusal.FORBIDDEN

    def broken(self, guest: Guest, state: State, said: str) -> str:
        check = guest.run(f"exec rio-workload check {self._check_options} /data {_START} "
                          "/dev/stdin", self._promised_trace(state), check=False)
        if check.status not in (0, _CORRUPT):
            raise CommandFailed(repr(check))
        return check.stdout if check.status else ""

    def evidence(self, state: State) -> dict[str, bytes]:
        return {"start": self._start, "trace": self._promised_trace(state)}


class SyncedStepsAreKept(NothingIsLost):
    """The tree holds every step that had been synced when the power was cut.

    A file with unsynced steps after that is as it was at some moment since its last sync.
    """

    # Rio punches the lower file at once, and tells the ring afterwards.
    _check_options = "--early-holes"

    def _promised_trace(self, state: State) -> bytes:
        settings = self._trace[:self._trace.index(b"\n") + 1]
        return max(state.marks, settings, key=len)


class ReplayKeepsSyncedSteps(SyncedStepsAreKept):
    """The same for the steps before an earlier power cut, whose replay this one interrupts."""

    def _promised_trace(self, state: State) -> bytes:
        return self._trace


class TheSurvivorWins(SyncedStepsAreKept):
    """Synced steps are kept although one of two mirrors has broken down.

    Once a write that began after the breakdown has been synced, the other mirror alone is enough
    and the broken one alone is refused. Until then either may be refused, since it cannot tell
    that the absent one holds no dump.
    """

    def __init__(self, guest: Guest, start: bytes, trace: bytes, broken_mirror: Path) -> None:
        super().__init__(guest, start, trace)
        self._broken_mirror = broken_mirror

    def _mirror_was_dropped(self, state: State) -> bool:
        for position, event in enumerate(state.events):
            if isinstance(event, Breakdown):
                return bool(_SYNCED_WRITE.search(marks_in(state.events[position:])))
        return False

    def refusal(self, state: State) -> Refusal:
        if not state.absent:
            return Refusal.FORBIDDEN
        if not self._mirror_was_dropped(state):
            return Refusal.ALLOWED
        return Refusal.FORBIDDEN if state.absent == self._broken_mirror else Refusal.REQUIRED


class LossIsAnnounced(NothingIsLost):
    """Nothing is lost once umount has returned, nor before that unless the mount warns of it."""

    def broken(self, guest: Guest, state: State, said: str) -> str:
        if _LOSS_WARNING in said and UNMOUNTED not in state.marks:
            return ""
        return super().broken(guest, state, said)
