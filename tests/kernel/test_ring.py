# SPDX-License-Identifier: GPL-2.0
"""What the ring costs a running mount: which disks are written, how often, and who waits."""

import time

import pytest

from rio.check import crashpoint
from support.disks import FailingLower, Requests, requests, throttle

MIB = 1 << 20
SYSFS = "/sys/fs/rio/*:*"
STORE_AND_MSYNC = " -c 'mwrite 0 9' -c 'msync -s 0 4k'"
NOTHING = Requests(0, 0, 0)


def costs(stack, script):
    """What the lower disk and the reserve are asked to do while the script runs."""
    disks = stack.lower, stack.reserve
    before = [requests(stack.guest, disk) for disk in disks]
    stack.guest.run(script)
    return [requests(stack.guest, disk) - earlier for disk, earlier in zip(disks, before)]


def until(counter, value):
    return f"until grep -qx {value} {SYSFS}/{counter}; do sleep 0.1; done"


@pytest.mark.parametrize("kernel", ["6.12"])
def test_each_power_safe_call_is_one_write_and_one_flush(new_stack):
    stack = new_stack().start("checkpoint=0,fsync=disk")
    stack.guest.run("pattern 8192 >/data/file; crash-ops store /data/file; sync -f /data; sync")
    for script in ("append_and_fsync /data/file 100",
                   "dd if=/dev/zero of=/data/file bs=4k count=100 oflag=sync conv=notrunc",
                   f"xfs_io -c 'mmap 0 4k' {STORE_AND_MSYNC * 100} /data/file"):
        lower, reserve = costs(stack, script)
        assert (lower.writes, lower.flushes) == (0, 0)
        assert (reserve.writes, reserve.flushes) == (100, 100)
    assert costs(stack, "sync /data/file")[1].writes <= 1
    assert costs(stack, "sync /data/file /data")[1].writes == 0


@pytest.mark.parametrize("kernel", ["6.1"])
def test_callers_who_wait_together_share_a_commit(new_stack):
    stack = new_stack().start("checkpoint=0,fsync=disk")
    guest = stack.guest
    guest.insmod(crashpoint.MODULE)
    guest.run("cd /data; touch $(seq 0 8); sync -f .")
    before = stack.counter("ring_commits")
    guest.run(f"""{crashpoint.park("rio_ring_io_write_last", "entry")}
        append_and_fsync /data/0 1 & {crashpoint.wait_parked(1)}
        for file in $(seq 8); do append_and_fsync /data/$file 1 & done
        until [ $(pgrep -c -r D append_and) -ge 8 ] && [ $(cat /data/? | wc -c) = 36864 ]
        do sleep 0.1; done
        {crashpoint.RELEASE}; wait""")
    assert stack.counter("ring_commits") == before + 2


@pytest.mark.parametrize("kernel", ["6.12"])
def test_an_idle_mount_does_no_io(new_stack):
    """The wait is longer than a round of the monitor, which reads a dirty mount's reserve."""
    stack = new_stack().start("checkpoint=1")
    stack.guest.run(f"echo x >/data/file; {until('checkpoints', '[1-9]')}\n"
                    f"{until('dirty_bytes', 0)}; sync; sync /data/file")
    assert stack.counter("ring_commits") == 1 and stack.counter("ring_used_bytes") == 0
    assert costs(stack, "sleep 6") == [NOTHING, NOTHING]


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_interval_follows_checkpoint_unless_it_is_given(new_stack):
    stack = new_stack().start()
    guest = stack.guest
    assert stack.counter("log_interval") == 1
    for options, interval in (("checkpoint=5", 1), ("checkpoint=600", 20), ("checkpoint=0", 0),
                              ("log_interval=08", 8), ("checkpoint=600", 8), ("log_interval=0", 0)):
        guest.run(f"mount -o remount,{options} /data")
        assert stack.counter("log_interval") == interval, options
    assert ",log_interval=0," in guest.run("grep /data /proc/mounts").stdout
    for value in "-1", "soon", "999999999":
        refusal = guest.run(f"mount -o remount,log_interval={value} /data", check=False)
        assert refusal.status and "give whole seconds" in refusal.stderr

    guest.run("echo x >/data/file; sleep 1.5")
    assert stack.counter("ring_commits") == 0 and stack.counter("ring_lag_ms") >= 1500
    guest.run(f"mount -o remount,log_interval=1 /data; echo y >/data/file\n"
              f"{until('ring_commits', 2)}; {until('ring_lag_ms', 0)}")
    assert stack.counter("ring_used_bytes") == 8192


