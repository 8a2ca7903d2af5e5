# SPDX-License-Identifier: GPL-2.0
"""A flat profile of a guest, sampled from outside, since emulation offers no PMU."""

import bisect
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rio.vm import Guest

_INTERVAL = 0.002
_SHOWN = 25


class Profiler:
    def __init__(self, guest: Guest) -> None:
        self._guest = guest
        lines = map(str.split, guest.read("/proc/kallsyms").decode().splitlines())
        self._symbols = sorted((int(line[0], 16), " ".join(line[2:])) for line in lines
                               if line[1] in "tT")
        self._samples: dict[str, Counter[str]] = {}

    def _name(self, address: int) -> str:
        position = bisect.bisect(self._symbols, (address + 1,))
        return self._symbols[position - 1][1] if address >> 63 else "(user space)"

    def _sample(self, into: Counter[str], done: threading.Event) -> None:
        while not done.wait(_INTERVAL):
            said = self._guest.qmp("human-monitor-command", **{"command-line": "info registers -a"})
            into.update(self._name(int(address, 16))
                        for address in re.findall(r"RIP=(\w+).*HLT=0", said))

    @contextmanager
    def sampling(self, label: str) -> Iterator[None]:
        done = threading.Event()
        sampler = threading.Thread(target=self._sample,
                                   args=(self._samples.setdefault(label, Counter()), done))
        sampler.start()
        try:
            yield
        finally:
            done.set()
            sampler.join()

    def report(self) -> Iterator[str]:
        for label, samples in self._samples.items():
            owners: Counter[str] = Counter()
            for name, count in samples.items():
                owners[name if name[0] == "(" else name.partition(" ")[2] or "[kernel]"] += count
            yield f"\n{label}: {samples.total()} samples of running CPUs"
            yield ", ".join(f"{name} {count / samples.total():.0%}"
                            for name, count in owners.most_common())
            for name, count in samples.most_common(_SHOWN):
                yield f"{count / samples.total():6.1%} {name}"
