# SPDX-License-Identifier: GPL-2.0
"""What the crash tests share."""

import itertools
import re
from typing import NamedTuple

import pytest

from rio.check import chain, crashpoint
from rio.check.volatile import VolatileDisk
from rio.vm import FILE_SYSTEMS, kernels

# Every object below the working directory, a line for each fact, each starting with its path.
# A whiteout is the one object whose times are not logged; nothing else here has its mode.
DESCRIBE = r"""
find . -mindepth 1 -printf '%p %y %m %U:%G %l\n' ! \( -type c -perm 0 \) -printf '%p %T@\n' \
    ! -type d -printf '%p %s bytes %n links\n'
find . -type f -exec md5sum {} + | sed -E 's/(\w+)  (.*)/\2 \1/'
getfattr -hRPd -m- -e hex * | awk '/^# file/ { path = $3 } /=/ { print "./" path, $0 }'
"""


# fill FILE SIZE DIGITS makes a file with no zero byte; poke FILE OFFSET SIZE overwrites some.
PRELUDE = """fill() { printf "%0$2d" $3 >$1; }
poke() { printf "%$3d" 7 | dd of=$1 seek=$2 oflag=seek_bytes bs=1M conv=notrunc status=none; }
"""


class Case(NamedTuple):
    """Two scripts for a directory of their own. A checkpoint lies between them."""

    before: str
    after: str


def combinations(*quick):
    """Parametrizes over kernels and file systems. Those not named "KERNEL-FS" are long."""
    return pytest.mark.parametrize("kernel,fs", [
        pytest.param(kernel, fs, marks=() if f"{kernel}-{fs}" in quick else pytest.mark.long)
        for kernel, fs in itertools.product(kernels.STOCK, FILE_SYSTEMS)])


def describe(guest, directory="/data"):
    return set(guest.run(f"cd {directory}{DESCRIBE}").stdout.splitlines())


def assert_same(found, expected):
    if found != expected:
        pytest.fail("\n".join([f"lost: {line}" for line in sorted(expected - found)] +
                              [f"found: {line}" for line in sorted(found - expected)]))


def top_directories(facts):
    return {re.split("[/ ]", line)[1] for line in facts}


def volatile_disk(new_disk, fs):
    return VolatileDisk(new_disk(512, fs).path)


def start(new_stack, fs, **fields):
    """Rio, with no checkpoints but those asked for, and ready for parking."""
    stack = new_stack(fs, **fields)
    chain.start(stack, "checkpoint=0")
    stack.guest.insmod(crashpoint.MODULE)
    return stack


def recover(stack):
    stack.boot()
    return chain.mount(stack, "checkpoint=0")


def run_each(guest, scripts, root="/data"):
    """Runs each script in the directory of its name."""
    guest.run(PRELUDE + f"mkdir -p {root}; cd {root}; mkdir -p {' '.join(scripts)}\n" +
              "\n".join(f"cd {root}/{name}\n{script}" for name, script in scripts.items()))


def run_after(guest, cases):
    run_each(guest, {name: case.after for name, case in cases.items()})


def prepare(guest, cases):
    run_each(guest, {name: case.before for name, case in cases.items()})
    guest.run("sync -f /data")


def start_parked(guest, script, function, moment, skip=0, own=True):
    """Start a script, and return once it is parked in `function`.

    With own=False any task that gets there is parked, such as the checkpoint thread.
    """
    count = int(guest.run(crashpoint.PARKED).stdout)
    job = guest.start(f"{crashpoint.park(function, moment, skip, '$$' if own else '0')}\n{script}")
    guest.run(crashpoint.wait_parked(count + 1))
    assert job.status is None
    return job
