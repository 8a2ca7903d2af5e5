# SPDX-License-Identifier: GPL-2.0
"""Each row of the table in docs/recovery.md, after a real crash and through mount(8)."""

import json
import re
from datetime import datetime

import pytest

from recovery.forge import Image
from recovery.lab import everywhere, manifest, once
from rio.vm.qemu import poll

WORK = """cd /data; mkdir dir; seq 400000 >dir/big; echo new >>old; echo draft >tmp
mv tmp final; ln -s old link; rm doomed"""


def crash_with_work(stack):
    """Returns the manifest that replay has to arrive at."""
    stack.start("checkpoint=0")
    stack.guest.run(f"echo old >/data/old; touch /data/doomed; sync\n{WORK}")
    expected = manifest(stack.guest, "/data")
    stack.guest.crash()
    stack.boot()
    return expected


def refused(stack, said, reserve=None, lower="/lower"):
    """The mount fails, says so, and changes neither the reserve nor the lower files."""
    guest = stack.guest
    before = stack.reserve.path.read_bytes(), manifest(guest, "/lower")
    job = guest.run(f"mount -t rio -o reserve={reserve or guest.dev(stack.reserve)} {lower} /data",
                    check=False)
    assert job.status == 32 and re.search(said, job.stderr, re.DOTALL), job
    assert (stack.reserve.path.read_bytes(), manifest(guest, "/lower")) == before
    assert guest.run("mountpoint /data", check=False).status
    return job.stderr


def inspect(stack):
    return json.loads(stack.guest.run(f"rioctl inspect --json {stack.guest.dev(stack.reserve)}")
                      .stdout)


def a_newer_format(stack, image):
    image.update(version=3)
    refused(stack, "needs a Rio that reads format version 3")
    image.update(version=2, incompat=8)
    refused(stack, "incompatible features 0x8")
    image.update(incompat=0)


