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
    Indices,
    instruction,
    llvm,
    lowest_bit,
    nan_with_payload,
    popcount,
    routine,
)
from epicell._engines.native.simd import broadcast, store

GOLDEN_GAMMA = 0x9E3779B97F4A7C15
"""The increment of SplitMix64: 2 ** 64 over the golden ratio."""
MIXING_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
"""The shift and the factor of each round of SplitMix64. A shift by 31 follows them."""
SKIP_256 = (256 * GOLDEN_GAMMA + 2**63) % 2**64 - 2**63
"""Adding this to a key skips 256 values of its sequence, which costs less than a branch."""
ALWAYS = 2**32 - 1
"""The threshold of a certain event. No draw is all ones, so that it fits 32 bits."""
_MAX_DRAW = ALWAYS - 1
_FEW_DRAWS = 4
"""For so few cells of a word, a draw for each costs less than the word's."""


def splitmix64_state(builder: Any, key: Any, position: Any, steps: list[int] | None = None) -> Any:
    """Return the state, before mixing, at a position of a key's sequence, or some steps on."""
    z = builder.add(key, builder.mul(builder.add(position, I64(1)), I64(GOLDEN_GAMMA)))
    if not steps:
        return z
    vector_type = ir.VectorType(I64, len(steps))
    increments = vector_type([step * GOLDEN_GAMMA % 2**64 for step in steps])
    return builder.add(broadcast(builder, z, vector_type), increments)


def xor_shift(builder: Any, z: Any, bits: int) -> Any:
    return builder.xor(z, builder.lshr(z, z.type(bits)))


def _splitmix64(builder: Any, key: Any, position: Any, steps: list[int] | None = None) -> Any:
    """Return the value at a position of a key's sequence, or those some steps after it."""
    z = splitmix64_state(builder, key, position, steps)
    for bits, factor in MIXING_ROUNDS:
        z = builder.mul(xor_shift(builder, z, bits), z.type(factor))
    return xor_shift(builder, z, 31)


def cell_draw(builder: Any, key: Any, cell: Any) -> Any:
    """Return a cell's draw."""
    pair = _splitmix64(builder, key, builder.lshr(cell, I64(1)))
    half = builder.lshr(pair, builder.shl(builder.and_(cell, I64(1)), I64(5)))
    return llvm(builder, "llvm.umin.i64", I64, builder.and_(half, I64(2**32 - 1)), I64(_MAX_DRAW))


def word_draws(builder: Any, key: Any, first: Any) -> Any:
    """Return the draws of the word that starts at a cell."""
    pairs = _splitmix64(builder, key, builder.lshr(first, I64(1)), [*range(WIDTH // 2)])
    vector_type = ir.VectorType(I32, WIDTH)
    bits, largest = builder.bitcast(pairs, vector_type), vector_type([_MAX_DRAW] * WIDTH)
    return llvm(builder, "llvm.umin.v64i32", vector_type, bits, largest)


@instruction
def branch(_: Any, key: Any, number: Any) -> tuple[Any, Any]:
    """Return the key of a seed, a run, a step or a stream within another key."""
    signature = types.int64(types.int64, types.int64)
    return signature, lambda _, builder, __, args: _splitmix64(builder, *args)


@instruction
def draw(_: Any, key: Any, cell: Any) -> tuple[Any, Any]:
    """Return a cell's 32-bit draw under a key."""
    signature = types.int64(types.int64, types.int64)
    return signature, lambda _, builder, __, args: cell_draw(builder, *args)


@instruction
def draws(_: Any, key: Any, first: Any) -> tuple[Any, Any]:
    """Return the draws of the word that starts at a cell."""
    signature = vectors.Lanes(32)(types.int64, types.int64)
    return signature, lambda _, builder, __, args: word_draws(builder, *args)


@routine
def store_draws(key: int, base: int, mask: int, uniforms: Indices) -> None:
    """Write the draws of a word's cells to an array: at least of those in a mask."""
    if popcount(mask) > _FEW_DRAWS:
        store(uniforms, 0, draws(key, base))
        return
    while mask:
        uniforms[lowest_bit(mask)] = draw(key, base + lowest_bit(mask))
        mask &= mask - 1


@instruction
def threshold(_: Any, chance: Any) -> tuple[Any, Any]:
    """Return the number that a draw is below with that chance."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        scaled = builder.fadd(builder.fmul(args[0], F64(2.0**32)), F64(0.5))
        scaled = llvm(builder, "llvm.maxnum.f64", F64, scaled, F64(0))
        scaled = llvm(builder, "llvm.minnum.f64", F64, scaled, F64(ALWAYS))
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
        u = _uniform(key, cell, number + 2)
        # Their squeeze saves two logarithms. The margin keeps it inside the full test's rounding.
        if v > 0 and (
            u < 1 - 0.0331 * (x * x) * (x * x) - 1e-12 * d
            or math.log(u) <= x * x / 2 + d * (1 - v + math.log(v))
        ):
            return d * v * scale
        number += 3
