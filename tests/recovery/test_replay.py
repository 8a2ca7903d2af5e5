# SPDX-License-Identifier: GPL-2.0
"""Replay of forged dumps into real file systems, for states that a crash seldom leaves."""

import re
import stat
from mmap import PROT_READ, mmap

from recovery import forge
from recovery.forge import BLOCK, MTIME, Dump, name, ref, xattr
from recovery.lab import Lab, everywhere, once

ODD_TIME = 1_234_567_891


def tangle(lab):
    """Every kind of record, on new objects and on old ones."""
    root = lab.begin("mkdir d e gone; printf old >d/kept; printf x >e/x; printf y >y; printf z >z\n"
                     "head -c 9000 /dev/zero | tr '\\0' o >long; setfacl -d -m u:9:rwx .")
    d, e, gone, kept, x, y, z, long = lab.refs(*"d e gone d/kept e/x y z long".split())
    dump = Dump()
    forge.add_every_record(dump, root)
    outer = dump.mkdir(d, "outer")
    inner = dump.mkdir(outer, "inner")
    one = dump.file(dump.create(inner, "one"), b"1")
    two = dump.file(dump.create(inner, "two"), b"2")
    for _ in range(3):
        dump.rename(one, (inner, "one"), (inner, "two"), two, forge.EXCHANGE)
        one, two = two, one
    dump.rename(outer, (d, "outer"), (root, "e"), e, forge.EXCHANGE)
    dump.rename(y, (root, "y"), (inner, "one"), one, forge.EXCHANGE)
    dump.rename(x, (e, "x"), (root, "z"), z, forge.EXCHANGE)
    dump.record(forge.LINK, two, name(d, "second"))
    dump.record(forge.REMOVE, two, name(inner, "two"))
    dump.file(dump.create(inner, "two"), b"3")
    dump.record(forge.REMOVE, gone, name(root, "gone"))
    dump.rename(d, (root, "d"), (inner, "d"))
    dump.file(kept, b"new", b"/d/kept")
    dump.file(long, b"tail", offset=2 * BLOCK, cut=BLOCK, size=3 * BLOCK)
    dump.file(ref(dump.seq + 1), b"never had a name")
    return dump


def check_tangle(lab):
    assert lab.contents() == {
        "b": "a" * 20, "was-unnamed": "b" + "." * 19, "y": "2", "z": "x", "long": "o" * 20,
        "e/inner/one": "y", "e/inner/two": "3", "e/inner/d/kept": "new", "e/inner/d/second": "1",
        "e/inner/d/outer/x": "z"}
    assert lab.guest.read("/lower/top/long") == b"o" * BLOCK + bytes(BLOCK) + b"tail" + bytes(4092)
    assert lab.run("stat -c '%n %A %u %h %t:%T' b dir/a dir/null; readlink dir/symlink\n"
                   "stat -c %Y . b was-unnamed dir dir/symlink e/inner | uniq\n"
                   "getfattr -hRd -m - b was-unnamed dir e; getfattr -m rio .\n"
                   "test ! -e gone; test $(stat -c %b b) -ge 120").stdout.split("\n") == [
        "b -rwsr-xr-x 5 1 0:0", "dir/a c--------- 7 1 0:0", "dir/null crw-rw-rw- 0 1 1:3", "a",
        str(MTIME), "# file: was-unnamed", 'user.b="2"', "", ""]
    assert lab.state() == "clean"


@everywhere("ext4")
def test_replay_killed_after_every_call_gives_the_same_result(lab):
    lab.crash(tangle(lab))
    assert re.fullmatch(r"rioctl: restored .* in 7 files and 30 other changes .*\n", lab.recover())
    check_tangle(lab)
    expected = lab.manifest()

    lab.crash(tangle(lab))
    said = lab.guest.run(f"interrupt everywhere /lower/top {lab.command()}", timeout=900).stdout
    print(said)
    assert int(re.search(r"(\d+) attempts", said)[1]) > 80
    check_tangle(lab)
    assert without_old_times(lab.manifest()) == without_old_times(expected)


def without_old_times(manifest):
    return re.sub(rf" (?!{MTIME})\d{{10}}\.\d+", "", manifest)


