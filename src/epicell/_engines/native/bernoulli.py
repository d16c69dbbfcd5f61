"""Which cells of a word draw below their thresholds: a Bernoulli trial for 64 cells at once.

AVX-512 compares whole draws, and keeps a table of thresholds in registers. Other processors compare
the leading bits. In about one word of 500 some of those are equal, and that word is done again
cell by cell. So all give the same *signs*: a byte for each cell, which is negative if it passes.

Trials of one key and word share their draws, as LLVM computes equal values once.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from epicell._engines.native import leading_bits
from epicell._engines.native.deferred import cgutils, types, vectors
from epicell._engines.native.draws import cell_draw, word_draws
from epicell._engines.native.leading_bits import BYTES, DROPPED_BITS, IN_REGISTERS, SHORTS
from epicell._engines.native.processor import InstructionSet, instruction_set
from epicell._engines.native.scalars import (
    I8,
    I32,
    I64,
    WIDTH,
    Bytes,
    Indices,
    Shorts,
    instruction,
    llvm,
    routine,
    to_int,
)
from epicell._engines.native.simd import (
    address,
    as_mask,
    broadcast,
    concatenated,
    opaque,
    resized,
    shuffle,
)

PLANES_SIZE, PAIRS_SIZE = 2 * IN_REGISTERS, 16 * 16
_IN_AVX512_REGISTERS = 256
_SIGNS = ir.VectorType(I8, WIDTH)


def table_size(n_entries: int) -> int:
    """Return the size of the table that holds some entries: a power of two, from 16."""
    return max(16, 1 << (n_entries - 1).bit_length())


@routine
def prepare_table(
    thresholds: Indices, n_entries: int, leading: Shorts, planes: Bytes, pairs: Indices
) -> None:
    """Copy a table's leading bits, in the three forms that `leading_bits` looks them up in."""
    for k in range(n_entries):
        leading[k] = bits = to_int(thresholds[k]) >> DROPPED_BITS
        if k < IN_REGISTERS:
            planes[k], planes[IN_REGISTERS + k] = bits & 255, bits >> 8
    for second in range(n_entries if n_entries <= 16 else 0):
        for first in range(n_entries):
            pairs[16 * second + first] = to_int(leading[second]) << 16 | leading[first]


def _cell_by_cell(builder: Any, key: Any, first: Any, threshold_of: Callable[[Any], Any]) -> Any:
    signs = cgutils.alloca_once(builder, I8, size=WIDTH)
    with cgutils.for_range(builder, I64(WIDTH)) as lane:
        draw = cell_draw(builder, key, builder.add(first, lane.index))
        # Being opaque, it keeps LLVM from spending its time on vectorising this loop.
        (draw,) = opaque(builder, [draw], "r")
        passes = builder.icmp_unsigned("<", draw, threshold_of(lane.index))
        builder.store(builder.sext(passes, I8), builder.gep(signs, [lane.index]))
    return builder.load(address(builder, signs, I64(0), _SIGNS), align=1)


def _by_leading_bits(
    builder: Any, key: Any, first: Any, leading: Sequence[Any], exactly: Callable[[], Any]
) -> Any:
    """Return the signs by the thresholds' leading bits, or `exactly` if a draw has the same."""
    halves = leading_bits.differences(builder, leading_bits.of_draws(builder, key, first), leading)
    result = cgutils.alloca_once_value(builder, concatenated(builder, halves))
    least = llvm(builder, "llvm.umin.v32i8", BYTES, *halves)
    ties = builder.bitcast(builder.icmp_unsigned("==", least, BYTES(None)), I32)
    with builder.if_then(builder.icmp_unsigned("!=", ties, I32(0)), likely=False):
        builder.store(exactly(), result)
    return builder.load(result)


def _by_whole_draws(builder: Any, key: Any, first: Any, thresholds: Any) -> Any:
    return builder.sext(
        builder.icmp_unsigned("<", word_draws(builder, key, first), thresholds), _SIGNS
    )


def _permuted(builder: Any, table: Any, index: Any, first: int, size: int) -> Any:
    """Look 16 indices up in AVX-512's registers, which is several times faster than in memory."""
    vector_type = index.type
    if size > 32:
        half = size // 2
        halves = [_permuted(builder, table, index, first + at, half) for at in (half, 0)]
        high_bit = builder.and_(index, vector_type([half] * 16))
        upper = builder.icmp_unsigned("!=", high_bit, vector_type(None))
        return builder.select(upper, *halves)
    parts = [
        builder.load(address(builder, table, I64(first + at), vector_type), align=4)
        for at in range(0, size, 16)
    ]
    if size == 16:
        return llvm(builder, "llvm.x86.avx512.permvar.si.512", vector_type, parts[0], index)
    return llvm(builder, "llvm.x86.avx512.vpermi2var.d.512", vector_type, parts[0], index, parts[1])


