"""Random draws as a pure function of (seed, run, step, stream, cell).

Keys branch by SplitMix64 (Steele, Lea and Flood 2014). A key's own SplitMix64 sequence then gives
32 bits to each cell, two cells to a value. Changing anything here changes every seeded result.
"""

import math
from typing import Any

from llvmlite import ir

from epicell._engines.native.deferred import types, vectors
from epicell._engines.native.scalars import (
    F64,
    I32,
    I64,
    WIDTH,
    instruction,
    llvm,
    nan_with_payload,
    routine,
)
from epicell._engines.native.simd import broadcast

_GOLDEN_GAMMA = 0x9E3779B97F4A7C15
"""The increment of SplitMix64: 2 ** 64 over the golden ratio."""
SKIP_256 = (256 * _GOLDEN_GAMMA + 2**63) % 2**64 - 2**63
"""Adding this to a key skips 256 values of its sequence, which costs less than a branch."""
_MAX_DRAW = 2**32 - 2
"""No draw is all ones, so that a 32-bit threshold can mean 'always'."""


def _splitmix64(builder: Any, key: Any, position: Any, steps: list[int] | None = None) -> Any:
    """Return the value at a position of a key's sequence, or those some steps after it."""
    z = builder.add(key, builder.mul(builder.add(position, I64(1)), I64(_GOLDEN_GAMMA)))
    if steps:
        vector_type = ir.VectorType(I64, len(steps))
        increments = vector_type([step * _GOLDEN_GAMMA % 2**64 for step in steps])
        z = builder.add(broadcast(builder, z, vector_type), increments)

    def constant(value: int) -> Any:
        return z.type([value] * len(steps) if steps else value)

    for bits, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = builder.mul(builder.xor(z, builder.lshr(z, constant(bits))), constant(factor))
    return z


@instruction
def branch(_: Any, key: Any, number: Any) -> tuple[Any, Any]:
    """Return the key of a seed, a run, a step or a stream within another key."""
    signature = types.int64(types.int64, types.int64)
    return signature, lambda _, builder, __, args: _splitmix64(builder, *args)


@instruction
def draw(_: Any, key: Any, cell: Any) -> tuple[Any, Any]:
    """Return a cell's 32-bit draw under a key."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        pair = _splitmix64(builder, args[0], builder.lshr(args[1], I64(1)))
        half = builder.lshr(pair, builder.shl(builder.and_(args[1], I64(1)), I64(5)))
        bits = builder.and_(half, I64(2**32 - 1))
        return llvm(builder, "llvm.umin.i64", I64, bits, I64(_MAX_DRAW))

    return types.int64(types.int64, types.int64), build


@instruction
def draws(_: Any, key: Any, first: Any) -> tuple[Any, Any]:
    """Return the draws of the word that starts at a cell."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        pairs = _splitmix64(builder, args[0], builder.lshr(args[1], I64(1)), [*range(WIDTH // 2)])
        vector_type = ir.VectorType(I32, WIDTH)
        bits, largest = builder.bitcast(pairs, vector_type), vector_type([_MAX_DRAW] * WIDTH)
        return llvm(builder, "llvm.umin.v64i32", vector_type, bits, largest)

    return vectors.Lanes(32)(types.int64, types.int64), build


@instruction
def threshold(_: Any, chance: Any) -> tuple[Any, Any]:
    """Return the number that a draw is below with that chance."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        scaled = builder.fadd(builder.fmul(args[0], F64(2.0**32)), F64(0.5))
        scaled = llvm(builder, "llvm.maxnum.f64", F64, scaled, F64(0))
        scaled = llvm(builder, "llvm.minnum.f64", F64, scaled, F64(_MAX_DRAW + 1))
        return builder.fptosi(scaled, I64)

    return types.int64(types.float64), build


@routine
def unit_hazard(chance: float) -> float:
    """Return the h for which 1 - (1 - chance) ** k is 1 - exp(-h * k)."""
    if 0 <= chance <= 1:
        return -math.log1p(-chance)
    return float(nan_with_payload(chance))


@routine
def _uniform(key: int, cell: int, number: int) -> float:
    """Return the `number`-th of a cell's uniform values, strictly between 0 and 1."""
    return float(((branch(branch(key, cell), number) >> 12) & (2**52 - 1)) + 0.5) / 2.0**52


@routine
def _standard_normal(key: int, cell: int, number: int) -> float:
    """Draw from two uniform values, by the method of Box and Muller (1958)."""
    radius = math.sqrt(-2 * math.log(_uniform(key, cell, number)))
    return radius * math.cos(2 * math.pi * _uniform(key, cell, number + 1))


@routine
def draw_uniform(key: int, cell: int, low: float, high: float) -> float:
    return low + (high - low) * _uniform(key, cell, 0)


@routine
def draw_normal(key: int, cell: int, mean: float, sd: float) -> float:
    return mean + sd * _standard_normal(key, cell, 0) if sd >= 0 else math.nan


@routine
def draw_lognormal(key: int, cell: int, meanlog: float, sdlog: float) -> float:
    return math.exp(draw_normal(key, cell, meanlog, sdlog))


@routine
def draw_exponential(key: int, cell: int, mean: float) -> float:
    """Draw by inversion."""
    return -mean * math.log(_uniform(key, cell, 0)) if mean >= 0 else math.nan


@routine
def draw_gamma(key: int, cell: int, shape: float, scale: float) -> float:
    """Draw by the method of Marsaglia and Tsang (2000)."""
    if not (0 < shape < math.inf and scale >= 0):
        return math.nan
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    if shape < 1:
        scale *= _uniform(key, cell, 0) ** (1 / shape)
    number = 1
    while True:
        x = _standard_normal(key, cell, number)
        v = 1 + x / math.sqrt(9 * d)
        v = v * v * v
        if v > 0 and math.log(_uniform(key, cell, number + 2)) <= x * x / 2 + d * (
            1 - v + math.log(v)
        ):
            return d * v * scale
        number += 3
