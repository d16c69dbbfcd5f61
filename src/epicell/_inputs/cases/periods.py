"""Tell how long a period each row covers, so that weeks and years are never added together."""

import re

import numpy as np

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.row_times import dates_in
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.columns import Column
from epicell._inputs.time_labels import parse_time_label
from epicell._inputs.times import TimeOptions

PERIOD = "period"
"""What `where` calls the length of a row's period, in a table that has no column for it."""
_LENGTHS = {"day": 1, "week": 8, "fortnight": 16, "month": 35, "quarter": 93, "year": 372}
"""The most days that each can have. A year of weeks can have 53."""
_NAMES = vocabulary.any_of(
    "day daily dia diari[oa] week weekly semana semanal month monthly mes mensual mensal quarter "
    "quarterly trimestr(e|al) year yearly annual ano anual season"
)
_MAX_LABELS = 5000


def _is_period_name(label: str) -> bool:
    return bool(_NAMES.fullmatch(vocabulary.normalise(label)))


def other_end(sheet: Sheet, layout: Layout, calendar: TimeOptions) -> FloatArray | None:
    """Return the days from each row's date to the other end of its period, if a column has it."""
    if layout.kind == "list" or "time" not in layout.time:
        return None
    own = vocabulary.period_end(sheet.names[layout.time["time"]])
    for k in layout.dates:
        if (end := vocabulary.period_end(sheet.names[k])) and end != own:
            dates, others = (dates_in(sheet, j, calendar) for j in (layout.time["time"], k))
            if dates is not None and others is not None:
                days = others - dates
                if ((days >= 0) if end == "end" else (days <= 0)).mean() > 0.9:
                    return days
    return None


def period_column(sheet: Sheet, layout: Layout, calendar: TimeOptions) -> tuple[str, Column] | None:
    """Return the length of each row's period and its title, if the table shows them."""
    for k in layout.labels:
        column = sheet.table.columns[k]
        if (
            _is_period_name(column[0])
            and column.labels[1:]
            and all(map(_is_period_name, column.labels))
        ):
            return sheet.reference(k), column
    if (
        sheet.table.find(PERIOD) is not None
        and sheet.table.find(PERIOD) not in layout.time.values()
    ):
        return None
    if (days := other_end(sheet, layout, calendar)) is not None:
        # Years to date, and other spans that have no name, go with the next longer one.
        classes = np.searchsorted([*_LENGTHS.values()], np.nan_to_num(np.abs(days)) + 1)
        return PERIOD, Column.from_codes([*_LENGTHS, "longer"], classes)
    if layout.kind != "list" and "time" in layout.time:
        times = sheet.table.columns[layout.time["time"]]
        if times.n_distinct <= _MAX_LABELS:
            return PERIOD, Column.from_codes(label_lengths(times.labels), times.codes)
    return None


def label_lengths(texts: list[str]) -> list[str]:
    """Return the length of the period that each label spells. It is empty if nothing shows it."""
    labels = [parse_time_label(text) for text in texts]
    if not any(labels):
        return [""] * len(texts)
    kinds = {"date": "day", "ambiguous": "day", "iso": "week", "week": "week", "month": "month"}
    pairs = [label.first for label in labels if label and label.kind == "month_or_week"]
    kinds["month_or_week"] = "week" if max(pairs, default=0) > 12 else "month"
    return [
        kinds.get(label.kind, "") if label else "year" * bool(re.fullmatch(r"(19|20)\d\d", text))
        for text, label in zip(texts, labels, strict=True)
    ]
