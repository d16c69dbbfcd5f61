"""What a table's versions first said of each count."""

import numpy as np
import pandas as pd

from epicell._inputs.cases.reports import Reports
from epicell._neural.forecasting.case_history import CaseHistory
from epicell._neural.forecasting.panel import Reals

N_AGES = 12


def first_reports(history: CaseHistory, reports: Reports | None) -> Reals | None:
    """Return `Panel.first_reports`, or None for a table with no dated versions."""
    is_undated = any(note.code == "cases.versions-undated" for note in history.notes)
    if reports is None or not reports.is_versioned or is_undated:
        return None
    changes, shape = reports.changes, history.values.shape
    steps, dates = changes["step"].to_numpy(), changes["reported"].fillna(-np.inf).to_numpy()
    rows = pd.Index(history.times).get_indexer(pd.Index(reports.periods[steps].round(9)))
    places = pd.Index(history.places).get_indexer(pd.Index(changes["location"].to_numpy(object)))
    kept = (rows >= 0) & (places >= 0)
    steps, dates, cells = steps[kept], dates[kept], (rows * shape[1] + places)[kept]
    rows, amounts = rows[kept], changes["change"].to_numpy()[kept]

    # A week that was summed from days is known once its last day is.
    arrivals = pd.Series(dates).groupby([cells, steps]).min().groupby(level=0).max()
    known_from = np.full(shape, np.nan)
    known_from.flat[arrivals.index.to_numpy()] = arrivals.to_numpy()
    endings = _versions_by_end(history.times, np.fmin.reduce(known_from, axis=1), reports.dates)

    by_age = np.empty((N_AGES, *shape))
    for age in range(N_AGES):
        versions = np.append(endings, np.full(age, np.nan))[age:]
        later = np.bincount(cells, amounts * (dates > versions[rows]), known_from.size)
        is_hidden = np.isnan(versions[:, None]) | (known_from > versions[:, None])
        then = history.values - later.reshape(shape)
        by_age[age] = np.where(is_hidden | (then < -1e-9), np.nan, then.clip(0))
    return by_age


def _versions_by_end(times: Reals, known_from: Reals, dates: Reals) -> Reals:
    """Return, for each time, the date of a version that ended with it, or NaN if none did.

    Of several, it is the one that came as long after its end as the latest version did. So the
    earlier counts are as mature as those that the forecast starts from.
    """
    soonest_from = np.minimum.accumulate(np.where(np.isnan(known_from), np.inf, known_from)[::-1])
    ends = np.searchsorted(soonest_from[::-1], dates, "right") - 1
    dates, ends = dates[ends >= 0], ends[ends >= 0]
    lags, chosen = dates - times[ends], np.full(len(times), np.nan)
    order = np.argsort(np.abs(lags - lags[-1:]), kind="stable")
    distinct, nearest = np.unique(ends[order], return_index=True)
    chosen[distinct] = dates[order][nearest]
    return chosen
