"""Read a census table: the classes that do not overlap, and the people in each."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epicell._inputs.columns import Column, RowMask
from epicell._inputs.numbers import is_number, parse_number
from epicell._inputs.spellings import with_one_spacing
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message, listing
from epicell._model import schema
from epicell._model.bands import band_of, lowest_band_end, with_plain_open_bands
from epicell._model.census_sums import find_subtotals
from epicell._model.syntax import ExpressionError

Span = tuple[float, float]
"""A class's lowest value and how many whole values it covers: 0 if it is open."""

_COUNT_TITLE = re.compile("total|count|n|people|population|poblacion|populacao|personas|habitantes")
_TOTAL = re.compile(
    r"((grand?|sub)_?)?tota(l|ls|les|is)(_.*)?|.*_(sub_?)?total|sum|suma|soma"
    r"|(all|todas_[al]a?s)_(ages|persons|people|sexes|edades|idades)|(both|ambos(_os)?)_sex[eo]s"
)
_MAYBE_TOTAL = re.compile("all|both|overall|tod[oa]s|amb[oa]s|general|geral|nacional|national|pais")
"""These name a total only if the count is one."""
_TOLERANCE = 0.005
"""Published counts are rounded, and seldom add up exactly."""


class Census(NamedTuple):
    """Each class's label, its count, and the values that it covers if it is a number or a band."""

    labels: list[str]
    counts: list[float]
    spans: list[Span | None]


def read_census(table: Table, spec: schema.Attribute, place: str) -> Census:
    """Return the classes of a census table, without the rows that sum others."""
    if not table.header and len(table) > 2 and _is_over_header(table):
        table = table.rows(slice(1, None))
    label_column, count_column = spec.columns or _default_columns(table)
    by_name = isinstance(label_column, str) or isinstance(count_column, str)
    if by_name or not is_number(table.row(0)[table.position(count_column, place)]):
        table = table.with_header().without_repeated_header()
    labels, counts = table.position(label_column, place), table.position(count_column, place)
    table = _with_plain_bands(table.filled(labels), labels)
    is_total = _named_totals(table, labels, counts)
    totals, table = table.take(np.flatnonzero(is_total)), table.take(np.flatnonzero(~is_total))
    if len(totals) == 1:
        table.notes.append(Message("inputs.skipped-totals", totals.place(0)))
    elif len(totals):
        table.notes.append(Message("model.census-totals", totals.place(0), count=len(totals)))
    _check_counts(table, counts)
    stated = _stated_totals(totals, labels, counts)
    if not _is_among(table.numbers(counts).sum(), stated):
        table = _without_sums(table, labels, counts)
    table = _without_wide_bands(table, labels, counts)
    texts, sizes = list(with_one_spacing(table.texts(labels))), table.numbers(counts)
    if len(totals) == 1 and stated and not _is_among(sizes.sum(), stated):
        arguments = {"total": totals.columns[counts][0], "sum": float(sizes.sum())}
        table.notes.append(Message("model.census-total-differs", totals.place(0), **arguments))
    return Census(texts, sizes.tolist(), _disjoint_spans(table, texts))


def _with_plain_bands(table: Table, labels: int) -> Table:
    columns, texts = list(table.columns), table.columns[labels]
    if (plain := with_plain_open_bands(texts.labels)) != texts.labels:
        columns[labels] = Column.of(plain[code] for code in texts.codes.tolist())
    return replace(table, columns=columns)


def span_of(label: str) -> Span | None:
    """Return the values that a label such as 7, 0-4, 80+ or 'under 5' covers."""
    if band := band_of(label):
        low, high = band
        if high is not None and high < low:
            raise ExpressionError("model.range-backwards", label=label)
        return float(low), 0.0 if high is None else high - low + 1.0
    if (end := lowest_band_end(label)) is not None:
        return 0.0, end
    value = {"false": 0.0, "true": 1.0}.get(label.casefold(), parse_number(label))
    return None if value is None or re.match(r"0\d", label) else (value, 1.0)


def _is_over_header(table: Table) -> bool:
    """Tell whether the first row only groups the titles that are in the second."""
    top, titles = table.row(0), table.row(1)
    return all(titles) and not any(map(is_number, top + titles)) and _is_count_title(titles[-1])


