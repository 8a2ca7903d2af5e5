# SPDX-License-Identifier: GPL-2.0
"""How rioctl verifies and folds a forged ring, with no guest and no lower file system."""

import itertools
import random
import resource
import struct
import subprocess

import pytest

from recovery import forge, forge_ring
from recovery.forge import BLOCK, MTIME, Dump, u64
from recovery.forge_ring import KEEP_SIZE, PUNCH, ZERO, Ring, entry
from recovery.images import digest, inspect, rioctl
from rio.vm import BIN

# Of a reserve of 8 MiB.
RING_BLOCKS = 1344
A, B = (forge.ref(handle=bytes([1, 1, number])) for number in (1, 2))


@pytest.fixture
def extract(tmp_path):
    numbers = itertools.count()

    def run(*images, options=()):
        out = tmp_path / f"out{next(numbers)}"
        run.said = rioctl("recover", f"--extract={out}", *options,
                          *(image.path for image in images))
        return {path.name: path.read_bytes() for path in out.iterdir()}

    return run


def pages(letters):
    return b"".join(bytes([letter]).replace(b".", b"\0") * BLOCK for letter in letters.encode())


def summary(*images):
    ring = inspect(*images)["ring"]
    return ring["state"], ring["commits"]


def three_commits(tail=0):
    ring = Ring(tail).write(16, A, pages("aaa"), b"/a").commit()
    ring.write(17, B, pages("bb"), b"/b").file(16, A, 3 * BLOCK, b"/a").pages(16, pages("c"), 1)
    return ring.commit().write(17, B, pages("dd"), b"/b").commit()


def test_inspect_shows_the_ring_and_writes_nothing(new_set):
    (image,) = new_set()
    assert (inspect(image)["ring"]["time"], summary(image)) == (MTIME, ("empty", 0))
    three_commits(2**40).save(image)
    before = digest(image.path)
    report = inspect(image)
    assert (report["state"], report["dump"], report["ring_bytes"]) == (
        "mounted", None, RING_BLOCKS * BLOCK)
    assert report["ring"] == {
        "state": "pending", "used_bytes": 11 * BLOCK, "commits": 3, "time": MTIME + 3,
        "tail": 2**40, "head": 2**40 + 11, "pages": 5,
        "files": [{"path": path, "state": "good", "size": count * BLOCK, "pages": count,
                   "bad_pages": 0} for path, count in (("/a", 3), ("/b", 2))]}
    text = rioctl("inspect", image.path)
    assert "44.0 KiB of 5.2 MiB used by 3 commits, up to 2001-09-09 01:46:43" in text
    assert text.endswith(" /b\n")
    assert digest(image.path) == before


@pytest.mark.parametrize("tail", [0, RING_BLOCKS - 1, 3 * RING_BLOCKS - 6])
def test_damage_to_any_block_is_told_from_the_end(new_set, tail):
    (image,) = new_set()
    ring = three_commits(tail).save(image)
    assert summary(image) == ("pending", 3)
    for commit, (start, end) in enumerate(itertools.pairwise(ring.starts)):
        for position in range(start, end):
            image.decay(ring.block(position))
            # Only the last commit can have been torn.
            assert summary(image) == ("pending" if commit == 2 else "damaged", commit), position
            image.decay(ring.block(position))


def test_a_commit_counts_only_when_all_its_segments_are_there(new_set, extract):
    (image,) = new_set()
    ring = Ring().write(16, A, b"old", b"/a").commit().write(16, A, pages("n" * 300), b"/a")
    ring.commit().save(image)
    assert extract(image) == {"a": pages("n" * 300)}
    for position in 2, 3, 200, ring.starts[2] - 1:
        image.decay(ring.block(position))
        assert (summary(image), extract(image)) == (("pending", 1), {"a": b"old"})
        image.decay(ring.block(position))


def test_a_voucher_is_found_beyond_a_long_commit_and_a_long_gap(new_set):
    (image,) = new_set(size=64)
    ring = Ring().write(16, A, bytes(9000 * BLOCK)).commit().file(17, B, 0).commit().save(image)
    image.write(ring.block(0), bytes(4000 * BLOCK))
    assert summary(image) == ("damaged", 0)


