# SPDX-License-Identifier: GPL-2.0
"""The judge's recording, and the states that it derives from one."""

import random
import re
from pathlib import Path
from unittest.mock import Mock

import pytest

from rio.check.recorder import Breakdown, Flush, Mark, Recorder, Write
from rio.check.volatile import VolatileDisk
from rio.judge.caches import BLOCK, SECTOR, Cache, Kept
from rio.judge.promises import TheSurvivorWins
from rio.judge.rig import Refusal
from rio.judge.states import State, states

A, B = Path("a"), Path("b")


def all_states(events, seed=0, first=0):
    return states(events, {A: Cache(), B: Cache()}, random.Random(seed), first)


def test_each_disk_keeps_its_unflushed_writes_or_not():
    first, second, other = Write(A, 0, b"1"), Write(A, 0, b"2"), Write(B, 0, b"3")
    events = [first, Flush(A), Mark(b"synced"), other, second, Flush(B), Flush(B), Mark(b" too")]
    found = [(state.marks, state.writes(A), state.writes(B)) for state in all_states(events)]
    assert sorted(found) == sorted([
        (b"", [], []), (b"", [first], []),
        (b"synced", [first], []), (b"synced", [first], [other]),
        (b"synced", [first, second], []), (b"synced", [first, second], [other]),
        (b"synced too", [first], [other]), (b"synced too", [first, second], [other])])
    assert {state.marks for state in all_states(events, first=6)} == {b"synced too"}


def test_a_write_is_torn_at_any_set_of_sectors():
    data = b"".join(bytes([number]) * SECTOR for number in range(3))
    outcomes = {tuple(state.writes(A)) for seed in range(200)
                for state in all_states([Write(A, 4096, data)], seed) if state.kept[A] is Kept.TORN}
    assert len(outcomes) == 8
    assert set().union(*outcomes) == {Write(A, 4096 + at, data[at:at + SECTOR])
                                      for at in range(0, len(data), SECTOR)}


def test_only_blocks_with_a_signature_stay_whole():
    write = Write(A, BLOCK, b"signed".center(BLOCK) + bytes(BLOCK))
    parts = {(part.offset, len(part.data)) for seed in range(50) for part in
             Cache(never_torn=[b"signed"]).survivors([write], Kept.TORN, random.Random(seed))}
    assert parts == {(BLOCK, BLOCK), *((at, SECTOR) for at in range(2 * BLOCK, 3 * BLOCK, SECTOR))}


def test_a_garbled_write_has_one_sector_of_noise():
    write, cache = Write(A, BLOCK, bytes(BLOCK)), Cache(garbles=True)
    assert Kept.GARBLED in cache.outcomes([write]) and Kept.GARBLED not in Cache().outcomes([write])
    whole, noise = cache.survivors([write], Kept.GARBLED, random.Random(0))
    assert whole == write and BLOCK <= noise.offset < 2 * BLOCK
    assert len(noise.data) == SECTOR and any(noise.data)


def test_a_later_write_can_survive_without_an_earlier_one():
    writes = [Write(A, 0, b"1"), Write(A, 512, b"2")]
    assert {tuple(state.writes(A)) for seed in range(20) for state in all_states(writes, seed)
            if state.kept[A] is Kept.SOME} == {(writes[0],), (writes[1],)}


def test_every_third_state_is_from_near_a_header():
    events = [event for offset in [BLOCK] * 50 + [0] + [BLOCK] * 50
              for event in (Write(A, offset, b"x"), Flush(A))]
    found = states(events, {A: Cache(header_bytes=BLOCK)}, random.Random(0))
    assert {state.cut for state in found[:30:3]} == {97, 99, 101, 103, 105}


@pytest.mark.parametrize("later_marks,dropped", [
    (b"-0\n+1 append\n+0 read\n-0\n-1 5f\n", True),
    (b"-0 5f\n", False),
    (b"-0\n+1 write\n+0 read\n-0\n", False),
    (b"-0\n+1 write\n~1 5f\n+1 read\n-1\n", False)])
