"""The stages of each state: how long its cells have been in it, and which stays are over.

A stage's *age* is 1 when a cell is first shown in its state, and 0 for one that an intervention has
just moved there. Ages that nothing tells apart share the last stage. A drawn stay whose rule has a
condition can be over before the rule fires, so it has a bit of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._engines.binomial.lowering import LoweredModel, MixingSum
from epicell._engines.binomial.stays import Stay
from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node, States
from epicell._space.arrays import Integers
from epicell._space.cells import Cells


@dataclass(frozen=True)
class Stages:
    """The stages in the order of their states.

    Attributes:
        last_ages: The age of each state's last stage, which is 0 if it needs no clock.
        waiting: For each state, the rules that have a bit, from the lowest.
        clock_trees: The trees of `time_in_state` whose values fixed the last ages.
    """

    last_ages: list[int]
    waiting: list[list[Keys]]
    clock_trees: list[Node]

    @property
    def sizes(self) -> list[int]:
        """The number of stages of each state."""
        pairs = zip(self.last_ages, self.waiting, strict=True)
        return [(last + 1) << len(rules) for last, rules in pairs]

    @property
    def first(self) -> Integers:
        """Where each state's stages start, and then their number."""
        return np.cumsum([0, *self.sizes])

    @property
    def states(self) -> Integers:
        """The state of each stage."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def ages(self) -> Integers:
        """The age of each stage. Its bits are the lowest of its number within the state."""
        return np.concatenate(
            [np.arange(n) >> len(rules) for n, rules in zip(self.sizes, self.waiting, strict=True)]
        )

    @property
    def older(self) -> Integers:
        """The stage that a cell of each is in a step later, if it stays."""
        states, steps = self.states, np.array([1 << len(rules) for rules in self.waiting])
        is_last = self.ages == np.array(self.last_ages)[states]
        return np.arange(len(states)) + np.where(is_last, 0, steps[states])

    @property
    def entry(self) -> Integers:
        """The stage in which a cell is first shown in each state."""
        return self.older[self.first[:-1]]


def lay_out(cells: Cells, model: LoweredModel, stays: Mapping[Keys, Stay]) -> Stages:
    """Give each state as many stages as its rules, and all that reads its clock, tell apart."""
    n_states = len(cells.definition.states)
    last_ages, waiting = [0] * n_states, [list[Keys]() for _ in range(n_states)]
    for rule in (rule for rule in model.rules if rule.kind == "after"):
        for state in rule.origins:
            last_ages[state] = max(last_ages[state], stays[rule.keys].longest)
            if rule.when and stays[rule.keys].hazards is not None:
                waiting[state].append(rule.keys)
    every, clock_trees = cells.definition.all_states, []
    for root, own in model.trees_by_states():
        for node, states in _clock_trees(root, own, frozenset(), every):
            clock_trees.append(node)
            for state in states:
                last_ages[state] = max(last_ages[state], _last_change(cells, node))
    return Stages(last_ages, waiting, clock_trees)


def _clock_trees(
    node: Node, own: States, sources: States, every: States
) -> Iterator[tuple[Node, States]]:
    """Yield the largest trees that read one clock and nothing else, with whose clock it is."""
    if isinstance(node, MixingSum):
        yield from _clock_trees(node.away, every, every, every)
    varying = {part for part in tree.walk(node) if part.own_needs & ~tree.Needs.SIZE}
    if len(varying) == 1 and isinstance(clock := varying.pop(), tree.TimeInState):
        yield node, sources if clock.source else own
        return
    own = every if isinstance(node, tree.TotalWhere) else own
    sources = node.states if isinstance(node, tree.ContactTerm) else sources
    for arg in node.args:
        yield from _clock_trees(arg, own, sources, every)


def _last_change(cells: Cells, node: Node) -> int:
    """Return the age from which a tree of the clock keeps its value, or 0 if it always does."""
    times = cells.definition.clock.times

    def leaf(node: Node, args: list[Any]) -> Any:
        return times if isinstance(node, tree.TimeInState) else cells.leaf(node, args)

    values = np.broadcast_to(evaluate(node, leaf), times.shape)
    changes = np.flatnonzero(values[1:] != values[:-1])
    return int(changes[-1]) + 2 if len(changes) else 0
