# SPDX-License-Identifier: GPL-2.0
"""What Rio promises after a power cut, each as a comparison with rio-workload's model."""

from rio.vm import CommandFailed, Guest

from .states import State

UNMOUNTED = b"unmounted\n"
_START = "/tmp/promised-start"
_CORRUPT = 1
_LOSS_WARNING = "went down without a dump"


class NothingIsLost:
    """The tree holds every step of a run that was over before the power was cut."""

    _check_options = ""

    def __init__(self, guest: Guest, start: bytes, trace: bytes) -> None:
        self._start = start
        self._trace = trace
        guest.write(_START, start)

    def _promised_trace(self, state: State) -> bytes:
        return self._trace

    def broken(self, guest: Guest, state: State, said: str) -> str:
        check = guest.run(f"exec rio-workload check {self._check_options} /data {_START} "
                          "/dev/stdin", self._promised_trace(state), check=False)
        if check.status not in (0, _CORRUPT):
            raise CommandFailed(repr(check))
        return check.stdout if check.status else ""

    def evidence(self, state: State) -> dict[str, bytes]:
        return {"start": self._start, "trace": self._promised_trace(state)}


class SyncedStepsAreKept(NothingIsLost):
    """The tree holds every step of a run with --durable that had ended when the power was cut."""

    # A step that was not synced yet is torn as the lower file system tears it.
    _check_options = "--on-disk"

    def _promised_trace(self, state: State) -> bytes:
        settings = self._trace[:self._trace.index(b"\n") + 1]
        return max(state.marks, settings, key=len)


class LossIsAnnounced(NothingIsLost):
    """Nothing is lost once umount has returned, nor before that unless the mount warns of it."""

    def broken(self, guest: Guest, state: State, said: str) -> str:
        if _LOSS_WARNING in said and UNMOUNTED not in state.marks:
            return ""
        return super().broken(guest, state, said)
