"""R0 in couples, against closed forms and against the automaton's own threshold."""

import math

import numpy as np
import pytest

import epicell

pytestmark = pytest.mark.filterwarnings("ignore::epicell.ResultWarning")
INFECTION = {"from": "S", "to": "I", "probability": "contagion(beta)"}
CURE = {"from": "I", "to": "S", "probability": "cure"}


def couples(*rules, size=10**6, shares=(0.5, 0.5), layer=None, **changes):
    attributes = {
        "sex": {"shares": dict(zip("fm", shares, strict=True))},
        "keen": {"shares": {0: 0.8, 1: 0.2}},
    }
    keys = {"form": "form", "end": "end"} | (layer or {})
    return {
        "until": 300,
        "states": ["S", "I", "E", "R"],
        "infected": ["I", "E"],
        "infectious": ["I"],
        "parameters": {"beta": 0.3, "cure": 0.04, "form": 0.4, "end": 0.2},
        "cells": {"count": size, "attributes": attributes},
        "contacts": {"partners": {"partnerships": keys}},
        "rules": list(rules or (INFECTION, CURE)),
        "initial": {"I": "1%"},
    } | changes


def test_with_immunity_it_is_the_new_partners_that_a_case_infects():
    beta, cure, form, end = 0.3, 0.04, -math.expm1(-0.4), -math.expm1(-0.2)
    lasts = 1 - cure
    # The cases still to come from one that is single, has a healthy partner, or has a spent one.
    turnover = np.array([[1 - form, form, 0], [0, 0, 0], [0, 0, 0]])
    turnover[1:] = end * turnover[0] + (1 - end) * np.eye(3)[1:]
    rules = lasts * np.array([[1, 0, 0], [0, 1 - beta, beta], [0, 0, 1]])
    to_come = np.linalg.solve(np.eye(3) - rules @ turnover, [0, beta, 0])
    numbers = epicell.r0(couples(INFECTION, CURE | {"to": "R"}))
    assert numbers.population == pytest.approx(turnover[2] @ to_come, rel=1e-4)


def test_couples_that_last_one_step_mix_well():
    numbers = epicell.r0(couples(), set={"form": 50, "end": 50})
    assert numbers.population == pytest.approx(0.3 / 0.04, rel=1e-4)


def test_couples_that_never_part_keep_no_infection_going():
    assert 0.5 < epicell.r0(couples(), set={"beta": 0.9, "end": 0}).population < 1


def test_a_case_that_never_ends_has_no_bound():
    assert epicell.r0(couples(INFECTION)).population == math.inf


def test_a_stay_can_be_set_by_after_or_by_the_clock():
    by_after, by_clock = (
        epicell.r0(couples(INFECTION, {"from": "I", "to": "S", **keys}, size=1000)).population
        for keys in ({"after": 12}, {"when": "time_in_state >= 11"})
    )
    assert by_after == pytest.approx(by_clock)


def test_the_seekers_who_are_left_over_count(tmp_path):
    """The share with a partner would be 0.6832 among infinitely many cells."""
    keys = couples(size=10_000, layer={"between": "sex"}, until=20)
    numbers = epicell.r0(keys, set={"form": 0.1, "end": 0.05}, threshold="cure", runs=5, seed=1)
    assert numbers.to_dict()["paired"] == pytest.approx(0.6733, abs=3e-4)
    at_threshold = epicell.r0(keys, set={"form": 0.1, "end": 0.05, "cure": numbers.threshold})
    assert at_threshold.population == pytest.approx(1)
    assert numbers.reasons["ode"].code == "equations.has-partnerships"
    numbers.save(tmp_path, lang="es")
    assert "contando las reinfecciones" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        (couples(layer={"most": 2}), "r0.partners-concurrent"),
        (couples(INFECTION, CURE, INFECTION | {"probability": 1e-4}), "r0.partners-and-others"),
        (
            couples(INFECTION | {"probability": "contagion(beta) + total(I) / N / 2"}, CURE),
            "r0.partners-and-others",
        ),
        (couples(layer={"form": "form * (1 + id / N)"}), "r0.partners-too-varied"),
        (
            couples(INFECTION | {"set": {"keen": 0}}, CURE, layer={"form": "keen"}),
            "r0.partners-unsteady",
        ),
        (couples(INFECTION | {"when": "time_in_state > 3"}, CURE), "r0.healthy-clock"),
    ],
)
def test_what_is_more_than_a_couple_is_refused_but_still_simulated(keys, code):
    keys = keys | {"cells": keys["cells"] | {"count": 1000}, "until": 5}
    numbers = epicell.r0(keys, runs=3, seed=1)
    assert numbers.population is None
    assert numbers.reasons["population"].code == code
    assert numbers.large_outbreak["runs"] == 3


SIZE, BETWEEN = 50_000, {"between": "sex"}
THRESHOLDS = {
    "any two": couples(size=SIZE),
    "two sexes": couples(size=SIZE, layer=BETWEEN),
    "unequal sexes and risks": couples(
        INFECTION | {"probability": "contagion(beta * (1 if source.sex == 'm' else 0.5))"},
        CURE,
        size=SIZE,
        shares=(0.4, 0.6),
        layer=BETWEEN,
    ),
    "a core group": couples(size=SIZE, layer={"form": "form * (0.3 + 3 * keen)"}),
    "cases seek less": couples(size=SIZE, layer={"form": "form * (0.5 if state == I else 1)"}),
    "latency, a profile and brief immunity": couples(
        {
            "from": "S",
            "to": "E",
            "probability": "contagion(beta / (1 + (source.time_in_state > 5)), I)",
        },
        {"from": "E", "to": "I", "after": "gamma(3, 1)"},
        {"from": "I", "to": "R", "probability": "cure"},
        {"from": "R", "to": "S", "after": 4},
        size=SIZE,
    ),
}


def growth_rate(keys, beta):
    """Return the rate at which a rare infection grows, once it has found its couples."""
    keys = keys | {"initial": {"I": 200}, "until": 80}
    counts = epicell.simulate(keys, set={"beta": beta}, runs=60, seed=1).counts
    infected = counts.sel(state=["I", "E"]).sum(["run", "state"]).values
    return math.log(infected[80] / infected[25]) / 55


@pytest.mark.slow
@pytest.mark.parametrize("name", THRESHOLDS)
def test_r0_is_one_at_the_threshold_of_the_automaton(name):
    keys = THRESHOLDS[name] | {"parameters": {"beta": 0.3, "cure": 0.1, "form": 1, "end": 0.4}}
    threshold = epicell.r0(keys, threshold="beta").threshold
    below, above = (growth_rate(keys, factor * threshold) for factor in (0.92, 1.08))
    assert below < 0 < above
    assert 0.92 - 0.16 * below / (above - below) == pytest.approx(1, abs=0.035)
