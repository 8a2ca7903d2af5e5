# SPDX-License-Identifier: GPL-2.0
"""The states that a power cut could leave on the disks, worked out from a recording.

The power is cut just before each flush, and at the end. That covers the moments in between too:
until the next flush nothing more becomes durable, and the unflushed writes only grow in number.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from rio.check.recorder import Event, Flush, Mark, Write

SECTOR = 512
# A lower file system does not mount if one of these blocks is torn, with or without Rio. So a write
# that has such a signature at its offset is kept or lost whole.
_NEVER_TORN = [
    (b"_BHRfS_M", 64),  # btrfs's superblock
    (bytes.fromhex("c03b3998 00000002"), 0),  # a commit block of ext4's journal, on Linux 6.1
]
# How many flushes on either side count as near a change from one disk to another.
_NEAR = 2


class Kept(Enum):
    """Which of a disk's unflushed writes have reached the medium."""

    NONE = "none"
    ALL = "all"
    SOME = "some"
    TORN = "torn"


@dataclass(frozen=True)
class State:
    events: Sequence[Event]  # the recording, up to the cut
    kept: dict[Path, Kept]  # for each disk that has unflushed writes
    seed: int  # chooses the writes and the sectors

    def __str__(self) -> str:
        kept = ", ".join(f"{disk.stem}: {how.value}" for disk, how in self.kept.items())
        return f"cut after event {len(self.events)} ({kept or 'all flushed'})"

    @property
    def marks(self) -> bytes:
        return b"".join(event.text for event in self.events if isinstance(event, Mark))

    def writes(self, disk: Path) -> list[Write]:
        """What has reached this disk's medium since the recording began, in order."""
        durable: list[Write] = []
        unflushed: list[Write] = []
        for event in self.events:
            if isinstance(event, Write) and event.disk == disk:
                unflushed.append(event)
            elif isinstance(event, Flush) and event.disk == disk:
                durable += unflushed
                unflushed.clear()
        pick = random.Random(f"{self.seed} {disk.name}")
        return durable + _survivors(unflushed, self.kept.get(disk, Kept.NONE), pick)


def _tear(write: Write, pick: random.Random) -> list[Write]:
    """Keep the write's first sectors, its last ones, or any."""
    if any(write.data.startswith(signature, offset) for signature, offset in _NEVER_TORN):
        return pick.choice([[], [write]])
    starts = range(0, len(write.data), SECTOR)
    edge = pick.randint(0, len(starts))
    chosen = pick.choice([starts[:edge], starts[edge:], sorted(pick.sample(starts, edge))])
    return [Write(write.disk, write.offset + at, write.data[at:at + SECTOR]) for at in chosen]


def _survivors(unflushed: list[Write], kept: Kept, pick: random.Random) -> list[Write]:
    if kept is Kept.NONE:
        return []
    if kept is Kept.ALL:
        return unflushed
    if kept is Kept.TORN:
        return [part for write in unflushed for part in _tear(write, pick)]
    count = pick.randint(1, len(unflushed) - 1)
    return [unflushed[index] for index in sorted(pick.sample(range(len(unflushed)), count))]


def _choices(unflushed: list[Write]) -> list[Kept]:
    return [Kept.NONE, Kept.ALL, *([Kept.SOME] if len(unflushed) > 1 else []),
            *([Kept.TORN] if any(len(write.data) > SECTOR for write in unflushed) else [])]


def _cuts(events: Sequence[Event]) -> Iterator[tuple[int, dict[Path, list[Kept]]]]:
    """Yields the number of events before each cut, and what each disk may have kept there."""
    unflushed: dict[Path, list[Write]] = defaultdict(list)

    def choices() -> dict[Path, list[Kept]]:
        return {disk: _choices(writes) for disk, writes in unflushed.items()}

    for position, event in enumerate(events):
        if isinstance(event, Write):
            unflushed[event.disk].append(event)
        elif isinstance(event, Flush) and event.disk in unflushed:
            yield position, choices()
            del unflushed[event.disk]
    yield len(events), choices()


def _near_a_change_of_disk(events: Sequence[Event], cuts: list[int]) -> set[int]:
    """The cuts around which the guest turns from writing one disk to writing another."""
    written = [{event.disk for event in events[start:end] if isinstance(event, Write)}
               for start, end in itertools.pairwise([0, *cuts])]
    return {cut for index, cut in enumerate(cuts)
            if len(set().union(*written[max(index - _NEAR, 0):index + _NEAR + 1])) > 1}


def states(events: Sequence[Event], pick: random.Random, first: int = 0) -> list[State]:
    """Every state from event number `first` on, in such an order that any start is a sample.

    Every third one is from near a change of disk while those last. They are few, and only they
    can show a wrong order between two disks.
    """
    cuts = {position: choices for position, choices in _cuts(events) if position >= first}
    changes = _near_a_change_of_disk(events, list(cuts))
    near: list[State] = []
    far: list[State] = []
    for position, choices in cuts.items():
        before = events[:position]
        (near if position in changes else far).extend(
            State(before, dict(zip(choices, kept)), pick.getrandbits(32))
            for kept in itertools.product(*choices.values()))
    pick.shuffle(near)
    pick.shuffle(far)
    turns = itertools.zip_longest(near, far[::2], far[1::2])
    return [state for turn in turns for state in turn if state]
