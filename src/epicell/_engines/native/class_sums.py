"""The sums that a cell of each place and band sees, in layers of mixing and commuting.

Arrays have a row for each place. A row of several bands is padded to a multiple of `LANES`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from epicell._engines.native.scalars import (
    F64,
    I32,
    I64,
    Longs,
    Reals,
    instruction,
    routine,
    shift,
)

LANES = 16


@instruction
def _combine_lanes(
    _: Any, out: Any, rows: Any, width: Any, numbers: Any, weights: Any, size: Any
) -> tuple[Any, Any]:
    """Store the weighted sum of the first `LANES` columns of some rows. It stays in registers."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        out, rows, width, numbers, weights, size = args
        vector = ir.VectorType(F64, LANES)
        total = cgutils.alloca_once(builder, vector)
        builder.store(vector([0.0] * LANES), total)
        with cgutils.for_range(builder, size, intp=I64) as loop:
            number, weight = (
                builder.load(builder.gep(a, [loop.index])) for a in (numbers, weights)
            )
            row = builder.gep(rows, [builder.mul(number, width)])
            values = builder.load(builder.bitcast(row, vector.as_pointer()), align=8)
            first = builder.insert_element(vector(None), weight, I32(0))
            repeated = builder.shuffle_vector(first, first, ir.VectorType(I32, LANES)(None))
            builder.store(builder.fadd(builder.load(total), builder.fmul(values, repeated)), total)
        builder.store(builder.load(total), builder.bitcast(out, vector.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(out, rows, types.int64, numbers, weights, types.int64), build


@routine
def _combine(
    out: Reals, rows: Reals, width: int, numbers: Longs, weights: Reals, size: int
) -> None:
    """Store the weighted sum of some rows, given by their numbers."""
    if width == 1:
        total = 0.0
        for k in range(size):
            total += weights[k] * rows[numbers[k]]
        out[0] = total
    else:
        for lane in range(0, width, LANES):
            _combine_lanes(shift(out, lane), shift(rows, lane), width, numbers, weights, size)


@routine
def multiply(
    starts: Longs, columns: Longs, weights: Reals, places: int, width: int, rows: Reals, out: Reals
) -> None:
    """Multiply by a sparse matrix between places, in compressed rows."""
    for place in range(places):
        first, size = starts[place], starts[place + 1] - starts[place]
        row = shift(out, place * width)
        _combine(row, rows, width, shift(columns, first), shift(weights, first), size)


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
        _combine(shift(out, first), by_source, width, every_band, shift(amounts, first), bands)
