# SPDX-License-Identifier: GPL-2.0
"""The README's set-up edits fstab only once the next boot is known to be able to mount it."""

import pytest

from support.readme import readme

FSTAB = b"# as it was\n"
# A reader's shell goes on after a command fails. The guest has no systemd.
PASTED = "set +e; systemctl() { :; }\n"
# What DKMS would leave, and what rioctl check looks for.
INSTALL_MODULE = """rm /usr/lib/modules; mkdir -p /usr/lib/modules/$(uname -r)
echo alias fs-rio rio >/usr/lib/modules/$(uname -r)/modules.alias"""


@pytest.mark.parametrize("kernel", ["6.12"])
def test_the_set_up_fails_safely(new_disk, new_guest, kernel):
    lower, undrivable, reserve = new_disk(64, "ext4"), new_disk(8, bus="virtio-legacy"), new_disk(8)
    guest = new_guest(lower, undrivable, reserve).boot()
    guest.insmod("rio")
    guest.run(f"mkdir -p /srv /etc/sysctl.d; mount {guest.dev(lower)} /srv\n{INSTALL_MODULE}")
    guest.write("/etc/fstab", FSTAB)

    def paste(disk, *blocks):
        script = "".join(map(readme, blocks)).replace("/dev/vdb", guest.dev(disk))
        job = guest.run(PASTED + script, check=False)
        return job.stdout + job.stderr

    def is_mounted():
        return " /srv/data rio " in guest.run("cat /proc/mounts").stdout

    # The machine is fit, so only the failed mount can keep the line out.
    guest.run("rioctl check")
    assert "legacy" in paste(undrivable, "rioctl format", ">>/etc/fstab")
    assert not is_mounted()
    assert guest.read("/etc/fstab") == FSTAB

    # The mount works, but would not after a reboot.
    guest.run("mv /usr/lib/modules /usr/lib/modules.away")
    assert "after a reboot" in paste(reserve, "rioctl format", ">>/etc/fstab")
    assert is_mounted()
    assert guest.read("/etc/fstab") == FSTAB

    guest.run("mv /usr/lib/modules.away /usr/lib/modules")
    paste(reserve, ">>/etc/fstab")
    guest.run("umount /srv/data; mount -a")
    assert is_mounted()
