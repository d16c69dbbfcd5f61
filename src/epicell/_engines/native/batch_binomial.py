"""Many exact binomial draws at once, in loops that the processor does several to an instruction.

The methods are those of `sampling.binomial`, but not its random numbers. Each draw is still a
function of its own key alone, whatever else is in the batch.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from epicell._engines.native.deferred import types
from epicell._engines.native.draws import branch
from epicell._engines.native.elementary import exp, expm1, log
from epicell._engines.native.sampling import binomial, uniform
from epicell._engines.native.scalars import (
    F64,
    I32,
    I64,
    Longs,
    Reals,
    bits_of,
    inlined,
    instruction,
    llvm,
    routine,
    select,
    stack_of,
    to_float,
)
from epicell._engines.native.simd import shuffle

_CHUNK = 256
"""The draws that are worked on together, so that their arrays stay in the fastest cache."""
_LANES = 8
"""The searches that go side by side. More would not fit in sixteen registers of 256 bits."""
_INVERSION_MEAN = 24.0
"""Below this mean, searching up from 0 is faster than rejection."""
_MAX_SEARCH = 120.0
"""Only rounding can take a search this far."""
_REJECTION_MEAN = 16.0
"""From here on, Stirling's series is exact enough for every number that can come up."""
_MAX_HAZARD = 40.0
"""Here the chance is 1 to the last bit."""
_LN2 = math.log(2)
"""Above this hazard the chance is over a half, and those who stay are drawn."""
_reals = stack_of("float64", _CHUNK + _LANES)
_longs = stack_of("int64", _CHUNK + _LANES)


@instruction
def _search(_: Any, rests: Any, masses: Any, scales: Any, odds: Any, first: Any) -> tuple[Any, Any]:
    """Replace `_LANES` uniform values by the number at which the probabilities add up to each.

    `masses` has the chance of 0. That of k is that of k - 1 times (scale / k - odds).
    """

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = ir.VectorType(F64, _LANES)
        places = [builder.bitcast(builder.gep(p, [args[4]]), vector.as_pointer()) for p in args[:4]]
        uniforms, none, scale, ratio = (builder.load(place, align=8) for place in places)
        zeros, counts = vector([0.0] * _LANES), ir.VectorType(I64, _LANES)
        starts = builder.fsub(none, uniforms), none, counts([0] * _LANES), F64(1)
        before, loop, after = builder.block, *(builder.append_basic_block() for _ in "ab")
        builder.branch(loop)
        builder.position_at_end(loop)
        excess, mass, count, k = variables = [builder.phi(start.type) for start in starts]
        signs = builder.bitcast(excess, counts)
        counted = builder.add(count, builder.lshr(signs, counts([63] * _LANES)))
        inverse = builder.insert_element(zeros, builder.fdiv(F64(1), k), I32(0))
        inverse = shuffle(builder, inverse, inverse, [0] * _LANES)
        factor = builder.fsub(builder.fmul(scale, inverse), ratio)
        factor = builder.select(builder.fcmp_ordered(">", factor, zeros), factor, zeros)
        next_mass = builder.fmul(mass, factor)
        nexts = builder.fadd(excess, next_mass), next_mass, counted, builder.fadd(k, F64(1))
        for variable, start, following in zip(variables, starts, nexts, strict=True):
            variable.add_incoming(start, before)
            variable.add_incoming(following, loop)
        any_sign = llvm(builder, f"llvm.vector.reduce.or.v{_LANES}i64", I64, signs)
        is_left = builder.icmp_signed("<", any_sign, I64(0))
        is_near = builder.fcmp_ordered("<", k, F64(_MAX_SEARCH))
        builder.cbranch(builder.and_(is_left, is_near), loop, after)
        builder.position_at_end(after)
        builder.store(builder.bitcast(counted, vector), places[0], align=8)
        return context.get_dummy_value()

    return types.none(rests, masses, scales, odds, types.int64), build


@inlined
def _padded(count: int) -> int:
    """Round a count up, so that no loop ends with the few left over taken one by one."""
    return (count + _LANES - 1) & -_LANES


@routine
def _by_inversion(
    listed: Longs, count: int, keys: Longs, sizes: Longs, hazards: Reals, drawn: Longs
) -> None:
    """Search up from 0 (Kachitvichyanukul and Schmeiser 1988, algorithm BINV)."""
    rests, masses, scales, odds = _reals(), _reals(), _reals(), _reals()
    for k in range(count):
        rests[k], scales[k] = uniform(keys[listed[k]], 0), to_float(sizes[listed[k]])
        odds[k] = hazards[listed[k]]
    for k in range(count, count + _LANES):
        rests[k], scales[k], odds[k] = 0.0, 0.0, 0.0
    for k in range(_padded(count)):
        masses[k] = exp(-scales[k] * odds[k])
        odds[k] = expm1(odds[k])
        scales[k] = (scales[k] + 1) * odds[k]
    for first in range(0, count, _LANES):
        _search(rests, masses, scales, odds, first)
    for k in range(count):
        drawn[listed[k]] = min(bits_of(rests[k]), sizes[listed[k]])


