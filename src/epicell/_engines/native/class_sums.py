"""The sums that a cell of each place and band sees, in layers of mixing and commuting.

Arrays have a row for each place. A row of several bands is padded to a multiple of `LANES`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from epicell._engines.native.deferred import cgutils, types
from epicell._engines.native.scalars import (
    F64,
    I32,
    I64,
    Longs,
    Reals,
    instruction,
    llvm,
    routine,
    shift,
)

LANES = 16
BLOCK = 4
"""The rows of a dense matrix that are worked out together, so that each load serves them all."""


def _combiner(lanes: int, block: int) -> Callable[..., Any]:
    """Make the instruction that stores `block` weighted sums of some rows' first `lanes` columns.

    The rows are given by their numbers, and each has `block` weights. The sums stay in registers.
    """
    vector, zeros = ir.VectorType(F64, lanes), ir.VectorType(I32, lanes)(None)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        out, rows, width, numbers, weights, size = args

        def row(first: Any, number: Any) -> Any:
            start = builder.gep(first, [builder.mul(number, width)])
            return builder.bitcast(start, vector.as_pointer())

        totals = [cgutils.alloca_once_value(builder, vector([0.0] * lanes)) for _ in range(block)]
        with cgutils.for_range(builder, size, intp=I64) as loop:
            number = builder.load(builder.gep(numbers, [loop.index]))
            values, first = (
                builder.load(row(rows, number), align=8),
                builder.mul(loop.index, I64(block)),
            )
            for k, total in enumerate(totals):
                weight = builder.load(builder.gep(weights, [builder.add(first, I64(k))]))
                weight = builder.insert_element(vector(None), weight, I32(0))
                terms = values, builder.shuffle_vector(weight, weight, zeros), builder.load(total)
                builder.store(llvm(builder, f"llvm.fmuladd.v{lanes}f64", vector, *terms), total)
        for k, total in enumerate(totals):
            builder.store(builder.load(total), row(out, I64(k)), align=8)
        return context.get_dummy_value()

    def combine(
        _: Any, out: Any, rows: Any, width: Any, numbers: Any, weights: Any, size: Any
    ) -> Any:
        return types.none(out, rows, types.int64, numbers, weights, types.int64), build

    return instruction(combine)


_one_number, _block_of_numbers = _combiner(1, 1), _combiner(1, BLOCK)
_one_row, _block_of_rows = _combiner(LANES, 1), _combiner(LANES, BLOCK)


@routine
def _combine(
    out: Reals, rows: Reals, width: int, block: int, numbers: Longs, weights: Reals, size: int
) -> None:
    """Store one weighted sum of some rows, or a block of them."""
    if width == 1 and block == 1:
        _one_number(out, rows, width, numbers, weights, size)
    elif width == 1:
        _block_of_numbers(out, rows, width, numbers, weights, size)
    for lane in range(0, width - 1, LANES):
        if block == 1:
            _one_row(shift(out, lane), shift(rows, lane), width, numbers, weights, size)
        else:
            _block_of_rows(shift(out, lane), shift(rows, lane), width, numbers, weights, size)


@routine
def multiply(
    starts: Longs,
    columns: Longs,
    weights: Reals,
    block: int,
    places: int,
    width: int,
    rows: Reals,
    out: Reals,
) -> None:
    """Multiply by a matrix between places, whose rows are compressed `block` at a time."""
    for k in range(places // block):
        first, sums = starts[k], shift(out, k * block * width)
        entries = shift(columns, first), shift(weights, first * block)
        _combine(sums, rows, width, block, entries[0], entries[1], starts[k + 1] - first)


@routine
def time_shares(
    away: Reals, homes: Longs, at_home: Reals, flow_shares: Reals, size: int, shares: Reals
) -> None:
    """Work out the share of the time that residents spend in a place, for each listed pair."""
    for k in range(size):
        shares[k] = (1 - away[homes[k]]) * at_home[k] + away[homes[k]] * flow_shares[k]


@routine
def meet(
    amounts: Reals,
    present: Reals,
    places: int,
    bands: int,
    width: int,
    by_source: Reals,
    every_band: Longs,
    out: Reals,
) -> None:
    """Turn the amounts in each place into what one who is there meets, by a contact matrix.

    `by_source` is that matrix transposed, and `present` has the cells that are in each place.
    """
    for k in range(places * width):
        amounts[k] = amounts[k] / present[k] if present[k] > 0 else 0.0
    for first in range(0, places * width, width):
        _combine(shift(out, first), by_source, width, 1, every_band, shift(amounts, first), bands)
