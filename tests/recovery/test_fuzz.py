# SPDX-License-Identifier: GPL-2.0
"""The parsers of the dump and the ring, and the planner under libFuzzer, ASan and UBSan."""

import re
import struct
import subprocess

import pytest

from recovery import forge
from recovery.forge_ring import KEEP_SIZE, PUNCH, Ring
from rio.vm import BIN, build


def no_checksum(data, seed=0):
    return 0


def piece(mirrors, block, data):
    data = data.rstrip(b"\0")
    return struct.pack("<BHH", mirrors, block, len(data)) + data


def ring_pieces(image, old):
    """Three commits across the end of the ring, the last of them on one mirror only."""
    ring = Ring(image["ring_tail"], no_checksum)
    ring.write(18, old, bytes(3 * forge.BLOCK), b"/old").write(30, forge.ref(1), b"\0").commit()
    ring.file(18, old, 9000).cut(18, 5000).range(18, PUNCH, 0, 4096).pages(18, b"\0", 2).commit()
    ring.file(31, forge.ref(handle=b"\1\1\1"), 0).range(31, KEEP_SIZE, 0, 1).gone(30).commit()
    return b"".join(piece(3 if len(ring.starts) < 3 else 1,
                          image["ring_start"] + position % image["ring_blocks"], block)
                    for position, block in ring.blocks(image) if any(block))


def seeds(image):
    root = forge.ref(handle=b"\1\x08" + bytes(range(8)))
    image.mount(root)
    image.update(blocks=1024, ring_blocks=32, log_start=288, ring_tail=29)
    ring = ring_pieces(image, forge.ref())
    yield piece(3, 0, image.read(0)) + ring
    for pages, stop, commit_on in (0, None, 3), (130, None, 2), (0, 4, 3):
        dump = forge.Dump(no_checksum)
        forge.add_every_record(dump, root)
        dump.file(forge.ref(), bytes(pages * forge.BLOCK), b"/old")
        dump.data = [(owner, index, data[:1]) for owner, index, data in dump.data]
        *blocks, last = list(dump.blocks(image, lost=pages, losses=[(16, 1)][:pages]))[:stop]
        yield (piece(3, 0, image.read(0)) + ring +
               b"".join(piece(3, image["log_start"] + at, block)
                        for at, block in enumerate(blocks) if any(block)) +
               piece(commit_on, image["log_start"] + len(blocks), last))


@pytest.mark.parametrize("seconds", [5, pytest.param(1800, marks=pytest.mark.long)])
def test_fuzzing_finds_nothing(seconds, tmp_path, new_disk):
    build.programs()
    build.make("BIN=build/bin", "build/bin/fuzz/dump")
    disk = new_disk(8)
    subprocess.run([BIN / "rioctl", "format", disk.path], check=True)
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(seeds(forge.Image(disk.path, no_checksum))):
        (corpus / str(number)).write_bytes(seed)

    result = subprocess.run([BIN / "fuzz/dump", "-seed=1", f"-max_total_time={seconds}",
                             "-max_len=16384", "-timeout=60", "-print_coverage=1", corpus],
                            cwd=tmp_path, stderr=subprocess.PIPE, text=True, errors="replace")
    print(*re.findall(r"^(?:#\d+\s+DONE|Done).*", result.stderr, re.MULTILINE), sep="\n")
    assert result.returncode == 0, result.stderr[-6000:]
    for function in ("decode_record", "decode_slot", "fold_attributes", "next_ring_entry",
                     "ring_files_finish", "take_from_ring", "mend_from_ring"):
        assert re.search(rf"^COVERED_FUNC: .* {function} ", result.stderr, re.MULTILINE)
