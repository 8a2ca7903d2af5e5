# SPDX-License-Identifier: GPL-2.0
"""The kernel that is booted after a crash need not be the one that crashed."""

import pytest

from rio.vm import kernels
from safesync.drill import OPTIONS, Drill, wreck


@pytest.mark.parametrize("kernel", [kernels.NEWEST])
@pytest.mark.parametrize("crashed,fs", [
    pytest.param(crashed, fs, marks=() if (crashed, fs) == ("6.1", "ext4") else pytest.mark.long)
    for crashed in kernels.STOCK for fs in ("ext4", "xfs", "btrfs")])
def test_the_newest_kernel_replays_any_kernels_dump(new_stack, kernel, crashed, fs):
    stack = new_stack(fs)
    stack.guest.machine.kernel = crashed
    drill = Drill(stack.start(OPTIONS))
    drill.crash(wreck("panic"))
    stack.guest.machine.kernel = kernel
    drill.recover_and_check("panic")
    assert stack.guest.run("uname -r").stdout.startswith(f"{kernel}.")
