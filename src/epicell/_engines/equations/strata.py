"""Classes of cells that the rules cannot tell apart, each of which gets its own equations."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.definition import Assignments
from epicell._model.evaluate import evaluate
from epicell._model.tree import Needs, Node
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers import Integers

MOST_CLASSES = 32
_MOST_FOLLOWED = 20_000
Reals = NDArray[np.float64]
Columns = dict[str, Reals]


@dataclass(frozen=True)
class Feature(Node):
    """A largest part of an expression that depends on attributes alone."""

    number: int
    source: bool
    is_truth: bool
    own_needs = Needs.ATTRIBUTES


class Features:
    """Replaces such parts with numbered features, and remembers what they were."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def __call__(self, node: Node) -> Node:
        needs = node.needs & ~Needs.SIZE
        if needs in (Needs.ATTRIBUTES, Needs.SOURCE) and not tree.find(tree.InState, node):
            own = tree.rewrite(
                node, lambda n: replace(n, source=False) if isinstance(n, tree.Attribute) else n
            )
            if own not in self.nodes:
                self.nodes.append(own)
            return Feature(self.nodes.index(own), needs == Needs.SOURCE, tree.is_truth(node))
        return replace(node, args=tuple(map(self, node.args))) if node.args else node


@dataclass(frozen=True)
class Strata:
    """`values` is by feature and class. `mixes` says where a `set` takes each class's cells."""

    sizes: Reals
    values: Reals
    of_cell: Integers | None
    labels: list[str]
    mixes: dict[Assignments, Reals]
    averaged: list[str]
    unfollowed: list[str]


def stratify(
    cells: Cells, features: list[Node], changes: Iterable[Assignments], forced: int = 0
) -> Strata:
    """Split by the first `forced` features, and by as many others as keep the classes few."""
    if not features:
        return Strata(np.array([float(cells.population)]), np.empty((0, 1)), None, [""], {}, [], [])
    names, followed, unfollowed = _relevant(features, list(changes))
    columns = {name: cells.numbers(name)[cells.existing] for name in sorted(names)}
    columns = _with_reachable(cells, columns, features, list(followed.values()))
    table = np.array([_value(cells, node, columns) for node in features])
    classes, kept = _classes(table, forced)
    count, weights = int(classes.max()) + 1, (np.arange(len(classes)) < cells.population) * 1.0
    sizes = np.bincount(classes, weights).astype(np.float64)
    weights[sizes[classes] == 0] = 1
    values = np.array([np.bincount(classes, weights * row) for row in table]) / np.bincount(
        classes, weights
    )
    firsts = np.unique(classes, return_index=True)[1]
    values[kept] = table[kept][:, firsts]
    mixes = {}
    for change, own in followed.items():
        after = _changed(cells, columns, own)
        image = np.array([_value(cells, features[k], after) for k in kept]).reshape(
            len(kept), len(classes)
        )
        target = classes.copy()
        for k in range(count):
            target[(image == values[kept, k, None]).all(axis=0)] = k
        flows = np.bincount(classes * count + target, weights, count**2).reshape(count, count)
        if (target != classes).any():
            mixes[change] = flows / flows.sum(axis=1, keepdims=True)
    splitting = sorted(attributes_in(*(features[k] for k in kept)))
    averaged = attributes_in(*(node for k, node in enumerate(features) if k not in kept))
    labels = [
        _label(cells, {n: columns[n][(classes == k) & (weights > 0)] for n in splitting})
        for k in range(count)
    ]
    return Strata(
        sizes,
        values,
        classes[: cells.population],
        labels,
        mixes,
        sorted(averaged),
        sorted(unfollowed),
    )


def _relevant(
    features: list[Node], changes: list[Assignments]
) -> tuple[set[str], dict[Assignments, Assignments], set[str]]:
    """Return the attributes that matter, the `set`s that classes follow, and what others change."""
    names = attributes_in(*features)
    for _ in changes:
        names |= attributes_in(
            *(node for change in changes for name, node in change if name in names)
        )
    relevant = {change: tuple(pair for pair in change if pair[0] in names) for change in changes}
    followed = {
        c: own for c, own in relevant.items() if own and all(_is_plain(node) for _, node in own)
    }
    unfollowed = {name for c, own in relevant.items() if c not in followed for name, _ in own}
    return names, followed, unfollowed


def _is_plain(node: Node) -> bool:
    return not node.needs & ~(Needs.ATTRIBUTES | Needs.SIZE)


def _value(cells: Cells, node: Node, columns: Columns) -> Reals:
    def leaf(node: Node, args: list[Any]) -> Any:
        return columns[node.name] if isinstance(node, tree.Attribute) else cells.leaf(node, args)

    return np.broadcast_to(evaluate(node, leaf), len(next(iter(columns.values())))).astype(
        np.float64
    )


def _changed(cells: Cells, columns: Columns, change: Assignments) -> Columns:
    return columns | {name: _value(cells, node, columns) for name, node in change}


def _with_reachable(
    cells: Cells, columns: Columns, features: list[Node], changes: list[Assignments]
) -> Columns:
    """Add rows for kinds of cell that only `set` can make, such as the vaccinated."""
    if not changes:
        return columns

    def kinds(rows: pd.DataFrame) -> int:
        return len(
            pd.DataFrame(
                [*zip(*(_value(cells, f, _columns(rows)) for f in features), strict=True)]
            ).drop_duplicates()
        )

    rows = pd.DataFrame(columns).drop_duplicates().head(_MOST_FOLLOWED)
    first = len(rows)
    for _ in range(MOST_CLASSES):
        images = [pd.DataFrame(_changed(cells, _columns(rows), change)) for change in changes]
        more = pd.concat([rows, *images]).drop_duplicates().head(4 * _MOST_FOLLOWED)
        if kinds(more) == kinds(rows):
            break
        rows = more
    return {
        name: np.concatenate([values, rows[name].to_numpy()[first:]])
        for name, values in columns.items()
    }


def _columns(rows: pd.DataFrame) -> Columns:
    return {str(name): values.to_numpy() for name, values in rows.items()}


def _classes(table: Reals, forced: int) -> tuple[Integers, list[int]]:
    codes = [pd.factorize(row, sort=True, use_na_sentinel=False)[0] for row in table]
    order = sorted(range(len(table)), key=lambda k: -math.inf if k < forced else codes[k].max())
    classes, kept = np.zeros(table.shape[1], np.int64), list[int]()
    for k in order:
        finer = pd.factorize(classes * table.shape[1] + codes[k], sort=True)[0]
        if finer.max() < MOST_CLASSES:
            classes, kept = finer.astype(np.int64), [*kept, k]
    return classes, kept


def _label(cells: Cells, columns: Columns) -> str:
    parts = []
    for name, values in columns.items():
        written = cells.as_written(name, np.unique(values))
        if cells.is_text(name):
            parts.append(f"{name} {'/'.join(written[:3])}{'...' * (len(written) > 3)}")
        else:
            parts.append(f"{name} {written[0]:.4g}" + f"–{written[-1]:.4g}" * (len(written) > 1))
    return ", ".join(parts)
