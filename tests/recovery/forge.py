# SPDX-License-Identifier: GPL-2.0
"""Writes reserves as docs/internals/format.md describes them, sharing no code with the product."""

import ctypes
import itertools
import stat
import struct
import time
from dataclasses import dataclass

BLOCK = 4096
HEADERS = (0, 128)
FIRST_BLOCK = 256
SEGMENT_PAGES = 126
NO_CUT = 2**63 - 1
LOG, OBJECTS = 1, 2
CLEAN, MOUNTED = 1, 2
CREATE, TMPFILE, LINK, REMOVE, RENAME, SETATTR, SETXATTR, REMOVEXATTR, FALLOCATE = range(1, 10)
NAME, NEW_NAME, OTHER, WHITEOUT, TARGET, XATTR, RANGE = range(1, 8)
EXCHANGE, LEAVE_WHITEOUT = 2, 4
MTIME = 1_000_000_000

HEADER_FIELDS = {"version": (16, "I"), "state": (20, "I"), "compat": (24, "Q"),
                 "incompat": (32, "Q"), "uuid": (40, "16s"), "member": (56, "16s"),
                 "generation": (72, "Q"), "blocks": (80, "Q"), "log_start": (88, "Q"),
                 "epoch": (96, "Q"), "nonce": (104, "Q"), "cohort": (240, "I"),
                 "checkpoint_seconds": (244, "I"),
                 "mount_time": (248, "Q"), "alive_time": (256, "Q"), "lower_root": (264, "32s"),
                 "lower_path": (296, "1024s"), "ring_start": (1320, "Q"),
                 "ring_blocks": (1328, "Q"), "ring_nonce": (1336, "Q"), "ring_tail": (1344, "Q"),
                 "stamped_tail": (1352, "Q")}

_XXH64 = ctypes.CDLL("libxxhash.so.0").XXH64
_XXH64.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
_XXH64.restype = ctypes.c_uint64


def xxh64(data, seed=0):
    return _XXH64(bytes(data), len(data), seed)


def u64(value):
    return struct.pack("<Q", value)


def moment(time):
    """From whole seconds, or from text with nine decimals."""
    seconds, _, nanoseconds = str(time).partition(".")
    return struct.pack("<qI", int(seconds), int(nanoseconds or 0))


def ref(birth=0, handle=b"\1\x08" + b"\xff" * 8):
    """`handle` is its type, its size and its bytes, as the handle_of helper prints them."""
    return u64(birth) + handle.ljust(24, b"\0")


def field(kind, value):
    return struct.pack("<II", kind, len(value)) + value + bytes(-len(value) % 8)


def name(directory, text, kind=NAME):
    return field(kind, directory + moment(MTIME) + (text.encode() if type(text) is str else text))


def xattr(key, value=b""):
    return field(XATTR, key.encode() + b"\0" + value)


def stamp(generation=0, head=0, tail=0, time=0, flags=0):
    return struct.pack("<5I", *(value % 2**32 for value in (generation, head, tail, time, flags)))


@dataclass
class Image:
    """One mirror, in a file that rioctl has formatted."""

    path: object
    checksum: object = xxh64

    def read(self, block):
        with open(self.path, "rb") as file:
            file.seek(block * BLOCK)
            return file.read(BLOCK)

    def write(self, block, data):
        with open(self.path, "r+b") as file:
            file.seek(block * BLOCK)
            file.write(data)

    def decay(self, *blocks):
        for block in blocks:
            data = bytearray(self.read(block))
            data[100] ^= 1
            self.write(block, data)

    def seal(self, block):
        return block[:8] + u64(self.checksum(block[16:])) + block[16:]

    def __getitem__(self, key):
        offset, kind = HEADER_FIELDS[key]
        return struct.unpack_from("<" + kind, self.read(0), offset)[0]

    def update(self, copies=HEADERS, **values):
        header = bytearray(self.read(0))
        for key, value in values.items():
            offset, kind = HEADER_FIELDS[key]
            struct.pack_into("<" + kind, header, offset, value)
        for copy in copies:
            self.write(copy, self.seal(header))

    def lay_out(self, version):
        ring = (self["blocks"] - FIRST_BLOCK) // 4 * 3 if version > 1 else 0
        self.update(version=version, ring_start=FIRST_BLOCK if ring else 0, ring_blocks=ring,
                    log_start=FIRST_BLOCK + ring)

    def mount(self, root, path=b"/lower", version=2):
        """Does to the header what a module of that format does. Returns the marker's value."""
        epoch = self["epoch"] + 1
        self.lay_out(version)
        self.update(state=MOUNTED, epoch=epoch, nonce=xxh64(u64(epoch)), lower_root=root,
                    generation=self["generation"] + 1, lower_path=path, mount_time=MTIME)
        if version > 1:
            self.update(ring_nonce=xxh64(u64(epoch), 1), ring_tail=0, stamped_tail=0)
        return self["uuid"] + u64(epoch) + bytes(24) + (stamp() if version > 1 else b"")


