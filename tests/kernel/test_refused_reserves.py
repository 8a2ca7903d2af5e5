# SPDX-License-Identifier: GPL-2.0
"""A reserve that could not take a dump is refused, with the cause and the way out, untouched."""

import re

HELPER = "mount -t rio -o reserve={} /lower/refused /mnt"
KERNEL_ALONE = "mount --internal-only -t rio -o reserve={} /lower/refused /mnt"


def bytes_written(guest):
    """By the count of each emulated disk but the lower one."""
    guest.run("sync")
    return {drive["device"]: drive["stats"]["wr_bytes"] for drive in guest.qmp("query-blockstats")
            if drive["device"] != "disk0"}


def assert_refused(guest, device, cause, way_out):
    before = bytes_written(guest)
    guest.run("mkdir -p /lower/refused /mnt")
    job = guest.run(HELPER.format(device), check=False)
    assert job.status, job
    assert re.search(f"{device}.*{cause}.*;.*{way_out}", job.stderr), job
    assert guest.run(KERNEL_ALONE.format(device), check=False).status
    assert guest.run("mountpoint /mnt", check=False).status
    assert guest.run("getfattr --absolute-names -d -m - /lower/refused").stdout == ""
    assert bytes_written(guest) == before


def test_unfit_reserves(new_stack, new_disk):
    legacy = new_disk(16, bus="virtio-legacy")
    stack = new_stack(more_disks=[legacy])
    stack.boot()
    guest = stack.guest
    reserve = guest.dev(stack.reserve)

    assert_refused(guest, "/dev/vdz", "does not exist", "check the name")
    assert_refused(guest, reserve, "not a Rio reserve", "rioctl format")

    assert guest.run(f"rioctl format {reserve}").stderr == ""
    guest.run(f"blockdev --setro {reserve}")
    assert_refused(guest, reserve, "read-only", "writable")
    guest.run(f"blockdev --setrw {reserve}")

    sectors = stack.reserve.path.stat().st_size // 512
    guest.run(f"dmsetup create holder --table '0 {sectors} linear {reserve} 0'")
    assert_refused(guest, reserve, "in use", "another device")
    assert_refused(guest, "/dev/dm-0", "safe sync cannot drive", "virtio-blk")
    assert re.search("will be refused.*cannot drive /dev/dm-0.*virtio-blk",
                     guest.run("rioctl format /dev/dm-0").stderr)
    guest.run("dmsetup remove holder")

    assert re.search("will be refused.*legacy.*modern",
                     guest.run(f"rioctl format {guest.dev(legacy)}").stderr)
    assert_refused(guest, guest.dev(legacy), "safe sync cannot drive", "modern")

    # None of that has spoilt it.
    guest.run(f"mkdir /lower/first; mount -t rio -o reserve={reserve} /lower/first /data")
    assert_refused(guest, reserve, "in use", "unmount")
    guest.run("umount /data")

    guest.qmp("block_resize", device="disk1", size=1 << 20)
    guest.run(f"until [ $(blockdev --getsize64 {reserve}) = {1 << 20} ]; do sleep 0.1; done")
    assert_refused(guest, reserve, "small", "restore its size")


def test_a_controller_without_a_polled_driver(new_stack, new_disk):
    scsi = new_disk(16)
    metadata = new_disk(16)
    stack = new_stack(qemu_args=["-drive", f"if=none,id=ms,format=raw,file={metadata.path}",
                                 "-device", "nvme,serial=ms",
                                 "-device", "nvme-ns,drive=ms,ms=8,shared=off",
                                 "-drive", f"if=none,id=scsi,format=raw,file={scsi.path}",
                                 "-device", "virtio-scsi-pci", "-device", "scsi-hd,drive=scsi"])
    stack.boot()
    said = stack.guest.run("""modprobe -a virtio_scsi sd_mod
        until [ -b /dev/sda ] && true </dev/sda; do sleep 0.1; done
        rioctl format /dev/sda""").stderr
    assert re.search("will be refused.*cannot drive /dev/sda", said)
    assert_refused(stack.guest, "/dev/sda", "safe sync cannot drive", "virtio-blk, NVMe or AHCI")

    said = stack.guest.run("""modprobe nvme; until [ -b /dev/nvme0n1 ]; do sleep 0.1; done
        rioctl format /dev/nvme0n1""").stderr
    assert re.search("will be refused.*metadata.*nvme format", said)
    assert_refused(stack.guest, "/dev/nvme0n1", "metadata", "nvme format")
