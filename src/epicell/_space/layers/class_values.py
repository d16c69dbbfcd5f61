"""The values that an attribute can have, and the trees that number a cell's place or band."""

from collections.abc import Iterator

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.tree import ONE, Needs, Node, op
from epicell._space.arrays import Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import unlisted


def people_of(cells: Cells) -> Reals:
    """Return how many people each cell stands for, which is 0 where there is no cell."""
    if cells.weights is not None:
        return cells.weights
    return np.asarray(cells.only_existing(np.ones(cells.size, np.bool_)), np.float64)


def one_for_each_row(cells: Cells, names: set[str]) -> Cells | None:
    """Return a cell for each row, if rows stand for many cells and decide some attributes."""
    rows, names = cells.roster.rows, cells.resting_on(names)
    if rows is None or names & cells.drawn or ("id" in names and "id" not in rows.roster.columns):
        return None
    formulas = [a.formula for name, a in cells.definition.attributes.items() if name in names]
    if any(formula.needs & Needs.SIZE for formula in formulas):
        return None
    return Cells(cells.document, rows.roster, cells.definition)


def possible_values(cells: Cells, name: str, *, with_absent: bool = False) -> Reals:
    """Return in order the values that an attribute has at the start, or can plainly be given.

    `with_absent` adds those of the cells that `where` leaves out, and of rows with no people.
    """
    outcomes: list[Node] = [tree.Attribute(name)]
    if (attribute := cells.definition.attributes.get(name)) and attribute.shares:
        outcomes += [node for node in _branches(attribute.formula) if not node.needs]
    for target, value in cells.definition.assignments():
        outcomes += _branches(value) if target == name else ()
    known = [node for node in outcomes if not node.needs & ~Needs.ATTRIBUTES]
    sample = unlisted(cells, attributes_in(*known))
    found = []
    for node in known:
        value = sample.value(node)
        is_whole = with_absent or sample.exists is None or not np.ndim(value)
        found.append(np.unique(value if is_whole else sample.flat(value)[sample.existing]))
    if with_absent and (rows := one_for_each_row(cells, attributes_in(*known))):
        found += [np.unique(rows.value(node)) for node in known]
    values = np.unique(np.concatenate(found))
    values = values[values > 0 if cells.is_text(name) else np.isfinite(values)]
    if not len(values):
        raise cells.document.error(("contacts",), Message("mixing.no-values", by=name))
    return np.asarray(values, np.float64)


def _branches(node: Node) -> Iterator[Node]:
    """Yield the trees among which a tree chooses."""
    if isinstance(node, tree.Pick) or (isinstance(node, tree.Op) and node.name == "if"):
        for option in node.args[1:]:
            yield from _branches(option)
    else:
        yield node


def names_of(cells: Cells, name: str, values: Reals) -> tuple[str, ...]:
    """Return some values of an attribute as a file would spell them."""
    if cells.is_text(name):
        return tuple(cells.vocabulary.texts(values))
    return tuple(f"{value:.15g}" for value in values)


def position_among(cells: Cells, name: str, values: Reals) -> Node:
    """Return the position of a cell's value among some that are in order, or else NaN."""
    key = (tree.Attribute(name),)
    if cells.is_text(name):
        return tree.Category(names_of(cells, name, values), args=key)
    # A number is among the values if more of them are at or below it than are below it.
    lowest = float(values[0]) - abs(float(values[0])) - 1
    at_or_below = tree.Band((lowest, *values.tolist()), args=key)
    below = tree.Band((lowest, *np.nextafter(values, np.inf).tolist()), args=key)
    return tree.Pick(args=(op("-", op("+", below, ONE), at_or_below), below))
