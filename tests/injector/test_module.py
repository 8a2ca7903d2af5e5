# SPDX-License-Identifier: GPL-2.0
"""rio_inject.ko in a guest, aimed at the test module victim.c, which says what happened to it."""

import re
import subprocess
from collections import namedtuple
from itertools import pairwise

import pytest

from rio.vm import build

pytestmark = pytest.mark.injects

INJECTOR = "/sys/kernel/debug/rio_inject"
VICTIM = "/sys/kernel/debug/victim"
INSTRUCTION_FAULTS = ["text", "destination", "source", "delete-branch", "delete-instruction",
                      "initialization", "pointer", "off-by-one", "interface"]

Line = namedtuple("Line", "fault address symbol words")


class Bench:
    def __init__(self, guest):
        self.guest = guest
        guest.insmod("rio_inject", "destroy_my_data=1")
        guest.insmod("tests/support/modules/victim")
        listing = guest.run(r"grep -E '\[(victim|rio_inject)\]' /proc/kallsyms").stdout
        self.symbols = {name: int(address, 16) for address, _, name, _ in
                        map(str.split, listing.splitlines())}
        listing = subprocess.check_output(["nm", "-S", "rio_inject.ko",
                                           "tests/support/modules/victim.ko"],
                                          cwd=build.BUILD / guest.machine.kernel, text=True)
        self.sizes = {name: size for size, name in re.findall(r"(\w+) [tT] (\w+)\n", listing)}
        self.places = {name: int(address, 16) for name, address in
                       map(str.split, guest.run(f"cat {VICTIM}/places").stdout.splitlines())}

    def aim(self, function):
        return f"echo {self.symbols[function]:x} {self.sizes[function]} >{INJECTOR}/targets"

    def inject(self, function, fault, then=":", seed=1):
        """Returns the log, and what `then` printed."""
        job = self.guest.run(f"{self.aim(function)}; echo {fault} {seed} >{INJECTOR}/inject\n"
                             f"{then}; cat {INJECTOR}/log >&2")
        log = [re.fullmatch(r"(\S+) (\w+) (\S+) \[victim\]: (.*)", line).groups()
               for line in job.stderr.splitlines()]
        assert log and all(each[0] == fault and each[2].startswith(f"{function}+") for each in log)
        return ([Line(fault, int(address, 16), symbol, words.split())
                 for _, address, symbol, words in log], bytes(job.raw_stdout))

    def exercise(self, name, fault, seed=1):
        """Returns the log, and the calls that the victim saw go wrong, with their amounts."""
        log, seen = self.inject(f"victim_{name}", fault,
                                f"{trigger(name)}; cat {VICTIM}/seen", seed)
        return log, [tuple(map(int, line.split())) for line in seen.splitlines()]


def trigger(name):
    return f"dd if=/dev/zero of={VICTIM}/{name} bs=8K count=1 status=none"


