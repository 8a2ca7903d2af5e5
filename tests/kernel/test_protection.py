# SPDX-License-Identifier: GPL-2.0
"""Stray stores into what Rio holds are stopped, and Rio gives every page back."""

import re

import pytest

from rio.vm import OOPS

STRAY = "/sys/kernel/debug/stray"
DATA = b"precious" * 2048


def start(new_stack, options="checkpoint=0"):
    stack = new_stack()
    stack.boot()
    stack.guest.insmod("tests/support/modules/stray")
    stack.format()
    stack.mount(options)
    stack.guest.write("/data/victim", DATA)
    return stack


def census(guest, name):
    return int(guest.run(f"cat {STRAY}/{name}").stdout)


@pytest.mark.parametrize("store,report", [
    pytest.param(f"echo /data/victim >{STRAY}/store_file", "byte 0 of .*victim", id="page"),
    pytest.param(f"echo 1 >{STRAY}/store_other", "own tables", id="registry"),
])
def test_a_stray_store_is_stopped(new_stack, store, report):
    stack = start(new_stack)
    stack.guest.allow(OOPS)
    stack.guest.crash(store)
    assert re.search(f"rio: stopped a stray store by stray_store.* into .*{report}",
                     stack.guest.console)
    stack.recover()
    assert stack.guest.read("/data/victim") == DATA


def test_overwritten_clean_pages_are_protected_without_a_shootdown_each(new_stack):
    stack = start(new_stack)
    guest, pages = stack.guest, 512
    guest.write("/data/victim", bytes(pages * 4096))
    shootdowns = "cat /sys/fs/rio/shootdowns"
    before, after = map(int, guest.run(f"""sync -f /data; {shootdowns}
        tr '\\0' n </dev/zero |
            dd of=/data/victim bs=4k count={pages} conv=notrunc iflag=fullblock
        {shootdowns}""").stdout.split())
    assert after - before < pages / 4

    guest.allow(OOPS)
    guest.crash(f"echo /data/victim >{STRAY}/store_file")
    assert "stopped a stray store" in guest.console
    stack.recover()
    assert guest.read("/data/victim") == b"n" * pages * 4096


def test_with_noprotect_the_store_lands(new_stack):
    guest = start(new_stack, "checkpoint=0,noprotect").guest
    guest.run(f"echo /data/victim >{STRAY}/store_file")
    assert guest.read("/data/victim") == b"STRAY" + DATA[5:]


def test_rmmod_leaves_no_page_protected_or_pinned(new_stack):
    guest = start(new_stack).guest
    guest.run(f"""cd /data
        for name in kept removed shortened; do dd if=/dev/zero of=$name bs=1M count=2; done
        echo 1 >{STRAY}/watch""")
    dirty_pages = 3 * 512
    assert census(guest, "read_only") > dirty_pages
    assert census(guest, "pinned") > dirty_pages

    guest.run("rm /data/removed; truncate -s 100 /data/shortened; umount /data")
    assert guest.read("/sys/fs/rio/protected_pages") == b"0\n"
    # Compaction first empties the per-CPU page lists, which hold references of their own.
    guest.run("rmmod rio; echo 1 >/proc/sys/vm/compact_memory")
    assert census(guest, "read_only") == 0
    assert census(guest, "pinned") == 0
    guest.run("rmmod stray")
