"""Exponentials and logarithms with no branch and no call, so that loops over them vectorise.

Each is right to a few units in the last place, and gives the same bits on every processor.
"""

import math
from typing import Any

from epicell._engines.native.deferred import types
from epicell._engines.native.scalars import F64, bits_of, inlined, instruction, select

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, which is then in the lowest bits."""
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
"""The logarithm of 2 in two parts, of which the first times an exponent is exact."""
_LOG2_E = math.log2(math.e)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(1, 14))
_MAX_EXPONENT = 700.0
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000


@instruction
def real_of(_: Any, bits: Any) -> tuple[Any, Any]:
    """Reinterpret an int64 as a float64."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], F64)


@inlined
def _reduce(x: float) -> tuple[float, float]:
    """Return 2 ** k and exp(r) - 1, where x = k log 2 + r. The series is in Estrin's order."""
    shifted = x * _LOG2_E + _ROUNDER
    k, c = shifted - _ROUNDER, _EXP_SERIES
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = c[1] + c[2] * r + (c[3] + c[4] * r) * r2
    middle = c[5] + c[6] * r + (c[7] + c[8] * r) * r2
    high = c[9] + c[10] * r + (c[11] + c[12] * r) * r2
    return real_of((bits_of(shifted) + 1023) << 52), r + r2 * (low + r4 * (middle + r4 * high))


@inlined
def exp(x: float) -> float:
    """Return exp(x) for x up to 700, and 0 below -700."""
    power, rest = _reduce(select(x > -_MAX_EXPONENT, x, 0.0))
    return float(select(x > -_MAX_EXPONENT, power * rest + power, 0.0))


@inlined
def expm1(x: float) -> float:
    """Return exp(x) - 1 for x from -700 to 700."""
    power, rest = _reduce(x)
    return power * rest + (power - 1)


@inlined
def log(x: float) -> float:
    """Return the logarithm of a normal number above 0, from the series of 2 atanh(s)."""
    biased = ((bits_of(x) - _SQRT_HALF_BITS + (1023 << 52)) >> 52) & 0x7FF
    mantissa = real_of(bits_of(x) - ((biased - 1023) << 52))
    k = real_of(biased | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = 2 / 3 + 2 / 5 * z + (2 / 7 + 2 / 9 * z) * z2
    high = 2 / 11 + 2 / 13 * z + (2 / 15 + 2 / 17 * z) * z2 + 2 / 19 * z4
    return float(k * _LN2_HIGH + (2 * s + (s * z * (low + z4 * high) + k * _LN2_LOW)))
