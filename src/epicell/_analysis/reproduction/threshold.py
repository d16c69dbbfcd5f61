"""The value of a parameter at which a reproduction number is 1."""

import math
from collections.abc import Callable

from epicell._analysis.reproduction.background import Undefined
from epicell._errors import InputError

_DOUBLINGS = 45


def find_threshold(number: Callable[[float], float], start: float) -> float:
    """Widen the search round the present value, as far as the model stays valid."""
    from scipy.optimize import brentq

    def gap(value: float) -> float:
        found = number(value)
        return 1.0 if math.isinf(found) else (found - 1) / (found + 1)

    start = start or 1e-3
    here = gap(start)
    if abs(here) < 1e-12:
        return start
    edges = dict.fromkeys((2.0, 0.5), start)
    for _ in range(_DOUBLINGS):
        for factor, edge in list(edges.items()):
            del edges[factor]
            try:
                found = gap(edge * factor)
            except InputError:  # Past its range, such as a probability above 1: creep up on that.
                if abs(math.log(factor)) > 1e-4:
                    edges[math.sqrt(factor)] = edge
                continue
            if found * here <= 0:
                return float(brentq(gap, edge, edge * factor, xtol=1e-300, rtol=1e-12))
            edges[factor] = edge * factor
    raise Undefined("never_one")