class Dump:
    """Collects records and files. Each method that creates an object returns its ref."""

    def __init__(self, checksum=xxh64, first_seq=1):
        self.checksum = checksum
        self.seq = first_seq - 1
        self.time = int(time.time()) + 3600
        self.durable_seq = 0
        self.log = [b""]
        self.slots = []
        self.data = []
        self.scribbled = set()

    def record(self, op, target, *fields, mode=stat.S_IFREG | 0o644, flags=0, uid=0, rdev=0,
               time=MTIME):
        self.seq += 1
        body = (u64(self.seq) + target + struct.pack("<4I", mode, uid, uid, rdev) +
                moment(time) * 2 + b"".join(fields))
        head = struct.pack("<HHI", 16 + len(body), op, flags)
        if len(self.log[-1]) + 16 + len(body) > BLOCK:
            self.log.append(b"")
        self.log[-1] += head + u64(self.checksum(body, int.from_bytes(head, "little"))) + body
        return target

    def create(self, directory, text, *fields, on_disk=ref(), **attributes):
        """`on_disk` is the ref of the object, if its creation has reached the disk."""
        return self.record(CREATE, ref(self.seq + 1, on_disk[8:]), name(directory, text), *fields,
                           **attributes)

    def mkdir(self, directory, text, **attributes):
        return self.create(directory, text, mode=stat.S_IFDIR | 0o755, **attributes)

    def rename(self, target, source, destination, other=None, flags=0):
        fields = [name(*source), name(*destination, NEW_NAME)]
        if other:
            fields.append(field(OTHER, other))
        if flags & LEAVE_WHITEOUT:
            fields.append(field(WHITEOUT, ref(self.seq + 1) + struct.pack("<II", 7, 7)))
        self.record(RENAME, target, *fields, flags=flags)

    def file(self, target, data, label=b"", offset=0, size=None, cut=NO_CUT, hole=(0, 0)):
        owner = 16 + len(self.slots)
        size = offset + len(data) if size is None else size
        checksum = self.checksum(target, owner)
        state = struct.pack("<4Q", size, cut, *hole) + moment(MTIME) * 2
        state += u64(self.checksum(state, checksum))
        slot = u64(owner) + target + u64(checksum) + u64(1) + b"\xee" * 64 + state + label
        self.slots.append(slot.ljust(512, b"\0"))
        self.data += [(owner, (offset + at) // BLOCK, data[at:at + BLOCK])
                      for at in range(0, len(data), BLOCK)]
        return target

    def pages(self):
        """In the order in which they are saved: the log, the slots, the data."""
        return ([(LOG, index, page) for index, page in enumerate(self.log) if page] +
                [(OBJECTS, at, b"".join(self.slots[at:at + 8]))
                 for at in range(0, len(self.slots), 8)] + self.data)

    def block_of(self, owner, index=0):
        """In the image that it was last saved to."""
        place = [page[:2] for page in self.pages()].index((owner, index))
        return self.start + 2 + place + place // SEGMENT_PAGES

    def blocks(self, image, **summary):
        identity = struct.pack("<8s8x16sQQ", b"RIOSEG01", image["uuid"], image["epoch"],
                               image["nonce"])

        def segment(number, kind, count, body):
            return image.seal((identity + struct.pack("<QII", number, kind, count) + body)
                              .ljust(BLOCK, b"\0"))

        def totals(segments=0, pages=0, lost=0, losses=()):
            return (struct.pack("<QQIIQQ", self.time, self.durable_seq, 1, segments, pages, lost) +
                    b"".join(u64(owner) + u64(index) for owner, index in losses))

        pages = self.pages()
        yield segment(0, 1, 0, totals())
        number = 0
        for number, at in enumerate(range(0, len(pages), SEGMENT_PAGES), 1):
            part = [(owner, index, data.ljust(BLOCK, b"\0"))
                    for owner, index, data in pages[at:at + SEGMENT_PAGES]]
            yield segment(number, 2, len(part), b"".join(self._describe(*page) for page in part))
            yield from (data for _, _, data in part)
        yield segment(number + 1, 3, 0,
                      totals(**{"segments": number, "pages": len(pages), **summary}))

    def _describe(self, owner, index, data):
        stored = self.checksum(data)
        written = 1 if (owner, index) in self.scribbled else stored if owner > OBJECTS else 0
        return struct.pack("<4Q", owner, index, written, stored)

    def save(self, image, stop=None, **summary):
        """Returns the last block written, which is the COMMIT unless `stop` cuts it short."""
        self.start = image["log_start"]
        with open(image.path, "r+b") as file:
            file.seek(self.start * BLOCK)
            file.writelines(itertools.islice(self.blocks(image, **summary), stop))
            assert file.tell() <= image["blocks"] * BLOCK, "the reserve is too small"
            return file.tell() // BLOCK - 1


def add_every_record(dump, root):
    top = dump.mkdir(root, "dir")
    first = dump.file(dump.create(top, "a", xattr("user.a", b"1")), b"a" * 5000, b"/dir/a")
    second = dump.file(dump.create(root, "b"), b"b", b"/b", size=9000, cut=0, hole=(4096, 8192))
    dump.create(top, "symlink", field(TARGET, b"a"), mode=stat.S_IFLNK | 0o777)
    dump.create(top, "null", mode=stat.S_IFCHR | 0o666, rdev=0x103)
    unnamed = dump.record(TMPFILE, ref(dump.seq + 1))
    dump.record(CREATE, unnamed, name(root, "was-unnamed"))
    dump.record(LINK, first, name(root, "link"))
    dump.rename(first, (top, "a"), (root, "b"), second, EXCHANGE)
    dump.rename(second, (top, "a"), (root, "was-unnamed"), unnamed, LEAVE_WHITEOUT)
    dump.record(REMOVE, first, name(root, "link"))
    dump.record(SETATTR, first, mode=stat.S_IFREG | 0o4755, uid=5)
    dump.record(SETXATTR, second, xattr("user.b", b"2"))
    dump.record(REMOVEXATTR, first, xattr("user.a"), mode=stat.S_IFREG | 0o4755, uid=5)
    dump.record(FALLOCATE, first, field(RANGE, u64(0) + u64(65536)), flags=1)
