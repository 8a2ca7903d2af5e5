# SPDX-License-Identifier: GPL-2.0
"""The states that a power cut could leave on the disks, worked out from a recording.

The power is cut just before each flush, and at the end. That covers the moments in between too:
until the next flush nothing more becomes durable, and the unflushed writes only grow in number.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rio.check.recorder import Event, Flush, Mark, Write

from .caches import Cache, Kept

# How many flushes on either side count as near a change from one disk to another.
_NEAR = 2


@dataclass(frozen=True)
class State:
    events: Sequence[Event]  # the recording, up to the cut
    caches: Mapping[Path, Cache]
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
        kept = self.kept.get(disk, Kept.NONE)
        return durable + self.caches[disk].survivors(unflushed, kept, pick)


def _cuts(events: Sequence[Event],
          caches: Mapping[Path, Cache]) -> Iterator[tuple[int, dict[Path, list[Kept]]]]:
    """Yields the number of events before each cut, and what each disk may have kept there."""
    unflushed: dict[Path, list[Write]] = defaultdict(list)

    def choices() -> dict[Path, list[Kept]]:
        return {disk: caches[disk].outcomes(writes) for disk, writes in unflushed.items()}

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


def states(events: Sequence[Event], caches: Mapping[Path, Cache], pick: random.Random,
           first: int = 0) -> list[State]:
    """Every state from event number `first` on, in such an order that any start is a sample.

    Every third one is from near a change of disk while those last. They are few, and only they
    can show a wrong order between two disks.
    """
    cuts = {at: choices for at, choices in _cuts(events, caches) if at >= first}
    changes = _near_a_change_of_disk(events, list(cuts))
    near: list[State] = []
    far: list[State] = []
    for position, choices in cuts.items():
        before = events[:position]
        (near if position in changes else far).extend(
            State(before, caches, dict(zip(choices, kept)), pick.getrandbits(32))
            for kept in itertools.product(*choices.values()))
    pick.shuffle(near)
    pick.shuffle(far)
    turns = itertools.zip_longest(near, far[::2], far[1::2])
    return [state for turn in turns for state in turn if state]
