"""How many steps a case spends in each infected state, from its absorbing Markov chain."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from epicell._analysis.reproduction import clocks
from epicell._analysis.reproduction.disease_free import ENDLESS, Undefined
from epicell._analysis.reproduction.risks import CasePairs, InfectionRisks
from epicell._engines.compartments.chances import weigh
from epicell._engines.compartments.distributions import quantiles
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule, chance_trees_of
from epicell._model.tree import Needs

_QUANTILES = 2**17
"""The values that stand for a random length of stay."""
_QUANTILES_PER_CELL = 64
"""The fewest that do so where each cell has its own distribution."""
_BATCH_VALUES = 2**22
"""The quantiles times the cells that are held in memory at once."""
_MIN_CLOCK_BINS, _MAX_CLOCK_BINS, _MAX_CLOCK_VALUES = 24, 200, 3_000_000
"""Each time in a state that is told apart costs a pass over the cells."""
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
    if tree.find(tree.TimeInState, *map(risks.featured, chance_trees_of(rules))):
        return _one_stay_by_steps(risks, state)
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


def _one_stay_by_steps(risks: InfectionRisks, state: int) -> tuple[Any, dict[int, Any]]:
    """Return the same for a state whose rules read the clock."""
    steps, onward, rules = 0.0, dict[int, Any](), risks.rules_of(state)
    for present, chances, value in _each_step(risks, state):
        steps = steps + present
        for rule, chance in zip(rules, chances, strict=True):
            for target, share in zip(rule.targets, rule.split, strict=True):
                onward[target] = onward.get(target, 0.0) + weigh(present * chance, value(share))
    return steps, onward


def _each_step(risks: InfectionRisks, state: int) -> Iterator[tuple[Any, list[Any], Any]]:
    """Yield, for each step of a stay, the chance of being there, the rules' chances and a reader.

    The last step stands for all that follow it, so its chance is their expected number.
    """
    rules, cells = risks.rules_of(state), risks.cells
    timed, lengths = [rule for rule in rules if rule.kind == "after"], {}
    for rule in timed:
        if tree.find(tree.TimeInState, rule.when and risks.featured(rule.when)):
            raise Undefined(Message("r0.stay-with-condition", cells.document.place(rule.keys)))
        by_cell = rule.value and rule.value.needs & Needs.ATTRIBUTES
        size = max(_QUANTILES_PER_CELL, _BATCH_VALUES // cells.size) if by_cell else _QUANTILES // 4
        reader = functools.partial(risks.reader, _SELF, state, state)
        lengths[rule] = clocks.stay_lengths(rule, reader, cells, size)
    present: Any = 1.0
    for step in range(clocks.MAX_CLOCK_STEPS):
        value = risks.at_clock(clocks.clock_times(cells, step)).reader(_SELF, state, state)
        due = {rule: np.squeeze(clocks.chance_due(lengths[rule], step)) for rule in timed}
        chances = risks.firing_chances(rules, value, due)
        leaving = np.clip(sum(chances), 1 / ENDLESS, 1)
        if step + 1 == clocks.MAX_CLOCK_STEPS:
            if np.max(present) > 1e-6 and (timed or risks.definition.clock.steps > step):
                place, most = cells.document.place(("step",)), clocks.MAX_CLOCK_STEPS
                raise Undefined(Message("r0.stay-too-long", place, most=most))
            present = present / leaving
        yield present, chances, value
        if not np.max(present := present * (1 - leaving)) > 1e-12:
            return


def clock_shares(risks: InfectionRisks, state: int) -> tuple[list[tuple[float, Any]], bool]:
    """Return the times in a state that infect differently, with the share of a stay at each.

    Also tell whether they were so many that neighbouring times were taken together.
    """
    rules = [rule for healthy in risks.susceptible for rule in risks.rules_of(healthy)]
    nodes, cells = list(map(risks.featured, chance_trees_of(rules))), risks.cells
    counted = [term for term in tree.find(tree.ContactTerm, *nodes) if state in term.states]
    counted_nodes = [*counted, *tree.find(tree.TotalWhere, *nodes)]
    if not any(clock.source for clock in tree.find(tree.TimeInState, *counted_nodes)):
        return [(0.0, 1.0)], False
    weights = np.array([np.mean(present) for present, _, _ in _each_step(risks, state)])
    if not np.isfinite(weights).all():
        raise Undefined("not_a_number")
    table = clocks.clock_values(counted_nodes, cells, len(weights), of_source=True)
    steps: Any
    _, steps, group = np.unique(table, axis=1, return_index=True, return_inverse=True)
    most = int(np.clip(_MAX_CLOCK_VALUES // cells.size, _MIN_CLOCK_BINS, _MAX_CLOCK_BINS))
    if is_binned := len(steps) > most:
        # Bins are narrow early on, where a profile changes fastest and most cases still are.
        spread = np.cumsum(np.sqrt(weights / (1 + np.arange(len(weights))))[:-1])
        group = np.unique(np.append(0, spread * (most - 1) // spread[-1]), return_inverse=True)[1]
        steps = np.bincount(group, weights * np.arange(len(weights))) / np.bincount(group, weights)
    sums: list[Any] = [0.0] * len(steps)
    for k, (present, _, _) in zip(group.ravel(), _each_step(risks, state), strict=True):
        sums[k] = sums[k] + present
    times, total = clocks.clock_times(cells, steps).tolist(), sum(sums)
    return [(time, part / total) for time, part in zip(times, sums, strict=True)], is_binned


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