def records_that_reached_the_disk(lab):
    root = lab.begin("""mkdir 1 2 3 4 5 6; printf a >2/a; printf b >2/b; printf c >3/c
                        printf d >4/d; printf e >5/e; printf f >6/f""")
    one, two, three, four, five, six, a, b, c, d, e, f = lab.refs(
        *"1 2 3 4 5 6 2/a 2/b 3/c 4/d 5/e 6/f".split())
    lab.run("""touch 1/half; chown 3 1/half; setfattr -n user.stray 1/half
               mv 2/a 2/t; mv 2/b 2/a; mv 2/t 2/b; rm 3/c; ln 4/d 4/link; mv 5/e 5/moved; rm 6/f""")
    dump = Dump()
    half = dump.create(one, "half", xattr("user.acl", b"1"), mode=stat.S_IFREG | 0o6750, uid=3,
                       on_disk=lab.refs("1/half")[0])
    dump.rename(a, (two, "a"), (two, "b"), b, forge.EXCHANGE)
    dump.record(forge.REMOVE, c, name(three, "c"))
    dump.record(forge.LINK, d, name(four, "link"))
    dump.rename(e, (five, "e"), (five, "moved"))
    dump.rename(half, (one, "half"), (root, "whole"))
    dump.file(half, b"data")
    dump.file(f, b"unlinked by a call in flight", b"/6/f")
    lab.crash(dump)
    assert "/6/f has been removed" in lab.recover()
    assert lab.contents() == {"whole": "data", "2/a": "b", "2/b": "a", "4/d": "d", "4/link": "d",
                              "5/moved": "e"}
    assert lab.run("stat -c '%a %u' whole; getfattr -d whole").stdout.split("\n")[:4] == [
        "6750 3", "# file: whole", 'user.acl="1"', ""]


def a_directory_that_replay_leaves_alone_keeps_its_time(lab):
    root = lab.begin("mkdir done undone; touch logged unlogged done/logged done/unlogged")
    dump = Dump()
    done, undone, *logged = lab.refs("done", "undone", "logged", "done/logged")
    dump.create(root, "logged", on_disk=logged[0])
    dump.create(done, "logged", on_disk=logged[1])
    dump.create(undone, "logged")
    before = lab.run("stat -c %Y . done").stdout
    lab.crash(dump)
    lab.recover()
    assert lab.run("stat -c %Y . done undone").stdout == f"{before}{MTIME}\n"


def late_data_undoes_nothing(lab):
    lab.begin("printf old >f; chown 5 f; chmod 6555 f; setcap cap_net_raw+ep f\n"
              "printf old >reserved; fallocate -n -l 1M reserved")
    dump = Dump()
    for target in lab.refs("f", "reserved"):
        dump.file(target, b"new")
    lab.crash(dump)
    lab.run(f"interrupt everywhere . {lab.command()}")
    assert lab.contents() == {"f": "new", "reserved": "new"}
    assert lab.run("stat -c '%a %Y' f; getcap f").stdout == f"6555 {MTIME}\nf cap_net_raw=ep\n"
    assert int(lab.run("stat -c %b reserved").stdout) >= 2048


def finding_a_directory_touches_no_ancestor(lab):
    lab.begin("mkdir -p a/b/c; touch -a -d @5 a a/b")
    dump = Dump()
    dump.create(*lab.refs("a/b/c"), "file")
    lab.crash(dump)
    lab.run("echo 2 >/proc/sys/vm/drop_caches")
    lab.recover()
    assert lab.run("stat -c %X a a/b; ls a/b/c").stdout.split() == ["5", "5", "file"]


def an_uncommitted_handle_is_never_opened(lab):
    lab.begin("printf other >other")
    (other,) = lab.refs("other")
    dump = Dump()
    dump.file(dump.record(forge.TMPFILE, ref(1, other[8:])), b"wrong")
    lab.crash(dump)
    lab.recover()
    assert lab.contents() == {"other": "other"}


