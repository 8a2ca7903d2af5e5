# SPDX-License-Identifier: GPL-2.0
"""The Debian guest, on disks that are overlays of those that the stage before left behind."""

import subprocess

from install import image
from rio.vm import reports
from rio.vm.disk import escape
from rio.vm.qemu import Qemu

# The timeout in seconds for a DKMS build, which is slow under emulation on a busy host.
PATIENCE = 4 * 3600
# Address randomisation would have QEMU translate each program anew whenever it is run.
CMDLINE = ("root=/dev/vda ro console=ttyS0 quiet tsc=reliable no_timer_check norandmaps "
           "systemd.show_status=yes systemd.default_timeout_start_sec=900")
DISKS = ["vda", "vdb", "vdc", "vdd"]  # the root, two reserves and an empty ext4
FIRST_SLOT = 0x10


def overlay(path, base, base_format):
    subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", "-F", base_format, "-b", base, path],
                   check=True)


def new_disks(directory):
    def blank(name, mebibytes):
        with (directory / f"{name}.img").open("wb") as file:
            file.truncate(mebibytes << 20)
        return directory / f"{name}.img"

    bases = [image.home() / "root.img", blank("vdb", 256), blank("vdc", 64), blank("vdd", 256)]
    subprocess.run(["/sbin/mkfs.ext4", "-q", bases[-1]], check=True)
    for name, base in zip(DISKS, bases):
        overlay(directory / name, base, "raw")


class Server:
    """QEMU ends when the guest resets itself, and boot() then stands in for the boot loader."""

    def __init__(self, directory, previous):
        self.directory = directory
        self.qemu = None
        self.boots = 0
        for name in DISKS:
            overlay(directory / name, previous / name, "qcow2")

    def boot(self, kernel, state="running"):
        args = ["-machine", "q35,sata=off,smm=off", "-m", "1536", "-no-reboot", "-append", CMDLINE,
                "-kernel", str(image.home() / f"vmlinuz-{kernel}"),
                "-initrd", str(image.home() / f"initrd-{kernel}")]
        for slot, name in enumerate(DISKS, FIRST_SLOT):
            args += ["-drive", f"if=none,id={name},format=qcow2,cache=unsafe,"
                     f"file={escape(self.directory / name)}",
                     "-device", f"virtio-blk-pci,drive={name},addr={slot:#x}"]
        self.boots += 1
        self.qemu = Qemu(args, self.directory / f"boot{self.boots}")
        self.qemu.agent.wait_ready(1800)
        reached = self.run("systemctl is-system-running --wait", check=False).stdout.strip()
        assert reached == state, self.run("systemctl --failed; journalctl -b -n 60")
        assert self.output("uname -r").startswith(f"{kernel}.")

    def start(self, command, stdin=b""):
        return self.qemu.agent.start(command, stdin)

    def run(self, command, stdin=b"", check=True, timeout=1800):
        return self.start(command, stdin).wait(check, timeout)

    def output(self, command):
        return self.run(command).stdout.strip()

    def go_down(self, command, *allowed):
        """Returns the console."""
        self.start(command)
        self.qemu.wait_exit(1800)
        qemu = self.qemu
        self.discard()
        reports.check(qemu.console, allowed)
        return qemu.console

    def panic(self):
        assert "Rebooting in 10 seconds" in self.go_down("echo c >/proc/sysrq-trigger",
                                                         reports.PANIC)

    def discard(self):
        if self.qemu:
            self.qemu.kill()
            self.qemu = None
