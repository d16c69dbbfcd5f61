"""`mixing` and `commuting` in the automaton."""

import numpy as np
import pandas as pd
import pytest
from builders import refusal, values_of
from mixing_regions import TOWNS, layer, residents, weights
from reference.matching import assert_matches
from scipy import stats

import epicell
from epicell._engines.automaton.generate import program
from epicell._space.layers import class_sums


def region(rules, contacts=None, people=None, **changes):
    return {
        "until": 8,
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "cells": {"table": residents(70) if people is None else people},
        "contacts": contacts or {"day": layer()},
        "rules": rules,
        "initial": {"I": 12},
    } | changes


def infection(**chance):
    return [{"from": "S", "to": "I"} | chance, {"from": "I", "to": "R", "probability": 0.2}]


def busy():
    """Drawn and changing classes, a lockdown for each place, and sums in moves and measures."""
    attributes = {
        "age": {"shares": {"0-19": 0.3, "20-64": 0.5, "65-89": 0.2}},
        "home": {"shares": dict(zip(TOWNS, [0.4, 0.3, 0.2, 0.1], strict=True))},
        "town": "home",
        "dose": "uniform(0.5, 1.5)",
    }
    by_home = layer("commuting", "away")
    by_home["commuting"]["by"] = "home"
    rate = "0.1 * both.exposure(dose * source.dose) + 0.3 * trips.count(I) + 0.2 * ages.share(I)"
    return region(
        [
            {"from": "S", "to": "I", "rate": rate},
            {"from": "I", "to": "R", "probability": 0.2, "set": {"town": "'Cañón'"}},
            {"from": "R", "to": "S", "probability": "ages.contagion(0.05 * dose * source.dose)"},
        ],
        {
            "both": layer(away="0.1 + 0.05 * t"),
            "trips": by_home,
            "ages": layer("mixing", when="state != I or dose > 0.8"),
        },
        parameters={"away": 0.6},
        cells={"count": 70, "attributes": attributes, "where": "id != 3"},
        updates=[{"set": {"age": "age + 2"}}],
        interventions={
            "lockdown": {"per": "home", "when": "total(I) > 0.2 * N", "set": {"away": 0.1}},
            "flight": {
                "at": 3,
                "move": {"from": "S", "where": "both.count(I) > 1", "set": {"town": "'Eco'"}},
            },
        },
        measures={"pressed": {"max": "total(trips.count(I) > 0.2)"}},
    )


def test_a_busy_region_matches_the_interpreter():
    runs = assert_matches(busy())
    assert all("Eco" in run.attributes["town"] and run.in_force for run in runs)


@pytest.mark.slow
def test_split_kernels_match_too(monkeypatch):
    monkeypatch.setattr(program, "MAX_PHASE_LINES", 0)
    assert_matches(busy())
    assert_matches(region(infection(rate="0.1 * count(I)")))


def many_places(count):
    """A ring of places, with more classes than a table in registers has room for."""
    places, people = np.arange(count), residents(150)
    people["town"] = np.arange(150) % count
    flows = pd.DataFrame({"from": places, "to": (places + 1) % count, "people": 5})
    keys = layer()
    keys["commuting"]["flows"] = flows
    return region(infection(rate="0.2 * count(I)"), {"day": keys}, people)


@pytest.mark.parametrize(
    "model",
    [
        region(infection(rate="0.1 * count(I)")),
        many_places(100),
        *(
            pytest.param(model, marks=pytest.mark.slow)
            for model in (
                many_places(30),
                region(infection(probability="contagion(0.1)"), {"day": layer("mixing")}),
                region(infection(probability="share(I, R)"), {"day": layer("commuting", 1)}),
                region(infection(probability="contagion(0.1 * source.dose)")),
                region(
                    infection(probability="contagion(0.1 * dose)"), {"a": layer(when="age > 9")}
                ),
                region(infection(rate="0.1 * count(I)"), {"a": layer(when="t > 2"), "b": layer()}),
                region(infection(rate="0.05 * count(I)"), {"a": layer(), "b": {"groups": "town"}}),
                region(infection(rate="0.1 * exposure(source.time_in_state / dose)")),
                region(infection(rate="0.2 * count(source.state == I and source.age > age)")),
            )
        ),
    ],
)
def test_chances_match_the_interpreter(model):
    runs = assert_matches(model)
    assert all(len(run.ever) > 12 for run in runs)


