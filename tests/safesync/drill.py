# SPDX-License-Identifier: GPL-2.0
"""A busy guest that is about to die, and the check that it lost nothing."""

import contextlib
import hashlib
import json
import random
import subprocess

import pytest

from rio.check.workload import Workload
from rio.vm import BIN, OOPS, kernels
from rio.vm.qemu import PROGRAM, poll

WRECK = "/sys/kernel/debug/wreck"
OPTIONS = "checkpoint=0"
DATA = random.Random(1).randbytes(3 << 20)
# The kernel reports that are expected while a test wrecks it.
LAST_WORDS = (OOPS, "stack guard page", "double fault", "int3:", "detected stalls?", "soft lockup",
              "WARNING: stack recursion")
DUMP_TIMEOUT = 180
# Workload operations that never cause a checkpoint, which would leave the dump little to save.
OPERATIONS = "create,mkdir,link,unlink,rename,chmod,write,append,store,fsync,read"


def cases(names, quick):
    """Parametrize over each name on each kernel. All are long, except the pairs in `quick`."""
    return pytest.mark.parametrize("kernel,name", [
        pytest.param(kernel, name, marks=[] if quick.get(name) == kernel else pytest.mark.long)
        for name in names for kernel in kernels.STOCK])


def wreck(death):
    return f"echo {death} >{WRECK}/die"


def damage(name):
    return (f"awk '$3 == \"plans\" && $4 == \"[rio]\" {{ print \"0x\" $1 }}' /proc/kallsyms"
            f" >{WRECK}/plans\necho {name} >{WRECK}/damage\n")


def inspect(*images):
    result = subprocess.run([BIN / "rioctl", "inspect", "--json", *images], capture_output=True)
    return json.loads(result.stdout or "{}")


def dump_on(disk):
    return inspect(disk.path).get("dump") or {}


def holds_data(guest, path):
    return hashlib.md5(DATA).hexdigest() in guest.run(f"md5sum {path}", check=False).stdout


class Drill:
    """The file /data/last is written just before the end, so only a dump can save it."""

    def __init__(self, stack):
        self.stack = stack
        self.guest = stack.guest
        self.guest.insmod("tests/support/modules/wreck")
        self.guest.run("mkdir /data/tree")
        self.guest.write("/tmp/data", DATA)
        self.workload = Workload(self.guest, "/data/tree", f"--seed 1 --only {OPERATIONS}")
        self.workload.wait_steps(100)

    def start(self, script):
        self.guest.allow(*LAST_WORDS)
        return self.guest.start(f"cat /tmp/data >/data/last\n{script}")

    def crash(self, script):
        """The guest must go down by itself."""
        self.guest.allow(*LAST_WORDS)
        self.guest.crash(f"cat /tmp/data >/data/last\n{script}", DUMP_TIMEOUT)

    def crash_beyond_reboot(self, script):
        """For a kernel too damaged to reset the machine, whatever it may print."""
        self.start(script)
        assert poll(lambda: dump_on(self.stack.reserve).get("committed"), DUMP_TIMEOUT)
        self.guest.discard()

    def monitor(self, command):
        return self.guest.qmp("human-monitor-command", **{"command-line": command})

    def throttle_reserve(self, bytes_per_second):
        self.guest.qmp("block_set_io_throttle", device="disk1", bps=bytes_per_second,
                       bps_rd=0, bps_wr=0, iops=0, iops_rd=0, iops_wr=0)

    @contextlib.contextmanager
    def in_mid_dump(self, cause_crash):
        """The body runs while safe sync waits for the reserve. Then the guest must go down."""
        self.throttle_reserve(256 << 10)
        cause_crash()
        assert poll(lambda: dump_on(self.stack.reserve), DUMP_TIMEOUT)
        assert not dump_on(self.stack.reserve)["committed"]
        yield
        self.throttle_reserve(0)
        self.guest.wait_down(DUMP_TIMEOUT)

    def boot_plain_machine(self):
        """The next boot needs none of the special hardware, and is quicker without."""
        machine = self.guest.machine
        machine.cpus, machine.memory, machine.cmdline, machine.program = 1, 512, "", PROGRAM
        machine.iommu, machine.cold, machine.reboot, machine.qemu_args = False, False, False, ()
        for disk in machine.disks:
            disk.bus, disk.blkdebug, disk.device_options = "virtio", "", ""
        self.stack.boot()

    def check(self):
        assert holds_data(self.guest, "/data/last")
        verdict = self.workload.check()
        assert verdict.status == 0, verdict.stdout + verdict.stderr

    def recover_and_check(self, cause):
        dump = dump_on(self.stack.reserve)
        assert (dump.get("cause"), dump.get("committed"), dump.get("lost_entries")) == (
            cause, True, 0), self.guest.qemu.last_words()
        assert dump["pages"] > len(DATA) // 4096
        self.boot_plain_machine()
        self.stack.mount()
        self.check()
