# SPDX-License-Identifier: GPL-2.0
"""The C programs in host/: safe sync's dump loop and drivers against models of disks."""

import pytest

from support.programs import check_tap, programs, run_on_host


@pytest.mark.parametrize("program", programs("safesync/host"))
def test_host(program, tmp_path):
    check_tap(*run_on_host(program, tmp_path))
