# SPDX-License-Identifier: GPL-2.0
"""Safe sync that faults before it has run at all must never be taken to have worked."""

import struct
import subprocess

import pytest

from rio.vm import build

IMAGE_ADDRESS = 0x200000
REHEARSAL = 0x100
CMP_ESI, JE, MOV_ECX, UD2 = b"\x81\xfe", b"\x0f\x84", b"\xb9", b"\x0f\x0b"
NEVER_RAN = "safe sync did not get that far"


def load_damaged_module(guest, kernel, spare_rehearsal):
    """Makes the image's entry call a stub in its padding, which faults, in place of its main."""
    out = build.BUILD / kernel
    image = (out / "safesync/image.bin").read_bytes()
    symbols = subprocess.check_output(["nm", out / "safesync/image.elf"], text=True).split()
    main = int(symbols[symbols.index("rio_image_main") - 2], 16)
    stub_address = IMAGE_ADDRESS + len(image)

    stub = UD2
    if spare_rehearsal:
        stub = CMP_ESI + struct.pack("<I", REHEARSAL) + JE
        stub += struct.pack("<i", main - (stub_address + len(stub) + 4)) + UD2
    old, new = (MOV_ECX + struct.pack("<I", target) for target in (main, stub_address))
    module = (out / "rio.ko").read_bytes()
    padded = image + bytes(len(stub))
    assert image.count(old) == module.count(padded) == 1 and -len(image) % 4096 >= len(stub)
    guest.write("/tmp/rio.ko", module.replace(padded, image.replace(old, new) + stub))
    guest.run("rmmod rio; insmod /tmp/rio.ko")


@pytest.mark.parametrize("kernel", ["6.12"])
def test_a_fault_on_the_way_into_safe_sync_is_not_a_success(new_stack, new_disk, kernel):
    spare = new_disk(16)
    stack = new_stack(more_disks=[spare])
    stack.boot()
    stack.format()
    guest = stack.guest
    guest.run(f"rioctl format {guest.dev(spare)}")

    def refusal(job):
        return job.status and NEVER_RAN in job.stderr

    load_damaged_module(guest, kernel, spare_rehearsal=False)
    assert refusal(stack.mount(check=False))
    assert refusal(guest.run(f"rioctl selftest {guest.dev(spare)}", check=False))

    # What a good rehearsal has left behind must not pass for the result of a later run.
    load_damaged_module(guest, kernel, spare_rehearsal=True)
    assert refusal(guest.run(f"rioctl selftest --reset {guest.dev(spare)}", check=False))
    stack.mount()
    guest.crash()
    assert NEVER_RAN in guest.console and "saved" not in guest.console
