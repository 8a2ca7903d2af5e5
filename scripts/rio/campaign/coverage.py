# SPDX-License-Identifier: GPL-2.0
"""Where faults are aimed: at the kernel instructions that QEMU translates during the workload.

Unlike ftrace's, this view includes the entry code, assembly and the library routines.
"""

import re
import subprocess
from pathlib import Path

from rio.vm import HarnessError, build
from rio.vm.qemu import Qemu

LIST_SECTIONS = "cd /sys/module/rio/sections; grep . .*text*"

_PAGE_SIZE = 4096
_INSTRUCTION = re.compile(r"^0x(ffffffff[0-9a-f]{8}): ((?: [0-9a-f]{2}(?= |$))+)", re.MULTILINE)
_FUNCTION = re.compile(r"^(\w+) .{6}F (\S+)\t(\w+) +(?:\.hidden )?(\S+)$", re.MULTILINE)


def _log(qemu: Qemu, items: str) -> None:
    qemu.qmp("human-monitor-command", {"command-line": f"log {items}"})


def start(qemu: Qemu) -> None:
    _log(qemu, "in_asm")


def stop(qemu: Qemu) -> None:
    _log(qemu, "none")


def executed(log: Path) -> dict[int, int]:
    """Map each address in QEMU's log to the length of the code there.

    QEMU prints a long instruction on two lines, which become two adjacent entries.
    """
    code = {int(address, 16): len(text) // 3
            for address, text in _INSTRUCTION.findall(log.read_text(errors="replace"))}
    if not code:
        raise HarnessError("QEMU logged no instructions: it must be built with Capstone, "
                           "as Debian's is")
    return code


def _functions(*objects: Path) -> list[tuple[str, str, str, str]]:
    """Return the offset, section, size and name of each function in these object files."""
    return _FUNCTION.findall(subprocess.check_output(["objdump", "-t", *objects], text=True))


def safe_sync(kernel: str, sections: str) -> list[range]:
    """Return the addresses of the functions from kmod/crash/, at which no fault is aimed.

    Safe sync's own image needs no exemption: it does not run before a crash, so it is never in
    the profile.
    """
    out = build.BUILD / kernel
    bases = {name: int(address, 16) for name, address in
             (line.split(":") for line in sections.splitlines())}
    exempt = {function[1:] for function in _functions(*(out / "kmod/crash").glob("*.o"))}
    return [range(start := bases[section] + int(offset, 16), start + int(size, 16))
            for offset, section, size, name in _functions(out / "rio.ko")
            if (section, size, name) in exempt and section in bases]


def trampolines(symbols: str) -> list[range]:
    """Return the pages of ftrace's trampolines, through which the watchdog's NMI passes."""
    return [range(start := int(address, 16), start + _PAGE_SIZE)
            for address in re.findall(r"^(\w+) t ftrace_trampoline\b", symbols, re.MULTILINE)]


def targets(code: dict[int, int], exempt: list[range]) -> str:
    """Format the code that ran, less what is exempt, for the `targets` file of rio_inject.ko."""
    spared = {address for function in exempt for address in function}
    if exempt and not spared & code.keys():
        raise HarnessError("Rio's watchdog is not in the profile, so the exemption is amiss")
    ranges: list[range] = []
    for address in sorted(code.keys() - spared):
        end = address + code[address]
        if ranges and address <= ranges[-1].stop:
            ranges[-1] = range(ranges[-1].start, max(end, ranges[-1].stop))
        else:
            ranges.append(range(address, end))
    return "".join(f"{each.start:x} {len(each):x}\n" for each in ranges)
