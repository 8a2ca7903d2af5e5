# SPDX-License-Identifier: GPL-2.0
"""Runs rioctl on image files alone: no guest and no lower file system."""

import hashlib
import json
import subprocess

from recovery import forge
from rio.vm import BIN, build

ROOT = forge.ref(handle=b"\1\x08" + bytes(range(8)))


def rioctl(*arguments, status=0):
    build.programs()
    result = subprocess.run([BIN / "rioctl", *arguments], capture_output=True, text=True)
    assert result.returncode == status, result
    return result.stdout + result.stderr


def inspect(*images):
    return json.loads(rioctl("inspect", "--json", *(image.path for image in images)))


def digest(path):
    return hashlib.sha256(path.read_bytes()).digest()
