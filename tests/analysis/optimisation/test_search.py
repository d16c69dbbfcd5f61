"""The search and its confirmation, on problems whose answers are known."""

import numpy as np
import pytest
from known_problems import FORMULAS, NOISY, final_sizes, solve_formula, solve_noisy
from scipy import stats

from epicell._analysis.optimisation.criteria import share_interval
from epicell._analysis.optimisation.goals import Goal, read_conditions, read_formula
from epicell._analysis.optimisation.stages import Optimiser
from epicell._analysis.optimisation.variables import Choices, Interval, Variables


@pytest.mark.parametrize("name", list(FORMULAS)[:-1])
def test_steps_plateaus_and_local_optima(name):
    # This one's best plan needs b to be exactly 1, and the search finds the next best.
    most = 0.063 if name == "Steps in the cost and the effect" else 0.01
    assert -1e-3 < np.median([solve_formula(name, seed)[0] for seed in range(3)]) < most


def test_a_plan_is_a_round_number_within_its_range():
    places = np.array([0, 0.001234567, 0.43265, 0.99999, 1])
    assert Interval(0, 1, 4).values(places).tolist() == [0, 0.00123, 0.4326, 1, 1]
    assert Interval(0.12345, 5e4, 3).values(places).tolist() == [0.12345, 62, 21600, 5e4, 5e4]
    assert Choices(range(5, 10**12)).values(places[[0, -1]]).tolist() == [5, 10**12 - 1]


@pytest.mark.parametrize("hits", [0, 7, 40])
def test_the_interval_of_a_share_is_scipys(hits):
    assert share_interval(hits, 40) == pytest.approx(stats.binomtest(hits, 40).proportion_ci())


def flattered(bias):
    """Search where the runs of the search are easier than the fresh ones, as if by luck."""
    names, numbers = ["a", "y"], []
    goal = Goal(
        read_formula("a", names, ""), False, read_conditions("y <= 0", names, names, ""), 0.9
    )

    def evaluate(plans, runs):
        numbers.append(runs)
        noise = stats.norm.ppf((np.arange(len(runs)) + 0.5) / len(runs)) - bias * (not runs.start)
        return [goal.trial({"a": a, "y": noise - a}, {"peak": noise}) for (a,) in plans]

    variables = Variables({"a": Interval(0, 5, 3)})
    return Optimiser(variables, goal, evaluate, 200, 1000).run(1), numbers


def test_a_plan_that_fresh_runs_refute_gives_way_to_a_safer_one():
    found, numbers = flattered(1)
    assert [attempt.status for attempt in found.attempts] == ["not-met", "met"]
    assert 0.9 < stats.norm.cdf(found.chosen.plan[0]) < 0.96
    assert [runs for runs in numbers if runs.stop > 200] == [range(200, 1200), range(1200, 2200)]
    assert len(flattered(0)[0].attempts) == 1


def test_the_reference_for_final_sizes():
    """Its mean is known for 50 cells, one case and R0 2."""
    sizes = final_sizes(1 - 2 / 2.5, size=50, first=1)
    assert (sizes[0], sizes @ np.arange(51)) == pytest.approx((0.33784, 18.06733), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOISY)
def test_what_is_confirmed_is_true(name):
    problem, trials = NOISY[name], 30
    statuses, truths, _ = solve_noisy(name, range(trials))
    assert np.sum(truths < problem.asked) <= stats.binom.ppf(0.999, trials, 0.05)
    if np.isfinite(problem.least_cost):
        assert statuses["met"] >= stats.binom.ppf(0.001, trials, 0.95)
