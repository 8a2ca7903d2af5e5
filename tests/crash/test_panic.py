# SPDX-License-Identifier: GPL-2.0
"""What was never synced is there after a panic on Rio, and is lost without it."""

import io
import random
import tarfile

SEED = 1
BEFORE = """cd /data
mkdir old emptied
for name in kept appended shortened replaced removed moved; do cp /tmp/blob old/$name; done
cp /tmp/blob emptied/file
sync"""
UNSYNCED = """cd /data
mkdir -p new/deep
cp /tmp/blob new/deep/written
: >new/empty
echo more >>old/appended
truncate -s 5000 old/shortened
printf patch | dd of=old/kept bs=5 seek=819 conv=notrunc status=none
echo successor >new/temporary
mv new/temporary old/replaced
mv old/moved new/arrived
cp /tmp/blob new/short-lived
rm old/removed emptied/file new/short-lived
rmdir emptied
mv new renamed"""
BLOB = random.Random(SEED).randbytes(300_001)
EXPECTED = {
    "old": None,
    "old/kept": BLOB[:4095] + b"patch" + BLOB[4100:],
    "old/appended": BLOB + b"more\n",
    "old/shortened": BLOB[:5000],
    "old/replaced": b"successor\n",
    "renamed": None,
    "renamed/deep": None,
    "renamed/deep/written": BLOB,
    "renamed/empty": b"",
    "renamed/arrived": BLOB,
}


def differences(guest, root):
    """The paths under root that are not as expected."""
    archive = guest.run(f"tar -C {root} --exclude=lost+found -c .").raw_stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        found = {item.name[2:]: tar.extractfile(item).read() if item.isfile() else None
                 for item in tar if item.name != "."}
    return sorted(path for path in found | EXPECTED if found.get(path, 0) != EXPECTED.get(path, 0))


def work_and_panic(guest):
    guest.write("/tmp/blob", BLOB)
    guest.run(BEFORE)
    guest.run(UNSYNCED)
    assert differences(guest, "/data") == []
    guest.crash()


def test_rio_keeps_unsynced_changes(new_stack, fs):
    stack = new_stack(fs).start("checkpoint=0")
    work_and_panic(stack.guest)
    stack.boot()
    assert "renamed/deep/written" in differences(stack.guest, "/lower")
    said = stack.mount()
    assert "restored" in (said.stdout + said.stderr).lower()
    assert differences(stack.guest, "/data") == []

    # Replay has made it durable, so now not even a power cut loses it.
    stack.guest.power_cut()
    stack.boot()
    assert differences(stack.guest, "/lower") == []


def test_plain_ext4_loses_them(new_disk, new_guest):
    disk = new_disk(256, "ext4")
    guest = new_guest(disk).boot()
    # However slow the machine, background write-back must not get there first.
    guest.run(f"echo 0 >/proc/sys/vm/dirty_writeback_centisecs; mount {guest.dev(disk)} /data")
    work_and_panic(guest)
    guest.boot().run(f"mount {guest.dev(disk)} /data")
    assert "renamed/deep/written" in differences(guest, "/data")
