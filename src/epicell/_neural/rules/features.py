"""The inputs of a learned rule, as arrays for training and as expressions for the automaton.

Each is a sum over neighbours, so their order and number do not matter.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.definition import Attribute, Definition, Update
from epicell._model.tree import ONE, ZERO, Node, Number, op
from epicell._space.hazards import Neighbourhood, NeighbourSum
from epicell._space.layers.base import Layer
from epicell._space.space import Space

Reals = NDArray[Any]

# The groups within which cells are counted. Stored rules hold these names.
POOLED = "contacts"  # A cell's neighbours in all layers together.
ALL = "population"  # Everyone. Its counts are shares of the population.
LAYER = "layer:"  # Followed by a layer's name.
DEGREE = "degree:"  # Followed by the number of an impact degree.
DECAY = "decay:"  # Followed by a range. A neighbour at the distance d counts as exp(-d / range).

_LOG = "log-"  # Before the kind of a feature.

# Attributes that time a cell's stay. No model can have such names.
_PREVIOUS_STATE = "was#"
_PREVIOUS_STAY = "since#"


class Feature(NamedTuple):
    """One input of a learned rule.

    | `kind` | Value |
    |---|---|
    | count | The cells of `group` that are in `state` |
    | size | All the cells of `group` |
    | share | The count over the size |
    | part | The count over the size of all the layers, or of all the degrees |
    | stay | The steps that the cell itself has been in its state |
    | log-count, log-size | The logarithm of 1 plus the count, or the size |
    """

    kind: str
    group: str = ""
    state: str = ""

    @property
    def is_detailed(self) -> bool:
        """Whether it tells layers, impact degrees or distances apart."""
        return self.group.startswith((LAYER, DEGREE, DECAY))

    @property
    def is_local(self) -> bool:
        """Whether it reads the cell's neighbours."""
        return self.group not in ("", ALL)

    @property
    def title(self) -> str:
        """Its name, much as a model file would write it."""
        if self.group == ALL:
            return f"total({self.state}) / N"
        if self.group.startswith(DECAY):
            return f"exposure(exp(-d / {self.group.removeprefix(DECAY)}), {self.state})"
        prefix = f"{self.group.removeprefix(LAYER).replace(':', '_')}." if self.is_detailed else ""
        return self.kind if self == STAY else f"{prefix}{self.kind}({self.state})"

    def as_count(self) -> "Feature":
        """Return the count that underlies it, if it is about a state."""
        return self._replace(kind="count") if self.state else self

    def logged(self) -> "Feature":
        """Return the logarithm of a count or a size."""
        return self._replace(kind=_LOG + self.kind)

    def unlogged(self) -> "Feature":
        """Return the count or the size of which it is the logarithm, or else itself."""
        return self._replace(kind=self.kind.removeprefix(_LOG))

    def size_groups(self, groups: Iterable[str]) -> list[str]:
        """Return those of some groups whose cells make up its size or its denominator."""
        return sibling_groups(self.group, groups) if self.kind == "part" else [self.group]


STAY = Feature("stay")


def groups_of(space: Space) -> list[str]:
    """Return the groups that a space has, whatever its rules make of them."""
    degrees = range(min(len(space.degrees), len(space.definition.impact_rates)))
    layers = [f"{LAYER}{name}" for name in space.layers]
    return [*[POOLED] * bool(layers), *layers, *(f"{DEGREE}{g}" for g in degrees), ALL]


def distance_layers(space: Space) -> dict[str, Layer]:
    """Return the layers whose weights are left for a rule to learn from their distances."""
    return {
        name: layer
        for name, layer in space.layers.items()
        if layer.has_distances and not (layer.weight or space.definition.contacts[name].when)
    }


def sibling_groups(group: str, groups: Iterable[str]) -> list[str]:
    """Return all the layers for a layer, and all the impact degrees for a degree."""
    return [other for other in groups if other.partition(":")[0] == group.partition(":")[0]]


def candidate_features(groups: Iterable[str], states: Sequence[str]) -> list[Feature]:
    """Return the features of some groups, starting with those that suit another space best."""
    features = []
    for group in groups:
        has_size = group != ALL and not group.startswith(DECAY)
        kinds = ("count", "share") if has_size else ("count",)
        features += [Feature(kind, group, state) for kind in kinds for state in states]
        if has_size:
            features.append(Feature("size", group))
    return [*features, STAY]


