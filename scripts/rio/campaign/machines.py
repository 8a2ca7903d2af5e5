# SPDX-License-Identifier: GPL-2.0
"""The saved machines from which runs start: one for each design, and a clean one for checking.

All descend from one boot, so they share their kernel addresses and their starting tree.
"""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rio.vm import BIN, Disk, Machine, build, kernels, reports, rootfs
from rio.vm.cache import digest
from rio.vm.disk import escape
from rio.vm.machine import BOOT_TIMEOUT, MOUNT_REPO, save
from rio.vm.qemu import Qemu, accelerator

from . import coverage, load
from .plan import Design

INJECTOR = "/sys/kernel/debug/rio_inject"
LOWER, RESERVE = "/dev/vdb", "/dev/vdc"
DISKS = ["lower.img", "reserve.img"]
WATCHDOG_SECONDS = 3

_PROGRAMS = ["rio-workload", "rioctl", "mount.rio"]
_LOG_PORT = "0xea"
_KERNEL_TEXT = "ffffffff80000000"
# nokaslr fixes the kernel's addresses, so that a seed picks the same faults each time. With FSRM
# the kernel would copy user memory inline, leaving copy-overrun no call to divert. The other
# options only save emulation time.
_CMDLINE = "nokaslr mitigations=off clearcpuid=erms,fsrm"
_AGEING_STEPS = 1000
_PROFILE_STEPS = 1500

_PREPARE_BASE = f"""{MOUNT_REPO}
cd /host/build/bin; cp {' '.join(_PROGRAMS)} /usr/sbin; cd /
insmod /host/build/$kernel/rio_inject.ko destroy_my_data=1
echo {_LOG_PORT} >{INJECTOR}/port
umount /host
echo 5 >/proc/sys/kernel/printk
rioctl format {RESERVE}
mount {LOWER} /data
mkdir {load.TREE}
{load.workload(f"--steps {_AGEING_STEPS}", "/tmp/trace")}
{load.PREPARE}
umount /data
mount {LOWER} /data
{load.workload("--steps 0", "/tmp/trace")}
umount /data"""
_LOAD_RIO = f"""{MOUNT_REPO}
insmod /host/build/$kernel/rio.ko watchdog={WATCHDOG_SECONDS}
umount /host"""
# Rio panics at an oops and at an unknown NMI. This makes the designs without Rio stop as early.
_PANIC_AS_RIO_DOES = "cd /proc/sys/kernel; echo 1 >panic_on_oops; echo 1 >unknown_nmi_panic"


def mount_script(design: Design) -> str:
    if not design.rio_options:
        return f"mount -t ext4 -o {design.ext4_options} {LOWER} /data"
    return (f"mount -t ext4 -o {design.ext4_options} {LOWER} /lower\n"
            f"mount -t rio -o reserve={RESERVE},{design.rio_options} /lower /data")


def copy_files(source: Path, names: list[str], destination: Path) -> None:
    destination.mkdir(parents=True, exist_ok=True)
    subprocess.run(["cp", "--sparse=always", *(source / name for name in names), destination],
                   check=True)


def build_product(kernel: str) -> str:
    """Build the programs and modules under test, and return a digest of them and the kernel."""
    build.make("BIN=build/bin", "programs", "build/bin/rio-workload")
    build.modules(kernel, tests=False)
    return digest(kernels.get(kernel).image, *(BIN / name for name in _PROGRAMS),
                  *(build.BUILD / kernel / name for name in ("rio.ko", "rio_inject.ko")))


