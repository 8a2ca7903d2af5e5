# SPDX-License-Identifier: GPL-2.0
"""Every way down that leaves a CPU running ends in a dump."""

import re
import time

import pytest

from rio.vm import kernels, rootfs
from rio.vm.qemu import newer_program, poll
from safesync.drill import OPTIONS, WRECK, Drill, cases, damage, dump_on, holds_data, wreck

PARAMETERS = "/sys/module/rio/parameters"
SHORT_WATCHDOG = f"echo 5 >{PARAMETERS}/watchdog\n"
KERNEL = "/boot/vmlinuz --initrd=/tmp/initramfs"
TWO = {"cpus": 2}

# Name: the script, the cause that the dump must give, and the machine.
DEATHS = {
    "panic": (wreck("panic"), "panic", TWO),
    "oops": (wreck("oops"), "oops", TWO),
    "bug": (wreck("bug"), "oops", {}),
    "stack overflow": (wreck("stack_overflow"), "oops", {}),
    "double fault": (wreck("double_fault"), "oops", {}),
    "fault in an interrupt": (wreck("oops_in_interrupt"), "oops", {}),
    "fault in an NMI": (wreck("oops_in_nmi"), "oops", TWO),
    "fault in the panic path": (wreck("oops_in_panic"), "panic", {}),
    "crash on all CPUs": (wreck("crash_all_cpus"), None, TWO),
    "hang of the only CPU": (SHORT_WATCHDOG + wreck("hang"), "hang", {}),
    "hang of one CPU": (SHORT_WATCHDOG + wreck("hang"), "hang", TWO),
    "hang of all CPUs": (SHORT_WATCHDOG + wreck("hang_all_cpus"), "hang", TWO),
    "halt of all CPUs": (SHORT_WATCHDOG + wreck("halt_all_cpus"), "hang", TWO),
    "hang in an NMI": (SHORT_WATCHDOG + f"taskset 1 sh -c '{wreck('hang_in_nmi')}'", "hang", TWO),
    "hang without an HPET": (SHORT_WATCHDOG + wreck("hang"), "hang",
                             {"qemu_args": ["-machine", "hpet=off"]}),
    "no scheduling": (SHORT_WATCHDOG + wreck("stop_scheduling"), "hang", {}),
    "SysRq-x": ("echo x >/proc/sysrq-trigger", "SysRq", {}),
    "SysRq-b": ("echo b >/proc/sysrq-trigger", "reboot", TWO),
    "reboot": ("busybox reboot -nf", "reboot", TWO),
    "poweroff": ("busybox poweroff -nf", "reboot", TWO),
    "five-level paging, high memory": (
        "grep -qw la57 /proc/cpuinfo\n" + wreck("panic"), "panic",
        {"memory": 1024,
         "qemu_args": ["-cpu", "max,cx16=off", "-machine", "max-ram-below-4g=256M"]}),
}

# Name: the code to overwrite, the pattern, the death, and the cause.
INT3, LOOP = "cccc", "feeb"
BLOCK_DRIVERS = r"\[virtio_blk\]$| (submit_bio|blk_mq_submit_bio|virtqueue_add_sgs|vp_notify)\b"
PRINTK, PANIC, CLOCK = " (_printk|vprintk|vprintk_emit)$", " v?panic$", " ktime_get_real_seconds$"
OVERWRITES = {
    "block drivers": (BLOCK_DRIVERS, INT3, "panic", "panic"),
    "printk, then a panic": (PRINTK, INT3, "panic", "panic"),
    "printk, then an oops": (PRINTK, LOOP, "oops", "oops"),
    "printk, then a BUG": (PRINTK, INT3, "bug", "oops"),
    "panic with traps": (PANIC, INT3, "panic", "oops"),
    "panic with a loop": (PANIC, LOOP, "panic", "hang"),
    "the clock": (CLOCK, INT3, "panic", "oops"),
    "the scheduler's clock": (" sched_clock$", LOOP, "hang", "hang"),
}


def start(new_stack, **machine):
    return Drill(new_stack(**machine).start(OPTIONS))


def overwrite(guest, symbols, pattern):
    """Each function whole, from its very first byte."""
    lines = guest.run(f"grep -A1 -E '{symbols}' /proc/kallsyms").stdout.splitlines()
    functions = sorted({int(line.split()[0], 16) for line in lines if line != "--"})
    chosen = {int(line.split()[0], 16) for line in lines
              if re.search(r" [tT] (?!__pfx)", line) and re.search(symbols, line)}
    texts = [f"{address:x} {end - address:x} {pattern}"
             for address, end in zip(functions, functions[1:])
             if address in chosen and end - address < 1 << 16]
    assert texts
    guest.run("\n".join(f"echo {text} >{WRECK}/text" for text in texts))


@cases(DEATHS, {"oops": "6.1", "stack overflow": "6.1", "hang of the only CPU": "6.12"})
def test_nothing_is_lost(new_stack, name):
    script, cause, machine = DEATHS[name]
    drill = start(new_stack, **machine)
    drill.crash(script)
    assert "rio: reserve" in drill.guest.console
    if cause is None:
        cause = dump_on(drill.stack.reserve).get("cause")
        assert cause in ("oops", "panic")
    drill.recover_and_check(cause)


