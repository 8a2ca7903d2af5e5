# SPDX-License-Identifier: GPL-2.0
"""Run Rio in QEMU guests. docs/internals/testing.md is the guide."""

from .agent import Job
from .build import BIN
from .cache import REPO
from .disk import FILE_SYSTEMS, Disk
from .errors import CommandFailed, GuestDown, GuestTimeout, HarnessError, KernelReport
from .guest import Guest
from .machine import Machine
from .reports import OOPS
from .stack import Stack

__all__ = ["BIN", "FILE_SYSTEMS", "OOPS", "REPO", "CommandFailed", "Disk", "Guest", "GuestDown",
           "GuestTimeout", "HarnessError", "Job", "KernelReport", "Machine", "Stack"]