def nothing_outside_is_reached(lab):
    root = lab.begin("mkdir -p ../out; printf safe >../out/file; ln -s ../out to-dir\n"
                     "ln -s ../out/file to-file; mkdir covered; mount --bind ../out covered")
    parent, out, file, to_dir, to_file = lab.refs(".. ../out ../out/file to-dir to-file")
    before = lab.manifest("/lower/out")
    dump = Dump()
    for directory in parent, out, to_dir:
        dump.create(directory, "planted")
    dump.record(forge.REMOVE, file, name(out, "file"))
    dump.record(forge.LINK, file, name(root, "stolen"))
    dump.rename(file, (out, "file"), (root, "moved"))
    link = dump.create(root, "new-link", forge.field(forge.TARGET, b"../out"),
                       mode=stat.S_IFLNK | 0o777)
    dump.create(link, "planted")
    dump.create(root, "to-file")
    for target in out, file, to_file:
        dump.record(forge.SETATTR, target, uid=9, mode=0o777)
        dump.record(forge.SETXATTR, target, xattr("trusted.x"))
    for label in b"/../out/file", b"/to-dir/file", b"/covered/file":
        dump.file(file, b"evil", label)
    dump.file(to_file, b"evil")
    lab.crash(dump)
    assert "not beneath the lower directory" in lab.recover(status=1)
    lab.recover("--salvage")
    assert lab.manifest("/lower/out") == before
    lab.run("umount covered; test ! -e ../planted -a ! -e stolen -a ! -e moved")

    for label in b"/../out/file", b"/to-dir/file", b"/covered/file":
        lab.begin("ln -s ../out to-dir; mkdir covered; mount --bind ../out covered")
        dump = Dump()
        dump.file(file, b"evil", label)
        lab.crash(dump)
        assert "not beneath the lower directory" in lab.recover()
        assert lab.run("umount covered; cat ../out/file").stdout == "safe"


@everywhere("btrfs")
def test_rare_states(lab):
    records_that_reached_the_disk(lab)
    a_directory_that_replay_leaves_alone_keeps_its_time(lab)
    late_data_undoes_nothing(lab)
    finding_a_directory_touches_no_ancestor(lab)
    an_uncommitted_handle_is_never_opened(lab)
    nothing_outside_is_reached(lab)


@once
def test_a_damaged_dump_is_salvaged_or_discarded_only_when_told(lab):
    def damage():
        root = lab.begin("head -c 8192 /dev/zero | tr '\\0' o >hit; printf old >config")
        dump = Dump()
        dump.file(*lab.refs("hit"), b"n" * 2 * BLOCK, b"/hit")
        dump.file(dump.create(root, "whole"), b"rio")
        draft = dump.file(dump.create(root, "draft"), b"torn")
        dump.rename(draft, (root, "draft"), (root, "config"), *lab.refs("config"))
        lab.crash(dump)
        lab.image.decay(dump.block_of(16, 1), dump.block_of(18))
        assert "the dump is damaged" in lab.recover(status=1)
        assert (lab.contents(), lab.state()) == ({"hit": "o" * 20, "config": "old"}, "damaged")

    damage()
    assert "/hit lacks its damaged pages" in lab.recover("--extract=/tmp/out")
    assert "left out what was damaged" in lab.recover("--salvage")
    assert lab.guest.read("/lower/top/config") == b"old"
    for directory in "/lower/top", "/tmp/out":
        assert lab.guest.read(f"{directory}/hit") == b"n" * BLOCK + b"o" * BLOCK
        assert lab.guest.read(f"{directory}/whole") == b"rio"
    damage()
    lab.recover("--discard")
    assert (lab.contents(), lab.state()) == ({"hit": "o" * 20, "config": "old"}, "clean")
    assert lab.run("getfattr -m - .").stdout == ""


def miscompute(lab, wrong):
    root = lab.begin("printf old >config")
    dump = Dump()
    draft = dump.create(root, "draft")
    dump.checksum = (lambda *_: 1) if wrong == "record" else forge.xxh64
    dump.rename(draft, (root, "draft"), (root, "config"), *lab.refs("config"))
    dump.checksum = (lambda *_: 1) if wrong == "slot" else forge.xxh64
    dump.file(draft, b"new")
    dump.checksum = forge.xxh64
    dump.scribbled = {(16, 0)} if wrong == "page" else set()
    lab.crash(dump)


@once
def test_a_kernel_that_miscomputed_its_checksums_loses_nothing(lab):
    for wrong in "record", "slot", "page":
        miscompute(lab, wrong)
        assert "--trust-ram" in lab.recover(status=1), wrong
        assert lab.contents() == {"config": "old"}
        assert "; ignored 1 checksum\n" in lab.recover("--trust-ram")
        assert (lab.contents(), lab.state()) == ({"config": "new"}, "clean")


@once
def test_a_replay_ends_with_the_trust_that_it_began_with(lab):
    for wrong, sequel in ("record", ""), ("page", "--salvage"):
        miscompute(lab, wrong)
        lab.interrupt_when("! -s config", "--trust-ram")
        lab.recover(sequel)
        assert (lab.contents(), lab.state()) == ({"config": "new"}, "clean")

    miscompute(lab, "page")
    lab.interrupt_when("-e config.~2~", "--salvage")
    assert "finish the --salvage" in lab.recover("--trust-ram", status=1)
    lab.recover("--trust-ram --extract=/tmp/out")
    lab.recover("--salvage")
    assert (lab.contents()["config"], lab.contents("/tmp/out")["config"]) == ("old", "new")


