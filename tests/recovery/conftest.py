# SPDX-License-Identifier: GPL-2.0
import pytest

from recovery.forge import Image
from recovery.images import ROOT, rioctl
from recovery.lab import Lab


@pytest.fixture
def lab(new_stack, new_disk, fs):
    return Lab(new_stack(fs, reserve=new_disk(32)))


@pytest.fixture
def new_set(new_disk):
    """The image files of a new reserve."""
    def make(count=1, mounted=True, size=8):
        images = [Image(new_disk(size).path) for _ in range(count)]
        rioctl("format", *(image.path for image in images))
        for image in images if mounted else ():
            image.mount(ROOT)
        return images

    return make
