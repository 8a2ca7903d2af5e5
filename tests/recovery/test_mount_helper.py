# SPDX-License-Identifier: GPL-2.0
"""mount.rio as mount(8) and an administrator use it, and rioctl on a live mount."""

import json
import re

import pytest


def fails(guest, command, said, status=32):
    job = guest.run(command, check=False)
    assert job.status == status and re.search(said, job.stderr), job


def options(guest):
    return set(guest.run("findmnt -no OPTIONS /data").stdout.strip().split(","))


def mistakes_are_named(guest, reserve):
    for option, said in [("fsnyc=disk", "unknown option 'fsnyc=disk'"),
                         ("fsync=always", "give memory or disk"), ("max_dirty=1X", "max_dirty=1X"),
                         ("max_dirty=1T", "too small for this max_dirty"),
                         ("log_interval=1s", "log_interval=1s: give"),
                         ("checkpoint=-1", "checkpoint=-1"), ("reserve=UUID=12", "'12' is not")]:
        fails(guest, f"mount -t rio -o reserve={reserve},{option} /lower /data", said)
    for option, said in [("", "no reserve given"), ("reserv=/dev/x", "'reserv=/dev/x' is no"),
                         ("reserve=LABEL=x", "LABEL=x: give"), ("reserve", "reserve=: give"),
                         ("reserve_wait=5s", "reserve_wait=5s: give")]:
        fails(guest, f"mount -t rio -o rw,{option} /lower /data", said, status=1)
    fails(guest, "mount -t rio -o reserve=PARTUUID=AB-01 /lower /data", "by-partuuid/ab-01 does")
    mount = f"mount -t rio -o reserve={reserve}"
    fails(guest, f"{mount} /nowhere /data", "/nowhere")
    fails(guest, f"{mount} /lower /nowhere", "/nowhere is not a directory")
    fails(guest, f"{mount} /dev /data", "only on ext4, xfs and btrfs")
    guest.run(f"{mount} -f /lower /data; {mount},nofail /dev/absent /data; ! mountpoint /data")


def the_reserve_is_waited_for(guest, reserve):
    mount = "mount -n -t rio -o reserve=/dev/late,_netdev,reserve_wait"
    fails(guest, f"{mount}=1 /lower /data", "waiting up to 1 s(.|\n)*/dev/late does not exist")
    job = guest.start(f"{mount}=600 /lower /data 2>&1")
    job.wait_output("waiting")
    guest.run(f"ln -s {reserve} /dev/late")
    job.wait()
    guest.run("umount /data; ! grep _netdev /run/mount/utab")


def conventions_are_followed(guest, reserve):
    job = guest.run(f"mount -sv -t rio -o reserve={reserve},bogus,noatime,nodev,nofail,_netdev,"
                    "checkpoint=7,log_interval=3 /lower /data")
    assert "mounted on /data" in job.stdout
    assert {"rw", "noatime", "nodev", "checkpoint=7", "log_interval=3"} <= options(guest)
    assert "fsync=memory" in options(guest)
    assert "_netdev" in guest.run("cat /run/mount/utab").stdout
    fails(guest, f"mount -t rio -o reserve={reserve} /lower /data", "already mounted on /data")
    guest.run("mount -a -t rio -o remount,fsync=disk; mount -o remount,noexec,dev /data")
    assert {"noatime", "noexec", "checkpoint=7", "fsync=disk"} <= options(guest)
    assert "nodev" not in options(guest)
    fails(guest, "mount -o remount,fsnyc=memory /data", "unknown option")
    fails(guest, "mount -o remount,reserve=/dev/null /data", "cannot change the reserve")
    guest.run("mount -o remount,ro /data; ! touch /data/file")
    guest.run("mount -o remount,rw,fsync=memory,checkpoint=0,log_interval=0 /data")


