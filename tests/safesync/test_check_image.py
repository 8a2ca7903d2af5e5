# SPDX-License-Identifier: GPL-2.0
"""The build-time check notices each way in which safe sync could come to need the kernel."""

import subprocess

import pytest

from rio.vm import REPO

PLAIN = ["-O2", "-fno-pic", "-fno-stack-protector", "-fcf-protection=none", "-mgeneral-regs-only",
         "-fno-asynchronous-unwind-tables"]
CALLER = "int call(int (*function)(void)) { return function() + 1; }"


@pytest.mark.parametrize("source,flags,complaint", [
    (CALLER, [], ""),
    ("void printk(void); void say(void) { printk(); }", [], "printk"),
    ("int count; void add(void) { count++; }", [], ".bss"),
    (CALLER, ["-pg", "-mfentry"], "__fentry__"),
    (CALLER, ["-fpatchable-function-entry=5"], "__patchable_function_entries"),
    (CALLER, ["-mfunction-return=thunk-extern"], "__x86_return_thunk"),
    (CALLER, ["-mindirect-branch=thunk-extern"], "__x86_indirect_thunk"),
    (CALLER, ["-fstack-protector-all"], "per-CPU"),
    ('asm(".section .altinstructions; .long 0");', [], ".altinstructions"),
])
def test_check_image(tmp_path, source, flags, complaint):
    subprocess.run(["gcc", *PLAIN, *flags, "-xc", "-c", "-o", tmp_path / "image.o", "-"],
                   input=source, text=True, check=True)
    result = subprocess.run([REPO / "safesync/check-image", tmp_path / "image.o"],
                            capture_output=True, text=True)
    assert result.returncode == bool(complaint) and complaint in result.stderr
