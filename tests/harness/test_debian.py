# SPDX-License-Identifier: GPL-2.0
"""The harness finds its kernels in any state that Debian's archive passes through."""

import pytest

from rio.vm import debian
from rio.vm.errors import HarnessError

ARCHIVE = """linux-headers-amd64 linux-headers-6.12-amd64 linux-image-6.12-amd64
    linux-headers-6.1.0-9-amd64 linux-image-6.1.0-9-amd64
    linux-headers-6.1.0-10-amd64 linux-image-6.1.0-10-amd64 linux-image-6.1.0-10-amd64-unsigned
    linux-headers-6.1.0-11-cloud-amd64 linux-image-6.1.0-11-cloud-amd64
    linux-image-6.12.99+deb12-amd64"""
UNSIGNED_UPLOAD = "linux-headers-6.12.100+deb12-amd64 linux-image-6.12.100+deb12-amd64-unsigned"


def offer(monkeypatch, *names):
    monkeypatch.setattr(debian, "_apt", lambda *command, cwd: " ".join(names))


def test_the_latest_whole_kernel_of_the_series_is_chosen(monkeypatch):
    offer(monkeypatch, ARCHIVE, UNSIGNED_UPLOAD, "linux-headers-6.1.0-12-amd64")
    assert debian.HOST.latest_kernel("6.1") == debian.KernelPackages(
        "6.1.0-10-amd64", ("linux-image-6.1.0-10-amd64",), "linux-headers-6.1.0-10-amd64")


def test_a_kernel_that_is_not_signed_yet_will_do(monkeypatch):
    offer(monkeypatch, ARCHIVE, UNSIGNED_UPLOAD)
    assert debian.HOST.latest_kernel("6.12").image == (
        "linux-image-6.12.100+deb12-amd64-unsigned",)


def test_a_kernel_in_several_packages_needs_them_all(monkeypatch):
    def named(release, *parts):
        return tuple(f"linux-{part}-{release}+deb13-amd64" for part in parts)

    offer(monkeypatch, *named("7.3.4", "headers", "image", "binary", "modules", "base"),
          *named("7.3.8", "headers", "binary-unsigned", "base"))
    assert debian.HOST.latest_kernel("7.3").image == named("7.3.4", "binary", "modules", "base")


def test_a_series_without_headers_is_an_error(monkeypatch):
    offer(monkeypatch, ARCHIVE)
    with pytest.raises(HarnessError, match="no Linux 6.12 with headers.*apt-get update"):
        debian.HOST.latest_kernel("6.12")
