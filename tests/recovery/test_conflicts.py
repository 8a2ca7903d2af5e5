# SPDX-License-Identifier: GPL-2.0
"""Replay beside other people's changes: it tells them from Rio's, and destroys none."""

import re
import stat

import pytest

from recovery import forge
from recovery.forge import BLOCK, Dump, name
from recovery.lab import SPREAD, everywhere, once
from rio.check import crashpoint
from support.late_writes import hold_checkpoint


def work_in_progress(lab):
    root = lab.begin("for f in data config doomed calm; do printf old >$f; done; mkdir dir")
    data, config, doomed, calm, directory = lab.refs("data", "config", "doomed", "calm", "dir")
    dump = Dump()
    dump.file(data, b"rio", b"/data")
    draft = dump.file(dump.create(root, "draft"), b"rio")
    dump.rename(draft, (root, "draft"), (root, "config"), config)
    dump.record(forge.REMOVE, doomed, name(root, "doomed"))
    dump.file(dump.create(root, "twice"), b"rio")
    dump.file(dump.create(directory, "child"), b"rio", b"/dir/child")
    dump.file(dump.create(root, "fresh"), b"rio")
    dump.file(calm, b"rio", b"/calm")
    lab.crash(dump)


@everywhere("xfs")
def test_newer_data_is_never_overwritten(lab):
    work_in_progress(lab)
    lab.run("for f in data config doomed twice unrelated; do printf newer >$f; done; rmdir dir")
    before = lab.manifest()
    said = lab.recover(status=1)
    assert sorted(re.findall(r"conflict: (\S+)", said)) == [
        "/config", "/data", "/dir/child", "/doomed", "/twice"]
    assert lab.manifest() == before
    lab.recover("--extract=/tmp/out")
    assert lab.contents("/tmp/out") == dict.fromkeys(
        ["data", "config", "twice", "dir/child", "fresh", "calm"], "rio")
    assert (lab.manifest(), lab.state()) == (before, "dump")
    lab.run(f"interrupt 12 . {lab.command('--salvage')}")
    lab.pass_time()
    lab.recover(status=1)
    lab.recover("--salvage")
    assert lab.contents() == {"fresh": "rio", "calm": "rio", **dict.fromkeys(
        ["data", "config", "doomed", "twice", "unrelated"], "newer")}


@once
def test_a_change_between_two_attempts_is_a_conflict_too(lab):
    work_in_progress(lab)
    lab.interrupt_when("$(stat -c %a config || echo 0) = 644 -a ! -s config")
    lab.pass_time()
    lab.run("printf newer | tee config >calm")
    assert sorted(re.findall(r"conflict: (\S+)", lab.recover(status=1))) == ["/calm", "/config"]
    lab.run(f"interrupt everywhere . {lab.command('--salvage')}")
    assert lab.contents() == {"config": "newer", "calm": "newer", **dict.fromkeys(
        ["data", "twice", "dir/child", "fresh"], "rio")}


@once
def test_a_truncate_that_ext4_finishes_is_no_conflict(lab):
    lab.begin("seq 10000 >file")
    dump = Dump()
    dump.file(*lab.refs("file"), b"rio", cut=0)
    lab.crash(dump)
    disk = lab.guest.dev(lab.stack.lower)
    stamped = lab.run(f"""inode=$(stat -c %i file); cd /; umount /lower
        printf 'sif <%s> size 0\\nssv last_orphan %s\\n' $inode $inode | debugfs -wf - {disk} >&2
        mount {disk} /lower; stat -c %Z /lower/top/file""").stdout
    assert int(stamped) > dump.time
    lab.recover()
    assert lab.contents() == {"file": "rio"}


