"""The counts that a replay is scored against."""

import numpy as np
import pandas as pd

from epicell._analysis.nowcast.triangle import counts_of, delays_of
from epicell._api.cases import Data, open_data
from epicell._api.forecast_setup import Setup
from epicell._api.other_series import read_by_default
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.questions import read_series
from epicell._inputs.cases.reports import Reports
from epicell._inputs.place_keys import match_places
from epicell._messages import Message, listing
from epicell._neural.forecasting.case_history import CaseHistory, case_history

_COMPLETE = 0.95  # The share of its cases from which a list's count is taken as final.
_MAX_RATIO = 1.25  # A truth that is further from the table's own counts may count something else.


def own_final_counts(history: CaseHistory, reports: Reports) -> tuple[pd.DataFrame, int]:
    """Return a table's last version by time and place, and how many last steps were left out.

    Those are the steps of a list whose cases are still being reported.
    """
    counts = pd.DataFrame(history.values, history.times, history.places)
    if reports.is_versioned or not reports.series.period:
        return counts, 0
    known = counts_of(reports)
    longest = int(np.argmax(delays_of(reports, known).shares_reported() >= _COMPLETE))
    unfinished = reports.periods[max(known.now + 1 - longest, 0) :]
    is_final = history.times < unfinished.min(initial=np.inf) - 1e-7
    return counts[is_final], int((~is_final).sum())


def given_final_counts(
    truth: Data,
    setup: Setup,
    reading: ReadOptions,
    as_of: object,
    own: pd.DataFrame,
    main: CaseHistory,
) -> tuple[pd.DataFrame, list[Message]]:
    """Return the table `truth` on the times and the places of `own`, which has the main one's."""
    opened = open_data(truth, {}, "truth")
    setup.add_inputs(opened.paths, opened.digests)
    summing = ReadOptions()
    if reading.get("every"):
        summing = {"every": reading["every"], "weeks": reading.get("weeks")}
    with read_by_default("truth"):
        given = case_history(read_series(opened.sheet, summing))
    if (given.series.is_dated, given.series.period) != (main.series.is_dated, main.series.period):
        raise InputError(Message("forecasts.truth-other-step", given.series.name))
    if as_of is not None:
        given = case_history(read_series(opened.sheet, summing, as_of))
    series = given.series
    columns = match_places(list(own.columns), given.places)
    if (columns < 0).all():
        names = {"own": listing(given.places[:3]), "wanted": listing(own.columns[:3])}
        raise InputError(Message("forecasts.truth-other-places", series.name, **names))
    # One table may date a week by its first day, and the other by its last.
    ends = pd.Index([series.period_end(time) for time in given.times])
    rows = ends.get_indexer(pd.Index([main.series.period_end(time) for time in own.index]))
    if (rows < 0).all():
        rows = pd.Index(given.times).get_indexer(own.index)
    if (rows < 0).all():
        raise InputError(Message("forecasts.truth-other-times", series.name))
    is_matched = (rows >= 0)[:, None] & (columns >= 0)
    values = np.where(is_matched, given.values[rows][:, columns], np.nan)

    notes = list(given.notes)
    if len(lacking := own.columns[columns < 0]):
        notes.append(Message("forecasts.truth-lacks-places", series.name, names=listing(lacking)))
    in_both = ~np.isnan(values + own.to_numpy())
    sums = {"given": values[in_both].sum(), "own": own.to_numpy()[in_both].sum()}
    if max(sums.values()) > _MAX_RATIO * min(sums.values()):
        notes.append(Message("forecasts.truth-differs", series.name, **sums))
    return pd.DataFrame(values, own.index, own.columns), notes
