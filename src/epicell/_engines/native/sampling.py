"""Exact draws of how many cells something happens to, in a time that does not grow with them.

Each draw is a function of its key alone. A binomial one rises with its first uniform value, so
nearby chances give nearby numbers, which is what makes common random numbers work.
"""

import math

from epicell._engines.native.draws import branch
from epicell._engines.native.scalars import Longs, routine

_INVERSION_MEAN = 24.0
"""Below this mean, adding up the probabilities from 0 is faster than rejection."""
_SMALL_HAZARD = 2.0**-8
"""Below this, six terms of the series for 1 - exp(-h) are exact to the last bit."""
_FEW_DRAWN = 10
"""So few cells are taken from an urn one by one."""
_STIRLING_FROM = 30
"""From here on, three terms of Stirling's series are exact to 1e-14."""
_HRUA_SCALE, _HRUA_OFFSET = 2 * math.sqrt(2 / math.e), 3 - 2 * math.sqrt(3 / math.e)


@routine
def uniform(key: int, number: int) -> float:
    """Return one of a key's uniform values, strictly between 0 and 1."""
    return float(((branch(key, number) >> 12) & (2**52 - 1)) + 0.5) * 2.0**-52


@routine
def chance_of_hazard(h: float) -> float:
    """Return 1 - exp(-h)."""
    if h >= _SMALL_HAZARD:
        return -math.expm1(-h)
    return h * (1 - h * (1 / 2 - h * (1 / 6 - h * (1 / 24 - h * (1 / 120 - h * (1 / 720))))))


@routine
def _stirling_error(n: float) -> float:
    """Return log((n - 1)!) less its leading terms (n - 1/2) log n - n + log(2π) / 2."""
    square = 1 / (n * n)
    return (1 / 12 - (1 / 360 - square * (1 / 1260)) * square) / n


@routine
def _log_factorial_ratio(a: float, b: float) -> float:
    """Return log(a! / b!). For billions, a difference of two `lgamma` would keep few digits."""
    if min(a, b) < _STIRLING_FROM:
        return math.lgamma(a + 1) - math.lgamma(b + 1)
    gap = a - b
    leading = (b + 0.5) * math.log1p(gap / (b + 1)) + gap * (math.log(a + 1) - 1)
    return leading + _stirling_error(a + 1) - _stirling_error(b + 1)


@routine
def _by_inversion(key: int, u: float, n: float, p: float, hazard: float) -> int:
    """Search up from 0 (Kachitvichyanukul and Schmeiser 1988, algorithm BINV)."""
    if u < 1 - n * p:  # That is below the chance of none.
        return 0
    odds, none, attempt = p / (1 - p), math.exp(-n * hazard), 0
    scale = (n + 1) * odds
    while True:
        k, mass = 0.0, none
        while u > mass > 0 and k < n:
            u -= mass
            k += 1
            mass *= scale / k - odds
        if u <= mass:
            return int(k)
        attempt += 1  # Rounding left the probabilities' sum just short of u.
        u = uniform(key, attempt)


@routine
def _by_rejection(key: int, u: float, n: float, p: float) -> int:
    """Draw by transformed rejection (Hörmann 1993, algorithm BTRS), with BTPE's squeeze."""
    variance = n * p * (1 - p)
    spread = math.sqrt(variance)
    b = 1.15 + 2.53 * spread
    a, centre, attempt = -0.0873 + 0.0248 * b + 0.01 * p, n * p + 0.5, 1
    while True:
        margin, v = 0.5 - abs(u - 0.5), uniform(key, attempt)
        x = (2 * a / margin + b) * (u - 0.5) + centre
        if margin >= 0.07 and v * b <= 0.92 * b - 4.2:
            return int(x)
        if 0 <= x < n + 1:
            k, mode = float(int(x)), float(int((n + 1) * p))
            height = math.log(v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b))
            gap = abs(k - mode)
            normal = -gap * gap / (2 * variance)
            slack = gap / variance * (((gap / 3 + 0.625) * gap + 1 / 6) / variance + 0.5)
            if gap < variance / 2 - 1 and abs(height - normal) > slack:
                bound = normal
            else:
                bound = _log_factorial_ratio(mode, k) + _log_factorial_ratio(n - mode, n - k)
                bound += (k - mode) * math.log(p / (1 - p))
            if height <= bound:
                return int(k)
        u, attempt = uniform(key, attempt + 1), attempt + 2


@routine
def binomial(key: int, n: int, p: float, hazard: float) -> int:
    """Draw the successes in n trials. `hazard` is -log(1 - p) if that is known, or else 0."""
    if p <= 0 or n == 0:
        return 0
    if p >= 1:
        return n
    u, is_flipped = uniform(key, 0), p > 0.5
    if is_flipped:
        u, p, hazard = 1 - u, 1 - p, 0.0
    if n * p >= _INVERSION_MEAN:
        k = _by_rejection(key, u, float(n), p)
    else:
        k = _by_inversion(key, u, float(n), p, hazard if hazard > 0 else -math.log1p(-p))
    return n - k if is_flipped else k


@routine
def _by_ratio_of_uniforms(key: int, marked: float, others: float, drawn: float) -> int:
    """Draw a hypergeometric number (Stadlober 1989, algorithm HRUA).

    At most half of the cells may be marked, and at most half drawn.
    """
    total = marked + others
    mean = drawn * marked / total
    spread = math.sqrt((total - drawn) * mean * others / total / (total - 1) + 0.5)
    width = _HRUA_SCALE * spread + _HRUA_OFFSET
    mode, attempt = float(int((drawn + 1) * (marked + 1) / (total + 2))), 0
    while True:
        u = uniform(key, attempt)
        x = mean + 0.5 + width * (uniform(key, attempt + 1) - 0.5) / u
        attempt += 2
        if 0 <= x < min(marked, drawn) + 1:
            k = float(int(x))
            bound = _log_factorial_ratio(mode, k) + _log_factorial_ratio(marked - mode, marked - k)
            bound += _log_factorial_ratio(drawn - mode, drawn - k)
            bound += _log_factorial_ratio(others - drawn + mode, others - drawn + k)
            if 2 * math.log(u) <= bound:
                return int(k)


@routine
def hypergeometric(key: int, marked: int, total: int, drawn: int) -> int:
    """Draw how many marked cells are among some that are taken without replacement."""
    if marked == total or drawn == total:
        return min(marked, drawn)
    # By symmetry, it is enough to count the overlap of the smaller part of each division.
    few_marked, few_drawn = min(marked, total - marked), min(drawn, total - drawn)
    small, large, k = min(few_marked, few_drawn), max(few_marked, few_drawn), 0
    if small > _FEW_DRAWN:
        k = _by_ratio_of_uniforms(key, float(large), float(total - large), float(small))
    else:
        for turn in range(small):
            k += uniform(key, turn) * (total - turn) < large - k
    if few_marked < marked:
        k = few_drawn - k
    return marked - k if few_drawn < drawn else k


@routine
def take_from_urns(key: int, urns: Longs, size: int, total: int, drawn: int, taken: Longs) -> None:
    """Take some of the `total` cells in several urns at random, and note how many came from each.

    This is the multivariate hypergeometric distribution, drawn one urn at a time.
    """
    for urn in range(size):
        k = 0
        if drawn and urns[urn]:
            k = hypergeometric(branch(key, urn), urns[urn], total, drawn)
        total, drawn = total - urns[urn], drawn - k
        urns[urn] -= k
        taken[urn] = k
