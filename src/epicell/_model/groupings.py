"""Attributes that put the cells at random into households, classes or workplaces."""

from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.context import Context
from epicell._model.definition import Grouping
from epicell._model.document import Keys
from epicell._model.group_sizes import read_group_sizes
from epicell._model.shares import listed_shares
from epicell._model.syntax import ExpressionError
from epicell._model.tree import Needs, Node

MAX_SIZE = 1_000_000_000


def resolve_grouping(
    context: Context, spec: schema.Groups, within: tuple[str, ...], keys: Keys, subject: str
) -> Grouping:
    """Check the `groups` of an attribute, given the exact names of its `within`."""

    def condition(key: str, text: str | None) -> Node | None:
        if text is None:
            return None
        allowed = Needs.ATTRIBUTES | Needs.SIZE | Needs.TIME
        return tree.at_start(context.number(text, (*keys, key), subject, allowed))

    with context.errors_at((*keys, spec.kind), subject):
        sizes, shares = _sizes(context, spec, (*keys, spec.kind), subject)
    where, first = condition("where", spec.where), condition("first", spec.first)
    return Grouping(sizes, shares, where, within, first)


def _sizes(
    context: Context, spec: schema.Groups, keys: Keys, subject: str
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the sizes that have a share, in rising order, and those shares."""
    if spec.size is not None:
        return (_whole(context.fixed(spec.size, keys, subject)),), ()
    if isinstance(spec.sizes, dict):
        shares = dict[int, float]()
        for label, share in zip(spec.sizes, listed_shares(context, spec.sizes, keys), strict=True):
            if not label.isdecimal():
                raise ExpressionError("model.group-size-not-whole", size=label, limit=MAX_SIZE)
            size = _whole(float(label))
            shares[size] = shares.get(size, 0.0) + share
    elif isinstance(spec.sizes, int | float | list):
        raise context.document.error(keys, Message("model.group-sizes-usage", subject=subject))
    else:
        shares = read_group_sizes(context.document, spec.sizes, keys)
    sizes = sorted(size for size, share in shares.items() if share > 0)
    return tuple(sizes), tuple(shares[size] / sum(shares.values()) for size in sizes)


def _whole(size: float) -> int:
    if not (size.is_integer() and 1 <= size <= MAX_SIZE):
        raise ExpressionError("model.group-size-not-whole", size=f"{size:g}", limit=MAX_SIZE)
    return int(size)