def _is_count_title(title: str) -> bool:
    return bool(_COUNT_TITLE.fullmatch(fold_name(title)))


def _default_columns(table: Table) -> tuple[int, int]:
    """Return the positions from 1 of the labels and the counts, if they are beyond doubt.

    Among several columns, the first must name each row once, and only numbers may stand between
    it and the one that is titled as a count.
    """
    if len(table.columns) == 2:
        return (2, 1) if _has_counts_first(table) else (1, 2)
    headed = table.with_header()
    first = int(not headed.header[0] and headed.columns[0].is_whole)  # After row numbers.
    titled = [k for k, title in enumerate(headed.header) if _is_count_title(title)]
    if len(titled) == 1 and first < titled[0] and headed.columns[first].first_repeat() is None:
        between = range(first + 1, titled[0])
        if not between or (all(map(headed.is_numeric, between)) and not headed.is_numeric(first)):
            return first + 1, titled[0] + 1
    raise ExpressionError("model.census-columns", count=len(table.columns))


def _has_counts_first(table: Table) -> bool:
    """Tell whether a census of two columns has its labels second, by its titles or its values."""
    titles = table.header or table.row(0)
    titled = [_is_count_title(title) for title in titles]
    if any(titled) and (table.header or not any(map(is_number, titles))):  # Not "Total,1000".
        return not titled[1]
    first, second = (sum(map(is_number, column[1:])) for column in table.columns)
    return first > 0 and second == 0


def _check_counts(table: Table, column: int) -> None:
    sizes, written = table.numbers(column), table.columns[column]
    if not sizes.sum() > 0 and not (sizes < 0).any():
        raise ExpressionError("model.census-empty", table=table.name)
    dotted = [row for row, text in enumerate(written) if "." in text]
    could_be_thousands = all(re.fullmatch(r"[1-9]\d?\d?\.\d{3}", written[row]) for row in dotted)
    if could_be_thousands and 0 < len(dotted) < len(written) and (sizes % 1).any():
        raise table.error(dotted[0], Message("model.census-ambiguous", text=written[dotted[0]]))
    if sizes.min() < 0:
        raise table.error(int(sizes.argmin()), Message("model.census-negative", value=sizes.min()))


def _words(label: str) -> str:
    return re.sub(r"[\W_]+", "_", fold_name(label)).strip("_")


def _is_among(total: float, others: Iterable[float]) -> bool:
    return any(abs(total - other) <= _TOLERANCE * max(total, other) for other in others)


def _readings(text: str) -> list[float]:
    """Return the numbers that a text can be, with either decimal mark."""
    return [value for mark in ".," if (value := parse_number(text, mark)) is not None]


def _is_named(texts: Column, names: re.Pattern[str]) -> RowMask:
    is_match = [bool(names.fullmatch(_words(text))) for text in texts.labels]
    return np.array(is_match, np.bool_)[texts.codes]


def is_called_total(texts: Column) -> RowMask:
    """Mark the texts that name a total, such as "Subtotal" or "All ages"."""
    return _is_named(texts, _TOTAL)


def may_name_total(texts: Column) -> RowMask:
    """Mark the texts, such as "Both" or "National", that name a total if their count is one."""
    return _is_named(texts, _MAYBE_TOTAL)


def _named_totals(table: Table, labels: int, counts: int) -> RowMask:
    """Mark the rows that are called totals: by their label, or in a column that splits it."""
    names, written = table.columns[labels], table.columns[counts]
    is_total = is_called_total(names)
    if np.count_nonzero(is_total) == 1 and _words(names[row := int(is_total.argmax())]) == "total":
        # Beside "partial" and "none", it is a class. A total is no smaller than its parts.
        largest = max(min(_readings(text), default=0) for text in written.labels)
        is_total[row] = max(_readings(written[row]), default=largest) >= largest
    for k in {*range(len(table.columns))} - {labels, counts}:
        marks = is_called_total(table.columns[k])
        # A label that has only a total, such as a town that is not split by sex, keeps it.
        is_total |= marks & (np.isin(names.codes, names.codes[~marks]) | names.matches(""))
    return is_total & ~is_total.all()


