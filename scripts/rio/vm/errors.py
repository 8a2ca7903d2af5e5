# SPDX-License-Identifier: GPL-2.0
"""What the harness raises."""


class HarnessError(Exception):
    """Base of the errors below, and any failure to prepare a guest."""


class CommandFailed(HarnessError):
    """A command in the guest ended with a status other than 0."""


class GuestDown(HarnessError):
    """The guest went down while it was needed."""


class GuestTimeout(HarnessError):
    """The guest stayed silent for too long."""


class KernelReport(HarnessError):
    """The kernel printed a warning that the test did not expect."""
