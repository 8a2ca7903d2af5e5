# SPDX-License-Identifier: GPL-2.0
"""Rio 0.1, built from the repository's history. Only long tests use it."""

import subprocess

from rio.vm import REPO, build
from rio.vm.cache import locked

COMMIT = "cb08ccc254ea7f68965fb9aa39315e83c2283683"
COPY = build.BUILD / "released"
IN_GUEST = f"/host/{COPY.relative_to(REPO)}"
TOOLS = f"{IN_GUEST}/bin"


def boot_with_module(stack, kernel):
    """Like stack.boot(). The tools on the guest's PATH are still today's."""
    with locked(build.BUILD / "released.lock"):
        COPY.mkdir(exist_ok=True)
        source = subprocess.run(["git", "-C", REPO, "archive", COMMIT], stdout=subprocess.PIPE,
                                check=True).stdout
        subprocess.run(["tar", "-xC", COPY], input=source, check=True)
        build.make("-C", str(COPY), *build.module_args(kernel), "BIN=bin", "modules", "bin/rioctl",
                   "bin/mount.rio")
    guest = stack.guest.boot()
    guest.run(f"insmod {IN_GUEST}/build/{kernel}/rio.ko; mount {guest.dev(stack.lower)} /lower")