def rioctl_sees_the_mount(guest, reserve):
    def status():
        (mount,) = json.loads(guest.run("rioctl status --json").stdout)["mounts"]
        return mount

    guest.run("mkdir -p /mnt; mount --bind /data /mnt\n"
              "dd if=/dev/zero of=/data/file bs=1M count=1 conv=fsync")
    before = status()
    assert (before["target"], before["source"], before["fsyncs_absorbed"]) == ("/data", "/lower", 1)
    assert before["dirty_bytes"] >= 1 << 20
    assert [(m["device"], m["state"]) for m in before["mirrors"]] == [(reserve, "ok")]
    assert before["reserve_free_bytes"] == before["reserve_bytes"] - before["dirty_bytes"]
    assert (before["recovery"], before["last_error"]) == (None, 0)
    assert "Only in RAM:      1.0 MiB" in guest.run("rioctl status /data/file").stdout
    assert before["ring_lag_ms"] > 0 == before["log_interval"] == before["ring_used_bytes"]
    assert re.search(r"Ring: +0 B of 11.2 MiB used, [\d.]+ s behind\n.* only on demand",
                     guest.run("rioctl status").stdout)

    guest.run("mount -o remount,fsync=disk /data\n"
              "dd if=/dev/zero of=/data/file bs=1M count=1 conv=fsync,notrunc")
    ring = json.loads(guest.run(f"rioctl inspect --json {reserve}").stdout)["ring"]
    assert (ring["state"], ring["pages"], ring["used_bytes"], ring["head"] * 4096) == (
        "live", 256, status()["ring_used_bytes"], status()["ring_written_bytes"])
    assert status()["ring_commits"] > before["ring_commits"]
    guest.run("rioctl checkpoint /data; cmp /data/file /lower/file")
    assert status()["dirty_bytes"] < 1 << 20
    assert status()["checkpoints"] > before["checkpoints"]
    for command, said in [("checkpoint /lower", "not on a Rio mount"),
                          (f"format --force {reserve}", "in use"),
                          (f"recover --discard {reserve}", "in use"),
                          ("recover --forget /lower", "in use")]:
        fails(guest, f"rioctl {command}", said, status=1)
    guest.run("umount /mnt /data")


def a_device_is_mounted_privately(guest, reserve, lower):
    uuid = guest.run(f"rioctl identify {reserve}").stdout.strip().removeprefix("UUID=").upper()
    guest.run(f"echo UUID=$(blkid -po value -s UUID {lower}) /data rio "
              f"reserve=UUID=\\\"{uuid}\\\",commit=77,noatime,log_interval=9 >/etc/fstab")
    fails(guest, "mount /data", "is mounted or in use")
    guest.run("umount /lower; mount --make-rshared /")
    fails(guest, "mount -o comit=1 /data", "comit")
    guest.run("mount /data; test -s /data/file; mount -o remount,fsync=disk /data")
    assert guest.run(f"findmnt -no FSTYPE,TARGET {lower}").stdout.split() == ["rio", "/data"]
    assert "commit=77" in guest.run("cat /proc/fs/ext4/*/options").stdout
    assert {"fsync=disk", "log_interval=9"} <= options(guest)
    guest.run(f"mount -a; umount /data; e2fsck -fn {lower}")


def a_device_is_checked_first(guest, lower):
    guest.run(f"debugfs -w -R 'ssv state 2' {lower}")
    assert "check forced" in guest.run("mount /data; umount /data").stderr
    guest.run(f"printf 'unlink file\\nssv state 2\\n' | debugfs -w {lower}")
    fails(guest, "mount /data", "did not pass its check; run 'e2fsck")
    guest.run("mount -o nofsck /data; umount /data")


@pytest.mark.parametrize("kernel", ["6.12", pytest.param("6.1", marks=pytest.mark.long)])
def test_the_helper(new_stack, new_disk):
    stack = new_stack(lower=new_disk(64, "ext4"), reserve=new_disk(16))
    stack.boot()
    stack.format()
    guest, reserve = stack.guest, stack.guest.dev(stack.reserve)
    mistakes_are_named(guest, reserve)
    the_reserve_is_waited_for(guest, reserve)
    conventions_are_followed(guest, reserve)
    rioctl_sees_the_mount(guest, reserve)
    a_device_is_mounted_privately(guest, reserve, guest.dev(stack.lower))
    a_device_is_checked_first(guest, guest.dev(stack.lower))


@pytest.mark.parametrize("kernel", ["6.1", pytest.param("6.12", marks=pytest.mark.long)])
def test_unfit_lower_modes_are_refused_by_name(new_disk, new_guest, kernel):
    unfit = {"without a journal": new_disk(32).mkfs("ext4", "-O", "^has_journal"),
             "bigalloc": new_disk(64).mkfs("ext4", "-O", "bigalloc"),
             "ascii-ci": new_disk(320).mkfs("xfs", "-n", "version=ci"),
             "qgroup limits": new_disk(128, "btrfs")}
    if kernel not in ("6.1", "6.12", "debug"):
        del unfit["ascii-ci"]  # Newer kernels cannot mount it at all.
    reserve = new_disk(8)
    guest = new_guest(reserve, *unfit.values()).boot()
    guest.insmod("rio")
    guest.run(f"rioctl format {guest.dev(reserve)}")
    mount = f"mount -t rio -o reserve={guest.dev(reserve)} /lower /data"
    guest.run(f"mount {guest.dev(unfit['qgroup limits'])} /lower; btrfs quota enable /lower\n"
              f"{mount}; umount /data; btrfs qgroup limit 50M /lower; umount /lower")
    for said, disk in unfit.items():
        guest.run(f"mount {guest.dev(disk)} /lower")
        fails(guest, mount, said)
        guest.run("umount /lower")
