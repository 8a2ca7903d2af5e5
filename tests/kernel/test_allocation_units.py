# SPDX-License-Identifier: GPL-2.0
"""An acknowledged page has space below even where XFS allocates much more than a page for it."""

import pytest

MIB = 1 << 20
UNIT = 64 << 10
ROOM = 24 * MIB


def scatter_until_refused(guest, path):
    """Writes a byte into each allocation unit, and returns the size that was acknowledged."""
    commands = "".join(f"pwrite -q {offset} 1\n" for offset in range(0, 2 * ROOM, UNIT))
    job = guest.run(f"xfs_io {path}", stdin=commands.encode(), check=False)
    size = int(guest.run(f"stat -c %s {path}").stdout)
    assert "No space left" in job.stderr
    assert ROOM // 2 < size < 2 * ROOM - UNIT
    return size


def assert_all_is_below(stack, name, size):
    stack.guest.run("sync -f /data")
    assert stack.counter("last_error") == 0
    units = size // UNIT + 1
    assert stack.guest.read(f"/lower/{name}") == (b"\xcd".ljust(UNIT, b"\0") * units)[:size]


def leave_room(guest, directory):
    guest.run(f"fallocate -l $(($(stat -f -c '%a * %S' {directory}) - {ROOM})) {directory}/ballast")


# Linux 6.1 cannot mount such a file system.
@pytest.mark.parametrize("kernel", ["6.12"])
def test_blocks_larger_than_a_page(new_stack, new_disk):
    stack = new_stack("xfs", lower=new_disk(1024).mkfs("xfs", "-b", f"size={UNIT}"))
    stack.boot()
    guest = stack.guest
    stack.format()
    stack.mount("checkpoint=0")
    guest.run("pattern 300000 >/data/early; touch /data/scattered")
    assert stack.counter("dirty_bytes") > 300000

    leave_room(guest, "/data")
    assert_all_is_below(stack, "scattered", scatter_until_refused(guest, "/data/scattered"))
    guest.run("pattern 300000 | cmp - /lower/early")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_file_on_the_realtime_device(new_stack, new_disk):
    realtime = new_disk(ROOM // MIB)
    lower = new_disk(1024).mkfs("xfs", "-m", "reflink=0", "-r",
                                f"rtdev={realtime.path},extsize={UNIT}")
    stack = new_stack("xfs", lower=lower, more_disks=[realtime])
    guest = stack.guest.boot()
    guest.insmod("rio")
    guest.run(f"mount -o rtdev={guest.dev(realtime)} {guest.dev(lower)} /lower\n"
              "xfs_io -fR -c quit /lower/scattered")
    stack.format()
    stack.mount("checkpoint=0")
    before = stack.counter("checkpoints")
    guest.run("echo old >>/data/scattered")
    assert stack.counter("dirty_bytes") == 0 and guest.read("/lower/scattered") == b"old\n"

    # A truncation that is still pending would free the block that a store has been given.
    guest.run("xfs_io -c 'truncate 0' -c 'truncate 8k' -c 'mmap -w 0 8k' -c 'mwrite 4k 1' "
              "/data/scattered")
    assert stack.counter("checkpoints") == before + 1
    guest.run(": >/data/scattered; sync")
    assert_all_is_below(stack, "scattered", scatter_until_refused(guest, "/data/scattered"))
