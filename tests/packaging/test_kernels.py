# SPDX-License-Identifier: GPL-2.0
"""The build refuses the kernels that Rio does not know, and rioctl check agrees with it."""

import re
import subprocess

import pytest

from rio.vm import REPO, kernels

OLDEST, NEWEST = kernels.STOCK[0], kernels.NEWEST


def probe(directory, *settings):
    """Builds one object, before which the kernel is probed."""
    subprocess.run(["cp", "-rsf", REPO / "Kbuild", REPO / "kmod", REPO / "safesync", directory],
                   check=True)
    return subprocess.run(["make", "-s", "-C", kernels.get("6.12").kdir, f"M={directory}",
                           *settings, "kmod/main.o"],
                          capture_output=True, text=True)


@pytest.mark.parametrize("settings,reason", [
    (["VERSION=7", "PATCHLEVEL=10"], f"knows Linux up to {NEWEST}, and 7.10"),
    (["VERSION=5", "PATCHLEVEL=15"], f"needs Linux {OLDEST} or later"),
    (["CONFIG_PREEMPT_RT=y"], "does not work with PREEMPT_RT")])
def test_an_unknown_kernel_is_refused(tmp_path, settings, reason):
    refused = probe(tmp_path, *settings)
    assert refused.returncode and re.search(f"{reason}.*RIO_ANY_KERNEL=1", refused.stderr)
    assert not (tmp_path / "kmod/main.o").exists()


def test_the_refusal_can_be_overridden(tmp_path):
    built = probe(tmp_path, "VERSION=8", "PATCHLEVEL=0", "RIO_ANY_KERNEL=1")
    assert (tmp_path / "kmod/main.o").exists(), built.stderr


@pytest.mark.parametrize("compiler", ["true", "false"])
def test_a_compiler_that_names_no_line_fails_the_probes(compiler):
    result = subprocess.run([REPO / "kmod/lib/probe", REPO / "kmod/lib/probes.c", compiler],
                            capture_output=True, text=True)
    assert result.returncode and not result.stdout and "cannot probe" in result.stderr


def test_the_build_and_rioctl_name_the_kernels_that_are_tested():
    def series(pattern, path):
        return tuple(re.findall(pattern, (REPO / path).read_text(), re.MULTILINE))

    assert series(r'^#define \w+_SERIES\s+"(.*)"$', "tools/check/machine.c") == kernels.STOCK
    assert series(r"^\w+-series := (.*)", "kmod/Kbuild.include") == (OLDEST, NEWEST)


def test_setup_lists_what_another_distribution_needs(tmp_path):
    result = subprocess.run([REPO / "scripts/setup"], env={"PATH": tmp_path},
                            capture_output=True, text=True)
    assert result.returncode and "libmount-devel" in result.stderr and "pacman" in result.stderr
