# SPDX-License-Identifier: GPL-2.0
"""A Debian 12 system with systemd, PostgreSQL and a compiler, which has never heard of Rio.

It is made on the host, as root. Linux 6.1 comes with its headers. Those of 6.12 and DKMS wait in
a local apt repository, since the guest has no network.
"""

import shutil
import subprocess
from pathlib import Path

from rio.vm import debian
from rio.vm.cache import GUEST_SOURCES, cached, digest

KERNELS = {"6.1": "vmlinuz-6.1.*", "6.12": "vmlinuz-6.12.*"}
INSTALLED = ["systemd-sysv", "udev", "kmod", "e2fsprogs", "initramfs-tools", "linux-image-amd64",
             "linux-headers-amd64", "postgresql-15", "gcc", "dpkg-dev", "lsb-release"]
REPOSITORY = "var/local/packages"

# DKMS runs depmod, which under emulation takes minutes over drivers that no guest can use.
MODULES = "arch/x86/crypto crypto lib fs/autofs fs/configfs fs/ext4 fs/jbd2 fs/mbcache " \
    "drivers/block/virtio drivers/char/virtio drivers/virtio"
FILES = {
    "etc/dpkg/dpkg.cfg.d/small": "force-unsafe-io\npath-exclude=*/lib/modules/*/kernel/*\n" +
    "".join(f"path-include=*/lib/modules/*/kernel/{name}*\n" for name in MODULES.split()),
    "etc/apt/sources.list": f"deb [trusted=yes] file:/{REPOSITORY} ./\n",
    "etc/initramfs-tools/conf.d/small": "MODULES=list\nRESUME=none\n",
    "etc/postgresql-common/createcluster.d/none.conf": "create_main_cluster = false\n",
    "etc/fstab": "/dev/vda / ext4 defaults 0 1\n",
    "etc/hostname": "guest\n",
    "etc/hosts": "127.0.0.1 localhost guest\n",
    "usr/sbin/policy-rc.d": "#!/bin/sh\nexit 101\n",
    # The agent must answer in emergency mode, and stay until the last moment of a shutdown.
    "etc/systemd/system/agent.service": "[Unit]\nDefaultDependencies=no\nIgnoreOnIsolate=yes\n"
    "[Service]\nExecStart=/usr/local/sbin/agent\n[Install]\nWantedBy=sysinit.target\n",
}
SET_UP = """apt-get -qq update
apt-get -qq -y --no-install-recommends install initramfs-tools
printf '%s\\n' virtio_pci virtio_blk virtio_console ext4 >>/etc/initramfs-tools/modules
apt-get -qq -y --no-install-recommends install "$@"
systemctl enable agent.service
systemctl mask apt-daily.timer apt-daily-upgrade.timer e2scrub_reap.service getty.target
systemd-machine-id-setup
rm /usr/sbin/policy-rc.d"""


def _run(*command, cwd=None):
    subprocess.run(command, check=True, cwd=cwd, stdout=subprocess.DEVNULL)


def _run_inside(root, script, *arguments):
    """Whatever an installation script tries, it cannot load a module into the host."""
    _run("unshare", "--mount", "--pid", "--fork", f"--root={root}", "--mount-proc",
         "setpriv", "--bounding-set=-sys_module", "env", "-i", "PATH=/usr/sbin:/usr/bin",
         "DEBIAN_FRONTEND=noninteractive", "sh", "-ec", script, "sh", *arguments)


def _mirror():
    return subprocess.check_output(["apt-get", "indextargets", "--format", "$(REPO_URI)",
                                    "Origin: Debian", "Codename: bookworm"], text=True).split()[0]


def _fill_repository(directory, new):
    directory.mkdir(parents=True)
    _run("apt-get", "-o", "APT::Sandbox::User=root", "download",
         *debian.HOST.with_dependencies([*INSTALLED, *new.image, new.headers, "dkms"]),
         cwd=directory)
    _run("sh", "-c", "dpkg-scanpackages . >Packages 2>/dev/null", cwd=directory)


def _make(entry):
    root, new = entry / "root", debian.HOST.latest_kernel("6.12")
    (entry / "new-headers").write_text(new.headers)
    _run("/usr/sbin/debootstrap", "--variant=minbase", "bookworm", root, _mirror())
    _fill_repository(root / REPOSITORY, new)
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    _run("gcc", "-O2", "-o", root / "usr/local/sbin/agent", GUEST_SOURCES / "agent.c")
    # The bulk of the new headers, whose installation does not involve DKMS.
    _run_inside(root, SET_UP, *INSTALLED, *new.image,
                debian.HOST.dependency(new.headers, "linux-headers-"),
                debian.HOST.dependency(new.headers, "linux-kbuild-"))
    for kernel, pattern in KERNELS.items():
        (image,) = (root / "boot").glob(pattern)
        shutil.copy(image, entry / f"vmlinuz-{kernel}")
        shutil.copy(image.with_name(image.name.replace("vmlinuz", "initrd.img")),
                    entry / f"initrd-{kernel}")
    _run("/sbin/mkfs.ext4", "-q", "-E", "lazy_itable_init=0", "-d", root, entry / "root.img", "4G")
    shutil.rmtree(root)


def home():
    """Holds root.img, and vmlinuz-KERNEL and initrd-KERNEL for each of KERNELS."""
    return cached(f"debian-{digest(Path(__file__), GUEST_SOURCES / 'agent.c')}", _make,
                  "Installing Debian")


def new_headers():
    """The package that waits in the image's repository."""
    return (home() / "new-headers").read_text()
