# SPDX-License-Identifier: GPL-2.0
"""Replay of forged rings into real file systems, and the choice between a ring and a dump."""

import re

import pytest

from recovery import forge
from recovery.forge import BLOCK, MTIME, Dump
from recovery.forge_ring import KEEP_SIZE, PUNCH, VOID, Ring
from recovery.lab import Lab, everywhere, once

# A position whose low 32 bits wrap within a few commits.
NEAR_WRAP = 2**33 - 3


def versions(file, count=3, tail=0):
    """Commit N gives the file the text vN."""
    ring = Ring(tail)
    for number in range(1, count + 1):
        ring.write(16, file, b"v%d" % number, b"/file").commit()
    return ring


def dump_of(file, data=b"dump"):
    dump = Dump()
    dump.file(file, data, b"/file")
    return dump


def begin_with_a_file(lab):
    lab.begin("printf v0 >file")
    return lab.refs("file")[0]


def text(lab):
    return lab.contents()["file"]


def refused(lab, said, options=""):
    """It says so, and changes neither the reserve nor the lower directory."""
    def everything():
        return lab.image.path.read_bytes(), lab.run("cat file; getfattr -dm- -ehex .").stdout

    before = everything()
    output = lab.recover(options, status=1)
    assert re.search(said, output, re.DOTALL), output
    assert everything() == before


@everywhere(quick=None)
def test_a_ring_restores_contents_sizes_and_times(lab):
    lab.begin("""mkdir dir; for name in kept cut punched moved doomed; do
        head -c 16384 /dev/zero | tr '\\0' o >$name; done; touch spacious""")
    kept, cut, punched, moved, doomed, spacious = lab.refs(
        "kept", "cut", "punched", "moved", "doomed", "spacious")
    ring = Ring(NEAR_WRAP).file(16, kept, 5 * BLOCK, b"/kept").pages(16, b"1" * BLOCK, 1)
    ring.file(17, cut, 3 * BLOCK, b"/cut").pages(17, b"1" * 3 * BLOCK)
    ring.file(18, punched, 4 * BLOCK, b"/punched").pages(18, b"1" * 2 * BLOCK, 1)
    ring.write(19, moved, b"new", b"/moved").write(20, doomed, b"new", b"/doomed").commit()
    ring.file(17, cut, 4 * BLOCK, b"/cut").cut(17, BLOCK).pages(17, b"2" * BLOCK, 3)
    ring.file(18, punched, 4 * BLOCK, b"/punched").range(18, PUNCH, BLOCK, 3 * BLOCK)
    ring.pages(18, b"2" * BLOCK, 2)
    ring.file(21, spacious, 0, b"/spacious").range(21, KEEP_SIZE, 0, 1 << 20).commit()
    lab.run("mv moved dir/here; rm doomed")
    lab.cut_power(ring, head=NEAR_WRAP, tail=NEAR_WRAP)
    lab.run(f"interrupt everywhere . {lab.command()}")

    for name, letters in ("kept", b"o1oo\0"), ("cut", b"1\0\0002"), ("punched", b"o\0002\0"):
        assert lab.guest.read(f"/lower/top/{name}") == b"".join(
            bytes([letter]) * BLOCK for letter in letters), name
    assert lab.guest.read("/lower/top/dir/here") == b"new"
    assert set(lab.run("stat -c %Y kept cut punched dir/here").stdout.split()) == {str(MTIME)}
    assert int(lab.run("stat -c %b spacious").stdout) >= 2048
    assert (lab.state(), lab.run("getfattr -m rio .").stdout) == ("clean", "")


def a_power_cut_is_announced(lab):
    lab.begin("printf v0 >file; touch doomed")
    file, doomed = lab.refs("file", "doomed")
    lab.run("rm doomed")
    lab.cut_power(versions(file).write(17, doomed, b"x", b"/doomed").commit())
    assert lab.recover().splitlines() == [
        "rioctl: restored 2 B in 1 file to /lower/top, from the ring as of "
        "2001-09-09 01:46:44 UTC; 1 more had been removed",
        "rioctl: warning: /lower/top went down without a dump, as in a power cut: the contents of "
        "files are restored up to 2001-09-09 01:46:44 UTC, and later changes may be gone; names "
        "and attributes may be a little newer"]
    assert text(lab) == "v3"

    begin_with_a_file(lab)
    lab.image.update(alive_time=MTIME + 10)
    lab.cut_power(Ring())
    assert re.search("went down without a dump.*everything is there up to 2001-09-09 01:46:50",
                     lab.recover())


def a_damaged_ring_is_refused(lab):
    ring = versions(begin_with_a_file(lab))
    lab.cut_power(ring)
    lab.image.decay(ring.block(ring.starts[1] + 1))
    refused(lab, "ring .* is damaged.*after 2001-09-09 01:46:41.*--extract.*--salvage.*--discard")
    assert "its ring is damaged" in lab.recover("--salvage")
    assert text(lab) == "v1"


