# SPDX-License-Identifier: GPL-2.0
"""What a power cut does to the writes that a disk has not flushed."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from rio.check.recorder import Write

SECTOR = 512
BLOCK = 4096


class Kept(Enum):
    """Which of the unflushed writes have reached the medium."""

    NONE = "none"
    ALL = "all"
    SOME = "some"  # each is whole or absent
    TORN = "torn"  # each has lost any of its sectors
    GARBLED = "garbled"  # each has a sector that is neither old nor new


def _split(write: Write, size: int) -> Iterator[Write]:
    """Split a write wherever the offset on the disk is a multiple of `size`."""
    for edge in range(-(write.offset % size), len(write.data), size):
        start = max(edge, 0)
        yield Write(write.disk, write.offset + start, write.data[start:edge + size])


def _subset(writes: list[Write], count: int, pick: random.Random) -> list[Write]:
    return [writes[index] for index in sorted(pick.sample(range(len(writes)), count))]


def _garble(write: Write, pick: random.Random) -> list[Write]:
    sector = pick.choice(list(_split(write, SECTOR)))
    return [write, sector._replace(data=pick.randbytes(len(sector.data)))]


@dataclass(frozen=True)
class Cache:
    never_torn: Sequence[bytes] = ()  # a block that holds one of these is kept or lost whole
    garbles: bool = False
    header_bytes: int = 0  # of a reserve: how much of its start belongs to the headers

    def outcomes(self, unflushed: list[Write]) -> list[Kept]:
        possible = {Kept.SOME: len(unflushed) > 1,
                    Kept.TORN: any(len(write.data) > SECTOR for write in unflushed),
                    Kept.GARBLED: self.garbles}
        return [kept for kept in Kept if possible.get(kept, True)]

    def survivors(self, unflushed: list[Write], kept: Kept, pick: random.Random) -> list[Write]:
        match kept:
            case Kept.NONE:
                return []
            case Kept.ALL:
                return unflushed
            case Kept.SOME:
                return _subset(unflushed, pick.randint(1, len(unflushed) - 1), pick)
            case Kept.TORN:
                return [part for write in unflushed for part in self._tear(write, pick)]
            case Kept.GARBLED:
                return [part for write in unflushed for part in _garble(write, pick)]

    def _tear(self, write: Write, pick: random.Random) -> list[Write]:
        """Keep the write's first parts, its last ones, or any."""
        parts: list[Write] = []
        for block in _split(write, BLOCK):
            whole = any(signature in block.data for signature in self.never_torn)
            parts += [block] if whole else _split(block, SECTOR)
        edge = pick.randint(0, len(parts))
        return pick.choice([parts[:edge], parts[edge:], _subset(parts, edge, pick)])