def drafts(lab, lose, **summary):
    """All in one new directory. The pages of /new/torn from `lose` on are not in the dump."""
    root = lab.begin("for f in torn sparse; do printf old >$f; done")
    dump = Dump()
    new = dump.mkdir(root, "new")
    dump.file(dump.create(new, "bystander"), b"rio")
    for text, offset in ("torn", 0), ("sparse", BLOCK):
        (old,) = lab.refs(text)
        dump.rename(old, (root, text), (new, text))
        first = dump.create(new, "draft")
        dump.rename(first, (new, "draft"), (new, text), old)
        second = dump.file(dump.create(new, "draft"), b"n" * 2 * BLOCK, offset=offset)
        dump.rename(second, (new, "draft"), (new, text), first)
    dump.data = [page for page in dump.data if page[0] != 17 or page[1] < lose]
    lab.crash(dump, **summary)
    assert "the dump is damaged" in lab.recover(status=1)


@everywhere("ext4")
def test_a_lost_page_costs_no_other_change(lab):
    kept = {"new/bystander": "rio", "new/torn": "old", "new/torn.~5~": "n" * 20}
    drafts(lab, lose=1, lost=1, losses=[(17, 1)])
    lab.run(f"interrupt everywhere . {lab.command('--salvage')}")
    assert lab.contents() == {**kept, "new/sparse": "." * 20}

    # If the dump cannot say whose page it was, a hole may be that page.
    drafts(lab, lose=1, lost=1)
    assert "the new one is sparse.~10~" in lab.recover("--salvage")
    assert lab.contents() == {**kept, "new/sparse": "old", "new/sparse.~10~": "." * 20}


def through_bad_sectors(lab, sectors):
    """Mounts the lower disk again, with the 4 KiB at each of these sectors unreadable."""
    disk = lab.guest.dev(lab.stack.lower)
    table, start = [], 0
    for bad in sorted(sectors):
        table += [f"{start} {bad - start} linear {disk} {start}"] * (bad > start)
        table.append(f"{bad} 8 error")
        start = bad + 8
    end = lab.stack.lower.path.stat().st_size // 512
    table.append(f"{start} {end - start} linear {disk} {start}")
    lab.guest.allow("EXT4-fs", "XFS", "BTRFS")
    lab.guest.run("dmsetup create failing; mount /dev/dm-0 /lower", "\n".join(table).encode())


def sectors_of_inode(lab):
    """Every block on the disk that has the mtime which only one inode was given."""
    stamp = {"xfs": ((ODD_TIME + 2**31) * 10**9).to_bytes(8, "big")}.get(
        lab.stack.fs, ODD_TIME.to_bytes(4, "little"))
    with lab.stack.lower.path.open("rb") as file, mmap(file.fileno(), 0, prot=PROT_READ) as image:
        return {found.start() // BLOCK * 8 for found in re.finditer(re.escape(stamp), image)}


@everywhere("ext4")
def test_an_unreadable_inode_is_not_taken_for_a_removed_one(new_stack, new_disk, fs):
    lab = Lab(new_stack(fs, lower=new_disk(320, fs), reserve=new_disk(32)))
    disk = lab.guest.dev(lab.stack.lower)
    for label in b"/dir/150", b"/where/it/was", None:
        lab.begin("touch gone; mkdir dir; cd dir; seq 300 | xargs touch\n"
                  f"touch -d @{ODD_TIME} 150")
        target, gone = lab.refs("dir/150", "gone")
        dump = Dump()
        if label:
            dump.file(target, b"rio", label)
        else:
            dump.record(forge.SETATTR, target, mode=stat.S_IFREG | 0o600)
        dump.file(gone, b"dropped", b"/gone")
        lab.run("rm gone")
        lab.crash(dump)

        lab.guest.run("umount /lower")
        through_bad_sectors(lab, sectors_of_inode(lab))
        assert re.search("cannot (examine /dir/150|search /lower/top): Input/output error",
                         lab.recover(status=1))
        assert lab.state() == "dump"
        lab.guest.run(f"umount /lower; dmsetup remove failing; mount {disk} /lower")
        lab.recover()
        assert lab.run("cat dir/150; stat -c %a dir/150").stdout.strip() == (
            "rio644" if label else "600")
