# SPDX-License-Identifier: GPL-2.0
"""What rioctl does with image files alone: no guest and no lower file system."""

import fcntl
import os
import pty
import struct
import subprocess

import pytest

from recovery import forge
from recovery.forge import BLOCK, Dump, Image
from recovery.images import ROOT, digest, inspect, rioctl
from rio.vm import BIN

# Where the log of a reserve of 8 MiB begins.
LOG_START = 1600


def states(report):
    return {file["path"]: file["state"] for file in report["dump"]["files"]}


def three_segments():
    dump = Dump()
    for name in "abc":
        dump.file(dump.create(ROOT, name), name.encode() * 100 * BLOCK)
    return dump


@pytest.mark.parametrize("arguments,said", [
    ([], "no command"), (["fromat"], "'fromat'"), (["format"], "too few"),
    (["format", "--froce", "x"], "'--froce'"), (["inspect", "-j", "x"], "'-j'"),
    (["recover", "x"], "too few"), (["recover", "x", "--extract"], "needs a value"),
    (["recover", "--salvage", "--discard", "x", "y"], "only one"),
    (["recover", "--trust-ram", "--discard", "x"], "leave out --trust-ram"),
    (["recover", "--from-ring", "--discard", "x"], "leave out --from-ring"),
    (["recover", "--from-ring", "--trust-ram", "x", "y"], "leave out --trust-ram"),
    (["mirror", "grow", "x", "y"], "add, remove or replace"), (["checkpoint"], "too few")])
def test_a_usage_error_is_named(arguments, said):
    assert said in rioctl(*arguments, status=2)


def test_help_and_version():
    assert "rioctl mirror replace" in rioctl("--help")
    assert "--salvage" in rioctl("recover", "--help")
    assert "reserve format 2" in rioctl("--version")


def test_identify(new_disk, new_set):
    images = new_set(2)
    uuid = inspect(*images)["uuid"]
    assert {rioctl("identify", image.path) for image in images} == {f"UUID={uuid}\n"}
    assert f"ID_FS_UUID={uuid}\n" in rioctl("identify", "--udev", images[0].path)
    blank = new_disk(8).path
    assert "not a Rio reserve" in rioctl("identify", blank, status=1)
    assert not rioctl("identify", "--udev", blank, status=1)


def test_format_refuses_what_it_would_destroy(new_disk, new_set):
    partitioned = new_disk(8).path
    Image(partitioned).write(0, bytes(446) + struct.pack("<4xB3xII48xH", 0x83, 2048, 4096, 0xaa55))
    (pending,) = new_set()
    three_segments().save(pending)
    blank = new_disk(8).path
    for path, said in ((new_disk(16, "ext4").path, "holds ext4"),
                       (partitioned, "dos partition table"), (pending.path, "pending dump")):
        before = digest(path), digest(blank)
        assert said in rioctl("format", blank, path, status=1)
        assert (digest(path), digest(blank)) == before
        rioctl("format", "--force", path)
        assert inspect(Image(path))["state"] == "clean"
        rioctl("format", path)


def test_force_does_not_format_what_cannot_serve(new_disk, tmp_path):
    path = new_disk(8).path
    with open(path) as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert "in use" in rioctl("format", "--force", path, status=1)
    assert "already" in rioctl("format", "--force", path, path, status=1)
    assert "at least 8.0 MiB" in rioctl("format", "--force", new_disk(7).path, status=1)
    assert "does not exist" in rioctl("format", "--force", tmp_path / "none", status=1)
    assert "not a disk" in rioctl("format", "--force", tmp_path, status=1)
    assert "at most 8" in rioctl("format", *(new_disk(8).path for _ in range(9)), status=1)
    assert "not a Rio reserve" in rioctl("inspect", path, status=1)


