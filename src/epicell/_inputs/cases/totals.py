"""Sum the rows of each time and place, so that totals among them are not counted twice."""

import math
from typing import Any

import numpy as np
import pandas as pd

from epicell._errors import listing
from epicell._inputs.cases import words

KEYS = ["time", "location"]


def _is_total(labels: "pd.Series[Any]") -> "pd.Series[bool]":
    return labels.isin([label for label in labels.unique() if words.is_total(label)])


def without_totals(frame: pd.DataFrame, groups: list[int], remarks: list[str]) -> pd.DataFrame:
    """Drop a total of the places. Keep a total over ages or the like, in place of its parts."""
    if (is_sum := _is_total(frame["location"])).any() and not is_sum.all():
        printed, counted = frame["value"][is_sum].sum(), frame["value"][~is_sum].sum()
        labels, frame = frame["location"][is_sum].unique(), frame[~is_sum]
        label = f"'{labels[0]}'" + f", like {len(labels) - 1} more," * (len(labels) > 1)
        agrees = (
            ""
            if math.isclose(printed, counted) or len(labels) > 1
            else f" It has {printed:,.10g}, and the rest {counted:,.10g}."
        )
        remarks.append(f"{label} was left out, so that nobody is counted twice.{agrees}")
    totalled = [k for k in groups if _is_total(frame[k]).any()]
    keys = [
        *KEYS,
        *(k for k in groups if k not in totalled and _splits_totals(frame, k, totalled)),
    ]
    for k in totalled:
        is_sum = _is_total(frame[k])
        covered = (
            (is_sum & frame["value"].notna()).groupby([frame[key] for key in keys]).transform("any")
        )
        has_parts = (~is_sum).groupby([frame[key] for key in keys]).transform("any")
        frame = frame[np.where(covered | ~has_parts, is_sum, ~is_sum)]
    return frame


def _splits_totals(frame: pd.DataFrame, column: int, totalled: list[int]) -> bool:
    """A label that is blank on the rows of totals, such as a note, does not part them."""
    return all((frame[column][_is_total(frame[k])] != "").any() for k in totalled)


def sum_rows(
    frame: pd.DataFrame, layout: str, labels: list[str], remarks: list[str]
) -> pd.DataFrame:
    groups = frame.groupby(KEYS)["value"]
    table, known, rows = groups.sum(min_count=1).reset_index(), groups.count(), groups.size()
    if layout != "list" and len(table) < len(frame):
        over = f", over {listing(labels)}. --where can pick some" if labels else ""
        remarks.append(f"rows with the same time and location were summed{over}.")
    if partial := int(((known > 0) & (known < rows)).sum()):
        remarks.append(f"sums that lack a missing count, and so may be too low: {partial:,}.")
    return table


def find_aggregates(table: pd.DataFrame) -> list[str]:
    """Find a place, such as the nation among its states, that has the sum of the rest."""
    totals = table.groupby("location")["value"].sum()
    if len(totals) < 3 or not totals.max() > 0:
        return []
    if words.is_nation(str(totals.idxmax())) and totals.max() > 0.4 * totals.sum():
        return [str(totals.idxmax())]
    is_largest = table["location"] == totals.idxmax()
    own = table[is_largest].set_index("time")["value"].dropna()
    rest = table[~is_largest].groupby("time")["value"].sum().reindex(own.index, fill_value=0)
    # Among a few places, one may be near the sum of the others by chance.
    slack = 0.03 if len(totals) > 5 else 0
    is_near = ((own - rest).abs() <= slack * own + 1e-9)[own > 0]
    return [str(totals.idxmax())] if len(is_near) > 2 and is_near.mean() >= 0.9 else []
