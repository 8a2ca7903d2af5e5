# SPDX-License-Identifier: GPL-2.0
"""Options, remount, freeze and suspend; several mounts; Rio under overlayfs and over itself."""

import pytest

from rio.check import crashpoint

BAD_OPTIONS = {
    "checkpoint=soon": "checkpoint=soon: give whole seconds",
    "checkpoint=-1": "checkpoint=-1: give whole seconds",
    "checkpoint=99999999": "give whole seconds",
    "max_dirty=1.5G": "max_dirty=1.5G: give a whole number",
    "max_dirty=1MB": "max_dirty=1MB: give a whole number",
    "max_dirty=M": "max_dirty=M: give a whole number",
    "max_dirty=16777217T": "give a whole number",
    "max_dirty=4k": "too small: give at least 256K",
    "max_dirty=1G": "the reserve is too small",
    "fsync=never": "fsync=never: give memory or disk",
    "noprotection": "noprotection",
}


def options_in_force(guest):
    return set(guest.run("findmnt -no OPTIONS /data").stdout.strip().split(","))


def test_options_and_remount(new_stack):
    stack = new_stack()
    stack.boot()
    stack.format()
    guest = stack.guest
    for option, message in BAD_OPTIONS.items():
        job = stack.mount(option, check=False)
        assert job.status and message in job.stderr, option

    guest.run("mount -o remount,sync /lower")
    assert "mounted with sync" in stack.mount(check=False).stderr
    guest.run("mount -o remount,async /lower")

    for seconds in ("010", "08", "+5"):
        stack.mount(f"checkpoint={seconds}")
        assert f"checkpoint={int(seconds)}" in options_in_force(guest)
        guest.run("umount /data")

    stack.mount("max_dirty=010m")
    assert {"checkpoint=30", "max_dirty=10240K", "fsync=memory"} <= options_in_force(guest)
    guest.run("echo one >/data/file; sync /data/file")
    assert guest.read("/lower/file") == b""

    guest.run("mount -o remount,fsync=disk,checkpoint=0 /data")
    assert {"checkpoint=0", "max_dirty=10240K", "fsync=disk"} <= options_in_force(guest)
    assert guest.read("/lower/file") == b"one\n"
    commits = stack.counter("ring_commits")
    guest.run("echo two >/data/file; sync /data/file")
    assert stack.counter("ring_commits") == commits + 1
    assert "noprotect" in guest.run("mount -o remount,noprotect /data", check=False).stderr

    guest.run("echo three >/data/file; mount -o remount,ro /data")
    assert guest.read("/lower/file") == b"three\n"
    assert "Read-only" in guest.run("touch /data/file", check=False).stderr
    guest.run("mount -o remount,rw /data; touch /data/file")


def test_freeze_checkpoints_and_holds_writers_back(new_stack):
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.run("truncate -s 8K /data/file; map_and_store /data/file 2; fsfreeze -f /data")
    guest.run("pattern 8192 | cmp - /lower/file")
    writer = guest.start("echo $$; exec touch /data/later")
    writer.wait_output(r"\d+\n")
    guest.run(f"until grep -q percpu_rwsem /proc/{int(writer.stdout)}/wchan; do sleep 0.1; done")
    assert stack.counter("dirty_bytes") == 0
    guest.run("test ! -e /lower/later; fsfreeze -u /data")
    writer.wait()
    guest.run("test -e /lower/later")


@pytest.mark.parametrize("kernel", ["6.1"])
def test_suspend_needs_an_empty_registry(new_stack):
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.run("echo 0 >/sys/power/sync_on_suspend; echo freezer >/sys/power/pm_test\n"
              "echo 0 >/sys/module/suspend/parameters/pm_test_delay\n"
              "truncate -s 4K /data/held")
    holder = guest.start("exec map_and_store /data/held 1 hold")
    holder.wait_output("holding 1")
    assert guest.run("echo freeze >/sys/power/state", check=False).status
    assert "refusing to suspend" in guest.console
    holder.kill()

    guest.run("echo awake >/data/file; echo freeze >/sys/power/state")
    assert guest.read("/lower/file") == b"awake\n"
    guest.run("echo again >/data/file")
    assert stack.counter("dirty_bytes") > 0


@pytest.mark.parametrize("kernel", ["6.1"])
def test_the_lower_mounts_restrictions_carry_over(new_stack):
    stack = new_stack()
    stack.boot()
    stack.format()
    stack.guest.run("cp /bin/true /lower; mount -o remount,nosuid,nodev,noexec /lower")
    stack.mount()
    assert "nosuid,nodev,noexec" in stack.guest.run("findmnt -no VFS-OPTIONS /data").stdout
    assert "Permission denied" in stack.guest.run("/data/true", check=False).stderr


def test_several_mounts_and_one_over_its_own_lower_directory(new_stack, new_disk):
    second = new_disk(64)
    stack = new_stack(more_disks=[second])
    guest = stack.guest

    def mount(disk, lower, target, **how):
        return guest.run(f"mount -t rio -o reserve={guest.dev(disk)} {lower} {target}", **how)

    stack.boot()
    stack.format()
    guest.run(f"rioctl format {guest.dev(second)}; mkdir -p /lower/a/inner /lower/b /tmp/ram")
    mount(stack.reserve, "/lower/a", "/data")
    for lower, message in [("/lower", "overlaps"), ("/lower/a/inner", "overlaps"),
                           ("/data/inner", "rio"), ("/dev/shm", "tmpfs")]:
        job = mount(second, lower, "/tmp/ram", check=False)
        assert job.status and message in job.stderr, lower
    mount(second, "/lower/b", "/lower/b")
    guest.run("echo a >/data/file; echo b >/lower/b/file")
    guest.crash()

    stack.boot()
    mount(second, "/lower/b", "/lower/b")
    mount(stack.reserve, "/lower/a", "/data")
    assert guest.run("cat /data/file /lower/b/file").stdout == "a\nb\n"