@pytest.mark.parametrize("change,said", [
    ({"version": 3}, "format version 3"), ({"incompat": 4}, "incompatible features 0x4"),
    ({"blocks": 2**60}, "smaller"), ({"log_start": 2**60}, "damaged"), ({"state": 3}, "damaged"),
    ({"version": 0}, "damaged"), ({"ring_blocks": 0}, "damaged"), ({"ring_start": 1}, "damaged"),
    ({"ring_blocks": 1345}, "damaged"), ({"ring_tail": 2**64 - 1}, "damaged")])
def test_a_header_that_cannot_be_used(new_set, change, said):
    (image,) = new_set()
    image.update(**change)
    before = digest(image.path)
    for command in ["inspect"], ["recover", "--discard"]:
        assert said in rioctl(*command, image.path, status=1)
    assert "--force" in rioctl("format", image.path, status=1)
    assert digest(image.path) == before


@pytest.mark.parametrize("copy", forge.HEADERS)
def test_a_decayed_header_is_repaired_from_its_twin(new_set, copy):
    (image,) = new_set()
    image.update(compat=1 << 40)
    three_segments().save(image)
    image.decay(copy)
    assert inspect(image)["state"] == "dump"
    rioctl("recover", "--discard", image.path)
    assert image.read(0) == image.read(128)
    assert (image["state"], image["compat"]) == (forge.CLEAN, 1 << 40)


def test_inspect_lists_every_record_and_writes_nothing(new_set):
    (image,) = new_set()
    dump = Dump()
    forge.add_every_record(dump, ROOT)
    dump.save(image)
    before = digest(image.path)
    report = inspect(image)
    assert report["state"] == "dump"
    assert states(report) == {"/b": "good", "/was-unnamed": "good"}
    assert len({change["operation"] for change in report["dump"]["changes"]}) == 9
    assert "/dir/a -> /b" in rioctl("inspect", image.path)
    assert digest(image.path) == before


def test_names_are_escaped(new_set):
    (image,) = new_set()
    names = [b'\x1b[2J\n"\\', "é\u202e😀".encode(), b"\xff\xc0\xaf\xed\xa0\x80\xe2\x82",
             b"\xf4\x90\x80\x80\xf8\x90\x80\x80\x7f"]
    dump = Dump()
    for name in names:
        dump.file(dump.create(ROOT, name), b"x")
    dump.save(image)
    assert [os.fsencode(path) for path in states(inspect(image))] == [b"/" + n for n in names]
    for text in rioctl("inspect", image.path), rioctl("inspect", "--json", image.path):
        assert text.isascii() and text.replace("\n", "").isprintable()
    assert r'/\x1b[2J\x0a"\\' in rioctl("inspect", image.path)


@pytest.mark.parametrize("name", ["..", ".", "a/b", "/", "a\0b", "", "x" * 256])
def test_a_name_is_one_component(new_set, name):
    (image,) = new_set()
    dump = Dump()
    dump.create(ROOT, name)
    dump.save(image)
    report = inspect(image)
    assert (report["state"], report["dump"]["changes"]) == ("damaged", [])


@pytest.mark.parametrize("summary", [{"pages": 2**63}, {"segments": 2**32 - 1}, {"pages": 1}])
def test_counts_past_the_limits_are_refused(new_set, summary):
    (image,) = new_set()
    three_segments().save(image, **summary)
    assert inspect(image)["state"] == "incomplete"


def test_sizes_past_the_limits_are_refused(new_set):
    (image,) = new_set()
    dump = Dump()
    dump.file(forge.ref(), b"", size=2**63)
    dump.file(forge.ref(), b"", hole=(2, 1))
    dump.record(forge.FALLOCATE, forge.ref(), forge.field(forge.RANGE, forge.u64(2**62) * 2),
                flags=1)
    dump.save(image)
    report = inspect(image)["dump"]
    assert (report["bad_slots"], report["log_broken"]) == (2, True)


def test_damage_names_the_files_affected(new_set):
    (image,) = new_set()
    dump = three_segments()
    dump.scribbled.add((18, 7))
    commit = dump.save(image)
    image.decay(dump.block_of(16, 99))
    assert states(inspect(image)) == {"/a": "damaged", "/b": "good", "/c": "damaged"}
    image.decay(commit)
    assert inspect(image)["state"] == "incomplete"
    assert states(inspect(image))["/b"] == "uncertain"


