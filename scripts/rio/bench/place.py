# SPDX-License-Identifier: GPL-2.0
"""A directory to measure, on this machine or in a guest."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field

# Runs a script under `sh -e` with the given input, and returns its output.
Shell = Callable[[str, bytes], str]
# The counter of what all of a place's disks have been sent.
KIB_WRITTEN = "KiB written"


@dataclass
class Place:
    name: str
    shell: Shell
    directory: str  # the benchmark's own; a measurement runs in its subdirectory "run"
    scratch: str  # not measured: holds what workloads copy from
    waits_for_disk: bool = True  # fsync does I/O here, so workloads do fewer operations
    preload: str = ""
    drain: str = ":"  # empties any cache that sync(2) leaves
    remount: str = ":"
    counters: dict[str, str] = field(default_factory=dict)  # commands that print a number

    def run(self, script: str, preload: bool = True) -> str:
        library = f"export LD_PRELOAD={self.preload}" if preload and self.preload else ""
        return self.shell(f"cd {shlex.quote(self.directory)}/run; "
                          f"scratch={shlex.quote(self.scratch)}\n{library}\n{script}", b"")

    def settle(self) -> None:
        """Write back everything that is pending, so that the next measurement does not pay."""
        self.run(f"sync -f .; {self.drain}", preload=False)

    def clear(self) -> None:
        run = f"{shlex.quote(self.directory)}/run"
        self.shell(f"rm -rf {run}; mkdir {run}; sync -f {run}; {self.drain}", b"")

    def count(self) -> dict[str, int]:
        printed = self.shell("\n".join(self.counters.values()), b"")
        return dict(zip(self.counters, map(int, printed.split()), strict=True))
