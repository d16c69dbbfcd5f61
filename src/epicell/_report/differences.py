"""The words for a row of a comparison's table: a scenario's difference from the baseline."""

from collections.abc import Mapping
from typing import Any

from epicell._report.language import Localizer


def difference_of(row: Mapping[Any, Any]) -> tuple[float, float, float]:
    """Return the difference in a row of a comparison's table, and the ends of its interval."""
    return row["difference"], row["difference_low"], row["difference_high"]


def is_significant(row: dict[str, Any]) -> bool:
    """Tell whether a difference's interval leaves out zero. One run has no interval."""
    return bool(row["difference"]) and not row["difference_low"] <= 0 <= row["difference_high"]


def change(row: dict[str, Any], fall: str, rise: str, l10n: Localizer, **values: Any) -> str:
    """Tell a difference by its size, in the phrase for its direction."""
    low, high = sorted(map(abs, (row["difference_low"], row["difference_high"])))
    interval = l10n("interval-aside", low=low, high=high) if low < high else ""
    phrase = fall if row["difference"] < 0 else rise
    return l10n(phrase, value=abs(row["difference"]), interval=interval, **values)


def unclear_change(row: dict[str, Any], phrase: str, l10n: Localizer, **values: Any) -> str:
    """Tell a difference that may be zero, with its signs."""
    value, low, high = map(l10n.signed, difference_of(row))
    return l10n(phrase, value=value, interval=l10n("interval-aside", low=low, high=high), **values)
