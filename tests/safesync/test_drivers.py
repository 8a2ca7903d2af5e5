# SPDX-License-Identifier: GPL-2.0
"""The polled drivers, on disks that they share with the lower file system and with others."""

import random
import re
import subprocess

import pytest

from recovery.forge import Image
from rio.vm import BIN
from safesync.drill import DATA, OPTIONS, Drill, cases, damage, dump_on, holds_data, wreck

MIB = 1 << 20
GUARD = random.Random(2).randbytes(MIB)
# Start and size in MiB. Two reserves share each disk, between partitions that must not change.
PARTITIONS = {"guard1": (1, 1), "reserve1": (2, 8), "guard2": (10, 1), "reserve2": (11, 8),
              "guard3": (19, 1), "lower": (20, 32), "busy": (52, 8)}
NUMBER = {name: number for number, name in enumerate(PARTITIONS, 1)}

# QEMU's SATA disk can have only physical sectors of 4096 bytes; host/ahci.c has logical ones.
DISKS = [
    {"bus": "virtio"},
    {"bus": "virtio", "sector_size": 4096, "device_options": "queue-size=4"},
    {"bus": "virtio-transitional"},
    {"bus": "virtio-transitional", "sector_size": 4096},
    {"bus": "nvme", "device_options": "mdts=1"},
    {"bus": "nvme", "sector_size": 4096},
    {"bus": "ahci"},
    {"bus": "ahci", "device_options": "physical_block_size=4096"},
]
# Name: whether there is an IOMMU, and the way down. A reboot first shuts the controllers down.
ROUNDS = {
    "panic": (False, wreck("panic")),
    "panic, IOMMU": (True, wreck("panic")),
    "reboot, IOMMU": (True, "busybox reboot -nf"),
}


def partition(guest, disk):
    table = "".join(f"{start}MiB,{size}MiB\n" for start, size in PARTITIONS.values())
    guest.run(f"sfdisk --label gpt {guest.dev(disk)}\n"
              f"mkfs.ext4 -b 4096 {part(guest, disk, 'lower')}", table.encode())
    with disk.path.open("r+b") as image:
        for name in ("guard1", "guard2", "guard3"):
            image.seek(PARTITIONS[name][0] * MIB)
            image.write(GUARD)


def untouchable(disk):
    """The guards, and the partition table at either end."""
    image = disk.path.read_bytes()
    return [image[start * MIB:(start + 1) * MIB] for start in (0, 1, 10, 19, 63)]


def part(guest, disk, name):
    device = guest.dev(disk)
    return f"{device}{'p' if device[-1].isdigit() else ''}{NUMBER[name]}"


def mount_script(guest, disk, index):
    return f"""mkdir -p /mnt/{index}; mount {part(guest, disk, "lower")} /mnt/{index}
        cd /mnt/{index}; mkdir -p 1 2
        mount -t rio -o {OPTIONS},reserve={part(guest, disk, "reserve1")} 1 1
        mount -t rio -o {OPTIONS},reserve={part(guest, disk, "reserve2")} 2 2"""


