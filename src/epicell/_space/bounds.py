"""Bounds on an expression in any cell at any time, by interval arithmetic (Moore, 1966)."""

import math

import numpy as np

from epicell._model import tree
from epicell._space.cells import Cells
from epicell._space.cohorts import unlisted

Interval = tuple[float, float]
_UNBOUNDED = (-math.inf, math.inf)
_INCREASING = {"floor": np.floor, "ceil": np.ceil, "exp": np.exp, "sqrt": np.sqrt, "log": np.log}


def interval(node: tree.Node, cells: Cells, pending: frozenset[str] = frozenset()) -> Interval:
    """Return bounds that hold for certain, though they may be wider than the truth.

    `pending` has the attributes whose own bounds are being worked out, which stops a cycle.
    """
    if tree.is_truth(node):
        return 0.0, 1.0
    if not node.needs & ~tree.Needs.SIZE:
        return _hull(float(cells.value(node)))
    intervals = [interval(arg, cells, pending) for arg in node.args]
    match node:
        case tree.Time() | tree.TimeInState():
            return 0.0, cells.definition.clock.until
        case tree.Total() | tree.TotalWhere():
            return 0.0, float(cells.population)
        case tree.Attribute(name):
            return _UNBOUNDED if name in pending else _attribute(name, cells, pending | {name})
        case tree.Pick() | tree.Op("if"):
            return _hull(*(end for option in intervals[1:] for end in option))
        case tree.Draw("uniform"):
            return _hull(*intervals[0], *intervals[1])
        case tree.Draw("weibull" | "poisson"):
            return 0.0, math.inf
        case tree.Op(name):
            return _operator(name, intervals[0], intervals[-1])
    return _UNBOUNDED


def _hull(*values: float) -> Interval:
    """Return the smallest interval that holds some values."""
    return _UNBOUNDED if any(map(math.isnan, values)) else (min(values), max(values))


def _attribute(name: str, cells: Cells, pending: frozenset[str]) -> Interval:
    """Return the bounds of an attribute's first values, and of all that it can be set to."""
    if name in cells.drawn:
        ends = [*interval(cells.definition.attributes[name].formula, cells, pending)]
    else:
        values = np.asarray(unlisted(cells, [name]).attribute(name), np.float64)
        ends = [float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))]
    for other, value in cells.definition.assignments():
        if other == name:
            ends += interval(value, cells, pending)
    return _hull(*ends)


def _operator(name: str, left: Interval, right: Interval) -> Interval:
    """Return the bounds of an operator's result, given those of its first and last operands."""
    (a, b), (c, d) = left, right
    match name:
        case "+":
            return _hull(a + c, b + d)
        case "-":
            return _hull(a - d, b - c)
        case "neg":
            return -b, -a
        case "*":
            return _hull(a * c, a * d, b * c, b * d)
        case "/" if c > 0 or d < 0:
            return _hull(a / c, a / d, b / c, b / d)
        case "//" if c > 0 or d < 0:
            return _operator("floor", _operator("/", left, right), _UNBOUNDED)
        case "%" if c > 0:
            return 0.0, d
        case "min":
            return min(a, c), min(b, d)
        case "max":
            return max(a, c), max(b, d)
        case "abs":
            return 0.0, max(abs(a), abs(b))
        case "sin" | "cos":
            return -1.0, 1.0
    if name not in _INCREASING:
        return _UNBOUNDED
    with np.errstate(all="ignore"):
        return _hull(float(_INCREASING[name](a)), float(_INCREASING[name](b)))
