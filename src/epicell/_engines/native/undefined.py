"""Cell-DEVS arithmetic, in which NaN is the undefined value and truth has three values.

False, undecided and true are 0, 1 and 2, so that `and` is the least and `or` the greatest.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epicell._cdpp.functions import LARGEST, TOLERANCE
from epicell._engines.native.deferred import types
from epicell._engines.native.scalars import Longs, Pointer, Reals, instruction, routine, select

FALSE, UNDECIDED, TRUE = range(3)
_MAX_INTEGER = 2.0**53
_MAX_PRIMES = 100_000


def _extreme(comparison: str) -> Callable[..., Any]:
    """Make `min` or `max` of two integers as an instruction, which is far quicker to compile."""

    def choose(_: Any, a: Any, b: Any) -> tuple[Any, Any]:
        def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
            return builder.select(builder.icmp_signed(comparison, *args), *args)

        return types.int64(types.int64, types.int64), build

    return instruction(choose)


least, greatest = _extreme("<"), _extreme(">")


@routine
def finite(x: float) -> float:
    """Clamp to the largest number that CD++ holds."""
    return float(select(x > LARGEST, LARGEST, select(x < -LARGEST, -LARGEST, x)))


@routine
def defined_if(condition: bool, x: float) -> float:
    """Return x where a condition holds, and the undefined value elsewhere."""
    return float(select(condition, x, math.nan))


@routine
def truth(condition: bool) -> int:
    return int(select(condition, TRUE, FALSE))


@routine
def is_close(a: float, b: float) -> bool:
    """Compare within the tolerance of CD++. Two undefined values are equal."""
    return (abs(a - b) < TOLERANCE) | ((a != a) & (b != b))


@routine
def less(a: float, b: float) -> int:
    """Return the truth of a < b, which is undecided if just one of them is undefined."""
    return int(select((a != a) ^ (b != b), UNDECIDED, truth(a < b)))


@routine
def at_most(a: float, b: float) -> int:
    return int(select(is_close(a, b), TRUE, less(a, b)))


@routine
def divide(a: float, b: float) -> float:
    """Divide. A divisor within the tolerance of 0 gives the undefined value."""
    return defined_if(abs(b) >= TOLERANCE, finite(a / b))


@routine
def is_integer(x: float) -> bool:
    return bool(np.floor(x) == x)


@routine
def count_neighbours(
    values: Reals, size: int, cell: int, row: Pointer, length: int, value: float
) -> float:
    """Count the neighbours with a value. The one past the last cell stands for all off the grid."""
    matches = 0
    for k in range(length):
        matches += is_close(values[least(cell + row[k], size)], value)
    return float(matches)


@routine
def coordinate(shape: Longs, cell: int, axis: float) -> float:
    """Return a cell's position along an axis.

    `shape` has the number of axes, and then the stride and the size of each.
    """
    if not 0 <= axis < shape[0]:
        return math.nan
    # With no signs, division needs no correction for rounding down.
    stride, size = np.uint32(shape[1 + 2 * int(axis)]), np.uint32(shape[2 + 2 * int(axis)])
    return float(np.uint32(cell) // stride % size)


@routine
def is_prime(x: float) -> int:
    """Test by trial division."""
    if not (2 <= x <= _MAX_INTEGER and is_integer(x)):
        return FALSE
    number, factor = int(x), 2
    while factor * factor <= number:
        if number % factor == 0:
            return FALSE
        factor += 1 + factor % 2
    return TRUE


@routine
def next_prime(x: float) -> float:
    if not x < _MAX_INTEGER / 2:
        return math.nan
    candidate = max(np.floor(x), 1.0) + 1
    while not is_prime(candidate):
        candidate += 1
    return float(candidate)


@routine
def nth_prime(x: float) -> float:
    if not (1 <= x <= _MAX_PRIMES and is_integer(x)):
        return math.nan
    prime = 1.0
    for _ in range(int(x)):
        prime = next_prime(prime)
    return prime


@routine
def factorial(x: float) -> float:
    if not (x >= 0 and is_integer(x)):
        return math.nan
    product = 1.0
    for factor in range(2, int(min(x, 200.0)) + 1):
        product *= factor
    return finite(product)


@routine
def combinations(n: float, k: float) -> float:
    if not (n > 0 and n >= k and is_integer(n) and is_integer(k)):
        return math.nan
    product = 1.0
    for taken in range(int(max(0.0, min(k, n - k, 1100.0)))):
        product = product * (n - taken) / (taken + 1)
    return finite(np.rint(product))


@routine
def gcd(a: float, b: float) -> float:
    """Return the greatest common divisor, by Euclid's algorithm."""
    if not (is_integer(a) and is_integer(b)):
        return math.nan
    while b != 0:
        a, b = b, np.fmod(a, b)
    return abs(a)


@routine
def lcm(a: float, b: float) -> float:
    divisor = gcd(a, b)
    return finite(abs(a / select(divisor < 1, 1.0, divisor) * b))