@dataclass(frozen=True)
class Examples:
    """Steps of cells to learn from, a row for each.

    Attributes:
        states: The names of the model's states.
        state: The number of the cell's state before the step.
        stay: The steps that it had been in that state.
        counts: For each group, the cells in each state before the step.
        next_state: The number of its state after the step.
    """

    states: Sequence[str]
    state: Reals
    stay: Reals
    counts: Mapping[str, Reals]
    next_state: Reals

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Any) -> "Examples":
        counts = {group: by_state[rows] for group, by_state in self.counts.items()}
        return Examples(
            self.states, self.state[rows], self.stay[rows], counts, self.next_state[rows]
        )

    def __add__(self, other: "Examples") -> "Examples":
        """Return the rows of both."""
        counts = {g: np.concatenate([self.counts[g], other.counts[g]]) for g in self.counts}
        state, stay = np.append(self.state, other.state), np.append(self.stay, other.stay)
        return Examples(
            self.states, state, stay, counts, np.append(self.next_state, other.next_state)
        )

    def column(self, feature: Feature) -> Reals:
        """Return a feature's value in each row."""
        if feature == STAY:
            return self.stay
        if feature != feature.unlogged():
            return np.asarray(np.log1p(self.column(feature.unlogged())))
        counts = self.counts[feature.group]
        if feature.kind == "count":
            return counts[:, self.states.index(feature.state)]
        ones = np.ones(len(self.states), counts.dtype)  # A product sums short rows faster.
        size = sum(self.counts[group] @ ones for group in feature.size_groups(self.counts))
        if feature.kind == "size":
            return np.asarray(size)
        return np.asarray(self.column(feature.as_count()) / np.where(size > 0, size, 1))

    def matrix(self, features: Sequence[Feature]) -> Reals:
        """Return the values by row and feature."""
        return np.reshape([self.column(f) for f in features], (len(features), len(self))).T

    def satisfy(self, preconditions: Sequence[Sequence[Feature]]) -> Reals:
        """Tell, for each row, whether every precondition has a count above 0."""
        is_satisfied = np.ones(len(self), np.bool_)
        for counts in preconditions:
            is_satisfied &= (self.matrix(counts) > 0).any(axis=1)
        return is_satisfied


class FeatureExpressions:
    """The features of one space, as expression trees that the automaton can compile."""

    def __init__(self, space: Space) -> None:
        self.space, self.states = space, [state.name for state in space.definition.states]
        numbers = range(1, len(self.states))
        terms = [op("*", Number(float(k)), tree.InState(frozenset({k}))) for k in numbers]
        self._state_number = tree.joined("+", terms)
        is_unchanged = op("==", self._state_number, tree.Attribute(_PREVIOUS_STATE))
        self._stay = op("if", is_unchanged, tree.Attribute(_PREVIOUS_STAY), ZERO)
        self._decays: dict[str, tuple[Neighbourhood, ...]] = {}

    def expression(self, feature: Feature) -> Node:
        """Return the tree whose value is that of `Examples.column`."""
        if feature == STAY:
            return self._stay
        if feature != feature.unlogged():
            return op("log", op("+", ONE, self.expression(feature.unlogged())))
        groups = feature.size_groups(groups_of(self.space))
        size = tree.joined("+", [self._count(group, self.states) for group in groups])
        if feature.kind == "size":
            return size
        count = self._count(feature.group, [feature.state])
        if feature.kind == "count":
            return count
        return op("if", op(">", size, ZERO), op("/", count, size), ZERO)

    def with_stay_counter(self, definition: Definition) -> Definition:
        """Add the attributes that count the steps in a state, whichever rule changed it."""
        updates = (
            (_PREVIOUS_STATE, self._state_number),
            (_PREVIOUS_STAY, op("+", self._stay, ONE)),
        )
        attributes = {name: Attribute(name, ZERO, False) for name, _ in updates}
        return replace(
            definition,
            attributes={**definition.attributes, **attributes},
            rules=tuple(
                replace(rule, assignments=rule.assignments and rule.assignments + updates)
                for rule in definition.rules
            ),
            updates=(*definition.updates, Update(None, updates)),
        )

    def probe_nodes(self, groups: Sequence[str], *, has_stay: bool) -> tuple[Node, ...]:
        """Return what a run must record of a cell, after its state, to make examples."""
        counts = (self._count(group, [state]) for group in groups for state in self.states)
        return (self._stay if has_stay else ZERO, *counts)

    def examples(self, groups: Sequence[str], probes: Reals, next_state: Reals) -> Examples:
        """Read what `probe_nodes` recorded, for the cells that exist and have a next state."""
        n_states = len(self.states)
        kept = (probes[..., 0] < n_states) & (next_state < n_states)
        rows, next_state = probes[kept], next_state[kept].astype(np.uint8)
        counts = {g: rows[:, 2 + k * n_states :][:, :n_states] for k, g in enumerate(groups)}
        return Examples(self.states, rows[:, 0].astype(np.uint8), rows[:, 1], counts, next_state)

    def _count(self, group: str, states: Iterable[str]) -> Node:
        numbers = frozenset(map(self.states.index, states))
        if group == ALL:
            return op("/", tree.Total(numbers), tree.Population())
        if group.startswith(DEGREE):
            return tree.Ring(numbers, int(group.removeprefix(DEGREE)))
        if group.startswith(DECAY):
            return NeighbourSum(numbers, self._decaying(group))
        layers = self.space.layers if group == POOLED else [group.removeprefix(LAYER)]
        return tree.Contacts(numbers, "count", tuple(layers))

    def _decaying(self, group: str) -> tuple[Neighbourhood, ...]:
        """Return the distance layers, with the weights of one range."""
        if group not in self._decays:
            reach = Number(-float(group.removeprefix(DECAY)))
            weight = op("exp", op("/", tree.Distance(), reach))
            self._decays[group] = tuple(
                Neighbourhood(((1, layer.with_weight(weight)),), name)
                for name, layer in distance_layers(self.space).items()
            )
        return self._decays[group]


def with_definition(space: Space, definition: Definition) -> Space:
    """Return the same cells and contacts under other rules, keeping what the cells have cached."""
    cells = replace(space.cells, definition=definition, cache=dict(space.cells.cache))
    return replace(space, cells=cells)
