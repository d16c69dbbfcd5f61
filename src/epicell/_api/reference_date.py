"""A forecast's reference date, from which a hub counts its horizons."""

import bisect

from epicell._errors import InputError
from epicell._inputs.cases.reports import Reports
from epicell._inputs.cases.series import CaseSeries
from epicell._messages import Message, option, sentences
from epicell._neural.forecasting.case_history import CaseHistory


def time_of(given: object, series: CaseSeries, name: str) -> float:
    """Return the time of a date or a number that was given for the option `name`."""
    try:
        return series.time_of(given)
    except InputError as error:
        raise InputError(error.args[0].at(option(name))) from None


def steps_to_reference(history: CaseHistory, reference: float, limit: int) -> int:
    """Return the steps from the last count to the period that ends on the reference date.

    Raises:
        InputError: No period within `limit` steps ends on it, or the table has later counts.
    """
    series, last, place = history.series, float(history.times[-1]), option("reference_date")
    shown = series.format_time
    ends = [series.period_end(series.after(last, k)) for k in range(limit + 1)]
    if reference < ends[0] - 1e-7:
        earlier = history.times[[series.period_end(t) < reference for t in history.times]]
        if not len(earlier):
            first = shown(history.times[0])
            raise InputError(Message("forecasts.reference-too-early", place, first=first))
        times = {"last": shown(ends[0]), "as_of": shown(series.period_end(earlier[-1]))}
        raise InputError(Message("forecasts.counts-after-reference", place, **times))
    if (steps := bisect.bisect_left(ends, reference - 1e-7)) > limit:
        raise InputError(Message("forecasts.reference-too-late", place, last=shown(ends[0])))
    if ends[steps] > reference + 1e-7:
        times = {"before": shown(ends[steps - 1]), "after": shown(ends[steps])}
        problem = Message("forecasts.reference-inside-period", place, **times)
        may_be_starts = series.is_dated and not series.dated and ends[steps] - reference == 1
        hint = Message("forecasts.dates-may-be-starts") if may_be_starts else None
        raise InputError(sentences(problem, hint))
    return steps


def reference_notes(
    history: CaseHistory, reports: Reports | None, reference: float, steps: int
) -> list[Message]:
    """Warn where a forecast `steps` before its reference date is not what a hub expects."""
    series, notes = history.series, []
    last = series.format_time(series.period_end(history.times[-1]))
    if steps == 0:
        before = series.format_time(series.period_end(history.times[-2]))
        notes.append(Message("forecasts.no-horizon-zero", series.name, last=last, as_of=before))
    elif steps > 1:
        notes.append(Message("forecasts.before-horizon-zero", series.name, last=last, k=1 - steps))
    if steps and reports and reports.is_named and reports.dates[-1] > reference:
        time = series.format_time(reports.dates[-1])
        notes.append(Message("forecasts.reported-after-reference", series.name, time=time))
    return notes
