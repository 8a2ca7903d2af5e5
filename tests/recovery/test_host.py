# SPDX-License-Identifier: GPL-2.0
"""The C programs in host/: the handling of reserves against a model of disks that tear writes."""

import pytest

from support.programs import check_tap, programs, run_on_host


@pytest.mark.parametrize("program", programs("recovery/host"))
def test_host(program, tmp_path):
    check_tap(*run_on_host(program, tmp_path))
