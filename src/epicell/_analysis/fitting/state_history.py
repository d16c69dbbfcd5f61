"""Evaluate a model's expressions on a known history of states, for many cells and steps at once.

All that does not depend on the parameters is done once, so that each new sample costs little.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.fitting.priors import Reals
from epicell._engines.compartments.chances import weigh
from epicell._messages import Message
from epicell._model import tree
from epicell._model.evaluate import operate
from epicell._model.tree import Needs, Node, States
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.hazards import Hazards, Neighbourhood, NeighbourSum
from epicell._space.layers.base import Layer, SignedLayers, kind_of
from epicell._space.layers.pairs import batches
from epicell._space.model_family import ParameterValues
from epicell._space.space import Space

Evaluator = Callable[[ParameterValues], Any]
"""A function from the parameters to a number, or to an array with an entry for each cell-step."""

_MAX_EXPOSURES = 60_000_000  # Each takes tens of bytes while its layer is being summed.


class StateHistory:
    """The course of one outbreak, which its maker fills in.

    Attributes:
        states: By step and cell. A cell that does not exist has a state beyond the model's.
        steps_in_state: By step and cell. It is 1 at the first step in a state.
        in_force: By step and intervention.
    """

    def __init__(self, space: Space, steps: int) -> None:
        self.space, self.cells, self.definition = space, space.cells, space.definition
        self.states = np.full((steps + 1, self.cells.size), len(self.definition.states), np.uint8)
        self.steps_in_state = np.ones(self.states.shape, np.int32)
        self.in_force = np.zeros((steps + 1, len(self.definition.interventions)))
        self.hazards = Hazards(space)
        self.distance_layer = functools.cache(self._distance_layer)

    def cells_at(self, step: int) -> Cells:
        """Return the cells with the time and the interventions of a step."""
        in_force = frozenset(np.flatnonzero(self.in_force[step]).tolist())
        return replace(self.cells, time=float(self.definition.clock.times[step]), in_force=in_force)

    def time_in_state(self, steps: Integers, cells: Integers) -> Reals:
        """Return how long some cells had been in their states, each at its own step."""
        return np.asarray(self.definition.clock.times[self.steps_in_state[steps, cells] - 1])

    def is_in(self, step: int, states: States) -> NDArray[np.bool_]:
        return np.isin(self.states[step], list(states))

    def _distance_layer(self, name: str) -> Layer:
        """Return a layer by distance that keeps its distances, in place of their weights."""
        layer = self.definition.contacts[name]
        layer = replace(layer, formulas={**layer.formulas, "weight": tree.Distance()})
        return kind_of(layer.spec).build(self.cells, layer, [])


class CellSteps:
    """A table whose rows are cell-steps: each is one cell at one step, and all are in one state.

    Attributes:
        steps, cells: The step and the cell of each row.
        columns: All that the compiled expressions read of each row.
        n_exposures: The pairs of a row and a neighbour that are summed one by one.
    """

    def __init__(self, history: StateHistory, state: int, steps: Integers, cells: Integers) -> None:
        self.history, self.state, self.steps, self.cells = history, state, steps, cells
        self.columns: list[Reals] = []
        self.n_exposures = 0
        self._rows_by_step = [(int(s), np.flatnonzero(steps == s)) for s in np.unique(steps)]

    def column(self, values: Any) -> Evaluator:
        """Add a column, and return an evaluator of it that stays right when rows are merged."""
        index = len(self.columns)
        self.columns.append(np.asarray(values, np.float64))
        return lambda _: self.columns[index]

    def merge_duplicates(self) -> Integers:
        """Keep one of the rows that agree in every column, and return how many each stands for."""
        if self.n_exposures:  # Rows also differ in their neighbours, which no column holds.
            return np.ones(len(self.cells), np.int64)
        table = np.nan_to_num(np.column_stack(self.columns), nan=np.finfo(float).min)
        _, kept, counts = np.unique(table, axis=0, return_index=True, return_counts=True)
        self.columns[:] = [column[kept] for column in self.columns]
        self.steps, self.cells = self.steps[kept], self.cells[kept]
        return counts

    def _column_by_step(self, of_step: Callable[[int], Any]) -> Evaluator:
        """Add a column from a function that gives one step's value, or its value for each cell."""
        column = np.empty(len(self.cells))
        for step, rows in self._rows_by_step:
            value = of_step(step)
            column[rows] = value[self.cells[rows]] if np.ndim(value) else value
        return self.column(column)

    def compile(self, node: Node) -> Evaluator:
        """Return an expression as a function of the parameters."""
        history, cells = self.history, self.history.cells
        match node:
            case tree.Parameter(name):
                fixed = cells.definition.values[name]
                return lambda values: values.get(name, fixed)
            case tree.Attribute(name):
                return self.column(cells.numbers(name)[self.cells])
            case tree.InState(states):
                return lambda _: np.bool_(self.state in states)
            case tree.TimeInState():
                return self.column(history.time_in_state(self.steps, self.cells))
            case tree.Time() | tree.InForce():
                return self._column_by_step(lambda step: history.cells_at(step).leaf(node, []))
            case tree.Total(states):
                return self._column_by_step(lambda step: history.is_in(step, states).sum())
            case NeighbourSum(states, neighbourhoods):
                parts = [self._sum(each, states, node.value) for each in neighbourhoods]
                return lambda values: sum(part(values) for part in parts)
            case tree.ContactTerm():
                return self.compile(history.hazards.formula(node))
        args = list(map(self.compile, node.args))
        return lambda values: operate(node, [arg(values) for arg in args], cells.leaf)

    def _count(self, layers: SignedLayers, states: States) -> Evaluator:
        """Add a column with the weighted number of neighbours in some states."""

        def of_step(step: int) -> Any:
            cells, sources = self.history.cells_at(step), self.history.is_in(step, states)
            return sum(sign * layer.sum_around(cells, sources) for sign, layer in layers)

        return self._column_by_step(of_step)

    def _sum(self, neighbourhood: Neighbourhood, states: States, term: Node) -> Evaluator:
        """Return the weighted sum of a value over the neighbours in some states."""
        history, name = self.history, neighbourhood.name
        if name and (weight := history.definition.contacts[name].formulas.get("weight")):
            # The layer's own weights are those of the typical parameters.
            return self._pairwise(history.distance_layer(name), states, tree.op("*", weight, term))
        if term.needs & Needs.SOURCE:
            ((_, layer),) = neighbourhood.layers
            term = tree.op("*", layer.weight, term) if layer.weight else term
            return self._pairwise(layer, states, term)
        count, factor = self._count(neighbourhood.layers, states), self.compile(term)
        return count if term == tree.ONE else lambda values: weigh(count(values), factor(values))

    def _exposures(self, layer: Layer, states: States) -> tuple[Integers, Integers, Reals]:
        """Return the row, the source and the distance of each exposure."""
        history, exposures = self.history, list[tuple[Integers, Integers, Reals]]()
        cell_batches = batches(history.cells, layer.max_neighbours(history.cells))
        for step, rows in self._rows_by_step:
            row_of, is_source = np.full(history.cells.size, -1), history.is_in(step, states)
            row_of[self.cells[rows]] = rows
            for batch in cell_batches:
                pairs = layer.pairs(history.cells_at(step), batch[row_of[batch] >= 0])
                pairs = pairs.where(is_source[pairs.source])
                exposures.append((row_of[pairs.cell], pairs.source, pairs.distance))
                self.n_exposures += len(pairs.cell)
                if self.n_exposures > _MAX_EXPOSURES:
                    message = Message("fits.too-many-exposures", limit=_MAX_EXPOSURES)
                    raise history.cells.document.error(("contacts",), message)
        rows, sources, distances = map(np.concatenate, zip(*exposures, strict=True))
        return rows, sources, distances

    def _pairwise(self, layer: Layer, states: States, term: Node) -> Evaluator:
        """Compile a sum over neighbours of a term that depends on each of them.

        Exposures that agree in all that the term reads are of one kind. The term is evaluated once
        for each kind, and a sparse matrix of rows by kinds then gives the sums.
        """
        import scipy.sparse

        history, (rows, sources, distances) = self.history, self._exposures(layer, states)
        self.n_exposures += 1  # Even with no exposures, the matrix forbids merging rows.
        leaves: dict[Node, Any] = {}
        for leaf in tree.find(tree.Node, term):
            if isinstance(leaf, tree.Distance):
                leaves[leaf] = np.round(distances, 12)
            elif isinstance(leaf, tree.Attribute) and leaf.source:
                leaves[leaf] = history.cells.numbers(leaf.name)[sources]
            elif isinstance(leaf, tree.InState) and leaf.source:
                leaves[leaf] = np.isin(history.states[self.steps[rows], sources], list(leaf.states))
            elif isinstance(leaf, tree.TimeInState) and leaf.source:
                leaves[leaf] = history.time_in_state(self.steps[rows], sources)
        receiver_parts = {part: self.compile(part) for part in _receiver_parts(term)}
        kind = rows * any(part.needs & ~Needs.SIZE for part in receiver_parts)
        for values in leaves.values():
            codes = np.unique(values, return_inverse=True)[1]
            kind = np.unique(kind * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]
        _, representatives, kind = np.unique(kind, return_index=True, return_inverse=True)
        shape = len(self.cells), len(representatives)
        matrix = scipy.sparse.csr_array((np.ones(len(rows)), (rows, kind)), shape)
        leaves = {leaf: values[representatives] for leaf, values in leaves.items()}
        rows = rows[representatives]

        def evaluate(node: Node, values: ParameterValues) -> Any:
            if node in receiver_parts:
                by_row = receiver_parts[node](values)
                return by_row[rows] if np.ndim(by_row) else by_row
            if node in leaves:
                return leaves[node]
            return operate(node, [evaluate(arg, values) for arg in node.args], history.cells.leaf)

        return lambda values: matrix @ np.broadcast_to(evaluate(term, values), len(representatives))


def _receiver_parts(node: Node) -> list[Node]:
    """Return the largest parts of an expression that do not depend on the neighbour."""
    if not node.needs & Needs.SOURCE:
        return [node]
    return [part for arg in node.args for part in _receiver_parts(arg)]
