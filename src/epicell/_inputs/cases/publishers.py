"""Recognise a known publisher's layout, from the entries in publishers.toml."""

import functools
import re
import tomllib
from pathlib import Path
from typing import Any, cast

from epicell._inputs.cases.conditions import matching
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.options import ReadOptions, as_list, conditions
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.cases.vocabulary import normalise
from epicell._messages import Message

_COLUMN_OPTIONS = ("time", "location", "value")
_OVERRULED_BY = {
    "value": ("layout", "cumulative"),
    "layout": ("value",),
    "time": ("dated",),
}
"""What a layout says of some options no longer holds once the user has given another."""


@functools.cache
def layouts() -> list[dict[str, Any]]:
    text = Path(__file__).with_suffix(".toml").read_text("utf-8")
    return list(tomllib.loads(text)["layout"])


def _columns(sheet: Sheet) -> dict[str, str]:
    """Return the sheet's names, by their letters and digits alone."""
    return {_key(name): name for name in reversed(sheet.names)}


def _key(name: str) -> str:
    return normalise(name).replace("_", "")


def _is_of(
    entry: dict[str, Any], sheet: Sheet, columns: dict[str, str], options: ReadOptions
) -> bool:
    wanted = {*map(_key, entry.get("columns", ()))}
    if not wanted <= columns.keys():
        return False
    if "or_also" in entry and not columns.keys() <= wanted | {"", *map(_key, entry["or_also"])}:
        return False
    asked = {_key(name): labels for name, labels in conditions(options.get("where")).items()}
    for name, label in entry.get("mostly", {}).items():
        column = sheet.table.columns[sheet.names.index(columns[_key(name)])]
        if not (
            label in asked[_key(name)]
            if _key(name) in asked
            else 2 * column.count(label) > len(column)
        ):
            return False
    around = [*sheet.titles, *(str(note.arguments.get("text", "")) for note in sheet.table.notes)]
    return "title" not in entry or bool(re.search(entry["title"], normalise(" ".join(around))))


def _present(sheet: Sheet, name: str, labels: object) -> list[str]:
    """Return those of some labels that a column has or, if it has none, all of them."""
    k = sheet.table.find(name)
    known = [] if k is None else sheet.table.columns[k].labels
    return [label for label in as_list(labels) if matching(known, label)] or as_list(labels)


def with_publisher(sheet: Sheet, options: ReadOptions) -> tuple[Evidence, dict[str, list[str]]]:
    """Start the evidence on a sheet with what its publisher's layout says, if it is known.

    Also returns the labels that mark the rows of cases in that layout, by column.
    """
    columns = _columns(sheet)
    entry = next((entry for entry in layouts() if _is_of(entry, sheet, columns, options)), None)
    if entry is None:
        return Evidence(options), {}
    asked = {*map(_key, conditions(options.get("where")))}
    given = {name for name, value in options.items() if value not in (None, {}, [])}
    overruled = given.union(*(_OVERRULED_BY.get(name, ()) for name in given))
    added = {name: value for name, value in entry.get("read", {}).items() if name not in overruled}
    for name in added.keys() & _COLUMN_OPTIONS:
        added[name] = [columns[key] for key in map(_key, as_list(added[name])) if key in columns]
        if not added[name]:  # The user has cut the column out, so the content must decide.
            for lost in (name, *_OVERRULED_BY.get(name, ())):
                added[lost] = None
    added = {name: value for name, value in added.items() if value is not None}
    evidence = Evidence(cast(ReadOptions, {**options, **added}), entry["name"], frozenset(added))
    # An answer that the table cannot give, for want of its column, is dropped later.
    if (answers := entry.get("question")) and not given & {"time", "cumulative"}:
        answers = [
            each
            | {
                "where": {
                    name: _present(sheet, name, labels) for name, labels in each["where"].items()
                }
            }
            for each in answers
            if not {*map(_key, each["where"])} & asked
        ]
        evidence.doubt("rows", Message("evidence.which-rows"), {}, *answers, has_likelier=True)
    rows = {
        columns[key]: as_list(labels)
        for name, labels in entry.get("rows", {}).items()
        if (key := _key(name)) in columns
    }
    return evidence, rows
