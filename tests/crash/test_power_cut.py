# SPDX-License-Identifier: GPL-2.0
"""Power cuts, on a lower disk that then drops whatever was not flushed."""

import pytest

from support.crashes import assert_same, combinations, describe, volatile_disk
from rio.check import chain
from rio.check.workload import Workload

# What fsync, O_SYNC and msync cover, and a power cut leaves whole or absent on any file system.
SYNCED = ("create,mkdir,link,unlink,rename,write,append,sync-write,direct-write,uring-write,"
          "splice,store,read")


def start(new_stack, new_disk, fs, options):
    stack = new_stack(fs, lower=volatile_disk(new_disk, fs))
    chain.start(stack, options)
    return stack


def cut_power(stack, options):
    stack.guest.power_cut()
    stack.boot()
    chain.mount(stack, options)


def cut_power_under_workload(stack, options, seed):
    workload = Workload(stack.guest, "/data", f"--durable --only {SYNCED} --seed {seed}")
    workload.wait_steps(150)
    cut_power(stack, options)
    return workload.check()


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_disk_drops_what_was_not_flushed(new_disk, new_guest):
    disk = volatile_disk(new_disk, None)
    guest = new_guest(disk).boot()
    write = f"dd of={guest.dev(disk)} bs=512 oflag=direct"
    guest.run(f"yes kept | {write} count=1 conv=fsync; yes lost | {write} count=1 seek=1\n"
              f"dd if={guest.dev(disk)} count=2 iflag=direct | grep -q lost")
    guest.power_cut()
    with disk.path.open("rb") as image:
        assert image.read(5) == b"kept\n"
        assert b"lost" not in image.read(1024)


@combinations("6.12-xfs")
def test_fsync_disk_survives(new_stack, new_disk, fs):
    stack = start(new_stack, new_disk, fs, "fsync=disk,checkpoint=0")
    for seed in range(2):
        verdict = cut_power_under_workload(stack, "fsync=disk,checkpoint=0", seed)
        print(verdict.stdout)
        assert verdict.status == 0


@pytest.mark.parametrize("kernel", ["6.1"])
def test_fsync_memory_does_not(new_stack, new_disk):
    stack = start(new_stack, new_disk, "ext4", "checkpoint=0")
    verdict = cut_power_under_workload(stack, "", 0)
    assert verdict.status == 1 and "corrupt: " in verdict.stdout


# Each ends with the call under test, so that no later one flushes the disk for it.
OVERWRITE = "yes new | dd of=file bs=4096 count=1 iflag=fullblock conv=notrunc"
LAST_CALLS = {
    "syncfs": ("", f"{OVERWRITE}; sync -f ."),
    "sync": ("", f"{OVERWRITE}; sync"),
    "freeze": ("", f"{OVERWRITE}; mv other moved; fsfreeze -f ."),
    "fsync": ("fsync=disk", f"{OVERWRITE},fsync"),
    "fdatasync": ("fsync=disk", f"{OVERWRITE},fdatasync"),
    "O_DSYNC": ("fsync=disk", f"{OVERWRITE} oflag=dsync"),
    "O_DIRECT and O_SYNC": ("fsync=disk", f"{OVERWRITE} oflag=direct,sync"),
    "fsync of a directory": ("fsync=disk", "mv other moved; sync ."),
}


@pytest.mark.long
def test_each_call_that_promises_the_disk_flushes_it(new_stack, new_disk, fs):
    """An overwrite in place gives the lower journal nothing to commit, and so to flush."""
    stack = start(new_stack, new_disk, fs, "")
    for name, (options, script) in LAST_CALLS.items():
        print(name)
        stack.guest.run(f"mount -o remount,checkpoint=0,{options or 'fsync=memory'} /data\n"
                        "cd /data; rm -f moved; seq 5000 >file; touch other; sync -f .\n"
                        f"{script}")
        expected = describe(stack.guest)
        cut_power(stack, "")
        assert_same(describe(stack.guest), expected)