def the_stamp_vouches_for_the_last_commit(lab):
    ring = versions(begin_with_a_file(lab), tail=NEAR_WRAP)
    lab.cut_power(ring, head=NEAR_WRAP + 6, tail=NEAR_WRAP)
    lab.image.decay(ring.block(ring.starts[2]))
    refused(lab, "damaged, or is an older copy")
    # A salvage must not age files that a checkpoint has taken further.
    lab.mark(head=NEAR_WRAP + 6, tail=NEAR_WRAP + 6, time=lab.pass_time())
    assert "conflict" not in lab.recover("--salvage")
    assert text(lab) == "v0"


def an_unreadable_block_is_never_the_end(lab):
    ring = versions(begin_with_a_file(lab))
    lab.cut_power(ring)
    bad, end = ring.block(ring.starts[2] + 1) * 8, lab.image["blocks"] * 8
    lab.guest.run("modprobe dm_mod; dmsetup create failing --noudevsync", (
        f"0 {bad} linear {lab.reserve} 0\n{bad} 8 error\n"
        f"{bad + 8} {end - bad - 8} linear {lab.reserve} {bad + 8}").encode())
    job = lab.guest.run("rioctl recover /dev/dm-0 /lower/top", check=False)
    assert (job.status, text(lab)) == (1, "v0") and "is damaged" in job.stderr, job
    lab.guest.run("dmsetup remove failing --noudevsync")


def a_restored_lower_is_refused(lab):
    file = begin_with_a_file(lab)
    lab.cut_power(versions(file, tail=2**32 + 1), head=2**32 - 1, tail=2**32 - 1)
    refused(lab, "restored from a snapshot.*--discard")
    dump_of(file).save(lab.image)
    refused(lab, "restored from a snapshot", "--salvage")
    assert "Discarded the dump, if any, and the ring" in lab.recover("--discard")
    assert text(lab) == "v0"


def a_lower_that_lacks_a_committed_file_is_refused(lab):
    """It was restored from a snapshot that is newer than the last checkpoint."""
    ring = versions(begin_with_a_file(lab))
    lab.run("touch newer")
    ring.write(17, *lab.refs("newer"), b"x", b"/newer").commit(durable_seq=1)
    lab.run("rm newer")
    lab.cut_power(ring)
    refused(lab, "lacks files that it had committed.*snapshot")
    lab.mark(seq=1, time=lab.pass_time())
    assert "1 more had been removed" in lab.recover()


def a_void_ring_is_not_replayed(lab):
    lab.cut_power(versions(begin_with_a_file(lab)), flags=VOID, generation=99)
    refused(lab, "older than the lower files", "--from-ring")
    refused(lab, "no dump, and it had failed.*leave out", "--extract=/tmp/out")
    assert re.search("went down without a dump.*ring is not replayed", lab.recover(), re.DOTALL)
    assert text(lab) == "v0"

    file = begin_with_a_file(lab)
    lab.cut_power(versions(file), flags=VOID, generation=lab.image["generation"] + 1)
    dump_of(file).save(lab.image)
    lab.recover()
    assert text(lab) == "dump"


def only_a_later_change_is_a_conflict(lab):
    """The clock was stepped forwards, and then backwards, since the last commit."""
    for step, by in ("+1year", "time"), ("-1year", "latest_ctime"):
        file = begin_with_a_file(lab)
        before = lab.pass_time(0)
        now = int(lab.run(f"""printf half >file; date -s {step} >/dev/null; date +%s
            if [ {by} = time ]; then printf half >file; fi""").stdout)
        ring = Ring().write(16, file, b"v1", b"/file").commit(min(before, now), before + 5)
        lab.cut_power(ring, time=now + 5)
        lab.recover()
        assert text(lab) == "v1"

    lab.cut_power(versions(begin_with_a_file(lab)))
    lab.run("printf mine >file")
    refused(lab, "conflict: /file was changed after the crash.*ring is kept.*the ring wins")
    lab.recover("--overwrite")
    assert lab.contents() == {"file": "v3", "file.~1~": "mine"}


@once
def test_what_a_ring_and_its_stamp_can_mean(lab):
    a_power_cut_is_announced(lab)
    a_damaged_ring_is_refused(lab)
    the_stamp_vouches_for_the_last_commit(lab)
    an_unreadable_block_is_never_the_end(lab)
    a_restored_lower_is_refused(lab)
    a_lower_that_lacks_a_committed_file_is_refused(lab)
    a_void_ring_is_not_replayed(lab)
    only_a_later_change_is_a_conflict(lab)


def crash_with_both(lab):
    file = begin_with_a_file(lab)
    lab.cut_power(versions(file))
    dump = dump_of(file, b"dump".ljust(BLOCK) + b"more")
    return dump, dump.save(lab.image)


def interrupt_once_it_has_begun(lab, options=""):
    marker = "$(getfattr -n trusted.rio -e hex . | md5sum | cut -c-32)"
    lab.interrupt_when(f"{marker} != {lab.run(f'echo {marker}').stdout.strip()}", options)


def a_complete_dump_beats_the_ring(lab):
    crash_with_both(lab)
    refused(lab, "complete, and newer than the ring", "--from-ring")
    assert "without a dump" not in lab.recover()
    assert text(lab) == "dump"


