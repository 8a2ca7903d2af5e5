# SPDX-License-Identifier: GPL-2.0
"""Replay reaches the dump's outcome whatever part of it the lower disk has, in whatever order."""

import itertools
import stat
import struct

import pytest

from recovery import forge
from recovery.forge import Dump, name
from recovery.lab import everywhere, manifest, once

on_btrfs = pytest.mark.parametrize("kernel,fs", [
    ("6.12", "btrfs"), pytest.param("6.1", "btrfs", marks=pytest.mark.long)])

WORK = """cd /data; for n in $(seq 400); do echo $n >new/$n; done
mv old/a old/renamed; rm old/b; chmod 600 old/d"""
REPLACE = "echo draft >old/tmp; mv old/tmp old/c"


def crash_after_work(stack, then):
    """Returns the manifest that replay has to arrive at."""
    stack.start("checkpoint=0")
    stack.guest.run("mount -o remount,commit=300 /lower; cd /data; mkdir old new\n"
                    f"for f in a b c d; do echo $f >old/$f; done; sync\n{WORK}\n{then}")
    expected = manifest(stack.guest, "/data")
    stack.guest.crash()
    stack.boot()
    return expected


@on_btrfs
@pytest.mark.parametrize("then", ["chmod 400 old/d; sync /lower",
                                  f"{REPLACE}; cd /lower; sync old/renamed new/7 old"],
                         ids=["the marker", "single files"])
def test_an_fsync_beside_rio_commits_the_marker_early_and_loses_nothing(new_stack, fs, then):
    stack = new_stack(fs)
    expected = crash_after_work(stack, then)
    assert len(stack.guest.run("ls /lower/new", check=False).stdout.split()) < 400
    stack.mount()
    assert manifest(stack.guest, "/data") == expected


@on_btrfs
def test_an_unlink_never_reaches_the_disk_without_the_link_before_it(new_stack, fs):
    """btrfs would free the file, and no dump holds its data."""
    stack = new_stack(fs)
    expected = crash_after_work(stack, "ln old/c new/c; rm old/c; sync /lower/old")
    stack.mount("checkpoint=0")
    assert manifest(stack.guest, "/data") == expected

    # New files are wholly in the dump, so moving them in this way waits for nothing.
    stack.guest.run("cd /data; echo mail >old/mail; ln old/mail new/mail; rm old/mail")
    assert stack.counter("checkpoints") == 0


@on_btrfs
def test_an_fsync_during_replay_does_not_break_the_next(new_stack, fs):
    stack = new_stack(fs)
    expected = crash_after_work(stack, REPLACE)
    for call in 200, 600:
        stack.guest.crash(f"interrupt fsync:{call},{call + 5} /lower "
                          f"rioctl recover {stack.guest.dev(stack.reserve)} /lower")
        stack.boot()
    stack.mount()
    assert manifest(stack.guest, "/data") == expected


def turn_a_tree_inside_out(lab, done):
    """The shell does the first `done` of the logged calls. Each is needed for the next."""
    calls = ["mv a/b/c c", "mv a/b c/b", "mv a c/b/a", "mv c/b/a/f f", "mv c/b/a/d a",
             "rmdir c/b/a", "mv f c/b/a"]
    root = lab.begin("mkdir -p a/b/c a/d; printf f >a/f; printf g >a/d/g")
    a, b, c, d, f = lab.refs("a a/b a/b/c a/d a/f")
    lab.run("\n".join(calls[:done]))
    dump = Dump()
    dump.rename(c, (b, "c"), (root, "c"))
    dump.rename(b, (a, "b"), (c, "b"))
    dump.rename(a, (root, "a"), (b, "a"))
    dump.rename(f, (a, "f"), (root, "f"))
    dump.rename(d, (a, "d"), (root, "a"))
    dump.record(forge.REMOVE, a, name(b, "a"))
    dump.rename(f, (root, "f"), (b, "a"))
    return dump


@everywhere("btrfs")
def test_any_number_of_calls_may_be_on_disk_whatever_the_marker_says(lab):
    for done in range(8):
        lab.crash(turn_a_tree_inside_out(lab, done), marked=7 if lab.stack.fs == "btrfs" else 0)
        lab.run(f"interrupt everywhere . {lab.command()}" if done in (0, 3) else lab.command())
        assert lab.run("find . -mindepth 1 | sort").stdout.split() == [
            "./a", "./a/g", "./c", "./c/b", "./c/b/a"], done


