# SPDX-License-Identifier: GPL-2.0
"""Power cuts at chosen moments, on disks that then drop whatever was not flushed."""

import struct

import pytest

from rio.check import chain, crashpoint
from rio.check.volatile import VolatileDisk
from rio.vm.disk import pci_address
from support.crashes import (PRELUDE, assert_same, combinations, describe, prepare, recover,
                             run_after, run_each, start, start_parked, volatile_disk)
from support.disks import throttle
from support.late_writes import COMMITTED, LOGGED, MEANWHILE, STAGES, hold_checkpoint

SYSFS = "/sys/fs/rio/*:*"
LOGGED_ALL = f"until grep -qx 0 {SYSFS}/ring_lag_ms; do sleep 0.1; done"
FSYNC = "sync /data"


def start_volatile(new_stack, new_disk, fs, options, **fields):
    stack = start(new_stack, fs, lower=volatile_disk(new_disk, fs),
                  reserve=VolatileDisk(new_disk(32).path), **fields)
    stack.guest.run(f"mount -o remount,{options} /data")
    return stack


def cut_power(stack):
    stack.guest.power_cut()
    return recover(stack)


@combinations("6.12-xfs")
def test_the_ring_restores_every_kind_of_change_to_data(new_stack, new_disk, fs):
    stack = start_volatile(new_stack, new_disk, fs, "fsync=disk")
    prepare(stack.guest, COMMITTED | LOGGED)
    run_after(stack.guest, COMMITTED)
    # Each call in an epoch of its own, and then all in one.
    run_each(stack.guest, {name: case.after.replace(";", f"; {FSYNC};")
                           for name, case in LOGGED.items()})
    together = {f"together-{name}": case for name, case in LOGGED.items()}
    run_each(stack.guest, {name: case.before for name, case in together.items()})
    run_after(stack.guest, together)
    stack.guest.run(FSYNC)
    expected = describe(stack.guest)
    assert "restored" in cut_power(stack)
    assert_same(describe(stack.guest), expected)


@pytest.mark.parametrize("kernel,interval", [("6.1", 1), ("6.12", 0)])
def test_a_change_is_power_safe_after_log_interval(new_stack, new_disk, interval):
    stack = start_volatile(new_stack, new_disk, "ext4", f"log_interval={interval}")
    stack.guest.run("cd /data; pattern 90000 >file; sync -f .; yes | head -c 70000 >new\n"
                    f"sync new; mv new file; {LOGGED_ALL if interval else 'sleep 2'}")
    expected = describe(stack.guest)
    assert "went down without a dump" in cut_power(stack)
    assert (describe(stack.guest) == expected) == bool(interval)


@combinations("6.12-ext4")
def test_a_power_cut_at_each_stage_of_a_checkpoint(new_stack, new_disk, fs):
    """Files are rewritten and truncated while it is held. None of that is synced."""
    stack = start_volatile(new_stack, new_disk, fs, "fsync=disk")
    for stage in STAGES if fs != "ext4" else ["copied"]:
        cases = {f"{stage}-{name}": case for name, case in LOGGED.items()}
        prepare(stack.guest, cases)
        run_after(stack.guest, cases)
        expected = describe(stack.guest)
        hold_checkpoint(stack.guest, stage)
        stack.guest.run("echo x >>/lower/outside; sync /lower/outside")
        assert "restored" in cut_power(stack)
        assert_same(describe(stack.guest), expected)
        stack.guest.insmod(crashpoint.MODULE)


@combinations("6.1-xfs")
def test_a_checkpoint_writes_nothing_that_the_ring_lacks(new_stack, new_disk, fs):
    """It is held before its first file and again before the tail moves, with the lower synced."""
    stack = start_volatile(new_stack, new_disk, fs, "fsync=memory")
    guest = stack.guest
    cases = {name: case for name, case in MEANWHILE.items() if name not in ("punched", "replaced")}
    run_each(guest, {name: case.before for name, case in cases.items()})
    before = describe(guest)
    start_parked(guest, "sync -f /data", "rio_writeback_start", "entry", own=False)
    run_after(guest, cases)
    after = describe(guest)
    guest.run(f"{crashpoint.park('rio_writeback_count', 'entry')}; {crashpoint.RELEASE}\n"
              f"{crashpoint.wait_parked(1)}; {chain.COMMIT_LOWER}")
    cut_power(stack)
    assert describe(guest) in (before, after)


@combinations("6.12-ext4")
def test_stores_through_mappings_do_not_straddle_a_cut(new_stack, new_disk, fs):
    stack = start_volatile(new_stack, new_disk, fs, "fsync=disk", cpus=2)
    guest = stack.guest
    guest.run("cd /data; truncate -s 4096 first second third; sync -f .")
    guest.start("cd /data; exec crash-ops count first second third")
    guest.run(f"until [ $(cat {SYSFS}/ring_commits) -gt 20 ]; do {FSYNC}; done")
    cut_power(stack)
    first, second, third = (struct.unpack_from("q", guest.read(f"/data/{name}"))[0]
                            for name in ("first", "second", "third"))
    assert first >= second >= third >= first - 1 > 0


@combinations("6.12-ext4")
def test_msync_covers_a_store_that_came_without_a_fault(new_stack, new_disk, fs):
    """The page is logged while a direct read holds it, and only then does the disk fill it."""
    stack = start_volatile(new_stack, new_disk, fs, "fsync=disk")
    guest = stack.guest
    guest.run(f"{PRELUDE}fill /lower/source 4096 5; fill /data/file 4096 2; sync")
    reader = start_parked(guest, "exec crash-ops read-into-and-sync /data/file /lower/source",
                          "iov_iter_get_pages2" if guest.machine.kernel == "6.1" else
                          "iov_iter_extract_pages", "return")
    guest.run(f"{FSYNC}; {crashpoint.RELEASE}")
    reader.wait()
    cut_power(stack)
    assert guest.read("/data/file") == guest.read("/lower/source")


