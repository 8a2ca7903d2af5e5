# SPDX-License-Identifier: GPL-2.0
"""The dump says how late a ctime the inodes that it concerns have had, whatever the clock says."""

import struct

import pytest

from recovery.forge import Image

EARLY, LATE = 1_900_000_000, 2_000_000_000
# In a segment: after its head, the summary's counts, and the named losses.
LATEST_CTIME = 64 + 40 + 128 * 16

# What happens below before the mount, with the clock late; and then through Rio with the clock
# early, late, and early again.
CASES = {
    "written": ("touch d/file", ":", ":", "echo more >>d/file"),
    "operand": ("touch d/file", ":", ":", "mv d/file d/moved"),
    "directory": ("touch d", ":", ":", "mkdir d/new"),
    "changed-late": (":", ":", "chmod 600 d/file", ":"),
    "checkpointed": (":", "echo one >>d/file", "echo two >>d/file", "sync -f ."),
    "only-read": ("touch d/file", ":", "cat d/file", "mkdir d/new"),
}


def latest_ctime(reserve):
    begin = Image(reserve.path)["log_start"] * 4096
    return struct.unpack_from("<q", reserve.path.read_bytes(), begin + LATEST_CTIME)[0]


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_dump_has_the_latest_ctime(new_stack, new_disk):
    reserves = {name: new_disk(8) for name in CASES}
    first, *others = reserves.values()
    stack = new_stack(reserve=first, more_disks=others)
    stack.boot()
    guest = stack.guest

    def in_each(parent, step):
        return "".join(f"cd {parent}/{name}; {steps[step]}\n" for name, steps in CASES.items())

    guest.run(f"date -s @{EARLY}\n" + "".join(
        f"mkdir -p /lower/{name}/d /mnt/{name}; touch /lower/{name}/d/file\n" for name in CASES))
    guest.run(f"date -s @{LATE}\n{in_each('/lower', 0)}date -s @{EARLY}")
    for name, reserve in reserves.items():
        guest.run(f"rioctl format {guest.dev(reserve)}\n"
                  f"mount -t rio -o reserve={guest.dev(reserve)},checkpoint=0 "
                  f"/lower/{name} /mnt/{name}")
    for step, clock in enumerate((EARLY, LATE, EARLY), 1):
        guest.run(f"date -s @{clock}\n{in_each('/mnt', step)}")
    guest.crash()

    found = {name: round(latest_ctime(reserve), -4) for name, reserve in reserves.items()}
    assert found == {name: EARLY if name == "only-read" else LATE for name in CASES}
