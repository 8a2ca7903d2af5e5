# SPDX-License-Identifier: GPL-2.0
"""Labels under Debian's reference policy with Rio's module, while SELinux enforces."""

import bz2
import json
import re
import subprocess
from functools import partial

import pytest

from rio.vm import REPO, debian
from rio.vm.cache import cached, digest

MODULE = REPO / "tools/system/rio.cil"
# A confined service, which has one directory and labels what it makes there. The guest's own
# programs have no labels, and its shell is in the kernel's domain, which the policy leaves free.
SERVICE = """
(type service_t) (type home_of_service_t) (type made_by_service_t)
(roletype system_r service_t)
(typeattributeset domain (service_t))
(typeattributeset file_type (home_of_service_t made_by_service_t))
(typetransition service_t home_of_service_t file made_by_service_t)
(allow service_t home_of_service_t (dir (getattr open read search write add_name remove_name)))
(allow service_t made_by_service_t (file (create getattr open read write append link rename)))
(allow service_t var_t (dir (getattr search)))
(allow service_t self (capability (dac_override dac_read_search)))
(allow service_t self (process (fork sigchld)))

(typeattribute started)
(typeattributeset started (service_t mount_t))
(allow kernel_t started (process (transition)))
(allow started kernel_t (fd (use)))
(allow started kernel_t (fifo_file (getattr read write ioctl)))
(typeattribute programs)
(typeattributeset programs (unlabeled_t nfs_t root_t tmpfs_t))
(allow started programs (dir (getattr open read search)))
(allow started programs (lnk_file (getattr read)))
(allow started programs (file (getattr open read map execute execute_no_trans entrypoint)))
"""
AS_SERVICE = "runcon system_u:system_r:service_t:s0"
AS_MOUNT = "runcon system_u:system_r:mount_t:s0"
ENFORCE = """mount -t selinuxfs selinux /sys/fs/selinux
dd if=/tmp/policy of=/sys/fs/selinux/load bs=64M
mkdir -p /etc/selinux; touch /etc/selinux/config
rm /sbin/mount.rio; cp /host/build/bin/mount.rio /sbin
chcon system_u:object_r:rio_exec_t:s0 /sbin/mount.rio || true
echo 0 >/proc/sys/kernel/printk_ratelimit; echo 1 >/sys/fs/selinux/enforce"""


def fetch_reference_policy(entry):
    debian.HOST.unpack(["selinux-policy-default", "policycoreutils", "secilc"], entry)
    modules = entry / "usr/share/selinux/default"
    for name in "base", "unconfined":
        text = subprocess.check_output(
            [entry / "usr/libexec/selinux/hll/pp"],
            input=bz2.decompress((modules / f"{name}.pp.bz2").read_bytes()))
        # The list of logins names a user from a module that is left out.
        (entry / f"{name}.cil").write_bytes(re.sub(rb"\n\(selinuxuser .*", b"", text))


def compile_policy(text, entry):
    reference = cached(f"selinux-{debian.host_release()}", fetch_reference_policy)
    (entry / "more.cil").write_text(text)
    # The reference policy's assertions forbid the liberties that the guest's set-up takes.
    subprocess.run([reference / "usr/bin/secilc", "--mls", "true", "--disable-neverallow",
                    "--output", "policy", *reference.glob("*.cil"), "more.cil"],
                   cwd=entry, check=True)


def boot(stack, module=True):
    text = SERVICE + (MODULE.read_text() if module else "")
    policy = cached(f"selinux-policy-{digest(debian.host_release(), text)}",
                    partial(compile_policy, text)) / "policy"
    stack.guest.boot().write("/tmp/policy", policy.read_bytes())
    stack.guest.insmod("rio")
    stack.guest.run(ENFORCE)


def mount(stack, source, options=""):
    stack.guest.run(f"{AS_MOUNT} mount -t rio -o reserve={stack.guest.dev(stack.reserve)},"
                    f"checkpoint=0{options} {source} /data")


def types(guest, paths):
    return [label.split(":")[2] for label in guest.run(f"stat -c %C {paths}").stdout.split()]


def assert_rio_was_denied_nothing(guest):
    assert not [line for line in guest.console.splitlines()
                if "denied" in line and ("scontext=system_u:system_r:rio_t" in line
                                         or "tcontext=system_u:object_r:fs_t" in line)]


def selinux_findings(guest):
    report = json.loads(guest.run("rioctl check --json", check=False).stdout)
    return [each["level"] for each in report["findings"] if each["topic"] == "selinux"]


@pytest.mark.long
@pytest.mark.parametrize("kernel,fs", [("6.12", "xfs"), ("6.1", "ext4")])
def test_labels_confine_and_survive_a_crash(new_stack, fs):
    stack = new_stack(fs, cmdline="lsm=selinux")
    guest = stack.guest
    boot(stack)
    assert selinux_findings(guest) == ["ok"]
    stack.format()
    mount(stack, guest.dev(stack.lower))
    guest.run(f"""cd /data; mkdir home; echo secret >home/secret; echo later >home/later
        chcon system_u:object_r:var_t:s0 . home/later
        chcon system_u:object_r:home_of_service_t:s0 home
        chcon system_u:object_r:shadow_t:s0 home/secret
        {AS_SERVICE} sh -ec 'echo early >home/early'
        sync; mount -o remount,checkpoint=600 /data
        {AS_SERVICE} sh -ec 'echo late >home/late'
        echo nameless | {AS_SERVICE} link_tmpfile home home/linked
        chcon -t made_by_service_t home/later""")

    def check():
        assert types(guest, "/data/home/*") == ["made_by_service_t"] * 4 + ["shadow_t"]
        said = guest.run(f"cd /data/home; {AS_SERVICE} cat early late later linked secret",
                         check=False)
        assert said.stdout.split() == ["early", "late", "later", "nameless"]
        assert "secret: Permission denied" in said.stderr
        assert_rio_was_denied_nothing(guest)

    check()
    guest.crash()
    boot(stack)
    mount(stack, guest.dev(stack.lower))
    check()


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_context_labels_the_whole_mount(new_stack):
    stack = new_stack(cmdline="lsm=selinux")
    guest = stack.guest
    boot(stack)
    stack.format()
    mount(stack, guest.dev(stack.lower), ",context=system_u:object_r:var_t:s0")
    guest.run("echo saved >/data/file; sync; mount -o remount,checkpoint=600 /data")
    assert types(guest, "/data /data/file") == ["var_t"] * 2
    assert_rio_was_denied_nothing(guest)


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12"])
def test_check_misses_the_policy_module(new_stack):
    stack = new_stack(cmdline="lsm=selinux")
    boot(stack, module=False)
    assert selinux_findings(stack.guest) == ["error"]