def _stated_totals(totals: Table, labels: int, counts: int) -> list[float]:
    """Return what the rows of totals say that the whole is."""
    rows = zip(totals.columns[labels], totals.columns[counts], strict=True)
    wholes = [count for label, count in rows if not _words(label).startswith("sub")]
    return max(map(_readings, wholes), default=[])


def _quoted(table: Table, rows: list[int], labels: int) -> Message:
    return listing(dict.fromkeys(f"'{table.columns[labels][row]}'" for row in rows))


def _skipping(table: Table, rows: list[int], labels: int) -> Table:
    """Return the table without some rows that sum others, and note them."""
    if not rows:
        return table
    names, place = _quoted(table, rows, labels), table.place(rows[0])
    table.notes.append(Message("model.census-sums", place, names=names, count=len(rows)))
    return table.take(np.delete(np.arange(len(table)), rows))


def _without_sums(table: Table, labels: int, counts: int) -> Table:
    """Drop the rows whose counts show that they sum others, such as a country above its regions."""
    texts = table.texts(labels)
    has_bands = any(map(band_of, texts.labels))  # A word among those can be nothing else.
    can_be = [span_of(text) is None for text in texts]
    is_likely = (may_name_total(texts) | has_bands).tolist()
    sure, doubtful = find_subtotals(table.numbers(counts).tolist(), can_be, is_likely)
    if doubtful:
        names, place = _quoted(table, doubtful, labels), table.place(doubtful[0])
        message = Message("model.census-maybe-sums", place, names=names, count=len(doubtful))
        table.notes.append(message)
    return _skipping(table, sure, labels)


def _without_wide_bands(table: Table, labels: int, counts: int) -> Table:
    """Drop each band, such as 0-14, that narrower ones cover and add up to."""
    spans = [span_of(text) for text in table.texts(labels)]
    sizes = defaultdict[tuple[float, float], float](float)
    for span, size in zip(spans, table.numbers(counts).tolist(), strict=True):
        if span:
            sizes[_ends(span)] += size
    wide = set[tuple[float, float]]()
    for low, high in sorted(sizes, key=lambda ends: (ends[1] - ends[0], -ends[0])):
        if high - low > 1:
            inner = sizes.keys() - wide - {(low, high)}
            parts = sorted(ends for ends in inner if low <= ends[0] and ends[1] <= high)
            is_covered = [low, *(end for _, end in parts)] == [*(start for start, _ in parts), high]
            if is_covered and _is_among(sum(sizes[part] for part in parts), [sizes[low, high]]):
                wide.add((low, high))
    rows = [row for row, span in enumerate(spans) if span and _ends(span) in wide]
    return _skipping(table, rows, labels)


def _disjoint_spans(table: Table, labels: list[str]) -> list[Span | None]:
    """Return the values that each label covers, and refuse bands that overlap.

    In 0-5, 5-10 and 10-15, each band stops short of its end.
    """
    spans = [span_of(label) for label in labels]
    rows = {span: row for row, span in reversed(list(enumerate(spans))) if span}
    if all(width == 1 for _, width in rows):
        return spans
    pairs = list(itertools.pairwise(sorted(rows, key=_ends)))
    overlaps = {pair: _ends(pair[0])[1] - pair[1][0] for pair in pairs}
    touching = {a: b for (a, b), overlap in overlaps.items() if overlap == 1 and a[1] > 1}
    for (first, second), overlap in overlaps.items():
        if overlap > 0 and (first not in touching or _ends(first)[1] == _ends(second)[1]):
            names = {"first": labels[rows[first]], "second": labels[rows[second]]}
            raise table.error(rows[second], Message("model.census-overlap", **names))
    if touching:
        first, second = next(iter(touching.items()))
        names = {"first": labels[rows[first]], "second": labels[rows[second]]}
        place = table.place(rows[first])
        table.notes.append(Message("model.census-shared-end", place, **names, value=second[0]))
    return [(span[0], span[1] - 1) if span and span in touching else span for span in spans]


def _ends(span: Span) -> tuple[float, float]:
    """Return a span's lowest value, and the first one past it."""
    low, width = span
    return low, low + width if width else math.inf
