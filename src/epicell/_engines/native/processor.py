"""The vector instructions of the processor that code is compiled for."""

import enum
import functools

import llvmlite.binding

from epicell._engines.native.deferred import compiler

_PROBE = """
define <16 x i32> @probe(<16 x i32> %a, <16 x i32> %b) {
  %sum = add <16 x i32> %a, %b
  ret <16 x i32> %sum
}
"""


class InstructionSet(enum.Enum):
    """The families of vector instructions, widest first. `OTHER` has 128 bits, as ARM does."""

    AVX512 = enum.auto()
    AVX2 = enum.auto()
    OTHER = enum.auto()


@functools.cache
def instruction_set() -> InstructionSet:
    """Return the widest family, from the registers in which LLVM adds two long vectors.

    The list of features would not do: with NUMBA_CPU_NAME alone it is empty.
    """
    triple, name, features = compiler.target()
    machine = llvmlite.binding.Target.from_triple(triple).create_target_machine(name, features)
    assembly = machine.emit_assembly(llvmlite.binding.parse_assembly(_PROBE))
    additions = "".join(line for line in assembly.splitlines() if "vpaddd" in line)
    if "zmm" in additions:
        return InstructionSet.AVX512
    return InstructionSet.AVX2 if "ymm" in additions else InstructionSet.OTHER
