"""A model as it is at time 0 with nobody infected, without what only an outbreak would set off.

The equations can then find the state free of disease of many a model that they could not follow.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from epicell._model import tree
from epicell._model.definition import Definition, Intervention, Move, Rule
from epicell._model.evaluate import evaluate
from epicell._model.tree import ONE, ZERO, Needs, Node
from epicell._space import constructs
from epicell._space.cells import Cells
from epicell._space.effects import can_choose
from epicell._space.space import Space


def before_outbreak(space: Space, chances: list[Any]) -> Space:
    """Settle which interventions start at once, given each cell's chance of each state.

    One with `per` that does start is left as it is, and so is one that only a run could settle.
    """
    definition = space.definition
    plans = [_at_time_0(space, plan, chances) for plan in definition.interventions]
    unstarted = {k for k, plan in enumerate(plans) if plan.when == ZERO}

    def settled(node: Node) -> Node:
        is_off = isinstance(node, tree.InForce) and node.args and node.intervention in unstarted
        return ZERO if is_off else node

    rules = tuple(
        replace(rule.changed(lambda n: tree.rewrite(n, settled)), assignments=rule.assignments)
        for rule in definition.rules
    )
    contacts = {
        name: replace(layer, when=layer.when and tree.rewrite(layer.when, settled))
        for name, layer in definition.contacts.items()
    }
    return space.redefined(
        replace(definition, interventions=tuple(plans), rules=rules, contacts=contacts)
    )


def _at_time_0(space: Space, plan: Intervention, chances: list[Any]) -> Intervention:
    never = replace(plan, when=ZERO, until=None, per=None, moves=())
    if plan.per or tree.find(tree.TotalWhere, plan.when, plan.until):
        when = plan.when or ONE
        if plan.at > 0:
            return never
        if any(isinstance(node, tree.ContactTerm | tree.InForce) for node in tree.walk(when)):
            return plan
        if not np.any(_value(when, space.cells, chances)):
            return never
        plan = plan if plan.per else replace(plan, when=None, until=None)
    return replace(plan, moves=tuple(m for m in plan.moves if _may_matter(space, plan, m)))


def _value(root: Node, cells: Cells, chances: list[Any]) -> Any:
    """Return a condition of an intervention, for the whole population or for each cell's group."""

    def value(node: Node, state: int) -> Any:
        def leaf(part: Node, args: list[Any]) -> Any:
            match part:
                case tree.InState(states):
                    return np.bool_(state in states)
                case tree.Total(states):
                    return total(tree.InState(states), None)
                case tree.TotalWhere(per, args=(condition,)):
                    return total(condition, per)
            return cells.leaf(part, args)

        return evaluate(node, leaf)

    def total(condition: Node, per: str | None) -> Any:
        meeting = sum(p * (cells.flat(value(condition, s)) != 0) for s, p in enumerate(chances))
        if per is None:
            return np.float64(cells.total(meeting))
        labels = cells.group_labels((per,)) + 1
        return cells.framed(np.bincount(labels, meeting * cells.people)[labels])

    return value(root, 0)


def _may_matter(space: Space, plan: Intervention, move: Move) -> bool:
    """Tell whether to keep a move: the equations can follow it, or it may move the healthy."""
    selection, infected = move.selection, space.definition.infected
    trees = [node for node in (selection.where, selection.count, selection.share) if node]
    if all(use.kind == "total" for use in constructs.uses(space, [((), node) for node in trees])):
        return True
    if plan.at > 0 or move.target is None or infected.issuperset(move.origins):
        return False

    def with_no_case(node: Node) -> Node:
        counts = isinstance(node, tree.ContactTerm | tree.InState | tree.Total)
        return ZERO if counts and node.states <= infected else node  # type: ignore[attr-defined]

    where = selection.where and tree.rewrite(selection.where, with_no_case)
    where = tree.at_start(where) if where and where.needs & Needs.TIME else where
    return can_choose(replace(selection, where=where), space.cells)


def rules_in_reach(
    definition: Definition, rules: tuple[Rule, ...], chances: list[Any]
) -> tuple[Rule, ...]:
    """Return those of some rules that act on a state which has cells, or can come to have them."""
    reached = {state for state, chance in enumerate(chances) if np.any(chance)}
    reached |= {target for move in definition.moves for _, target in move.transitions}
    for _ in definition.states:
        reached |= {s for rule in rules if reached.intersection(rule.origins) for s in rule.targets}
    return tuple(rule for rule in rules if reached.intersection(rule.origins))
