"""R0 with contacts that come and go, conditions, clocks, dealt groups and vectors."""

import math

import numpy as np
import pytest
from constructs import MODELS, SIZE, TIMED, model, ring, saved, vaccination

import epicell

pytestmark = pytest.mark.filterwarnings("ignore::epicell.ResultWarning")
PLAIN = 4 * 0.1 / 0.2
"""Four neighbours, for five steps."""
STEPS = np.arange(2000)
LASTING = {"weibull": np.exp(-(((STEPS + 0.5) / 5) ** 2))}
LASTING["weibull"][0] = 1
SHUT = {"per": "room", "when": "total(I) >= 2", "set": {"beta": 0}}
CASES = {
    "weekdays": (MODELS["when-time"], PLAIN * 5 / 7),
    "weekends, shut at time 0": (model(layer=ring("t % 7 >= 5 and t < 500")), PLAIN * 2 / 7),
    "a later closure": (model(layer=ring("t < 100")), PLAIN),
    "days off by cell": (model(layer=ring("t % 5 != id % 5")), PLAIN * 3 / 5),
    "timed": (MODELS["timed"], PLAIN / 2),
    "timed, and when": (model(layer=TIMED | {"when": "t % 3 > 0"}), PLAIN / 3),
    "the ill stay at home": (model(layer=ring("state != I")), 0),
    "the old stay at home": (MODELS["when-attribute"], PLAIN * 2 / 3 / 2),
    "a share of those present": (model("beta * share(I)", layer=ring("not old")), 0.5 * 2 / 3),
    "a count of some cases": (MODELS["count"], PLAIN / 3),
    "a share of some cases": (MODELS["share"], PLAIN / 3 / 4),
    # The young have two old neighbours, and the old have none.
    "a count of the healthy": (model("contagion(beta) * count(source.old) / 2"), PLAIN * 2 / 3),
    "a total": (MODELS["total"], 0.5 * (SIZE - 1) / SIZE / 3),
    "a total of the healthy": (model("contagion(beta) * total(old) / N"), PLAIN / 3),
    "dealt groups": (MODELS["dealt"], PLAIN * 3 / 4),
    "a stay by the clock": (MODELS["clock"], 0.4 * 4),
    "an early profile": (MODELS["source-clock"], 0.4 * 1.8),
    "a smooth profile": (
        model("contagion(beta * exp(-source.time_in_state / 3))"),
        0.4 / (1 - 0.8 * math.exp(-1 / 3)),
    ),
    "a profile over a drawn stay": (
        model("contagion(beta * source.time_in_state / 30)", {"after": "weibull(2, 5)"}),
        0.4 * LASTING["weibull"] @ STEPS / 30,
    ),
    "isolation on the third day": (
        model(layer=ring("not (state == I and time_in_state >= 2)")),
        0.4 * 1.8,
    ),
    "weibull": (MODELS["weibull"], 0.4 * LASTING["weibull"].sum()),
    "poisson": (MODELS["poisson"], 0.4 * (5 + math.exp(-5))),
    "closures that have not begun": (model(interventions={"shut": SHUT}), PLAIN),
    "measures": (MODELS["measures"], PLAIN),
}


@pytest.mark.parametrize("name", CASES)
def test_the_population_r0(name, tmp_path):
    keys, expected = CASES[name]
    assert epicell.r0(saved(keys, tmp_path)).population == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        (model("contagion(beta) * (time_in_state > 2)"), "r0.healthy-clock"),
        (model("contagion(beta) * share(source.time_in_state > 2)"), "r0.healthy-clock"),
        (model(interventions={"shut": SHUT | {"when": "N > 2"}}), "r0.may-start-at-once"),
        (
            model(layer=ring("not safe"), interventions=vaccination(**{"from": "I"})),
            "reasons.set-by-illness",
        ),
    ],
)
def test_what_time_0_cannot_speak_for_has_no_r0(keys, code, tmp_path):
    numbers = epicell.r0(saved(keys, tmp_path), runs=2)
    assert (numbers.population, numbers.ode) == (None, None)
    assert numbers.reasons["population"].code == code


