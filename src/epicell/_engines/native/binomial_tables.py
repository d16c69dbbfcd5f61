"""Binomial draws from tables, for a chance that stays the same through a whole filter.

A number of cells is split as 32 a + b, and a draw is the sum of one for each part. Each part has a
table for the alias method (Walker 1977), with chances in multiples of 2⁻³², as in the automaton.
A block of tables begins with its hazard, and with the least number of cells that it cannot serve.
"""

import math

from epicell._engines.native.draws import branch
from epicell._engines.native.scalars import (
    Longs,
    Reals,
    at_float64,
    at_int64,
    at_uint32,
    inlined,
    routine,
    select,
    stack_of,
    to_int,
)

_LOW_BITS = 5
_LOW_PARTS, _HIGH_PARTS, _WIDTH = 2**_LOW_BITS, 96, 256
_HAZARD, LIMIT, _FIRSTS = range(3)
"""The slots of a block. From `_FIRSTS` on it has the number for each table's first entry."""
_ENTRIES = _FIRSTS + _LOW_PARTS + _HIGH_PARTS
BLOCK_SIZE = _ENTRIES + (_LOW_PARTS + _HIGH_PARTS) * _WIDTH // 2
_MAX_VARIANCE = 300.0
"""Up to this, a table leaves out less than 2⁻³² of its law."""
_ONE = 2**24
"""An entry has 24 bits for its own share of its column, and 8 for the alias that has the rest."""
_reals, _longs = stack_of("float64", _WIDTH), stack_of("int64", _WIDTH)


@routine
def _masses(n: int, hazard: float, masses: Reals) -> int:
    """Write the law round its mode, scaled to a mean of 1. Return the number of the first entry."""
    odds, mode = math.expm1(hazard), min(int((n + 1) * -math.expm1(-hazard)), n)
    first = max(min(mode - _WIDTH // 2, n + 1 - _WIDTH), 0)
    masses[mode - first], total = 1.0, 1.0
    for k in range(mode + 1, first + _WIDTH):
        mass = masses[k - 1 - first] * (odds * max(n + 1 - k, 0) / k)
        masses[k - first], total = select(mass > 1e-30, mass, 0.0), total + mass
    for k in range(mode - 1, first - 1, -1):
        mass = masses[k + 1 - first] * ((k + 1) / (odds * (n - k)))
        masses[k - first], total = select(mass > 1e-30, mass, 0.0), total + mass
    for k in range(_WIDTH):
        masses[k] *= _WIDTH / total
    return first


@routine
def _pair_up(masses: Reals, address: int) -> None:
    """Fill each light column from a heavy one (Vose 1991)."""
    entries, light, heavy, n_light, n_heavy = at_uint32(address), _longs(), _longs(), 0, 0
    for k in range(_WIDTH):
        entries[k], light[n_light], heavy[n_heavy] = k, k, k
        n_light, n_heavy = n_light + (masses[k] < 1), n_heavy + (masses[k] >= 1)
    while n_light and n_heavy:
        n_light -= 1
        own, alias = light[n_light], heavy[n_heavy - 1]
        entries[own] = min(int(masses[own] * _ONE + 0.5), _ONE - 1) << 8 | alias
        masses[alias] -= 1 - masses[own]
        if masses[alias] < 1:
            light[n_light], n_light, n_heavy = alias, n_light + 1, n_heavy - 1


@routine
def prepare(address: int, hazard: float) -> None:
    """Make the tables of a hazard, unless the block at an address has them already."""
    block = at_int64(address)
    if block[LIMIT] and at_float64(address)[_HAZARD] == hazard:
        return
    at_float64(address)[_HAZARD], block[LIMIT] = hazard, 0
    if not 0 < hazard < 30:
        return
    variance, masses = math.exp(-hazard) * -math.expm1(-hazard), _reals()
    n_high = int(min(_MAX_VARIANCE / variance / _LOW_PARTS, _HIGH_PARTS - 1)) + 1
    for table in range(_LOW_PARTS + n_high):
        n = table if table < _LOW_PARTS else (table - _LOW_PARTS) * _LOW_PARTS
        block[_FIRSTS + table] = _masses(n, hazard, masses)
        _pair_up(masses, address + 8 * _ENTRIES + 4 * _WIDTH * table)
    block[LIMIT] = n_high * _LOW_PARTS


@inlined
def _look_up(block: Longs, address: int, table: int, bits: int) -> int:
    column = bits & 0xFF
    entry = to_int(at_uint32(address + 8 * _ENTRIES)[table * _WIDTH + column])
    return int(
        block[_FIRSTS + table] + select(bits >> 8 & (_ONE - 1) < entry >> 8, column, entry & 0xFF)
    )


@inlined
def tabled_binomial(address: int, key: int, n: int) -> int:
    """Draw from the block at an address, for fewer cells than its limit."""
    block, bits = at_int64(address), branch(key, 0)
    low = _look_up(block, address, n & (_LOW_PARTS - 1), bits)
    return low + _look_up(block, address, _LOW_PARTS + (n >> _LOW_BITS), bits >> 32)
