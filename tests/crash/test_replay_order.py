# SPDX-License-Identifier: GPL-2.0
"""The log against the lower journal: operations behind the marker, beyond it, and half done."""

import pytest

from support.crashes import (Case, assert_same, combinations, describe, prepare, recover,
                             run_after, run_each, start, start_parked, top_directories)
from rio.check import chain, crashpoint

TWO_FILES = "fill a 5000 1; fill b 9000 2"

# None of these advances the marker.
INDEPENDENT = {
    "create": Case("setfacl -d -m u:1000:rw .", "fill new 5000 1"),
    "mkdir": Case("chgrp 1000 .; chmod g+s .", "mkdir new"),
    "symlink": Case("", "ln -s target new"),
    "mknod": Case("", "mknod new c 60 1"),
    "link": Case(TWO_FILES, "ln a new"),
    "unlink": Case(TWO_FILES, "unlink a"),
    "rmdir": Case("mkdir d", "rmdir d"),
    "rename": Case(TWO_FILES, "mv a b"),
    "exchange": Case(TWO_FILES, "crash-ops exchange a b"),
    "exchange-directories": Case("mkdir a b; fill a/f 10 1", "crash-ops exchange a b"),
    "whiteout": Case(TWO_FILES, "crash-ops whiteout a b"),
    "chmod": Case(TWO_FILES, "chmod 4711 a"),
    "chown": Case(TWO_FILES, "chown 1000:1001 a"),
    "setxattr": Case(TWO_FILES, "setfattr -n user.new -v value a"),
    "removexattr": Case(f"{TWO_FILES}; setfattr -n user.old a", "setfattr -x user.old a"),
    "acl": Case(TWO_FILES, "setfacl -m u:1000:rwx a"),
    "punch": Case("fill a 20000 1", "fallocate -p -o 100 -l 15000 a"),
    "one-directory": Case(f"{TWO_FILES}; touch c d", "fill e 10 1; unlink a; mv b f; ln c g\n"
                          "mkdir h; mv d ../rename/moved"),
    "new-file-attributes": Case("", "fill a 10 1; setfattr -n user.a -v $(printf %03000d 1) a\n"
                                "setfattr -x user.a a\n"
                                "setfattr -n user.b -v $(printf %03000d 2) a\n"
                                "setfacl -m u:1000:rw a; chown 1000 a; chmod 4750 a"),
    "new-directory-attributes": Case("", "mkdir d; setfacl -d -m u:1000:rw d; chmod 2750 d\n"
                                     "touch -d @1 d"),
}

# Sequences that come out wrong if replay goes by paths, or starts from the wrong record.
DEPENDENT = {
    "rotate": Case(TWO_FILES, "mv b c; mv a b; fill a 100 3"),
    "swap-by-renames": Case(TWO_FILES, "mv a t; mv b a; mv t b"),
    "three-exchanges": Case(f"{TWO_FILES}; fill c 1 3", "crash-ops exchange a b\n"
                            "crash-ops exchange b c; crash-ops exchange a b; poke a 0 10"),
    "name-reused": Case(TWO_FILES, "unlink a; mkdir a; rmdir a; fill a 100 3"),
    "parent-moved": Case("mkdir d", "fill d/f 100 1; mv d e; mkdir d; fill d/f 100 2"),
    "parent-and-child-swapped": Case("mkdir -p p/c", "mv p/c c; mv p c/p; fill c/p/f 10 1"),
    "written-by-a-lost-name": Case(TWO_FILES, "ln a c; poke a 0 10; unlink a"),
    "written-after-unlink": Case(TWO_FILES, "exec 3>>a; unlink a; fill a 10 3; echo x >&3"),
    # Replay makes no inode for the nameless files, so later ones get other numbers than they had.
    "inode-numbers": Case("", "echo x >$(crash-ops tmpfile .); echo y >$(crash-ops tmpfile .)\n"
                          "for n in 1 2 3 4; do fill $n ${n}000 $n; done; chmod 600 2; mv 3 5"),
    "acl-changed-later": Case("setfacl -d -m u:1000:rw .", "fill a 1 1; setfacl -k .; fill b 1 2"),
}


def start_with(new_stack, new_disk, fs, cases, mkfs=()):
    stack = start(new_stack, fs, lower=new_disk(512).mkfs(fs, *mkfs))
    prepare(stack.guest, cases)
    return stack


def crash_and_compare(stack):
    """Returns the cases that the lower file system alone has wrong."""
    expected = describe(stack.guest)
    stack.guest.crash()
    stack.boot()
    without_replay = describe(stack.guest, chain.LOWER_DIRECTORY)
    chain.mount(stack, "")
    assert_same(describe(stack.guest), expected)
    return top_directories(without_replay ^ expected)


