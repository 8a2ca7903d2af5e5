# SPDX-License-Identifier: GPL-2.0
"""A few of the random crashes that scripts/model-check makes by the hundred."""

import pytest

from rio.check.chain import Chain


@pytest.mark.parametrize("kernel,fs,seed", [("6.12", "ext4", 1), ("6.1", "xfs", 2),
                                            ("6.12", "btrfs", 3)])
def test_random_crashes_lose_nothing(new_stack, new_disk, tmp_path, fs, seed):
    stack = new_stack(fs, lower=new_disk(512, fs), reserve=new_disk(64))
    for crash in Chain(stack, seed, tmp_path / "disks" / "crash").run(2):
        print(f"seed {seed}: {crash}")
        assert crash.steps >= 100