def test_neither_an_earlier_lap_nor_an_earlier_mount_passes_for_a_commit(new_set):
    (image,) = new_set()
    three_commits().save(image)
    image.update(ring_tail=RING_BLOCKS)
    assert summary(image) == ("empty", 0)
    assert "Discarded" in rioctl("recover", "--discard", image.path)
    assert inspect(image)["ring"] is None
    image.mount(A)
    assert summary(image) == ("empty", 0)


def test_a_full_ring_ends_at_its_own_tail(new_set):
    (image,) = new_set()
    ring = Ring(7)
    for _ in range(RING_BLOCKS):
        ring.file(16, A, 0).commit()
    ring.save(image)
    assert summary(image) == ("pending", RING_BLOCKS)


def test_each_block_comes_from_a_mirror_where_it_is_good(new_set, extract):
    images = new_set(2)
    ring = three_commits().save(*images)
    for position in range(ring.starts[-1]):
        images[position % 3 % 2].decay(ring.block(position))
    assert [summary(image) for image in images] == [("damaged", 0), ("damaged", 0)]
    assert extract(*images) == {"a": pages("aca"), "b": pages("dd")}


def test_the_longest_chain_counts_from_the_latest_tail(new_set):
    first, second = new_set(2)
    ring = three_commits().save(second)
    ring.commits.pop()
    ring.save(first)
    first.update(ring_tail=ring.starts[1], generation=first["generation"] + 1, nonce=5)
    for images in (first, second), (second, first):
        report = inspect(*images)["ring"]
        assert (report["tail"], report["commits"], report["time"]) == (4, 2, MTIME + 3)


@pytest.mark.parametrize("raw", [
    entry(6, 16), entry(forge_ring.GONE, 2), entry(forge_ring.GONE, 16, bytes(8)),
    struct.pack("<HHIQ", forge_ring.GONE, 0, 0, 16), struct.pack("<HHIQ", 1, 4000, 0, 16),
    entry(forge_ring.CUT, 99, bytes(16)), entry(forge_ring.CUT, 16, u64(2**63) * 2),
    entry(forge_ring.RANGE, 16, u64(2**62) * 2, PUNCH), entry(forge_ring.RANGE, 16, u64(1) * 2),
    entry(forge_ring.PAGE, 16, bytes(16)),
    Ring().file(16, A, 2**63).entries[0][0], Ring().file(16, A, 0, hole=(2, 1)).entries[0][0],
    Ring().file(16, forge.ref(5, b""), 0).entries[0][0],
    Ring().file(16, A, 0).entries[0][0][:-8] + b"no NUL!!"], ids=itertools.count())
def test_a_malformed_entry_is_damage_even_in_the_last_commit(new_set, extract, raw):
    (image,) = new_set()
    ring = Ring().write(16, A, b"old", b"/a").commit().write(16, A, b"new", b"/a")
    ring.add(raw).commit().save(image)
    assert (summary(image), extract(image)) == (("damaged", 1), {"a": b"old"})
    assert "where it is damaged" in extract.said


def test_a_file_with_two_ids_is_damage(new_set):
    (image,) = new_set()
    Ring().write(16, A, b"one").commit().write(17, A, b"two").commit().save(image)
    assert summary(image) == ("damaged", 2)


def test_an_image_beyond_an_earlier_size_is_kept_and_a_gone_file_is_not(new_set, extract):
    (image,) = new_set()
    ring = Ring().file(16, A, 1).pages(16, pages("abc")).write(17, B, b"b", b"/b").commit()
    ring.file(16, A, BLOCK + 1, b"/a").gone(17).gone(99).commit().save(image)
    assert extract(image) == {"a": pages("a") + b"b"}


def change_at_random(ring, owner, model, draw):
    """The model is a list with a letter for each page."""
    first = draw.randrange(40)
    end = first + draw.randint(1, 30)
    action = draw.choice(["write"] * 4 + ["cut", PUNCH, ZERO, KEEP_SIZE])
    if action == "write":
        model += "." * (end - len(model))
        model[first:end] = draw.choices("abcdefgh", k=end - first)
    elif action == "cut":
        model[:] = (model + ["."] * first)[:first]
    elif action != KEEP_SIZE:
        model[first:end] = "." * len(model[first:end])
    ring.file(owner, forge.ref(handle=bytes([1, 1, owner])), len(model) * BLOCK, b"/%d" % owner)
    if action == "write":
        ring.pages(owner, pages("".join(model[first:end])), first)
    elif action == "cut":
        ring.cut(owner, first * BLOCK)
    else:
        ring.range(owner, action, first * BLOCK, (end - first) * BLOCK)