@pytest.mark.parametrize("kernel,fs", [("6.1", "xfs"), ("6.12", "ext4"), ("6.12", "btrfs")])
def test_as_the_upper_layer_of_overlayfs(new_stack, fs):
    stack = new_stack(fs).start("checkpoint=0")
    guest = stack.guest
    mount = ("mkdir -p /data/upper /data/work /tmp/merged\n"
             "mount -t overlay -o lowerdir=/usr/share/base-files:/etc,upperdir=/data/upper,"
             "workdir=/data/work none /tmp/merged; cd /tmp/merged\n")
    listing = "find . -printf '%p %y %m %U\\n' | sort; cat passwd moved opaque"
    before = guest.run(mount + "echo more >>passwd; mv group moved; rm motd; chmod 600 profile\n"
                       "rm -r dpkg; mkdir dpkg; echo new >opaque\n" + listing).stdout
    assert "./motd " not in before and "more" in before
    assert "upper fs" not in guest.console
    assert stack.counter("checkpoints") == 0
    guest.crash()
    stack.recover()
    assert guest.run(mount + listing).stdout == before


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_synchronous_file_is_never_synced_alone(new_stack):
    guest = new_stack("btrfs").start("fsync=disk").guest
    guest.run("mount -t tracefs none /sys/kernel/tracing; cd /sys/kernel/tracing\n"
              "echo 1 | tee events/btrfs/btrfs_sync_file*/enable\n"
              "touch /data/file; chattr +S /data/file; echo one >/data/file\n"
              "echo 3 >/proc/sys/vm/drop_caches; echo two >>/data/file; sync -f /data")
    assert guest.read("/lower/file") == b"one\ntwo\n"
    assert "btrfs_sync_file" not in guest.run("cat /sys/kernel/tracing/trace").stdout
    assert "btrfs_sync_file" in guest.run("sync /lower/file; cat /sys/kernel/tracing/trace").stdout


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_rename_out_of_a_synchronous_directory_is_committed(new_stack):
    stack = new_stack().start("fsync=disk,checkpoint=0")
    stack.guest.run("cd /data; mkdir plain strict; touch strict/file; chattr +D strict")
    commits = stack.counter("lower_commits")
    stack.guest.run("cd /data; touch plain/one; mv plain/one plain/two")
    assert stack.counter("lower_commits") == commits
    stack.guest.run("mv /data/strict/file /data/plain")
    assert stack.counter("lower_commits") == commits + 1


@pytest.mark.parametrize("kernel", ["6.1"])
def test_encrypted_and_case_insensitive_directories_are_refused(new_stack, new_disk):
    stack = new_stack(lower=new_disk(256).mkfs("ext4", "-O", "encrypt,casefold"))
    stack.boot()
    stack.format()
    guest = stack.guest
    guest.run("cd /lower; mkdir encrypted folded plain; chattr +F folded\n"
              "xfs_io -c set_encpolicy encrypted")
    stack.mount()
    for command in "ls encrypted", "ls folded", "chattr +F plain":
        assert "not supported" in guest.run(f"cd /data; {command}", check=False).stderr, command
    guest.run("cd /data; touch plain/a plain/A; [ $(ls plain | wc -l) = 2 ]")


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_sandbox_needs_no_rule_for_the_lower_mount(new_stack):
    guest = new_stack().start().guest
    job = guest.run("cd /data; confined sh -c 'echo in >file; fallocate -n -l 8K file; cat file; ls"
                    "; cat /lower/file'", check=False)
    assert job.stdout == "in\nfile\nlost+found\n"
    assert "Permission denied" in job.stderr


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_file_that_ext4_keeps_in_its_inode_can_be_read(new_stack, new_disk):
    guest = new_stack(lower=new_disk(256).mkfs("ext4", "-O", "inline_data")).start().guest
    guest.run("echo tiny >/data/file; sync -f /data; echo 3 >/proc/sys/vm/drop_caches")
    assert "N" in guest.run("lsattr /lower/file").stdout.split()[0]
    assert guest.read("/data/file") == b"tiny\n"


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_write_from_below_removes_setuid_even_during_a_checkpoint(new_stack):
    """The checkpoint's own write must keep the bit, but not by switching its removal off."""
    guest = new_stack().start("checkpoint=0").guest
    guest.insmod(crashpoint.MODULE)
    guest.run("cd /data; echo one >kept; chmod 6777 kept; sync -f /data\n"
              "echo one >shared; chmod 6777 shared")
    thread = guest.run("pgrep '^rio/'").stdout.split()[0]
    guest.run(crashpoint.park("vfs_iter_write", "entry", pid=thread))
    checkpoint = guest.start("sync -f /data")
    guest.run(crashpoint.wait_parked(1))
    guest.run("setpriv --reuid=user --regid=user --clear-groups sh -c 'echo two >>/lower/shared'")
    guest.run(crashpoint.RELEASE)
    checkpoint.wait()
    assert guest.run("stat -c %a /lower/kept /lower/shared").stdout.split() == ["6777", "777"]
