"""The section [epicell], which CD++ passes over: a title, labels and the like for the report."""

import re
from dataclasses import dataclass, field

from epicell._cdpp.initial import file_name, value_of
from epicell._cdpp.passages import quoted
from epicell._cdpp.sections import Section
from epicell._cdpp.sources import Sources
from epicell._errors import InputError

SECTION = "epicell"
LATEST = 2**53
_KEYS = ("name", "description", "until", "unit", "label", "infected", "palette", "firstValueBits")


@dataclass(frozen=True)
class Remarks:
    name: str = ""
    description: str = ""
    until: int | None = None
    unit: str = "millisecond"
    labels: dict[float, str] = field(default_factory=dict)
    infected: tuple[float, ...] = ()
    palette: str | None = None
    rounds_first_values: bool = False


def read_time(given: object, place: str) -> int:
    """Read milliseconds, or HH:MM:SS:mmm."""
    text = str(given).strip()
    if found := re.fullmatch(
        r"([0-9]{1,9}):([0-9]{1,2}):([0-9]{1,2})(?::([0-9]{1,3})(?::0)?)?", text
    ):
        hours, minutes, seconds, rest = map(int, found.groups("0"))
        return ((hours * 60 + minutes) * 60 + seconds) * 1000 + rest
    try:
        time = float(text)
    except ValueError:
        time = -1.0
    if not (0 <= time <= LATEST and time.is_integer()):
        raise InputError(
            f"{place}: {quoted(text)} is not a time. Give whole milliseconds, or HH:MM:SS:mmm."
        )
    return int(time)


def read_remarks(section: Section | None, sources: Sources) -> Remarks:
    if section is None:
        return Remarks()
    section.note_unknown(_KEYS, sources)

    def text(key: str) -> str:
        return " ".join(word for entry in section.entries(key) for word in entry.text.split())

    labels = {}
    for entry in section.entries("label"):
        value, *words = entry.text.split()
        labels[value_of(value, entry.place())] = " ".join(words) or value
    until = section.word("until", sources)
    if (bits := section.word("firstValueBits", sources)) and bits.text not in ("32", "64"):
        raise bits.error("first values have 32 bits or 64. Write one of those.")
    return Remarks(
        text("name"),
        text("description"),
        read_time(until.text, until.place()) if until else None,
        text("unit") or Remarks.unit,
        labels,
        tuple(value_of(w, e.place()) for e in section.entries("infected") for w in e.text.split()),
        file_name(section, "palette", sources),
        bits is not None and bits.text == "32",
    )
