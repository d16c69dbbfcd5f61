"""Find the rows of a table of people that would count somebody twice."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from epicell._inputs.columns import Column, RowMask
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message, listing
from epicell._model.bands import band_of
from epicell._model.census import is_called_total, may_name_total
from epicell._model.census_sums import find_subtotals
from epicell._space.arrays import Integers

_MIN_LABELS_FOR_SUM = 4
"""Among fewer, a round number may well be the sum of the others by chance."""
_MAX_LABELS = 20_000
_LEAST_UNITS = 100
"""Sizes of so many times their common divisor split into equal halves once in so many tables."""
_LEAST_REPEATED = 20
"""Smaller rows are often alike by chance."""
_YEAR = re.compile("year|ano|anio|periodo")
_FEATURE_NUMBER = re.compile("fid|gid|objectid|ogc_fid")


def _label_columns(table: Table, people: int, filtered: Collection[str]) -> list[int]:
    """Return the columns to look in. Among the values of one that `where` reads, it chooses."""
    titles = enumerate(map(fold_name, table.header))
    return [k for k, title in titles if k != people and title not in filtered]


def without_totals(table: Table, column: int, filtered: Collection[str]) -> Table:
    """Drop the rows that are called totals: of the whole, or of each place over its ages."""
    is_total = np.zeros(len(table), np.bool_)
    for k in _label_columns(table, column, filtered):
        if not (texts := table.columns[k]).is_whole:
            # A column such as sex may say "total" in every row.
            if 0 < np.count_nonzero(marks := is_called_total(texts)) < len(table):
                is_total |= marks & (_ratio_to_others(table, column, marks) >= 0.99)
            if texts.n_distinct > 2 and (marks := may_name_total(texts)).any():
                is_total |= marks & (abs(_ratio_to_others(table, column, marks) - 1) < 1e-3)
    if not is_total.any() or is_total.all():
        return table
    place, count = table.place(int(is_total.argmax())), np.count_nonzero(is_total)
    many = Message("model.census-totals", place, count=count)
    table.notes.append(many if count > 1 else Message("inputs.skipped-totals", place))
    return table.take(np.flatnonzero(~is_total))


def _ratio_to_others(table: Table, column: int, marks: RowMask) -> float:
    """This tells totals from a class of that name, as beside "partial", or from the town Soma."""
    people = table.numbers(column, blanks=True)
    others = np.nansum(people[~marks])
    is_blank = np.isnan(people[marks]).all()
    return 1.0 if is_blank or not others else float(np.nansum(people[marks]) / others)


def doubts(
    table: Table, column: int, people: Integers, filtered: Collection[str]
) -> Iterator[Message]:
    """Yield what looks like counting twice. Numbers alone prove nothing, so no row is dropped."""
    columns = _label_columns(table, column, filtered)
    for k in columns:
        texts, title = table.columns[k], table.header[k]
        if _YEAR.fullmatch(fold_name(title)) and texts.n_distinct > 1 and _are_years(texts):
            years = {"count": texts.n_distinct, "last": max(texts.labels)}
            name = "_".join(title.split())
            yield Message("cohorts.several-years", table.name, name=name, **years)
    # A column of names tells the reader more than the column of their codes.
    by_words = sorted(columns, key=table.is_numeric)
    sums = (_sum_note(table, k, people) for k in by_words if _is_label(table.columns[k]))
    if note := next(filter(None, sums), None) or _repeat_note(table, column, people):
        yield note


def _are_years(texts: Column) -> bool:
    return bool(texts.search(r"^(19|20)\d\d$").all())


def _is_label(texts: Column) -> bool:
    """Tell a name or a code from a measurement, such as an area."""
    return not texts.search(r"^-?\d*[.,]\d+$").any()


def _sum_note(table: Table, column: int, people: Integers) -> Message | None:
    """Name the values of a column whose people are those of other values together."""
    texts = table.columns[column]
    if not 2 < texts.n_distinct <= _MAX_LABELS:
        return None
    first_rows = np.sort(np.unique(texts.codes, return_index=True)[1])
    sizes = np.bincount(texts.codes, people)[texts.codes[first_rows]].astype(np.int64)
    labels = [texts[row] for row in first_rows.tolist()]
    can_be = [band_of(label) is None for label in labels]
    sums, doubtful = find_subtotals(sizes.tolist(), can_be, [False] * len(labels))
    is_half = abs(2 * sizes.max() - sizes.sum()) <= 1e-4 * sizes.max()
    if not sums and is_half and np.count_nonzero(sizes) >= _MIN_LABELS_FOR_SUM:
        sums = doubtful or [int(sizes.argmax())]
    if not (sums := sums or _block_of_sums(sizes)):
        return None
    names, place = listing(f"'{labels[k]}'" for k in sums), table.place(first_rows[sums[0]])
    return Message("cohorts.maybe-total", place, names=names, people=int(sizes[sums].sum()))


def _block_of_sums(sizes: Integers) -> list[int]:
    """Return the first or the last few sizes, if they add up to all the rest, as regions would."""
    halfway = np.flatnonzero(2 * sizes.cumsum() == sizes.sum())
    if not len(halfway) or sizes.mean() < _LEAST_UNITS * np.gcd.reduce(sizes):
        return []
    first, last = range(halfway[0] + 1), range(halfway[0] + 1, len(sizes))
    few, many = sorted((first, last), key=len)
    return list(few) if 2 * len(few) <= len(many) else []


def _repeat_note(table: Table, column: int, people: Integers) -> Message | None:
    """Note the rows that repeat another, as do the islands of one place in a boundary file."""
    codes = [
        texts.codes
        for k, (title, texts) in enumerate(zip(table.header, table.columns, strict=True))
        if k != column and _is_label(texts) and not _FEATURE_NUMBER.fullmatch(fold_name(title))
    ]
    if not codes:
        return None
    rows = np.flatnonzero(people >= _LEAST_REPEATED)
    firsts = np.unique(np.column_stack([*codes, people])[rows], axis=0, return_index=True)[1]
    if not len(repeats := np.delete(rows, firsts)):
        return None
    sizes = {"count": len(repeats), "people": int(people[repeats].sum())}
    return Message("cohorts.repeated-rows", table.place(repeats[0]), **sizes)
