# SPDX-License-Identifier: GPL-2.0
"""The injector's decoder and its instruction faults, on real kernel code, judged by objdump."""

import re
import subprocess
from collections import defaultdict, namedtuple

from rio.vm import BIN, build, kernels

ARGUMENTS = {"di", "si", "dx", "cx", "r8", "r9"}
ASSIGNMENTS = re.compile(r"mov|lea|add|adc|sub|sbb|and|or|xor|cmov|imul")
# Prefixes, branch hints and comments. A bare REX is left over when a fault turns %sil into %al.
DECORATION = re.compile(r"^((lock|rep\w*|cs|ds|data16|notrack|rex) )+|,p[tn]\b| [#<].*")
BOUNDARIES = [{"b", "be"}, {"a", "ae"}, {"l", "le"}, {"g", "ge"}]

Instruction = namedtuple("Instruction", "code mnemonic operands")
Mutation = namedtuple("Mutation", "function index code")


def parse(line):
    _, code, text = line.split("\t")
    mnemonic, _, operands = DECORATION.sub("", text).partition(" ")
    return Instruction(bytes.fromhex(code), mnemonic,
                       re.split(r",(?![^(]*\))", operands.strip()))


def objdump(*arguments):
    return subprocess.check_output(["objdump", "-z", "--insn-width=15", *arguments], text=True)


def register(operand):
    """One name for all widths of a register, or None for another kind of operand."""
    match = re.fullmatch(r"%(?:(r\d+)[dwb]?|[er]?(si|di|bp|sp)l?|[er]?([abcd])[xlh])", operand)
    return match and (match[1] or match[2] or match[3] + "x")


class Corpus:
    """The functions of a file system and of a hypervisor, which has the rare instructions."""

    def __init__(self, scratch):
        modules = kernels.get("6.12").modules / "kernel"
        listing = objdump("-dj.text", modules / "fs/jbd2/jbd2.ko", modules / "fs/ext4/ext4.ko",
                          modules / "arch/x86/kvm/kvm-intel.ko")
        self.functions = [[parse(line) for line in block.splitlines()[1:]]
                          for block in listing.split("\n\n")
                          if re.match(r"[0-9a-f]+ <(?!__pfx_)", block)]
        build.make("BIN=build/bin", "build/bin/list-mutations")
        text = "".join(b"".join(each.code for each in function).hex() + "\n"
                       for function in self.functions)
        self.decoded = [[each.split(",") for each in line.split()] for line in
                        subprocess.check_output(BIN / "list-mutations", input=text,
                                                text=True).splitlines()]
        self._scratch = scratch
        self.mutations = defaultdict(list)
        for function, decoded in zip(self.functions, self.decoded, strict=True):
            for index, (_, *changes) in enumerate(decoded):
                for fault, code in (change.split("=") for change in changes):
                    self.mutations[fault].append(Mutation(function, index, bytes.fromhex(code)))

    def every(self, fault):
        found = self.mutations[fault]
        assert len(found) > 200
        return found

    def pairs(self, fault):
        """Each instruction before and after a fault that must leave it one instruction."""
        mutations = self.every(fault)
        path = self._scratch / fault
        path.write_bytes(b"".join(mutation.code for mutation in mutations))
        listing = objdump("-D", "-bbinary", "-mi386:x86-64", path)
        after = [parse(line) for line in listing.splitlines() if "\t" in line]
        assert [each.code for each in after] == [mutation.code for mutation in mutations]
        return [(mutation.function[mutation.index], changed)
                for mutation, changed in zip(mutations, after)]

    def deletions(self, fault):
        for function, index, code in self.every(fault):
            assert code == b"\x90" * len(function[index].code)
            yield function[:index], function[index], function[index + 1:]


def finds_every_boundary(corpus):
    assert sum(map(len, corpus.functions)) > 100_000
    for function, decoded in zip(corpus.functions, corpus.decoded):
        assert [each[0] for each in decoded] == [each.code.hex() for each in function]


