# SPDX-License-Identifier: GPL-2.0
"""The console lines by which the kernel says that something is wrong."""

import re
from collections.abc import Sequence

from .errors import KernelReport

PANIC = r"Kernel panic"
OOPS = (r"BUG: unable to handle|BUG: kernel NULL|kernel BUG at|Oops|general protection fault,"
        r"|general protection fault:|invalid opcode:")
_REPORT = re.compile(
    rf"{PANIC}|{OOPS}|WARNING:|BUG[: ]|UBSAN:|blocked for more than|detected stalls?|hard LOCKUP"
    r"|Busy inodes after unmount|invoked oom-killer|DMAR:.*fault"
    r"|INFO: trying to register non-static key")


def check(console: str, allowed: Sequence[str]) -> None:
    """Raise at the first report that matches none of the allowed patterns."""
    lines = console.splitlines()
    for number, line in enumerate(lines):
        if _REPORT.search(line) and not any(re.search(pattern, line) for pattern in allowed):
            raise KernelReport("\n".join([line, "---", *lines[max(number - 10, 0):number + 80]]))
