# SPDX-License-Identifier: GPL-2.0
"""What the commands in scripts/ and the tests are made of. None of it is installed."""
