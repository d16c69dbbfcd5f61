"""Work rules out on a known history of states, for many cells and steps at once.

All that does not depend on the parameters is done once, so that a new draw costs little.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.fitting.priors import Reals
from epicell._engines.equations.values import impact, ratio, weigh
from epicell._model import tree
from epicell._model.evaluate import operate
from epicell._model.tree import Needs, Node, States
from epicell._space import stencils
from epicell._space.cells import Cells
from epicell._space.contacts import build_layer
from epicell._space.family import Values
from epicell._space.layers import Groups, Integers, Layer
from epicell._space.neighbours import Pairs, group_labels, pairs_of
from epicell._space.space import Space
from epicell._space.sums import batches, most_neighbours, sum_around

Function = Callable[[Values], Any]
MOST_EXPOSURES = 60_000_000


class Past:
    """`states` is by step and cell, and `in_force` by step and intervention."""

    def __init__(self, space: Space, steps: int) -> None:
        self.space, self.cells, self.definition = space, space.cells, space.definition
        self.absent = len(self.definition.states)
        self.states = np.full((steps + 1, self.cells.size), self.absent, np.uint8)
        self.in_force = np.zeros((steps + 1, len(self.definition.interventions)))
        self.bare = functools.cache(self._bare)

    def cells_at(self, step: int) -> Cells:
        started = frozenset(np.flatnonzero(self.in_force[step]).tolist())
        return replace(self.cells, time=float(self.definition.clock.times[step]), in_force=started)

    def is_in(self, step: int, states: States) -> NDArray[np.bool_]:
        return np.isin(self.states[step], list(states))

    def _bare(self, name: str) -> Layer:
        """Return a layer by distance that keeps its distances, in place of their weights."""
        contact = self.definition.contacts[name]
        return build_layer(self.cells, replace(contact, weight=tree.Distance()), [])


class Rows:
    """Some cells in one state at some steps. `columns` has all that the rules read of each."""

    def __init__(self, past: Past, state: int, steps: Integers, cells: Integers) -> None:
        self.past, self.state, self.steps, self.cells = past, state, steps, cells
        self.columns: list[Reals] = []
        self.exposures = 0
        self._by_step = [(int(s), np.flatnonzero(steps == s)) for s in np.unique(steps)]

    def column(self, values: Any) -> Function:
        number = len(self.columns)
        self.columns.append(np.asarray(values, np.float64))
        return lambda _: self.columns[number]

    def merge_alike(self) -> Integers:
        """Keep one of the rows that agree in every column, and return how many each stands for."""
        if self.exposures:
            return np.ones(len(self.cells), np.int64)
        table = np.nan_to_num(np.column_stack(self.columns), nan=np.finfo(float).min)
        _, kept, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
        self.columns[:] = [column[kept] for column in self.columns]
        self.steps, self.cells = self.steps[kept], self.cells[kept]
        return counts

    def _each_step(self, of_step: Callable[[int], Any]) -> Function:
        found = np.empty(len(self.cells))
        for step, rows in self._by_step:
            value = of_step(step)
            found[rows] = value[self.cells[rows]] if np.ndim(value) else value
        return self.column(found)

    def number(self, node: Node) -> Function:
        """Return a tree as a function of the parameters."""
        past, cells = self.past, self.past.cells
        match node:
            case tree.Parameter(name):
                fixed = cells.definition.values[name]
                return lambda values: values.get(name, fixed)
            case tree.Attribute(name):
                return self.column(cells.numbers(name)[self.cells])
            case tree.InState(states):
                return lambda _: np.bool_(self.state in states)
            case tree.Time() | tree.InForce():
                return self._each_step(lambda step: past.cells_at(step).leaf(node, []))
            case tree.Total(states):
                return self._each_step(lambda step: past.is_in(step, states).sum())
            case tree.At(states, offset, border):
                return self._count(
                    [(1, stencils.single(cells.roster.shape, border, offset))], states
                )
            case tree.Impact():
                return self._impact(node)
            case tree.Contacts():
                return self._contacts(node)
        args = list(map(self.number, node.args))
        return lambda values: operate(node, [arg(values) for arg in args], cells.leaf)

    def _count(self, layers: Any, states: States, *, weighted: bool = True) -> Function:
        def of_step(step: int) -> Any:
            cells, sources = self.past.cells_at(step), self.past.is_in(step, states)
            return sum(
                s * sum_around(cells, layer, sources, weighted=weighted) for s, layer in layers
            )

        return self._each_step(of_step)

    def _impact(self, node: tree.Impact) -> Function:
        definition, degrees = self.past.definition, []
        for rate, degree in zip(definition.impact_rates, self.past.space.degrees, strict=False):
            counts = (
                self._count(degree, s, weighted=False)
                for s in (node.states, definition.every_state)
            )
            degrees.append((self.number(rate), *counts))
        return functools.partial(impact, node, self.state, degrees)

    def _contacts(self, node: tree.Contacts) -> Function:
        each = node.args[0] if node.args else tree.ONE
        if node.function == "contagion":
            each = tree.op("neg", tree.op("log", tree.op("-", tree.ONE, each)))
        parts = [self._sum(name, node.states, each) for name in node.layers]
        every = self.past.definition.every_state
        wholes = [self._sum(name, every, each) for name in node.layers if node.function == "share"]

        def contacts(values: Values) -> Any:
            total = sum(part(values) for part in parts)
            if node.function == "contagion":
                return -np.expm1(-total)
            return ratio(total, sum(whole(values) for whole in wholes)) if wholes else total

        return contacts

    def _sum(self, name: str, states: States, each: Node) -> Function:
        """Return the weighted sum of a value over the neighbours in some states."""
        layer, weight = self.past.space.layers[name], self.past.definition.contacts[name].weight
        if weight is not None:
            return self._pairwise(self.past.bare(name), states, tree.op("*", weight, each))
        if each.needs & Needs.SOURCE:
            weight = getattr(layer, "weight", None)
            return self._pairwise(layer, states, tree.op("*", weight, each) if weight else each)
        count, own = self._count([(1, layer)], states), self.number(each)
        return lambda values: weigh(count(values), own(values))

    def _exposed(self, layer: Layer, states: States) -> tuple[Integers, Integers, Reals]:
        """Return the row, the source and the distance of each exposure."""
        past, found = self.past, list[tuple[Integers, Integers, Reals]]()
        most = (
            1 + int(np.bincount(_labels(past.cells, layer)).max())
            if isinstance(layer, Groups)
            else most_neighbours(past.cells, layer)
        )
        for step, rows in self._by_step:
            row_of, is_source = np.full(past.cells.size, -1), past.is_in(step, states)
            row_of[self.cells[rows]] = rows
            for batch in batches(past.cells, most):
                pairs: Pairs = pairs_of(past.cells_at(step), layer, batch[row_of[batch] >= 0])
                pairs = pairs.where(is_source[pairs.source])
                found.append((row_of[pairs.cell], pairs.source, pairs.distance))
                self.exposures += len(pairs.cell)
                if self.exposures > MOST_EXPOSURES:
                    raise past.cells.document.error(
                        ("contacts",),
                        f"the data have over {MOST_EXPOSURES:,} exposures. Give the layer a "
                        "'within'.",
                    )
        rows, sources, distances = map(np.concatenate, zip(*found, strict=True))
        return rows, sources, distances

    def _pairwise(self, layer: Layer, states: States, term: Node) -> Function:
        """Work a term out once for each kind of exposure, and sum by a sparse matrix."""
        import scipy.sparse

        past, (rows, sources, distances) = self.past, self._exposed(layer, states)
        self.exposures += 1
        leaves: dict[Node, Any] = {}
        for leaf in tree.find(tree.Node, term):
            if isinstance(leaf, tree.Distance):
                leaves[leaf] = np.round(distances, 12)
            elif isinstance(leaf, tree.Attribute) and leaf.source:
                leaves[leaf] = past.cells.numbers(leaf.name)[sources]
            elif isinstance(leaf, tree.InState) and leaf.source:
                leaves[leaf] = np.isin(past.states[self.steps[rows], sources], list(leaf.states))
        own = {part: self.number(part) for part in _own_parts(term)}
        kind = rows * any(part.needs & ~Needs.SIZE for part in own)
        for values in leaves.values():
            codes = np.unique(values, return_inverse=True)[1]
            kind = np.unique(kind * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]
        _, examples, kind = np.unique(kind, return_index=True, return_inverse=True)
        matrix = scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows, kind)), (len(self.cells), len(examples))
        )
        leaves, rows = {leaf: values[examples] for leaf, values in leaves.items()}, rows[examples]

        def value(node: Node, values: Values) -> Any:
            if node in own:
                found = own[node](values)
                return found[rows] if np.ndim(found) else found
            if node in leaves:
                return leaves[node]
            return operate(node, [value(arg, values) for arg in node.args], past.cells.leaf)

        return lambda values: matrix @ np.broadcast_to(value(term, values), len(examples))


def _own_parts(node: Node) -> list[Node]:
    """Return the largest parts that do not depend on the source."""
    if not node.needs & Needs.SOURCE:
        return [node]
    return [part for arg in node.args for part in _own_parts(arg)]


def _labels(cells: Cells, groups: Groups) -> Integers:
    return group_labels(cells, groups) + 1
