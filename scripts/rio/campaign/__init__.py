# SPDX-License-Identifier: GPL-2.0
"""The fault injection campaign. docs/reliability.md gives the method."""
