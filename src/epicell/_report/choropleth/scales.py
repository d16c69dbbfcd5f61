"""The classes into which a map sorts its values, and their colours.

Each ramp runs steadily from light to dark, or both ways from its middle, so that it reads under
colour blindness.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model.colours import hex_codes, ramp
from epicell._report.language import Localizer
from epicell._report.svg import ticks

NONE_COLOUR = "#faf8f2"
NO_DATA_COLOUR = "#d9dce1"
_HEAT = ("#feeeb8", "#fdc671", "#f07f3c", "#c23a4b", "#5c1353")
_EARLY_TO_LATE = ("#27145c", "#31609b", "#2a9d8f", "#8fd175", "#eef3a8")
_BELOW_ONE, _ABOVE_ONE = ("#08519c", "#6baed6", "#d2e6f3"), ("#fde0b2", "#f07f3c", "#8e1b3d")
_CLASSES = 8
_TOP_QUANTILE = 0.99
"""The top class is open, so that a few tiny places with huge rates do not flatten the rest."""


@dataclass(frozen=True)
class Scale:
    """Classes of values. A value's class is the number of `breaks` that it reaches.

    Attributes:
        labels: The text of each break.
        none: What the legend calls a value of 0 or less, or an infinite time, if that stands apart.
    """

    title: str
    breaks: Sequence[float]
    labels: Sequence[str]
    colours: Sequence[str]
    none: str = ""


def _colours(stops: tuple[str, ...], size: int) -> list[str]:
    return hex_codes(ramp(stops, size)) if size != 1 else [stops[len(stops) // 2]]


def amounts(highest: NDArray[Any], least: float, title: str, l10n: Localizer) -> Scale:
    """Return a logarithmic scale up to the places' `highest` values, and no lower than `least`."""
    top = _top(highest)
    decade = math.floor(math.log10(top))
    for steps in ((1, 3), (1, 2, 5)):
        powers = range(decade - _CLASSES, decade + 1)
        breaks = [b for k in powers for m in steps if least < (b := float(f"{m}e{k}")) < top]
        if len(breaks) >= _CLASSES - 2:
            break
    return _heat(title, breaks[1 - _CLASSES :], l10n)


def totals(highest: NDArray[Any], least: float, title: str, l10n: Localizer) -> Scale:
    """Return an even scale if most places end near the top, and otherwise a logarithmic one."""
    top, known = _top(highest), highest[np.isfinite(highest)]
    if not len(known) or np.median(known) < top / 4 or top < _CLASSES * least:
        return amounts(highest, least, title, l10n)
    return _heat(title, ticks(0, top, _CLASSES + 1)[1:-1], l10n)


def _top(highest: NDArray[Any]) -> float:
    positive = highest[highest > 0]
    return float(np.quantile(positive, _TOP_QUANTILE)) if len(positive) else 1.0


def _heat(title: str, breaks: list[float], l10n: Localizer) -> Scale:
    labels = [*map(l10n.number, breaks)]
    return Scale(title, breaks, labels, _colours(_HEAT, len(breaks) + 1), l10n.number(0))


def moments(
    positions: NDArray[Any],
    times: NDArray[Any],
    title: str,
    label: Callable[[float], str],
    never: str,
) -> Scale:
    """Return a scale of positions among some `times`, with the earliest darkest."""
    known = times[positions[np.isfinite(positions)].astype(np.intp)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    rounded = ticks(low, high, _CLASSES + 1, integer=bool((times % 1 == 0).all()))
    chosen = np.unique(np.searchsorted(times, [t - 1e-9 for t in rounded if low < t <= high]))
    colours = _colours(_EARLY_TO_LATE, len(chosen) + 1)
    return Scale(title, chosen.tolist(), [label(times[k]) for k in chosen], colours, never)


def around_one(values: NDArray[Any], title: str, l10n: Localizer) -> Scale:
    """Return a scale that is blue below 1 and warm from there on."""
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [1 - _TOP_QUANTILE, _TOP_QUANTILE]) if len(known) else (1, 1)
    # Differences below a hundredth are not worth a colour.
    rounded = [round(b, 9) for b in ticks(low, max(high, 1.05 * low), _CLASSES - 1)]
    breaks = sorted({1.0, *(b for b in rounded if low * (1 + 1e-6) < b < high * (1 - 1e-6))})
    below = breaks.index(1.0) + 1
    colours = [*_colours(_BELOW_ONE, below), *_colours(_ABOVE_ONE, len(breaks) + 1 - below)]
    return Scale(title, breaks, [l10n.number(b, 4) for b in breaks], colours)