def _whole_thresholds(builder: Any, table: Any, indices: Any, size: int) -> Any:
    """Return each cell's threshold."""
    index = resized(builder, indices, I32)
    quarters = (shuffle(builder, index, index, [*range(at, at + 16)]) for at in range(0, WIDTH, 16))
    return concatenated(builder, [_permuted(builder, table, q, 0, size) for q in quarters])


def _indices_by_lane(builder: Any, indices: Any, size: int) -> Callable[[Any], Any]:
    """Return the function from a lane to its index. Lanes past the last cell may hold any."""
    if size < 2**indices.type.element.width:
        indices = builder.and_(indices, indices.type(size - 1))
    spilled = cgutils.alloca_once(builder, indices.type.element, size=WIDTH)
    builder.store(indices, address(builder, spilled, I64(0), indices.type), align=1)
    return lambda lane: builder.zext(builder.load(builder.gep(spilled, [lane])), I64)


def _leading_thresholds(builder: Any, forms: Sequence[Any], indices: Any, size: int) -> list[Any]:
    """Return the leading bits of each cell's threshold."""
    leading, planes, pairs = forms

    def from_memory() -> list[Any]:
        return leading_bits.from_memory(builder, leading, _indices_by_lane(builder, indices, size))

    if instruction_set() is InstructionSet.OTHER:
        return leading_bits.from_pairs(builder, pairs, indices) if size == 16 else from_memory()
    held = leading_bits.from_registers(builder, planes, indices, min(size, IN_REGISTERS))
    if size <= IN_REGISTERS:
        return held
    # A long table may be for a network's few hubs, and then most words read only its start.
    places = [cgutils.alloca_once_value(builder, vector) for vector in held]
    beyond = as_mask(builder, builder.icmp_unsigned(">=", indices, indices.type(IN_REGISTERS)))
    with builder.if_then(builder.icmp_unsigned("!=", beyond, I64(0))):
        for vector, place in zip(from_memory(), places, strict=True):
            builder.store(vector, place)
    return list(map(builder.load, places))


@instruction
def draws_below(_: Any, key: Any, first: Any, threshold: Any) -> tuple[Any, Any]:
    """Return the signs of the trial in which all the cells of a word have one threshold."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        key, first, threshold = args
        if instruction_set() is InstructionSet.AVX512:
            thresholds = broadcast(builder, threshold, ir.VectorType(I32, WIDTH))
            return _by_whole_draws(builder, key, first, thresholds)
        leading = [broadcast(builder, builder.lshr(threshold, I64(DROPPED_BITS)), SHORTS)] * 4
        exactly = functools.partial(_cell_by_cell, builder, key, first, lambda _: threshold)
        return _by_leading_bits(builder, key, first, leading, exactly)

    return vectors.Lanes(8)(types.int64, types.int64, types.int64), build


@functools.cache
def draws_below_table(size: int) -> Callable[..., Any]:
    """Make the trial in which each cell has an index into a table of thresholds, of some size."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        key, first, table, *forms, indices = args
        if instruction_set() is InstructionSet.AVX512 and size <= _IN_AVX512_REGISTERS:
            return _by_whole_draws(
                builder, key, first, _whole_thresholds(builder, table, indices, size)
            )

        def exactly() -> Any:
            index_of = _indices_by_lane(builder, indices, size)

            def threshold_of(lane: Any) -> Any:
                return builder.zext(builder.load(builder.gep(table, [index_of(lane)])), I64)

            return _cell_by_cell(builder, key, first, threshold_of)

        thresholds = _leading_thresholds(builder, forms, indices, size)
        return _by_leading_bits(builder, key, first, thresholds, exactly)

    def trial(
        _: Any,
        key: Any,
        first: Any,
        table: Any,
        leading: Any,
        planes: Any,
        pairs: Any,
        indices: Any,
    ) -> tuple[Any, Any]:
        return vectors.Lanes(8)(
            types.int64, types.int64, table, leading, planes, pairs, indices
        ), build

    return instruction(trial)
