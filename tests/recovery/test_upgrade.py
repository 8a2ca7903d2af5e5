# SPDX-License-Identifier: GPL-2.0
"""What Rio 0.1 has left behind: its clean reserves, its lines in fstab and its loaded module."""

import json

import pytest

from recovery import released
from recovery.forge import BLOCK, Image

# What a reserve of 8 MiB holds in a dump, in each format.
OLD_ROOM, NEW_ROOM = 1775 * BLOCK, 442 * BLOCK


def capacity(guest, reserve):
    return json.loads(guest.run(f"rioctl inspect --json {reserve}").stdout)["capacity_bytes"]


def a_mount_converts_it(stack):
    guest, image = stack.guest, Image(stack.reserve.path)
    reserve = guest.dev(stack.reserve)
    assert capacity(guest, reserve) == NEW_ROOM
    assert "Full dump:  1.7 MiB" in guest.run(f"rioctl selftest {reserve}").stdout
    assert "too small" in stack.mount(f"max_dirty={OLD_ROOM + BLOCK}", check=False).stderr
    assert image["version"] == 1

    lowered = f"max_dirty is lowered to {NEW_ROOM >> 10}K"
    assert lowered in stack.mount(f"max_dirty={OLD_ROOM},fsync=disk").stderr
    assert (image["version"], stack.counter("max_dirty_bytes")) == (2, NEW_ROOM)
    assert lowered in guest.run(f"mount -o remount,max_dirty={OLD_ROOM} /data").stderr
    guest.run("seq 1500000 >/data/big; sync /data/big")
    guest.power_cut()
    stack.recover()
    guest.run("seq 1500000 | cmp - /data/big")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_smallest_reserve_of_format_1_mounts_with_its_largest_max_dirty(new_stack, new_disk):
    stack = new_stack(reserve=new_disk(8))
    stack.boot()
    # This is all that the tools can see of the module of Rio 0.1.
    stack.guest.run("unshare -m sh -ec 'mount -t tmpfs none /sys/fs/rio\n"
                    f"rioctl format {stack.guest.dev(stack.reserve)}'")
    a_mount_converts_it(stack)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.1"])
def test_the_new_tools_serve_the_old_module_until_the_next_boot(kernel, new_stack, new_disk):
    mirror = new_disk(9)
    stack = new_stack(reserve=new_disk(8), more_disks=[mirror])
    released.boot_with_module(stack, kernel)
    guest, reserve = stack.guest, stack.guest.dev(stack.reserve)
    guest.run(f"rioctl format {reserve}; rioctl mirror add {reserve} {guest.dev(mirror)}")
    assert capacity(guest, reserve) == OLD_ROOM
    assert not stack.mount(f"max_dirty={OLD_ROOM},checkpoint=0").stderr
    assert "Ring" not in guest.run("echo saved >/data/file; rioctl status").stdout
    guest.crash()

    released.boot_with_module(stack, kernel)
    assert "restored 6 B in 1 file" in stack.mount().stdout
    assert guest.read("/data/file") == b"saved\n"
    guest.run(f"umount /data; {released.TOOLS}/rioctl mirror remove {reserve} {guest.dev(mirror)}\n"
              "rmmod rio")
    guest.insmod("rio")
    a_mount_converts_it(stack)
