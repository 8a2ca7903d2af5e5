# SPDX-License-Identifier: GPL-2.0
import pytest

from recovery.lab import Lab


@pytest.fixture
def lab(new_stack, new_disk, fs):
    return Lab(new_stack(fs, reserve=new_disk(32)))
