# SPDX-License-Identifier: GPL-2.0
"""File data against checkpoints and replay, both of which write it late."""

import pytest

from support.crashes import (PRELUDE, Case, assert_same, combinations, describe, prepare, recover,
                             run_after, run_each, start, start_parked, volatile_disk)
from support.late_writes import COMMITTED, FILE, LOGGED, MEANWHILE, STAGES, hold_checkpoint
from rio.check import chain, crashpoint


def crash_and_compare(stack, expected):
    stack.guest.crash()
    said = recover(stack)
    assert_same(describe(stack.guest), expected)
    return said


@combinations("6.1-ext4")
def test_late_writes_undo_nothing(new_stack, fs):
    """The same cases twice: one set is written by a checkpoint and the other by replay."""
    early = {f"early-{name}": case for name, case in (LOGGED | COMMITTED).items()}
    stack = start(new_stack, fs)
    prepare(stack.guest, early | LOGGED)
    run_after(stack.guest, early)
    stack.guest.run("sync -f /data")
    commits = stack.counter("lower_commits")
    run_after(stack.guest, LOGGED)
    assert stack.counter("lower_commits") == commits
    expected = describe(stack.guest)
    assert "restored" in crash_and_compare(stack, expected)

    # Once more on the plain file system, which shows that Rio was right before the crash too.
    run_each(stack.guest, {name: f"{case.before}\n{case.after}"
                           for name, case in (early | LOGGED).items()}, "/lower/plain")
    assert_same(without_clock(expected), without_clock(describe(stack.guest, "/lower/plain")))


def without_clock(facts):
    return {" ".join(word for word in line.split() if not is_clock_time(word)) for line in facts}


def is_clock_time(word):
    seconds, _, fraction = word.partition(".")
    return len(seconds) == 10 and seconds.isdigit() and fraction.isdigit()


@pytest.mark.long
def test_what_has_no_record_is_on_disk_when_it_returns(new_stack, fs):
    """A crash for each, since any later commit would hide a missing one."""
    stack = start(new_stack, fs)
    prepare(stack.guest, COMMITTED)
    for name, case in COMMITTED.items():
        run_after(stack.guest, {name: case})
        crash_and_compare(stack, describe(stack.guest))
    assert stack.guest.run("cd /data; lsattr immutable/a | grep -q '^-*i'\n"
                           "lsattr append-only/a | grep -q '^-*a'").status == 0


@pytest.mark.parametrize("kernel", ["6.12"])
def test_unsharing_keeps_what_was_in_ram(new_stack):
    stack = start(new_stack, "xfs")
    stack.guest.run(f"{PRELUDE}umount /data; cd {chain.LOWER_DIRECTORY}; {FILE}\n"
                    "cp --reflink=always a twin; filefrag -v a | grep -q shared")
    chain.mount(stack, "checkpoint=0")
    stack.guest.run(f"{PRELUDE}cd /data; poke a 100 5000; xfs_io -c 'funshare 0 20000' a\n"
                    "poke a 9000 10")
    crash_and_compare(stack, describe(stack.guest))
    stack.guest.run(f"{PRELUDE}cd /tmp; {FILE}; cmp a /data/twin\n"
                    "poke a 100 5000; poke a 9000 10; cmp a /data/a")
    assert "shared" not in stack.guest.run(f"filefrag -v {chain.LOWER_DIRECTORY}/a").stdout


@combinations("6.12-xfs")
def test_replay_frees_what_a_truncate_had_freed(new_stack, fs):
    stack = start(new_stack, fs)
    stack.guest.run(f"{PRELUDE}cd /data; fallocate -l 64M old; sync -f .; fallocate -l 64M new\n"
                    "for file in old new; do poke $file 0 8192; truncate -s 8192 $file; done")
    crash_and_compare(stack, describe(stack.guest))
    assert max(map(int, stack.guest.run("stat -c %b /data/*").stdout.split())) < 1024


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_snapshot_with_placeholders_for_subvolumes(new_stack):
    """Replay has to search the tree for a file whose only change is to its mode."""
    stack = new_stack("btrfs")
    guest = stack.guest
    chain.start(stack, "checkpoint=0")
    guest.run(f"""umount /data; cd {chain.LOWER_DIRECTORY}; mkdir first; touch first/a
        for name in volume volume/kept volume/removed; do btrfs subvolume create $name; done
        btrfs subvolume snapshot volume snapshot; mkdir last; touch last/a""")
    chain.mount(stack, "checkpoint=0")
    guest.run("cd /data; rmdir snapshot/removed; chmod 600 first/a last/a")
    guest.crash()
    assert "2 other changes" in recover(stack)
    assert guest.run("cd /data; stat -c %a first/a last/a; ls snapshot").stdout.split() == [
        "600", "600", "kept"]


