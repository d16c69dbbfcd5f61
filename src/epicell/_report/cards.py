"""The headline numbers at the top of a page, and the words for the chance of a large outbreak."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._report.language import Localizer

_MIN_UNFINISHED = 0.01
"""A smaller share of undecided runs would hardly change the chance that is shown.

The studio may not import this, so a test holds the copy in its reproduction.js to it.
"""


@dataclass(frozen=True)
class Card:
    """A headline number, with a title above it and a detail below."""

    title: str
    value: str
    detail: str = ""


def percentiles(values: NDArray[Any]) -> tuple[float, float, float]:
    """Return the 5th, 50th and 95th percentile, each a value that some run had."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf")
    return float(low), float(median), float(high)


def _undecided(outbreak: Mapping[str, float], l10n: Localizer) -> dict[str, str]:
    """Return the share of undecided runs and the chance that they could give, if that matters."""
    if (share := outbreak.get("unfinished", 0)) < _MIN_UNFINISHED:
        return {}
    return {"share": l10n.percent(share), "most": l10n.percent(outbreak["chance"] + share)}


def cut_short(outbreak: Mapping[str, float], l10n: Localizer) -> str:
    """Return what follows the chance of a large outbreak if time ran out before it was decided."""
    undecided = _undecided(outbreak, l10n)
    return f" {l10n('outbreak-cut-short', **undecided)}" if undecided else ""


def outbreak_card(outbreak: Mapping[str, float], l10n: Localizer) -> Card:
    """Return the chance of a large outbreak, with its interval."""
    chance, low, high = (l10n.percent(outbreak[key]) for key in ("chance", "low", "high"))
    detail = l10n("card-interval", low=low, high=high)
    if undecided := _undecided(outbreak, l10n):
        detail = f"{detail}. {l10n('card-cut-short', **undecided)}"
    return Card(l10n("card-outbreak"), chance, detail)
