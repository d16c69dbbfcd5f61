"""Layers in which contacts, or their weights, follow from the distance between cells."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.evaluate import evaluate
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Formula, StrictModel, optional
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.codegen import Code, Gather, Kernel, Neighbour, Slot, once_per_kernel
from epicell._space.layers.grid import largest_radius
from epicell._space.layers.network import Network
from epicell._space.layers.pairs import MAX_CONTACTS, Adjacency, Pairs, check_memory

_MAX_PAIRS_LISTED = 10_000_000  # For a layer with no largest distance.
_CELLS_SAMPLED = 200  # To estimate the number of contacts before they are listed.


@dataclass(frozen=True, eq=False)
class NearPairs(Network):
    """The listed pairs that can ever be within reach, with their distances or fixed weights."""

    max_distance: Node | None = None
    has_distances = True
    is_drawn_as_graph = False


@dataclass(frozen=True, eq=False)
class AllPairs(Layer):
    """Every pair of cells, where they are too many to list. Distances are worked out as needed."""

    positions: Reals
    weight: Node | None = None
    max_distance: Node | None = None
    has_distances = True
    has_tallies = False
    is_drawn_as_graph = False

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        which, source = np.divmod(np.arange(len(chosen) * cells.size), cells.size)
        cell = chosen[which]
        distances = _distances(self.positions, cell, source)
        return Pairs(cell, source, distances).where(cell != source)

    def max_neighbours(self, cells: Cells) -> int:
        return cells.size

    def total_neighbours(self, cells: Cells) -> int:
        if self.max_distance:
            return super().total_neighbours(cells)
        return cells.population * (cells.population - 1)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        kernel.add_visits(kernel.cells.size)
        at, axes = code.use(_positions(kernel, self)), self.positions.shape[1]
        other = code.fresh("j")
        with (
            code.block(f"for {other} in range(size)"),
            code.block(f"if ({code.is_in(other, gather.states)}) and {other} != i"),
        ):
            gaps = [
                code.let("gap", f"{at}[{axes} * i + {k}] - {at}[{axes} * {other} + {k}]")
                for k in range(axes)
            ]
            square = " + ".join(f"{gap} * {gap}" for gap in gaps)
            yield Neighbour(other, code.let("distance", f"math.sqrt({square})"))


@once_per_kernel
def _positions(kernel: Kernel, layer: AllPairs) -> Slot:
    return kernel.slots.input("positions", layer.positions, "float64")


# The keys of `distance`. A docstring would become part of the JSON Schema.
class Distance(StrictModel):
    within: Formula | None = optional("The largest distance of a contact.")
    weight: Formula | None = optional("A contact's weight, from its distance d.")


class DistanceKind(LayerKind):
    """Contacts up to a Euclidean distance, or weighted by a spatial kernel."""

    _exclusive_keys = ("distance",)
    distance: Distance | None = optional("Contacts by the distance between cells.")

    def formulas(self) -> dict[str, LayerFormula]:
        assert self.distance
        within = LayerFormula(self.distance.within, keys=("within",))
        weight = LayerFormula(
            self.distance.weight, within.allowed | Needs.SOURCE, ("weight",), {"d": tree.Distance()}
        )
        return {"within": within, "weight": weight}

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        name, positions, keys = definition.name, cells.positions, self.key_path(definition.name)
        if positions is None or not np.isfinite(positions).all():
            raise cells.document.error(keys, Message("space.no-positions", layer=name))
        within, weight = map(definition.formulas.get, ("within", "weight"))
        radius = largest_radius(cells, name, keys, within) if within else math.inf
        if math.isinf(radius) and cells.size**2 > _MAX_PAIRS_LISTED:
            return AllPairs(positions, weight, within)
        search = functools.partial(self._pairs_within, cells, name, positions, radius)
        pairs = cells.roster.cached(name, (radius, hash(positions.tobytes())), search)
        if within and within.needs & ~Needs.SIZE:
            return NearPairs(pairs, weight=weight, max_distance=within)
        if weight is None or not _depends_on_distance_alone(weight):
            return NearPairs(pairs, weight=weight)
        weights = self._fixed_weights(cells, name, pairs, weight)
        return NearPairs(replace(pairs, values=weights), weight=tree.Distance())

    def _pairs_within(self, cells: Cells, name: str, positions: Reals, radius: float) -> Adjacency:
        """List the pairs within a radius, with their distances, by a k-d tree."""
        from scipy.spatial import KDTree

        index = KDTree(positions)
        # Search a little wide, so that the test below, which the engine repeats, is the only one.
        wider = radius * (1 + 1e-9)
        sample = positions[:: max(1, cells.size // _CELLS_SAMPLED)]
        expected = np.mean(index.query_ball_point(sample, wider, return_length=True)) * cells.size
        if expected > MAX_CONTACTS:
            message = Message("space.too-many-contacts", layer=name, contacts=expected)
            raise cells.document.error(self.key_path(name), message)
        check_memory(cells, 2 * expected, ("contacts", name))
        first, second = index.query_pairs(wider, output_type="ndarray").astype(np.int64).T
        distances = _distances(positions, first, second)
        kept = distances <= radius
        return Adjacency.undirected(cells.size, first[kept], second[kept], distances[kept])

    def _fixed_weights(self, cells: Cells, name: str, pairs: Adjacency, weight: Node) -> Reals:
        """Work out and check the weight of each pair, once for all runs."""
        distances = pairs.values
        assert distances is not None

        def leaf(node: Node, args: list[Any]) -> Any:
            return distances if node == tree.Distance() else cells.leaf(node, args)

        weights = np.array(np.broadcast_to(evaluate(weight, leaf), distances.shape), np.float64)
        if cells.exists is not None:
            weights[~(cells.exists[pairs.rows] & cells.exists[pairs.cells])] = 0
        if (is_wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
            weight_at = {"weight": weights[is_wrong][0], "distance": distances[is_wrong][0]}
            message = Message("space.invalid-weight", layer=name, **weight_at)
            raise cells.document.error(self.key_path(name), message)
        return weights


def _distances(positions: Reals, first: Integers, second: Integers) -> Reals:
    return np.asarray(np.sqrt(((positions[first] - positions[second]) ** 2).sum(axis=1)))


def _depends_on_distance_alone(weight: Node) -> bool:
    reads_source = any(getattr(node, "source", False) for node in tree.walk(weight))
    return not reads_source and not weight.needs & (Needs.STEP | Needs.OWN)
