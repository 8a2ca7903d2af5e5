# SPDX-License-Identifier: GPL-2.0
"""Running out of disk, quota, registry and memory, and a lower disk that fails."""

import errno
import time

import pytest

from support.disks import FailingLower

AS_USER = "setpriv --reuid=user --regid=user --clear-groups"
MIB = 1 << 20
# After a pause, since the pools are topped up in the background.
PROTECTED_IN_USE = """sleep 1; cd /sys/fs/rio
echo $(($(cat protected_pages) - $(cat */spare_pages)))"""


def assert_holds(guest, path, size):
    guest.run(f"pattern {size} | cmp - {path}")


def fill_until_refused(guest, path, message, user=""):
    """Returns how many bytes were acknowledged."""
    job = guest.run(f"{user} sh -c 'pattern {1 << 30} >{path}'", check=False, timeout=600)
    assert message in job.stderr
    return int(job.stderr.split()[0])


@pytest.mark.parametrize("kernel,fs", [("6.1", "ext4"), ("6.12", "xfs"), ("6.12", "btrfs")])
def test_a_full_disk_fails_only_the_write_that_does_not_fit(new_stack, new_disk, fs):
    stack = new_stack(fs, lower=new_disk(320, fs))
    stack.boot()
    guest = stack.guest
    guest.run("fallocate -l $(($(stat -f -c '%a * %S' /lower) - 40 * 1048576)) /lower/ballast")
    stack.format()
    stack.mount("checkpoint=0")
    guest.run("pattern 5000000 >/data/early; truncate -s 1M /data/sparse")
    size = fill_until_refused(guest, "/data/late", "No space left")
    assert size > 20 * MIB
    assert stack.counter("error") == 0
    if fs != "btrfs":
        guest.run("cat /dev/zero >/data/crumbs || true; map_and_store /data/early 100")
        assert "Bus error" in guest.run("map_and_store /data/sparse 256 || true").stderr
    guest.crash()
    stack.recover()
    assert_holds(guest, "/data/early", 5000000)
    assert_holds(guest, "/data/late", size)
    guest.run("truncate -s 12345 /data/late; pattern 5000000 >/data/again; sync -f /data")
    assert_holds(guest, "/lower/again", 5000000)


# The mount option, and what then holds the files of the account `user` to 8 MiB.
QUOTAS = {"usrquota": "setquota -u user 0 8192 0 0 /lower",
          "grpquota": "setquota -g user 0 8192 0 0 /lower",
          "prjquota": "chattr -p 7 +P /lower/limited; setquota -P 7 0 8192 0 0 /lower"}


def start_with_quota(new_stack, new_disk, fs, quota="usrquota"):
    features = ["-O", "quota,project"] if fs == "ext4" else []
    stack = new_stack(fs, lower=new_disk(1024).mkfs(fs, *features))
    stack.boot()
    guest, lower = stack.guest, stack.guest.dev(stack.lower)
    guest.run(f"umount /lower; mount -o {quota} {lower} /lower; chmod 777 /lower\n"
              f"mkdir -m 777 /lower/limited; {QUOTAS[quota]}")
    stack.format()
    stack.mount("checkpoint=0")
    return stack


@pytest.mark.parametrize("kernel,fs,quota", [
    ("6.12", "ext4", "usrquota"), ("6.1", "xfs", "usrquota"), ("6.1", "ext4", "grpquota"),
    ("6.12", "xfs", "prjquota"), pytest.param("6.12", "xfs", "grpquota", marks=pytest.mark.long),
    pytest.param("6.1", "ext4", "prjquota", marks=pytest.mark.long)])