def test_every_block_but_begin_is_vital(new_set):
    (image,) = new_set()
    dump = three_segments()
    commit = dump.save(image)
    for block in LOG_START, LOG_START + 1, LOG_START + 2, LOG_START + 3, LOG_START + 128, \
            LOG_START + 255, commit - 1, commit:
        image.decay(block)
        expected = {LOG_START: "dump", commit: "incomplete"}.get(block, "damaged")
        assert inspect(image)["state"] == expected, block
        image.decay(block)
    dump.save(image, lost=1)
    assert inspect(image)["state"] == "damaged"


def test_a_gap_in_the_log_is_damage(new_set):
    (image,) = new_set()
    dump = Dump()
    dump.create(ROOT, "a")
    dump.seq += 1
    dump.create(ROOT, "b")
    dump.save(image)
    assert inspect(image)["state"] == "damaged"
    dump.durable_seq = 2
    dump.save(image)
    assert inspect(image)["state"] == "dump"


def test_an_earlier_dump_never_passes_for_part_of_a_later_one(new_set):
    (image,) = new_set()
    three_segments().save(image)
    rioctl("recover", "--discard", image.path)
    image.mount(ROOT)
    assert inspect(image)["dump"] is None
    three_segments().save(image, stop=128)
    report = inspect(image)
    assert (report["state"], report["dump"]["pages"]) == ("incomplete", 126)


def test_each_block_comes_from_a_mirror_where_it_is_good(new_set, tmp_path):
    images = first, second, third = new_set(3)
    dump = three_segments()
    commit = dump.save(first)
    dump.save(second, stop=200)
    first.decay(LOG_START + 1, LOG_START + 10, LOG_START + 130)
    second.decay(LOG_START + 11, LOG_START + 128, LOG_START + 131)
    assert commit > 200 + LOG_START
    assert [inspect(image)["state"] for image in images] == ["damaged", "incomplete", "mounted"]
    assert inspect(third, second, first)["state"] == "dump"
    rioctl("recover", "--extract", tmp_path / "out", *(image.path for image in images))
    for name in "abc":
        assert (tmp_path / "out" / name).read_bytes() == name.encode() * 100 * BLOCK


def test_extraction_stays_in_its_directory(new_set, tmp_path):
    (image,) = new_set()
    dump = Dump()
    for number, label in enumerate([b"/../../escaped", b"/same", b"/same", b"/same/under", b""]):
        dump.file(forge.ref(handle=bytes([1, 1, number])), b"%d" % number, label)
    dump.save(image)
    out = tmp_path / "deep/er/out"
    out.parent.mkdir(parents=True)
    rioctl("recover", f"--extract={out}", image.path)
    files = [path for path in (tmp_path / "deep").rglob("*") if path.is_file()]
    assert all(out in path.parents for path in files)
    assert sorted(path.read_text() for path in files) == list("01234")
    assert "new or empty" in rioctl("recover", f"--extract={out}", image.path, status=1)
    assert inspect(image)["state"] == "dump"


def test_trusting_ram_does_not_excuse_the_disk(new_set, tmp_path):
    (image,) = new_set()
    dump = three_segments()
    dump.save(image)
    image.decay(dump.block_of(16, 99))
    assert "--trust-ram" not in rioctl("recover", f"--extract={tmp_path}/plain", image.path)
    dump.scribbled |= {(16, 99), (18, 7)}
    dump.save(image)
    image.decay(dump.block_of(16, 99))
    assert "--trust-ram" in rioctl("recover", f"--extract={tmp_path}/wary", image.path)
    said = rioctl("recover", "--trust-ram", f"--extract={tmp_path}/trusting", image.path)
    assert "/a lacks its damaged pages" in said and "ignored 1 checksum," in said
    assert (tmp_path / "trusting/a").read_bytes() == b"a" * 99 * BLOCK + bytes(BLOCK)
    assert (tmp_path / "trusting/c").read_bytes() == b"c" * 100 * BLOCK
    assert (tmp_path / "wary/c").read_bytes()[7 * BLOCK:8 * BLOCK] == bytes(BLOCK)


