# SPDX-License-Identifier: GPL-2.0
"""Every release must replay the dumps of all earlier formats. Never change a fixture."""

import json
import lzma
from pathlib import Path

import pytest

from recovery.lab import manifest
from rio.vm import Disk

FIXTURES = Path(__file__).parent / "fixtures"
OPERATIONS = {"create", "tmpfile", "link", "remove", "rename", "setattr", "setxattr",
              "removexattr", "fallocate"}


def replay(fixture, tmp_path, new_stack):
    disks = {}
    for name in "lower", "reserve":
        disks[name] = Disk(tmp_path / "disks" / f"{name}.img")
        disks[name].path.write_bytes(lzma.decompress((fixture / f"{name}.img.xz").read_bytes()))
    stack = new_stack(**disks)
    stack.boot()
    guest = stack.guest
    dump = json.loads(guest.run(f"rioctl inspect --json {guest.dev(stack.reserve)}").stdout)["dump"]
    assert {change["operation"] for change in dump["changes"]} == OPERATIONS
    assert f" {len(dump['changes'])} other changes " in stack.mount().stdout
    assert manifest(guest, "/data") == (fixture / "manifest").read_text()


@pytest.mark.parametrize("kernel,version", [("6.1", 1)])
def test_a_fixture_replays(version, tmp_path, new_stack):
    replay(FIXTURES / f"v{version}", tmp_path, new_stack)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_making_a_fixture(tmp_path, new_stack, new_disk):
    """For a new version of the format, copy the directory that this prints."""
    stack = new_stack(lower=new_disk(16, "ext4"), reserve=new_disk(8)).start("checkpoint=0")
    stack.guest.run("""mount -o remount,commit=300 /lower; cd /data; mkdir old mixed
        for name in kept cut punched doomed replaced; do seq 3000 >old/$name; done
        setfattr -n user.doomed old/kept; sync
        seq 2000 >>old/kept; setfattr -x user.doomed old/kept; setfacl -m u:9:r old/kept
        fallocate -p -o 1000 -l 10000 old/punched; truncate -s 5000 old/cut; rm old/doomed
        seq 9 >new; mv new old/replaced; chmod 4755 old/replaced; mknod null c 1 3
        rio-workload run --workers 1 --steps 100 --only \\
            create,mkdir,symlink,tmpfile,link-tmpfile,link,rename,exchange,whiteout,chown \\
            mixed /tmp/start /tmp/trace""")
    fixture = tmp_path / "fixture"
    fixture.mkdir()
    (fixture / "manifest").write_text(manifest(stack.guest, "/data"))
    stack.guest.crash()
    for name, disk in ("lower", stack.lower), ("reserve", stack.reserve):
        (fixture / f"{name}.img.xz").write_bytes(lzma.compress(disk.path.read_bytes()))
    replay(fixture, tmp_path, new_stack)
    print(fixture)
