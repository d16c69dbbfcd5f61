"""What a user can say of a surveillance table, in place of what its content suggests."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast

from epicell._errors import InputError
from epicell._inputs.dates import parse_date
from epicell._inputs.times import TimeOptions
from epicell._messages import Message, alternatives, option, suggest

ANY_COLUMN = ""
"""Stands for the column of a label that `where` gives alone."""
NO_TOTALS = "none"


class ReadOptions(TypedDict, total=False):
    """The options for reading a surveillance table. A column is a name, or a position from 1."""

    time: str | Sequence[str] | None
    location: str | Sequence[str] | None
    value: str | Sequence[str] | None
    where: Mapping[str, str | Sequence[str]] | str | Sequence[str] | None
    layout: str | None
    date_order: str | None
    weeks: str | None
    year: int | None
    decimal: str | None
    dash: str | None
    gaps: str | None
    dated: str | None
    cumulative: bool | None
    sheet: str | None
    every: str | None
    reported: str | None
    repeats: str | None
    totals: str | Sequence[str] | None


CHOICES = {
    "layout": ("long", "wide", "across", "matrix", "list"),
    "date_order": ("day-first", "month-first", "as-stored"),
    "weeks": ("cdc", "iso"),
    "decimal": (".", ","),
    "dash": ("zero", "missing"),
    "dated": ("start", "end"),
    "gaps": ("zero", "missing", "carried"),
    "every": ("week", "month"),
    "repeats": ("sum", "last"),
}


def check_read_options(options: Mapping[str, object]) -> None:
    """Refuse an option that does not exist, or a value that it does not take."""
    for name, value in options.items():
        if name not in ReadOptions.__annotations__:
            hint = suggest(name, ReadOptions.__annotations__)
            raise InputError(Message("cases.unknown-option", option(name), hint=hint))
        if value is not None and name in CHOICES and value not in CHOICES[name]:
            choices = alternatives(f"'{choice}'" for choice in CHOICES[name])
            raise InputError(
                Message("cases.bad-choice", option(name), value=value, choices=choices)
            )
    if options.get("year") is not None and options["year"] not in range(1000, 3000):
        raise InputError(Message("cases.bad-year", option("year"), year=options["year"]))
    conditions(options.get("where"))


def as_list(given: object) -> list[str]:
    """Return an option that takes one text or several as a list."""
    if isinstance(given, list | tuple | set | frozenset):
        return [str(each) for each in given]
    return [] if given is None else [str(given)]


def conditions(where: object) -> dict[str, list[str]]:
    """Return the labels that `where` asks for, by column.

    It is a mapping, or texts as they are typed in a terminal: COLUMN=LABEL, or a label alone.
    """
    if isinstance(where, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in where
    ):
        where = dict(where)
    if isinstance(where, Mapping):
        return {
            str(name): as_list("" if labels is None else labels) for name, labels in where.items()
        }
    by_column: dict[str, list[str]] = {}
    for text in as_list(where):
        name, label = text.split("=", 1) if "=" in text else (ANY_COLUMN, text)
        if not label.strip() or ("=" in text and not name.strip()):
            raise InputError(Message("cases.bad-where", option("where"), text=text))
        by_column.setdefault(name.strip(), []).append(label.strip())
    return by_column


def merged(options: ReadOptions, added: Mapping[str, Any]) -> ReadOptions:
    """Return the options with some more. The conditions of both apply."""
    where = conditions(options.get("where")) | conditions(added.get("where"))
    return cast(ReadOptions, {**options, **added, "where": where})


def cut_off_time(as_of: object, is_dated: bool) -> float:
    """Return `as_of` as a time of the table, and infinity for None."""
    if as_of is None:
        return math.inf
    with contextlib.suppress(ValueError):
        if is_dated and (date := parse_date(as_of)):
            return date.toordinal()
        if not is_dated and math.isfinite(time := float(str(as_of))):
            return time
    code = "cases.as-of-not-a-date" if is_dated else "cases.as-of-not-a-number"
    raise InputError(Message(code, option("as_of"), text=str(as_of)))


def time_options(options: ReadOptions) -> TimeOptions:
    """Return the options that bear on times."""
    order = options.get("date_order")
    return TimeOptions(
        order and order.removesuffix("-first"), options.get("weeks"), options.get("year")
    )
