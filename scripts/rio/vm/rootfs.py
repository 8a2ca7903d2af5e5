# SPDX-License-Identifier: GPL-2.0
"""What a guest boots into: a read-only Debian image, and an initramfs that mounts it."""

import shutil
import subprocess
from functools import partial
from pathlib import Path

from . import debian
from .cache import GUEST_SOURCES, cached, digest
from .kernels import Kernel

# Dependencies that only installation scripts or unused features need.
_UNUSED = ("perl", "libperl", "python3", "libpython3", "libllvm", "libz3", "locales", "git-man",
           "debconf", "libgl", "libegl", "libdrm", "libx11", "libxcb")
_NEEDED = ("libglib", "libglusterfs", "libglvnd", "libgles", "libegl1", "libglapi", "libdrm2")
_UNREAD = [f"--exclude=./usr/share/{name}" for name in ("doc", "info", "locale", "man")]
_BOOT_MODULES = ["virtio_pci", "virtio_blk", "virtio_console", "crc32c_generic", "ext4", "overlay",
                 "9pnet_virtio", "9p"]


def _configure(root: Path) -> None:
    """Do the little that is needed of what the packages' installation scripts would."""
    accounts = {
        "passwd": "postgres:*:101:101::/tmp:/bin/sh\nuser:*:1000:1000::/tmp:/bin/sh\n",
        "group": "postgres:*:101:\nuser:*:1000:\n",
    }
    for name, extra in accounts.items():
        master = root / f"usr/share/base-passwd/{name}.master"
        (root / "etc" / name).write_text(master.read_text() + extra)
    (root / "etc/hosts").write_text("127.0.0.1 localhost\n")
    (root / "etc/fstab").touch()
    (root / "etc/mtab").symlink_to("/proc/self/mounts")
    (root / "usr/bin/awk").symlink_to("mawk")
    server = next(root.glob("usr/lib/postgresql/*/bin"))
    (root / "usr/lib/postgresql/bin").symlink_to(server.relative_to(server.parents[1]))
    (root / "var/lib/dpkg/status").touch()


def _make_image(packages: list[str], entry: Path) -> None:
    root = entry / "root"
    for name in "bin", "sbin", "lib", "lib64":
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    used = [name for name in debian.HOST.with_dependencies(packages)
            if name.startswith(_NEEDED) or not name.startswith(_UNUSED)]
    debian.HOST.unpack(used, root, _UNREAD)
    _configure(root)
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-O", "^has_journal,^metadata_csum", "-d", root,
                    entry / "root.img", "1G"], check=True, stdout=subprocess.DEVNULL)
    shutil.copy(root / "bin/busybox", entry)
    shutil.rmtree(root)


def image() -> Path:
    lines = (GUEST_SOURCES / "packages").read_text().splitlines()
    packages = [line for line in lines if line and not line.startswith("#")]
    # The guests run programs that were built on the host, so they have the host's release.
    key = digest(debian.host_release(), *packages, *_UNUSED, *_NEEDED)
    return cached(f"root-{key}", partial(_make_image, packages),
                  "Unpacking Debian's programs for the guests") / "root.img"


def _boot_modules(kernel: Kernel) -> list[Path]:
    """The modules that it takes to mount the root, in loading order."""
    # Newer kernels have no such module, because ext4 there calls the checksum directly.
    has_crc32c = any(kernel.modules.glob("kernel/crypto/crc32c_generic.ko"))
    names = [name for name in _BOOT_MODULES if has_crc32c or name != "crc32c_generic"]
    plan = subprocess.check_output(
        ["/sbin/modprobe", "-C", "/dev/null", "-d", kernel.home, "-S", kernel.modules.name,
         "--show-depends", "--all", *names], text=True)
    return list(dict.fromkeys(Path(line.split()[1]) for line in plan.splitlines()
                              if line.startswith("insmod")))


def _make_initramfs(kernel: Kernel, entry: Path) -> None:
    root = entry / "root"
    (root / "modules").mkdir(parents=True)
    shutil.copy(image().with_name("busybox"), root)
    shutil.copy(GUEST_SOURCES / "init", root)
    for position, module in enumerate(_boot_modules(kernel)):
        shutil.copy(module, root / "modules" / f"{position:02}-{module.name}")
    subprocess.run(["gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-o", root / "agent",
                    GUEST_SOURCES / "agent.c"], check=True)
    subprocess.run("find . | ./busybox cpio -o -H newc -R 0:0 >../initramfs 2>/dev/null",
                   shell=True, cwd=root, check=True)
    shutil.rmtree(root)


def initramfs(kernel: Kernel) -> Path:
    key = digest(debian.host_release(), str(kernel.image.resolve()), GUEST_SOURCES / "init",
                 GUEST_SOURCES / "agent.c", *_BOOT_MODULES)
    return cached(f"initramfs-{key}", partial(_make_initramfs, kernel)) / "initramfs"
