"""The parameters that a search chooses, and the unit cube in which it moves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epicell._space.arrays import Reals

_SMALLEST_SCALE = 0.01
"""Of a range's width. Values nearer to 0 are rounded as those of this size are."""


class Variable(Protocol):
    """A parameter's values, laid out in order from 0 to 1."""

    @property
    def count(self) -> float:
        """How many values it has, which may be infinity."""

    def values(self, places: Reals) -> Reals:
        """Return the values that lie nearest to some places."""

    def places(self, values: Reals) -> Reals:
        """Return where some of its values lie."""


@dataclass(frozen=True)
class Interval:
    """Any number in a range, rounded so that the plan which is advised is the one that was run."""

    low: float
    high: float
    digits: int
    count = math.inf

    def values(self, places: Reals) -> Reals:
        width = self.high - self.low
        exact = self.low + width * places
        size = np.clip(np.abs(exact), _SMALLEST_SCALE * width, width)
        decimals = self.digits - 1 - np.floor(np.log10(size))
        # Only whole powers of ten are exact, so it divides by them and never by their inverses.
        up, down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)
        rounded = np.clip(np.round(exact * up / down) * down / up, self.low, self.high)
        values = np.select([places <= 0, places >= 1], [self.low, self.high], rounded)
        return np.asarray(values + 0.0)  # No negative zero.

    def places(self, values: Reals) -> Reals:
        return (values - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Choices:
    """Some values in rising order, evenly spaced. A `range` may be too long to list."""

    choices: Sequence[float]

    @property
    def count(self) -> int:
        return len(self.choices)

    def values(self, places: Reals) -> Reals:
        index = np.round(np.clip(places, 0, 1) * (self.count - 1))
        if isinstance(self.choices, range):
            return np.asarray(self.choices.start + index)
        return np.asarray(np.take(self.choices, index.astype(np.intp)))

    def places(self, values: Reals) -> Reals:
        if isinstance(self.choices, range):
            return (values - self.choices.start) / max(self.count - 1, 1)
        return np.searchsorted(self.choices, values) / max(self.count - 1, 1)


class Variables(dict[str, Variable]):
    """The variables by name. Plans and places have a column for each, in order."""

    def plans_at(self, places: Reals) -> Reals:
        """Return the plans that lie nearest to some points of the unit cube."""
        return np.column_stack([v.values(u) for v, u in zip(self.values(), places.T, strict=True)])

    def places_of(self, plans: Reals) -> Reals:
        """Return where some plans lie in the unit cube."""
        return np.column_stack([v.places(x) for v, x in zip(self.values(), plans.T, strict=True)])

    @property
    def spacing(self) -> Reals:
        """The distance between each one's neighbouring values, which is 0 for an interval."""
        return np.array([1 / max(variable.count - 1, 1) for variable in self.values()])

    def ends_reached(self, plan: Reals) -> dict[str, str]:
        """Return "low" or "high" for each that is at an end, unless it has nothing but ends."""
        places = zip(self.items(), self.places_of(plan[None])[0], strict=True)
        return {
            name: "high" if place else "low"
            for (name, variable), place in places
            if place in (0, 1) and variable.count > 2
        }
