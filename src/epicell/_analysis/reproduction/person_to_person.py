"""The type-reproduction number of people (Roberts and Heesterbeek, 2003).

It counts the people that one person infects, directly or by way of any chain of vectors. For one
host and one vector it is the square of R0.
"""

import math
from collections.abc import Callable

from epicell._analysis.reproduction.disease_free import Undefined
from epicell._analysis.reproduction.threshold import find_threshold


def person_to_person(radius: Callable[[float], float]) -> float:
    """Return the factor by which people's infections must be cut to bring R0 to 1.

    `radius` gives R0 when the new cases among people are multiplied by its argument. The number is
    infinite if the vectors keep the infection going by themselves.
    """
    r0 = radius(1.0)
    if not 0 < r0 < math.inf:
        return r0
    if radius(0.0) >= 1:
        return math.inf
    if math.isclose(radius(r0**-2), 1, rel_tol=1e-7):
        return r0**2
    try:
        return 1 / find_threshold(radius, 1 / r0)
    except Undefined as reason:
        if reason.why == "never_one":  # No chain of infection leads from a person to a person.
            return 0.0
        raise