def test_values_of_both_ends_are_summed_exactly():
    people = residents()
    dose, age = people["dose"].to_numpy(), people["age"].to_numpy()
    is_source, pairs = (age > 40) & (people["town"] == "Alto").to_numpy(), weights(people)
    model = region([], people=people, initial={"I": {"where": "age > 40 and town == 'Alto'"}})
    terms = {
        "count(I)": 1.0,
        "10 * exposure(source.dose / dose)": 10 * dose / dose[:, None],
        "100 * exposure(abs(source.age - age))": 100 * np.abs(age - age[:, None]),
    }
    expected = (pairs * sum(terms.values())) @ is_source
    assert values_of(" + ".join(terms), model) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_a_certain_source_infects_only_those_whom_it_meets():
    """Cañón's residents stay at home, and nobody from Delta meets them at weight 0."""
    people = residents()
    model = region([], people=people, initial={"I": {"where": "town == 'Delta'"}})
    model["contacts"] = {"day": layer(away=0)}
    found = values_of("contagion(1 if source.age >= 0 else 0)", model)
    assert found.tolist() == (people["town"] == "Delta").astype(float).tolist()


@pytest.mark.parametrize(
    ("value", "of_pair"),
    [
        ("source.dose", lambda own, source: source + 0 * own),
        pytest.param(
            "abs(source.dose - dose)", lambda own, source: abs(source - own), marks=pytest.mark.slow
        ),
    ],
)
def test_sources_are_drawn_by_their_part_of_the_hazard(value, of_pair):
    people, away, runs = residents(40), [0.7, 0.2, 0.2, 0.2], 3000
    contacts = {"day": layer(away="0.7 if town == 'Alto' else 0.2")}
    rules = [{"from": "S", "to": "I", "rate": f"0.5 * exposure({value})"}]
    model = region(rules, contacts, people, until=1, initial={"I": {"where": "id < 15"}})
    result = epicell.simulate(model, runs=runs, seed=1, infections=True, threads=1)
    log = result.infections.query("generation == 1")
    dose = people["dose"].to_numpy()
    hazards = 0.5 * (weights(people, away=away) * of_pair(dose[:, None], dose))[15:, :15]
    total = hazards.sum(axis=1, keepdims=True)
    expected = runs * np.c_[hazards / total * -np.expm1(-total), np.exp(-total)]
    found = np.zeros((25, 16))
    np.add.at(found, (log["cell"].astype(int) - 15, log["source"].astype(int)), 1)
    found[:, -1] = runs - found.sum(axis=1)
    assert not found[expected == 0].any()
    is_common = expected > 5
    statistic = ((found - expected)[is_common] ** 2 / expected[is_common]).sum()
    assert stats.chi2.sf(statistic, is_common.sum() - 25) > 1e-4
    assert set(log["layer"]) == {"day"}


def crowd(size):
    attributes = {
        "age": {"shares": {"0-19": 0.3, "20-64": 0.5, "65-89": 0.2}},
        "town": {"shares": dict(zip(TOWNS, [0.4, 0.3, 0.2, 0.1], strict=True))},
    }
    cells = {"count": size, "attributes": attributes}
    return region(infection(rate="0.1 * count(I)"), cells=cells, initial={"I": 100}, until=12)


def test_threads_and_checkpoints_give_the_same_bits(tmp_path):
    model = epicell.load(crowd(120_000))
    alone = epicell.simulate(model, runs=1, seed=4, threads=1).counts
    assert alone[0, -1, 0] < 119_000
    assert (epicell.simulate(model, runs=1, seed=4, threads=2).counts == alone).all()
    saved = tmp_path / "state"
    epicell.simulate(
        model, runs=1, seed=4, until=5, checkpoint=saved, checkpoint_every=5, threads=1
    )
    resumed = epicell.resume(saved, until=12, model=model, threads=1).counts
    assert (resumed == alone).all()


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"rules": infection(rate="day.met(3, I)")}, "'met' cannot look at the layer 'day'"),
        (
            {"impact": {"degrees": ["day"], "rates": [1]}},
            "impact degrees count single neighbours, and the layer 'day'",
        ),
        ({"contacts": {"day": layer(weight=2)}}, "'weight'"),
    ],
)
def test_what_needs_pairs_is_refused_by_name(changes, error):
    assert error in refusal(region(infection(rate="count(I)")) | changes)


@pytest.mark.slow
def test_what_goes_wrong_in_a_run_stops_it(monkeypatch):
    rules = infection(rate="0.1 * count(I)")
    assert "'away'" in (text := refusal(region(rules, {"day": layer(away="0.3 * t")})))
    assert "1.2" in text
    model = many_places(30) | {"updates": [{"set": {"town": "town + t"}}]}
    assert "a value of 'town' that is none of the places" in refusal(model)
    monkeypatch.setattr(class_sums, "_MAX_ENTRIES", 0)
    monkeypatch.setattr(class_sums, "_LEAST_KINDS", 5)
    assert "over 5 kinds" in refusal(
        region(infection(probability="contagion(dose * source.dose / 9)"))
    )