def test_a_quota_fails_only_the_write_that_does_not_fit(new_stack, new_disk, fs, quota):
    stack = start_with_quota(new_stack, new_disk, fs, quota)
    guest = stack.guest
    guest.run(f"{AS_USER} sh -c 'pattern 1000000 >/data/limited/early'")
    assert stack.counter("dirty_bytes") > 1000000
    refusal = "No space left" if (fs, quota) == ("xfs", "prjquota") else "quota exceeded"
    size = fill_until_refused(guest, "/data/limited/late", refusal, AS_USER)
    assert 6 * MIB < size + 1000000 <= 8 * MIB
    blocks, block_size = map(int, guest.run("stat -f -c '%b %S' /data/limited").stdout.split())
    assert (blocks * block_size == 8 * MIB) == (quota == "prjquota")
    guest.run("pattern 9000000 >/data/roots; umount /data")
    assert_holds(guest, "/lower/limited/early", 1000000)
    assert_holds(guest, "/lower/limited/late", size)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_quota_that_is_spent_elsewhere_loses_nothing_and_stops_nobody_else(new_stack, new_disk):
    stack = start_with_quota(new_stack, new_disk, "xfs")
    guest = stack.guest
    guest.run(f"fallocate -l 7M /data/gift; {AS_USER} sh -c 'pattern 2000000 >/data/first'\n"
              "chown user /data/gift || true; sync -f /data; rm /data/gift")
    assert_holds(guest, "/lower/first", 2000000)

    # Blocks that XFS has allocated speculatively would bring the user near the quota too early.
    guest.run("sync -f /data; xfs_spaceman -c 'prealloc -s' /lower")
    guest.run(f"{AS_USER} sh -ec 'pattern 2000000 >/data/second\n"
              "fallocate -l 5M /lower/behind-rios-back'")
    assert "quota exceeded" in guest.run("sync -f /data", check=False).stderr
    assert "quota exceeded" in guest.run("pattern 1 >>/data/second", check=False).stderr
    guest.run("pattern 70000 >/data/roots; sync /data/roots; chattr +d /data/roots")
    assert_holds(guest, "/lower/roots", 70000)
    guest.run("rm /lower/behind-rios-back; until sync -f /data; do sleep 0.2; done")
    assert_holds(guest, "/lower/second", 2000000)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_project_quota_that_is_spent_elsewhere_stops_nobody_else(new_stack, new_disk):
    guest = start_with_quota(new_stack, new_disk, "xfs", "prjquota").guest
    guest.run("pattern 2000000 >/data/limited/file; fallocate -l 7M /lower/limited/ballast")
    refusal = guest.run("sync -f /data", check=False).stderr
    guest.run("pattern 70000 >/data/other; sync /data/other")
    assert "quota exceeded" in refusal
    guest.run("rm /lower/limited/ballast; until sync -f /data; do sleep 0.2; done")
    assert_holds(guest, "/lower/limited/file", 2000000)
    assert_holds(guest, "/lower/other", 70000)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_program_that_runs_from_below_stops_nobody_else(new_stack):
    guest = new_stack().start("checkpoint=0").guest
    guest.run("cp /bin/sleep /data/sleep; sync -f /data")
    program = guest.start("exec /lower/sleep 600")
    guest.run("until pgrep -f ^/lower/sleep; do sleep 0.1; done; echo more >>/data/sleep")
    assert "busy" in guest.run("sync -f /data", check=False).stderr
    guest.run("pattern 70000 >/data/other; sync /data/other")
    program.kill()
    guest.run("until sync -f /data; do sleep 0.2; done; echo more | cat /bin/sleep - | "
              "cmp - /lower/sleep")
    assert_holds(guest, "/lower/other", 70000)


@pytest.mark.parametrize("kernel", ["6.1"])
def test_a_lease_from_below_stops_nobody_else(new_stack):
    guest = new_stack().start("checkpoint=0").guest
    guest.run("echo 3600 >/proc/sys/fs/lease-break-time; pattern 50 >/data/leased; sync -f /data")
    holder = guest.start("exec hold_lease /lower/leased")
    holder.wait_output("holding")
    guest.run("pattern 50000 >/data/leased; pattern 70000 >/data/other")
    assert "busy" in guest.run("sync -f /data", check=False).stderr
    assert_holds(guest, "/lower/other", 70000)
    guest.run("pattern 90000 >/data/other; sync /data/other")
    holder.kill()
    guest.run("until sync -f /data; do sleep 0.2; done")
    assert_holds(guest, "/lower/leased", 50000)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_mapped_file_that_cannot_be_written_stalls_no_other_mapping(new_stack):
    stack = new_stack().start("checkpoint=0,max_dirty=1M")
    guest = stack.guest
    guest.run("echo 3600 >/proc/sys/fs/lease-break-time\n"
              "truncate -s 1M /data/leased /data/other; sync -f /data")
    guest.start("exec hold_lease /lower/leased").wait_output("holding")
    checkpoints = stack.counter("checkpoints")
    most = 256 * 3 // 8
    guest.run(f"map_and_store /data/leased {most}; timeout 60 map_and_store /data/other 16")
    assert stack.counter("checkpoints") == checkpoints and stack.counter("throttles") > 0
    guest.crash()
    stack.recover()
    guest.run(f"pattern {most * 4096} | cmp -n {most * 4096} - /data/leased\n"
              "pattern 65536 | cmp -n 65536 - /data/other")


@pytest.mark.parametrize("kernel,fs", [pytest.param("6.1", "btrfs", marks=pytest.mark.long),
                                       ("6.12", "ext4")])
def test_ten_times_max_dirty_slows_the_writer_and_completes(new_stack, fs):
    stack = new_stack(fs, cpus=2).start("checkpoint=0,max_dirty=1M")
    guest = stack.guest
    guest.run(f"pattern {10 * MIB} >/data/written & truncate -s 10M /data/mapped\n"
              "map_and_store /data/mapped 2560; wait $!\n"
              "mkdir /data/many; cd /data/many; seq 3000 | xargs touch")
    assert stack.counter("throttles") > 0
    assert stack.counter("dirty_bytes") <= MIB
    guest.crash()
    stack.recover()
    assert_holds(guest, "/data/written", 10 * MIB)
    assert_holds(guest, "/data/mapped", 10 * MIB)
    assert len(guest.run("ls /data/many").stdout.split()) == 3000


