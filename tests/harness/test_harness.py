# SPDX-License-Identifier: GPL-2.0
"""The harness must notice what goes wrong in a guest, or no other test means anything."""

import pytest

from rio.vm import CommandFailed, GuestDown, GuestTimeout, KernelReport


def test_commands_and_disks_across_a_crash(new_disk, new_guest):
    disk = new_disk(16, sector_size=4096)
    guest = new_guest(disk).boot()
    data = bytes(range(256)) * 1024
    guest.write("/tmp/data", data)
    assert guest.read("/tmp/data") == data
    job = guest.run("echo out; echo err >&2; exit 3", check=False)
    assert (job.status, job.stdout, job.stderr) == (3, "out\n", "err\n")
    guest.run(f"dd if=/tmp/data of={guest.dev(disk)} bs=1M conv=fsync")
    guest.run("printf hello | dd of=/dev/port bs=1 seek=233 count=1")
    random = guest.run("cat /proc/sys/kernel/random/uuid").stdout
    guest.start("echo started; sleep 1000").wait_output("started")
    guest.crash()
    assert guest.debugcon == b"h"

    guest.boot()
    assert guest.run(f"head -c {len(data)} {guest.dev(disk)}").raw_stdout == data
    assert guest.run(f"blockdev --getss {guest.dev(disk)}").stdout == "4096\n"
    assert guest.run("cat /proc/sys/kernel/random/uuid").stdout != random


def test_failures_are_noticed(new_guest):
    guest = new_guest().boot()
    with pytest.raises(CommandFailed):
        guest.run("false; true")
    with pytest.raises(GuestTimeout):
        guest.run("sleep 1000", timeout=0.1)
    with pytest.raises(GuestTimeout):
        guest.crash("true", timeout=0.1)
    guest.run("echo 'WARNING: made up' >/dev/kmsg")
    with pytest.raises(GuestDown):
        guest.run("echo b >/proc/sysrq-trigger")
    with pytest.raises(KernelReport, match="made up"):
        guest.close()


@pytest.mark.parametrize("kernel", ["debug"])
def test_the_debug_kernel_finds_each_kind_of_fault(new_guest):
    guest = new_guest().boot()
    guest.insmod("tests/support/modules/careless")
    for report in "circular locking", "sleeping function called", "KASAN: slab-use-after-free":
        guest.wait_console(f"(WARNING|BUG): .*{report}")
        guest.allow(report)
    with pytest.raises(KernelReport, match=r'size 64\):\n *comm "insmod"'):
        guest.close()
