# SPDX-License-Identifier: GPL-2.0
"""The README's commands, for the tests that run them as a reader would."""

import re

from rio.vm import REPO


def readme(command):
    """Return the one block of shell commands in the README that holds this text."""
    blocks = re.findall(r"```sh\n(.*?)```", (REPO / "README.md").read_text(), re.DOTALL)
    (block,) = [block for block in blocks if command in block]
    return block
