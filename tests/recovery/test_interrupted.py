# SPDX-License-Identifier: GPL-2.0
"""The replay of a random workload's dump, interrupted over and over, and then checked."""

import json
import os
import random
import re

import pytest

from rio.check import chain
from rio.check.volatile import VolatileDisk
from rio.check.workload import Workload
from rio.vm import CommandFailed

SEED = int(os.environ.get("RIO_SEED", 1))
# With these in the mix, little would be left to replay.
COMMITTING = ["syncfs", "commit", "capability", "allocate", "zero"]


def leave_a_dump(stack, pick, steps):
    """Returns the workload and the number of changes, with the guest up again."""
    guest = stack.guest
    without = f"--without={','.join(COMMITTING)}"
    chain.start(stack, "checkpoint=0")
    guest.run("echo 30000 >/proc/sys/fs/xfs/xfssyncd_centisecs" if stack.fs == "xfs" else
              "mount -o remount,commit=300 /lower")
    guest.run(f"rio-workload run --seed {pick.getrandbits(32)} --steps 200 {without} "
              "/data /tmp/start /tmp/trace; sync")
    workload = Workload(guest, "/data", f"--seed {pick.getrandbits(32)} {without}")
    workload.wait_steps(steps)
    guest.crash()
    stack.boot()
    dump = json.loads(guest.run(f"rioctl inspect --json {guest.dev(stack.reserve)}").stdout)["dump"]
    print(f"seed {SEED}: {len(dump['changes'])} changes, {len(dump['files'])} files")
    return workload, len(dump["changes"])


def interrupt(stack, when):
    return (f"interrupt {when} {chain.LOWER_DIRECTORY} "
            f"rioctl recover {stack.guest.dev(stack.reserve)} {chain.LOWER_DIRECTORY}")


def check(stack, workload):
    chain.mount(stack, "checkpoint=0")
    verdict = workload.check()
    assert verdict.status == 0, verdict
    chain.fsck(stack)


@pytest.mark.long
def test_killed_after_every_call(new_stack, new_disk, kernel, fs):
    stack = new_stack(fs, lower=new_disk(320, fs), reserve=new_disk(128))
    workload, changes = leave_a_dump(stack, random.Random(f"{SEED}{kernel}{fs}"), 150)
    said = stack.guest.run(interrupt(stack, "everywhere"), timeout=3600).stdout
    attempts = int(re.search(r"(\d+) attempts", said)[1])
    print(f"{attempts} attempts")
    assert attempts > max(changes, 100)
    check(stack, workload)


@pytest.mark.long
def test_power_cuts(new_stack, new_disk, kernel, fs):
    """The disk loses what was not flushed, and the journal commits once at a random call."""
    pick = random.Random(f"{SEED}{kernel}{fs}")
    stack = new_stack(fs, lower=VolatileDisk(new_disk(320, fs).path), reserve=new_disk(128))
    workload, changes = leave_a_dump(stack, pick, 200)
    cuts = 0
    with pytest.raises(CommandFailed, match="restored(.|\n)*ended before call"):
        while True:
            commit = pick.randint(1, changes + 20 * cuts + 1)
            stack.guest.crash(interrupt(stack, f"{commit},{commit + pick.randint(0, 10)}"))
            stack.boot()
            cuts += 1
    print(f"{cuts} power cuts")
    assert cuts
    check(stack, workload)
