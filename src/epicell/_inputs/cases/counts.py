"""Read the cells of a surveillance table that hold counts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.numbers import decimal_mark, is_number, parse_number, without_footnote
from epicell._inputs.tables import Table
from epicell._messages import Message


def read_counts(
    table: Table, columns: list[int], has_totals: bool, evidence: Evidence
) -> NDArray[np.float64]:
    """Return the counts by row and column, with NaN where one is missing."""
    dash, notes = evidence.options.get("dash"), evidence.notes
    table = replace(table, decimal=evidence.options.get("decimal") or "")
    texts = dict.fromkeys(text for k in columns for text in table.columns[k].labels)
    mark = _decimal_mark(table, columns, [without_footnote(text) for text in texts], notes)
    values: dict[str, float] = {}
    for text in texts:
        is_plain = text.isascii() and text.isdecimal()
        value = float(text) if is_plain else parse_number(without_footnote(text), mark)
        if (value is None and not vocabulary.is_unknown(text)) or value in (np.inf, -np.inf):
            column = next(k for k in columns if text in table.columns[k])
            message = Message("cases.not-a-count", column=table.title(column), text=text)
            raise table.error(table.columns[column].index(text), message)
        values[text] = np.nan if value is None else value
    if dashes := vocabulary.DASHES.intersection(texts):
        share = np.mean([table.columns[k].count(d) for k in columns for d in dashes]) / len(table)
        # Statistical offices print a dash for nil, and then never a 0.
        seems_zero = 0 not in values.values() and (has_totals or share > 0.2)
        is_zero = seems_zero if dash is None else dash == "zero"
        values |= dict.fromkeys(dashes, 0.0 if is_zero else np.nan)
        reading = Message("cases.dash-is-zero" if is_zero else "cases.dash-is-missing")
        if "dash" in evidence.published:
            evidence.because("count", reading)
        elif dash is None:
            notes.append(reading)
    if censored := next((text for text in texts if text[:1] in ("<", "≤")), None):
        notes.append(Message("cases.censored-counts", text=censored))
    counts = np.empty((len(table), len(columns)))
    for n, k in enumerate(columns):
        counts[:, n] = np.array([values[t] for t in table.columns[k].labels])[
            table.columns[k].codes
        ]
    return counts


def _decimal_mark(table: Table, columns: list[int], texts: list[str], notes: list[Message]) -> str:
    """Return the decimal mark. Counts are whole, so 1.250 beside 987 is one of thousands."""
    if mark := table.user_decimal_mark or decimal_mark(texts):
        return mark
    ambiguous = [text for text in texts if ("," in text or "." in text) and is_number(text)]
    if not ambiguous or not table.delimiter:
        return "."
    separator = "," if "," in ambiguous[0] else "."
    other, integers = ".,".replace(separator, ""), [text for text in texts if text.isdecimal()]
    if any(len(text) > 3 for text in integers):
        return separator
    if integers and decimal_mark(t for column in table.columns for t in column[:1000]) != separator:
        notes.append(Message("cases.read-as-thousands", text=ambiguous[0], mark=separator))
        return other
    column = next(
        k for k in columns if ambiguous[0] in map(without_footnote, table.columns[k].labels)
    )
    return table.infer_decimal_mark(column)
