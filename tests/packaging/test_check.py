# SPDX-License-Identifier: GPL-2.0
"""rioctl check in a guest that is made unfit in one way after another, and rioctl status."""

import json
import re

import pytest

from rio.vm.disk import pci_address

LEVELS = ["ok", "warning", "error"]
PRETEND_INSTALLED = """rm /usr/lib/modules; mkdir /usr/lib/modules; cd /usr/lib/modules
cp -rs /boot/lib/modules/* .; rm */modules.alias
echo alias fs-rio rio >$(uname -r)/modules.alias"""


def check(guest, *devices):
    job = guest.run(f"rioctl check --json {' '.join(devices)}", check=False)
    report = json.loads(job.stdout)
    levels = [LEVELS.index(each["level"]) for each in report["findings"]]
    assert job.status == max(levels) == LEVELS.index(report["level"])
    assert all(bool(each["remedy"]) == (each["level"] != "ok") for each in report["findings"])
    return [f"{each['level']} {each['topic']}: {each['message']}" for each in report["findings"]]


def expect(findings, *patterns):
    """Exactly these warnings and errors, in order."""
    complaints = [each for each in findings if not each.startswith("ok")]
    assert len(complaints) == len(patterns), findings
    assert all(map(re.match, patterns, complaints)), findings


@pytest.mark.parametrize("kernel", ["6.12", pytest.param("6.1", marks=pytest.mark.long)])
def test_check(new_disk, new_guest, kernel):
    lower, reserve, mirror = new_disk(64), new_disk(8), new_disk(8, bus="ahci")
    legacy = new_disk(8, bus="virtio-legacy")
    guest = new_guest(lower, reserve, mirror, legacy).boot()
    dev = guest.dev
    expect(check(guest), "error module", "warning nmi: .* unknown")
    guest.insmod("rio")
    expect(check(guest), "warning module: .* after a reboot")
    # The debug kernel has no dm-crypt, which rioctl knows by its UUID anyway.
    target = "linear" if kernel == "debug" else "crypt cipher_null-ecb - 0"
    guest.run(f"""dmsetup create secret --uuid CRYPT-PLAIN-secret --table \\
            '0 131072 {target} {dev(lower)} 0'
        dmsetup create volume --table '0 131072 linear /dev/mapper/secret 0'
        mkfs.ext4 -q /dev/mapper/volume; mount /dev/mapper/volume /lower
        rioctl format {dev(reserve)} {dev(mirror)}\n{PRETEND_INSTALLED}""")
    found = check(guest, dev(reserve), dev(mirror), dev(legacy), "/dev/mapper/volume", "/dev/vdz")
    expect(found, "error controller: .* legacy", "error controller: .* cannot drive /dev/mapper",
           "error controller: /dev/vdz is not")
    assert f"ok controller: {dev(mirror)} is on ahci at {pci_address(2)}" in found
    assert guest.run("setpriv --reuid user rioctl check").stdout.endswith("\nFit for Rio\n")

    guest.run(f"""echo /lower /lower rio reserve={dev(reserve)},nofail,noprotect >/etc/fstab
        echo 0 >/proc/sys/kernel/panic; echo 0 >/sys/module/rio/parameters/watchdog""")
    expect(check(guest), "warning nmi: .* off", "warning panic", "error fstab: /lower is not")
    guest.run("echo -1 >/proc/sys/kernel/panic; echo 20 >/sys/module/rio/parameters/watchdog\n"
              "mount /lower")
    expect(check(guest), "warning fstab: .* stale", "warning mount: .* stray", "warning encryption")

    guest.run("umount /lower; mkdir -p /run/systemd/system\n"
              "sed -i '1i /dev/mapper/volume /lower/ ext4' /etc/fstab")
    expect(check(guest), "error fstab: .* systemd will skip")
    job = guest.run(f"mount -t rio -o reserve={dev(reserve)} /lower /lower", check=False)
    assert job.status == 32 and "systemd will skip" in job.stderr

    guest.run(f"echo /a /b rio reserve=/c, fsync=disk 0 0 >/etc/fstab\n"
              f"echo 1 >/sys/block/{dev(mirror)[5:]}/device/delete")
    job = guest.run(f"mount -t rio -o reserve={dev(reserve)},reserve_wait=1 /lower /data")
    assert "waiting up to 1 s" in job.stderr
    expect(check(guest), "warning fstab: line 1 cannot", "warning mount: a mirror",
           "warning encryption")


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_check_with_nvme_an_iommu_and_kdump(new_stack, new_disk):
    stack = new_stack(reserve=new_disk(8, bus="nvme"), iommu=True, cmdline="crashkernel=64M")
    guest = stack.start().guest
    guest.run(f"{PRETEND_INSTALLED}\nkexec -p /boot/vmlinuz")
    found = check(guest)
    expect(found)
    for said in ("controller: .* on nvme", "iommu: one translates", "kdump: loaded"):
        assert any(re.match(f"ok {said}", each) for each in found), found
    guest.run("ln -s /data /var/crash")
    expect(check(guest), "warning kdump")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_check_knows_which_pci_domains_can_be_reached(new_disk, new_guest):
    """QEMU has only domain 0, so sysfs is made up, as it is for Azure's NVMe and Intel's VMD."""
    disk = new_disk(8)
    guest = new_guest(disk).boot()
    device = guest.dev(disk)
    guest.run(f"""{PRETEND_INSTALLED}; mkdir /tmp/pci /tmp/nvme
        mount -t tmpfs made-up /sys/dev/block""")
    guest.insmod("rio")

    def place_in(domain):
        guest.run(f"""cd /tmp; mkdir -p {domain}:00:00.0/disk; cd {domain}:00:00.0
            ln -sfn /tmp/pci subsystem; ln -sfn /tmp/nvme driver
            ln -sfn $PWD/disk /sys/dev/block/$(stat -c %Hr:%Lr {device})""")
        return check(guest, device)

    expect(place_in("0000"))
    expect(place_in("10000"), "error controller: .* cannot reach$")
    expect(place_in("c05b"), "error controller: .* domain c05b, .* Azure")
    guest.run(r"""sed -E 's/(ECAM|MMCONFIG) 0000/\1 c05b/' /proc/iomem >/tmp/iomem
        mount --bind /tmp/iomem /proc/iomem""")
    expect(place_in("c05b"))


@pytest.mark.parametrize("kernel", ["6.1"])
def test_status_tells_of_the_last_recovery(new_stack, new_disk):
    def recovery(said):
        assert re.search(f"Last recovery: +{said}", stack.guest.run("rioctl status").stdout)
        return json.loads(stack.guest.run("rioctl status --json").stdout)["mounts"][0]["recovery"]

    stack = new_stack(reserve=new_disk(8)).start("checkpoint=0")
    stack.guest.crash("head -c 8192 /dev/zero >/data/file; echo c >/proc/sysrq-trigger")
    stack.recover()
    found = recovery("restored 8.0 KiB in 1 file .* from the panic of")
    assert (found["outcome"], found["cause"], found["bytes"]) == ("replayed", "panic", 8192)
    stack.guest.power_cut()
    stack.recover()
    assert recovery("NO DUMP")["outcome"] == "no_dump"
