"""Read a table of cases with its nowcast, or else with a warning if it needs one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epicell._analysis.nowcast import incompleteness
from epicell._analysis.nowcast.estimate import Nowcast, estimate
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions, cut_off_time
from epicell._inputs.cases.questions import read_with_reports
from epicell._inputs.cases.reports import Reports
from epicell._inputs.cases.series import CaseSeries
from epicell._inputs.cases.sheet import Sheet
from epicell._messages import Message

_RECENT_DATES = 30


def read_with_nowcast(
    sheet: Sheet, reading: ReadOptions, as_of: object, *, nowcast: bool, seed: int
) -> tuple[CaseSeries, Nowcast | None]:
    """Read the counts as they were reported by `as_of`, and what the last of them will come to.

    Without `nowcast` there is none, and the series has a warning if its last counts look
    incomplete. With it, `as_of` is by default the last date of report.

    Raises:
        InputError: A nowcast was asked for, and the table cannot give one.
    """
    return read_as_reported(sheet, reading, as_of, nowcast=nowcast, seed=seed)[:2]


def read_as_reported(
    sheet: Sheet, reading: ReadOptions, as_of: object, *, nowcast: bool, seed: int
) -> tuple[CaseSeries, Nowcast | None, Reports | None]:
    """Return what `read_with_nowcast` does, and when the counts became known if the table says."""
    series, finder = read_with_reports(sheet, reading, as_of)
    reports = finder.find()
    notes = [*_stray_dates(reports)] if reports else []
    if not nowcast:
        found = None
        if reports and as_of is not None:
            notes += _later_reports(reports, as_of)
        if reports and series.period:
            found = incompleteness.by_reports(series, reports, is_cut=as_of is not None)
        notes += incompleteness.by_drop(series) if found is None else found
        series = replace(series, notes=[*series.notes, *notes], has_delays=found is not None)
        return series, None, reports
    reports = _checked(series, reports)
    if not reports.is_versioned:
        # Read it again as of the last report: a time with no row has had no report yet.
        if reading.get("reported") is None:
            notes.append(Message("nowcast.column-chosen", series.name, name=reports.column))
        reading = reading | {"reported": reports.column, "gaps": reading.get("gaps") or "zero"}
        as_of = series.format_time(reports.known_until) if as_of is None else as_of
        series, finder = read_with_reports(sheet, reading, as_of)
        reports = _checked(series, finder.find())
    result, warnings = estimate(series, reports, seed)
    notes += [*warnings, *_doubts_on_the_present(series, reports, result)]
    return replace(series, notes=[*series.notes, *notes], has_delays=True), result, reports


def _stray_dates(reports: Reports) -> Iterator[Message]:
    """Note the dates of report that were passed over, and cases dated after every report."""
    series, changes, strays = reports.series, reports.changes, reports.strays
    if len(strays) and reports.is_named:
        time, last = map(series.format_time, (strays[0], reports.known_until))
        about = {"name": reports.column, "count": len(strays), "time": time, "last": last}
        yield Message("nowcast.stray-dates", series.name, **about)
    times = series.steps[changes["step"][(changes["change"] > 0) & changes["reported"].notna()]]
    times = times[times - (series.period or 1) > reports.known_until]
    if len(times) and reports.is_named and not reports.is_versioned:
        time, last = map(series.format_time, (times.max(), reports.known_until))
        yield Message(
            "nowcast.future-cases", series.name, name=reports.column, time=time, last=last
        )


def _later_reports(reports: Reports, as_of: object) -> Iterator[Message]:
    """Note the cases that `as_of` kept though they were not known then, as no column was given."""
    series, changes = reports.series, reports.changes
    is_later = changes["reported"] > cut_off_time(as_of, series.is_dated)
    is_later &= ~changes["location"].isin(series.aggregates + series.other_events)
    if reports.is_named and (cases := float(changes["change"][is_later].sum())) > 0:
        about = {"name": reports.column, "cases": cases, "time": str(as_of)}
        yield Message("nowcast.later-reports", series.name, **about)


def _checked(series: CaseSeries, reports: Reports | None) -> Reports:
    """Refuse a table that cannot have a nowcast."""
    name = series.name
    if reports is None:
        raise InputError(Message("nowcast.no-reports", name))
    if not reports.is_named:
        raise InputError(Message("nowcast.which-column", name, name=reports.column))
    if series.is_rate:
        raise InputError(Message("nowcast.rates", name))
    if not reports.series.period or reports.series.covers_several_steps()[-1:].any():
        raise InputError(Message("nowcast.uneven-times", name))
    return reports


def _doubts_on_the_present(
    series: CaseSeries, reports: Reports, nowcast: Nowcast
) -> Iterator[Message]:
    """Note a long silence, which a mistyped date or a stale table gives, and a period left out."""
    dates = np.unique(np.append(reports.dates, reports.known_until))[-_RECENT_DATES:]
    gaps = np.diff(dates)
    if len(gaps) > 2 and not reports.is_versioned:
        is_stale = reports.known_until > reports.dates[-1]
        if gaps[-1] + is_stale > max(2 * gaps[:-1].max(), 3 * (reports.series.period or 1)):
            first, last = map(series.format_time, dates[-2:])
            yield Message("nowcast.silence", series.name, first=first, last=last)
    if nowcast.times[-1] < series.steps[-1] and "is_partial" in series.table:
        yield Message("nowcast.partial", series.name, time=series.format_time(series.steps[-1]))