@combinations("6.1-btrfs")
def test_operations_that_never_reached_the_disk(new_stack, new_disk, fs):
    # On btrfs this case commits its link, and with that everything before it.
    first = "written-by-a-lost-name"
    cases = {first: DEPENDENT[first]} | INDEPENDENT | DEPENDENT
    stack = start_with(new_stack, new_disk, fs, cases)
    if fs != "xfs":
        stack.guest.run("mount -o remount,commit=300 /lower")
    run_after(stack.guest, cases)
    wrong_without_replay = crash_and_compare(stack)
    # XFS has no such option, and may have committed some.
    assert wrong_without_replay == set(cases) if fs != "xfs" else wrong_without_replay


@combinations("6.12-ext4")
def test_operations_on_disk_beyond_the_marker(new_stack, new_disk, fs):
    """Replay finds each of them done. An exchange looks the same whether it was or not."""
    stack = start_with(new_stack, new_disk, fs, INDEPENDENT | DEPENDENT)
    run_after(stack.guest, DEPENDENT)
    describe(stack.guest)
    marker_writes = stack.counter("marker_writes")
    run_after(stack.guest, INDEPENDENT)
    assert stack.counter("marker_writes") == marker_writes
    stack.guest.run(chain.COMMIT_LOWER)
    assert not {"exchange", "rename", "unlink"} & crash_and_compare(stack)


# Pairs of which the second, found on the disk, would mislead the replay of the first.
EVICT = "echo 2 >/proc/sys/vm/drop_caches"
MISLEADING = {
    "name-refilled": ("unlink a", ": >a"),
    "name-refilled-by-rename": ("mv a c", "mv b a"),
    "name-refilled-after-eviction": (f"unlink d/f; {EVICT}", ": >d/f"),
    "new-file-moved": (": >c", "mv c e"),
    "new-file-removed": (": >c", "unlink c"),
    "new-directory-used": ("mkdir e", ": >e/f"),
    "emptied-directory-removed": ("unlink d/f", "rmdir d"),
    "directory-time-set": (": >d/g", "touch -d @1 d"),
    "directory-used-after-chmod": ("chmod 700 d", ": >d/g"),
    "old-file-attributes": ("chmod 4755 a", "chown 1000 a"),
    "old-file-attributes-after-eviction": (f"chmod 4755 a; {EVICT}", "chown 1000 a"),
    "marked-new-file-attributes": (": >c; unlink a; : >a; chmod 4755 c", "chown 1000 c"),
    "new-symlink-attributes": ("ln -s a c", "chown -h 1000 c"),
}


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_marker_comes_between_dependent_operations(new_stack, new_disk):
    stack = start_with(new_stack, new_disk, "ext4",
                       dict.fromkeys([*MISLEADING, "many"], Case("mkdir d; touch a b d/f", "")))
    writes = "$(cat /sys/fs/rio/*/marker_writes)"
    run_each(stack.guest, {
        name: f"sync -f .; {first}; before={writes}; {second}\n"
              f"[ {writes} = $((before + 1)) ] || echo {name} >>/tmp/unmarked"
        for name, (first, second) in MISLEADING.items()})
    assert stack.guest.run("cat /tmp/unmarked", check=False).stdout == ""

    # Rio remembers only so many names.
    stack.guest.run("cd /data/many; sync -f .; unlink a; for n in $(seq 300); do : >$n; done\n"
                    f": >a; {chain.COMMIT_LOWER}")
    crash_and_compare(stack)


ACL = "$(seq -s, -f u:%g:r 2000 {})"
# What a new object's xattrs can come to be, on the file system that makes that hard to undo.
OUTGROWN = {
    "xfs": Case("", ": >a; (echo '# file: a'; seq -f user.%0250g=1 300) | setfattr --restore=-"),
    "ext4": Case(f"setfacl -d -m {ACL.format(2190)} .",
                 f"mkdir a; setfattr -x system.posix_acl_access a\n"
                 f"setfacl -d -m {ACL.format(2440)} a"),
}


@pytest.mark.parametrize("kernel,fs", [("6.12", "xfs"), ("6.1", "ext4")])
def test_replay_copes_with_whatever_xattrs_a_new_object_has_got(new_stack, new_disk, fs):
    stack = start_with(new_stack, new_disk, fs, {"case": OUTGROWN[fs]})
    run_after(stack.guest, {"case": OUTGROWN[fs]})
    last = f"getfattr -n user.{300:0250}" if fs == "xfs" else "getfacl"
    expected = stack.guest.run(f"{last} /data/case/a; {chain.COMMIT_LOWER}").stdout
    stack.guest.crash()
    recover(stack)
    assert stack.guest.run(f"{last} /data/case/a").stdout == expected


