# SPDX-License-Identifier: GPL-2.0
"""Judge the states that a power cut could leave. See docs/internals/checking.md."""
