# SPDX-License-Identifier: GPL-2.0
"""Snapshots, taken as docs/operating.md says."""

import pytest

# What lvcreate -s asks of the device mapper.
DM_SNAPSHOT = """dmsetup suspend data
dmsetup create backup --table '0 131072 snapshot {origin} {store} N 8'
dmsetup reload data --table '0 131072 snapshot-origin {origin}'; dmsetup resume data"""


@pytest.mark.long
def test_a_snapshot_of_a_frozen_mount_is_complete(new_disk, new_guest):
    disks = new_disk(8), new_disk(64, "ext4"), new_disk(32), new_disk(128, "btrfs")
    guest = new_guest(*disks).boot()
    reserve, origin, store, btrfs = map(guest.dev, disks)
    guest.insmod("rio")
    mount = f"mount -t rio -o reserve={reserve},checkpoint=0"
    guest.run(f"""rioctl format {reserve}; dmsetup create data --table '0 131072 linear {origin} 0'
        {mount} /dev/mapper/data /data; echo before >/data/file
        fsfreeze -f /data; {DM_SNAPSHOT.format(origin=origin, store=store)}; fsfreeze -u /data
        echo after >/data/file; umount /data
        rioctl recover --forget /dev/mapper/backup; {mount} /dev/mapper/backup /data""")
    assert guest.read("/data/file") == b"before\n"

    guest.run(f"""umount /data; mount -o subvolid=5 {btrfs} /lower
        btrfs subvolume create /lower/data; umount /lower
        {mount},subvol=data {btrfs} /data; mount -o subvolid=5 {btrfs} /lower
        echo before >/data/file; btrfs subvolume snapshot -r /lower/data /lower/careless
        fsfreeze -f /data; btrfs subvolume snapshot -r /lower/data /lower/backup; fsfreeze -u /data
        echo after >/data/file; sync""")
    assert guest.read("/lower/backup/file") == b"before\n"
    assert guest.read("/lower/careless/file") == b""