@combinations("6.1-ext4")
def test_calls_in_flight_after_unmarked_records_are_whole_or_absent(new_stack, new_disk, fs):
    stack = start_with(new_stack, new_disk, fs, {"name": Case("", ""), "owner": Case("", "")})
    guest = stack.guest
    marker_writes = stack.counter("marker_writes")
    guest.run("cd /data; : >name/a; : >owner/a; chmod 4755 owner/a; setfattr -n user.a owner/a\n"
              "sleep 0.1")
    start_parked(guest, "exec mkdir /data/name/b", "vfs_mkdir", "return", 1)
    start_parked(guest, "exec chown 1000 /data/owner/a", "notify_change", "return", 1)
    assert stack.counter("marker_writes") == marker_writes
    time = guest.run(f"stat -c %y {chain.LOWER_DIRECTORY}/name").stdout
    crashpoint.crash(guest, f"{chain.COMMIT_LOWER}; {crashpoint.panic_in(0)}")
    recover(stack)
    assert guest.run("ls /data/name; stat -c %y /data/name").stdout == f"a\nb\n{time}"
    assert guest.run("stat -c '%u %a' /data/owner/a").stdout == "0 4755\n"


@combinations("6.12-btrfs")
def test_an_acl_in_flight_is_never_paired_with_the_old_mode(new_stack, new_disk, fs):
    stack = start_with(new_stack, new_disk, fs, {"case": Case("touch a", "")})
    stack.guest.run("chmod 640 /data/case/a")
    start_parked(stack.guest, "exec setfacl -m u:1000:rwx /data/case/a", "rio_copy_attributes",
                 "entry")
    crashpoint.crash(stack.guest, f"{chain.COMMIT_LOWER}; {crashpoint.panic_in(0)}")
    recover(stack)
    assert stack.guest.run("getfacl -cnE /data/case/a").stdout.split() in (
        ["user::rw-", "group::r--", "other::---"],
        ["user::rw-", "user:1000:rwx", "group::r--", "mask::rwx", "other::---"])


@pytest.mark.long
def test_a_fast_commit_does_not_pass_the_marker(new_stack, new_disk):
    """An fsync beside Rio makes ext4 commit some changes ahead of its running transaction."""
    cases = INDEPENDENT | DEPENDENT
    stack = start_with(new_stack, new_disk, "ext4", cases, ["-O", "fast_commit"])
    run_each(stack.guest, {name: f"{case.after}\necho x >>/lower/outside; sync /lower/outside"
                           for name, case in cases.items()})
    assert "\n0 commits" not in stack.guest.run("cat /proc/fs/ext4/vd[b-z]/fc_info").stdout
    assert crash_and_compare(stack)


# Each takes two lower transactions, and the function lies between them.
HALVED = {
    "chmod": (Case("touch a; setfacl -m u:1000:rw a", "exec chmod 700 a"), "posix_acl_chmod"),
    # On XFS only.
    "create": (Case("setfacl -d -m u:1000:rw .", ": >a"), "security_inode_init_security"),
    "mkdir": (Case("setfacl -d -m u:1000:rw .", "exec mkdir a"), "security_inode_init_security"),
}


@combinations("6.1-xfs")
def test_operations_of_which_half_was_committed(new_stack, new_disk, fs):
    halved = HALVED if fs == "xfs" else {"chmod": HALVED["chmod"]}
    stack = start_with(new_stack, new_disk, fs, {name: case for name, (case, _) in halved.items()})
    jobs = [start_parked(stack.guest, f"cd /data/{name}; {case.after}", function, "entry")
            for name, (case, function) in halved.items()]
    stack.guest.run(f"{chain.COMMIT_LOWER}; {crashpoint.RELEASE}")
    for job in jobs:
        job.wait()
    assert crash_and_compare(stack) == set(halved)


# The lower call that each is parked after, and how many calls Rio's own level makes first.
UNLOGGED = {"create": ("vfs_create", 0), "mkdir": ("vfs_mkdir", 1), "link": ("vfs_link", 1),
            "unlink": ("vfs_unlink", 1), "rename": ("vfs_rename", 1),
            "exchange": ("vfs_rename", 1), "chmod": ("notify_change", 1),
            "punch": ("vfs_fallocate", 1)}


@combinations("6.12-btrfs")
def test_operations_on_disk_but_not_yet_logged(new_stack, new_disk, fs):
    """Each is whole, and the unsynced data of the files that it touched is still theirs."""
    cases = {name: INDEPENDENT[name] for name in UNLOGGED}
    cases["create"] = Case("", "touch new")
    dirty = {name: "[ ! -f a ] || poke a 50 4500" for name in cases}
    stack = start_with(new_stack, new_disk, fs, cases)
    run_each(stack.guest, {name: f"{case.before}\n{dirty[name]}\n{case.after}"
                           for name, case in cases.items()}, "/lower/plain")
    run_each(stack.guest, dirty)
    for name, (function, skip) in UNLOGGED.items():
        start_parked(stack.guest, f"cd /data/{name}; exec {cases[name].after}", function, "return",
                     skip)
    crashpoint.crash(stack.guest, f"{chain.COMMIT_LOWER}; {crashpoint.panic_in(0)}")
    recover(stack)
    stack.guest.run("find /data /lower/plain -exec touch -h -d @0 {} +")
    assert_same(describe(stack.guest), describe(stack.guest, "/lower/plain"))