@pytest.mark.parametrize("kernel", ["6.1"])
def test_data_that_dies_within_its_epoch_reaches_no_disk(new_stack):
    stack = new_stack().start("checkpoint=0")
    stack.guest.run(f"cd /data; pattern {MIB} >removed; rm removed; pattern {MIB} >cut\n"
                    "truncate -s 4096 cut; for _ in 1 2 3; do pattern 4096 >rewritten; done\n"
                    "sync -f .")
    assert stack.counter("ring_written_bytes") == 3 * 4096


@pytest.mark.parametrize("kernel", ["6.12"])
def test_no_call_waits_for_a_stalled_commit(new_stack):
    """The epoch in flight must keep its own version of each page that changes meanwhile."""
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.insmod(crashpoint.MODULE)
    guest.run(f"""cd /data; pattern {2 * MIB} | tee rewritten cut mapped >removed
        mount -o remount,log_interval=3 /data; {crashpoint.park("rio_ring_io_get_buffer", "entry")}
        yes new | head -c {MIB} | tee rewritten cut mapped >removed; {crashpoint.wait_parked(1)}
        dd if=/dev/zero of=rewritten bs=64k count=16 conv=notrunc,fsync; truncate -s 100 cut
        crash-ops store mapped; rm removed; mkdir made""")
    assert stack.counter("throttles") == 0
    commits = stack.counter("ring_commits")
    guest.run(f"""{crashpoint.park("rio_commit_records", "entry")}; {crashpoint.RELEASE}
        {crashpoint.wait_parked(1)}""")
    assert stack.counter("ring_commits") == commits + 1
    guest.power_cut()
    stack.recover()
    guest.run(f"cd /data; for file in rewritten cut mapped; do yes new | head -c {MIB} | "
              "cmp - $file; done")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_heavy_writer_leaves_room_for_others_and_goes_on_slice_by_slice(new_stack):
    stack = new_stack("xfs").start("checkpoint=0,max_dirty=16M")
    guest = stack.guest
    guest.insmod(crashpoint.MODULE)
    guest.run(crashpoint.park("vfs_iter_write", "entry"))
    writer = guest.start("exec dd if=/dev/zero of=/data/big bs=64k count=512")
    guest.run(f"{crashpoint.wait_parked(1)}; {until('throttles', '[1-9].*')}\n"
              "cd /data; mkdir dir; for file in $(seq 20); do echo $file >dir/$file; done; ls dir")
    size = int(guest.run("stat -c %s /data/big").stdout)
    guest.run(f"""{crashpoint.park("rio_reserve_move_tail", "entry")}; {crashpoint.RELEASE}
        {crashpoint.wait_parked(1)}
        until [ $(stat -c %s /data/big) -gt {size} ]; do sleep 0.1; done""")
    assert stack.counter("checkpoints") == 0
    guest.run(crashpoint.RELEASE)
    writer.wait()


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_file_that_cannot_be_written_pins_neither_the_registry_nor_the_ring(new_stack, new_disk):
    stack = new_stack(reserve=new_disk(8)).start("checkpoint=0,fsync=disk")
    guest = stack.guest
    guest.run("echo 3600 >/proc/sys/fs/lease-break-time; yes | head -c 9000 >/data/leased\n"
              "sync -f /data")
    guest.start("exec hold_lease /lower/leased").wait_output("holding")
    guest.run(f"pattern {8 * MIB} >/tmp/source; dd if=/tmp/source of=/data/leased bs=8M || :")
    size = int(guest.run("stat -c %s /data/leased").stdout)
    assert 0 < size < stack.counter("max_dirty_bytes")
    guest.run(f"for _ in $(seq 6); do pattern {MIB} | dd of=/data/other bs=64k conv=fsync; done")
    assert stack.counter("ring_written_bytes") > stack.counter("ring_bytes")
    guest.power_cut()
    stack.recover()
    guest.run(f"pattern {size} | cmp - /data/leased; pattern {MIB} | cmp - /data/other")