# What the log lacks, and the files that result. The log has made `draft` and renamed `a` to `b`.
IN_FLIGHT = {
    "mv draft config": {"config": "rio", "b": "a"},
    "mv config draft": {"draft": "old", "b": "a"},
    "mv b config": {"config": "a", "draft": "rio"},
    "mv b draft": {"config": "old", "draft": "a"},
    "mv draft b": {"config": "old", "b": "rio"},
    "mv draft a": {"config": "old", "a": "rio", "b": "a"},
    "mv config a": {"a": "old", "b": "a", "draft": "rio"},
    "crash-ops exchange draft config": {"config": "rio", "draft": "old", "b": "a"},
    "ln draft link": {"config": "old", "draft": "rio", "link": "rio", "b": "a"},
    "rm b": {"config": "old", "draft": "rio"},
}


def crash_in_flight(lab, call, marked):
    root = lab.begin("printf old >config; printf a >b; touch draft")
    a, on_disk = lab.refs("b", "draft")
    born = lab.run("stat -c %.9W draft").stdout
    dump = Dump()
    dump.file(dump.create(root, "draft", on_disk=on_disk, time=born), b"rio")
    dump.rename(a, (root, "a"), (root, "b"))
    lab.run(call)
    lab.crash(dump, marked)


@everywhere("xfs")
def test_a_call_in_flight_that_reached_the_disk_destroys_nothing_more(lab):
    for call, expected in IN_FLIGHT.items():
        crash_in_flight(lab, call, marked=2)
        lab.recover()
        assert lab.contents() == expected, call

    # The kernel would have advanced the marker first, so this is somebody else's doing.
    crash_in_flight(lab, "mv config draft", marked=0)
    assert "conflict: /draft is not as the dump expects" in lab.recover(status=1)


@everywhere("btrfs")
def test_a_tmpfile_that_is_linked_in_flight_gets_its_data(lab):
    lab.begin("touch linked")
    dump = Dump()
    dump.file(dump.record(forge.TMPFILE, forge.ref(1, lab.refs("linked")[0][8:]),
                          time=lab.run("stat -c %.9W linked").stdout), b"rio")
    lab.crash(dump, marked=1)
    lab.run(f"interrupt everywhere . {lab.command()}")
    assert lab.contents() == {"linked": "rio"}


@once
def test_a_hard_link_that_is_renamed_in_flight_is_neither_lost_nor_doubled(lab):
    for op, call in (forge.REMOVE, "mv other name"), (forge.LINK, "ln other name; mv name moved"):
        root = lab.begin("printf old >other")
        dump = Dump()
        dump.record(op, *lab.refs("other"), name(root, "name"))
        lab.run(call)
        expected = lab.contents()
        lab.crash(dump, marked=1)
        lab.recover()
        assert lab.contents() == expected


@everywhere("btrfs")
def test_attributes_end_up_as_before_a_call_in_flight_or_as_after_it(lab):
    root = lab.begin("touch file; mkdir dir; chmod 700 .; setfacl -m u:9:rwx .; chown 9 file\n"
                     f"touch -d @{forge.MTIME} dir; touch -a -d @5 dir")
    file, directory = lab.refs("file", "dir")
    dump = Dump()
    dump.record(forge.SETATTR, root, mode=stat.S_IFDIR | 0o700)
    dump.record(forge.SETXATTR, file, forge.xattr("user.a"), mode=stat.S_IFREG | 0o4755)
    dump.record(forge.SETATTR, directory, mode=stat.S_IFDIR | 0o755)
    lab.crash(dump, marked=1)
    lab.recover()
    assert lab.run("stat -c %a .; stat -c '%u %a' file; stat -c %X dir").stdout.splitlines() == [
        "770", "0 4755", str(forge.MTIME)]


@pytest.mark.parametrize("kernel,fs", [("6.12", "btrfs")])
def test_a_remade_object_inherits_from_where_it_was_born(lab):
    root = lab.begin("mkdir nocow; chattr +C nocow")
    (nocow,) = lab.refs("nocow")
    dump = Dump()
    dump.rename(dump.create(nocow, "file"), (nocow, "file"), (root, "file"))
    dump.rename(dump.mkdir(nocow, "dir"), (nocow, "dir"), (root, "dir"))
    dump.rename(dump.create(root, "plain"), (root, "plain"), (nocow, "plain"))
    lab.crash(dump)
    lab.run(f"interrupt everywhere . {lab.command()}")
    flags = lab.run("lsattr -d file dir nocow/plain; ls -A nocow").stdout.splitlines()
    assert ["C" in line for line in flags[:3]] + flags[3:] == [True, True, False, "plain"]


