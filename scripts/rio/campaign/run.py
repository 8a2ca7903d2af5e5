# SPDX-License-Identifier: GPL-2.0
"""One run: start the load, damage the kernel, see how that ends, and check the disks."""

import os
import random
import shutil
from pathlib import Path
from typing import Any

from rio.vm import HarnessError

from .check import check
from .load import Load
from .machines import DISKS, INJECTOR, Machines, copy_files
from .plan import Design
from .watch import Watch

Record = dict[str, Any]

_STEPS_BEFORE = (50, 250)
_RECORDED_FAULTS = 10


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def crash_and_check(machines: Machines, design: Design, seed: int, damage: str,
                    place: Path) -> Record:
    """Run the script `damage` in a loaded guest, watch how that ends, and check the disks.

    `place` is left with the logs, and with the disks as they were before recovery.
    """
    shutil.rmtree(place, ignore_errors=True)
    with machines.victim(design, place) as qemu:
        load = Load(qemu, design, seed)
        watch = Watch(qemu, load)
        load.wait_steps(random.Random(seed).randrange(*_STEPS_BEFORE))
        steps_before = load.steps
        job = qemu.agent.start(damage)
        ending = watch.until_the_end()
    record = {"outcome": "no-crash", "symptom": ending.symptom, "message": ending.message,
              "nmi": ending.nmi,
              "stuck_at": [machines.symbol(design, address) for address in ending.stuck_at],
              "steps_before": steps_before, "steps_after": load.steps - steps_before,
              "workload_error": load.job.stderr.partition("\n")[0]}
    if not ending.crashed:
        if job.status and not (place / "logs" / "faults").stat().st_size:
            raise HarnessError(f"the injector refused the fault: {job}")
        return record
    copy_files(place, DISKS, place / "check")
    verdict = check(machines, design, place / "check", load.trace)
    return record | {"outcome": "corrupt" if verdict.cause else "intact", "cause": verdict.cause,
                     "recovery": verdict.recovery, "differences": verdict.differences}


def run(machines: Machines, design: Design, fault: str, seed: int, place: Path) -> Record:
    """Make one run. It needs a process to itself, since it reports that process's CPU time."""
    began = _cpu_seconds()
    record = crash_and_check(machines, design, seed, f"echo {fault} {seed} >{INJECTOR}/inject",
                             place)
    faults = (place / "logs" / "faults").read_text(errors="replace").splitlines()
    if not faults and record["outcome"] != "no-crash":
        raise HarnessError("the guest crashed before any fault was injected")
    return {"design": design.name, "fault": fault, "seed": seed, **record,
            "injected": len(faults), "faults": faults[:_RECORDED_FAULTS],
            "cpu_seconds": round(_cpu_seconds() - began, 2)}
