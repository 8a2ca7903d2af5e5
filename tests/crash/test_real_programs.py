# SPDX-License-Identifier: GPL-2.0
"""Real programs, panicked in mid-work, pass their own checks and keep what they acknowledged."""

import hashlib
import random
import re
import subprocess

import pytest

from support.crashes import combinations, recover, start, start_parked
from rio.check import chain, crashpoint
from rio.vm.qemu import poll

SLOW = 900


@pytest.fixture
def pick(request):
    return random.Random(request.node.name)


def crash_and_recover(stack, pick):
    """With the lower journal committed, it holds new names and none of their data."""
    commit = chain.COMMIT_LOWER if pick.random() < 0.5 else ""
    crashpoint.crash(stack.guest, f"{commit}\n{crashpoint.panic_in(pick.randrange(100_000))}")
    said = recover(stack)
    print(said)
    assert re.search(r"[Rr]estored [1-9]", said), "the crash found nothing only in RAM"


TRANSFER = ("BEGIN; UPDATE account SET balance = balance - & WHERE id = & % 100; "
            "UPDATE account SET balance = balance + & WHERE id = & * 7 % 100; "
            "INSERT INTO history VALUES (&, randomblob(& * 37 % 9000)); COMMIT; SELECT &;")


@combinations("6.1-ext4")
def test_sqlite(new_stack, fs, pick):
    stack = start(new_stack, fs)
    writers = {}
    for mode in ("wal", "delete"):
        stack.guest.run(f"sqlite3 /data/{mode}.db", f"""PRAGMA journal_mode = {mode};
            CREATE TABLE account (id INTEGER PRIMARY KEY, balance);
            CREATE TABLE history (id INTEGER PRIMARY KEY, note);
            INSERT INTO account SELECT value, 0 FROM generate_series(0, 99);""".encode())
        writers[mode] = stack.guest.start(
            f"seq 999999 | sed 's/.*/{TRANSFER}/' | stdbuf -oL sqlite3 -bail "
            f"-cmd 'PRAGMA wal_autocheckpoint = 100' /data/{mode}.db")
    for writer in writers.values():
        writer.wait_output(f"^{pick.randrange(150, 300)}$")
    assert all(writer.status is None for writer in writers.values())
    crash_and_recover(stack, pick)

    for mode, writer in writers.items():
        acknowledged = int(writer.stdout.split("\n")[-2])
        found = stack.guest.run(f"sqlite3 /data/{mode}.db", b"""PRAGMA journal_mode;
            PRAGMA integrity_check; SELECT sum(balance) FROM account;
            SELECT count(*) FROM history; SELECT max(id) FROM history;""").stdout.split()
        print(f"{mode}: {acknowledged} commits acknowledged, found {found}")
        assert found[:3] == [mode, "ok", "0"]
        assert int(found[3]) == int(found[4]) >= acknowledged


def as_postgres(script):
    return ("export PATH=/usr/lib/postgresql/bin:$PATH PGDATA=/data/pg PGHOST=/tmp "
            "PGUSER=postgres PGDATABASE=postgres\n"
            "setpriv --reuid postgres --regid postgres --clear-groups sh -e <<'END'\n"
            f"{script}\nEND")


START_POSTGRES = (f"pg_ctl start -w -t {SLOW} -l /tmp/log -o \"-k /tmp -c listen_addresses= "
                  "-c shared_buffers=4MB\" >/dev/null")
BALANCES = """psql -Atc 'SELECT count(*), sum(delta), (SELECT sum(abalance) FROM pgbench_accounts),
    (SELECT sum(tbalance) FROM pgbench_tellers), (SELECT sum(bbalance) FROM pgbench_branches)
    FROM pgbench_history'"""


@combinations()
def test_postgresql(new_stack, fs, pick):
    clients = 3
    stack = start(new_stack, fs)
    stack.guest.run("install -d -m 700 -o postgres /data/pg\n" + as_postgres(
        f"initdb --data-checksums --no-locale\n{START_POSTGRES}\npgbench -i -q"), timeout=SLOW)
    bench = stack.guest.start(as_postgres(f"pgbench --debug -n -c {clients} -T {SLOW}"))

    def acknowledged():
        """A client starts its next transaction only once the last has committed."""
        return bench.stderr.count("executing script") - clients

    assert poll(lambda: acknowledged() > 100, SLOW)
    stack.guest.run(as_postgres("psql -c CHECKPOINT"))
    target = acknowledged() + pick.randrange(100, 300)
    assert poll(lambda: acknowledged() > target, SLOW) and bench.status is None
    crash_and_recover(stack, pick)

    # The lock file names a process of the last boot, whose number may be in use again.
    found = stack.guest.run(as_postgres(
        f"rm $PGDATA/postmaster.pid\n{START_POSTGRES}\n{BALANCES}\n"
        "pg_amcheck --install-missing --heapallindexed -r 'pgbench_*' >&2\n"
        "pg_ctl stop >&2; pg_checksums >&2"), timeout=SLOW).stdout
    print(f"{acknowledged()} commits acknowledged, found {found}")
    count, *sums = found.strip().split("|")
    assert int(count) >= acknowledged()
    assert len(set(sums)) == 1


