# SPDX-License-Identifier: GPL-2.0
"""Changes to file data that a checkpoint or a replay writes late, and holding a checkpoint."""

from rio.check import crashpoint
from support.crashes import Case

FILE = "fill a 20000 1"
AS_USER = "setpriv --reuid 1000 --regid 1000 --clear-groups"

# None of these commits the lower file system.
LOGGED = {
    "mtime": Case(FILE, "poke a 0 9000; touch -d @1000.5 a"),
    "setuid": Case(FILE, "poke a 0 9000; chmod 6755 a"),
    "setuid-cleared": Case(f"{FILE}; chmod 4777 a", f"{AS_USER} sh -c 'echo x >>a'; [ ! -u a ]"),
    "capability-cleared": Case(f"{FILE}; setcap cap_chown=p a", "echo x >>a"),
    "capability-kept": Case(f"{FILE}; setcap cap_chown=p a", "crash-ops store a"),
    "writer-gone": Case("chmod 777 .", f"{AS_USER} sh -c 'seq 3000 >a; chmod 0444 a'; chmod 0 ."),
    "cut-and-grown": Case(FILE, "truncate -s 5000 a; truncate -s 30000 a"),
    "cut-then-written": Case(FILE, "truncate -s 100 a; poke a 9000 10"),
    "written-then-cut": Case(FILE, "poke a 0 30000; truncate -s 5000 a; truncate -s 40000 a"),
    "rewritten": Case(FILE, "fill a 300 2"),
    "punched-then-written": Case(FILE, "fallocate -p -o 100 -l 15000 a; poke a 5000 10"),
    "written-then-punched": Case(FILE, "poke a 0 20000; fallocate -p -o 100 -l 15000 a"),
    "synchronous": Case(f"{FILE}; chattr +S a", "crash-ops store a"),
    "far": Case("", "poke a 9000000 10"),
    "tmpfile": Case("", "t=$(crash-ops tmpfile .); fill $t 9000 1; chmod 640 $t; ln -L $t a"),
}

# The last operation of each has no record. It must be on disk when it returns.
COMMITTED = {
    "capability": Case(FILE, "poke a 0 9000; setcap cap_chown=p a"),
    "immutable": Case(FILE, "poke a 0 9000; chattr +i a"),
    "append-only": Case(FILE, "poke a 0 9000; chattr +a a; echo more >>a"),
    "append-only-touched": Case(f"{FILE}; chattr +a a; sleep 0.1", "touch -c a"),
    "append-only-allocated": Case(f"{FILE}; chattr +a a", "xfs_io -ac 'falloc 0 50000' a"),
    "allocated-after-cut": Case(FILE, "truncate -s 100 a; fallocate -l 50000 a"),
    "root-xattr": Case(FILE, "poke a 0 9000; setfattr -n user.a -v 1 /data"),
    "large-xattr": Case(FILE, "poke a 0 9000; setfattr -n user.a -v $(printf %04000d 1) a"),
    "tmpfile-checkpointed": Case("", "t=$(crash-ops tmpfile .); fill $t 9000 1; sync -f .\n"
                                 "poke $t 100 10; ln -L $t a"),
}

# Where the checkpoint is held, by function, moment and calls to let pass.
STAGES = {
    "cut": ("notify_change", "return", 0),
    "copied": ("filemap_fdatawrite", "entry", 3),
    "written": ("rio_lower_sync", "entry", 0),
    "committed": ("rio_lower_sync", "return", 0),
}
MEANWHILE = {
    "rewritten": Case(f"{FILE}; poke a 0 20000", "poke a 4000 200; echo more >>a"),
    "stored": Case(FILE, "crash-ops store a"),
    "cut": Case(FILE, "truncate -s 5000 a; truncate -s 30000 a"),
    "cut-again": Case(f"{FILE}; truncate -s 100 a; poke a 0 20000",
                      "truncate -s 9000 a; poke a 15000 10"),
    "punched": Case(FILE, "fallocate -p -o 100 -l 15000 a"),
    "replaced": Case(FILE, "fill b 100 2; mv b a; mkdir d"),
    "timed": Case(FILE, "touch -d @1000 a"),
}


def hold_checkpoint(guest, stage):
    thread = guest.run("pgrep '^rio/'").stdout.split()[0]
    guest.run(crashpoint.park(*STAGES[stage], pid=thread))
    job = guest.start("sync -f /data")
    guest.run(crashpoint.wait_parked(1))
    return job
