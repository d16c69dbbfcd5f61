"""Read columns of times that may be finer than a day, and count them in a model's unit."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.dates import EPOCH, as_datetime64, days_per
from epicell._inputs.numbers import MISSING, is_number
from epicell._inputs.tables import Table
from epicell._inputs.times import SPREADSHEET_EPOCH, TimeOptions, label_of, read_times
from epicell._messages import Message

if TYPE_CHECKING:
    import polars as pl

DAY = 86_400
_Reals = NDArray[np.float64]
_SHORT_UNITS = {1: "s sec seg second segundo", 60: "min minute minuto", 3600: "h hr"}
_MONTH = Fraction(36525 * DAY, 1200)
_SAMPLED_ROWS = 200
_PLAIN_REASONS = ("inputs.mixed-date-orders", "inputs.not-in-calendar")
"""The other errors of `read_times` point to options that only a table of cases has."""
_ErrorAt = Callable[[int, Message | None], InputError]
_NO_TIME = "(?i)^(" + "|".join(map(re.escape, sorted(MISSING))) + r"|nat|\+?inf(inity)?)$"
_FROM_CLOCK = r"(?:^|[ Tt,_]+)[0-9]{1,2}:[0-9][0-9].*$"
_CLOCK = (
    r"(?i)^[ t,_]*(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*"
    r"(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>[01]?[0-9]):?(?P<minutes>[0-5][0-9])?)?)$"
)


class Instants(NamedTuple):
    """Some columns of times, as the rows of `values`. A missing time is NaN.

    A "number" is in a unit that the file does not give. A "date" is in seconds from the start of
    1970, on the clock of the earliest row's time zone, and a "clock" in seconds from midnight.
    """

    values: _Reals
    kind: Literal["number", "date", "clock"]


def seconds_per(unit: str) -> Fraction | None:
    """Return the exact length of a unit named in English or Spanish, if it has one."""
    name = unit.strip().casefold()
    for seconds, names in _SHORT_UNITS.items():
        if {name, name.removesuffix("s")} & {*names.split()}:
            return Fraction(seconds)
    days = days_per(name)
    return None if days is None else Fraction(round(days * DAY * 1000), 1000)


def rescaled(values: _Reals, ratio: Fraction) -> _Reals:
    """Multiply before dividing, so that 3,600 seconds are exactly one hour."""
    return values * ratio.numerator / ratio.denominator


def midnight(date: dt.date) -> int:
    """Return the instant at which a date begins."""
    return (date.toordinal() - EPOCH) * DAY


def elapsed(instants: _Reals, start: dt.date, unit: Fraction) -> _Reals:
    """Return the time from the start of a date to some instants, in a unit of so many seconds.

    Months differ in length, so months, quarters and years follow the calendar.
    """
    if unit % _MONTH:
        return rescaled(instants - midnight(start), 1 / unit)
    ends = np.array([np.nanmin(instants), np.nanmax(instants)]) // DAY + EPOCH
    origin = np.datetime64(start, "M")
    first, last = (as_datetime64(ends.astype(np.int64), "M") - origin).astype(np.int64)
    months = np.arange(first - 1, last + 2)
    firsts, nexts = ((origin + months + k).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    anniversaries = np.minimum(firsts + start.day - 1, nexts - 1) * DAY
    return rescaled(np.asarray(np.interp(instants, anniversaries, months)), _MONTH / unit)


def is_near(instants: _Reals, start: dt.date) -> bool:
    """Tell whether some instants span a date, or begin in the year after it."""
    return bool(instants.min() - 366 * DAY <= midnight(start) <= instants.max())


def from_serials(numbers: _Reals) -> _Reals:
    """Return the instants that a spreadsheet means by some numbers, to the nearest second."""
    return np.round((numbers + (SPREADSHEET_EPOCH - EPOCH)) * DAY)


def read_instants(table: Table, columns: Sequence[int], start: dt.date | None) -> Instants:
    """Read columns that hold one kind of time. Only the first must have one in every row.

    A week or a month stands for its first day. `start` settles whether 3/4/2024 has the day first,
    if nothing else does and it is the earliest date.
    """
    first = table.texts(columns[0])
    if (is_missing := first.search(_NO_TIME)).any():
        row = int(is_missing.argmax())
        raise table.error(row, Message("timed.not-a-time", text=first[row]))
    texts = list(table.columns)
    for k in columns[1:]:
        table.require_values(k)
        texts[k] = texts[k].edit(texts[k].search(_NO_TIME), lambda _: "")
    sample = list(first[:_SAMPLED_ROWS])
    if 2 * sum(map(is_number, sample)) >= len(sample) and not (start and _are_compact(first)):
        table = replace(table, columns=texts)
        return Instants(np.array([table.numbers(k, blanks=True) for k in columns]), "number")
    joined = Column.concat(*(texts[k] for k in columns))

    def error_at(label: int, reason: Message | None) -> InputError:
        index = int(np.argmax(joined.codes == label))
        if not reason or reason.code not in _PLAIN_REASONS:
            is_ambiguous = reason and reason.code == "inputs.ambiguous-date"
            code = "timed.ambiguous-date" if is_ambiguous else "timed.not-a-time"
            reason = Message(code, text=joined[index])
        return table.error(index % len(table), reason)

    values, kind = _dates_and_clocks(joined.distinct, start, error_at, table.notes)
    return Instants(values[joined.codes].reshape(len(columns), -1), kind)


def _are_compact(texts: Column) -> bool:
    """Tell whether every number is a date, as 20240331 is."""
    return all(
        part.search(r"^(19|20)[0-9][0-9](0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])$").all()
        for part in (texts[:_SAMPLED_ROWS], texts)
    )


def _dates_and_clocks(
    texts: Column, start: dt.date | None, error_at: _ErrorAt, notes: list[Message]
) -> Instants:
    """Read distinct texts. Cut into a date and a time of day, even millions have few of each."""
    from epicell._inputs.series_columns import as_series, encode

    whole = as_series(texts)
    heads = whole.str.replace(_FROM_CLOCK, "")
    dates, date_codes = encode(heads)
    clocks, clock_codes = encode(whole.str.strip_prefix(heads))
    seconds, offsets = (values[clock_codes] for values in _clocks(clocks))
    is_blank, has_date = (whole == "").to_numpy(), (heads != "").to_numpy()
    is_dated = bool(has_date[0])
    is_wrong = np.isnan(seconds) | (has_date != is_dated) | (is_dated & (seconds > DAY))
    if (is_wrong := is_wrong & ~is_blank).any():
        raise error_at(int(is_wrong.argmax()), None)
    seconds[is_blank] = np.nan
    if is_dated:

        def error_at_date(code: int, message: Message | None) -> InputError:
            return error_at(int(np.argmax(date_codes == code)), message)

        seconds += _days(dates.to_list(), start, error_at_date, notes)[date_codes] * DAY
    if (has_zone := ~np.isnan(offsets)).any():
        earliest = np.nanargmin(seconds - offsets)
        seconds[has_zone] += offsets[earliest] - offsets[has_zone]
    return Instants(seconds, "date" if is_dated else "clock")


def _clocks(texts: "pl.Series") -> tuple[_Reals, _Reals]:
    """Return the seconds from midnight, NaN if unreadable, and the zone's offset, NaN if none."""
    import polars as pl

    parts = texts.str.extract_groups(_CLOCK).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64)

    hour, half = number("hour"), pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    offset = 3600 * number("hours").fill_null(0) + 60 * number("minutes").fill_null(0)
    read = parts.select(
        seconds=3600 * hour + 60 * number("minute") + number("second").fill_null(0),
        offset=pl.when(pl.col("sign") == "-").then(-offset).when(pl.col("zone") != "").then(offset),
    )
    seconds = np.where((texts == "").to_numpy(), 0, read["seconds"].to_numpy())
    return seconds, read["offset"].to_numpy()


def _days(
    texts: list[str], start: dt.date | None, error_at: _ErrorAt, notes: list[Message]
) -> _Reals:
    """Return the days from the start of 1970 to each of some distinct dates, weeks or months."""
    if (
        stray := next((k for k, t in enumerate(texts) if t and not label_of(t, "")), None)
    ) is not None:
        raise error_at(stray, None)
    try:
        times = read_times(texts, "", None, TimeOptions(), error_at)
    except InputError as error:
        if not start or error.code != "timed.ambiguous-date":
            raise
        readings = (read_times(texts, "", None, TimeOptions(o), error_at) for o in ("day", "month"))
        fitting = [each for each in readings if np.nanmin(each.values) == start.toordinal()]
        if len(fitting) != 1:
            raise
        times = fitting[0]
    if not times.is_dated:
        raise error_at(0, None)
    notes += [note for note in times.notes if note not in notes]
    days = times.values - EPOCH - 6 * (times.unit == "week")
    if times.unit == "month":
        is_known = ~np.isnan(days)
        months = as_datetime64(times.values[is_known].astype(np.int64), "M")
        days[is_known] = months.astype("datetime64[D]").astype(np.int64)
    return days