GIT = """export HOME=/tmp GIT_AUTHOR_NAME=test GIT_COMMITTER_NAME=test EMAIL=test@example.org
commit() { for n in $(seq 60); do echo "$1 $n" >>file$n; done; git add .; git commit -qm "$1"; }
"""


@combinations()
def test_git_clone(new_stack, fs, pick):
    stack = start(new_stack, fs)
    head = stack.guest.run(f"{GIT}git init -q /data/origin; cd /data/origin\n"
                           "commit one; commit two; git clone -q --no-local . ../whole\n"
                           "git rev-parse HEAD").stdout
    # Among the files of the checkout, which come after some 25 in .git.
    start_parked(stack.guest, f"{GIT}git clone -q --no-local /data/origin /data/cut",
                 "vfs_create", "return", pick.randrange(50, 80), own=False)
    crash_and_recover(stack, pick)

    assert 0 < len(stack.guest.run("ls /data/cut").stdout.split()) < 60
    stack.guest.run(f"{GIT}cd /data/cut; rm -f .git/index.lock; git reset -q --hard")
    for clone in ("origin", "whole", "cut"):
        assert stack.guest.run(f"{GIT}cd /data/{clone}; git fsck --full --strict\n"
                               "git status --porcelain; git rev-parse HEAD").stdout == head


@combinations()
def test_git_gc(new_stack, fs, pick):
    stack = start(new_stack, fs)
    log = stack.guest.run(f"{GIT}git init -q /data/repo; cd /data/repo\n"
                          "commit one; git gc -q; commit two; commit three\n"
                          "git log --format=%H").stdout
    # While it deletes the loose objects that it has just packed. Each unlink counts twice.
    start_parked(stack.guest, f"{GIT}git -C /data/repo gc -q --prune=now", "vfs_unlink", "return",
                 pick.randrange(60, 200), own=False)
    crash_and_recover(stack, pick)

    assert stack.guest.run(f"{GIT}cd /data/repo; git fsck --full --strict\n"
                           "git status --porcelain; git log --format=%H").stdout == log


def build_package(home, name, version):
    root = home / f"{name}{version}"
    (root / "DEBIAN").mkdir(parents=True)
    (root / "DEBIAN").chmod(0o755)
    (root / name).mkdir()
    sums = []
    for number in range(50):
        contents = f"{name} {version} {number}\n".encode() * 50 * (number + 1)
        (root / name / str(number)).write_bytes(contents)
        sums.append(f"{hashlib.md5(contents).hexdigest()}  {name}/{number}\n")
    (root / "DEBIAN/md5sums").write_text("".join(sums))
    (root / "DEBIAN/control").write_text(
        f"Package: {name}\nVersion: {version}\nArchitecture: all\n"
        "Maintainer: test <test@example.org>\nDescription: files to install\n")
    subprocess.run(["dpkg-deb", "--root-owner-group", "-Zgzip", "--build", root], check=True)
    return root.with_suffix(".deb")


@combinations()
def test_dpkg(new_stack, fs, pick, tmp_path):
    dpkg = "dpkg --root=/data/root --log=/dev/null"
    stack = start(new_stack, fs)
    for name, version in [("kept", 1), ("cut", 1), ("cut", 2)]:
        package = build_package(tmp_path, name, version)
        stack.guest.write(f"/data/{package.name}", package.read_bytes())
    stack.guest.run("mkdir -p /data/root/var/lib/dpkg/info /data/root/var/lib/dpkg/updates\n"
                    f"{dpkg} -i /data/kept1.deb /data/cut1.deb")
    # While it moves the new files over the old. Each rename counts twice.
    start_parked(stack.guest, f"{dpkg} -i /data/cut2.deb", "vfs_rename", "return",
                 pick.randrange(30, 90), own=False)
    crash_and_recover(stack, pick)

    states = "dpkg-query --root=/data/root -W -f '${Package} ${Version} ${db:Status-Status}\\n'"
    assert stack.guest.run(f"{dpkg} --verify kept; {states}").stdout == (
        "cut 1 half-installed\nkept 1 installed\n")
    assert stack.guest.run(f"{dpkg} -i /data/cut2.deb >&2; {dpkg} --audit; {dpkg} --verify\n"
                           f"{states}").stdout == "cut 2 installed\nkept 1 installed\n"
