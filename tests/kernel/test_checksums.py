# SPDX-License-Identifier: GPL-2.0
"""A kernel that sums wrongly goes down before replay has anything to refuse."""

import pytest

from rio.vm.guest import SYSRQ_CRASH

STOPPED = "rio: a checksum came out wrong"
# One write, or a later state would replace the spoilt one.
OVERWRITE = "pattern 512 | dd of=/data/dirty conv=notrunc"

# Name: the size of the one sum to spoil or 0 for all, what then takes it, and the kernel for CI.
FAULTS = {
    "every sum": (0, OVERWRITE, "6.12"),
    "a slot": (32, "pattern 512 | dd of=/data/clean conv=notrunc", "6.1"),
    "a state": (56, "sleep 0.1; " + OVERWRITE, "6.12"),
    "a record": (136, "mkdir /data/new", "6.1"),
}


def crash_with_wrong_sums(stack, fault, parameters=""):
    size, change, _ = FAULTS[fault]
    guest = stack.start("checkpoint=0").guest
    guest.run("pattern 50000 >/data/clean; sync -f /data; pattern 70000 >/data/dirty")
    guest.insmod("tests/support/modules/missum", f"size={size} {parameters}")
    guest.crash(f"{change}\n{SYSRQ_CRASH}")


@pytest.mark.parametrize("kernel,fault", [(FAULTS[fault][2], fault) for fault in FAULTS])
def test_a_wrong_sum_costs_only_the_call_in_flight(new_stack, fault):
    stack = new_stack()
    crash_with_wrong_sums(stack, fault)
    assert STOPPED in stack.guest.console
    stack.recover()
    stack.guest.run("pattern 50000 | cmp - /data/clean; pattern 70000 | cmp - /data/dirty")


@pytest.mark.parametrize("kernel,fault", [
    pytest.param("6.12", fault, marks=[] if fault == "every sum" else pytest.mark.long)
    for fault in FAULTS])
def test_without_the_checks_the_dump_is_refused(new_stack, fault):
    stack = new_stack()
    crash_with_wrong_sums(stack, fault, "unchecked=1")
    assert STOPPED not in stack.guest.console
    stack.boot()
    assert "--trust-ram" in stack.mount(check=False).stderr
