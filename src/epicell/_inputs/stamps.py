"""Recognise one date, week or month, as it is written in English, Spanish or Portuguese."""

import re
import unicodedata
from typing import NamedTuple

_MONTHS = """january enero janeiro, february febrero fevereiro, march marzo marco, april abril,
    may mayo maio, june junio junho, july julio julho, august agosto,
    september septiembre setiembre setembro sept, october octubre outubro,
    november noviembre novembro, december diciembre dezembro"""
MONTHS = {
    form: number
    for number, names in enumerate(_MONTHS.split(","), 1)
    for name in names.split()
    for form in (name, name[:3])
}
_WEEK = r"(?:epi[ _-]?week|week|semana(?:[ _]epi\w*\.?)?|sem|se|ew|wk|w|s)\.?[ _#:-]*(?:no?\.? ?)?"
_CLOCK = re.compile(
    r"(?<=\d)[ t,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.? ?m\.?)? ?(z|utc|[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"[a-z-]+\.?, *(?=.*[a-z]|\d+[-/.])|(mon|tue|wed|thu|fri|sat|sun)[a-z]* ")


class Stamp(NamedTuple):
    """`kind` is date, month, week, iso (a week) or day (a count of them). A year of 0 is unknown.

    Two kinds need the rest of their column: `either` is a day and a month in some order, and `pair`
    is a month or a week.
    """

    kind: str
    year: int
    first: int
    second: int = 0


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 69 else 1900)


def read_stamp(text: str) -> Stamp | None:
    """Return what a text spells, unless it is a plain number or no time at all."""
    if len(text) > 50:
        return None
    text = unicodedata.normalize("NFKD", text.lower().replace("º", "").replace("–", "-"))
    text = _CLOCK.sub("", text.encode("ascii", "ignore").decode()).strip()
    return _in_numbers(text) or _week(text) or _in_words(text)


def _in_numbers(text: str) -> Stamp | None:
    if found := re.fullmatch(r"x?(\d{4})([-/._ ])(\d\d?)\2(\d\d?)", text):
        return Stamp("date", int(found[1]), int(found[3]), int(found[4]))
    if found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", text):
        first, second, year = int(found[1]), int(found[3]), _year(found[4])
        # Nobody puts the month first between points.
        return (
            Stamp("date", year, second, first)
            if found[2] == "."
            else Stamp("either", year, first, second)
        )
    if found := re.fullmatch(r"((?:19|20)\d\d) ?[-/_ ] ?(\d\d?)", text):
        return Stamp("pair", int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(\d\d?) ?[-/_] ?((?:19|20)\d\d)", text):
        return Stamp("pair", int(found[2]), int(found[1]))
    if found := re.fullmatch(r"(\d{4})m(\d\d?)", text):
        return Stamp("month", int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(?:day|dia)[ _]?(\d{1,5})", text):
        return Stamp("day", 0, int(found[1]))
    return None


def _week(text: str) -> Stamp | None:
    text = re.sub(r" ?\(.*\)$", "", text)  # Its dates, as in SE 1 (31/12 to 06/01).
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?([1-7]))?", text):
        return Stamp("iso", int(found[1]), int(found[2]), int(found[3] or 0))
    if found := re.fullmatch(rf"(\d{{4}})[ _/,-]*{_WEEK}(\d\d?)", text):
        return Stamp("week", int(found[1]), int(found[2]))
    if found := re.fullmatch(rf"{_WEEK}((?:19|20)\d\d)[ _/-]?(\d\d?)", text):
        return Stamp("week", int(found[1]), int(found[2]))
    if found := re.fullmatch(rf"{_WEEK}(\d{{1,3}})(?:(?:[ _/,-]+| de | of )(\d{{4}}))?", text):
        return Stamp("week", int(found[2] or 0), int(found[1]))
    return None


def _in_words(text: str) -> Stamp | None:
    weekday = _WEEKDAY.match(text)
    if weekday and weekday[0].strip("., ") not in MONTHS:
        text = text[weekday.end() :]
        if stamp := _in_numbers(text):
            return stamp
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|del|of)\b", " ", text))
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    if len(words) != 1 or words[0] not in MONTHS:
        return None
    month, lengths = MONTHS[words[0]], [len(number) for number in numbers]
    if not numbers:
        return Stamp("month", 0, month)
    if lengths == [4] or (lengths == [2] and parts[0] == words[0] and re.search("[-/']", text)):
        return Stamp("month", _year(numbers[0]), month)
    if lengths in ([1], [2]):
        return Stamp("date", 0, month, int(numbers[0]))
    if len(numbers) == 2:
        day, year = numbers[::-1] if lengths[0] == 4 else numbers
        if len(day) <= 2 and len(year) in (2, 4):
            return Stamp("date", _year(year), month, int(day))
    return None
