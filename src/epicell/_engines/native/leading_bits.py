"""The leading 15 bits of a word's draws and of their thresholds, as four vectors of 16 lanes.

A register holds twice as many of those as of whole draws, and they nearly always settle which is
less. AVX2 packs and unpacks within each half of a register, so there the lanes are not in the
cells' order: `_cells_by_lane` says where each cell is.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir

from epicell._engines.native.draws import GOLDEN_GAMMA, MIXING_ROUNDS, splitmix64_state, xor_shift
from epicell._engines.native.processor import InstructionSet, instruction_set
from epicell._engines.native.scalars import I8, I32, I64, WIDTH, llvm
from epicell._engines.native.simd import address, concatenated, opaque, resized, shuffle

DROPPED_BITS = 17
IN_REGISTERS = 32
"""The entries of a table that AVX2 can look up without reading memory cell by cell."""
BYTES, SHORTS = ir.VectorType(I8, 32), ir.VectorType(ir.IntType(16), 16)
_INTS = ir.VectorType(I32, 8)
_LOW_HALF = 2**32 - 1


def _has_avx2() -> bool:
    """A processor with AVX-512 has it too, and comes here for its longest tables."""
    return instruction_set() is not InstructionSet.OTHER


def _cells_by_lane() -> list[list[int]]:
    if _has_avx2():
        return [[start + far + k for far in (0, 16) for k in range(8)] for start in (0, 8, 32, 40)]
    return [[*range(start, start + 16)] for start in range(0, WIDTH, 16)]


def _in_step(builder: Any, vectors: Iterable[Any]) -> list[Any]:
    """Make LLVM finish all these vectors before it goes on with any.

    Left alone, it finishes one long chain before the next, and the processor waits on each link.
    """
    return opaque(builder, list(vectors), "x")


def _halves(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> list[Any]:
    """Return the low halves of some lanes of two vectors of 64 bits, and their high halves."""
    first, second = (builder.bitcast(vector, _INTS) for vector in (first, second))
    return [shuffle(builder, first, second, [2 * lane + half for lane in lanes]) for half in (0, 1)]


def _product_in_halves(builder: Any, pair: Sequence[Any], factor: int) -> list[Any]:
    """Multiply two vectors of 64 bits by a number, in products of 32, and return its halves."""
    lanes, factor_low = (0, 1, 4, 5, 2, 3, 6, 7), factor & _LOW_HALF
    low, high = _halves(builder, pair[0], pair[1], lanes)
    cross = builder.add(builder.mul(low, _INTS(factor >> 32)), builder.mul(high, _INTS(factor_low)))
    first, second = (
        builder.mul(builder.and_(z, z.type(_LOW_HALF)), z.type(factor_low)) for z in pair
    )
    low, high = _halves(builder, first, second, lanes)
    return [low, builder.add(high, cross)]


def _mixed_as_vectors(builder: Any, key: Any, position: Any) -> Iterable[Sequence[Any]]:
    """Yield the halves of SplitMix64's values before its last shift, eight values at a time."""
    (first_shift, first_factor), (second_shift, second_factor) = MIXING_ROUNDS
    for half in (0, 16):
        steps = ([start + k for k in (0, 1, 8, 9)] for start in range(half, half + 8, 2))
        states = (splitmix64_state(builder, key, position, each) for each in steps)
        z = _in_step(builder, (xor_shift(builder, state, first_shift) for state in states))
        z = _in_step(builder, (builder.mul(each, each.type(first_factor)) for each in z))
        z = _in_step(builder, (xor_shift(builder, each, second_shift) for each in z))
        products = (_product_in_halves(builder, pair, second_factor) for pair in (z[:2], z[2:]))
        z = _in_step(builder, itertools.chain(*products))
        yield from (z[:2], z[2:])


