# SPDX-License-Identifier: GPL-2.0
"""Every release must replay the reserves of all earlier formats. Never change a fixture."""

import json
import lzma
from pathlib import Path

import pytest

from recovery import released
from recovery.forge import Image
from recovery.lab import manifest
from rio.vm import Disk

FIXTURES = Path(__file__).parent / "fixtures"
OPERATIONS = {"create", "tmpfile", "link", "remove", "rename", "setattr", "setxattr",
              "removexattr", "fallocate"}
CHUNK = 1 << 20
long = pytest.mark.long


def unpack(archive, path):
    with lzma.open(archive) as packed, open(path, "wb") as image:
        while chunk := packed.read(CHUNK):
            if chunk == bytes(CHUNK):
                image.seek(CHUNK, 1)
            else:
                image.write(chunk)
        image.truncate()
    return Disk(path)


def replay(fixture, fs, tmp_path, new_stack):
    stack = new_stack(fs, **{name: unpack(fixture / f"{name}.img.xz",
                                          tmp_path / "disks" / f"{name}.img")
                             for name in ("lower", "reserve")})
    stack.boot()
    guest = stack.guest
    report = json.loads(guest.run(f"rioctl inspect --json {guest.dev(stack.reserve)}").stdout)
    assert fixture.name.startswith(f"v{report['version']}")
    said = stack.mount().stdout
    if fixture.name.endswith("ring"):
        assert report["ring"]["tail"] and report["ring"]["commits"] > 1
        assert ", from the ring as of " in said
    else:
        assert {change["operation"] for change in report["dump"]["changes"]} == OPERATIONS
        assert f" {len(report['dump']['changes'])} other changes " in said
    assert manifest(guest, "/data") == (fixture / "manifest").read_text()
    assert Image(stack.reserve.path)["version"] == 2


@pytest.mark.parametrize("kernel,fs,name", [
    ("6.1", "ext4", "v1"), pytest.param("6.12", "xfs", "v1-xfs", marks=long),
    pytest.param("6.12", "btrfs", "v1-btrfs", marks=long), ("6.1", "ext4", "v2-ring"),
    pytest.param("6.1", "ext4", "v2-dump", marks=long)])
def test_a_fixture_replays(fs, name, tmp_path, new_stack):
    replay(FIXTURES / name, fs, tmp_path, new_stack)


OLD_FILES = """mount -o remount,commit=300 /lower || :; cd /data; mkdir old mixed
    for name in kept cut punched doomed replaced; do seq 3000 >old/$name; done
    setfattr -n user.doomed old/kept; sync"""
# With fsync=disk, each `sync FILE` is a commit of the ring.
CHANGES = """cd /data; for name in old/*; do echo more >>$name; done; sync old/kept
    seq 2000 >>old/kept; setfattr -x user.doomed old/kept; setfacl -m u:9:r old/kept
    fallocate -p -o 1000 -l 10000 old/punched; truncate -s 5000 old/cut; rm old/doomed
    seq 9 >new; mv new old/replaced; chmod 4755 old/replaced; mknod null c 1 3
    rio-workload run --workers 1 --steps 100 --only \\
        create,mkdir,symlink,tmpfile,link-tmpfile,link,rename,exchange,whiteout,chown \\
        mixed /tmp/start /tmp/trace
    echo last >>old/kept; sync old/kept"""


@long
@pytest.mark.parametrize("kernel", ["6.1"])
@pytest.mark.parametrize("fs,size,name", [("xfs", 300, "v1-xfs"), ("btrfs", 128, "v1-btrfs"),
                                          ("ext4", 16, "v2-ring"), ("ext4", 16, "v2-dump")])
def test_making_a_fixture(kernel, fs, size, name, tmp_path, new_stack, new_disk):
    """For a new version of the format, add a row, and copy the directory that this prints."""
    stack = new_stack(fs, lower=new_disk(size, fs), reserve=new_disk(8))
    guest, cuts_power = stack.guest, name.endswith("ring")
    if name.startswith("v1"):
        released.boot_with_module(stack, kernel)
        reserve = guest.dev(stack.reserve)
        guest.run(f"{released.TOOLS}/rioctl format {reserve}\n"
                  f"{released.TOOLS}/mount.rio /lower /data -o reserve={reserve},checkpoint=0")
    else:
        stack.start(f"checkpoint=0,fsync={'disk' if cuts_power else 'memory'}")
    # On XFS, an exchange can give a directory an mtime that replay does not restore.
    guest.run(f"{OLD_FILES}\n{CHANGES.replace('exchange,', '') if fs == 'xfs' else CHANGES}")
    fixture = tmp_path / name
    fixture.mkdir()
    (fixture / "manifest").write_text(manifest(guest, "/data"))
    guest.power_cut() if cuts_power else guest.crash()
    for role, disk in ("lower", stack.lower), ("reserve", stack.reserve):
        (fixture / f"{role}.img.xz").write_bytes(lzma.compress(disk.path.read_bytes(), preset=2))
    replay(fixture, fs, tmp_path, new_stack)
    print(fixture)
