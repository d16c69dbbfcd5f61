"""Attributes whose values go to given shares of the cells, as the model or a census lists them."""

import re

from epicell._inputs.numbers import is_number, parse_number
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.context import Context
from epicell._model.document import Keys
from epicell._model.expressions import stream_of
from epicell._model.lookups import band_of
from epicell._model.syntax import ExpressionError
from epicell._model.terms import Term, Text
from epicell._model.tree import Node, Number, op

_SUM_TOLERANCE = 0.005
"""Published percentages are rounded, and seldom add up to exactly 100."""
_MAX_OPEN_WIDTH = 20
"""The most values, such as years of age, that a band like 80+ is taken to cover."""
_COUNT_TITLE = re.compile("total|count|n|people|population|poblacion|populacao|personas|habitantes")


def resolve_shares(
    context: Context, name: str, spec: schema.Attribute, keys: Keys
) -> tuple[tuple[float, ...], Term]:
    """Return the classes' shares, and the value of a cell given the number of its class."""
    keys = (*keys, "shares")
    if isinstance(spec.shares, dict):
        labels = list(spec.shares)
        sizes = [
            context.fixed(str(share), (*keys, label), Message("model.share-of", label=label))
            for label, share in spec.shares.items()
        ]
        if min(sizes, default=0) < 0 or abs(sum(sizes) - 1) > _SUM_TOLERANCE:
            raise ExpressionError("model.shares-sum", total=sum(sizes))
    else:
        table = context.document.table(spec.shares, keys, has_counts=True)
        labels, sizes = _read_census(table, spec, context.document.place(keys))
    total = sum(sizes)
    return tuple(size / total for size in sizes), _value_of_class(name, labels)


def _read_census(table: Table, spec: schema.Attribute, place: str) -> tuple[list[str], list[float]]:
    """Return the labels and the counts of a census table, without its row of totals."""
    if spec.columns is None and len(table.columns) != 2:
        raise ExpressionError("model.census-columns", count=len(table.columns))
    label_column, count_column = spec.columns or ((2, 1) if _has_counts_first(table) else (1, 2))
    by_name = isinstance(label_column, str) or isinstance(count_column, str)
    if by_name or not is_number(table.row(0)[table.position(count_column, place)]):
        table = table.with_header()
    table = table.filled(table.position(label_column, place)).without_total()
    labels = list(table.texts(table.position(label_column, place)))
    sizes = table.numbers(table.position(count_column, place))
    if not sizes.sum() > 0 and not (sizes < 0).any():
        raise ExpressionError("model.census-empty", table=table.name)
    written = table.columns[table.position(count_column, place)]
    dotted = [row for row, text in enumerate(written) if "." in text]
    could_be_thousands = all(re.fullmatch(r"[1-9]\d?\d?\.\d{3}", written[row]) for row in dotted)
    if could_be_thousands and 0 < len(dotted) < len(written) and (sizes % 1).any():
        raise table.error(dotted[0], Message("model.census-ambiguous", text=written[dotted[0]]))
    if sizes.min() < 0:
        raise table.error(int(sizes.argmin()), Message("model.census-negative", value=sizes.min()))
    return labels, sizes.tolist()


def _has_counts_first(table: Table) -> bool:
    """Tell whether a census of two columns has its labels second, by its titles or its values."""
    titled = [bool(_COUNT_TITLE.fullmatch(fold_name(t))) for t in table.header or table.row(0)]
    if any(titled):
        return not titled[1]
    first, second = (sum(map(is_number, column[1:])) for column in table.columns)
    return first > 0 and second == 0


def _value_of_class(name: str, labels: list[str]) -> Term:
    """Return a cell's value given its class: the label, or a uniform draw from its range."""

    def pick(options: list[Node]) -> Node:
        return tree.Pick(args=(tree.Attribute(name), *options))

    spans = [span for label in labels if (span := _span(label))]
    if len(spans) < len(labels):
        if any(band_of(label) for label in labels):
            stray = next(label for label in labels if not _span(label))
            raise ExpressionError("model.label-among-ranges", label=stray)
        return Text(pick([tree.Word(label) for label in labels]), frozenset(labels))
    lows = pick([Number(low) for low, _ in spans])
    # An open band such as 80+ is taken to be as wide as the closed band below it, up to a point.
    below = max((span for span in spans if span[1]), default=(0.0, 1.0))[1]
    widths = [width or min(below, _MAX_OPEN_WIDTH) for _, width in spans]
    if set(widths) == {1}:
        return lows
    width = pick([Number(width) for width in widths])
    offset = tree.Draw("uniform", stream_of("within", name), args=(tree.ZERO, width))
    return op("+", lows, op("floor", offset))


def _span(label: str) -> tuple[float, float] | None:
    """Return a label's lowest value and how many whole values it covers: 0 if it is open."""
    if band := band_of(label):
        low, high = band
        if high is not None and high < low:
            raise ExpressionError("model.range-backwards", label=label)
        return float(low), 0.0 if high is None else high - low + 1.0
    if under := re.fullmatch(r"(?:<|under|menor(?:es)? de)\s*(\d+)\D*", label, re.I):
        return 0.0, float(under[1])
    value = {"false": 0.0, "true": 1.0}.get(label.casefold(), parse_number(label))
    return None if value is None or re.match(r"0\d", label) else (value, 1.0)
