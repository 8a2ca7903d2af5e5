# SPDX-License-Identifier: GPL-2.0
"""The checker itself: it accepts what file systems do, and catches each kind of loss."""

import re

import pytest

from rio.check.workload import Workload

# A tree for the workload to adopt, which zero steps then leave as it is.
TREE = """
mkdir /lower/good; cd /lower/good
mkdir d e; seq 3000 >a; cp a b; ln a d/a; ln -s target c; mknod f c 60 1
setfattr -n trusted.workload -v value b; setfacl -m u:1000:rw b; setcap cap_chown=p b
touch -h -d @1000 . * d/a
"""
# Name: the damage, and the kind of difference that it must be reported as.
DAMAGE = {
    "a lost file": ("rm b", "missing"),
    "a lost directory": ("rmdir e", "missing"),
    "a file come back": ("touch g", "extra"),
    "a foreign name": ("touch stranger", "extra"),
    "a lost rename": ("mv b g", "missing"),
    "another type": ("rmdir e; touch e", "type"),
    "one byte": ("printf x | dd of=a bs=1 seek=5000 conv=notrunc", "contents"),
    "a zeroed page": ("fallocate -p -o 4096 -l 4096 a", "contents"),
    "a short file": ("truncate -s -1 a", "size"),
    "a long file": ("truncate -s +1 a", "size"),
    "a broken hard link": ("rm d/a; cp -a a d/a", "links"),
    "a false hard link": ("ln -f a b", "links"),
    "a link from outside": ("ln a ../outside", "links"),
    "a symlink's text": ("ln -sf tarxet c", "contents"),
    "a device number": ("rm f; mknod f c 60 2", "device"),
    "a mode": ("chmod u+s a", "mode"),
    "an owner": ("chown 1 a", "owner"),
    "a group": ("chgrp 1 a", "owner"),
    "a nanosecond of mtime": ("touch -m -d @1000.000000001 a", "mtime"),
    "a directory's mtime": ("touch -m d", "mtime"),
    "an atime": ("touch -a a", "atime"),
    "a lost xattr": ("setfattr -x trusted.workload b", "xattr"),
    "an xattr's value": ("setfattr -n trusted.workload -v valuE b", "xattr"),
    "a foreign xattr": ("setfattr -n trusted.other a", "xattr"),
    "an ACL": ("setfacl -n -m u:1000:r b", "xattr"),
    "a capability": ("setcap -r b", "xattr"),
}
CHECK = "rio-workload check /lower/tree /tmp/start /tmp/trace"


def boot_plain(new_disk, new_guest, fs):
    disk = new_disk(512, fs)
    guest = new_guest(disk).boot()
    guest.run(f"mount {guest.dev(disk)} /lower")
    return guest, disk


def run(options):
    return f"rio-workload run {options} /lower/tree /tmp/start /tmp/trace"


def catches_damage(guest):
    guest.run(TREE)
    for name, (damage, kind) in {"nothing": (":", "intact"), **DAMAGE}.items():
        job = guest.run(f"cd /lower; rm -rf tree outside; cp -a good tree\n{run('--steps 0')}\n"
                        f"(cd tree; {damage})\n{CHECK}", check=False)
        assert f"\n{kind}: " in job.stdout, f"{name}: {job}"
        assert job.status == (kind != "intact"), name


def allows_only_for_the_step_in_flight(guest):
    """One append to an empty file, with the trace cut to show it as finished or in flight."""
    guest.run(f"cd /lower; rm -r tree; mkdir tree; touch tree/a\n"
              f"{run('--only append --workers 1 --steps 1')}\n"
              "dd if=tree/a iflag=noatime of=whole; touch -r tree/a whole\n"
              "cp /tmp/trace /tmp/finished\n"
              "head -c -3 /tmp/trace >/tmp/flying")
    for trace, change, intact in [
            ("finished", ":", True),
            ("finished", "truncate -s -1 a; touch -mr ../whole a", False),
            ("flying", ":", True),
            ("flying", "truncate -s -1 a", True),
            ("flying", "truncate -s 0 a", True),
            ("flying", "truncate -s +1 a", False),
            ("flying", "truncate -s 0 a; truncate -r ../whole a", False),
            ("flying", "printf '\\2' | dd of=a conv=notrunc", False)]:
        job = guest.run(f"cd /lower/tree; cat ../whole >a; touch -mr ../whole a; {change}\n"
                        f"cp /tmp/{trace} /tmp/trace; {CHECK}", check=False)
        assert job.status == (not intact), f"{trace}, {change}: {job}"


def allows_a_disk_its_own_tears(guest):
    """An append whose size got ahead of its data, and a truncate that has only zeroed its edge."""
    for operation, size, tear in [
            ("append", 0, "truncate -s 0 a; truncate -s $after a"),
            ("truncate", 150000, "cat ../before >a; "
                                 "fallocate -p -o $after -l $((4096 - after % 4096)) a")]:
        job = guest.run(f"""cd /lower; rm -r tree; mkdir tree
            yes | head -c {size} | tee before >tree/a
            {run(f'--only {operation} --workers 1 --steps 1')}
            truncate -s -3 /tmp/trace; cd tree; after=$(stat -c %s a); {tear}
            {CHECK} || :; {CHECK} --on-disk
            printf '\\2' | dd of=a conv=notrunc; {CHECK} --on-disk || :""")
        assert re.findall("^(intact|corrupt): ", job.stdout, re.MULTILINE) == [
            "corrupt", "intact", "corrupt"], job


def catches_a_wrong_read(guest):
    guest.run("cd /lower; rm -r tree; mkdir tree; echo good >tree/a")
    job = guest.start(run("--only read"))
    job.wait_output("^started")
    guest.run("echo evil | dd of=/lower/tree/a conv=notrunc")
    assert job.wait(check=False).status == 1
    assert "live: " in guest.run(CHECK, check=False).stdout


@pytest.mark.parametrize("kernel", ["6.12"])
def test_each_kind_of_loss_is_caught(new_disk, new_guest):
    guest, _ = boot_plain(new_disk, new_guest, "ext4")
    catches_damage(guest)
    allows_only_for_the_step_in_flight(guest)
    allows_a_disk_its_own_tears(guest)
    catches_a_wrong_read(guest)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_plain_ext4_fails_after_a_panic(new_disk, new_guest):
    guest, disk = boot_plain(new_disk, new_guest, "ext4")
    guest.run("mkdir /lower/tree; sync")
    workload = Workload(guest, "/lower/tree", "--seed 1 --without syncfs")
    workload.wait_steps(500)
    guest.crash()
    guest.boot().run(f"mount {guest.dev(disk)} /lower")
    verdict = workload.check()
    assert verdict.status == 1 and "corrupt: " in verdict.stdout


@pytest.mark.long
def test_the_model_agrees_with_the_plain_file_system(new_disk, new_guest, fs):
    guest, _ = boot_plain(new_disk, new_guest, fs)
    guest.run("mkdir /lower/tree")
    for seed in range(3):
        options = f"--seed {seed} --steps 3000 --outside /lower/outside"
        assert "intact: " in guest.run(f"{run(options)}\n{CHECK}").stdout