def replay(memory, base, changes):
    """What memory must hold after the logged changes."""
    memory = bytearray(memory)
    for address, before, after in changes:
        where = slice(address - base, address - base + len(before) // 2)
        assert address >= base and memory[where].hex() == before != after
        memory[where] = bytes.fromhex(after)
    return memory


def come_at_the_thesis_rate(seen):
    calls = [0, *(call for call, _ in seen)]
    assert len(seen) >= 5
    assert all(1000 <= later - earlier <= 4000 for earlier, later in pairwise(calls))


def instruction_faults_change_what_is_logged(bench):
    for number, fault in enumerate(INSTRUCTION_FAULTS):
        before = bench.guest.read(f"{VICTIM}/text")
        log, after = bench.inject(f"victim_text_{number}", fault, f"cat {VICTIM}/text")
        assert after == replay(before, bench.places["text"],
                               [(line.address, line.words[1], line.words[3]) for line in log])
        assert len(log) == 10 or fault not in ("text", "delete-instruction")


def a_seed_fixes_the_instructions(bench):
    def chosen(seed):
        log, _ = bench.inject("victim_text_9", "destination", seed=seed)
        return [line.address for line in log]

    assert chosen(5) == chosen(5) != chosen(6)


def copies_overrun(bench):
    for name in "copy_user", "copy":
        log, seen = bench.exercise(name, "copy-overrun")
        come_at_the_thesis_rate(seen)
        overruns = [amount for _, amount in seen]
        assert overruns == [int(line.words[4]) - int(line.words[2]) for line in log]
    shares = [sum(least <= amount <= most for amount in overruns) / len(overruns)
              for least, most in [(1, 1), (2, 1024), (2048, 4096)]]
    assert sum(shares) == pytest.approx(1)
    assert shares == pytest.approx([0.50, 0.44, 0.06], abs=0.05) and shares[2]
    assert bench.guest.debugcon.endswith(bench.guest.read(f"{INJECTOR}/log"))


def locks_are_skipped(bench):
    log, seen = bench.exercise("lock", "synchronization")
    come_at_the_thesis_rate(seen)
    assert [line.words[0] for line in log] == ["mutex_lock" if locking else "mutex_unlock"
                                               for _, locking in seen]
    assert {locking for _, locking in seen} == {0, 1}


def blocks_leak(bench):
    log, seen = bench.exercise("free", "leak")
    come_at_the_thesis_rate(seen)
    assert len(log) == len(seen)


def blocks_are_freed_early(bench):
    log, seen = bench.exercise("allocate", "allocation")
    come_at_the_thesis_rate(seen)
    assert len(log) >= len(seen) and all(int(line.words[-2]) <= 64 for line in log)


def bits_flip(bench):
    bench.guest.run(trigger("spin"))
    wait = f"until [ $(wc -l <{INJECTOR}/log) = 10 ]; do sleep 0.1; done"
    for fault in "heap", "stack":
        before = bench.guest.read(f"{VICTIM}/{fault}")
        log, after = bench.inject("victim_spin", fault, f"{wait}; cat {VICTIM}/{fault}")
        changes = [(int(line.words[1], 16), line.words[2], line.words[4]) for line in log]
        assert all((int(old, 16) ^ int(new, 16)).bit_count() == 1 for _, old, new in changes)
        # Below its live frames, the stack changes by itself.
        lowest = min(changes)[0] - bench.places[fault] if fault == "stack" else 0
        assert after[lowest:] == replay(before, bench.places[fault], changes)[lowest:]


def refuses(guest, script, message):
    assert guest.run(script, check=False).status
    assert message in guest.console.splitlines()[-1]


def refuses_bad_requests(bench):
    for line, name, message in [
            ("text", "inject", "FAULT SEED"), ("rust 1", "inject", "FAULT SEED"),
            ("text 1", "inject", "no target suits"), ("main", "targets", "ADDRESS LENGTH"),
            ("1000 10", "targets", "not in a function"),
            (f"{bench.places['heap']:x} 10", "targets", "not in a function"),
            (f"{bench.places['text']:x} 0", "targets", "empty")]:
        refuses(bench.guest, f"echo {line} >{INJECTOR}/{name}", message)
    refuses(bench.guest, f"{bench.aim('inject_handle_detour')}; echo text 1 >{INJECTOR}/inject",
            "no target suits")


def test_each_fault_does_what_it_says(new_guest, kernel):
    guest = new_guest().boot()
    refuses(guest, f"insmod /host/build/{kernel}/rio_inject.ko", "destroy_my_data=1")
    bench = Bench(guest)
    guest.run(f"echo 0xe9 >{INJECTOR}/port")
    refuses_bad_requests(bench)
    instruction_faults_change_what_is_logged(bench)
    a_seed_fixes_the_instructions(bench)
    copies_overrun(bench)
    locks_are_skipped(bench)
    blocks_leak(bench)
    blocks_are_freed_early(bench)
    bits_flip(bench)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_it_loads_only_under_a_hypervisor(new_guest, kernel):
    guest = new_guest(cmdline="clearcpuid=hypervisor", cold=True).boot()
    refuses(guest, f"insmod /host/build/{kernel}/rio_inject.ko destroy_my_data=1",
            "not a virtual machine")
