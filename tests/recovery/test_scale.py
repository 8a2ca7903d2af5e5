# SPDX-License-Identifier: GPL-2.0
"""Prints replay's time and memory, for docs/recovery.md. Run with -s."""

import os
import time
from pathlib import Path

import pytest

from recovery.forge import BLOCK, Dump, ref
from recovery.forge_ring import Ring
from recovery.lab import Lab, once


def qemu_cpu_seconds():
    """Unlike elapsed time, this hardly depends on what else the host is doing."""
    (qemu,) = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    user, system = Path(f"/proc/{qemu}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def many_files(lab, count):
    """Half are created by the log. The rest have moved, so replay has to search for them."""
    root = lab.begin(f"mkdir old; cd old; seq {count // 2} | xargs touch")
    dump = Dump()
    for number, old in enumerate(lab.refs("old/*")):
        dump.file(old, b"x" * BLOCK, b"/elsewhere/%d" % number)
        dump.file(dump.create(root, str(number)), b"x" * BLOCK, b"/%d" % number)
    return dump


def one_file(lab, pages):
    dump = Dump()
    dump.file(dump.create(lab.begin(), "file"), b"x" * BLOCK * pages)
    return dump


def deep_tree(lab, depth):
    """The directories are on the disk, and the log has made a file in each."""
    lab.begin(f"mkdir -p {'d/' * depth}")
    handles = lab.run("find d -depth -execdir handle_of {} +").stdout.split()
    dump = Dump()
    for handle in handles:
        dump.file(dump.create(ref(handle=bytes.fromhex(handle)), "file"), b"x" * BLOCK)
    return dump


def ring_of_many_files(lab, count):
    lab.begin(f"mkdir old; cd old; seq -w {count} | xargs touch")
    ring = Ring()
    for number, old in enumerate(lab.refs("old/*"), 1):
        ring.write(16 + number, old, b"x" * BLOCK, b"/old/%0*d" % (len(str(count)), number))
    return ring.commit()


def ring_of_one_file(lab, pages):
    """Every page is in the ring three times."""
    lab.begin("touch file")
    ring, (file,) = Ring(), lab.refs("file")
    ring.write(16, file, b"x" * BLOCK * pages, b"/file").commit()
    ring.commits *= 3
    return ring


@pytest.mark.long
@once
@pytest.mark.parametrize("make,pages", [(many_files, 10_000), (many_files, 100_000),
                                        (one_file, 100_000), (deep_tree, 300), (deep_tree, 3000),
                                        (ring_of_many_files, 10_000), (ring_of_one_file, 100_000)])
def test_replay_at_scale(new_stack, new_disk, fs, make, pages):
    lab = Lab(new_stack(fs, lower=new_disk(2048, fs), reserve=new_disk(2048)))
    source = make(lab, pages)
    (lab.cut_power if isinstance(source, Ring) else lab.crash)(source)
    lab.run("echo 3 >/proc/sys/vm/drop_caches")
    start, cpu_start = time.monotonic(), qemu_cpu_seconds()
    job = lab.guest.run(f"peak_memory {lab.command()}", timeout=3600)
    summary, kibibytes = job.stdout.splitlines()
    kibibytes = int(kibibytes)
    print(f"\n{summary}\n{qemu_cpu_seconds() - cpu_start:.1f} s of CPU, "
          f"{time.monotonic() - start:.1f} s elapsed, {kibibytes / 1024:.1f} MiB resident")
    sizes = lab.run("find . -type f -printf '%s\\n'").stdout.split()
    assert sum(map(int, sizes)) == pages * BLOCK
    assert make is deep_tree or kibibytes * 1024 < pages * BLOCK / 2