def a_damaged_dump_falls_back_only_on_request(lab):
    dump, commit = crash_with_both(lab)
    lab.image.decay(commit)
    refused(lab, "dump is incomplete.*even what was fsynced.*--from-ring.*up to 2001-09-09")
    interrupt_once_it_has_begun(lab, "--from-ring")
    # It goes on with the same commits, although there are now more, and a complete dump.
    lab.image.decay(commit)
    versions(lab.refs("file")[0], 4).save(lab.image)
    assert "restored up to 2001-09-09 01:46:43" in lab.recover()
    assert text(lab) == "v3"


def salvage_takes_a_lost_page_from_the_ring(lab):
    dump, _ = crash_with_both(lab)
    lab.image.decay(dump.block_of(16))
    assert "/file has the ring's data of 2001-09-09 01:46:43" in lab.recover("--salvage")
    assert lab.guest.read("/lower/top/file") == b"v3".ljust(BLOCK, b"\0") + b"more"


def the_stamp_hides_no_conflict_from_a_salvage(lab):
    dump, _ = crash_with_both(lab)
    dump.time = lab.pass_time()
    dump.save(lab.image)
    lab.image.decay(dump.block_of(16))
    lab.mark(time=dump.time + 3600)
    lab.run("printf mine >file")
    assert "left out 1 in conflict" in lab.recover("--salvage")
    assert text(lab) == "mine"


def the_ring_never_follows_a_replay_of_the_dump(lab):
    dump, _ = crash_with_both(lab)
    lab.interrupt_when("$(head -c4 file) = dump")
    lab.image.decay(dump.block_of(16))
    refused(lab, "replay of the dump .* has begun", "--from-ring")
    lab.recover("--salvage")
    assert text(lab) == "dump"


@once
def test_choosing_between_the_dump_and_the_ring(lab):
    a_complete_dump_beats_the_ring(lab)
    a_damaged_dump_falls_back_only_on_request(lab)
    salvage_takes_a_lost_page_from_the_ring(lab)
    the_stamp_hides_no_conflict_from_a_salvage(lab)
    the_ring_never_follows_a_replay_of_the_dump(lab)


class MirroredLab(Lab):
    """Its reserve has a second mirror, which is found by its UUID unless it is hidden."""

    def __init__(self, stack, disk):
        super().__init__(stack)
        self.other = forge.Image(disk.path)
        self.other_device = self.guest.dev(disk)

    def begin_with_a_file(self):
        self.run(f"""if [ -e /dev/hidden ]; then mv /dev/hidden {self.other_device}; fi
            printf v0 >file; rioctl format --force {self.reserve} {self.other_device}""")
        root, file = self.refs(".", "file")
        self.other.mount(root, b"/lower/top")
        self.marker = self.image.mount(root, b"/lower/top")
        return file

    def hide_other(self):
        self.run(f"mv {self.other_device} /dev/hidden")

    def show_other(self):
        self.run(f"mv /dev/hidden {self.other_device}")


def a_dropped_mirror_never_wins(lab):
    file = lab.begin_with_a_file()
    lab.other.update(generation=lab.other["generation"] + 1, cohort=2)
    versions(file).save(lab.other)
    lab.cut_power(versions(file, 1), generation=lab.other["generation"])
    dump_of(file, b"stale").save(lab.image)
    lab.hide_other()
    for options in "", "--salvage", "--from-ring":
        refused(lab, "stale mirror", options)
    lab.show_other()
    lab.recover()
    assert text(lab) == "v3"


def a_missing_mirror_may_hold_a_dump(lab):
    file = lab.begin_with_a_file()
    lab.cut_power(versions(file))
    lab.other.update(generation=lab.other["generation"] - 1)
    refused(lab, "a mirror that is missing may")
    lab.hide_other()
    refused(lab, "a mirror that is missing may.*--from-ring")
    lab.recover("--from-ring")
    assert text(lab) == "v3"


def a_mirror_that_outlives_the_dump_does_not_undo_it(lab):
    for condition, has_finished in (("$(cat file) = dump", False), (
            f"$(od -An -tu4 -j20 -N4 {lab.other_device}) = {forge.CLEAN}", True)):
        file = lab.begin_with_a_file()
        lab.cut_power(versions(file).save(lab.other))
        dump_of(file).save(lab.other)
        lab.interrupt_when(condition)
        lab.hide_other()
        lab.image.update(state=forge.MOUNTED)
        if not has_finished:
            refused(lab, "replay of a dump .* has begun, but .* holds none")
        said = "earlier attempt had restored" if has_finished else "ring is not replayed"
        assert said in lab.recover("--salvage")
        assert text(lab) == "dump"


@pytest.mark.parametrize("kernel", ["6.1"])
def test_choosing_among_mirrors(new_stack, new_disk):
    disk = new_disk(8)
    lab = MirroredLab(new_stack(reserve=new_disk(8), more_disks=[disk]), disk)
    a_dropped_mirror_never_wins(lab)
    a_missing_mirror_may_hold_a_dump(lab)
    a_mirror_that_outlives_the_dump_does_not_undo_it(lab)
