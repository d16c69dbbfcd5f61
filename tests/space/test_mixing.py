"""The weights of `mixing` and `commuting`, and what they refuse."""

import numpy as np
import pytest
from mixing_regions import BOUNDS, MATRIX, TOWNS, flow_list, layer, residents, weights
from outbreaks import onsets_of, states_of

import epicell
from epicell import InputError


def region(contacts, people=None, **more):
    cells = {"table": residents() if people is None else people}
    rules = [{"from": "S", "to": "I", "rate": "0.1 * count(I)"}]
    keys = {"states": ["S", "I"], "infected": ["I"], "until": 1, "cells": cells, "rules": rules}
    return epicell.load(keys | {"contacts": {"day": contacts}} | more)


def sums(model, values):
    space = model._space
    return space.layers["day"].sum_around(space.cells, values)


@pytest.mark.parametrize("kind", ["mixing", "commuting", "both"])
def test_sums_follow_the_formula(kind):
    people = residents()
    expected = weights(people, kind) @ people["dose"].to_numpy()
    assert sums(region(layer(kind)), people["dose"]) == pytest.approx(expected, rel=1e-12)


def test_away_may_differ_between_places():
    people, model = residents(), region(layer(away="0.6 if town == 'Alto' else 0.1"))
    expected = weights(people, away=[0.6, 0.1, 0.1, 0.1]) @ people["dose"].to_numpy()
    assert sums(model, people["dose"]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("in_cells", "in_flows"),
    [
        (TOWNS, ["ALTO", "bajo", "Canon", "DELTA"]),
        ([5001, 5002, 11001, 7], ["05001", "05002", "11001", "007"]),
        (["05001", "05002", "11001", "007"], [5001, 5002, 11001, 7]),
    ],
)
def test_places_match_without_case_accents_or_leading_zeros(in_cells, in_flows):
    people, keys = residents(), layer("commuting")
    expected = weights(people, "commuting") @ people["dose"].to_numpy()
    people["town"] = people["town"].map(dict(zip(TOWNS, in_cells, strict=True)))
    keys["commuting"]["flows"] = flow_list(in_flows)
    assert sums(region(keys, people), people["dose"]) == pytest.approx(expected, rel=1e-12)


def test_unknown_places_are_listed_with_the_nearest():
    keys = layer("commuting")
    keys["commuting"]["flows"] = flow_list(["Altos", "Bajo", "Cañón", "Zzz"])
    with pytest.raises(InputError, match=r"2 places .*'Altos' \(nearest: 'Alto'\), 'Zzz'\."):
        region(keys)


@pytest.mark.parametrize(
    ("away", "error"), [("age / 100", "depends on 'age'"), (30, "can be 30"), (-0.1, "can be -0.1")]
)
def test_away_is_one_share_for_each_place(away, error):
    with pytest.raises(InputError, match=error):
        region(layer(away=away))


def test_a_cell_with_no_place_has_no_contacts():
    people = residents()
    people.loc[:9, "town"] = ""
    expected = weights(people[10:]) @ people["dose"][10:].to_numpy()
    found = sums(region(layer(), people), people["dose"])
    assert found == pytest.approx(np.r_[np.zeros(10), expected], rel=1e-12)


def test_other_kinds_still_exclude_each_other():
    with pytest.raises(InputError, match="'groups'"):
        region(layer(groups="town"))


def test_a_cells_contacts_are_those_that_weigh_anything():
    people, keys = residents(), layer(away=1)
    keys["mixing"]["matrix"] = np.triu(MATRIX)
    band = np.digitize(people["age"], BOUNDS)
    pairs = weights(people, away=1) * (band[:, None] <= band) * (1 - np.eye(len(people)))
    model = region(keys)
    for cell in range(12):
        found = model.contacts(cell)["day"]
        assert found.tolist() == np.flatnonzero(pairs[cell]).tolist()


@pytest.mark.slow
def test_a_fit_to_times_of_infection_has_the_likelihood_of_the_formula():
    people = residents()
    rules = [{"from": "S", "to": "I", "rate": "beta * count(I)"}]
    more = {"rules": rules, "parameters": {"beta": 0.1}, "until": 6, "initial": {"I": 10}}
    model = region(layer(), **more)
    states = states_of(model, threads=1)
    options = {"estimate": {"beta": (0, 1)}, "infected_at": "onset", "seed": 1, "runs": 500}
    fit = epicell.fit(model, onsets_of(states), observed_until=6, threads=1, **options).to_dict()
    hazards = fit["maximum_likelihood"]["beta"] * states[:-1] @ weights(people).T
    chances = np.where(states[1:] == 1, -np.expm1(-hazards), np.exp(-hazards))
    assert fit["log_likelihood"] == pytest.approx(np.log(chances[states[:-1] == 0]).sum())
    with pytest.raises(InputError, match="'away' cannot depend on totals"):
        epicell.fit(region(layer(away="total(S) / N"), **more), onsets_of(states), **options)
    rules[0]["rate"] = "beta * exposure(source.dose)"
    with pytest.raises(InputError, match="the layer 'day' has none"):
        epicell.fit(region(layer(), **more), onsets_of(states), **options)