class Machines:
    def __init__(self, parent: Path, kernel: str, product: str) -> None:
        self.kernel = kernel
        sources = [Path(__file__).with_name(f"{name}.py")
                   for name in ("machines", "coverage", "load", "plan")]
        self.home = parent / digest(product, *accelerator(), str(rootfs.image()),
                                    str(rootfs.initramfs(kernels.get(kernel))), *sources)

    def prepare(self, design: Design) -> None:
        """Make whichever of the saved machines that this design needs do not exist yet."""
        self._make("base", self._make_base)
        self._make("checker", self._make_checker)
        self._make(design.name, partial(self._make_design, design))

    @contextmanager
    def victim(self, design: Design, place: Path) -> Iterator[Qemu]:
        """Yield a guest with the design mounted and its targets set, on new disks in `place`."""
        with self._clone(self.home / design.name, place) as qemu:
            yield qemu

    @contextmanager
    def checker(self, place: Path) -> Iterator[Qemu]:
        """A kernel that has seen no fault, and has mounted neither of the disks in `place`."""
        with _ending(self._machine(place).resume(self.home / "checker", place / "logs")) as qemu:
            yield qemu

    def symbol(self, design: Design, address: int) -> str:
        """The function at an address in that design's kernel."""
        lines = (self.home / design.name / "symbols").read_text().splitlines()
        start, _, name = max((line.split(maxsplit=2) for line in lines
                              if _KERNEL_TEXT <= line[:16] <= f"{address:016x}"),
                             default=["0", "", "user space"])
        return f"{' '.join(name.split())}+{address - int(start, 16):#x}"

    def _machine(self, place: Path) -> Machine:
        return Machine(self.kernel, [Disk(place / name) for name in DISKS], memory=256,
                       cmdline=_CMDLINE, qemu_args=[
                           "-d", "cpu_reset", "-D", str(place / "logs" / "emulator"),
                           "-chardev", f"file,id=faults,path={escape(place / 'logs' / 'faults')}",
                           "-device", f"isa-debugcon,chardev=faults,iobase={_LOG_PORT}"])

    @contextmanager
    def _clone(self, snapshot: Path, place: Path) -> Iterator[Qemu]:
        copy_files(snapshot, DISKS, place)
        with _ending(self._machine(place).resume(snapshot, place / "logs")) as qemu:
            yield qemu

    def _make(self, name: str, fill: Callable[[Path], None]) -> None:
        if (self.home / name).exists():
            return
        print(f"Preparing the machine '{name}'", flush=True)
        unfinished = self.home / "unfinished"
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        fill(unfinished)
        unfinished.rename(self.home / name)

    def _run(self, qemu: Qemu, script: str, stdin: bytes = b"") -> str:
        job = qemu.agent.start(f"kernel={self.kernel}\n{script}", stdin).wait(timeout=BOOT_TIMEOUT)
        reports.check(qemu.console, [])
        return job.stdout

    def _make_base(self, place: Path) -> None:
        Disk(place / DISKS[0]).create(256).mkfs("ext4")
        Disk(place / DISKS[1]).create(64)
        with _ending(self._machine(place).start_saveable(place, place / "logs")) as qemu:
            qemu.agent.wait_ready(BOOT_TIMEOUT)
            self._run(qemu, _PREPARE_BASE)
            save(qemu, place)

    def _derive(self, place: Path) -> Qemu:
        copy_files(self.home / "base", ["ram", "devices", *DISKS], place)
        return self._machine(place).resume(place, place / "logs", saveable=True)

    def _make_checker(self, place: Path) -> None:
        with _ending(self._derive(place)) as qemu:
            self._run(qemu, f"{_LOAD_RIO}\necho 0 >/sys/module/rio/parameters/watchdog")
            save(qemu, place)

    def _make_design(self, design: Design, place: Path) -> None:
        """Save a machine with the design mounted and the injector's targets set.

        The targets are profiled on a clone. QEMU logs code only when it first translates it, so
        this QEMU would leave out whatever it has already run.
        """
        with _ending(self._derive(place)) as qemu:
            self._run(qemu, "\n".join([_LOAD_RIO if design.rio_options else _PANIC_AS_RIO_DOES,
                                       mount_script(design), "sync"]))
            symbols = self._run(qemu, "grep -i ' t ' /proc/kallsyms")
            (place / "symbols").write_text(symbols)
            exempt = (coverage.safe_sync(self.kernel, self._run(qemu, coverage.LIST_SECTIONS))
                      + coverage.trampolines(symbols) if design.rio_options else [])
            save(qemu, place)
            targets = coverage.targets(self._profile(design, place), exempt)
            (place / "targets").write_text(targets)
            qemu.qmp("cont")
            sites = self._run(qemu, f"cat >{INJECTOR}/targets; cat {INJECTOR}/sites",
                              targets.encode())
            (place / "sites").write_text(sites)
            save(qemu, place)

    def _profile(self, design: Design, snapshot: Path) -> dict[int, int]:
        place = snapshot / "profile"
        with self._clone(snapshot, place) as qemu:
            coverage.start(qemu)
            load.Load(qemu, design, seed=0).wait_steps(_PROFILE_STEPS)
            coverage.stop(qemu)
        executed = coverage.executed(place / "logs" / "emulator")
        shutil.rmtree(place)
        return executed


@contextmanager
def _ending(qemu: Qemu) -> Iterator[Qemu]:
    try:
        yield qemu
    finally:
        qemu.kill()