@pytest.mark.parametrize("kernel", ["6.1"])
def test_touched_inodes_are_bounded_by_max_dirty(new_stack):
    stack = new_stack()
    stack.boot()
    guest = stack.guest
    guest.run("cd /lower; touch $(seq 600)")
    stack.format()
    stack.mount("checkpoint=0,max_dirty=1M")
    guest.insmod(crashpoint.MODULE)
    guest.run(crashpoint.park("rio_reserve_move_tail", "entry"))
    toucher = guest.start("cd /data; touch -d @1000 $(seq 600)")
    guest.run(f"{crashpoint.wait_parked(1)}; {until('throttles', '[1-9].*')}")
    assert guest.run("cd /data; stat -c %Y $(seq 600) | grep -cx 1000").stdout == "256\n"
    guest.run(crashpoint.RELEASE)
    toucher.wait()


@pytest.mark.parametrize("kernel,fs", [("6.12", "ext4"), ("6.1", "xfs")])
def test_filling_a_disk_takes_few_checkpoints(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(320, fs))
    stack.boot()
    guest = stack.guest
    guest.run("fallocate -l $(($(stat -f -c '%f * %S' /lower) - 28 * 1048576)) /lower/ballast || :")
    stack.format()
    stack.mount("checkpoint=0,fsync=disk")
    job = guest.run(f"pattern {64 * MIB} | dd of=/data/file bs=4k iflag=fullblock", check=False)
    assert "No space left" in job.stderr and stack.counter("checkpoints") < 20
    size = int(guest.run("sync /data/file; stat -c %s /data/file").stdout)
    assert size > 8 * MIB
    guest.power_cut()
    stack.recover()
    guest.run(f"pattern {size} | cmp - /data/file")


@pytest.mark.parametrize("kernel,fs", [("6.12", "ext4"),
                                       pytest.param("6.1", "xfs", marks=pytest.mark.long)])
def test_writes_work_again_after_an_outage_of_the_lower_disk(new_stack, fs):
    stack = new_stack(fs)
    lower, guest = FailingLower(stack), stack.guest
    if fs == "ext4":
        # A commit on ext4's own timer would end the journal, with or without Rio.
        guest.run("mount -o remount,commit=600 /lower")
    stack.mount("checkpoint=0,fsync=disk")
    guest.run("yes | head -c 50000 >/data/file; sync -f /data; sync")
    lower.fail()
    guest.run("pattern 40000 | dd of=/data/file conv=notrunc,fsync")
    assert "Input/output error" in guest.run("sync -f /data", check=False).stderr
    lower.heal()
    time.sleep(0.3)
    guest.run("pattern 50000 | dd of=/data/file conv=notrunc,fsync; touch /data/new; umount /data\n"
              "pattern 50000 | cmp - /lower/file")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_an_allocation_that_can_free_other_pages_does_not_wait_for_a_checkpoint(new_stack):
    stack = new_stack(memory=256).start("checkpoint=0,max_dirty=48M")
    guest = stack.guest
    guest.run(f"truncate -s 400M /lower/clean; pattern {20 * MIB} >/data/dirty")
    throttle(guest, "disk0", bps_wr=100_000)
    guest.run("cat /lower/clean >/dev/null")
    assert stack.counter("ring_commits") > 0, "reclaim has not met a dirty page"
    assert stack.counter("throttles") <= 2
    throttle(guest, "disk0")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_syncing_pinned_pages_again_and_again_does_not_overrun_the_ring(new_stack, new_disk):
    stack = new_stack(reserve=new_disk(8)).start("checkpoint=0,fsync=disk")
    guest = stack.guest
    guest.insmod(crashpoint.MODULE)
    guest.run("truncate -s 1M /data/file")
    guest.start("exec map_and_store /data/file 100 hold").wait_output("holding 100\n")
    guest.run(crashpoint.park("rio_reserve_move_tail", "entry"))
    syncer = guest.start("for _ in $(seq 20); do sync /data/file; done")
    guest.run(f"{crashpoint.wait_parked(1)}\n"
              f"until grep -qvx 0 {SYSFS}/throttles || grep -qx 1 {SYSFS}/write_through\n"
              f"do sleep 0.1; done; {crashpoint.RELEASE}")
    syncer.wait()
    assert stack.counter("write_through") == 0
    assert stack.counter("ring_written_bytes") > stack.counter("ring_bytes")