@everywhere("ext4")
def test_the_dump_wins_when_told_and_keeps_what_it_overwrites(lab):
    def edit_after_a_crash():
        root = lab.begin("for f in data config doomed; do printf old >$f; done; mkdir dir gone\n"
                         "touch born")
        data, config, doomed, directory, gone, born = lab.refs("data config doomed dir gone born")
        dump = Dump()
        dump.file(data, b"rio", b"/data")
        draft = dump.file(dump.create(root, "draft"), b"rio")
        dump.rename(draft, (root, "draft"), (root, "config"), config)
        dump.record(forge.REMOVE, doomed, name(root, "doomed"))
        dump.record(forge.REMOVE, directory, name(root, "dir"))
        dump.file(dump.create(root, "twice"), b"rio")
        dump.file(dump.create(root, "born", on_disk=born), b"rio", offset=BLOCK)
        dump.file(dump.create(gone, "child"), b"rio", b"/gone/child")
        lab.crash(dump)
        lab.run("mkdir twice; rmdir gone\n"
                "for f in data config doomed dir/new twice/new born; do printf new >$f; done")

    expected = {"born": "." * 20, **dict.fromkeys(["data", "config", "twice"], "rio"),
                **dict.fromkeys(["data.~1~", "config.~1~", "doomed.~1~", "born.~1~",
                                 "dir.~1~/new", "twice.~1~/new"], "new")}
    edit_after_a_crash()
    before = lab.manifest()
    assert "--overwrite" in lab.recover(status=1)
    said = lab.recover("--overwrite", status=1)
    assert re.findall(r"conflict: (\S+)", said) == ["/gone/child"] and "add --salvage" in said
    assert lab.manifest() == before
    assert "overwriting /data; a copy of it is data.~1~" in lab.recover("--overwrite --salvage")
    assert (lab.contents(), lab.state()) == (expected, "clean")

    edit_after_a_crash()
    lab.run(f"interrupt everywhere . {lab.command('--overwrite --salvage')}")
    assert lab.contents() == expected


PLANT = """cd shared; setpriv --reuid 1000 --regid 1000 --clear-groups sh -ec '
    rm -f secret; : >secret; chmod 0 secret; ln secret ../loot/held'"""


@everywhere("ext4")
def test_a_file_planted_while_replay_runs_is_never_adopted(lab):
    """The second link stands for a descriptor that the user keeps."""
    lab.guest.write("/tmp/plant", PLANT.encode())
    refusals = 0
    for call in range(1, 100):
        lab.begin("mkdir -m 777 shared loot")
        dump = Dump()
        dump.file(dump.create(*lab.refs("shared"), "secret", uid=5, mode=stat.S_IFREG | 0o600),
                  b"secret")
        lab.crash(dump)
        lab.run(f"interrupt /tmp/plant:{call} . {lab.command()} || {lab.command()} || :")
        if lab.state() == "dump":
            refusals += 1
            lab.recover("--overwrite")
            assert lab.contents()["shared/secret"] == "secret"
        assert lab.run("stat -c '%u %s' loot/held").stdout == "1000 0\n", call
        if refusals and "shared/secret.~1~" not in lab.contents():
            break
    assert 3 < refusals < call


@once
def test_a_planted_object_is_never_carried_into_another_directory(lab):
    lab.begin("mkdir -m 1777 tmp; mkdir etc; touch tmp/.rio-new-1; mkdir -m 0 tmp/.rio-new-3\n"
              "chown 1000 tmp/.rio-new-*")
    tmp, etc = lab.refs("tmp", "etc")
    dump = Dump()
    dump.rename(dump.file(dump.create(tmp, "file"), b"rio"), (tmp, "file"), (etc, "file"))
    dump.rename(dump.mkdir(tmp, "dir"), (tmp, "dir"), (etc, "dir"))
    lab.crash(dump)
    lab.recover()
    assert lab.run("stat -c %u etc/* tmp/.rio*; cat etc/file").stdout.split() == [
        "0", "0", "1000", "1000", "rio"]


@once
def test_a_chown_in_flight_on_a_new_file_is_no_conflict(lab):
    root = lab.begin("touch file; chown 9 file")
    dump = Dump()
    dump.file(dump.create(root, "file", on_disk=lab.refs("file")[0]), b"rio")
    lab.crash(dump)
    lab.recover()
    assert lab.run("stat -c %u file; cat file").stdout == "0\nrio"


