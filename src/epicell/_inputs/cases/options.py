"""What a user can say of a surveillance table, in place of the guesses."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from epicell._errors import InputError, suggest
from epicell._inputs.times import Calendar


class Reading(TypedDict, total=False):
    """A column is a name, or a position from 1."""

    time: str | Sequence[str] | None
    location: str | Sequence[str] | None
    value: str | None
    where: Mapping[str, str] | None
    layout: str | None
    date_order: str | None
    weeks: str | None
    year: int | None
    decimal: str | None
    dash: str | None
    gaps: str | None
    dated: str | None
    cumulative: bool
    sheet: str | None


CHOICES = {
    "layout": ("long", "wide", "across", "matrix", "list"),
    "date_order": ("day-first", "month-first"),
    "weeks": ("cdc", "iso"),
    "decimal": (".", ","),
    "dash": ("zero", "missing"),
    "dated": ("start", "end"),
    "gaps": ("zero", "missing"),
}


def check_reading(said: Mapping[str, object]) -> None:
    for name, value in said.items():
        flag = f"--{name.replace('_', '-')}"
        if name not in Reading.__annotations__:
            raise InputError(
                f"{flag}: there is no such option. {suggest(name, Reading.__annotations__)}"
            )
        if value is not None and name in CHOICES and value not in CHOICES[name]:
            choices = " or ".join(f"'{choice}'" for choice in CHOICES[name])
            raise InputError(f"{flag}: '{value}' will not do. Give {choices}.")
    if said.get("year") is not None and said["year"] not in range(1000, 3000):
        raise InputError(f"--year: {said['year']} will not do. Give four digits.")


def calendar_of(said: Reading) -> Calendar:
    order = said.get("date_order")
    return Calendar(order and order.removesuffix("-first"), said.get("weeks"), said.get("year"))
