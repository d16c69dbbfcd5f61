"""Tell running totals from new cases, and turn them into new cases."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from epicell._inputs.cases import count_names
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import FloatArray, n_codes
from epicell._inputs.cases.records import Records
from epicell._inputs.columns import RowMask, RowNumbers
from epicell._inputs.dates import as_datetime64
from epicell._messages import Message

_RUNNING, _NEW = {"cumulative": True}, {"cumulative": False}
_UNSURE, _SURE = 3.5, 4.5
"""The log odds of a running total at which a table is asked about, and is taken for one.

They were set on windows of weekly influenza counts that happen never to fall, of which about one in
a hundred reaches the first. `make verify` scores them on other data.
"""
_NOISE_OF_NEW = (0.03, 0.06, 0.12, 0.25, 0.5)
_NOISE_OF_RISES = (0.0, 0.1, 0.2, 0.4, 0.8)
"""Coefficients of variation, beyond Poisson noise, that are taken to be equally likely."""
_MAX_WEIGHED = 200_000


class _Steps:
    """Each series' known values in order of time, and their changes.

    Attributes:
        known: The records that have a value, in that order.
        follows: For each but the first, whether it is of the same series as the one before.
        restarts: The same, for whether the total has started again from zero.
        rises: The same, for what was added since.
    """

    def __init__(self, records: Records, is_dated: bool) -> None:
        series, known = records.series(), np.flatnonzero(~np.isnan(records.value))
        is_sorted = (np.diff(records.time[known]) >= 0).all()
        by_time = known if is_sorted else known[np.argsort(records.time[known], kind="stable")]
        keys = series[by_time].astype(np.uint16 if n_codes(series) < 2**16 else np.int32)
        self.known = by_time[np.argsort(keys, kind="stable")]
        self.values, self.times = records.value[self.known], records.time[self.known]
        self.follows = np.diff(series[self.known]) == 0
        self.restarts = self._restarts(is_dated)
        self.rises = np.where(self.restarts, self.values[1:], np.diff(self.values))

    def _restarts(self, is_dated: bool) -> RowMask:
        """Find where the totals start again, as they do each year or each season."""
        before, after = self.values[:-1], self.values[1:]
        is_fall = self.follows & (after <= before / 2) & (before > 0)
        if not is_dated or not is_fall.any() or is_fall.sum() > 0.25 * self.follows.sum():
            return np.zeros(len(is_fall), np.bool_)
        # A week belongs to the year that has most of its days, and may be dated by either end.
        new_years = [self.follows & (np.diff(_years(self.times + k)) > 0) for k in (0, -3, 3)]
        is_new_year = max(new_years, key=lambda mask: np.count_nonzero(mask & is_fall))
        days = (self.times[1:] - self.times.min()).astype(np.int64) * self.follows
        held, left = (np.bincount(days, each * self.follows) for each in (before, after))
        # A total that dips for one report and comes back has not started again.
        following = np.append(np.where(self.follows[1:], after[1:], 0), 0)
        later = np.bincount(days, following * self.follows)
        is_low = (left <= held / 2) & (later <= held * 0.75) & (held > 0)
        restarts = is_new_year & is_low[days]
        if np.count_nonzero(is_new_year & is_fall) >= max(
            3, 0.6 * np.count_nonzero(is_new_year & (before > 0))
        ):
            restarts = is_new_year  # It is the table's custom, even where a year starts high.
        seasons = np.flatnonzero(is_low & (left <= held / 5) & (held >= 20))
        if (np.diff(seasons) > 300).all() and days.max() > 200:
            restarts |= self.follows & np.isin(days, seasons)
        return np.asarray(restarts)

    def log_odds(self) -> float | None:
        """Return how much better running totals explain the values than new cases do.

        The noise in a running total is that of its rises, so it is too smooth for its size. Third
        differences, which leave little but noise, are weighed under both with Student's t. The
        answer is None where there is no noise to weigh, as in the solution of an equation.
        """
        x, same = self.values[:_MAX_WEIGHED], (self.follows & ~self.restarts)[: _MAX_WEIGHED - 1]
        if len(x) < 4:
            return 0.0
        rises, errors = np.diff(x), np.diff(x, 3)
        is_used = same[:-2] & same[1:-1] & same[2:] & (x[3:] > 0)

        def variances(values: FloatArray, weights: list[int], noise: float) -> FloatArray:
            each = np.abs(values) + (noise * values) ** 2 + 0.25
            return np.asarray(np.convolve(each, np.square(weights), "valid")[is_used])

        def log_likelihood(
            values: FloatArray, weights: list[int], noises: Sequence[float]
        ) -> float:
            spreads = [variances(values, weights, noise) for noise in noises]
            terms = [
                -0.5 * np.log(v) - 2.5 * np.log1p(errors[is_used] ** 2 / v / 4) for v in spreads
            ]
            # Neighbouring differences share values, so each counts for half.
            return float(np.logaddexp.reduce(np.sum(terms, axis=1) / 2))

        if not is_used.any():
            return 0.0
        poisson = errors[is_used] ** 2 / variances(rises, [1, 2, 1], 0)
        # Rounding alone gives third differences a variance of 20 / 12.
        is_rounded = (
            len(poisson) >= 8 and np.mean(errors[is_used] ** 2) < 3 and poisson.mean() < 0.35
        )
        is_smooth = np.median(poisson) < 0.02 and poisson.mean() < 0.3
        if (is_smooth or is_rounded) and np.median(rises[same]) > 0:
            return None
        odds = log_likelihood(rises, [1, 2, 1], _NOISE_OF_RISES)
        odds -= log_likelihood(x, [1, 3, 3, 1], _NOISE_OF_NEW)
        # Places rise together, so many short series say little more than a few.
        n_series = 1 + int(np.count_nonzero(~self.follows[: _MAX_WEIGHED - 1]))
        length = np.count_nonzero(rises[same]) / n_series
        odds = odds / np.sqrt(n_series) + 0.2 * max(length - 10, 0)
        return self._with_shape(float(odds), n_series, length)

    def _rises_by_time(self) -> FloatArray:
        times = np.unique(self.times[1:][self.follows], return_inverse=True)[1]
        return np.bincount(times, self.rises[self.follows]).astype(np.float64)

    def has_trebled(self) -> bool:
        firsts = self.values[np.append(True, ~self.follows)]
        return bool(self.rises[self.follows].sum() > 2 * firsts.sum())

    def _with_shape(self, odds: float, n_series: int, length: float) -> float:
        """New cases that treble mostly do so by ever larger steps. A running total need not."""
        rises = self._rises_by_time()
        early, late = rises[: len(rises) // 2].sum(), rises[-(len(rises) // 2) :].sum()
        if late > 2.5 * early and length < 15 and odds < 2 * _SURE:
            return min(odds, _UNSURE - 1)
        if late < 1.35 * early and self.has_trebled() and length >= (7 if n_series < 3 else 4):
            return odds + 2.5 + math.log(n_series)
        return odds

    def never_falling(self) -> RowNumbers:
        """Return a record of each long series that rises at most steps, and never falls."""
        series = np.cumsum(~self.follows)
        n_rises, n_falls = (
            np.bincount(series, self.follows & mask) for mask in (self.rises > 0, self.rises < 0)
        )
        starts = np.flatnonzero(np.append(True, ~self.follows))[: len(n_rises)]
        return np.asarray(self.known[starts[(n_rises >= 15) & (n_falls == 0)]])

    def levels_off(self) -> bool:
        """Tell whether the rises have died away, as they do when an outbreak ends."""
        rises = self._rises_by_time()
        return len(rises) >= 8 and bool(rises[-3:].max() < rises.max() / 4)


def _years(days: FloatArray) -> np.ndarray:
    return as_datetime64(days, "Y").astype(np.int64)


def as_new_cases(records: Records, names: list[str], is_dated: bool, evidence: Evidence) -> Records:
    """Return the records as they are or, if they are running totals, their differences.

    `names` are those of the columns of counts, and of their indicator.
    """
    given = evidence.options.get("cumulative")
    if given is not None and (evidence.is_from_user("cumulative") or not given):
        evidence.obey("running-total", "cumulative")
        return _differences(records, _Steps(records, is_dated), evidence) if given else records
    steps = _Steps(records, is_dated)
    is_running = _is_running(records, steps, names, evidence)
    return _differences(records, steps, evidence) if is_running else records


def _named(names: list[str], says: Callable[[str], bool]) -> str | None:
    """Return a name that says something of all the counts, and not of one column among many."""
    saying = [name for name in names if says(name)]
    return (
        saying[0]
        if saying and 2 * len(saying) >= len(names) and not count_names.places_among(names)
        else None
    )


def _is_running(records: Records, steps: _Steps, names: list[str], evidence: Evidence) -> bool:
    """Weigh the names, and how often the values fall, and record why."""
    rises = steps.rises[steps.follows]
    falls, changes = int((rises < 0).sum()), np.count_nonzero(rises)
    sizes = {"falls": falls, "changes": changes}
    named = _named(names, count_names.is_cumulative)
    if named or "cumulative" in evidence.published:
        if falls > max(1, 0.3 * changes):
            text = Message("evidence.falls-though-named", **sizes)
            evidence.because("running-total", Message("evidence.falls", **sizes))
            evidence.doubt("running-total", text, _NEW, _RUNNING, has_likelier=True)
            return False
        if not len(rises):
            evidence.notes.append(Message("cases.one-running-total"))
            return False
        if named:
            evidence.because("running-total", Message("evidence.running-by-name", name=named))
        else:
            evidence.because(
                "running-total", Message("evidence.running-by-layout", publisher=evidence.publisher)
            )
        return True
    lost, gained = -rises[rises < 0].sum(), rises[rises > 0].sum()
    # Corrections come singly. The far side of a peak falls again and again.
    is_past_peak = falls > 1 and 2 * np.count_nonzero((rises[1:] < 0) & (rises[:-1] < 0)) >= falls
    if falls and (falls > 0.15 * changes or lost > 0.25 * gained or is_past_peak):
        evidence.because("running-total", Message("evidence.falls", **sizes))
        if len(rising := steps.never_falling()):
            place = records.place[int(rising[0])]
            evidence.notes.append(Message("cases.some-never-fall", place=place, count=len(rising)))
        return False
    name = _named(names, count_names.is_new) or _named(names, count_names.is_current)
    length = len(rises) / (len(steps.values) - len(rises) or 1)
    is_total = bool(_named(names, lambda name: count_names.event(name) == "running"))
    odds = steps.log_odds() if changes else 0.0
    if odds is None:
        is_short = length < (4 if steps.has_trebled() else 9)
        odds = _SURE if steps.levels_off() else 0.0
    else:
        is_short = length < 4
    odds += 3.5 * (is_total and length >= 2) - 2 * falls / (1 + changes / 20)
    if changes < 3 or (steps.values % 1 != 0).mean() > 0.5:  # A moving average is smooth too.
        odds = min(odds, 0)
    if name:  # Only the user can overrule a name, but strong evidence is worth a question.
        odds, is_short = min(odds, 0), odds < 2 * _SURE
    if odds < _UNSURE and (is_short or falls or changes < 3):
        reason = (
            Message("evidence.falls", **sizes) if falls else Message("evidence.too-few-to-tell")
        )
        if name:
            reason = Message("evidence.new-by-name", name=name)
        evidence.because("running-total", reason)
        return False
    seen = Message("evidence.seldom-falls" if falls else "evidence.never-falls", **sizes)
    is_running = odds >= _SURE
    code = "evidence.running-by-content" if is_running else "evidence.could-be-growth"
    evidence.because("running-total", Message(code, seen=seen))
    answers = (_RUNNING, _NEW) if is_running else (_NEW, _RUNNING)
    text = Message("evidence.running-or-new", seen=seen)
    evidence.doubt("running-total", text, *answers, has_likelier=is_running or odds < _UNSURE)
    return bool(is_running)


def _differences(records: Records, steps: _Steps, evidence: Evidence) -> Records:
    """Turn running totals into counts. A series' first total gives none, as it has no start."""
    values, since = np.full((2, len(records)), np.nan)
    later = steps.known[1:][steps.follows]
    values[later], since[later] = steps.rises[steps.follows], steps.times[:-1][steps.follows]
    firsts = steps.known[np.append(True, ~steps.follows)[: len(steps.known)]]
    if records.groups and len(firsts):
        # A part that joins a place brings new cases, unless it replaces one that has just left.
        places, times = records.place.codes, records.time
        lasts = steps.known[np.append(~steps.follows, True)]
        began = np.full(records.place.n_distinct, np.inf)
        np.minimum.at(began, places[firsts], times[firsts])
        all_times = np.unique(times)
        previous = all_times[np.maximum(np.searchsorted(all_times, times[firsts]) - 1, 0)]
        left = set(zip(places[lasts].tolist(), times[lasts].tolist(), strict=True))
        replaces = [
            pair in left for pair in zip(places[firsts].tolist(), previous.tolist(), strict=True)
        ]
        joins = (times[firsts] > began[places[firsts]]) & ~np.array(replaces)
        values[firsts[joins]], since[firsts[joins]] = records.value[firsts[joins]], previous[joins]
        firsts = firsts[~joins]
    if steps.restarts.any():
        evidence.because("running-total", Message("evidence.restarts"))
    if records.value[firsts].any():
        evidence.because("running-total", Message("evidence.first-totals"))
    return replace(records, value=values, since=since)