@cases(["inject-nmi"], {})
def test_an_operators_nmi(new_stack, name):
    drill = start(new_stack, cpus=2)
    drill.start(":").wait()
    drill.guest.qmp(name)
    drill.guest.wait_down()
    drill.recover_and_check("NMI")


# Without the flag, Rio takes the guest for a real machine and prefers the counter to the timer.
BARE_METAL = ["-global", "max-x86_64-cpu.hypervisor=off", "-global",
              "host-x86_64-cpu.hypervisor=off"]
# Name: the CPUs, a script, and the CPU whose counter then runs.
COUNTERS = {"one CPU": (1, ":", 0), "two CPUs": (2, ":", 1),
            "one left": (2, "echo 0 >/sys/devices/system/cpu/cpu1/online", 0)}


@cases(COUNTERS, {"two CPUs": "6.12"})
def test_the_counters_stray_nmis_are_not_an_operators(new_stack, name):
    cpus, script, counting = COUNTERS[name]
    drill = start(new_stack, cpus=cpus, qemu_args=BARE_METAL)
    guest = drill.guest

    def strays(cpu):
        return len(re.findall(f"unknown reason .. on CPU {cpu}", guest.console))

    guest.insmod("tests/support/modules/fake_pmu")
    assert guest.run(f"""echo 0 >{PARAMETERS}/watchdog; echo 20 >{PARAMETERS}/watchdog; {script}
        cat /sys/fs/rio/watchdog""").stdout == "pmu\n"
    assert poll(lambda: strays(counting) >= 3, 60)
    drill.start(":").wait()
    assert not dump_on(drill.stack.reserve) and (counting == 0 or not strays(0))
    guest.qmp("inject-nmi")
    guest.wait_down()
    drill.recover_and_check("NMI")


X2APIC = {"oops": (wreck("oops"), "oops"),
          "hang of all CPUs": (SHORT_WATCHDOG + wreck("hang_all_cpus"), "hang")}


@cases(X2APIC, {})
def test_with_an_x2apic_and_interrupt_remapping(new_stack, name):
    script, cause = X2APIC[name]
    drill = start(new_stack, cpus=2, program=newer_program(), qemu_args=[
        "-machine", "kernel-irqchip=split", "-device", "intel-iommu,intremap=on,eim=on"])
    drill.guest.run("dmesg | grep -q 'x2apic enabled'")
    drill.crash(script)
    assert "rio: reserve" in drill.guest.console
    drill.recover_and_check(cause)


@cases(["tracing"], {})
def test_pebs_and_bts_are_paused(new_stack, name):
    """The bases of FS and GS stand in. The kernel cannot report unless it gets GS back."""
    drill = start(new_stack)
    with drill.in_mid_dump(lambda: drill.start(damage(name) + wreck("panic"))):
        registers = drill.monitor("info registers")
        assert re.findall(r"^[FG]S =\w+ (\w+)", registers, re.MULTILINE) == ["0" * 16] * 2
    assert "rio: reserve" in drill.guest.console
    drill.recover_and_check("panic")


# Name: the CPUs, and the monitor's command for a machine check that is fatal to the kernel.
FATAL = "0 1 0xb200000000000000 5 0 0"
MACHINE_CHECKS = {"one CPU": (1, f"mce {FATAL}"), "broadcast": (2, f"mce -b {FATAL}")}
INTEL = ["-global", "max-x86_64-cpu.vendor=GenuineIntel", "-global", "max-x86_64-cpu.family=6",
         "-global", "max-x86_64-cpu.model=60"]


@cases(MACHINE_CHECKS, {"one CPU": "6.12"})
def test_a_second_machine_check_during_the_dump(new_stack, name):
    cpus, command = MACHINE_CHECKS[name]
    drill = start(new_stack, cpus=cpus, qemu_args=INTEL if cpus > 1 else ())

    def machine_check():
        assert drill.monitor(command) == ""

    drill.start(":").wait()
    with drill.in_mid_dump(machine_check):
        machine_check()
    drill.recover_and_check("panic")


def load_kernel(guest, option):
    initramfs = rootfs.initramfs(kernels.get(guest.machine.kernel))
    guest.write("/tmp/initramfs", initramfs.read_bytes())
    guest.run(f"kexec {option} {KERNEL} --reuse-cmdline --append='nr_cpus=1 reset_devices'")


@pytest.mark.long
def test_kexec(new_stack):
    drill = start(new_stack, cpus=2, cold=True)
    load_kernel(drill.guest, "--load")
    drill.start("kexec --exec --no-sync")
    drill.guest.wait_boot()
    drill.guest.power_cut()
    drill.recover_and_check("reboot")


