# SPDX-License-Identifier: GPL-2.0
"""What is installed, and that the help, the man pages and the completion agree. No guest."""

import os
import re
import subprocess

import pytest

from rio.vm import BIN, REPO, build, kernels

TOOLS = REPO / "tools"


def output(*command, **how):
    build.programs()
    return subprocess.run(command, check=True, capture_output=True, text=True, **how).stdout


def files_in(top):
    return {str(path.relative_to(top)): path.stat().st_mode & 0o777
            for path in top.rglob("*") if path.is_file()}


def test_install_and_uninstall(tmp_path):
    kernel = kernels.get("6.12")
    top = tmp_path / "a root"
    where = [*build.module_args("6.12"), "BIN=build/bin", "RIO_TESTS=1",
             f"DESTDIR={top}", "PREFIX=/opt/rio"]
    build.make("install", *where)
    assert files_in(top) == {
        f"lib/modules/{kernel.modules.name}/updates/rio.ko": 0o644,
        "sbin/mount.rio": 0o755,
        "opt/rio/sbin/rioctl": 0o755,
        "opt/rio/lib/systemd/system-generators/rio-generator": 0o755,
        "opt/rio/lib/udev/rules.d/61-rio.rules": 0o644,
        "opt/rio/share/bash-completion/completions/rioctl": 0o644,
        "opt/rio/share/selinux/packages/rio.cil": 0o644,
        "opt/rio/share/man/man8/mount.rio.8": 0o644,
        "opt/rio/share/man/man8/rioctl.8": 0o644}
    assert '"/opt/rio/sbin/rioctl ' in (top / "opt/rio/lib/udev/rules.d/61-rio.rules").read_text()
    assert output("/sbin/modinfo", "-F", "alias", *top.rglob("rio.ko")).split() == ["fs-rio"]
    build.make("uninstall", *where)
    assert not files_in(top)


def test_the_packages_have_the_tools_version():
    version = re.match(r"rio \((.*?)\)", (REPO / "debian/changelog").read_text())[1]
    for tool in ("rioctl", "mount.rio"):
        assert output(BIN / tool, "--version").split()[:2] == [tool, version]


def options_by_command(sections):
    found = {}
    for command, text in sections:
        found.setdefault(command, set()).update(re.findall(r"--[a-z][a-z-]*", text))
    return found


def helped():
    return options_by_command(re.findall(r"^  rioctl (\w+)(.*)", output(BIN / "rioctl", "--help"),
                                         re.MULTILINE))


def page(name):
    return (TOOLS / "man" / name).read_text().replace(r"\-", "-")


def test_rioctl_8_has_what_the_help_has():
    assert len(helped()) >= 9
    assert helped() == options_by_command(re.findall(
        r"^\.SS rioctl (\w+)(.*?)(?=^\.S[SH])", page("rioctl.8"), re.MULTILINE | re.DOTALL))


def test_mount_rio_8_has_what_the_help_and_the_module_have():
    said = output(BIN / "mount.rio", "--help")
    options = set(re.findall(r"^  (\w+)", said, re.MULTILINE))
    flags = set("".join(re.findall(r"\[-(\w+)", said))) - {"o"}
    _, mount_options, rest = re.split(r"\.SH (?:MOUNT )?OPTIONS", page("mount.rio.8"))
    assert options == set(re.findall(r"\.TP\n\.B\w? (\w+)", mount_options))
    assert flags == set(re.findall(r" -(\w)\b", rest.partition(".SH")[0]))
    module = set(re.findall(r'fsparam_\w+\("(\w+)"', (REPO / "kmod/core/options.c").read_text()))
    assert module - options == {"lowerdir"}


def completed(*words):
    return set(output("bash", "-c", f'. {TOOLS}/system/rioctl.bash; COMP_WORDS=(rioctl "$@")\n'
                      'COMP_CWORD=$#; _rioctl; echo "${COMPREPLY[@]%=}"', "bash", *words).split())


def test_the_completion_has_what_the_help_has():
    assert completed("") == {*helped(), "--help", "--version"}
    for command, options in helped().items():
        assert completed(command, "-") == {*options, "--help"}
    assert completed("mirror", "re") == {"remove", "replace"}
    assert completed("mirror", "add", "") == completed("nonsense", "") == set()


def generated(tmp_path, fstab):
    (tmp_path / "fstab").write_text(fstab)
    (tmp_path / "units").mkdir()
    output(BIN / "rio-generator", tmp_path / "units",
           env={**os.environ, "LIBMOUNT_FSTAB": str(tmp_path / "fstab")})
    return {path.parent.name: re.findall(r"^\w+=.*", path.read_text(), re.MULTILINE)
            for path in (tmp_path / "units").glob("*/rio.conf")}


@pytest.mark.parametrize("target,unit", [
    ("/no/where/", "no-where"), ("//no//where", "no-where"), ("/no-where", r"no\x2dwhere"),
    (r"/no\040where", r"no\x20where"), ("/.no/.wh_e:re", r"\x2eno-.wh_e:re"),
    ("/n\N{LATIN SMALL LETTER O WITH DIAERESIS}", r"n\xc3\xb6")])
def test_the_generator_names_units_as_systemd_does(tmp_path, target, unit):
    assert generated(tmp_path, f"UUID=1 {target} rio reserve=/dev/x\n") == {
        f"{unit}.mount.d": ["TimeoutSec=infinity"]}


def test_the_generator_adds_only_what_is_needed(tmp_path):
    assert generated(tmp_path, """# /a /a rio reserve=/dev/x
        /dev/y /b ext4 defaults 0 2
        /c /c rio reserve=/dev/x,nofail
        /d /d rio reserve=/dev/x,_netdev,x-systemd.mount-timeout=5min
        """) == {"c.mount.d": ["TimeoutSec=infinity", "Before=local-fs.target"], "d.mount.d": []}
