"""Where a condition cannot be decided, because a raster that it reads has no data."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from epicell._model import tree


def is_undecided(
    node: tree.Node,
    value: Callable[[tree.Node], Any],
    gaps: Callable[[str], Any],
) -> Any:
    """Tell for each cell whether an expression's value rests on a missing one.

    This is Kleene's logic, as in SQL: `a or b` is decided where either is known to be true.

    Args:
        node: The expression.
        value: Works out any part of it.
        gaps: Tells in which cells an attribute is missing or undecided.
    """
    if isinstance(node, tree.Attribute):
        return gaps(node.name)
    parts = [is_undecided(arg, value, gaps) for arg in node.args]
    in_any = functools.reduce(np.logical_or, parts, np.False_)
    if not isinstance(node, tree.Op) or not in_any.any():
        return in_any
    if node.name in ("and", "or"):
        for arg, part in zip(node.args, parts, strict=True):
            in_any = in_any & (part | ((value(arg) != 0) != (node.name == "or")))
    elif node.name == "if":
        return parts[0] | np.where(value(node.args[0]), parts[1], parts[2])
    elif node.name in ("==", "!=") and node.args[0] == node.args[1]:
        return np.False_  # `x != x` asks whether x is missing.
    return in_any
