# SPDX-License-Identifier: GPL-2.0
"""The benchmark. docs/internals/benchmark.md gives the method."""