def _mixed_one_by_one(builder: Any, key: Any, position: Any) -> Iterable[Sequence[Any]]:
    """Yield the same from scalar products, for processors whose vectors of 64 bits are slower."""
    state = splitmix64_state(builder, key, position)
    for _ in range(4):
        pair = [ir.VectorType(I64, 4)(None)] * 2
        for k in range(8):
            z = state
            for bits, factor in MIXING_ROUNDS:
                z = builder.mul(xor_shift(builder, z, bits), I64(factor))
            pair[k // 4] = builder.insert_element(pair[k // 4], z, I32(k % 4))
            # LLVM would otherwise work out the 32 states apart, or as vectors.
            (state,) = opaque(builder, [builder.add(state, I64(GOLDEN_GAMMA))], "r")
        yield _halves(builder, pair[0], pair[1], range(8))


def of_draws(builder: Any, key: Any, first: Any) -> list[Any]:
    """Return the leading bits of the draws of the word that starts at a cell."""
    mix, leading = _mixed_as_vectors if _has_avx2() else _mixed_one_by_one, []
    for low, high in mix(builder, key, builder.lshr(first, I64(1))):
        # The last shift, by 31, puts the high half one place up in the low one.
        even = builder.lshr(builder.xor(low, builder.add(high, high)), _INTS(16))
        both = builder.or_(even, builder.and_(high, _INTS(0xFFFF0000)))
        leading.append(builder.lshr(builder.bitcast(both, SHORTS), SHORTS(DROPPED_BITS - 16)))
    return leading


def from_memory(builder: Any, table: Any, index_of: Callable[[Any], Any]) -> list[Any]:
    """Return each cell's entry in a table of leading bits."""
    vectors = []
    for cells in _cells_by_lane():
        vector = SHORTS(None)
        for lane, cell in enumerate(cells):
            entry = builder.load(builder.gep(table, [index_of(I64(cell))]))
            vector = builder.insert_element(vector, entry, I32(lane))
        vectors.append(vector)
    return vectors


def from_pairs(builder: Any, pairs: Any, indices: Any) -> list[Any]:
    """Return the same two cells at a time, from a table of all the pairs of 16 entries."""
    indices = builder.and_(resized(builder, indices, I8), ir.VectorType(I8, WIDTH)(15))
    both = builder.bitcast(indices, ir.VectorType(SHORTS.element, WIDTH // 2))
    joined = builder.trunc(builder.or_(both, builder.lshr(both, both.type(4))), BYTES)
    vectors = []
    for start in range(0, WIDTH // 2, 8):
        vector = _INTS(None)
        for lane in range(8):
            index = builder.zext(builder.extract_element(joined, I32(start + lane)), I64)
            vector = builder.insert_element(
                vector, builder.load(builder.gep(pairs, [index])), I32(lane)
            )
        vectors.append(builder.bitcast(vector, SHORTS))
    return vectors


def _look_up_bytes(builder: Any, table: Any, offset: int, indices: Any, size: int) -> Any:
    """Look 32 indices up in 16 or 32 bytes of a table."""
    found = []
    for at in range(0, size, 16):
        entries = builder.load(
            address(builder, table, I64(offset + at), ir.VectorType(I8, 16)), align=1
        )
        entries = shuffle(builder, entries, entries, [*range(16)] * 2)
        # An index with its top bit set finds 0, and these sums set it for the other 16 entries.
        moved = builder.add(indices, BYTES(-16 if at else 112)) if size > 16 else indices
        found.append(llvm(builder, "llvm.x86.avx2.pshuf.b", BYTES, entries, moved))
    return builder.or_(*found) if size > 16 else found[0]


def from_registers(builder: Any, planes: Any, indices: Any, size: int) -> list[Any]:
    """Return the same with AVX2, from a short table's low bytes and then its high ones."""
    indices, vectors = resized(builder, indices, I8), []
    for start in (0, 32):
        half = shuffle(builder, indices, indices, [*range(start, start + 32)])
        low, high = (_look_up_bytes(builder, planes, at, half, size) for at in (0, IN_REGISTERS))
        for cells in _cells_by_lane()[:2]:
            lanes = [cell + plane for cell in cells for plane in (0, 32)]
            vectors.append(builder.bitcast(shuffle(builder, low, high, lanes), SHORTS))
    return vectors


def differences(builder: Any, first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """Subtract, and return bytes in the cells' order, which keep the sign and whether it is 0."""
    gaps = list(map(builder.sub, first, second))
    if _has_avx2():
        return [llvm(builder, "llvm.x86.avx2.packsswb", BYTES, *gaps[k : k + 2]) for k in (0, 2)]
    halves = []
    for k in (0, 2):
        both = concatenated(builder, gaps[k : k + 2])
        for name, bound in (("smin", 127), ("smax", -128)):
            both = llvm(builder, f"llvm.{name}.v32i16", both.type, both, both.type(bound))
        halves.append(builder.trunc(both, BYTES))
    return halves
