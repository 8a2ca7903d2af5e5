# SPDX-License-Identifier: GPL-2.0
"""Mirrors that fail while mounted, or in the crash itself."""

import re

import pytest

from recovery.forge import Image
from rio.vm.disk import pci_address
from rio.vm.qemu import poll
from safesync.drill import (DATA, OPTIONS, Drill, cases, damage, dump_on, holds_data, inspect,
                            wreck)
from support.disks import throttle

SYSFS = "/sys/fs/rio/$(mountpoint -d /data)"


def start_mirrored(new_stack, *mirrors):
    stack = new_stack(reserve=mirrors[0], more_disks=mirrors[1:])
    stack.boot()
    stack.guest.run(f"rioctl format {' '.join(map(stack.guest.dev, mirrors))}")
    stack.mount(OPTIONS)
    return stack


def wait_states(guest, *states):
    guest.run(f"until [ \"$(cut -d' ' -f3 {SYSFS}/mirrors | sort | xargs)\" = "
              f"'{' '.join(states)}' ]; do sleep 0.2; done", timeout=300)


@cases(["fault", "silence"], {})
def test_a_mirror_that_dies_in_the_crash_does_not_hold_up_the_next(new_stack, new_disk, name):
    mirrors = [new_disk(64), new_disk(64, bus="ahci")]
    drill = Drill(start_mirrored(new_stack, *mirrors))
    guest = drill.guest
    if name == "fault":
        drill.crash(damage("first_driver") + wreck("panic"))
        assert "took a CPU exception" in guest.console
    else:
        throttle(guest, "disk1", bps_wr=100)
        drill.crash(wreck("panic"))
        assert "does not answer" in guest.console
    assert int(re.search(r"on 1 mirror\(s\) in (\d+) ms", guest.console)[1]) < 60_000
    assert sorted(bool(dump_on(disk).get("committed")) for disk in mirrors) == [False, True]
    drill.boot_plain_machine()
    drill.stack.mount()
    drill.check()


@cases(["three ways"], {"three ways": "6.12"})
def test_failed_mirrors_leave_the_cohort(new_stack, new_disk, name):
    overwritten, unplugged, last = mirrors = [new_disk(64) for _ in range(3)]
    stack = start_mirrored(new_stack, *mirrors)
    guest = stack.guest
    wait_states(guest, "ok", "ok", "ok")

    # Only a mount that is dirty reads its mirrors.
    guest.run("echo dirty >/data/dirty; rm /data/dirty")
    with overwritten.path.open("r+b") as image:
        image.write(bytes(1 << 20))
    wait_states(guest, "failed", "ok", "ok")
    guest.run(f"echo 1 >/sys/bus/pci/devices/{pci_address(2)}/remove")
    wait_states(guest, "failed", "failed", "ok")
    assert stack.counter("write_through") == 0

    drill = Drill(stack)
    drill.crash(wreck("panic"))
    assert not any(overwritten.path.read_bytes()[:2 << 20]) and not dump_on(unplugged)
    states = [mirror["state"] for mirror in inspect(unplugged.path, last.path)["mirrors"]]
    assert states == ["absent", "stale", "current"]
    stack.reserve = last
    drill.recover_and_check("panic")


@cases(["remount"], {"remount": "6.1"})
def test_a_new_interval_reaches_every_header(new_stack, new_disk, name):
    mirrors = [new_disk(8), new_disk(8)]
    guest = start_mirrored(new_stack, *mirrors).guest
    guest.run("mount -o remount,checkpoint=77 /data")
    assert poll(lambda: all(Image(disk.path)["checkpoint_seconds"] == 77 for disk in mirrors), 60)


@cases(["unplugged"], {"unplugged": "6.12"})
def test_without_a_mirror_rio_writes_through(new_stack, name):
    stack = new_stack().start(OPTIONS)
    guest = stack.guest
    guest.run(f"""echo before >/data/before
        echo 1 >/sys/bus/pci/devices/{pci_address(1)}/remove
        until [ $(cat {SYSFS}/write_through) = 1 ]; do sleep 0.1; done
        echo after >/data/after""")
    assert "has failed" in guest.console
    guest.run(f"until [ $(cat {SYSFS}/dirty_seconds) = 0 ]; do sleep 0.1; done")
    guest.crash()
    stack.boot()
    assert guest.run("cat /lower/before /lower/after").stdout == "before\nafter\n"


@cases(["held page"], {"held page": "6.1"})
def test_without_a_mirror_a_mapped_page_keeps_being_written(new_stack, name):
    """A page that stays writable can change with no fault to start a checkpoint."""
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.run(f"""truncate -s 4K /data/file
        echo 1 >/sys/bus/pci/devices/{pci_address(1)}/remove
        until [ $(cat {SYSFS}/write_through) = 1 ]; do sleep 0.1; done""")
    holder = guest.start("exec map_and_store /data/file 1 hold")
    holder.wait_output("holding 1")
    enough = stack.counter("checkpoints") + 3
    guest.run(f"until [ $(cat {SYSFS}/checkpoints) -ge {enough} ]; do sleep 0.1; done\n"
              "pattern 4096 | cmp - /lower/file")
    holder.kill()


@cases(["read-only", "shrunk"], {"read-only": "6.1"})
def test_a_last_mirror_that_is_no_longer_ours_is_not_written(new_stack, new_disk, name):
    stack = new_stack(reserve=new_disk(16)).start(OPTIONS)
    guest = stack.guest
    guest.run("echo kept >/data/file")
    if name == "shrunk":
        guest.qmp("block_resize", device="disk1", size=12 << 20)
    else:
        guest.run(f"blockdev --setro {guest.dev(stack.reserve)}")
    wait_states(guest, "failed")
    guest.run(f"until [ $(cat {SYSFS}/dirty_bytes) = 0 ]; do sleep 0.1; done")
    before = stack.reserve.path.read_bytes()
    guest.crash()
    assert stack.reserve.path.read_bytes() == before
    stack.boot()
    assert guest.read("/lower/file") == b"kept\n"


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_mirror_that_hangs_has_failed(new_stack, new_disk):
    guest = start_mirrored(new_stack, new_disk(64), new_disk(64)).guest
    guest.run("echo dirty >/data/file")
    throttle(guest, "disk1", bps_rd=10)
    wait_states(guest, "failed", "ok")
    throttle(guest, "disk1")
    guest.run("umount /data; rmmod rio")


@cases(["lower disk fails"], {"lower disk fails": "6.12"})
def test_a_failed_unmount_dumps_to_every_writable_mirror(new_stack, new_disk, name):
    mirrors = [new_disk(64) for _ in range(3)]
    stack = new_stack(reserve=mirrors[0], more_disks=mirrors[1:])
    stack.boot()
    guest = stack.guest
    sectors = stack.lower.path.stat().st_size // 512
    guest.write("/tmp/data", DATA)
    guest.run(f"""umount /lower; rioctl format {' '.join(map(guest.dev, mirrors))}
        dmsetup create lower --table '0 {sectors} linear {guest.dev(stack.lower)} 0'
        mount /dev/dm-0 /lower""")
    stack.mount(OPTIONS)
    guest.run(f"""cat /tmp/data >/data/file; dmsetup wipe_table --nolockfs lower
        blockdev --setro {guest.dev(mirrors[2])}; umount /data""")
    assert [dump_on(disk).get("cause") for disk in mirrors] == ["failed unmount"] * 2 + [None]
    guest.run("rmmod rio")
    guest.power_cut()
    stack.recover()
    assert holds_data(guest, "/data/file")
