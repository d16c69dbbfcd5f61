"""How many steps a case spends in each infected state, from its absorbing chain."""

import functools
from typing import Any

import numpy as np

from epicell._analysis.reproduction.background import ENDLESS
from epicell._analysis.reproduction.risks import Risks, View
from epicell._engines.equations.distributions import quantiles
from epicell._engines.equations.values import weigh
from epicell._model import tree
from epicell._model.clock import SLACK
from epicell._model.definition import Rule
from epicell._model.tree import Needs

_QUANTILES = 2**17
_QUANTILES_PER_CELL = 64
_SELF = View(source=slice(None), is_self=True)


def steps_in_states(risks: Risks) -> list[dict[int, Any]]:
    """Return, for each way in, the expected steps in each infected state, by cell if need be."""
    ill = sorted(risks.definition.infected)
    stays, jumps = {}, {}
    for state in ill:
        stays[state], onward = _one_stay(risks, state)
        jumps[state] = {target: onward.get(target, 0.0) for target in ill}
    # Take the states out one by one (Kleene's algorithm), leaving the expected later visits.
    for k in ill:
        again, into, out = 1 - jumps[k][k], {a: jumps[a][k] for a in ill}, dict(jumps[k])
        again = np.where(again > 1e-12, again, 1 / ENDLESS)
        for a in ill:
            jumps[a] = {b: np.minimum(jumps[a][b] + into[a] * out[b] / again, ENDLESS) for b in ill}
    found = []
    for way in risks.background.ways:
        rule = way.rules[0]
        value = risks.reader(_SELF, next(s for s in rule.origins if s not in ill), None)
        shares = {
            to: value(share)
            for to, share in zip(rule.targets, rule.split, strict=True)
            if to in ill
        }
        whole = np.maximum(sum(shares.values()), 1 / ENDLESS)
        visits = {
            b: sum(share / whole * (jumps[a][b] + (a == b)) for a, share in shares.items())
            for b in ill
        }
        found.append(
            {b: np.minimum(visits[b] * stays[b], ENDLESS) for b in ill if np.any(visits[b])}
        )
    return found


def _one_stay(risks: Risks, state: int) -> tuple[Any, dict[int, Any]]:
    """Return the expected steps of one stay, and the chance of going on to each state."""
    rules, value = risks.rules_of(state), risks.reader(_SELF, state, state)
    early = risks.firing(rules, value, {})
    leaving = np.clip(sum(early), 1 / ENDLESS, 1)
    timed = [rule for rule in rules if rule.kind == "after"]
    steps, fired = (1 / leaving, [chance / leaving for chance in early])
    if timed:
        before, by_clock = _clocks(risks, state, timed, leaving)
        steps, fired = before + sum(by_clock), [before * chance for chance in early]
        for rule, reached in zip(timed, by_clock, strict=True):
            last = risks.firing(rules, value, {rule: 1.0})
            fired = [so_far + reached * chance for so_far, chance in zip(fired, last, strict=True)]
    onward: dict[int, Any] = {}
    for rule, chance in zip(rules, fired, strict=True):
        for target, share in zip(rule.targets, rule.split, strict=True):
            onward[target] = onward.get(target, 0.0) + weigh(chance, value(share))
    return steps, onward


def _clocks(risks: Risks, state: int, timed: list[Rule], leaving: Any) -> tuple[Any, list[Any]]:
    """Return the expected steps before a clock is due, and the chance that each is the first."""
    trees = [node for rule in timed for node in rule.chance_trees]
    by_cell = np.ndim(leaving) or any(
        node.needs & (Needs.ATTRIBUTES | Needs.NEIGHBOURS) for node in trees
    )
    size = (
        1
        if not tree.find(tree.Draw, *trees)
        else max(_QUANTILES_PER_CELL, 2**22 // risks.cells.size)
        if by_cell
        else _QUANTILES
    )
    before: Any = 0.0
    reached: list[Any] = [0.0] * len(timed)
    batch = max(1, 2**22 // risks.cells.size) if by_cell else size
    for first in range(0, size, batch):
        draws = functools.partial(quantiles, size=size, part=slice(first, first + batch))
        value = risks.reader(_SELF, state, state, draws)
        lengths = [
            np.where(
                value(rule.when or tree.ONE) != 0,
                np.maximum(
                    np.floor(
                        value(rule.value or tree.ONE) / risks.definition.clock.step + 0.5 + SLACK
                    ),
                    1,
                ),
                np.inf,
            )
            for rule in timed
        ]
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
