"""Problems whose best plans are known. As a script, it measures how near `optimise` gets.

None of them was used to choose a setting of the search.
"""

import collections
import functools
import sys
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import epicell
from epicell._analysis.optimisation.goals import Goal, read_conditions, read_formula
from epicell._analysis.optimisation.stages import Optimiser
from epicell._analysis.optimisation.variables import Choices, Interval, Variables

UNIT = (0, 1)
FORMULAS = {
    "A saw in one parameter": ({"a": (0, 10)}, "2 + a - floor(a) + abs(floor(a) - 6) / 4", None),
    "A plateau with a narrow pit": ({"a": UNIT}, "min(2, 1 + 30 * abs(a - 0.71))", None),
    "Three valleys": (
        {"a": (-5, 10), "b": (0, 15)},
        "(b - 0.129 * a^2 + 1.59 * a - 6)^2 + 9.6 * cos(a) + 15 + a / 2",
        None,
    ),
    "Some twenty feasible islands": (
        {"a": (-1, 1), "b": (-1, 1)},
        "2 + (4 - 2.1 * a^2 + a^4 / 3) * a^2 + a * b + 4 * (b^2 - 1) * b^2",
        "2 * sin(6.2832 * b)^2 <= sin(12.566 * a)",
    ),
    "Steps in the cost and the effect": (
        {"a": UNIT, "b": UNIT},
        "ceil(8 * a) + 3 * b",
        "ceil(8 * a)^0.5 + floor(12 * b) / 6 >= 2.9",
    ),
    "Three whole numbers": (
        dict.fromkeys("abc", range(41)),
        "7 * a + 4 * b + 9 * c",
        "(a + 1) * (b + 2) * (c + 1) >= 3000",
    ),
    "Six parameters, two conditions": (
        dict.fromkeys("abcdef", UNIT),
        "a + b + c + d + e + f",
        "a * b * c >= 0.064 and sqrt(d) + sqrt(e) + sqrt(f) >= 1.5",
    ),
}
"""The ranges, the cost and the conditions."""


def goal_of(name):
    ranges, cost, condition = FORMULAS[name]
    conditions = read_conditions(condition, ranges, ranges, "") if condition else []
    return Goal(read_formula(cost, ranges, ""), False, conditions, None)


@functools.cache
def least_cost(name):
    """By brute force, on a million or two of points; for the last, by symmetry."""
    ranges = FORMULAS[name][0]
    if len(ranges) == 6:
        return 3 * 0.4 + 3 * 0.25
    n = 1_000_001 if len(ranges) == 1 else 1441
    axes = [r if isinstance(r, range) else np.linspace(*r, n) for r in ranges.values()]
    columns = [column.ravel() * 1.0 for column in np.meshgrid(*axes)]
    trial = goal_of(name).trial(dict(zip(ranges, columns, strict=True)), {"peak": columns[0]})
    return trial.objective[trial.holds].min()


def solve_formula(name, seed):
    """Return the share by which the cost that is found exceeds the least, and the plans tried."""
    ranges, goal = FORMULAS[name][0], goal_of(name)
    variables = {
        k: Choices(r) if isinstance(r, range) else Interval(*r, 4) for k, r in ranges.items()
    }

    def evaluate(plans, _):
        rows = [dict(zip(ranges, plan[:, None], strict=True)) for plan in plans]
        return [goal.trial(row, {"peak": row["a"]}) for row in rows]

    found = Optimiser(Variables(variables), goal, evaluate, 1, 0).run(seed)
    cost = found.chosen.trial.objective[0] if found.chosen.status == "met" else np.inf
    return cost / least_cost(name) - 1, len(found.trials)


def model(size, rules, **keys):
    plain = {"until": 1, "states": ["S", "I", "R"], "infected": ["I"], "cells": {"count": size}}
    return plain | {"parameters": {"cut": 0, "masks": 0}, "rules": rules} | keys


