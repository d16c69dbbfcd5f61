"""The combinations of attributes that cells have at first, and those that a `set` can give them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epicell._engines.compartments.distributions import quantiles
from epicell._engines.compartments.groups import GroupOf, group_of
from epicell._engines.compartments.partitions import refine, split_classes
from epicell._engines.compartments.schedule import times_held
from epicell._lazy import pd
from epicell._model import tree
from epicell._model.definition import Assignments
from epicell._model.evaluate import evaluate
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in

QUANTILES = 200
"""How many equally likely values stand for the draws of a `set`."""
_MAX_IMAGES = 4_000_000
"""The entries in the table of what one `set` makes of each profile."""
_MAX_NEW = 200_000
"""The profiles that a `set` may add to those of time 0."""
_MAX_DEPTH = 5000
"""The changes in a row that are followed."""
_OF_THE_CELL_ALONE = Needs.ATTRIBUTES | Needs.SIZE | Needs.DRAWS
Columns = dict[str, Reals]
Merge = Callable[[Reals], Reals]


@dataclass(frozen=True)
class Profiles:
    """The distinct combinations of the attributes that matter. Each is a row of `columns`.

    `sizes` has the cells that start with each. `images` has, for each `set` that is followed, the
    profile that each one becomes: in one row, or in a row for each quantile of its draws.
    `followed` names the attributes that those change, and `unfollowed` the ones that the others
    change.
    """

    columns: Columns
    sizes: Reals
    of_cell: Integers
    images: dict[Assignments, Integers] = field(default_factory=dict)
    unfollowed: frozenset[str] = frozenset()
    followed: frozenset[str] = frozenset()

    def unchanging(self) -> Profiles:
        """Return the first profiles alone, with no `set` followed."""
        first = slice(int(self.of_cell.max()) + 1)
        columns = {name: values[first] for name, values in self.columns.items()}
        unfollowed = self.unfollowed | self.followed
        return Profiles(columns, self.sizes[first], self.of_cell, {}, unfollowed)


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


def list_profiles(
    cells: Cells, features: list[Node], changes: Iterable[Assignments], most_classes: int
) -> Profiles:
    """List the profiles of the attributes that the features rest on."""
    names, relevant = _relevant(features, list(changes))
    columns = {name: cells.numbers(name)[cells.existing] for name in sorted(names)}
    people = np.ones(cells.population) if cells.weights is None else cells.weights
    initial = Profiles(columns, people, np.arange(len(people)))
    pairs = [pair for assignments in relevant.values() for pair in assignments]
    unfollowable = {name for name, node in pairs if node.needs & ~_OF_THE_CELL_ALONE}
    merges = {}
    for name in _self_contained(pairs) - unfollowable:
        assignments: list[Assignments] = [((name, node),) for other, node in pairs if other == name]
        merges[name] = _merger(cells, columns[name], assignments, features, most_classes)
    unfollowable |= {name for name, merge in merges.items() if merge is None}
    followed = {
        change: assignments
        for change, assignments in relevant.items()
        if unfollowable.isdisjoint(dict(assignments))
    }
    if followed:
        table = _ProfileTable(list(columns))
        of_cell = table.numbers(columns)
        followed = {
            c: assignments
            for c, assignments in followed.items()
            if _outcome_count(assignments) * len(table) <= _MAX_IMAGES
        }
        if images := _reachable(cells, table, followed, {k: v for k, v in merges.items() if v}):
            sizes = np.bincount(of_cell, people, len(table)).astype(np.float64)
            skipped = _attributes_set(relevant[c] for c in relevant if c not in followed)
            changed = _attributes_set(followed.values())
            return Profiles(table.columns(), sizes, of_cell, images, skipped, changed)
    return replace(initial, unfollowed=_attributes_set(relevant.values()))


def _attributes_set(changes: Iterable[Assignments]) -> frozenset[str]:
    return frozenset(name for change in changes for name, _ in change)


def _self_contained(pairs: list[tuple[str, Node]]) -> set[str]:
    """Return the attributes that follow from their own old values alone, as counters do."""
    reads = [(name, attributes_in(node)) for name, node in pairs]
    entangled = {other for name, read in reads if read - {name} for other in (name, *read)}
    return {name for name, read in reads if read} - entangled


def _merger(
    cells: Cells, values: Reals, changes: list[Assignments], features: list[Node], most_classes: int
) -> Merge | None:
    """Return what replaces each value of one attribute by the first that will always act alike.

    A count of doses has no end, but where the rules only ask for two, all from 2 up are 2. Return
    None if the values that act differently are too many.
    """
    ((name, _),), distinct = changes[0], pd.unique(values)
    table = _ProfileTable([name])
    if len(distinct) > _MAX_NEW:
        return None
    table.numbers({name: distinct})
    if not (images := _reachable(cells, table, dict(zip(changes, changes, strict=True)), {})):
        return None
    columns, pending, parts = table.columns(), list(features), []
    while pending:
        if (read := attributes_in(node := pending.pop())) == {name}:
            parts.append(value_of(cells, node, columns)[0])
        elif name in read:
            pending += node.args
    alike = split_classes(np.zeros(len(table), np.int64), parts)
    if (classes := refine(alike, images.values(), most_classes)) is None:
        return None
    index = pd.Index(columns[name])
    representatives = columns[name][np.unique(classes, return_index=True)[1]]

    def merge(new: Reals) -> Reals:
        rows = index.get_indexer(pd.Index(new.ravel())).reshape(new.shape)
        return np.where(rows >= 0, representatives[classes[rows]], new)

    return merge


def _relevant(
    features: list[Node], changes: list[Assignments]
) -> tuple[set[str], dict[Assignments, Assignments]]:
    """Return the attributes that matter, and the part of each `set` that changes those."""
    names = attributes_in(*features)
    for _ in changes:
        values = [node for change in changes for name, node in change if name in names]
        names |= attributes_in(*values)
    parts = {change: tuple(pair for pair in change if pair[0] in names) for change in changes}
    return names, {change: part for change, part in parts.items() if part}


def _outcome_count(change: Assignments) -> int:
    """Return how many equally likely results stand for a `set`."""
    return QUANTILES if any(node.needs & Needs.DRAWS for _, node in change) else 1


class _ProfileTable:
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
        numbers = np.fromiter(map(self._numbers.__getitem__, listed), np.int64, len(listed))
        return numbers.reshape(keys.shape[:-1])

    def columns(self, first: int = 0) -> Columns:
        """Return the rows from the one numbered `first`, by column."""
        rows = np.frombuffer(b"".join(self._rows[first:])).reshape(-1, len(self._names))
        return dict(zip(self._names, rows.T, strict=True))


def _reachable(
    cells: Cells,
    table: _ProfileTable,
    changes: Mapping[Assignments, Assignments],
    merges: Mapping[str, Merge],
) -> dict[Assignments, Integers] | None:
    """Add the profiles that the changes can reach, by breadth-first search, and return the images.

    Return None if the table grows too long. Profiles that lie deeper than a run can go stay as they
    are.
    """
    outcomes = max(map(_outcome_count, changes.values()), default=1)
    most = min(4 * len(table) + _MAX_NEW, _MAX_IMAGES // outcomes)
    parts: dict[Assignments, list[Integers]] = {change: [] for change in changes}
    done, needed = 0, _depth(cells)
    for depth in range(needed):
        if done == len(table):
            break
        if len(table) > most or depth > _MAX_DEPTH:
            return None
        columns, done = table.columns(done), len(table)
        for change, assignments in changes.items():
            new = {
                name: value_of(cells, node, columns, rows=_outcome_count(assignments))
                for name, node in assignments
            }
            new |= {name: merges[name](new[name]) for name in new.keys() & merges.keys()}
            parts[change].append(table.numbers(columns | new))
    last = np.arange(done, len(table))
    for change, assignments in changes.items():
        parts[change].append(np.broadcast_to(last, (_outcome_count(assignments), len(last))))
    return {change: np.hstack(images) for change, images in parts.items()}


def _depth(cells: Cells) -> int:
    """Return how many changes in a row to follow.

    A `set` of fixed values starts a cell afresh, so it does not lengthen the row. In continuous
    time the number of changes is Poisson, with no end, and gets a margin.
    """
    definition = cells.definition
    rules = [(None, rule.assignments) for rule in definition.rules]
    rules += [(None, move.assignments) for move in definition.moves]
    count = sum(
        times_held(cells, when)
        for when, change in (*rules, *((u.when, u.assignments) for u in definition.updates))
        if attributes_in(*(node for _, node in change))
    )
    return count + round(5 * math.sqrt(count)) + 5 + len(list(definition.assignments()))
