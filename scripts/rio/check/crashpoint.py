# SPDX-License-Identifier: GPL-2.0
"""Shell commands for tests/support/modules/crashpoint.c, which places a crash exactly.

It parks a task, which means holding it at a kernel function's entry or return with its locks
held, and panics from a timer.
"""

from rio.vm import Guest, Job

MODULE = "tests/support/modules/crashpoint"
_FILES = "/sys/kernel/debug/crashpoint"
_NOBODY = "-1"

# Appending, because a truncating open would itself call functions that tasks are parked in.
RELEASE = f"echo 1 >>{_FILES}/release"
PARKED = f"cat {_FILES}/parked"


def park(function: str, moment: str, skip: int = 0, pid: str = "0") -> str:
    return f"echo {function} {moment} {skip} {pid} >>{_FILES}/park"


def prepare(function: str) -> str:
    """Place the probe on a function, without parking anybody yet.

    Placing a probe patches kernel code, and under emulation a busy CPU may execute the patch half
    written. So do this while the guest is idle; a later park() then patches nothing.
    """
    return park(function, "entry", pid=_NOBODY)


def wait_parked(count: int, tenths: int = 600) -> str:
    """Fails if fewer than `count` tasks are parked after that many tenths of a second."""
    return (f"(for _ in $(seq {tenths}); do read n <{_FILES}/parked; "
            f"[ $n -lt {count} ] || exit 0; sleep 0.1; done; echo not parked >&2; exit 1)")


def panic_in(microseconds: int) -> str:
    return f"echo {microseconds} >>{_FILES}/panic_in"


def crash(guest: Guest, script: str) -> Job:
    """Runs a script that calls panic_in(). The dump is complete before the panic is printed."""
    banner = "Kernel panic - not syncing: crashpoint"
    job = guest.start(script)
    guest.allow(banner)
    guest.wait_console(banner)
    guest.power_cut()
    return job