@pytest.mark.long
def test_kdump_still_works(new_stack):
    drill = start(new_stack, cpus=2, memory=768, cmdline="crashkernel=256M", cold=True)
    load_kernel(drill.guest, "--load-panic")
    drill.guest.allow("Kernel panic")
    drill.start(wreck("panic"))
    drill.guest.wait_boot()
    notes = drill.guest.run("head -c 65536 /proc/vmcore").raw_stdout
    assert notes.startswith(b"\x7fELF")
    assert notes.count(b"CORE\0") == 2, "the registers of each CPU"
    drill.guest.power_cut()
    drill.recover_and_check("panic")


@pytest.mark.long
def test_a_machine_told_to_stay_down_runs_nothing_more(new_stack):
    drill = start(new_stack, cpus=2)
    drill.guest.allow("Kernel panic")
    drill.start("echo 0 >/proc/sys/kernel/panic\n" + wreck("oops"))
    drill.guest.wait_console("end Kernel panic")
    trace = drill.workload.trace
    time.sleep(12)
    assert drill.guest.qemu.running and drill.workload.trace == trace
    drill.guest.power_cut()
    drill.recover_and_check("oops")


@cases(OVERWRITES, {"panic with traps": "6.12", "the scheduler's clock": "6.1"})
def test_overwritten_kernel_text(new_stack, name):
    symbols, pattern, death, cause = OVERWRITES[name]
    drill = start(new_stack)
    overwrite(drill.guest, symbols, pattern)
    drill.crash_beyond_reboot(SHORT_WATCHDOG + wreck(death))
    drill.recover_and_check(cause)


@pytest.mark.long
def test_a_stopped_cpu_panics_if_the_first_gets_stuck(new_stack):
    drill = start(new_stack, cpus=2)
    overwrite(drill.guest, " print_modules$", LOOP)
    drill.crash(wreck("oops"))
    assert "got stuck after the dump" in drill.guest.console
    drill.recover_and_check("oops")


@cases(["page_tables"], {"page_tables": "6.12"})
def test_overwritten_page_tables(new_stack, name):
    drill = start(new_stack)
    drill.crash(damage(name) + wreck("panic"))
    assert int(re.search(r"overwrote (\d+)", drill.guest.console)[1]) >= 700
    drill.recover_and_check("panic")


# Files that lack pages for a good reason replace old ones, in a directory that the log creates.
REPLACE_OLD_FILES = """cd /data; mkdir new; mv old? new; cd new
    echo sparse | dd of=draft bs=4096 seek=2; mv draft old1; : >draft; mv draft old2
"""


@cases(["extra_entries", "spoilt_entries"], {"spoilt_entries": "6.12"})
def test_a_bad_entry_costs_only_itself(new_stack, name):
    pages = [bytes([letter]) * 4096 for letter in b"abcde"]
    stack = new_stack()
    stack.boot()
    stack.guest.run("cd /lower; echo old | tee old1 >old2")
    stack.format()
    stack.mount(OPTIONS)
    stack.guest.write("/data/first", b"".join(pages))
    drill = Drill(stack)
    drill.crash(REPLACE_OLD_FILES + damage(name) + wreck("panic"))
    spoilt = 3 if name == "spoilt_entries" else 0
    dump = dump_on(stack.reserve)
    assert (dump["committed"], dump["lost_entries"], dump["bad_pages"]) == (True, 3, spoilt)
    assert not any(dump[kind] for kind in ("log_broken", "bad_slots", "stray_pages"))
    assert [file["path"] for file in dump["files"] if file["state"] != "good"] == (
        ["/first"] if spoilt else [])

    drill.boot_plain_machine()
    assert stack.mount(check=False).status != 0
    job = drill.guest.run(f"rioctl recover --salvage {drill.guest.dev(stack.reserve)} /lower")
    assert "conflict" not in job.stdout and not job.stderr, job
    stack.mount()
    drill.check()
    pages[1:1 + spoilt] = [bytes(4096)] * spoilt
    assert drill.guest.read("/data/first") == b"".join(pages)
    assert drill.guest.run("cat /data/new/*").raw_stdout == bytes(8192) + b"sparse\n"


def leave_hung(drill):
    """The agent may get no turn to pass anything on, so the console has to."""
    drill.start(SHORT_WATCHDOG + f"echo 0 >{PARAMETERS}/watchdog\necho hanging >/dev/kmsg\n"
                + wreck("hang"))
    drill.guest.wait_console("hanging")
    time.sleep(15)
    probe = drill.guest.start(":")
    time.sleep(3)
    assert drill.guest.qemu.running and probe.pid is None


def ignore_nmi(drill):
    drill.start(f"echo 0 >{PARAMETERS}/external_nmi").wait()
    drill.guest.qmp("inject-nmi")
    drill.guest.wait_console("NMI received for unknown reason")


def triple_fault(drill):
    drill.crash(wreck("triple_fault"))


CONTROLS = {"watchdog=0": leave_hung, "external_nmi=0": ignore_nmi, "triple fault": triple_fault}


@cases(CONTROLS, {"external_nmi=0": "6.12"})
def test_without_a_dump_the_check_fails(new_stack, name):
    drill = start(new_stack)
    CONTROLS[name](drill)
    drill.guest.power_cut()
    assert not dump_on(drill.stack.reserve)
    drill.stack.recover()
    assert not holds_data(drill.guest, "/data/last")
