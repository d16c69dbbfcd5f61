"""Choose the states and the times by which a Cell-DEVS run is counted.

A cell holds any number and changes at any millisecond. Few values are a state each, and many are
put in bands. Counts are taken at the times at which cells can change, or at a multiple of those.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.palette import Shade
from epicell._cdpp.space import CellSpace

MOST_VALUES = 32
MOST_BANDS = 63
MOST_STEPS = 2000
_BANDS = 10
_FUZZ = 1e-7
"""A 32-bit 0.7 is a little below the 0.7 at which a band starts."""


def rounded(value: float) -> float:
    return float(f"{value:.7g}") + 0.0 if abs(value) < 1e308 else value


def named(value: float) -> str:
    return "?" if value != value else f"{value:.7g}"


@dataclass(frozen=True)
class Survey:
    """What is known of the changes. `values` is None once there are too many."""

    values: frozenset[float] | None = frozenset()
    low: float = math.inf
    high: float = -math.inf
    beat: int = 0
    """The greatest common divisor of their times."""

    def with_values(self, values: NDArray[np.float64]) -> "Survey":
        low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        found = None
        if self.values is not None:
            distinct = np.unique(values).tolist()
            if len(distinct) <= 100 * MOST_VALUES:
                found = frozenset(rounded(value) for value in distinct if value == value)
        return self | Survey(found, float(low), float(high))

    def with_times(self, times: NDArray[np.int64]) -> "Survey":
        distinct = times[np.diff(times, prepend=0) != 0]
        return replace(self, beat=math.gcd(self.beat, int(np.gcd.reduce(distinct))))

    def __or__(self, other: "Survey") -> "Survey":
        values = None if self.values is None or other.values is None else self.values | other.values
        return Survey(
            None if values is None or len(values) > MOST_VALUES else values,
            min(self.low, other.low),
            max(self.high, other.high),
            math.gcd(self.beat, other.beat),
        )


def foreseen(space: CellSpace) -> Survey:
    """Return what the first values and the numbers in the rules give away."""
    terms, own = space.terms, (0,) * len(space.shape)
    results, waiting = set[int](), [rule.value for rule in space.rules]
    while waiting:
        results.add(number := waiting.pop())
        if terms[number].name in ("if", "ifu"):
            waiting += set(terms[number].args[1:]) - results
    values = [terms[number].detail for number in results if terms[number].name == "number"]
    delays = [
        int(min(max(terms[rule.delay].detail, 0), 2**53))
        for rule in space.rules
        if terms[rule.delay].name == "number" and terms[rule.value] != ("cell", (), own)
    ]
    survey = Survey(beat=math.gcd(*delays)).with_values(np.array(values, np.float64))
    for first in range(0, space.size, 2**16):
        survey = survey.with_values(space.initial[first : first + 2**16])
    return survey


@dataclass(frozen=True)
class States:
    """Classes of values, cut at `edges`. The undefined value is one more, after them.

    `values` has the one value of each class, or is empty for bands. `shades` has the palette's
    colour of each, if it has one.
    """

    names: tuple[str, ...]
    edges: tuple[float, ...]
    values: tuple[float, ...]
    shades: tuple[str | None, ...]

    def class_of(self, value: float) -> int | None:
        if value != value:
            return len(self.names)
        if self.values:
            return self.values.index(rounded(value)) if rounded(value) in self.values else None
        return int(np.searchsorted(self.edges, value, "right"))


def choose_states(survey: Survey, palette: tuple[Shade, ...]) -> States:
    if survey.values is not None:
        values = sorted(survey.values or {0.0})
        edges = [a / 2 + b / 2 for a, b in itertools.pairwise(values)]
        shades = _colours(values, palette)
        return States(tuple(map(named, values)), tuple(edges), tuple(values), shades)
    low, high = rounded(survey.low), rounded(survey.high)
    starts, ends = {s.low for s in palette if s.low < s.high}, {s.high for s in palette}
    cuts = {end: -1 if end in starts else 1 for end in starts | ends if low <= end <= high}
    cuts = {end: side for end, side in cuts.items() if end != (low if side < 0 else high)}
    if not 2 <= len(cuts) < MOST_BANDS:
        cuts = dict.fromkeys(_round_cuts(low, high), -1)
    bounds = list(itertools.pairwise([low, *sorted(cuts), high]))
    return States(
        tuple(named(a) if a == b else f"[{named(a)};{named(b)}]" for a, b in bounds),
        tuple(end + cuts[end] * (abs(end) * _FUZZ + 1e-300) for end in sorted(cuts)),
        (),
        _colours([a / 2 + b / 2 for a, b in bounds], palette),
    )


def _round_up(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)


def _round_cuts(low: float, high: float) -> list[float]:
    if low == high:
        return []
    gap = _round_up(max(high / _BANDS - low / _BANDS, 1e-300))
    cuts = {rounded(k * gap) for k in range(math.floor(low / gap), math.ceil(high / gap))}
    return [cut for cut in cuts if low < cut < high]


def _colours(values: list[float], palette: tuple[Shade, ...]) -> tuple[str | None, ...]:
    """A range holds its low end. It holds its high end too if it would otherwise colour nothing."""
    chosen = [
        next((s for s in palette if s.low <= value < s.high or s.low == value == s.high), None)
        for value in values
    ]
    chosen = [
        shade or next((s for s in palette if s.low < value == s.high and s not in chosen), None)
        for value, shade in zip(values, chosen, strict=True)
    ]
    return tuple(shade.colour if shade else None for shade in chosen)


@dataclass(frozen=True)
class Times:
    """Every `step` from 0, and the `end`."""

    step: int
    end: int

    @property
    def values(self) -> NDArray[Any]:
        return np.append(np.arange(0, self.end, self.step), self.end)


def choose_times(beat: int, until: int | None, last: int) -> Times:
    """Go on to `until` if that takes few steps, and else only to the `last` time that matters."""
    if until is not None and until <= MOST_STEPS * (beat or until):
        return Times(beat or max(until, 1), until)
    beat = beat or max(last, 1)
    return Times(beat * round(_round_up(max(1, last / beat / MOST_STEPS))), last)
