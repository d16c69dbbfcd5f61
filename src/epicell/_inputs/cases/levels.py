"""Read a column that gives each row's geographic level, such as nation, region or county."""

import numpy as np

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import combine, n_codes
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.place_totals import as_matrix, may_search
from epicell._inputs.cases.records import Records
from epicell._inputs.cases.sheet import TEXT, Sheet
from epicell._inputs.columns import Column
from epicell._messages import Message

_MAX_LEVELS = 8
_LEVEL = vocabulary.any_of(r"nation(al)? nacional regional adm(in)?_\d [ul]tla authority")


def _is_level(label: str) -> bool:
    is_named = vocabulary.place_rank(label) is not None or _LEVEL.search(
        vocabulary.normalise(label)
    )
    return bool(is_named)


def _level_column(sheet: Sheet, layout: Layout) -> int | None:
    for k in layout.labels:
        column = sheet.table.columns[k]
        if sheet.kinds[k] == TEXT and _is_level(column[0]) and 1 < column.n_distinct <= _MAX_LEVELS:
            ranks = {
                (vocabulary.place_rank(text), _LEVEL.search(vocabulary.normalise(text)) and text)
                for text in column.labels
            }
            # 'Region 1' and 'Region 2' are places of one level.
            if all(map(_is_level, column.labels)) and len(ranks) > 1:
                return k
    return None


def at_one_level(
    sheet: Sheet, layout: Layout, records: Records, evidence: Evidence
) -> tuple[Records, list[str]]:
    """Leave each time and place with one level, and name the places that hold others."""
    k = None if layout.kind == "list" else _level_column(sheet, layout)
    if k is None or not may_search(evidence):
        return records, []
    level, title = sheet.table.columns[k].take(records.row), sheet.reference(k)
    aggregates = _of_larger_levels(records, level)
    others = [
        column.codes
        for name, column in records.groups.items()
        if name != title and vocabulary.place_rank(name) is None and not vocabulary.is_code(name)
    ]
    keys = combine(records.time_codes, records.place.codes, *others)
    cells = keys.astype(np.int64) * level.n_distinct + level.codes
    size = n_codes(keys) * level.n_distinct
    sums = np.bincount(cells, np.nan_to_num(records.value), size)
    sums = np.where(np.bincount(cells, minlength=size) > 0, sums, -np.inf)
    is_fullest = sums.reshape(-1, level.n_distinct).argmax(axis=1)[keys] == level.codes
    if aggregates or not is_fullest.all():
        evidence.because("totals", Message("evidence.levels", name=sheet.title(k)))
    groups = {name: column for name, column in records.groups.items() if name != title}
    records = Records(records.time, records.value, records.place, records.row, groups)
    return records.keep(is_fullest), aggregates


def _of_larger_levels(records: Records, level: Column) -> list[str]:
    """Return the places of the levels that count about the same cases as one with more places."""
    counts = as_matrix(level.codes, records.time_codes, records.value)
    has = as_matrix(level.codes, records.place.codes, np.ones(len(records))) > 0
    is_full = counts.sum(axis=1) >= 0.7 * counts.sum(axis=1).max()
    finest = int((has.sum(axis=1) * is_full).argmax())
    is_same = np.abs(counts - counts[finest]).sum(axis=1) <= 0.3 * counts.sum(axis=1)
    is_larger = has[is_same].any(axis=0) & ~has[finest]
    return [records.place.labels[k] for k in np.flatnonzero(is_larger)]
