# SPDX-License-Identifier: GPL-2.0
"""Replay into a file system that is full, or whose quotas are."""

import re
import stat

import pytest

from recovery import forge
from recovery.forge import Dump, name
from recovery.lab import SPREAD, Lab, once


@once
def test_a_replay_that_needs_no_space_works_on_a_full_disk(lab):
    lab.begin("printf old >file")
    dump = Dump()
    (file,) = lab.refs("file")
    dump.record(forge.SETATTR, file, mode=stat.S_IFREG | 0o600)
    dump.file(file, b"rio")
    lab.crash(dump)
    lab.run("""cd ..; for step in 64M 1M 4K; do
                   while fallocate -l $step $(mktemp -p .); do :; done
               done; sync""")
    lab.interrupt_when("$(stat -c %a file) = 600")
    assert lab.run("getfattr -m rio .").stdout.split()[3:] == ["trusted.rio"]
    lab.pass_time()
    lab.run(f"interrupt everywhere . {lab.command()}")
    assert lab.contents() == {"file": "rio"}


@pytest.mark.parametrize("kernel,fs", [SPREAD[0], pytest.param(*SPREAD[1], marks=pytest.mark.long)])
def test_only_a_replay_that_cannot_fit_is_refused_in_advance(new_stack, new_disk, fs):
    lab = Lab(new_stack(fs, lower=new_disk(320, fs), reserve=new_disk(320)))
    data = b"n" * (12 << 20)

    def crash_on_a_full_disk(more):
        root = lab.begin("rm -f ../tmp.*; sync; touch hole; for f in kept cut doomed; do "
                         "fallocate -l 12M $f; done")
        kept, cut, doomed, hole = lab.refs("kept", "cut", "doomed", "hole")
        dump = Dump()
        dump.record(forge.REMOVE, doomed, name(root, "doomed"))
        dump.file(dump.create(root, "new"), data[:8 << 20])
        dump.file(kept, data)
        dump.file(cut, data, cut=0)
        dump.file(hole, data[:more])
        lab.crash(dump)
        lab.run("""cd ..; for step in 64M 1M; do
                       while fallocate -l $step $(mktemp -p .); do :; done
                   done; sync""")

    crash_on_a_full_disk(more=12 << 20)
    assert "needs at least 8.0 MiB" in lab.recover(status=1)
    assert lab.run("ls").stdout.split() == ["cut", "doomed", "hole", "kept"]
    crash_on_a_full_disk(more=0)
    lab.recover()
    assert lab.contents() == {"hole": "", **dict.fromkeys(["new", "kept", "cut"], "n" * 20)}


@pytest.mark.parametrize("kernel,fs", SPREAD[:2])
def test_the_space_of_a_punched_hole_is_there_for_other_files(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(320, fs), reserve=new_disk(128)).start("checkpoint=0")
    guest = stack.guest
    guest.run("""cd /data; touch early; fallocate -l 60M big; sync; cd /lower; mkdir ballast
        for step in 64M 1M; do while fallocate -l $step $(mktemp -p ballast); do :; done; done
        sync""")
    # The punch is undone below, as by a crash before the journal's next commit.
    checkpoints = stack.counter("checkpoints")
    guest.run("fallocate -p -l 50M /data/big; sync -f /lower; sleep 1\n"
              "yes | head -c 12M >>/data/early; fallocate -n -l 50M /lower/big; sync -f /lower")
    assert stack.counter("checkpoints") == checkpoints
    guest.crash()
    stack.recover()
    assert guest.read("/data/early") == b"y\n" * (6 << 20)
    assert int(guest.run("stat -c %b /data/big").stdout) * 512 < 11 << 20


@pytest.mark.parametrize("kernel,fs", [("6.12", "xfs")])
def test_salvage_skips_the_files_that_are_over_a_quota(lab):
    """ext4 lets root exceed any quota. XFS answers EDQUOT for a user and ENOSPC for a project."""
    lab.guest.run(f"umount /lower; mount -o uquota,pquota {lab.guest.dev(lab.stack.lower)} /lower")
    root = lab.begin("""mkdir project; xfs_quota -x -c 'project -s -p /lower/top/project 7' \
        -c 'limit -p bhard=512k 7' -c 'limit -u bhard=64k 5' /lower""")
    dump = Dump()
    dump.file(dump.create(root, "greedy", uid=5), b"n" * (1 << 20))
    dump.file(dump.create(*lab.refs("project"), "greedy"), b"n" * (1 << 20))
    dump.file(dump.create(root, "modest"), b"rio")
    lab.crash(dump)
    said = lab.recover(status=1)
    assert re.findall("cannot restore (.*)", said) == [
        "/greedy: Disk quota exceeded", "/project/greedy: No space left on device"], said
    assert "--salvage" in said and lab.state() == "dump"
    assert "left out 2 that failed" in lab.recover("--salvage")
    assert (lab.contents()["modest"], lab.state()) == ("rio", "clean")


@once
def test_a_dump_that_needs_every_free_inode_replays(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(32).mkfs(fs, "-N", "64"), reserve=new_disk(16))
    stack.boot(lower_options="commit=300")
    stack.format()
    stack.mount("checkpoint=0")
    made = stack.guest.run("cd /data; n=0; while touch $n; do n=$((n + 1)); done; ls").stdout
    stack.guest.crash()
    stack.boot()
    assert stack.guest.run("ls /lower").stdout == "lost+found\n"
    stack.mount()
    assert stack.guest.run("ls -A /data").stdout == made
