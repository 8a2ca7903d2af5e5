# SPDX-License-Identifier: GPL-2.0
"""The fault injection campaign. docs/internals/campaign.md gives the method."""
