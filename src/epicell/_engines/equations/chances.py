"""The chance that each of a state's rules is the one that fires in a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epicell._engines.equations.values import ratio


def first_to_fire(kinds: Sequence[str], values: Sequence[Any], step: float) -> list[Any]:
    """Given each rule's own chance or rate, 0 where its condition fails, apply their order."""
    left: Any = 1.0
    chances = list(values)
    for k, kind in enumerate(kinds):
        if kind != "rate":
            chances[k], left = left * values[k], left * (1 - values[k])
    if rates := [k for k, kind in enumerate(kinds) if kind == "rate"]:
        total = sum(values[k] for k in rates)
        leaving = left * -np.expm1(-total * step)
        for k in rates:
            chances[k] = leaving * ratio(values[k], total) if rates[1:] else leaving
    return chances
