"""Infections are shared among the layers as their hazards are, however a rule is written.

Each susceptible cell has one case at home and one at work. Each rule has a state of its own.
"""

import math

import pytest
from scipy.stats import binomtest

import epicell

BOTH = "home.count(I) + 3 * work.count(I)"
RULES = {
    "minus": ({"probability": f"1 - exp(-beta * ({BOTH}))"}, {"home": 1, "work": 3}),
    "minus_total": ({"probability": "1 - exp(-beta * total(I) / N)"}, {"total": 1}),
    "escapes": (
        {"probability": "1 - (1 - home.contagion(0.5)) * (1 - work.contagion(0.2))"},
        {"home": math.log(0.5), "work": math.log(0.8)},
    ),
    "imports": ({"rate": "beta * (2 + work.count(I))"}, {"work": 1, "": 2}),
    "absent": ({"when": "home.count(I) + closed.count(I) > 0"}, {"home": 1}),
    "unmet": ({"when": "home.count(I) > 0 or work.count(I) > 4"}, {"home": 1}),
    "caution": ({"rate": "total(I) / N * (0.5 if home.count(I) > 0 else 1)"}, {"total": 1}),
}
EACH = 3000


@pytest.fixture(scope="module")
def layers():
    """The layers of the infections by each rule, with an empty text for an import."""
    model = {
        "until": 1,
        "states": ["I", *RULES],
        "infected": ["I"],
        "parameters": {"beta": 0.3},
        "cells": {
            "count": 3 * EACH * len(RULES),
            "attributes": {
                "house": "id // 3 if id % 3 != 2 else -1 - id",
                "firm": "id // 3 if id % 3 != 1 else -1 - id",
            },
        },
        "contacts": {
            "home": {"groups": "house"},
            "work": {"groups": "firm"},
            "closed": {"groups": "firm", "when": "state == I"},
        },
        "rules": [{"from": name, "to": "I", **rule} for name, (rule, _) in RULES.items()],
        "initial": {
            name: {"where": f"id % {3 * len(RULES)} == {3 * k}"} for k, name in enumerate(RULES)
        },
    }
    log = epicell.simulate(model, seed=1, infections=True).infections.query("t > 0")
    rule = log["cell"].astype(int) // 3 % len(RULES)
    return {name: log["layer"][rule == k].astype(object).fillna("") for k, name in enumerate(RULES)}


@pytest.mark.parametrize("name", RULES)
def test_shares_of_the_layers(name, layers):
    hazards, counts = RULES[name][1], layers[name].value_counts()
    assert set(counts.index) == set(hazards) and counts.sum() > EACH / 10
    for layer, hazard in hazards.items():
        assert binomtest(counts[layer], counts.sum(), hazard / sum(hazards.values())).pvalue > 1e-4