def calls_for_a_chain(lab, depth, on_disk):
    root = lab.begin(f"mkdir -p {'d/' * depth}" if on_disk else ":")
    dump = Dump()
    if on_disk:
        chain = lab.refs(*itertools.accumulate(["d/"] * depth))
    else:
        chain = list(itertools.accumulate(["d"] * depth, dump.mkdir, initial=root))[1:]
    for directory in chain:
        dump.create(directory, "file")
    lab.crash(dump)
    lab.run(f"strace -o /tmp/calls {lab.command()}; test $(find . -type f | wc -l) = {depth}")
    return int(lab.run("wc -l </tmp/calls").stdout)


def calls_to_reverse_a_chain(lab, depth):
    """The log moves each directory to the top, and then each into its former child."""
    root = lab.begin(f"mkdir -p {'d/gap/' * depth}")
    paths = list(itertools.accumulate(["d/", "gap/"] * depth))
    chain, gaps = lab.refs(*paths[::2]), lab.refs(*paths[1::2])
    dump = Dump()
    for number, (directory, parent) in enumerate(zip(chain, [root, *gaps])):
        dump.rename(directory, (parent, "d"), (root, str(number)))
    for number, (directory, parent) in enumerate(zip(chain, gaps[1:])):
        dump.rename(directory, (root, str(number)), (parent, "up"))
    lab.crash(dump)
    lab.run(f"strace -o /tmp/calls {lab.command()}; test -d {depth - 1}{'/gap/up' * (depth - 1)}")
    return int(lab.run("wc -l </tmp/calls").stdout)


@once
def test_the_work_grows_linearly_with_the_depth_of_the_tree(lab):
    for on_disk in True, False:
        assert calls_for_a_chain(lab, 120, on_disk) < 3.1 * calls_for_a_chain(lab, 40, on_disk)
    assert calls_to_reverse_a_chain(lab, 60) < 3.1 * calls_to_reverse_a_chain(lab, 20)


@once
def test_an_inode_that_never_reached_the_disk_is_not_read(new_stack, new_disk, fs):
    """mkfs leaves the inode tables as they were, and ext4 zeroes them at its leisure."""
    lower = new_disk(64)
    lower.path.write_bytes(b"\xa5" * (64 << 20))
    lower.mkfs(fs, "-e", "remount-ro", "-E", "lazy_itable_init=1,nodiscard")
    stack = new_stack(fs, lower=lower, reserve=new_disk(16))
    options = "noinit_itable,commit=300"
    stack.boot(lower_options=options)
    stack.format()
    stack.mount("checkpoint=0")
    stack.guest.run("cd /data; seq 40 | xargs touch")
    stack.guest.crash()
    stack.boot(lower_options=options)
    stack.mount()
    assert len(stack.guest.run("ls /data").stdout.split()) == 41


# What the replay of Rio 0.1 did for each record. It then advanced the marker.
OLDER_STEPS = ["mkdir t", "touch t/f", "mv t a", "mkdir t", "touch t/f", "crash-ops exchange a t",
               "mv a/f config"]


@once
def test_a_replay_that_the_first_release_left_unfinished_is_taken_over(lab):
    for done, ahead in (1, 0), (2, 1), (3, 1), (5, 0), (5, 1), (6, 1), (7, 0):
        root = lab.begin("printf old >config", version=1)
        dump = Dump()
        first = dump.mkdir(root, "t")
        dump.file(dump.create(first, "f"), b"first")
        dump.rename(first, (root, "t"), (root, "a"))
        second = dump.mkdir(root, "t")
        file = dump.file(dump.create(second, "f"), b"second")
        dump.rename(first, (root, "a"), (root, "t"), second, forge.EXCHANGE)
        dump.rename(file, (second, "f"), (root, "config"), *lab.refs("config"))
        lab.crash(dump)

        now = lab.pass_time(0)
        period = lab.marker[16:24] + struct.pack("<2Q", now, now + 10)
        lab.run("\n".join([f"setfattr -n trusted.rio.replay -v 0x{period.hex()} .",
                           *OLDER_STEPS[:done]]))
        renamed = {2: "t", 5: "a", 6: "a/f"}.get(done)
        lab.mark(done, 1, int(lab.run(f"stat -c %i {renamed}").stdout) if renamed else 0)
        lab.run("\n".join(OLDER_STEPS[done:done + ahead]))
        lab.pass_time()
        lab.run(f"interrupt everywhere . {lab.command()}" if done == 5 else lab.command())
        assert lab.contents() == {"t/f": "first", "config": "second"}, (done, ahead)
        assert lab.run("stat -c %f a t").stdout.split() == [f"{stat.S_IFDIR | 0o755:x}"] * 2