def a_damaged_or_incomplete_dump(stack, image):
    pages = inspect(stack)["dump"]["pages"]
    commit = image["log_start"] + 1 + pages + -(-pages // 126)
    for block, said, state in ((image["log_start"] + 200, "damaged", "damaged"),
                               (commit, "incomplete", "uncertain")):
        image.decay(block)
        refused(stack, f"dump is {said}.*rioctl inspect.*--extract.*--salvage.*--discard")
        files = {file["path"]: file["state"] for file in inspect(stack)["dump"]["files"]}
        assert files["/dir/big"] == state
        image.decay(block)


def a_stranger(stack, other_lower, other_reserve):
    """Two file systems of one type may have the same root handle; a copy has the marker too."""
    guest = stack.guest
    guest.run(f"""mkdir -p /mnt; mount {guest.dev(other_lower)} /mnt; mkdir /mnt/copy
        setfattr -n trusted.rio -v $(getfattr -n trusted.rio -e hex /lower | sed -n s/.*=//p) \\
            /mnt/copy
        rioctl format {guest.dev(other_reserve)}""")
    for lower in "/mnt", "/mnt/copy":
        refused(stack, "left in use by another file system or directory", lower=lower)
    said = refused(stack, "not the one of /lower", reserve=guest.dev(other_reserve))
    return re.search(r"UUID=\S+", said)[0]


def a_read_only_lower(stack):
    stack.guest.run("mount -o remount,ro /lower")
    refused(stack, "read-only.*dump is kept")
    stack.guest.run("mount -o remount,rw /lower")


def a_full_lower(stack):
    stack.guest.run("""cd /lower; size=$(($(stat -f -c '%f * %S' .)))
        for step in $((size / 2)) 16M 1M; do
            while fallocate -l $step $(mktemp ballast.XXXXXX); do :; done
        done; sync""")
    if stack.fs == "btrfs":
        job = stack.mount(check=False)
        assert re.search("No space left.*dump is kept", job.stderr, re.DOTALL), job
    else:
        refused(stack, "No space left.*needs at least 2.6 MiB.*dump is kept")
    assert inspect(stack)["state"] == "dump"
    stack.guest.run("rm /lower/ballast.*; sync")


@everywhere("ext4")
def test_each_refusal_keeps_the_dump(new_stack, new_disk, fs):
    others = new_disk(320, fs), new_disk(8)
    stack = new_stack(fs, lower=new_disk(320, fs), reserve=new_disk(32), more_disks=others)
    expected = crash_with_work(stack)
    image = Image(stack.reserve.path)
    a_newer_format(stack, image)
    a_damaged_or_incomplete_dump(stack, image)
    uuid = a_stranger(stack, *others)
    a_read_only_lower(stack)
    a_full_lower(stack)
    said = stack.guest.run(f"mount -t rio -o reserve={uuid} /lower /data").stdout
    assert re.fullmatch(r"mount.rio: restored 2.6 MiB in 3 files .* at the panic of .*\n", said)
    assert manifest(stack.guest, "/data") == expected


@once
def test_files_changed_without_rio(new_stack, new_disk, fs):
    stack = new_stack(fs, reserve=new_disk(32))
    crash_with_work(stack)
    guest, reserve = stack.guest, stack.guest.dev(stack.reserve)
    guest.run("date -s +1min; echo newer >/lower/old")
    refused(stack, "conflict: /old was changed after the crash.*--extract")
    guest.run(f"rioctl recover --extract=/tmp/out {reserve} /lower\n"
              f"rioctl recover --salvage {reserve} /lower")
    stack.mount()
    assert guest.run("cat /tmp/out/old /data/old /data/final").stdout == "old\nnew\nnewer\ndraft\n"


@once
def test_a_power_cut_and_then_a_lost_reserve(new_stack, new_disk, fs):
    spare = new_disk(8)
    stack = new_stack(fs, reserve=new_disk(32), more_disks=[spare]).start("checkpoint=0")
    guest = stack.guest
    synced = int(guest.run("date -s -1hour >/dev/null; date +%s; echo kept >/data/file\n"
                           "rioctl checkpoint /data").stdout)
    assert poll(lambda: inspect(stack)["alive_time"] < synced + 1800, 60)
    cut = int(guest.run("echo lost >/data/file; date +%s").stdout)
    guest.power_cut()
    said = stack.recover().stderr
    bound = re.search(r"went down without a dump.*everything is there up to (.*) UTC", said)[1]
    assert synced - 1 <= datetime.fromisoformat(f"{bound}Z").timestamp() <= cut
    assert guest.read("/data/file") == b"kept\n"

    guest.run("mount -o remount,fsync=disk /data; echo fsynced >/data/other; sync /data/other")
    guest.power_cut()
    assert "restored 8 B in 1 file to /lower, from the ring" in stack.recover().stdout
    assert guest.read("/data/other") == b"fsynced\n"
    recovery = json.loads(guest.run("rioctl status --json").stdout)["mounts"][0]["recovery"]
    assert (recovery["outcome"], recovery["bytes"], recovery["files"]) == ("no_dump", 8, 1)
    assert "restored 8 B in 1 file from the ring" in guest.run("rioctl status").stdout

    guest.crash()
    guest.machine.disks.remove(stack.reserve)
    stack.reserve = spare
    stack.boot()
    assert guest.read("/lower/file") == b"kept\n"
    refused(stack, "does not exist.*gone for good.*rioctl recover --forget /lower", "/dev/vdz")
    stack.format()
    refused(stack, "rioctl recover --forget /lower")
    guest.run("rioctl recover --forget /lower")
    stack.mount()
    assert guest.read("/data/file") == b"kept\n"


@once
def test_a_mirror_that_returns_with_an_old_dump_is_not_replayed(new_stack, new_disk, fs):
    second = new_disk(32, bus="ahci")
    stack = new_stack(fs, reserve=new_disk(32), more_disks=[second])
    guest, first = stack.guest, stack.reserve

    def boot_with(*mirrors):
        guest.machine.disks[1:] = mirrors
        stack.reserve = mirrors[0]
        stack.boot()

    def write_and_crash(text):
        guest.run(f"echo {text} >/data/file")
        guest.crash()

    def degraded():
        return json.loads(guest.run("rioctl status --json").stdout)["mounts"][0]["degraded"]

    stack.boot()
    guest.run(f"rioctl format {guest.dev(first)} {guest.dev(second)}")
    stack.mount("checkpoint=0")
    assert not degraded()
    write_and_crash("old")

    boot_with(second)
    assert "degraded" in stack.mount("checkpoint=0,reserve=/dev/vdz").stderr
    assert guest.read("/data/file") == b"old\n"
    assert degraded() and "DEGRADED" in guest.run("rioctl status /data").stdout
    write_and_crash("new")

    boot_with(first, second)
    guest.run(f"mv {guest.dev(second)} /dev/hidden")
    refused(stack, "stale mirror")
    guest.run(f"mv /dev/hidden {guest.dev(second)}")
    stack.mount()
    assert guest.read("/data/file") == b"new\n"
    assert not degraded()


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_device_is_recovered_without_the_module(new_stack, new_disk):
    stack = new_stack(reserve=new_disk(32))
    guest = stack.guest.boot()
    lower, reserve = guest.dev(stack.lower), guest.dev(stack.reserve)
    mount = f"mount -t rio -o reserve={reserve},checkpoint=0 {lower} /data"
    guest.insmod("rio")
    guest.run(f"rioctl format {reserve}; {mount}; touch /data/doomed\n{WORK}")
    expected = manifest(guest, "/data")
    guest.crash()
    assert "no rio module" in guest.boot().run(mount, check=False).stderr
    guest.run(f"""mkdir -p /dev/disk/by-partuuid; ln -s {reserve} /dev/disk/by-partuuid/12ab-01
        rioctl recover --extract=/tmp/out PARTUUID=12AB-01; test -s /tmp/out/final
        rioctl recover PARTUUID=12AB-01 UUID=$(blkid -o value -s UUID {lower})
        mount {lower} /lower""")
    assert manifest(guest, "/lower") == expected