@pytest.mark.long
def test_an_operation_without_a_record_keeps_writers_out(new_stack, fs):
    stack = start(new_stack, fs)
    guest = stack.guest
    guest.run(f"{PRELUDE}cd /data; {FILE}")
    setcap = start_parked(guest, "exec setcap cap_chown=p /data/a", "vfs_setxattr", "entry", 1)
    writer = guest.start("crash-ops store /data/a")
    guest.run("sleep 2")
    assert writer.status is None
    guest.run(crashpoint.RELEASE)
    setcap.wait()
    writer.wait()
    guest.crash()
    recover(stack)
    assert guest.read("/data/a") == b"s" * 4096 + b"1".rjust(20000 - 4096, b"0")
    assert "cap_chown=p" in guest.run("getcap /data/a").stdout


@combinations("6.12-xfs")
def test_changes_during_a_checkpoint_are_not_retired(new_stack, fs):
    stack = start(new_stack, fs)
    run_each(stack.guest, {name: case.before for name, case in MEANWHILE.items()})
    checkpoint = hold_checkpoint(stack.guest, "committed")
    run_after(stack.guest, MEANWHILE)
    expected = describe(stack.guest)
    stack.guest.run(crashpoint.RELEASE)
    checkpoint.wait()
    assert "restored" in crash_and_compare(stack, expected)


@combinations("6.12-ext4")
def test_a_checkpoint_that_meets_new_privileges_keeps_the_capability(new_stack, fs):
    guest = start(new_stack, fs).guest
    guest.run(f"{PRELUDE}cd /data; {FILE}; setcap cap_chown=p a")
    thread = guest.run("pgrep '^rio/'").stdout.split()[0]
    for change in ("chmod u+s", "setfattr -n security.label -v 1"):
        guest.run("crash-ops store /data/a")
        guest.run(crashpoint.park("vfs_iter_write", "entry", pid=thread))
        checkpoint = guest.start("sync -f /data")
        guest.run(crashpoint.wait_parked(1))
        changer = guest.start(f"{change} /data/a")
        guest.run(f"sleep 1; {crashpoint.RELEASE}")
        changer.wait()
        checkpoint.wait()
        assert "cap_chown=p" in guest.run("getcap /data/a").stdout, change


@pytest.mark.long
def test_a_crash_at_each_stage_of_a_checkpoint(new_stack, fs):
    """At "cut" the lower journal keeps a truncation, but not the zeroing of its last page."""
    stack = start(new_stack, fs)
    for stage in STAGES:
        cases = {f"{stage}-{name}": case for name, case in LOGGED.items()}
        prepare(stack.guest, cases)
        run_after(stack.guest, cases)
        expected = describe(stack.guest)
        hold_checkpoint(stack.guest, stage)
        # Unlike syncfs, this commits the journal and leaves other files' pages unwritten.
        stack.guest.run("echo x >>/lower/outside; sync /lower/outside")
        assert "restored" in crash_and_compare(stack, expected)
        stack.guest.insmod(crashpoint.MODULE)


@combinations()
def test_a_truncate_or_punch_in_flight_leaves_the_old_file_or_the_new(new_stack, fs):
    cases = {
        "truncate": ("truncate -s 5000 a", "truncate_pagecache", "entry", 0),
        "punch-begun": ("fallocate -p -o 100 -l 15000 a", "vfs_fallocate", "entry", 1),
        "punch-below": ("fallocate -p -o 100 -l 15000 a", "vfs_fallocate", "return", 1),
        "zero-below": ("fallocate -z -o 100 -l 25000 a", "vfs_fallocate", "return", 2),
    }
    stack = start(new_stack, fs)
    prepare(stack.guest, {name: Case(FILE, "") for name in cases})
    run_each(stack.guest, {name: "poke a 3000 6000" for name in cases})
    for name, (script, *where) in cases.items():
        start_parked(stack.guest, f"cd /data/{name}; exec {script}", *where)
    crashpoint.crash(stack.guest, f"{chain.COMMIT_LOWER}; {crashpoint.panic_in(0)}")
    recover(stack)
    run_each(stack.guest, {
        name: f"{FILE}; poke a 3000 6000; cmp -s a /data/{name}/a || "
              f"{{ {script}; cmp a /data/{name}/a; }}" for name, (script, *_) in cases.items()
    }, "/lower/plain")


