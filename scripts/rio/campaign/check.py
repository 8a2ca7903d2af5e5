# SPDX-License-Identifier: GPL-2.0
"""The verdict on a crashed guest's disks, from a kernel that has seen no fault."""

import re
import time
from dataclasses import dataclass, field
from pathlib import Path

from rio.vm import GuestDown, GuestTimeout, HarnessError, Job, reports
from rio.vm.qemu import Qemu, poll

from . import load
from .machines import Machines, mount_script
from .plan import Design

_SHOWN_LINES = 5
_EXIT_SECONDS = 10  # a dying QEMU closes its sockets first
_MOUNTED = "<mounted>"


@dataclass
class Verdict:
    cause: str | None  # None if the tree is intact
    recovery: str = ""  # what mount said
    differences: list[str] = field(default_factory=list)


def _run(qemu: Qemu, design: Design, trace: bytes) -> Job:
    leniency = "" if design.rio_options else "--on-disk"
    job = qemu.agent.start(f"date -s @{time.time():.3f} >/dev/null; cat >/tmp/trace\n"
                           f"{{ {mount_script(design)}; }} 2>&1; printf '{_MOUNTED}'\n"
                           f"exec rio-workload check {leniency} "
                           f"{load.TREE} {load.START} /tmp/trace", trace)
    try:
        job.wait(check=False)
    except (GuestDown, GuestTimeout):
        poll(lambda: not qemu.running, _EXIT_SECONDS)
        if not re.search(f"{reports.PANIC}|{reports.OOPS}", qemu.console) and not qemu.running:
            raise
    return job


def _judge(job: Job) -> Verdict:
    recovery, mounted, output = job.stdout.partition(_MOUNTED)
    lines = (output + job.stderr).splitlines()
    # Drop the checker's lines that are not differences. "live:" reports a call that failed in the
    # damaged kernel. Such a call was never acknowledged, so it counts as the step in flight.
    differences = [line for line in lines if not line.startswith(("live:", "in flight,", "intact:",
                                                                  "corrupt:"))]
    if job.status is None or job.status > 128:
        cause = "recovery crashes or hangs"
    elif not mounted:
        cause = "does not mount"
    elif job.status > 1:
        cause = "damaged trace"
    elif not re.search("^(intact|corrupt): ", output, re.MULTILINE):
        raise HarnessError(f"the checker gave no verdict: {job}")
    elif not differences:
        cause = None
    elif "without a dump" in recovery:
        cause = "no dump"
    else:
        cause = "wrong files"
    return Verdict(cause, recovery.strip(), differences[:_SHOWN_LINES])


def check(machines: Machines, design: Design, place: Path, trace: bytes) -> Verdict:
    """Mount the crashed guest's disks, which are in `place`, and compare them with the trace."""
    with machines.checker(place) as qemu:
        job = _run(qemu, design, trace)
    (place / "logs" / "verdict").write_text(job.stdout + job.stderr)
    return _judge(job)
