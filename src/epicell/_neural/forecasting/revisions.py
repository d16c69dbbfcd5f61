"""Correct the last counts of a table with versions, by how earlier ones were revised."""

from dataclasses import replace

import numpy as np

from epicell._neural.forecasting.panel import Panel, Reals

_HALF_LIFE = 4  # In versions. Reporting changes, so recent revisions say the most.
_MAX_VERSIONS = 40
_MIN_VERSIONS = 2
_LATEST_VERSIONS = 4  # No correction is larger than all of these had, as a delay may have ended.
_SETTLED_AGES = 3  # The oldest counts of each version show whether its whole history was restated,
_MIN_RESTATEMENT = 0.1  # by this much or more in the logarithm.
_SMALL_COUNT = 20  # The revision of a count of this size has half a say.
_POOLED_WEIGHT = 2  # The revision of all places counts as this many of a place's own.
_POOLED_TRIM, _OWN_TRIM = 0.05, 0.25  # The shares that are left out at each end.


def _trimmed_mean(values: Reals, weights: Reals, trim: float) -> Reals:
    """Return each column's weighted mean, without that share of the weight at each end."""
    order = np.argsort(values, axis=0)
    values, weights = np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0)
    shares = (weights.cumsum(axis=0) / weights.sum(axis=0)).clip(trim, 1 - trim)
    return np.asarray((np.diff(shares, axis=0, prepend=trim) * values).sum(axis=0) / (1 - 2 * trim))


def _usual_revision(first: Reals, latest: Reals, is_part: Reals) -> Reals:
    """Return, by place, the factor by which counts have grown from `first` to `latest`."""
    rows = np.flatnonzero(~np.isnan(first + latest).all(axis=1))[-_MAX_VERSIONS:]
    is_known = ~np.isnan(first[rows] + latest[rows])
    first, latest = np.where(is_known, first[rows], 0), np.where(is_known, latest[rows], 0)
    recency = 0.5 ** (np.arange(len(rows))[::-1, None] / _HALF_LIFE)
    weights = recency * (first + latest) / (first + latest + 2 * _SMALL_COUNT)
    if len(rows) < _MIN_VERSIONS or not weights[:, is_part].any():
        return np.ones(len(is_part))
    logs = np.log((latest + 0.5) / (first + 0.5))
    all_logs, all_weights = (part[:, is_part].reshape(-1, 1) for part in (logs, weights))
    pooled = np.broadcast_to(_trimmed_mean(all_logs, all_weights, _POOLED_TRIM), is_part.shape)
    weights = np.vstack([weights, np.full(is_part.shape, _POOLED_WEIGHT)])
    usual = _trimmed_mean(np.vstack([logs, pooled]), weights, _OWN_TRIM)
    overall = np.log((latest @ is_part + 0.5) / (first @ is_part + 0.5))[-_LATEST_VERSIONS:]
    lately = np.vstack([logs[-_LATEST_VERSIONS:], np.outer(overall, np.ones(len(is_part)))])
    return np.asarray(
        np.exp(usual.clip(lately.min(axis=0).clip(max=0), lately.max(axis=0).clip(0)))
    )


def _restatements(values: Reals, first_reports: Reals) -> Reals:
    """Return the factors by which each version's history has been restated, by its end and place.

    A new definition or a new source changes old counts as much as new ones, and is no delay.
    """
    factors = np.ones(values.shape)
    for end in np.flatnonzero(~np.isnan(first_reports[0]).all(axis=1)).tolist():
        ages = np.arange(_SETTLED_AGES, min(end + 1, len(first_reports)))[-_SETTLED_AGES:]
        then, now = first_reports[ages, end - ages], values[end - ages]
        is_known = ~np.isnan(then + now)
        ratios = (now.sum(axis=0, where=is_known) + 1) / (then.sum(axis=0, where=is_known) + 1)
        factors[end] = np.where(np.abs(np.log(ratios)) < _MIN_RESTATEMENT, 1, ratios)
    return factors


def corrected(panel: Panel) -> Panel:
    """Return the panel with each of its last counts grown as those of its age usually have."""
    if panel.first_reports is None:
        return panel
    values, is_part = panel.values.copy(), ~np.isin(range(panel.values.shape[1]), panel.totals)
    restated = _restatements(panel.values, panel.first_reports)
    for age, first in enumerate(panel.first_reports[: len(values)]):
        time = len(values) - 1 - age
        comparable = first[:time] * restated[age : time + age]
        values[time] *= _usual_revision(comparable, panel.values[:time], is_part)
    return replace(panel, values=values, first_reports=None)


def last_factor(panel: Panel, result: Panel) -> float | None:
    """Return the factor by which a correction changed the last counts in all, if there was one."""
    before, after = (np.nansum(np.delete(p.values[-1], p.totals)) for p in (panel, result))
    return float(after / before) if abs(after - before) > 0.001 * before else None
