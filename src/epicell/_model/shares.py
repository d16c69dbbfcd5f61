"""Attributes that are dealt out in shares, written in the model or read from a census table."""

import re
from typing import TYPE_CHECKING

from epicell._inputs.numbers import is_number, parse_number
from epicell._inputs.tables import Table
from epicell._model import schema, tree
from epicell._model.document import Keys
from epicell._model.expressions import stream_of
from epicell._model.lookups import band_of
from epicell._model.syntax import ExpressionError
from epicell._model.terms import Term, Text
from epicell._model.tree import Node, Number, op

if TYPE_CHECKING:
    from epicell._model.scope import Scope

_ROUNDING = 0.005
_MOST_OPEN = 20


def dealt_attribute(
    scope: "Scope", name: str, spec: schema.Attribute, keys: Keys
) -> tuple[tuple[float, ...], Term]:
    """Return the classes' shares, and the value of a cell given the number of its class."""
    keys = (*keys, "shares")
    if isinstance(spec.shares, dict):
        labels = list(spec.shares)
        sizes = [
            scope.fixed(str(share), (*keys, label), f"the share of '{label}'")
            for label, share in spec.shares.items()
        ]
        if min(sizes, default=0) < 0 or abs(sum(sizes) - 1) > _ROUNDING:
            raise ExpressionError(
                f"has shares that add up to {sum(sizes):g}. Make them add up to 1, none below 0."
            )
    else:
        table = scope.document.table(spec.shares, keys)
        labels, sizes = _census(table, spec, scope.document.place(keys))
    total = sum(sizes)
    return tuple(size / total for size in sizes), _value(name, labels)


def _census(table: Table, spec: schema.Attribute, place: str) -> tuple[list[str], list[float]]:
    if spec.columns is None and len(table.columns) != 2:
        raise ExpressionError(
            f"reads a table of {len(table.columns)} columns. Say which hold the labels and the "
            "counts, as in columns: [age, total]."
        )
    first, second = spec.columns or (1, 2)
    by_name = isinstance(first, str) or isinstance(second, str)
    if by_name or not is_number(table.row(0)[table.position(second, place)]):
        table = table.with_header()
    table = table.without_total()
    labels = list(table.texts(table.position(first, place)))
    sizes = table.numbers(table.position(second, place))
    if not sizes.sum() > 0 and not (sizes < 0).any():
        raise ExpressionError(f"reads {table.name}, which counts nobody. Check its columns.")
    written = table.columns[table.position(second, place)]
    dotted = [row for row, text in enumerate(written) if "." in text]
    could_be_thousands = all(re.fullmatch(r"[1-9]\d?\d?\.\d{3}", written[row]) for row in dotted)
    if could_be_thousands and 0 < len(dotted) < len(written) and (sizes % 1).any():
        raise table.error(
            dotted[0],
            f"'{written[dotted[0]]}' could be a decimal or a number of thousands. Save the "
            "counts as whole numbers.",
        )
    if sizes.min() < 0:
        raise table.error(
            int(sizes.argmin()), f"the count {sizes.min():g} is negative. Correct it."
        )
    return labels, sizes.tolist()


def _value(name: str, labels: list[str]) -> Term:
    def pick(options: list[Node]) -> Node:
        return tree.Pick(args=(tree.Attribute(name), *options))

    spans = [span for label in labels if (span := _span(label))]
    if len(spans) < len(labels):
        if any(band_of(label) for label in labels):
            odd = next(label for label in labels if not _span(label))
            raise ExpressionError(
                f"has the label '{odd}' among ranges. Write it like 5-9 or 80+, or remove it."
            )
        return Text(pick([tree.Word(label) for label in labels]), frozenset(labels))
    lows = pick([Number(low) for low, _ in spans])
    # An open band such as 80+ is taken to be as wide as the closed band below it, up to a point.
    below = max((span for span in spans if span[1]), default=(0.0, 1.0))[1]
    widths = [width or min(below, _MOST_OPEN) for _, width in spans]
    if set(widths) == {1}:
        return lows
    width = pick([Number(width) for width in widths])
    within = tree.Draw("uniform", stream_of("within", name), args=(tree.ZERO, width))
    return op("+", lows, op("floor", within))


def _span(label: str) -> tuple[float, float] | None:
    """Return a label's lowest value and how many whole values it covers: 0 if it is open."""
    if band := band_of(label):
        low, high = band
        if high is not None and high < low:
            raise ExpressionError(f"has the range '{label}', which runs backwards. Correct it.")
        return float(low), 0.0 if high is None else high - low + 1.0
    if under := re.fullmatch(r"(?:<|under|menor(?:es)? de)\s*(\d+)\D*", label, re.I):
        return 0.0, float(under[1])
    value = {"false": 0.0, "true": 1.0}.get(label.casefold(), parse_number(label))
    return None if value is None or re.match(r"0\d", label) else (value, 1.0)