@cases(ROUNDS, {})
def test_each_driver_on_a_shared_disk(new_stack, new_disk, name):
    iommu, death = ROUNDS[name]
    disks = [new_disk(64, **fields) for fields in DISKS]
    stack = new_stack(more_disks=disks, iommu=iommu).start(OPTIONS)
    guest = stack.guest
    if iommu:
        assert guest.run("cat /sys/kernel/iommu_groups/*/type").stdout.split()[-1].startswith("DMA")
    assert guest.run(f"blockdev --getss --getpbsz {guest.dev(disks[-1])}").stdout == "512\n4096\n"

    for index, disk in enumerate(disks):
        partition(guest, disk)
        guest.run(f"rioctl format {part(guest, disk, 'reserve1')}\n"
                  f"rioctl format {part(guest, disk, 'reserve2')}\n"
                  + mount_script(guest, disk, index))
    before = [untouchable(disk) for disk in disks]
    drill = Drill(stack)
    guest.run("for mount in /mnt/*/[12]; do cat /tmp/data >$mount/file; done")
    for disk in disks:
        guest.start(f"while :; do dd if=/dev/zero of={part(guest, disk, 'busy')} bs=4M count=2 "
                    "oflag=direct 2>/dev/null; echo busy; done").wait_output("busy")
    drill.crash(death)

    saved = re.findall(r"saved (\d+) pages, lost 0", guest.console)
    assert len(saved) == 1 + 2 * len(disks), guest.qemu.last_words()
    assert min(map(int, saved)) > len(DATA) // 4096
    assert [untouchable(disk) for disk in disks] == before
    drill.recover_and_check("reboot" if "reboot" in name else "panic")
    for index, disk in enumerate(disks):
        guest.run(mount_script(guest, disk, index))
        assert all(holds_data(guest, f"/mnt/{index}/{mount}/file") for mount in "12")


def failing_write(sector):
    return (f'[inject-error]\nevent = "write_aio"\niotype = "write"\nsector = "{sector}"\n'
            'once = "on"\n')


def reserve_statistics(guest):
    return {drive["device"]: drive["stats"] for drive in guest.qmp("query-blockstats")}["disk1"]


@cases(["virtio", "nvme", "ahci"], {"ahci": "6.12"})
def test_a_failed_write_is_retried(new_stack, new_disk, name):
    reserve = new_disk(64, bus=name)
    subprocess.run([BIN / "rioctl", "format", reserve.path], check=True)
    in_the_second_segment = (Image(reserve.path)["log_start"] + 200) * 8
    reserve.blkdebug = failing_write(in_the_second_segment)
    stack = new_stack(reserve=reserve)
    stack.boot()
    stack.mount(OPTIONS)
    drill = Drill(stack)
    drill.guest.qmp("set-action", shutdown="pause")
    before = reserve_statistics(drill.guest)
    drill.start(wreck("panic"))
    drill.guest.allow("Kernel panic")
    pages = int(drill.guest.wait_console(r"saved (\d+) pages", 180)[1])
    after = reserve_statistics(drill.guest)
    # QEMU counts a failed NCQ write as written.
    blocks = (after["wr_bytes"] - before["wr_bytes"]) // 4096
    assert after["failed_wr_operations"] or blocks > pages + pages // 126 + 126
    drill.guest.power_cut()
    drill.recover_and_check("panic")


@pytest.mark.long
def test_a_controller_behind_a_bridge_after_kexec(new_stack, new_disk):
    """For kexec the kernel turns off DMA, in the bridges too."""
    reserve = new_disk(64)
    stack = new_stack(qemu_args=[
        "-device", "pcie-root-port,id=bridge,chassis=1,addr=8",
        "-drive", f"if=none,id=far,format=raw,file={reserve.path}",
        "-device", "nvme,bus=bridge,drive=far,serial=far"])
    stack.boot()
    stack.guest.run(f"""modprobe nvme; until [ -b /dev/nvme0n1 ]; do sleep 0.1; done
        rioctl format /dev/nvme0n1; mount -t rio -o {OPTIONS},reserve=/dev/nvme0n1 /lower /data
        kexec --load /boot/vmlinuz --append=panic=-1""")
    drill = Drill(stack)
    drill.crash("kexec --exec --no-sync")
    assert dump_on(reserve).get("committed")
    stack.guest.machine.disks[1] = stack.reserve = reserve
    drill.recover_and_check("reboot")


@cases(["virtio", "nvme", "ahci"], {"virtio": "6.1"})
def test_overwritten_bars(new_stack, new_disk, name):
    drill = Drill(new_stack(reserve=new_disk(64, bus=name)).start(OPTIONS))
    drill.crash(damage("pci_addresses") + wreck("panic"))
    assert drill.guest.console.count("overwrote the addresses") == 1
    drill.recover_and_check("panic")