@inlined
def _stirling_error(n: float) -> float:
    """Return log((n - 1)!) less its leading terms."""
    inverse = 1 / n
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - square * (1 / 1260)) * square) * inverse


@inlined
def _subtract_log_masses(count: int, ks: Reals, ns: Reals, ps: Reals, heights: Reals) -> None:
    """Take the logarithm of each height, less that of the chance of k over the mode's.

    The loops are short, so that the processor can work on several turns of each at once.
    """
    modes, odds = _reals(), _reals()
    for j in range(count):
        modes[j], odds[j] = np.floor((ns[j] + 1) * ps[j]), ps[j] / (1 - ps[j])
        heights[j] = log(heights[j])
    for j in range(count):
        heights[j] -= (modes[j] + 0.5) * log((modes[j] + 1) / (odds[j] * (ns[j] - modes[j] + 1)))
    for j in range(count):
        heights[j] -= (ns[j] + 1) * log((ns[j] - modes[j] + 1) / (ns[j] - ks[j] + 1))
    for j in range(count):
        heights[j] -= (ks[j] + 0.5) * log(odds[j] * (ns[j] - ks[j] + 1) / (ks[j] + 1))
    for j in range(count):
        heights[j] -= _stirling_error(modes[j] + 1) + _stirling_error(ns[j] - modes[j] + 1)
        heights[j] += _stirling_error(ks[j] + 1) + _stirling_error(ns[j] - ks[j] + 1)


@routine
def _by_rejection(
    listed: Longs, count: int, keys: Longs, sizes: Longs, hazards: Reals, drawn: Longs
) -> None:
    """Draw by transformed rejection (Hörmann 1993, algorithm BTRS), in rounds of those left."""
    ns, ps, us, vs, ks, heights = _reals(), _reals(), _reals(), _reals(), _reals(), _reals()
    for j in range(count):
        ns[j], ps[j] = to_float(sizes[listed[j]]), hazards[listed[j]]
    for j in range(count, count + _LANES):
        ns[j], ps[j], us[j], vs[j], ks[j], heights[j] = 100.0, 0.5, 0.0, 0.0, 0.0, 1.0
    for j in range(_padded(count)):
        chance = -expm1(-select(ps[j] < _MAX_HAZARD, ps[j], _MAX_HAZARD))
        ps[j] = select(ps[j] > _LN2, 1 - chance, chance)
    left = 0
    for j in range(count):
        i = listed[j]
        if ns[j] * ps[j] < _REJECTION_MEAN:
            drawn[i] = binomial(keys[i], sizes[i], -math.expm1(-hazards[i]), hazards[i])
        else:
            listed[left], ns[left], ps[left] = i, ns[j], ps[j]
            left += 1
    attempt = 0
    while left:
        count, left = left, 0
        for j in range(count):
            bits = branch(keys[listed[j]], attempt)
            us[j], vs[j] = to_float(bits >> 32), to_float(bits & 0xFFFFFFFF)
        for j in range(_padded(count)):
            n, p, u, v = ns[j], ps[j], (us[j] + 0.5) * 2.0**-32, (vs[j] + 0.5) * 2.0**-32
            spread = math.sqrt(n * p * (1 - p))
            b = 1.15 + 2.53 * spread
            a, margin = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u)
            k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
            height = v * (2.83 * b + 5.1) * spread * margin**2 / (b * (a + b * margin**2))
            is_sure, is_inside = (margin >= 0.07) & (v * b <= 0.92 * b - 4.2), (k >= 0) & (k <= n)
            ks[j] = select(is_inside, k, 0.0)
            heights[j] = select(is_sure, 0.0, select(is_inside, height, 2.0))
        for j in range(count):
            i, k, height = listed[j], ks[j], heights[j]
            drawn[i] = select(hazards[i] > _LN2, sizes[i] - int(k), int(k))
            listed[left], ns[left], ps[left], ks[left], heights[left] = i, ns[j], ps[j], k, height
            left += height > 0
        count, left = left, 0
        _subtract_log_masses(_padded(count), ks, ns, ps, heights)
        for j in range(count):
            listed[left], ns[left], ps[left] = listed[j], ns[j], ps[j]
            left += heights[j] > 0
        attempt += 1


@routine
def draw_binomials(count: int, keys: Longs, sizes: Longs, hazards: Reals, drawn: Longs) -> None:
    """Draw how many of each size leave, with the chance 1 - exp(-hazard). The sizes become 0."""
    small, large = _longs(), _longs()
    for first in range(0, count, _CHUNK):
        last, n_small, n_large = min(first + _CHUNK, count), 0, 0
        for k in range(first, last):
            mean = sizes[k] * hazards[k]
            small[n_small], large[n_large], drawn[k] = k, k, 0
            n_small += (mean > 0) & (mean < _INVERSION_MEAN)
            n_large += mean >= _INVERSION_MEAN
        if n_small:
            _by_inversion(small, n_small, keys, sizes, hazards, drawn)
        if n_large:
            _by_rejection(large, n_large, keys, sizes, hazards, drawn)
        for k in range(first, last):
            sizes[k] = 0
