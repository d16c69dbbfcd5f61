"""Name each row's place, so that one place has one name and no two places share one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import combine, n_combinations
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.sheet import TEXT, Sheet
from epicell._inputs.cases.vocabulary import BLANK
from epicell._inputs.columns import Codes, Column, factorize
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message

ALL_PLACES = "all"
"""The location of a table that has none."""


def filled_down(column: Column) -> Column:
    """Give the rows under a merged cell its label. Such labels come once each, from the top."""
    if "" not in column or not column[0]:
        return column
    rows = np.flatnonzero(~column.matches(""))
    if len(rows) > len(column) / 2 or len(rows) >= column.n_distinct:
        return column
    return column.take(np.repeat(rows, np.diff(rows, append=len(column))))


def with_merged_cells_filled(table: Table, layout: Layout) -> Table:
    merged = (*layout.places, *layout.time.values())
    table = table.filled(*merged) if merged else table
    if layout.kind == "list":
        return table
    return replace(
        table, columns=[filled_down(c) if k in merged else c for k, c in enumerate(table.columns)]
    )


def joined(columns: list[Column], join: Callable[[tuple[str, ...]], str]) -> Column:
    """Return a column with one label for each combination of some others'."""
    rows, codes = factorize(combine(*(column.codes for column in columns)))
    parts = zip(*(column.take(rows) for column in columns), strict=True)
    return Column.from_codes([*map(join, parts)], codes)


def place_names(
    sheet: Sheet, table: Table, layout: Layout, times: Codes | None, evidence: Evidence
) -> Column:
    """Return the place of each row of `table`, which has some of the sheet's rows.

    `times` has the code of each row's time, in a table with a row for each time and place.
    """
    if not layout.places:
        is_numbered = layout.kind == "across" and not layout.time and len(table) > 1
        if is_numbered and not layout.labels:
            return Column.of(str(k + 1) for k in range(len(table)))
        return Column.from_codes([ALL_PLACES], np.zeros(len(table), np.int32))
    columns = [one_spelling(table.columns[k], times, evidence) for k in layout.places]
    if columns[1:]:
        return joined(columns, lambda p: next(filter(vocabulary.is_total, p), " / ".join(p)))
    places = _with_larger_places(sheet, table, layout, columns[0], evidence)
    if BLANK in places and layout.kind != "list":
        for k in layout.labels:  # The word Total may stand in the next column.
            if sheet.kinds[k] == TEXT and vocabulary.place_rank(sheet.names[k]) is not None:
                places = joined([places, table.columns[k]], _total_if_blank)
    return places


def _total_if_blank(parts: tuple[str, ...]) -> str:
    return parts[1] if parts[0] == BLANK and vocabulary.is_total(parts[1]) else parts[0]


def one_spelling(
    column: Column, times: Codes | None = None, evidence: Evidence | None = None
) -> Column:
    """Merge spellings that differ in case, accents, a last dot or leading zeros. Name blanks."""
    labels, sizes = column.labels, np.bincount(column.codes).tolist()
    spellings: dict[str, str] = {}
    # The commonest spelling wins, and then the first in the alphabet.
    for _, text in sorted(zip((-size for size in sizes), labels, strict=True)):
        spellings.setdefault(fold_name(text.rstrip(".")), text)
    names = [spellings[fold_name(text.rstrip("."))] or BLANK for text in labels]
    numbers = {name: m[1] for name in names if (m := vocabulary.NUMERIC_CODE.fullmatch(name))}
    if len({*numbers.values()}) < len(numbers):
        order = sorted(numbers, key=lambda name: ("." not in name, len(name)))
        fullest = {numbers[name]: name for name in order}
        padded = [fullest[numbers[name]] if name in numbers else name for name in names]
        before, after = (Column.from_codes(each, column.codes).codes for each in (names, padded))
        # If 01 and 1 both have a row at one time, they are two places.
        if times is None or n_combinations(times, before) == n_combinations(times, after):
            names = padded
    merged = sorted((t, name) for t, name in zip(labels, names, strict=True) if t and t != name)
    if merged and evidence:
        spelling, name = merged[0]
        evidence.because("place", Message("cases.spellings-merged", spelling=spelling, name=name))
    return Column.from_codes(names, column.codes)


def _with_larger_places(
    sheet: Sheet, table: Table, layout: Layout, places: Column, evidence: Evidence
) -> Column:
    """Put the larger place before a name that several places have, such as Washington county."""
    own = vocabulary.place_rank(sheet.names[layout.places[0]])
    if own is None or sheet.kinds[layout.places[0]] != TEXT:
        return places
    ranks = {k: vocabulary.place_rank(sheet.names[k]) for k in layout.labels}
    original = places
    for k in sorted((k for k in ranks if ranks[k] is not None), key=lambda k: ranks[k] or 0):
        larger = table.columns[k]
        if (
            (ranks[k] or 0) > own
            or sheet.kinds[k] != TEXT
            or vocabulary.is_elsewhere(sheet.names[k])
        ):
            continue
        if not 1 < larger.n_distinct <= original.n_distinct - (ranks[k] == own):
            continue
        larger = one_spelling(larger)
        if larger.count(BLANK) > 0.3 * len(larger):  # Such as the country that a case came from.
            continue
        rows = factorize(combine(places.codes, larger.codes))[0]
        rows = rows[~larger.matches(BLANK)[rows]]
        n_larger = np.bincount(places.codes[rows], minlength=places.n_distinct)
        shared = {name for name, n in zip(places.labels, n_larger, strict=True) if n > 1}
        shared -= {BLANK, *filter(vocabulary.is_total, shared)}
        # Places that cut across one another, as where people live and work do, are not nested.
        if shared and (len(shared) <= 0.5 * places.n_distinct or places.n_distinct == 1):
            places = joined([larger, places], _qualifier(shared))
            reason = Message("evidence.same-names", label=min(shared), name=sheet.names[k])
            evidence.because("place", reason)
    return places


def _qualifier(shared: set[str]) -> Callable[[tuple[str, ...]], str]:
    return lambda parts: " / ".join(parts) if parts[1] in shared else parts[1]
