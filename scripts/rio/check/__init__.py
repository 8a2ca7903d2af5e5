# SPDX-License-Identifier: GPL-2.0
"""Crash guests under a workload and check what is left. See docs/internals/checking.md."""