@combinations("6.1-xfs")
def test_unannounced_stores_into_mapped_pages(new_stack, fs):
    """A direct read holds its page across two checkpoints, and only then does the disk fill it."""
    stack = start(new_stack, fs)
    guest = stack.guest
    guest.run(f"{PRELUDE}fill /lower/source 4096 5; cd /data; fill a 12288 1; fill b 4096 2; sync")
    reader = start_parked(guest, "exec crash-ops read-into /data/b /lower/source",
                          "iov_iter_get_pages2" if guest.machine.kernel == "6.1" else
                          "iov_iter_extract_pages", "return")
    guest.run(f"sync -f /data; crash-ops store-after-sync /data/a /lower/source\n"
              f"{crashpoint.RELEASE}")
    reader.wait()
    guest.crash()
    recover(stack)
    source = guest.read("/lower/source")
    assert guest.read("/data/a") == b"s" * 4096 + b"p" * 4096 + source
    assert guest.read("/data/b") == source


@combinations()
def test_a_lower_file_system_that_has_failed_retires_nothing(new_stack, fs):
    """It stops between the checkpoint's writes and its commit, which may still return 0."""
    stack = new_stack(fs)
    guest = stack.guest.boot()
    guest.insmod("rio")
    guest.insmod(crashpoint.MODULE)
    stack.format()
    table = f"0 {stack.lower.path.stat().st_size // 512}"
    guest.run(f"dmsetup create lower --table '{table} linear {guest.dev(stack.lower)} 0'\n"
              f"mount /dev/dm-0 /lower; mkdir {chain.LOWER_DIRECTORY}")
    chain.mount(stack, "checkpoint=0")
    prepare(stack.guest, LOGGED)
    run_after(stack.guest, LOGGED)
    expected = describe(stack.guest)
    checkpoint = hold_checkpoint(stack.guest, "written")
    stack.guest.allow("WARNING:.*fs/btrfs")
    guest.run(f"dmsetup load lower --table '{table} error'; dmsetup resume --nolockfs lower\n"
              f"{chain.COMMIT_LOWER} || :; {crashpoint.RELEASE}")
    assert checkpoint.wait(check=False).status
    assert "restored" in crash_and_compare(stack, expected)


@combinations("6.12-ext4")
def test_writers_wait_for_a_small_reserve(new_stack, new_disk, fs):
    """With the checkpoint held, the writer fills the registry, and all of that is saved."""
    stack = start(new_stack, fs, reserve=new_disk(8))
    guest = stack.guest
    guest.run("head -c 16M /dev/zero | tr '\\0' x >/tmp/source")
    guest.run(crashpoint.park("vfs_iter_write", "entry"))
    writer = guest.start("exec dd if=/tmp/source of=/data/a bs=64k")
    guest.run(f"{crashpoint.wait_parked(1)}\n"
              "until grep -qv '^0$' /sys/fs/rio/*/throttles; do sleep 0.1; done")
    written = int(guest.run(f"sed -n 's/^pos:\\s*//p' /proc/{writer.pid}/fdinfo/1").stdout)
    assert 1 << 20 < written < 2 << 20
    guest.crash()
    recover(stack)
    found = guest.read("/data/a")
    assert len(found) >= written and found == b"x" * len(found)


@pytest.mark.long
def test_replay_has_room_on_a_full_disk(new_stack, new_disk, fs):
    """Whatever was acknowledged before ENOSPC fits, although none of the last of it is on disk."""
    stack = start(new_stack, fs, lower=new_disk(320, fs))
    guest = stack.guest
    guest.run("fallocate -l $(($(df -B1 --output=avail /lower | tail -1) - 24000000)) /lower/fill")
    for until_full in (False, True):
        name = f"/data/{until_full}"
        job = guest.run(f"yes | dd of={name} bs=256k iflag=fullblock "
                        f"{'' if until_full else 'count=24'}", check=False, timeout=600)
        assert ("No space left" in job.stderr) == until_full
        assert until_full or stack.counter("dirty_bytes")
        crash_and_compare(stack, describe(guest))


@combinations()
def test_a_snapshot_of_a_frozen_mount_is_complete(new_stack, new_disk, fs):
    """A snapshot sees only the lower disk, as the next boot does after a power cut."""
    stack = start(new_stack, fs, lower=volatile_disk(new_disk, fs))
    prepare(stack.guest, LOGGED)
    run_after(stack.guest, LOGGED)
    expected = describe(stack.guest)
    stack.guest.run("fsfreeze -f /data")
    stack.guest.power_cut()
    stack.boot()
    assert_same(describe(stack.guest, chain.LOWER_DIRECTORY), expected)
