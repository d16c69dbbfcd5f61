"""What the rules do in one step to a cell that has one partner, or none.

A cell's phase is its state and, where a rule needs it, the steps that it has spent there. Cells
that the rules and the forming of partnerships cannot tell apart are of one class.
"""

import functools
from typing import Any

import numpy as np

from epicell._analysis.reproduction import clocks
from epicell._analysis.reproduction.disease_free import DiseaseFreeState, Undefined
from epicell._analysis.reproduction.risks import InfectionRisks
from epicell._engines.compartments.chances import weigh
from epicell._engines.compartments.features import Feature
from epicell._engines.compartments.partitions import split_classes
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule, chance_trees_of
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node
from epicell._space.arrays import Integers, Reals
from epicell._space.hazards import NeighbourSum
from epicell._space.layers.partnerships import Partnerships

_MAX_MEMBERS = 600
"""The classes times the phases. The chain of a couple has about the square of this."""
_QUANTILES = 2**14


class Couples:
    """The classes and the phases of a model's cells, and the chances of their next phases.

    A member is a class in a phase, numbered class by class. As a partner, the number after the last
    member stands for none.

    Attributes:
        sizes, sides: The cells of each class, and its side of `between`.
        healthy: By class and state, the shares of the cells while nobody is infected.
        class_of, state_of, steps_of: Those of each member.
        following: By member and outcome, the member that it becomes. An outcome is the state that
            a rule leads to, and the last is that no rule fires.
        chances: By member, partner and outcome.
    """

    def __init__(self, baseline: DiseaseFreeState, layer: Partnerships) -> None:
        self.baseline, self.layer, self.risks = baseline, layer, InfectionRisks(baseline)
        self.cells, self.definition = baseline.cells, baseline.definition
        self._nodes = list(map(self.risks.featured, chance_trees_of(self.definition.rules)))
        self._classify()
        timed = [rule for rule in self.definition.rules if rule.kind == "after"]
        self._lengths = {rule: self._stay_lengths(rule) for rule in timed}
        spans = np.array([self._phases(state) for state in range(len(self.definition.states))])
        self._require_few(len(self.sizes) * int(spans.sum()))
        self.first_phase, self.n_phases = np.cumsum(spans) - spans, int(spans.sum())
        self.class_of, phase = np.divmod(np.arange(len(self.sizes) * self.n_phases), self.n_phases)
        self.state_of = np.repeat(np.arange(len(spans)), spans)[phase]
        self.steps_of = phase - self.first_phase[self.state_of]
        self.has_clock = spans > 1
        staying = phase + (self.steps_of + 1 < spans[self.state_of])
        phases = np.column_stack([np.tile(self.first_phase, (len(phase), 1)), staying])
        self.following: Integers = self.class_of[:, None] * self.n_phases + phases
        self.chances = np.zeros((len(phase), len(phase) + 1, len(spans) + 1))
        for state in range(len(spans)):
            self._fill_in(state)

    def _require_few(self, members: int) -> None:
        if members > _MAX_MEMBERS:
            place = self.cells.document.place(self.layer.keys)
            raise Undefined(Message("r0.partners-too-varied", place, most=_MAX_MEMBERS))

    def _classify(self) -> None:
        cells, layer, taking_part = self.cells, self.layer, self.cells.existing
        side = np.zeros(cells.size, np.int64)
        if layer.between:
            values = cells.numbers(layer.between)
            side = (values == layer.sides[1]).astype(np.int64)
            taking_part = taking_part[np.isin(values[taking_part], layer.sides)]
        features = tree.find(Feature, *self._nodes, self.risks.featured(layer.form))
        rows = [np.broadcast_to(self.risks.feature(f.number), cells.size) for f in features]
        classes = split_classes(side[taking_part], (row[taking_part] for row in rows))
        self._require_few(int(classes.max()) + 1)
        self._examples = taking_part[np.unique(classes, return_index=True)[1]]
        self.sizes, self.sides = np.bincount(classes).astype(np.float64), side[self._examples]
        chances = [np.broadcast_to(p, cells.size)[taking_part] for p in self.baseline.chances]
        self.healthy = np.array([np.bincount(classes, p) / self.sizes for p in chances]).T

    def _stay_lengths(self, rule: Rule) -> Reals:
        """Return the steps of an `after` by quantile and class."""
        classes = np.arange(len(self.sizes))

        def reader(draws: Any) -> Any:
            return functools.partial(self.value, state=rule.origins[0], own=classes, draws=draws)

        lengths = clocks.stay_lengths(rule, reader, self.cells, _QUANTILES)
        return np.broadcast_to(lengths, (len(lengths), len(classes)))

    def _phases(self, state: int) -> int:
        """Return how many of the first steps in a state must be told apart."""
        rules, steps = self.risks.rules_of(state), clocks.MAX_CLOCK_STEPS
        if lengths := [self._lengths[rule].max() for rule in rules if rule in self._lengths]:
            return int(np.nan_to_num(min(lengths), nan=steps).clip(1, steps))
        own = map(self.risks.featured, chance_trees_of(rules))
        terms = [term for term in tree.find(tree.ContactTerm, *self._nodes) if state in term.states]
        parts = (own, False), (terms, True)
        rows = [clocks.clock_values(n, self.cells, steps, of_source=side) for n, side in parts]
        return 2 + int(np.flatnonzero(np.diff(np.vstack(rows)).any(axis=0)).max(initial=-1))

    def _fill_in(self, state: int) -> None:
        """Work out the chances of the members in one state, with each partner."""
        rules, members = self.risks.rules_of(state), np.flatnonzero(self.state_of == state)
        own, steps = self.class_of[members, None], self.steps_of[members, None]
        value = functools.partial(self.value, state=state, own=own, steps=steps)
        due: dict[Rule, Any] = {}
        for rule in (rule for rule in rules if rule in self._lengths):
            by_step = [clocks.chance_due(self._lengths[rule], k) for k in range(steps.max() + 1)]
            due[rule] = np.array(by_step)[steps, own]
        for rule, chance in zip(rules, self.risks.firing_chances(rules, value, due), strict=True):
            for target, share in zip(rule.targets, rule.split, strict=True):
                self.chances[members, :, target] += weigh(chance, value(share))
        self.chances[members, :, -1] = np.maximum(1 - self.chances[members].sum(axis=2), 0)

    def value(
        self, root: Node, state: int, own: Integers, steps: Any = 0, draws: Any = None
    ) -> Any:
        """Return a tree's value for cells of the classes `own`, with the partners as last axis."""

        def of_partners(values: Any) -> Any:
            return np.append(values, 0)

        def leaf(node: Node, args: list[Any]) -> Any:
            match node:
                case Feature(number, of_source):
                    row = np.broadcast_to(self.risks.feature(number), self.cells.size)
                    row = row[self._examples]
                    return of_partners(row[self.class_of]) if of_source else row[own]
                case tree.InState(states, source=False):
                    return np.bool_(state in states)
                case tree.InState(states) | NeighbourSum(states):
                    is_in = 1.0 * of_partners(np.isin(self.state_of, list(states)))
                    return weigh(is_in, args[0]) if args else is_in
                case tree.TimeInState(of_source):
                    shown = of_partners(self.steps_of) if of_source else steps
                    return clocks.clock_times(self.cells, shown)
                case tree.ContactTerm():
                    return evaluate(self.risks.hazards.formula(node), leaf)
                case tree.Total(states):
                    return sum(self.baseline.totals[s] for s in states)
                case tree.Draw():
                    return draws(node, args)
            return self.cells.leaf(node, args)

        with np.errstate(all="ignore"):
            return evaluate(self.risks.featured(root), leaf) * 1.0