def test_trusting_ram_still_prefers_a_mirror_that_verifies(new_set, tmp_path):
    scribbled, sound = new_set(2)
    for image, data in (scribbled, b"wrong"), (sound, b"right"):
        dump = Dump()
        dump.file(dump.create(ROOT, "a"), data)
        dump.scribbled = {(16, 0)} if image is scribbled else set()
        dump.save(image)
    rioctl("recover", "--trust-ram", f"--extract={tmp_path}/out", scribbled.path, sound.path)
    assert (tmp_path / "out/a").read_bytes() == b"right"


@pytest.mark.parametrize("wrong", ["nothing", "size", "birth", "seq"])
def test_trusting_ram_drops_nothing_silently(new_set, tmp_path, wrong):
    (image,) = new_set()
    dump = Dump(checksum=lambda *_: 1, first_seq=5)
    dump.durable_seq = 6
    dump.create(ROOT, "committed")
    dump.create(ROOT, "committed too")
    file = dump.create(ROOT, "a") if wrong != "seq" else forge.ref()
    dump.file(forge.ref(99) if wrong == "birth" else file, b"a" * 3 * BLOCK,
              size=BLOCK if wrong == "size" else None)
    if wrong == "seq":
        dump.seq = 2
        dump.create(ROOT, "passed over")
    dump.checksum = forge.xxh64
    dump.save(image)
    said = rioctl("recover", "--trust-ram", f"--extract={tmp_path}/out", image.path)
    assert ("the dump is damaged" in said) == (wrong != "nothing")


def test_mirrors_are_added_removed_and_replaced(new_set, new_disk):
    def mirrors(*images):
        return {mirror["device"]: mirror["state"] for mirror in inspect(*images)["mirrors"]}

    a, b = new_set(2, mounted=False)
    c, d = Image(new_disk(9).path), Image(new_disk(16, "ext4").path)
    rioctl("mirror", "add", a.path, c.path)
    assert mirrors(a, b, c) == {str(a.path): "current", str(b.path): "stale",
                                str(c.path): "current"}
    (lost,) = (m["uuid"] for m in inspect(a, c)["mirrors"] if m["state"] == "absent")
    assert "holds ext4" in rioctl("mirror", "replace", a.path, c.path, lost, d.path, status=1)
    rioctl("mirror", "replace", "--force", a.path, c.path, lost, d.path)
    assert mirrors(a, b, c, d) == {str(image.path): "current" for image in (a, c, d)}
    rioctl("mirror", "remove", a.path, c.path, d.path)
    assert "not a Rio reserve" in rioctl("inspect", d.path, status=1)
    rioctl("mirror", "remove", a.path, c.path)
    assert "add another first" in rioctl("mirror", "remove", a.path, a.path, status=1)
    assert "not a mirror" in rioctl("mirror", "remove", a.path, lost, status=1)
    a.mount(ROOT)
    assert "not unmounted cleanly" in rioctl("mirror", "add", a.path, c.path, status=1)


def test_mirrors_of_two_reserves_are_not_mixed(new_set):
    (a,), (b,) = new_set(), new_set()
    assert "different reserves" in rioctl("inspect", a.path, b.path, status=1)
    b.path.write_bytes(a.path.read_bytes())
    assert "copies of the same mirror" in rioctl("inspect", a.path, b.path, status=1)


def test_progress_shows_only_on_a_terminal(new_set):
    (image,) = new_set()
    three_segments().save(image)
    assert "%" not in rioctl("inspect", image.path)
    master, terminal = pty.openpty()
    subprocess.run([BIN / "rioctl", "inspect", image.path], stdout=subprocess.DEVNULL,
                   stderr=terminal, check=True)
    os.close(terminal)
    with open(master, "rb", buffering=0) as screen:
        assert b"Verifying the dump: 33%" in screen.read(4096)
