"""Attributes whose values go to given shares of the cells, as the model or a census lists them."""

from collections.abc import Mapping

from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.bands import band_of, with_plain_open_bands
from epicell._model.census import Span, read_census, span_of
from epicell._model.context import Context
from epicell._model.document import Keys
from epicell._model.expressions import stream_of
from epicell._model.syntax import ExpressionError
from epicell._model.terms import Term, Text
from epicell._model.tree import Node, Number, op

_SUM_TOLERANCE = 0.005
"""Published percentages are rounded, and seldom add up to exactly 100."""
_MAX_OPEN_WIDTH = 20
"""The most values, such as years of age, that a band like 80+ is taken to cover."""


def resolve_shares(
    context: Context, name: str, spec: schema.Attribute, keys: Keys
) -> tuple[tuple[float, ...], Term]:
    """Return the classes' shares, and the value of a cell given the number of its class."""
    keys = (*keys, "shares")
    if isinstance(spec.shares, dict):
        labels, sizes = list(spec.shares), listed_shares(context, spec.shares, keys)
        spans = [span_of(label) for label in with_plain_open_bands(labels)]
    else:
        table = context.document.table(spec.shares, keys, has_counts=True)
        labels, sizes, spans = read_census(table, spec, context.document.place(keys))
    total = sum(sizes)
    return tuple(size / total for size in sizes), _value_of_class(name, labels, spans)


def listed_shares(context: Context, listed: Mapping[str, object], keys: Keys) -> list[float]:
    """Return the shares that a model gives to some labels. They add up to about 1."""
    shares = [
        context.fixed(str(share), (*keys, label), Message("model.share-of", label=label))
        for label, share in listed.items()
    ]
    if min(shares, default=0) < 0 or abs(sum(shares) - 1) > _SUM_TOLERANCE:
        raise ExpressionError("model.shares-sum", total=sum(shares))
    return shares


def _value_of_class(name: str, labels: list[str], of_label: list[Span | None]) -> Term:
    """Return a cell's value given its class: the label, or a uniform draw from its range."""

    def pick(options: list[Node]) -> Node:
        return tree.Pick(args=(tree.Attribute(name), *options))

    spans = [span for span in of_label if span]
    if len(spans) < len(labels):
        if any(band_of(label) for label in labels):
            stray = labels[of_label.index(None)]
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
