"""The combinations of attributes that cells have at first, and those that a `set` can give them."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.equations.distributions import quantiles
from epicell._engines.equations.groups import GroupOf, group_of
from epicell._model import tree
from epicell._model.definition import Assignments
from epicell._model.evaluate import evaluate
from epicell._model.tree import Needs, Node
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers import Integers

QUANTILES = 200
"""How many equally likely values stand for the draws of a `set`."""
_MOST_IMAGES = 4_000_000
_MOST_NEW = 200_000
_LEAST_DEPTH, _MOST_DEPTH = 100, 2000
Reals = NDArray[np.float64]
Columns = dict[str, Reals]


@dataclass(frozen=True)
class Profiles:
    """A profile is a row of `columns`. `sizes` has the cells that start with each.

    `images` has, for each `set` that is followed, the profile that each one becomes: in one row,
    or in a row for each quantile of its draws. `unfollowed` names what the others change.
    """

    columns: Columns
    sizes: Reals
    of_cell: Integers
    images: dict[Assignments, Integers] = field(default_factory=dict)
    unfollowed: frozenset[str] = frozenset()
    is_complete: bool = True
    """Whether every profile that a run can reach is listed."""


def value_of(cells: Cells, node: Node, columns: Columns, *, rows: int = 1) -> Reals:
    """Return an expression's value for each profile, with a row for each quantile of its draws."""

    def leaf(node: Node, args: list[Any]) -> Any:
        match node:
            case tree.Attribute(name):
                return columns[name]
            case GroupOf(name):
                return group_of(cells, name, args[0])
            case tree.Draw():
                return quantiles(node, args, rows)
        return cells.leaf(node, args)

    shape = rows, len(next(iter(columns.values())))
    return np.broadcast_to(evaluate(node, leaf), shape).astype(np.float64)


def list_profiles(cells: Cells, features: list[Node], changes: Iterable[Assignments]) -> Profiles:
    """List the profiles of the attributes that the features rest on."""
    names, relevant = _relevant(features, list(changes))
    columns = {name: cells.numbers(name)[cells.existing] for name in sorted(names)}
    if not relevant:
        return Profiles(columns, np.ones(cells.population), np.arange(cells.population))
    table = _Table(list(columns))
    of_cell = table.numbers(columns)
    followed = {
        change: own
        for change, own in relevant.items()
        if not any(node.needs & ~(Needs.ATTRIBUTES | Needs.SIZE | Needs.DRAWS) for _, node in own)
        and (_outcomes(own) == 1 or QUANTILES * len(table) <= _MOST_IMAGES)
    }
    images, is_complete = _follow(cells, table, followed)
    return Profiles(
        table.columns(),
        np.bincount(of_cell, minlength=len(table)).astype(np.float64),
        of_cell,
        images,
        frozenset(name for c, own in relevant.items() if c not in followed for name, _ in own),
        is_complete,
    )


def _relevant(
    features: list[Node], changes: list[Assignments]
) -> tuple[set[str], dict[Assignments, Assignments]]:
    """Return the attributes that matter, and the part of each `set` that changes those."""
    names = attributes_in(*features)
    for _ in changes:
        names |= attributes_in(
            *(node for change in changes for name, node in change if name in names)
        )
    parts = {change: tuple(pair for pair in change if pair[0] in names) for change in changes}
    return names, {change: part for change, part in parts.items() if part}


def _outcomes(change: Assignments) -> int:
    return QUANTILES if any(node.needs & Needs.DRAWS for _, node in change) else 1


class _Table:
    """Distinct rows of numbers, numbered in the order in which they were first seen."""

    def __init__(self, names: list[str]) -> None:
        self._names, self._numbers = names, dict[bytes, int]()
        self._rows: list[bytes] = []

    def __len__(self) -> int:
        return len(self._rows)

    def numbers(self, columns: Mapping[str, Reals]) -> Integers:
        """Return the number of each row, and add those that are new."""
        rows = np.stack(np.broadcast_arrays(*(columns[name] for name in self._names)), axis=-1)
        keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * len(self._names)}")
        listed = keys.ravel().tolist()
        for key in dict.fromkeys(listed):
            if self._numbers.setdefault(key, len(self._rows)) == len(self._rows):
                self._rows.append(key)
        found = np.fromiter(map(self._numbers.__getitem__, listed), np.int64, len(listed))
        return found.reshape(keys.shape[:-1])

    def columns(self, first: int = 0) -> Columns:
        rows = np.frombuffer(b"".join(self._rows[first:])).reshape(-1, len(self._names))
        return dict(zip(self._names, rows.T, strict=True))


def _follow(
    cells: Cells, table: _Table, changes: Mapping[Assignments, Assignments]
) -> tuple[dict[Assignments, Integers], bool]:
    """Add to the table breadth first, as deep as a run can go. The last profiles stay as they are.

    Return the images, and whether the search ended before its limits.
    """
    definition, done, most = cells.definition, 0, 2 * len(table) + _MOST_NEW
    needed = definition.clock.steps * max(1, len(definition.updates))
    outcomes = max(map(_outcomes, changes.values()), default=1)
    parts: dict[Assignments, list[Integers]] = {change: [] for change in changes}
    depth = 0
    while done < len(table) <= most and depth < min(max(needed, _LEAST_DEPTH), _MOST_DEPTH):
        if outcomes > 1 and outcomes * len(table) > _MOST_IMAGES:
            break
        columns, done, depth = table.columns(done), len(table), depth + 1
        for change, own in changes.items():
            value = functools.partial(value_of, cells, columns=columns, rows=_outcomes(own))
            parts[change].append(table.numbers(columns | {name: value(n) for name, n in own}))
    last = np.arange(done, len(table))
    images = {
        change: np.hstack([*parts[change], np.broadcast_to(last, (_outcomes(own), len(last)))])
        for change, own in changes.items()
    }
    return images, not len(last) or depth >= needed