# NVMe's registers lie in a bridge's plain window, and virtio's in its prefetchable one.
BRIDGED = {"nvme": ("nvme", "/dev/nvme0n1"), "virtio-blk-pci": ("virtio_blk", "/dev/vdd")}


@cases(BRIDGED, {})
def test_an_overwritten_bridge(new_stack, new_disk, name):
    module, device = BRIDGED[name]
    reserve = new_disk(64)
    stack = new_stack(qemu_args=[
        "-device", "pcie-root-port,id=bridge,chassis=1,addr=8",
        "-drive", f"if=none,id=far,format=raw,file={reserve.path}",
        "-device", f"{name},bus=bridge,drive=far,serial=far"])
    stack.boot()
    stack.guest.run(f"""modprobe {module}; until [ -b {device} ]; do sleep 0.1; done
        rioctl format {device}; mount -t rio -o {OPTIONS},reserve={device} /lower /data""")
    drill = Drill(stack)
    drill.crash(damage("pci_addresses") + wreck("panic"))
    assert drill.guest.console.count("overwrote the addresses") == 2
    stack.guest.machine.disks[1] = stack.reserve = reserve
    drill.recover_and_check("panic")


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_virtio_iommu_is_refused(new_stack, new_disk):
    """It gets a bus of its own, since the root disk must do without. 6.1 has no driver for it."""
    stack = new_stack(qemu_args=[
        "-machine", "default-bus-bypass-iommu=on", "-device", "virtio-iommu-pci,addr=7",
        "-device", "pxb-pcie,id=far,bus_nr=128,addr=8",
        "-device", "pcie-root-port,id=bridge,bus=far,chassis=1",
        "-drive", f"if=none,id=far,format=raw,file={new_disk(16).path}",
        "-device", "nvme,bus=bridge,drive=far,serial=far"])
    stack.boot()
    stack.guest.run("""modprobe -a virtio-iommu nvme; until [ -b /dev/nvme0n1 ]; do sleep 0.1; done
        rioctl format /dev/nvme0n1""")
    job = stack.guest.run("mount -t rio -o reserve=/dev/nvme0n1 /lower /data", check=False)
    assert job.status and "behind a virtio-iommu" in job.stderr, job
    stack.format()
    stack.mount()


@cases(["all drivers"], {"all drivers": "6.12"})
def test_selftest(new_disk, new_guest, name):
    disks = [new_disk(16, bus=bus) for bus in ("virtio", "nvme", "ahci")]
    shared = new_disk(64)
    guest = new_guest(*disks, shared, iommu=True).boot()

    def refusal(arguments):
        job = guest.run(f"rioctl selftest {arguments}", check=False)
        assert job.status == 1
        return job.stderr

    assert "load the module" in refusal(guest.dev(shared))
    guest.insmod("rio")
    assert "rioctl format" in refusal(guest.dev(shared))

    for disk, driver in zip(disks, ("virtio-blk", "nvme", "ahci")):
        device = guest.dev(disk)
        guest.run(f"rioctl format {device}")
        headers = disk.path.read_bytes()[:MIB]
        plain = guest.run(f"rioctl selftest {device}").stdout
        assert driver in plain and "not run" in plain and "Full dump:  3.7 MiB in about" in plain
        assert "read it back" in guest.run(f"rioctl selftest --reset {device}").stdout
        guest.run(f"until rioctl inspect {device}; do sleep 0.1; done", timeout=60)
        assert disk.path.read_bytes()[:MIB] == headers

    partition(guest, shared)
    reserve, lower = part(guest, shared, "reserve1"), part(guest, shared, "lower")
    guest.run(f"rioctl format {reserve}; mount {lower} /lower; rioctl selftest {reserve}")
    assert "is in use" in refusal(f"--reset {reserve}")
    guest.run(f"mount -t rio -o reserve={reserve} /lower /data")
    assert "is in use" in refusal(reserve)
    guest.run("umount /data; rmmod rio")
