# SPDX-License-Identifier: GPL-2.0
"""The watchdog leaves a live machine alone."""

import re
import time

import pytest

from safesync.drill import OPTIONS, dump_on

PARAMETER = "/sys/module/rio/parameters/watchdog"
SOURCE = "cat /sys/fs/rio/watchdog"


def nmis(guest):
    return int(guest.run("awk '$1 == \"NMI:\" { print $2 }' /proc/interrupts").stdout)


def pause(guest, seconds):
    guest.qmp("stop")
    time.sleep(seconds)
    guest.qmp("cont")


def assert_still_watching(guest):
    before = nmis(guest)
    guest.run("sleep 3")
    assert nmis(guest) > before


@pytest.mark.parametrize("kernel", ["6.12"])
def test_no_false_alarm_in_a_pause_or_beside_a_real_time_hog(new_stack):
    guest = new_stack(cpus=2).start().guest
    assert guest.run(f"cat {PARAMETER}").stdout == "20\n"
    for bad in ("1", "-1", "9999", "soon"):
        assert guest.run(f"echo {bad} >{PARAMETER}", check=False).status
    assert guest.run(f"echo 0 >{PARAMETER}; {SOURCE}").stdout == "off\n"
    assert guest.run(f"echo 3 >{PARAMETER}; {SOURCE}").stdout in ("hpet\n", "pit\n", "pmu\n")

    pause(guest, 9)
    guest.run("""echo -1 >/proc/sys/kernel/sched_rt_runtime_us
        taskset 2 chrt -f 99 awk 'BEGIN { end = srand(); end = srand() + 7
                                          while (srand() < end); }'
        cd /sys/devices/system/cpu/cpu1; echo 0 >online; sleep 4; echo 1 >online""")
    assert_still_watching(guest)


@pytest.mark.long
def test_no_false_alarm_in_three_periods_of_pause(new_stack):
    guest = new_stack(cpus=2).start().guest
    pause(guest, 61)
    assert_still_watching(guest)


@pytest.mark.long
def test_no_false_alarm_in_suspend(new_stack):
    stack = new_stack(cold=True).start()
    guest = stack.guest
    guest.run(f"echo 3 >{PARAMETER}; echo kept >/data/file")
    sleeper = guest.start("echo deep >/sys/power/mem_sleep; echo mem >/sys/power/state")
    while guest.qmp("query-status")["status"] != "suspended":
        assert sleeper.status is None, sleeper
        time.sleep(0.1)
    time.sleep(10)
    guest.qmp("system_wakeup")
    guest.wait_console("PM: suspend exit")
    time.sleep(6)
    guest.qmp("inject-nmi")
    guest.wait_down()
    assert "external NMI" in guest.console and "saved" in guest.console
    stack.recover()
    assert guest.read("/data/file") == b"kept\n"


@pytest.mark.long
def test_a_mount_is_as_safe_after_hibernation(new_stack, new_disk):
    """The resumed kernel has lost the host's jobs and its share, so only its console speaks."""
    swap = new_disk(256)
    stack = new_stack(more_disks=[swap], cold=True).start(OPTIONS)
    guest = stack.guest
    guest.crash(f"""PATH=/usr/bin; echo 3 >{PARAMETER}; echo before >/data/before
        busybox mkswap {guest.dev(swap)}; busybox swapon {guest.dev(swap)}
        echo shutdown >/sys/power/disk; echo disk >/sys/power/state
        echo after >/data/after; sleep 6; echo "awake, with $({SOURCE})" >/dev/kmsg; sleep 999""")
    assert dump_on(stack.reserve)["cause"] == "reboot"

    guest.boot().start(f"echo {guest.dev(swap)} >/sys/power/resume")
    guest.wait_console("awake, with (hpet|pit|pmu)")
    assert not dump_on(stack.reserve)
    guest.qmp("inject-nmi")
    guest.wait_down()
    guest.machine.cold = False
    stack.recover()
    assert guest.run("cat /data/before /data/after").stdout == "before\nafter\n"


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_no_false_alarm_in_a_slow_selftest(new_stack, new_disk):
    slow = new_disk(16, bytes_per_second=3 << 20)
    guest = new_stack(more_disks=[slow], cpus=2).start().guest
    said = guest.run(f"""echo 3 >{PARAMETER}; rioctl format {guest.dev(slow)}
        rioctl selftest --reset {guest.dev(slow)}""").stdout
    assert float(re.search(r"in about (\S+) s", said)[1]) > 3
    assert_still_watching(guest)


@pytest.mark.long
@pytest.mark.parametrize("cpus", [1, 2])
def test_no_false_alarm_in_ten_minutes_of_load(new_stack, cpus):
    guest = new_stack(cpus=cpus).start().guest
    # The kernel's report of a hung task does not show whom it waits for.
    guest.start("grep -q 'blocked for more' /dev/kmsg; echo w >/proc/sysrq-trigger")
    guest.run("cd /data; stress-ng --cpu 8 --hdd 2 --hdd-bytes 64M --iomix 1 --iomix-bytes 32M "
              "--fork 2 --timeout 600", timeout=1200)
    assert_still_watching(guest)