def test_a_mirror_counts_as_dropped_once_a_later_write_is_synced(later_marks, dropped):
    promise = TheSurvivorWins(Mock(), b"", b"", broken_mirror=A)
    events = [Mark(b"\n+0 write\n-0\n+0 write\n"), Breakdown(A), Mark(later_marks)]
    both, survivor, broken = (promise.refusal(State(events, len(events), {}, {}, 0, absent))
                              for absent in (None, A, B))
    assert both is Refusal.FORBIDDEN
    assert (survivor, broken) == ((Refusal.FORBIDDEN, Refusal.REQUIRED) if dropped else
                                  (Refusal.ALLOWED, Refusal.ALLOWED))


@pytest.mark.parametrize("kernel", ["6.12"])
def test_two_disks_and_the_marks_are_recorded_in_one_order(new_disk, new_guest):
    recorder = Recorder()
    a, b = (VolatileDisk(new_disk(1).path, recorder) for _ in range(2))
    guest = new_guest(a, b).boot()
    a.set_origin()
    with recorder.recording(guest.qemu.debugcon_log) as events:
        guest.run(f"""mark() {{ printf $1 | dd of=/dev/port bs=1 seek=233; }}
            put() {{ printf %512s $1 | dd of=$2 bs=512 oflag=direct $3; }}
            put x {guest.dev(a)} seek=1; mark 1; put y {guest.dev(b)} conv=fsync; mark 2
            blkdiscard -o 512 -l 512 {guest.dev(a)}; mark 3""")
    assert events == [Write(a.path, 512, b"x".rjust(512)), Mark(b"1"),
                      Write(b.path, 0, b"y".rjust(512)), Flush(b.path), Mark(b"2"),
                      Write(a.path, 512, bytes(512)), Mark(b"3")]
    for writes, expected in [(events[:1], b"x"), ([], b"\0")]:
        a.rebuild(writes)
        assert guest.read(guest.dev(a))[1023:1024] == expected == a.path.read_bytes()[1023:1024]


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_file_may_go_back_only_as_far_as_its_last_sync(new_guest):
    """Three appends, with the trace edited to say which of them were left unsynced."""
    guest = new_guest().boot()
    guest.run("""mkdir /lower/tree; mount -t tmpfs none /lower/tree; cd /lower/tree
        for steps in 1 2 3; do
            : >a
            rio-workload run --only append --workers 1 --steps $steps --durable --unsynced 100 \\
                . /tmp/start /tmp/trace
            dd if=a iflag=noatime of=/tmp/after$steps
        done""")
    for synced_step, change, intact in [
            (0, ": >a", True),
            (0, "cat /tmp/after1 >a", True),
            (0, "head -c -1 /tmp/after2 >a", True),
            (0, "cat /tmp/after1 >a; printf '\\2' | dd of=a conv=notrunc", False),
            (0, "cat /tmp/after1 >a; truncate -r /tmp/after2 a", False),
            (2, "cat /tmp/after2 >a", True),
            (2, "cat /tmp/after1 >a", False)]:
        job = guest.run(f"cd /lower/tree; {change}\n"
                        f"sed '{2 * synced_step + 1}s/~/-/' /tmp/trace |"
                        "rio-workload check . /tmp/start /dev/stdin", check=False)
        assert job.status == (not intact), f"step {synced_step} synced, {change}: {job}"


@pytest.mark.parametrize("kernel", ["6.12"])
def test_an_early_hole_excuses_only_the_whole_pages_of_its_range(new_guest):
    guest = new_guest().boot()
    said = guest.run("""mkdir /lower/tree; mount -t tmpfs none /lower/tree; cd /lower/tree
        yes | head -c 100000 | tee /tmp/before >a
        rio-workload run --seed 7 --only punch --workers 1 --steps 1 . /tmp/start /tmp/trace
        truncate -s -3 /tmp/trace
        rio-workload check --verbose . /tmp/start /tmp/trace""").stdout
    offset, length = map(int, re.search(r"bytes (\d+)\+(\d+)", said).groups())
    page = offset // BLOCK + 1
    assert offset % BLOCK and (page + 1) * BLOCK <= min(offset + length, 100000)
    for zeroed, options, intact in [(page, "--early-holes", True), (page, "", False),
                                    (page - 1, "--early-holes", False)]:
        job = guest.run(f"cd /lower/tree; cat /tmp/before >a\n"
                        f"fallocate -p -o {zeroed * BLOCK} -l {BLOCK} a\n"
                        f"rio-workload check {options} . /tmp/start /tmp/trace", check=False)
        assert job.status == (not intact), f"page {zeroed} {options}: {job}"