def text_flips_one_bit(corpus):
    for function, index, code in corpus.every("text"):
        assert len(code) == len(function[index].code)
        assert (int.from_bytes(code) ^ int.from_bytes(function[index].code)).bit_count() == 1


def changes_one_register(corpus, fault, changed):
    for before, after in corpus.pairs(fault):
        assert ASSIGNMENTS.match(before.mnemonic) and after.mnemonic == before.mnemonic
        assert after.operands[1 - changed] == before.operands[1 - changed]
        assert after.operands[changed] != before.operands[changed]
        registers = {register(each.operands[changed]) for each in (before, after)}
        assert None not in registers
        assert not {"%rsp", "%esp"} & {before.operands[changed], after.operands[changed]}


def destination_is_another_register(corpus):
    changes_one_register(corpus, "destination", 1)


def source_is_another_register(corpus):
    changes_one_register(corpus, "source", 0)


def is_conditional_jump(instruction):
    return re.fullmatch(r"j(?!mp|[er]cxz)\w+", instruction.mnemonic)


def deletes_any_conditional_branch(corpus):
    for _, deleted, _ in corpus.deletions("delete-branch"):
        assert is_conditional_jump(deleted)
    assert len(corpus.mutations["delete-branch"]) == sum(
        bool(is_conditional_jump(each)) for function in corpus.functions for each in function)


def deletes_instructions_of_all_kinds(corpus):
    kinds = {deleted.mnemonic for _, deleted, _ in corpus.deletions("delete-instruction")}
    assert {"mov", "call", "je", "push", "cmp"} <= kinds
    assert not any(kind.startswith(("nop", "endbr")) for kind in kinds)


def initialization_is_a_constant_at_the_start(corpus):
    for earlier, deleted, _ in corpus.deletions("initialization"):
        source, destination = deleted.operands
        assert (deleted.mnemonic.startswith("mov") and source.startswith("$")
                or deleted.mnemonic == "xor" and source == destination)
        assert register(destination) or "(%rsp" in destination
        # The first two may be ENDBR and ftrace's call.
        assert not any(re.match("j|call|ret", each.mnemonic) for each in earlier[2:])


def pointer_changes_only_the_address(corpus):
    for before, after in corpus.pairs("pointer"):
        assert after.mnemonic == before.mnemonic and not re.match("lea|nop", before.mnemonic)
        (old, new), = [pair for pair in zip(before.operands, after.operands, strict=True)
                       if pair[0] != pair[1]]
        assert not re.search(r"^\$|^%\w+$|\(%rsp", old) and not re.search(r"^%\w+$|\(%rsp", new)


def off_by_one_moves_the_boundary(corpus):
    for before, after in corpus.pairs("off-by-one"):
        old, new = (re.fullmatch("(j|set|cmov)(.*)", each.mnemonic) for each in (before, after))
        assert old[1] == new[1] and {old[2], new[2]} in BOUNDARIES
        assert before.code[-1] == after.code[-1]


def interface_drops_an_argument(corpus):
    for _, deleted, later in corpus.deletions("interface"):
        argument = register(deleted.operands[-1])
        assert argument in ARGUMENTS and re.match("mov|lea|xor", deleted.mnemonic)
        for each in later[:[each.mnemonic for each in later].index("call")]:
            assert ASSIGNMENTS.match(each.mnemonic) and register(each.operands[-1]) != argument


def test_instruction_faults_do_what_they_say(tmp_path):
    """One test, so that parallel workers do not each disassemble the corpus."""
    corpus = Corpus(tmp_path)
    finds_every_boundary(corpus)
    text_flips_one_bit(corpus)
    destination_is_another_register(corpus)
    source_is_another_register(corpus)
    deletes_any_conditional_branch(corpus)
    deletes_instructions_of_all_kinds(corpus)
    initialization_is_a_constant_at_the_start(corpus)
    pointer_changes_only_the_address(corpus)
    off_by_one_moves_the_boundary(corpus)
    interface_drops_an_argument(corpus)
