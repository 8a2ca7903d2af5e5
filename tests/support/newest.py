# SPDX-License-Identifier: GPL-2.0
"""Every test runs on the newest kernel too, but CI has time only for a share of them there."""

from pathlib import Path

import pytest

from rio.vm import kernels

OLDER = kernels.STOCK[:-1]
SHARE = Path(__file__).with_name("newest-kernel-share")


def _as_case(row, width):
    if hasattr(row, "marks"):
        return row
    return pytest.param(*row) if width > 1 else pytest.param(row)


def _is_long(case):
    return any(mark.name == "long" for mark in case.marks)


def add_cases(mark, names):
    """Repeat on each of these kernels the cases that a parametrize mark has for older ones.

    A new case is long only if it is long on every older kernel.
    """
    fields = mark.args[0].replace(",", " ").split() if mark.name == "parametrize" else []
    if "kernel" not in fields:
        return mark
    at = fields.index("kernel")
    cases = [_as_case(row, len(fields)) for row in mark.args[1]]
    added = []
    for case in sorted((case for case in cases if case.values[at] in OLDER), key=_is_long):
        for name in names:
            values = (*case.values[:at], name, *case.values[at + 1:])
            if all(values != other.values for other in added):
                added.append(pytest.param(*values, marks=case.marks))
    kept = [case for case in cases if all(case.values != other.values for other in added)]
    return pytest.mark.parametrize(mark.args[0], kept + added, **mark.kwargs).mark


def keep_share(items, whole_suite):
    """Make the newest kernel's cases long, except those in the share."""
    share = {line for line in SHARE.read_text().splitlines() if line and not line.startswith("#")}
    for item in items:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        if params.get("kernel") == kernels.NEWEST and item.nodeid not in share:
            item.add_marker("long")
    gone = share - {item.nodeid for item in items if not item.get_closest_marker("long")}
    if gone and whole_suite:
        raise pytest.UsageError(f"{SHARE} names tests that are long or do not exist: "
                                f"{', '.join(sorted(gone))}")
