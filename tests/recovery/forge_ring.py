# SPDX-License-Identifier: GPL-2.0
"""Writes rings as docs/internals/format.md describes them, sharing no code with the product."""

import struct

from recovery.forge import BLOCK, MTIME, moment, u64, xxh64

FILE, CUT, RANGE, PAGE, GONE = range(1, 6)
LAST = 1
ENTRY_BYTES = BLOCK - 128
KEEP_SIZE, PUNCH, ZERO = 1, 3, 17
# In a stamp's flags.
VOID = 1


def entry(kind, owner, body=b"", mode=0):
    return struct.pack("<HHIQ", kind, 16 + len(body), mode, owner) + body


class Ring:
    """Collects entries into commits. Commit N has the time MTIME + N, unless it is given one."""

    def __init__(self, tail=0, checksum=xxh64):
        self.tail = tail
        self.checksum = checksum
        self.commits = []
        self.entries = []

    def add(self, raw, page=None):
        self.entries.append((raw, page))
        return self

    def file(self, owner, target, size, label=b"", hole=(0, 0)):
        return self.add(entry(FILE, owner, target + struct.pack("<3Q", size, *hole) +
                              moment(MTIME) * 2 + label + bytes(8 - len(label) % 8)))

    def cut(self, owner, offset):
        return self.add(entry(CUT, owner, u64(offset) + u64(0)))

    def range(self, owner, mode, offset, length):
        return self.add(entry(RANGE, owner, u64(offset) + u64(length), mode))

    def pages(self, owner, data, first=0):
        for at in range(0, len(data), BLOCK):
            page = data[at:at + BLOCK].ljust(BLOCK, b"\0")
            self.add(entry(PAGE, owner, u64(first + at // BLOCK) + u64(self.checksum(page))), page)
        return self

    def write(self, owner, target, data, label=b""):
        return self.file(owner, target, len(data), label).pages(owner, data)

    def gone(self, owner):
        return self.add(entry(GONE, owner))

    def commit(self, time=None, latest_ctime=0, durable_seq=0):
        time = time or MTIME + len(self.commits) + 1
        self.commits.append((self.entries, (time, latest_ctime, durable_seq)))
        self.entries = []
        return self

    def blocks(self, image):
        """Each with its position. Sets `starts`: where each commit begins, and the last ends."""
        identity = struct.pack("<8s8x16sQ", b"RIORNG01", image["uuid"], image["ring_nonce"])
        size, position = image["ring_blocks"], self.tail
        self.starts = [position]
        for entries, summary in self.commits:
            taken = 0
            while taken < len(entries):
                body, pages, room = b"", [], size - position % size - 1
                for raw, page in entries[taken:taken + ENTRY_BYTES // 16]:
                    if len(body) + len(raw) > ENTRY_BYTES or (page and len(pages) == room):
                        break
                    body += raw
                    pages += [page] if page else []
                    taken += 1
                head = struct.pack("<QQIHH3Q40x", position, self.starts[-1],
                                   LAST * (taken == len(entries)), len(pages), len(body), *summary)
                for block in image.seal((identity + head + body).ljust(BLOCK, b"\0")), *pages:
                    yield position, block
                    position += 1
            self.starts.append(position)

    def save(self, *images):
        for image in images:
            image.update(ring_tail=self.tail, stamped_tail=self.tail)
            self._start, self._size = image["ring_start"], image["ring_blocks"]
            with open(image.path, "r+b") as file:
                for position, block in self.blocks(image):
                    file.seek(self.block(position) * BLOCK)
                    file.write(block)
        return self

    def block(self, position):
        """In the image that it was last saved to."""
        return self._start + position % self._size
