# SPDX-License-Identifier: GPL-2.0
"""fsync leaves the lower disk alone, and each kind of checkpoint reaches it."""

import re

import pytest

from support.disks import requests

PAIRS = 1000
DATA = b"durable\n" * 1024


def cost_of_fsyncs(stack, path):
    stack.guest.run(f": >{path}; sync")
    before = requests(stack.guest, stack.lower)
    stack.guest.run(f"append_and_fsync {path} {PAIRS}")
    cost = requests(stack.guest, stack.lower) - before
    return [cost.writes, cost.flushes]


def test_fsync_does_not_flush_the_lower_disk(new_stack):
    stack = new_stack().start("checkpoint=0")
    assert cost_of_fsyncs(stack, "/data/file") == [0, 0]
    assert stack.counter("fsyncs_absorbed") >= PAIRS
    stack.guest.run("umount /data")
    assert min(cost_of_fsyncs(stack, "/lower/plain")) >= PAIRS


@pytest.mark.parametrize("options,trigger", [
    pytest.param("checkpoint=0", "sync", id="sync"),
    pytest.param("checkpoint=0", "umount /data", id="unmount"),
    pytest.param("checkpoint=1", "until grep -qx 0 /sys/fs/rio/*/dirty_seconds && "
                 "[ -s /lower/file ]; do sleep 0.2; done", id="age"),
    pytest.param("checkpoint=0,max_dirty=4M", "dd if=/dev/zero of=/data/big bs=1M count=12",
                 id="max_dirty"),
])
def test_a_checkpoint_survives_a_power_cut(new_stack, options, trigger):
    stack = new_stack().start(options)
    stack.guest.write("/data/file", DATA)
    stack.guest.run(trigger)
    stack.guest.power_cut()
    stack.boot()
    assert stack.guest.read("/lower/file") == DATA


def test_checkpoints_and_throttling_are_traced(new_stack):
    stack = new_stack().start("checkpoint=0,max_dirty=1M")
    trace = stack.guest.run("""mount -t tracefs none /sys/kernel/tracing; cd /sys/kernel/tracing
        echo 1 >events/rio/enable
        dd if=/dev/zero of=/data/file bs=1M count=8; sync -f /data
        echo 0 >events/rio/enable; cat trace""").stdout
    for event, counter in ("checkpoint", "checkpoints"), ("throttle", "throttles"):
        begun = re.findall(rf"rio_{event}_begin: dev=0:\d+ pages=\d+ limit=256 inodes=\d", trace)
        ended = re.findall(rf"rio_{event}_end: dev=0:\d+ pages=\d+ error=0", trace)
        assert len(begun) == len(ended) == stack.counter(counter) > 0


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_failed_checkpoint_names_its_file(new_stack):
    guest = new_stack().start("checkpoint=0").guest
    guest.run("echo 3600 >/proc/sys/fs/lease-break-time; cd /data; mkdir dir; name='dir/two\nlines'"
              '\ntouch "$name" other; ln "$name" /data/link; sync -f /data')
    inode = guest.run("stat -c %i /data/link").stdout.strip()
    holder = guest.start("exec hold_lease /lower/link")
    holder.wait_output("holding")
    trace = guest.run("""mount -t tracefs none /sys/kernel/tracing; cd /sys/kernel/tracing
        echo 1 >events/rio/rio_writeback_error/enable
        echo one | tee -a /data/dir/two* /data/other
        for attempt in $(seq 15); do ! sync -f /data || exit 1; done; cat trace""").stdout

    # The name is a user's choice, so its newline must not start a line of its own.
    events = re.findall(r"rio_writeback_error: dev=0:\d+ (.*)", trace)
    assert len(events) >= 15
    assert set(events) == {rf"ino={inode} error=-26 path=/dir/two\x0alines"}
    logged = re.findall(r"rio: checkpoint cannot write (.*)", guest.run("dmesg").stdout)
    assert set(logged) == {rf'"/dir/two\x0alines" (inode {inode}) under /lower: error -26'}
    assert len(logged) < len(events)
    holder.kill()
    guest.run("until sync -f /data; do sleep 0.2; done")