def test_a_set_before_the_first_step_counts_in_the_equations(tmp_path):
    plans = {"jab": vaccination(share=0.05)["jab"] | {"at": 0}}
    path = saved(model("contagion(beta * (1 - safe))", interventions=plans), tmp_path)
    numbers = epicell.r0(path, runs=2)
    assert numbers.ode == pytest.approx(0.95 * PLAIN)
    assert numbers.reasons["population"].code == "r0.set-at-start"


def test_r_of_t_is_left_out_where_counts_hide_an_intervention(tmp_path):
    numbers = epicell.r0(saved(MODELS["per"], tmp_path), over_time=True, runs=5, seed=1)
    assert numbers.over_time["replacement"].isna().all()
    assert numbers.reasons["replacement"].code == "r0.intervention-unseen"


def ross_macdonald(*, direct=0.0, vertical=0.0):
    """1,000 people and 4,000 mosquitoes, some of both infected at first."""
    return {
        "until": 60,
        "step": 0.1,
        "states": {"S": {}, "I": {}, "M": {"people": False}, "V": {"people": False}},
        "infected": ["I", "V"],
        "parameters": {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.1, "mu": 0.125},
        "cells": {"count": 5000},
        "rules": [
            {"from": "S", "to": "I", "rate": f"(a * b * total(V) + {direct} * total(I)) / 1000"},
            {"from": "I", "to": "S", "rate": "r"},
            {"from": "M", "to": "V", "rate": f"a * c * total(I) / 1000 + {vertical} * total(V)"},
            {"from": "V", "to": "M", "rate": "mu"},
        ],
        "initial": {"I": 10, "M": 3500, "V": 500},
    }


ROSS_MACDONALD = 4 * 0.3**2 * 0.5 * 0.4 / (0.1 * 0.125)


def test_from_person_to_person_is_the_square_of_r0(tmp_path):
    numbers = epicell.r0(ross_macdonald(), runs=50, seed=1)
    assert numbers.person_to_person == pytest.approx(ROSS_MACDONALD, rel=1e-6)
    assert numbers.ode == pytest.approx(math.sqrt(ROSS_MACDONALD), rel=1e-6)
    assert numbers.person_to_person_spectral == pytest.approx(ROSS_MACDONALD, rel=0.02)
    assert numbers.large_outbreak["infections"] == 100
    numbers.save(tmp_path, lang="es")
    assert "De persona a persona" in (tmp_path / "report.html").read_text("utf-8")
    assert epicell.open_result(tmp_path).to_dict()["person_to_person"] == numbers.person_to_person
    assert (
        "In the differential equations, the person-to-person number is 5.76" in numbers.describe()
    )


def test_other_links_add_to_the_person_to_person_number():
    numbers = epicell.r0(ross_macdonald(direct=0.05, vertical=0.125 / 4000 / 2))
    assert numbers.person_to_person == pytest.approx(0.5 + 2 * ROSS_MACDONALD, rel=1e-5)
    assert epicell.r0(ross_macdonald(vertical=1e-4)).person_to_person == math.inf


def test_a_model_of_people_alone_has_no_such_number():
    assert epicell.r0("mixed-sis").person_to_person is None


def test_households_with_a_shedding_for_each_cell_need_no_bins():
    attributes = {"home": {"groups": {"size": 4, "where": "id < 4000"}}, "load": "2 * id / N"}
    cells = {"count": 8000, "attributes": attributes}
    keys = model("contagion(beta * source.load)", layer={"groups": "home"}, cells=cells)
    loads = np.arange(8000) / 4000 * (np.arange(8000) < 4000)
    numbers = epicell.r0(keys, runs=1)
    assert numbers.cells["r0"].to_numpy() == pytest.approx(3 * 0.1 * 5 * loads)
    assert "approximations.used-up-in-groups" in [
        a.code for a in numbers.to_dict()["approximations"]
    ]
