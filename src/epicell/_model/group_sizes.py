"""Read a table of group sizes, such as a census's households by their number of members."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._inputs.numbers import is_number
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message
from epicell._model.document import Document, Keys

_MEMBERS = r"(?:_?(?:persons?|people|members?|personas?|miembros?|integrantes?|pessoas?))?"
_SIZE = re.compile(
    rf"(?P<from>>=|≥)?_?(?P<size>\d{{1,9}})(?:[.,]0{{1,2}})?{_MEMBERS}"
    rf"_?(?P<open>\+|(?:or|and|&)_(?:more|over)|[oy]_mas|(?:ou|e)_mais)?{_MEMBERS}"
)
_TOTAL = re.compile(r"(grand?_)?total(es|s)?(_.*|:)?|sum|suma|all(_.*)?|tod[oa]s(_.*)?")
_SIZE_TITLE = re.compile(r"(.*_)?(sizes?|tamanos?|members|miembros|integrantes)")
_GROUPS_TITLE = re.compile(
    r"(.*_)?(households|groups|hogares|grupos|shares?|percent(age)?|porcentaje|proporcion|%)"
)
_PEOPLE_TITLE = re.compile("people|persons|population|personas|poblacion|habitantes")
_SUM_TOLERANCE = 0.02
"""Published percentages are rounded."""


def read_group_sizes(document: Document, source: Any, keys: Keys) -> dict[int, float]:
    """Return the share of the groups that has each size, from their shares or their counts."""
    if hasattr(source, "to_frame") and hasattr(source, "index"):  # As `value_counts` gives them.
        source = source.rename("groups").rename_axis("size").reset_index()
    table = document.table(source, keys, has_counts=True)
    if not table.header and not is_number(table.row(0)[-1]):
        table = table.with_header()
        if len(table) > 1 and not any(re.search(r"\d", text) for text in table.row(0)):
            table = replace(table, header=()).with_header()  # The first only grouped the titles.
    labels, values = _columns(document, table, keys)
    is_total = np.array([bool(_TOTAL.fullmatch(fold_name(t))) for t in table.columns[labels]], bool)
    notes = [Message("inputs.skipped-totals", table.place(k)) for k in np.flatnonzero(is_total)[:1]]
    table = table.take(np.flatnonzero(~is_total))
    counts: dict[int, float] = {}
    for row, (label, count) in enumerate(
        zip(table.texts(labels), table.numbers(values).tolist(), strict=True)
    ):
        match = _SIZE.fullmatch(fold_name(label))
        if not match or not (size := int(match["size"])):
            raise table.error(row, Message("lookups.not-a-size", text=label))
        if size in counts:
            raise table.error(row, Message("lookups.repeated-size", size=size))
        if count < 0:
            raise table.error(row, Message("lookups.negative-groups", size=size))
        if match["open"] or match["from"]:
            notes.append(Message("lookups.open-size", table.place(row), text=label, size=size))
        counts[size] = count
    if not (total := sum(counts.values())):
        raise document.error(keys, Message("lookups.no-groups", table=table.name))
    if table.columns[values].search("%$").all() and abs(total - 1) > _SUM_TOLERANCE:
        notes.append(Message("lookups.sizes-sum", table.name, total=round(100 * total, 1)))
    if table.header and _PEOPLE_TITLE.fullmatch(fold_name(title := table.header[values])):
        notes.append(Message("lookups.sizes-of-people", table.name, title=title))
    document.notes.extend(note for note in notes if note not in document.notes)
    return {size: counts[size] / total for size in sorted(counts) if counts[size]}


def _columns(document: Document, table: Table, keys: Keys) -> tuple[int, int]:
    """Return the positions of the sizes and of their shares or counts."""
    names = [fold_name(title) for title in table.header]
    first = int(len(names) > 2 and not names[0])  # After the row numbers that R and pandas write.
    labels = next((k for k, name in enumerate(names) if _SIZE_TITLE.fullmatch(name)), first)
    others = [k for k in range(first, len(table.columns)) if k != labels]
    if len(others) > 1:
        others = [k for k in others if names and _GROUPS_TITLE.fullmatch(names[k])]
    if not others:
        message = Message("lookups.size-columns", table=table.name, count=len(table.columns))
        raise document.error(keys, message)
    return labels, others[0]