def final_sizes(cut, size=60, first=2):
    """Return the chance of each number of infections in a Markov SIR model, from its jump chain."""
    reach, ended = np.zeros((size + 1, size + 2)), np.zeros(size + 1)
    reach[size - first, first] = 1
    for s in range(size - first, -1, -1):
        infects = 1 - 1 / (1 + 2.5 * (1 - cut) * s / size)
        for i in range(size - s, 0, -1):
            reach[s - 1, i + 1] += reach[s, i] * infects
            reach[s, i - 1] += reach[s, i] * (1 - infects)
        ended[size - first - s] = reach[s, 0]
    return ended


class Noisy(NamedTuple):
    """A search, and the true chance or mean of its condition's slack under a plan."""

    model: dict
    options: dict
    truth: object
    least_cost: float
    asked: float


def _noisy():
    coins = model(500, [{"from": "S", "to": "I", "probability": "0.4 * (1 - cut) * (1 - masks)"}])
    infection = {"from": "S", "to": "I", "rate": "2.5 * (1 - cut) * total(I) / N"}
    sir = model(60, [infection, {"from": "I", "to": "R", "rate": 1}], until=40, initial={"I": 2})
    cut = {"vary": {"cut": "0:1"}, "minimise": "cut"}

    def binomial(cut, masks=0):
        return stats.binom.cdf(100, 500, 0.4 * (1 - cut) * (1 - masks))

    def small(cut):
        return final_sizes(cut)[:11].sum()

    def room(cut):
        return 10 - final_sizes(cut) @ np.arange(61)

    def root(truth, asked):
        return optimize.brentq(lambda cut: truth(cut) - asked, 0, 0.99)

    counted = {"such_that": "infections <= 100", "chance": 0.9, "engine": "compartments"}
    both = {"vary": {"cut": "0:1", "masks": "0:1"}, "minimise": "cut^2 + masks^2"}
    outbreak = cut | {"such_that": "infections <= 10", "engine": "continuous"}
    edge = root(binomial, 0.9)
    return {
        "A binomial count, 90%": Noisy(coins, cut | counted, binomial, edge, 0.9),
        "The same, two parameters": Noisy(
            coins, both | counted, binomial, 2 * (1 - (1 - edge) ** 0.5) ** 2, 0.9
        ),
        "SIR of 60, 80%": Noisy(sir, outbreak | {"chance": 0.8}, small, root(small, 0.8), 0.8),
        "The same, on average": Noisy(sir, outbreak, room, root(room, 0), 0),
        "The same, where 79% is the most": Noisy(
            sir,
            outbreak | {"chance": 0.8, "vary": {"cut": f"0:{root(small, 0.79):.4f}"}},
            small,
            np.nan,
            0.8,
        ),
    }


NOISY = _noisy()


def solve_noisy(name, seeds):
    """Return the count of each status, and each confirmed plan's truth and excess cost."""
    problem, statuses, truths, excesses = NOISY[name], collections.Counter(), [], []
    loaded = epicell.load(problem.model)
    for seed in seeds:
        found = epicell.optimise(loaded, seed=seed, threads=1, **problem.options)
        statuses[(data := found.to_dict())["status"]] += 1
        if found.feasible:
            truths.append(problem.truth(**found.best))
            excesses.append(data["objective"]["mean"] / problem.least_cost - 1)
    return statuses, np.array(truths), np.array(excesses)


if __name__ == "__main__":
    seeds = range(100, 100 + int(sys.argv[1]))
    for name in FORMULAS:
        excess, plans = np.transpose([solve_formula(name, seed) for seed in seeds])
        within = f"within 1% in {np.mean(excess < 0.01):.0%}"
        print(
            f"{name}: {plans.mean():.0f} plans, {within}, at worst {excess.max():.2%}", flush=True
        )
    for name, problem in NOISY.items():
        statuses, truths, excesses = solve_noisy(name, seeds)
        print(f"{name}: {dict(statuses)}, wrongly confirmed {np.sum(truths < problem.asked)}")
        if len(truths):
            spread = np.percentile([truths, excesses], [5, 50, 95], axis=1).T.round(3)
            print(f"  5%, 50% and 95%: truth {spread[0]}, excess cost {spread[1]}", flush=True)
