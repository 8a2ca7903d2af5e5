# SPDX-License-Identifier: GPL-2.0
"""The C programs in selftests/: system calls behave on Rio as on the file system below."""

import pytest

from support.crashes import combinations
from support.programs import TIMEOUT, check_tap, programs


@combinations("6.1-ext4", "6.12-ext4", "6.12-xfs", "6.12-btrfs")
@pytest.mark.parametrize("program", programs("kernel/selftests"))
def test_selftest(program, fs, new_stack):
    # On real CPUs the kernel copies with fast strings, which stop differently at a fault.
    guest = new_stack(fs, cpus=2, quick=fs != "ext4").start().guest
    job = guest.run(f"cd /data; RIO_LOWER=/lower RIO_LOWER_FS={fs} "
                    f"/host/build/bin/selftests/{program} 2>&1", check=False, timeout=TIMEOUT)
    check_tap(job.status, job.stdout)
    guest.run("umount /data; rmmod rio; umount /lower")