@pytest.mark.parametrize("seed", range(3))
def test_folding_agrees_with_doing_each_change_in_turn(new_set, extract, seed):
    (image,) = new_set(size=32)
    draw = random.Random(seed)
    ring, models = Ring(draw.randrange(2**40)), {owner: [] for owner in range(16, 46)}
    for _ in range(100):
        for owner in draw.sample(list(models), 5):
            change_at_random(ring, owner, models[owner], draw)
        ring.commit()
    ring.save(image)
    assert extract(image) == {str(owner): pages("".join(model)) for owner, model in models.items()}


def cost_of_inspecting(image):
    """In seconds of CPU time. It must fit in 48 MiB of heap."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run(["prlimit", f"--data={48 << 20}", BIN / "rioctl", "inspect", image.path],
                   stdout=subprocess.DEVNULL, check=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def test_many_holes_over_many_pages_take_little_time_and_memory(new_set):
    (image,) = new_set(size=128)
    ring = Ring().file(16, A, 20_000 * BLOCK)
    ring.entries += Ring().range(16, PUNCH, 0, 2**40).entries * 100_000
    ring.pages(16, bytes(20_000 * BLOCK)).commit().save(image)
    assert inspect(image)["ring"]["pages"] == 20_000
    assert cost_of_inspecting(image) < 1


def test_a_pending_ring_is_not_formatted_away(new_set):
    (image,), (other,) = new_set(), new_set(mounted=False)
    three_commits().save(image)
    before = digest(image.path)
    for command in ["format"], ["mirror", "add", other.path]:
        assert "holds a pending ring of /lower" in rioctl(*command, image.path, status=1)
    assert digest(image.path) == before
    assert "and the ring" in rioctl("recover", "--discard", image.path)
    image.mount(A)
    rioctl("format", image.path)


def test_mirrors_share_one_layout_which_fits_the_smallest(new_set, new_disk):
    (big,) = new_set(mounted=False, size=64)
    assert (big["version"], big["ring_blocks"], big["log_start"]) == (2, 12096, 12352)
    small = forge.Image(new_disk(8).path)
    rioctl("mirror", "add", big.path, small.path)
    for image in big, small:
        assert (image["ring_start"], image["ring_blocks"], image["log_start"]) == (256, 1344, 1600)
    assert inspect(big, small)["capacity_bytes"] == 442 * BLOCK


def test_the_tools_leave_format_1_to_the_module_to_convert(new_set, new_disk):
    (old,) = new_set(mounted=False)
    old.lay_out(1)
    added = forge.Image(new_disk(9).path)
    rioctl("mirror", "add", old.path, added.path)
    for image in old, added:
        assert (image["version"], image["ring_blocks"], image["log_start"]) == (1, 0, 256)
    assert inspect(old, added)["capacity_bytes"] == 442 * BLOCK
    old.mount(A, version=1)
    assert (inspect(old)["capacity_bytes"], inspect(old)["ring"]) == (1775 * BLOCK, None)
    assert "no ring" in rioctl("recover", "--from-ring", "--extract=/none", old.path, status=1)


def test_the_ring_stands_in_only_for_what_a_dump_lacks(new_set, extract):
    (image,) = new_set()
    three_commits().save(image)
    dump = Dump()
    dump.file(A, pages("XYZ"), b"/a")
    commit = dump.save(image)
    assert extract(image) == {"a": pages("XYZ")}
    assert extract(image, options=["--from-ring"]) == {"a": pages("aca"), "b": pages("dd")}
    assert "lack the changes made after 2001-09-09 01:46:43" in extract.said

    image.decay(dump.block_of(16, 1))
    assert extract(image) == {"a": pages("XcZ")}
    assert "/a has older data from the ring" in extract.said
    image.decay(dump.block_of(forge.OBJECTS))
    assert extract(image) == {"a": pages("aca"), "b": pages("dd")}

    for cut, expected in (forge.NO_CUT, "Xca"), (2 * BLOCK, "Xc."):
        dump = Dump()
        dump.file(A, pages("X"), b"/a", size=3 * BLOCK, cut=cut)
        commit = dump.save(image)
        assert extract(image) == {"a": pages("X..")}
        image.decay(commit)
        assert extract(image) == {"a": pages(expected), "b": pages("dd")}
