"""The least and the most that an expression can be in any cell at any time."""

import math

import numpy as np

from epicell._model import tree
from epicell._space.cells import Cells

Span = tuple[float, float]
_ANY = (-math.inf, math.inf)
_RISING = {"floor": np.floor, "ceil": np.ceil, "exp": np.exp, "sqrt": np.sqrt, "log": np.log}


def span(node: tree.Node, cells: Cells, open_attributes: frozenset[str] = frozenset()) -> Span:
    """Return bounds that hold for certain, though they may be wider than the truth."""
    if tree.is_truth(node):
        return 0.0, 1.0
    if not node.needs & ~tree.Needs.SIZE:
        return _hull(float(cells.value(node)))
    spans = [span(arg, cells, open_attributes) for arg in node.args]
    match node:
        case tree.Time():
            return 0.0, cells.definition.clock.until
        case tree.Total():
            return 0.0, float(cells.population)
        case tree.Attribute(name):
            return (
                _ANY
                if name in open_attributes
                else _attribute(name, cells, open_attributes | {name})
            )
        case tree.Pick() | tree.Op("if"):
            return _hull(*(end for option in spans[1:] for end in option))
        case tree.Draw("uniform"):
            return _hull(*spans[0], *spans[1])
        case tree.Op(name):
            return _operator(name, spans[0], spans[-1])
    return _ANY


def _hull(*values: float) -> Span:
    return _ANY if any(map(math.isnan, values)) else (min(values), max(values))


def _attribute(name: str, cells: Cells, open_attributes: frozenset[str]) -> Span:
    if name in cells.drawn:
        ends = [*span(cells.definition.attributes[name].formula, cells, open_attributes)]
    else:
        values = np.asarray(cells.attribute(name), np.float64)
        ends = [float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))]
    for other, value in cells.definition.assignments():
        if other == name:
            ends += span(value, cells, open_attributes)
    return _hull(*ends)


def _operator(name: str, left: Span, right: Span) -> Span:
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
            return _operator("floor", _operator("/", left, right), _ANY)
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
    if name not in _RISING:
        return _ANY
    with np.errstate(all="ignore"):
        return _hull(float(_RISING[name](a)), float(_RISING[name](b)))
