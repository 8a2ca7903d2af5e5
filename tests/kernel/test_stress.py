# SPDX-License-Identifier: GPL-2.0
"""stress-ng on a Rio mount provokes no kernel report and reads back what it wrote.

It runs for $RIO_STRESS_SECONDS on each file system, 600 unless set.
"""

import os
import re

import pytest

SECONDS = int(os.environ.get("RIO_STRESS_SECONDS", 600))
AT_ONCE = 3


def stressors(guest):
    def of_class(name):
        said = guest.run(f"stress-ng --class '{name}?' 2>&1", check=False).stdout
        return said.partition("stressors:")[2].split()

    return sorted({*of_class("filesystem"), *of_class("io"),
                   *(name for name in of_class("vm") if re.search("mmap|msync|mremap", name))})


@pytest.mark.long
def test_stress_ng(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(8192, fs), cpus=2, memory=2048).start("checkpoint=5")
    guest = stack.guest
    names = stressors(guest)
    assert {"hdd", "rename", "mmap", "io-uring"} <= set(names)
    groups = [names[start:start + AT_ONCE] for start in range(0, len(names), AT_ONCE)]
    seconds = -(-SECONDS // len(groups))
    failures = []
    for group in groups:
        # With an absolute --temp-path, the io-uring stressor fails on any file system.
        job = guest.run(f"cd /data; stress-ng --verify --timeout {seconds} "
                        "--mmap-file --mmap-bytes 32M --hdd-bytes 128M --iomix-bytes 128M "
                        + " ".join(f"--{name} 1" for name in group),
                        check=False, timeout=seconds + 900)
        print(job)
        # 3 and 4 mean that a stressor found no device or system call to work on.
        if job.status not in (0, 3, 4):
            failures.append(job)
    assert failures == []
    assert stack.counter("error") == 0
    guest.run("umount /data; rmmod rio; umount /lower")
