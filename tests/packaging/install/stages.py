# SPDX-License-Identifier: GPL-2.0
"""The life of an installation. Each stage finds the guest off, and leaves it up.

/srv/data is set up by the README's commands, over its own directory on the root file system.
/data is over a device.
"""

import json
import re

from install import image
from install.ledger import CREATE, UNIT, last_line
from install.server import FIRST_SLOT, PATIENCE
from support.readme import readme

MOUNTS = {"/srv/data": "srv-data.mount", "/data": "data.mount"}
YES = b"y\n"


def recoveries(server):
    mounts = json.loads(server.output("rioctl status --json"))["mounts"]
    assert {mount["target"] for mount in mounts} == set(MOUNTS), mounts
    return [mount["recovery"] for mount in mounts]


def complaints(server):
    report = json.loads(server.run("rioctl check --json", check=False).stdout)
    return [each for each in report["findings"] if each["level"] != "ok"]


def shown(server, unit, name):
    return server.output(f"systemctl show --value -p {name} {unit}")


def panic_under_load(server, ledger):
    ledger.start_load()
    server.run("for top in /srv/data /data; do seq 99999 >$top/witness; done")
    server.panic()
    ledger.note_acknowledged()


def expect_witnesses(server):
    for top in MOUNTS:
        server.run(f"seq 99999 | cmp - {top}/witness; rm {top}/witness")


def expect_replay(server, ledger):
    for recovery in recoveries(server):
        assert recovery and recovery["cause"] == "panic", recovery
    started = int(shown(server, UNIT, "InactiveExitTimestampMonotonic"))
    for unit in MOUNTS.values():
        assert 0 < int(shown(server, unit, "ActiveEnterTimestampMonotonic")) < started
    expect_witnesses(server)
    ledger.verify()


def install(server, ledger):
    """DKMS builds the module for Linux 6.1"""
    server.boot("6.1")
    for package in (server.directory.parent / "deb").glob("*.deb"):
        server.run(f"mkdir -p /rio/build/deb; cat >/rio/build/deb/{package.name}",
                   package.read_bytes())
    server.run("cd /rio\n" + readme("make deb").replace("make deb\n", ""), YES, timeout=PATIENCE)
    assert re.fullmatch(r"rio/\S+, 6\.1\.\S+, x86_64: installed", server.output("dkms status"))
    assert server.output("ls /lib/modules/*/updates/dkms") == "rio.ko"


def set_up(server, ledger):
    """the mounts come back after a reboot, and wait for a late disk"""
    server.boot("6.1")
    server.run("! test -e /sys/module/rio")
    server.run(readme("rioctl format"))
    # Linux 6.12 is installed without the module, so rioctl check warns and fstab is left alone.
    persist = readme(">>/etc/fstab")
    assert server.run(persist, check=False).status == 1
    server.run("! grep -w rio /etc/fstab")
    server.run(persist.replace("rioctl check &&", ""))
    server.run("""rioctl format /dev/vdc; mkdir /data
        lower=UUID=$(blkid -o value -s UUID /dev/vdd)
        echo $lower /data rio reserve=$(rioctl identify /dev/vdc),noatime,commit=9 0 2 >>/etc/fstab
        systemctl daemon-reload; mount -a; mount -a""")
    assert [each["topic"] for each in complaints(server)] == ["module"]  # that of 6.12
    server.run(CREATE)
    server.go_down("systemctl reboot")

    server.boot("6.1")
    assert recoveries(server) == [None, None]
    assert shown(server, "data.mount", "TimeoutUSec") == "infinity"
    assert server.output("lsblk -no FSTYPE /dev/vdb") == "rio_reserve"
    drivers, slot = "/sys/bus/pci/drivers/virtio-pci", f"0000:00:{FIRST_SLOT + 2:x}.0"
    server.run(f"systemctl stop {UNIT} data.mount; echo {slot} >{drivers}/unbind")
    starting = server.start(f"systemctl start data.mount {UNIT}")
    server.run(f"""until journalctl -b -u data.mount | grep -q 'waiting up to'; do sleep 1; done
        ! systemctl is-active data.mount || exit 1
        echo {slot} >{drivers}/bind""", timeout=600)
    starting.wait(timeout=900)
    assert recoveries(server) == [None, None]


