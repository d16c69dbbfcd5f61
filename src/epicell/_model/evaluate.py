"""Work out a tree with NumPy, for values that are known before a run starts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epicell._model import tree


def ratio(numerator: Any, denominator: Any) -> Any:
    """Divide, with 0 where the denominator is not positive."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0.0)


def find_band(bounds: Any, key: Any) -> Any:
    """Return the position of the last bound at or below a key, and 0 below them all."""
    band = np.maximum(np.searchsorted(bounds, key, side="right") - 1, 0)
    return np.where(np.isnan(key), np.nan, band)


def find_category(codes: Any, key: Any) -> Any:
    """Return the first position of a key among some codes, and NaN if it is not there."""
    distinct, firsts = np.unique(np.asarray(codes, np.float64), return_index=True)
    nearest = np.minimum(np.searchsorted(distinct, key), len(distinct) - 1)
    return np.where(distinct[nearest] == key, firsts[nearest], np.nan)


def pick(entries: Any, index: Any) -> Any:
    """Return the entries at some positions. The last serves NaN."""
    return entries[np.where(np.isnan(index), -1, index).astype(np.intp)]


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "neg": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "ceil": np.ceil,
    # Those below are made only by `_space.hazards`. A chance out of range has the hazard NaN.
    "hazard": lambda chance: -np.log1p(-np.where(chance < 0, np.nan, chance)),
    "risk": lambda hazard: -np.expm1(-hazard),
    "ratio": ratio,
    "any": lambda count: np.minimum(count, 1),
}
_BOOLEAN_OPERATORS = ("and", "or", "not", "if")

Leaf = Callable[[tree.Node, list[Any]], Any]
"""Gives the value of a node that depends on more than its arguments."""


def evaluate(node: tree.Node, leaf: Leaf) -> Any:
    """Return a number or an array. Truths stay one byte each, which a large grid needs."""
    return operate(node, [evaluate(arg, leaf) for arg in node.args], leaf)


def operate(node: tree.Node, args: list[Any], leaf: Leaf) -> Any:
    """Return a node's value, given those of its arguments."""
    match node:
        case tree.Number(value):
            return np.float64(value)
        case tree.Op(name):
            if name not in _BOOLEAN_OPERATORS:
                args = [np.asarray(arg, np.float64) for arg in args]
            with np.errstate(all="ignore"):
                return OPERATORS[name](*args)
        case tree.Band(bounds):
            return find_band(bounds, args[0])
        case tree.Category(words):
            return find_category([leaf(tree.Word(word), []) for word in words], args[0])
        case tree.Pick():
            index, *options = args
            if all(np.ndim(option) == 0 for option in options):
                return pick(np.array([*options, np.nan]), index)
            return np.select([np.asarray(index == k) for k in range(len(options))], options, np.nan)
    return leaf(node, args)


def constant(node: tree.Node, values: Mapping[str, float]) -> float:
    """Return the value of a tree that needs nothing but parameters."""

    def leaf(node: tree.Node, _: list[Any]) -> Any:
        if isinstance(node, tree.Word):
            # Texts are only compared, so any number that tells them apart will do.
            return np.float64(hash(node.text) % 2**52)
        assert isinstance(node, tree.Parameter)
        return np.float64(values[node.name])

    return float(evaluate(node, leaf))
