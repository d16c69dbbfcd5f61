"""How many steps a case spends in each infected state, from its absorbing Markov chain."""

import functools
from typing import Any

import numpy as np

from epicell._analysis.reproduction.disease_free import ENDLESS
from epicell._analysis.reproduction.risks import CasePairs, InfectionRisks
from epicell._engines.compartments.chances import weigh
from epicell._engines.compartments.distributions import quantiles
from epicell._model import tree
from epicell._model.definition import Rule, chance_trees_of
from epicell._model.tree import Needs

_QUANTILES = 2**17
"""The values that stand for a random length of stay."""
_QUANTILES_PER_CELL = 64
"""The fewest that do so where each cell has its own distribution."""
_BATCH_VALUES = 2**22
"""The quantiles times the cells that are held in memory at once."""
_SELF = CasePairs(source=slice(None), is_self=True)
"""Each cell as its own case."""


def steps_in_states(risks: InfectionRisks) -> list[dict[int, Any]]:
    """Return, for each route, the expected steps in each infected state, by cell if need be.

    The expected visits are the chain's fundamental matrix (Kemeny and Snell, 1960). It is found by
    elimination, entry by entry, since each entry may be an array over all the cells.
    """
    infected = sorted(risks.definition.infected)
    stays, jumps = {}, {}
    for state in infected:
        stays[state], onward = _one_stay(risks, state)
        jumps[state] = {target: onward.get(target, 0.0) for target in infected}
    # Take the states out one by one (Kleene's algorithm), leaving the expected later visits.
    for k in infected:
        not_returning = 1 - jumps[k][k]
        into = {a: jumps[a][k] for a in infected}
        out = dict(jumps[k])
        not_returning = np.where(not_returning > 1e-12, not_returning, 1 / ENDLESS)
        for a in infected:
            jumps[a] = {
                b: np.minimum(jumps[a][b] + into[a] * out[b] / not_returning, ENDLESS)
                for b in infected
            }
    by_route = []
    for route in risks.baseline.routes:
        rule = route.rules[0]
        value = risks.reader(_SELF, next(s for s in rule.origins if s not in infected), None)
        branches = zip(rule.targets, rule.split, strict=True)
        shares = {to: value(share) for to, share in branches if to in infected}
        total = np.maximum(sum(shares.values()), 1 / ENDLESS)
        visits = {
            b: sum(share / total * (jumps[a][b] + (a == b)) for a, share in shares.items())
            for b in infected
        }
        by_route.append(
            {b: np.minimum(visits[b] * stays[b], ENDLESS) for b in infected if np.any(visits[b])}
        )
    return by_route


def _one_stay(risks: InfectionRisks, state: int) -> tuple[Any, dict[int, Any]]:
    """Return the expected steps of one stay, and the chance of going on to each state."""
    rules, value = risks.rules_of(state), risks.reader(_SELF, state, state)
    early = risks.firing_chances(rules, value, {})
    leaving = np.clip(sum(early), 1 / ENDLESS, 1)
    timed = [rule for rule in rules if rule.kind == "after"]
    steps, fired = (1 / leaving, [chance / leaving for chance in early])
    if timed:
        before, by_clock = _clocks(risks, state, timed, leaving)
        steps, fired = before + sum(by_clock), [before * chance for chance in early]
        for rule, reached in zip(timed, by_clock, strict=True):
            last = risks.firing_chances(rules, value, {rule: 1.0})
            fired = [so_far + reached * chance for so_far, chance in zip(fired, last, strict=True)]
    onward: dict[int, Any] = {}
    for rule, chance in zip(rules, fired, strict=True):
        for target, share in zip(rule.targets, rule.split, strict=True):
            onward[target] = onward.get(target, 0.0) + weigh(chance, value(share))
    return steps, onward


def _clocks(
    risks: InfectionRisks, state: int, timed: list[Rule], leaving: Any
) -> tuple[Any, list[Any]]:
    """Return the expected steps before a clock is due, and the chance that each is the first.

    A clock is the length of an `after` rule's stay. Until one is due, the cell leaves by its other
    rules with the chance `leaving` in each step, so the steps are a truncated geometric series.
    """
    trees, of_cell = chance_trees_of(timed), Needs.ATTRIBUTES | Needs.NEIGHBOURS
    by_cell = np.ndim(leaving) or any(node.needs & of_cell for node in trees)
    per_batch = _BATCH_VALUES // risks.cells.size
    size = max(_QUANTILES_PER_CELL, per_batch) if by_cell else _QUANTILES
    size = size if tree.find(tree.Draw, *trees) else 1
    before: Any = 0.0
    reached: list[Any] = [0.0] * len(timed)
    batch = max(1, per_batch) if by_cell else size
    for first in range(0, size, batch):
        draws = functools.partial(quantiles, size=size, batch=slice(first, first + batch))
        value = risks.reader(_SELF, state, state, draws)
        lengths, clock = [], risks.definition.clock
        for rule in timed:
            stay = value(rule.value or tree.ONE)
            steps = np.maximum(clock.nearest_steps(stay), 1)
            lengths.append(np.where(value(rule.when or tree.ONE) != 0, steps, np.inf))
        stacked = np.array(np.broadcast_arrays(*lengths, np.zeros((1, 1)))[:-1])
        with np.errstate(all="ignore"):
            logs = weigh(stacked.min(axis=0) - 1, np.log1p(-leaving))
        before = before + (-np.expm1(logs) / leaving).sum(axis=0) / size
        winner = stacked.argmin(axis=0)
        reached = [
            so_far + (np.exp(logs) * (winner == k)).sum(axis=0) / size
            for k, so_far in enumerate(reached)
        ]
    return np.squeeze(before), [np.squeeze(chance) for chance in reached]
