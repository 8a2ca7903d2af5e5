# SPDX-License-Identifier: GPL-2.0
"""XFS takes three transactions to replace an xattr outside the inode, and so the marker."""

import subprocess

import pytest

from support.crashes import assert_same, describe, recover, start, start_parked
from rio.check import chain, crashpoint
from rio.vm import HarnessError

ROOT_XATTRS = f"getfattr --absolute-names -d -m- -e hex {chain.LOWER_DIRECTORY}"


def crash_in_marker_write(stack, function):
    """Returns the tree that must come back."""
    guest = stack.guest
    guest.run("cd /data; setfattr -n user.big -v $(printf %01000d 1) .; setfacl -m u:1000:rx .\n"
              "echo 1 >a; echo 2 >b; sync -f .; crash-ops exchange a b")
    expected = describe(guest)
    start_parked(guest, "exec mv /data/a /data/c", function, "entry")
    crashpoint.crash(guest, f"{chain.COMMIT_LOWER}; {crashpoint.panic_in(0)}")
    return expected


def repair(stack):
    """Boots again afterwards, and returns the script that restores the root's xattrs."""
    saved = stack.guest.run(ROOT_XATTRS).stdout
    stack.guest.run("umount /lower")
    stack.guest.close()
    assert "is INCOMPLETE" in subprocess.check_output(["/sbin/xfs_repair", "-f", stack.lower.path],
                                                      text=True, stderr=subprocess.STDOUT)
    stack.boot()
    return f"setfattr --restore=- <<'END'\n{saved}END"


def assert_whole(stack, expected):
    assert_same(describe(stack.guest), expected)
    assert stack.guest.run("getfattr --only-values -n user.big /data").stdout == f"{1:01000}"
    assert "user:1000:r-x" in stack.guest.run("getfacl -n /data").stdout


@pytest.mark.parametrize("kernel,function", [
    ("6.12", "xfs_attr3_leaf_flipflags"),
    pytest.param("6.12", "xfs_attr3_leaf_remove", marks=pytest.mark.long),
    pytest.param("6.1", "xfs_attr3_leaf_flipflags", marks=pytest.mark.long),
    pytest.param("6.1", "xfs_attr3_leaf_remove", marks=pytest.mark.long)])
def test_a_half_replaced_marker_replays_and_can_be_repaired(new_stack, function):
    stack = start(new_stack, "xfs")
    expected = crash_in_marker_write(stack, function)
    recover(stack)
    assert_whole(stack, expected)

    stack.guest.run("umount /data")
    restore = repair(stack)
    stack.guest.run(restore)
    chain.mount(stack, "")
    assert_whole(stack, expected)
    chain.fsck(stack)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_dump_outlives_a_repair_that_clears_the_marker(new_stack):
    stack = start(new_stack, "xfs")
    expected = crash_in_marker_write(stack, "xfs_attr3_leaf_flipflags")
    stack.boot()
    restore = repair(stack)
    with pytest.raises(HarnessError, match="left in use by another"):
        chain.mount(stack, "")
    stack.guest.run(restore)
    chain.mount(stack, "")
    assert_whole(stack, expected)