def start_mirrored(new_stack, new_disk):
    mirrors = [new_disk(16), new_disk(16)]
    stack = new_stack(lower=volatile_disk(new_disk, "ext4"), reserve=mirrors[0],
                      more_disks=mirrors[1:])
    stack.boot()
    stack.guest.run(f"rioctl format {' '.join(map(stack.guest.dev, mirrors))}")
    stack.mount("checkpoint=0,fsync=disk")
    stack.guest.run("echo old >/data/file; sync /data/file")
    return stack, mirrors


@pytest.mark.parametrize("kernel,fault", [
    ("6.12", "unplugged"), pytest.param("6.1", "stalled", marks=pytest.mark.long)])
def test_a_dropped_mirror_never_wins(new_stack, new_disk, fault):
    stack, (dropped, survivor) = start_mirrored(new_stack, new_disk)
    guest = stack.guest
    if fault == "stalled":
        throttle(guest, "disk1", bps_wr=10)
    else:
        guest.run(f"echo 1 >/sys/bus/pci/devices/{pci_address(1)}/remove")
    guest.run("for word in newer newest; do echo $word >/data/file; sync /data/file; done")
    assert "failed" in guest.run(f"cat {SYSFS}/mirrors").stdout
    assert stack.counter("write_through") == 0
    guest.power_cut()

    guest.machine.disks = [stack.lower, dropped]
    stack.boot()
    assert "stale" in stack.mount(check=False).stderr
    assert guest.run(f"rioctl recover --salvage {guest.dev(dropped)} /lower", check=False).status
    guest.power_cut()
    guest.machine.disks = [stack.lower, dropped, survivor]
    stack.recover()
    assert guest.read("/data/file") == b"newest\n"


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_ring_that_the_mount_went_on_without_is_not_replayed(new_stack, new_disk):
    stack = start_volatile(new_stack, new_disk, "ext4", "fsync=disk")
    guest = stack.guest
    guest.run(f"""cd /data; echo old | tee kept rewritten; {FSYNC}
        echo 1 >/sys/bus/pci/devices/{pci_address(1)}/remove
        echo new | dd of=rewritten conv=notrunc,fsync""")
    assert stack.counter("write_through") == 1
    cut_power(stack)
    assert guest.run("cat /data/kept /data/rewritten").stdout == "old\nnew\n"


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_page_that_was_damaged_in_ram_is_not_logged(new_stack):
    stack = new_stack().start("checkpoint=0,fsync=disk,noprotect")
    guest = stack.guest
    guest.insmod("tests/support/modules/stray")
    guest.run(f"pattern 4096 >/data/file; {FSYNC}; yes | head -c 4096 >/data/file")
    guest.crash(f"echo -n /data/file >/sys/kernel/debug/stray/store_file; {FSYNC}")
    assert "a checksum came out wrong" in guest.console
    stack.boot()
    assert "--from-ring" in stack.mount(check=False).stderr
    guest.run(f"rioctl recover --from-ring {guest.dev(stack.reserve)} /lower\n"
              "pattern 4096 | cmp - /lower/file")


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_lost_ring_is_not_voided_while_it_has_the_only_copy_of_a_file(new_stack, new_disk):
    stack = start_volatile(new_stack, new_disk, "ext4", "fsync=disk")
    guest = stack.guest
    guest.run("echo 3600 >/proc/sys/fs/lease-break-time; echo old >/data/file; sync -f /data")
    guest.start(f"exec hold_lease {chain.LOWER_DIRECTORY}/file").wait_output("holding")
    guest.run(f"""echo synced >/data/file; {FSYNC}
        echo 1 >/sys/bus/pci/devices/{pci_address(1)}/remove""")
    assert guest.run("echo x | dd of=/data/other conv=fsync", check=False).status
    cut_power(stack)
    assert guest.read("/data/file") == b"synced\n"


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_checkpoint_flushes_the_data_disk_of_an_external_journal(new_stack, new_disk):
    stack = new_stack(lower=volatile_disk(new_disk, None), more_disks=[new_disk(64)])
    guest = stack.guest.boot()
    lower, journal = guest.dev(stack.lower), guest.dev(guest.machine.disks[2])
    guest.insmod("rio")
    guest.run(f"mke2fs -q -b 4096 -O journal_dev {journal}\n"
              f"mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 -J device={journal} {lower}\n"
              f"mount {lower} /lower; yes | head -c 8192 >/lower/file; sync")
    stack.format()
    stack.mount("checkpoint=0")
    guest.run("pattern 8192 | dd of=/data/file conv=notrunc; sync -f /data")
    guest.power_cut()
    guest.boot().run(f"mount -o journal_path={journal} {lower} /lower\n"
                     "pattern 8192 | cmp - /lower/file")


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_write_through_waits_for_compression(new_stack, new_disk):
    stack = start_volatile(new_stack, new_disk, "btrfs", "fsync=disk", cpus=2)
    stack.guest.run("mount -o remount,compress-force=zlib:9 /lower; touch /data/log\n"
                    "chattr +a /data/log; seq 900000 >/tmp/text\n"
                    "dd if=/tmp/text of=/data/log bs=8M oflag=append conv=notrunc,fsync")
    cut_power(stack)
    stack.guest.run("seq 900000 | cmp - /data/log")