@pytest.mark.long
def test_ten_times_the_ram_completes(new_stack, new_disk):
    size = 10 * 192 * MIB
    stack = new_stack(lower=new_disk(3072, "ext4"), memory=192).start()
    stack.guest.run(f"pattern {size} >/data/large", timeout=1800)
    stack.guest.crash()
    stack.recover()
    stack.guest.run(f"pattern {size} | cmp - /data/large", timeout=1800)


@pytest.mark.parametrize("kernel", [pytest.param("6.1", marks=pytest.mark.long), "6.12"])
def test_a_writer_in_a_small_cgroup_is_not_killed(new_stack):
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.run("mountpoint -q /sys/fs/cgroup || mount -t cgroup2 none /sys/fs/cgroup\n"
              "cd /sys/fs/cgroup; echo +memory >cgroup.subtree_control\n"
              "mkdir small; echo 24M >small/memory.max; echo $$ >small/cgroup.procs\n"
              f"pattern {64 * MIB} >/data/written; truncate -s 32M /data/mapped\n"
              "map_and_store /data/mapped 8192\n"
              "sync -f /data; echo 8M >small/memory.max\n"
              "mkdir /data/many; cd /data/many; seq 8000 | xargs touch", timeout=600)
    assert "oom_kill 0" in guest.run("cat /sys/fs/cgroup/small/memory.events").stdout
    assert stack.counter("checkpoints") > 0
    assert_holds(guest, "/data/written", 64 * MIB)
    assert_holds(guest, "/data/mapped", 32 * MIB)


def test_a_user_who_holds_pages_stalls_only_that_user(new_stack):
    stack = new_stack().start("checkpoint=0,max_dirty=1M")
    guest = stack.guest
    guest.run("truncate -s 4M /data/held /data/mapped; chown user /data/held")
    holder = guest.start(f"exec {AS_USER} map_and_store /data/held 1024 hold")
    holder.wait_output("holding 90\n")
    guest.run(f"pattern {4 * MIB} >/data/written; map_and_store /data/mapped 256")
    assert "holding 200" not in holder.stdout
    holder.kill()
    assert_holds(guest, "/data/written", 4 * MIB)
    guest.run("umount /data; rmmod rio")


@pytest.mark.parametrize("kernel,fs", [("6.1", "ext4"), ("6.12", "ext4"), ("6.1", "xfs"),
                                       ("6.12", "btrfs")])
def test_a_failing_disk_loses_nothing(new_stack, fs):
    stack = new_stack(fs)
    lower, guest = FailingLower(stack), stack.guest
    guest.allow("Transaction aborted", r"WARNING: .* at fs/(btrfs/|buffer\.c)")
    stack.mount("checkpoint=0")
    guest.run("pattern 50000 >/data/old; sync -f /data\n"
              "pattern 300000 >/data/old; mkdir /data/dir; pattern 70000 >/data/dir/new")
    dirty = stack.counter("dirty_bytes")
    protected = guest.run(PROTECTED_IN_USE).stdout
    lower.fail()

    assert guest.run("sync -f /data", check=False).status
    assert guest.run("echo more >>/data/old", check=False).status
    assert stack.counter("error") != 0
    assert stack.counter("dirty_bytes") == dirty
    assert guest.run(PROTECTED_IN_USE).stdout == protected
    switches = "awk '/^voluntary/ { print $2 }' /proc/$(pgrep ^rio/)/status"
    before = int(guest.run(switches).stdout)
    time.sleep(2)
    assert int(guest.run(switches).stdout) - before < 50

    guest.run("umount /data /lower")
    lower.heal()
    lower.mount_lower()
    stack.mount()
    assert_holds(guest, "/data/old", 300000)
    assert_holds(guest, "/data/dir/new", 70000)


@pytest.mark.parametrize("kernel", ["6.12"])
def test_reading_from_a_lower_that_has_shut_down_fails(new_stack):
    guest = new_stack("xfs").start().guest
    guest.run("pattern 50000 >/data/file; sync -f /data; echo 1 >/proc/sys/vm/drop_caches")
    job = guest.run("exec </data/file; xfs_io -xc shutdown /lower; cat", check=False)
    assert "Input/output error" in job.stderr


@pytest.mark.parametrize("kernel", ["6.12"])
def test_checkpoints_resume_when_the_cause_has_gone(new_stack):
    stack = new_stack().start("checkpoint=0")
    guest = stack.guest
    guest.run("pattern 70000 >/data/file; mount -o remount,ro /lower")
    assert "Read-only" in guest.run("sync -f /data", check=False).stderr
    guest.run("mount -o remount,rw /lower")
    guest.wait_console("checkpoints to .* work again")
    assert_holds(guest, "/lower/file", 70000)
    assert (stack.counter("error"), stack.counter("last_error")) == (0, errno.EROFS)
    assert stack.counter("last_error_time") > 0
    guest.run("echo more >>/data/file")
