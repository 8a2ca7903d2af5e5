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

# How many flushes on either side count as near a write to a reserve's header.
_NEAR = 2


def marks_in(events: Sequence[Event]) -> bytes:
    return b"".join(event.text for event in events if isinstance(event, Mark))


@dataclass(frozen=True)
class State:
    recording: Sequence[Event]
    cut: int  # the number of events before it
    caches: Mapping[Path, Cache]
    kept: dict[Path, Kept]  # for each disk that has unflushed writes
    seed: int  # chooses the writes and the sectors
    absent: Path | None = None  # a mirror that recovery is not offered

    def __str__(self) -> str:
        kept = ", ".join(f"{disk.stem}: {how.value}" for disk, how in self.kept.items())
        without = f" without {self.absent.stem}" if self.absent else ""
        return f"cut after event {self.cut} ({kept or 'all flushed'}){without}"

    @property
    def events(self) -> Sequence[Event]:
        return self.recording[:self.cut]

    @property
    def marks(self) -> bytes:
        return marks_in(self.events)

    def writes(self, disk: Path) -> list[Write]:
        """What has reached this disk's medium since the recording began, in order."""
        if disk == self.absent:
            return [Write(disk, 0, bytes(self.caches[disk].header_bytes))]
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


def _near_a_header(events: Sequence[Event], caches: Mapping[Path, Cache],
                   cuts: list[int]) -> set[int]:
    written = [any(isinstance(event, Write) and event.offset < caches[event.disk].header_bytes
                   for event in events[start:end])
               for start, end in itertools.pairwise([0, *cuts])]
    return {cut for index, cut in enumerate(cuts)
            if any(written[max(index - _NEAR, 0):index + _NEAR + 1])}


def states(events: Sequence[Event], caches: Mapping[Path, Cache], pick: random.Random,
           first: int = 0) -> list[State]:
    """Every state from event number `first` on, in such an order that any start is a sample.

    Every third one is from near a write to a header while those last. They are few, and that is
    where a mount, a checkpoint or a replay hands over between the reserve and the lower disk.
    """
    cuts = {at: choices for at, choices in _cuts(events, caches) if at >= first}
    handovers = _near_a_header(events, caches, list(cuts))
    near: list[State] = []
    far: list[State] = []
    for position, choices in cuts.items():
        (near if position in handovers else far).extend(
            State(events, position, caches, dict(zip(choices, kept)), pick.getrandbits(32))
            for kept in itertools.product(*choices.values()))
    pick.shuffle(near)
    pick.shuffle(far)
    turns = itertools.zip_longest(near, far[::2], far[1::2])
    return [state for turn in turns for state in turn if state]
