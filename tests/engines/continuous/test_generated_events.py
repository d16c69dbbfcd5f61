"""Generated models in continuous time, against a plain simulator and the automaton's limit."""

import random

import numpy as np
import pytest
from random_models import STATES, Maker
from reference.gillespie import ContinuousRun
from scipy import stats

import epicell


class RateMaker(Maker):
    """Models of rates and stays. Rules with no rate lead only to later states, so none loops."""

    def __init__(self, seed, *, has_instants):
        super().__init__(random.Random(seed))
        self.has_instants = has_instants

    def cells(self):
        """The plain simulator costs the cube of the cells, so it gets only a few."""
        while True:
            self.shape = ()
            cells = super().cells()
            if 6 <= self.size <= (12 if self.has_instants else 80):
                return cells

    def layer(self):
        """A rule may set `kind` and `mark`, and so no groups rest on them."""
        layer = super().layer()
        layer = {"groups": self.any("home", "half")} if "groups" in layer else layer
        when = self.any("age < 60", "state != C", "mark != 1", "t < 1 or kind == 'u'")
        return layer | ({"when": when} if self.maybe(0.2) else {})

    def rate(self):
        return self.any(
            "p",
            "by_year",
            "by_time * by_kind",
            lambda: f"q * ({self.amount()})",
            lambda: f"by_age * ({self.amount()}) / 4 + q * ({self.amount()})",
            lambda: f"({self.amount()}) / (1 + {self.amount()})",
            lambda: f"max(0, 1 - q * ({self.amount()})) * (1 - by_time * by_kind)",
            lambda: f"p if {self.condition(1)} else q * ({self.amount()})",
            lambda: f"q * {self.within()}count(source.state == B and source.kind != kind)",
            "total(state == B and age > 30) / N",
        )

    def rule(self):
        rule = super().rule()
        rule = {key: rule[key] for key in ("from", "to", "set", "when") if key in rule}
        if self.maybe(0.6):
            return rule | {"rate": f"min(4, {self.rate()})" if self.maybe(0.3) else self.rate()}
        if not self.has_instants:
            rule.pop("when", None)
        if self.has_instants and self.maybe(0.4):
            first, second = sorted(self.random.sample(STATES, 2))
            return rule | {"from": first, "to": second, "when": self.condition()}
        stays = ["gamma(2, 1)", "uniform(0.5, 1 + age / 40)", "0.5 + exponential(total(B) / 8)"]
        return rule | {"after": self.any(*stays, *[1, 0.75] * self.has_instants)}

    def model(self):
        model = super().model()
        model["cells"]["attributes"]["half"] = self.any("id % 2", {"shares": {1: 0.6, 2: 0.4}})
        model["rules"][-1] = {"from": "A", "to": "B", "rate": f"q * exposure({self.each()})"}
        return model | {"updates": [], "until": 3, "step": 1}


def generated(seed, *, has_instants):
    """Return the first of a seed's models that the engine accepts."""
    for attempt in range(20):
        try:
            model = epicell.load(RateMaker(100 * seed + attempt, has_instants=has_instants).model())
            epicell.simulate(model, engine="continuous", seed=1, until=0)
        except epicell.InputError:
            continue
        return model
    raise AssertionError("Nearly all generated models should be accepted.")


def outcomes(model, times, **options):
    """Return for each run the counts at some times, and the whole of each flow."""
    result = epicell.simulate(model, seed=1, threads=1, **options)
    counts = result.counts.sel(t=times).values
    return np.hstack([counts.reshape(len(counts), -1), result.flows.sum("t").values])


def assert_same_means(sample, many, bias=0.0):
    """Allow 4.5 standard errors, and a Poisson tail for what is rare in the smaller sample."""
    spread = np.sqrt(np.maximum(sample.var(axis=0), many.var(axis=0)))
    error = spread * np.sqrt(1 / len(sample) + 1 / len(many))
    limit = stats.norm.isf(3e-6) * error + 4 / len(sample) + bias
    np.testing.assert_array_less(np.abs(sample.mean(axis=0) - many.mean(axis=0)), limit)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_law_of_the_plain_simulator(seed):
    model = generated(seed, has_instants=True)
    runs = [ContinuousRun(model, 2, number) for number in range(100)]
    pairs = model._space.definition.transitions
    plain = [
        [list(run.states[t].values()).count(state) for t in (1, 3) for state in range(len(STATES))]
        + [sum(flows[pair] for flows in run.flows) for pair in pairs]
        for run in runs
    ]
    assert_same_means(np.array(plain), outcomes(model, [1, 3], engine="continuous", runs=1000))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 112))
def test_the_limit_of_the_automaton(seed):
    """The automaton's error is of the order of its step, so two steps show how large it is."""
    model = generated(seed, has_instants=False)
    exact = outcomes(model, [1, 3], engine="continuous", runs=1000, step=1 / 128)
    fine, coarse = (outcomes(model, [1, 3], runs=1000, step=1 / n) for n in (128, 32))
    bias = np.abs(fine.mean(axis=0) - coarse.mean(axis=0)) * 2 / 3
    assert_same_means(fine, exact, bias)