def panic(server, ledger):
    """PostgreSQL loses no commit in a panic"""
    server.boot("6.1")
    panic_under_load(server, ledger)
    server.boot("6.1")
    expect_replay(server, ledger)


def reboot(server, ledger):
    """a reboot under load checkpoints even a busy mount"""
    server.boot("6.1")
    ledger.start_load()
    # Nothing stops this one until systemd kills whatever is left.
    writer = server.start("exec 3>/srv/data/lines 4>/data/lines; n=0\n"
                          "while n=$((n+1)); do echo $n >&3; echo $n >&4; echo $n; sleep .2; done")
    writer.wait_output("^3$")
    console = server.go_down("systemctl reboot")
    assert len(re.findall(r"Failed unmounting .*data\.mount", console)) == len(MOUNTS), console
    ledger.note_acknowledged()

    server.boot("6.1")
    assert recoveries(server) == [None, None]
    ledger.verify()
    lines = last_line(writer)
    for top in MOUNTS:
        assert server.output(f"head -n {lines} {top}/lines").split() == [
            str(n + 1) for n in range(lines)]


def no_module(server, ledger):
    """a kernel without the module starts no service, and rioctl recover needs none"""
    server.boot("6.1")
    server.run("for top in /srv/data /data; do mount -o remount,checkpoint=0 $top; done")
    panic_under_load(server, ledger)
    server.boot("6.12", state="maintenance")
    server.run("until systemctl is-active emergency.target; do sleep 1; done")
    assert "Failed to mount" in server.qemu.console
    assert "has no rio module" in server.output("journalctl -b")
    assert shown(server, UNIT, "InactiveExitTimestampMonotonic") == "0"
    assert any("linux-headers-6.12" in each["remedy"] for each in complaints(server))
    # Without the dump, the data would be lost.
    server.run("! seq 99999 | cmp - /srv/data/witness")
    server.run("rioctl recover /dev/vdb /srv/data; rioctl recover /dev/vdc /dev/vdd\n"
               "seq 99999 | cmp - /srv/data/witness")


def new_kernel(server, ledger):
    """DKMS builds the module for Linux 6.12"""
    server.boot("6.1")
    ledger.verify()
    expect_witnesses(server)
    server.run(f"apt install {image.new_headers()}", YES, timeout=PATIENCE)
    assert server.output("dkms status").count("installed") == 2
    assert server.run("rioctl check").stdout.endswith("Fit for Rio\n")


def upgrade(server, ledger):
    """Linux 6.12 replays the dump of 6.1"""
    server.boot("6.1")
    panic_under_load(server, ledger)
    server.boot("6.12")
    expect_replay(server, ledger)


def remove(server, ledger):
    """without the packages, all data is in the plain lower directories"""
    server.boot("6.12")
    ledger.start_load()
    server.run(f"systemctl stop {UNIT}")
    ledger.load.wait(check=False)
    ledger.note_acknowledged()
    server.run(readme("apt purge"), YES, timeout=PATIENCE)
    assert not server.output(r"find /usr /etc /var/lib -name 'linux-headers-*' -prune -o "
                             r"-regex '.*[/.-]rio\(ctl\|\b\).*' -print")
    server.run("echo /dev/vdd /data ext4 defaults 0 2 >>/etc/fstab")
    server.go_down("systemctl reboot")

    server.boot("6.12")
    server.run("! grep -w rio /proc/filesystems /proc/mounts")
    ledger.verify()
    server.run(f"systemctl stop {UNIT}; runuser -u postgres -- "
               "/usr/lib/postgresql/15/bin/pg_checksums /srv/data/pg")


STAGES = [install, set_up, panic, reboot, no_module, new_kernel, upgrade, remove]