@once
def test_what_a_fast_commit_stamps_is_no_conflict(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(512).mkfs(fs, "-O", "fast_commit")).start("checkpoint=0")
    time = stack.guest.run("""cd /data; mkdir d; touch d/a; sync
        for _ in 1 2; do echo beside >>/lower/beside; sync /lower/beside; done
        echo x >d/x; rm d/a; sync /lower/d/x; chmod 700 d; stat -c %y d""").stdout
    stack.guest.crash()
    stack.guest.boot().run(f"date -s +1min; mount {stack.guest.dev(stack.lower)} /lower")
    assert stack.guest.run("stat -c %y /lower/d").stdout > time
    stack.guest.insmod("rio")
    stack.mount()
    assert stack.guest.run("stat -c '%a %y' /data/d").stdout == f"700 {time}"


CLOCKS = {
    "stepped back": "echo old >file; mkdir dir; echo old >dir/a; sync; date -s -60sec",
    "stepped back by a year": "echo old >file; mkdir dir; echo old >dir/a; sync; date -s -1year",
    "once ahead": "date -s +1year; echo old >/lower/file; date -s -1year\n"
                  "mkdir dir; : >dir/a; sync",
}


@once
def test_a_clock_that_went_back_makes_no_conflict(new_stack, new_disk, fs):
    stack = new_stack(fs, reserve=new_disk(16)).start("checkpoint=0")
    for clock, script in CLOCKS.items():
        # The next boot's clock goes on from the crash, or is right again.
        for next_boot in "date -s @{}", "date -s @{} && date -s +2min":
            now = stack.guest.run(f"""cd /data; rm -rf *; sync; {{ {script}; }} >/dev/null
                echo new >>file; chmod 700 dir; mv dir/a dir/b; date +%s""").stdout.strip()
            stack.guest.crash()
            stack.boot()
            stack.guest.run(next_boot.format(now))
            stack.mount("checkpoint=0")
            assert stack.guest.run("cat /data/file; ls /data/dir").stdout == "old\nnew\nb\n", clock


@pytest.mark.long
@pytest.mark.parametrize("kernel,fs", SPREAD)
def test_a_power_cut_in_a_checkpoint_makes_no_conflict_whatever_the_clock(new_stack, new_disk, fs):
    stack = new_stack(fs, reserve=new_disk(16)).start("checkpoint=0,fsync=disk")
    guest = stack.guest
    for step in "+1hour", "+1year", "-1hour", "-1year":
        guest.insmod(crashpoint.MODULE)
        guest.run(f"cd /data; echo old | tee a b; sync; echo {step} | tee a b\n"
                  f"sync a; date -s {step}")
        hold_checkpoint(guest, "written")
        now = guest.run("chmod 600 /data/b; sync -f /lower; date +%s").stdout.strip()
        guest.power_cut()
        stack.boot()
        guest.run(f"date -s @{now}; date -s +2min")
        assert "restored" in stack.mount("checkpoint=0,fsync=disk").stdout
        assert guest.run("cat /data/a /data/b").stdout.split() == [step] * 2


@pytest.mark.long
@pytest.mark.parametrize("kernel,fs", SPREAD[2:])
def test_what_btrfs_stamps_as_it_replays_a_rename_is_no_conflict_with_the_ring(new_stack, fs):
    stack = new_stack(fs).start("checkpoint=0,fsync=disk")
    now = stack.guest.run("""cd /data; mkdir d; echo rio >a; sync a; mv a d/b; echo new >a
        sync /lower/a; date +%s""").stdout
    stack.guest.power_cut()
    stack.guest.boot().run(f"date -s +1min; mount {stack.guest.dev(stack.lower)} /lower")
    assert int(stack.guest.run("stat -c %Z /lower/d/b").stdout) > int(now) + 30
    stack.guest.insmod("rio")
    stack.mount()
    assert stack.guest.read("/data/d/b") == b"rio\n"


@once
def test_a_file_from_the_future_hides_no_conflict(new_stack, new_disk, fs):
    stack = new_stack(fs, reserve=new_disk(16)).start("checkpoint=0")
    stack.guest.run("cd /data; date -s +1year; : >/lower/future; date -s -1year; : >file; sync\n"
                    "echo rio | tee future file")
    stack.guest.crash()
    stack.boot()
    stack.guest.run("date -s +1min; echo newer >/lower/file")
    assert re.findall(r"conflict: (\S+)", stack.mount(check=False).stderr) == ["/file"]
