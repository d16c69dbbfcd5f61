"""The engine `continuous` against answers that are known exactly, or from other programs."""

import itertools
import math

import mixing_regions as regions
import numpy as np
import pandas as pd
import pytest
from builders import crowd, near, sir
from scipy import linalg, stats

import epicell

MIXED = [
    {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
    {"from": "I", "to": "R", "rate": "gamma"},
]


def run(model, **options):
    return epicell.simulate(model, **{"engine": "continuous", "seed": 1, "threads": 1} | options)


def mixed(size, first=1, **changes):
    plain = {"parameters": {"beta": 0.4, "gamma": 0.2}, "initial": {"I": first}, "until": 400}
    return crowd(*MIXED, size=size, **plain | changes)


def assert_mean(values, expected, its_error=0.0):
    error = math.hypot(np.std(values) / math.sqrt(len(values)), its_error)
    assert np.mean(values) == pytest.approx(expected, abs=4.5 * error)


@pytest.mark.parametrize("step", [25, 400])
def test_fifty_cells_whatever_the_step(step):
    infections = run(mixed(50, step=step), runs=20_000).measures["infections"]
    assert_mean(infections, 18.06733)
    assert (infections == 0).mean() == near(0.33784, len(infections))


@pytest.mark.slow
def test_fifty_cells_to_three_figures():
    infections = run(mixed(50, step=400), runs=1_000_000).measures["infections"]
    assert_mean(infections, 18.06733)
    assert (infections == 0).mean() == near(0.33784, len(infections))


@pytest.mark.parametrize("runs", [2000, pytest.param(40_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("recovery", "by_day_10", "in_all"),
    [({"rate": 0.2}, (91.1, 0.3), (177.2, 0.3)), ({"after": 5}, (154.0, 0.2), (188.72, 0.07))],
)
def test_the_office(shared, recovery, by_day_10, in_all, runs):
    edges = shared / "data" / "workplace_2015" / "workplace_InVS15_tij.dat.gz"
    rules = [{"from": "S", "to": "I", "rate": "0.015 * count(I)"}]
    rules.append({"from": "I", "to": "R"} | recovery)
    contacts = {"office": {"network": str(edges), "columns": [2, 3]}}
    model = sir(cells=None, contacts=contacts, rules=rules, initial={"I": 3}, until=120, step=10)
    new_cases = run(model | {"parameters": {}}, runs=runs).flows[..., 0]
    assert_mean(new_cases.sel(t=10).values, *by_day_10)
    assert_mean(new_cases.sum("t").values, *in_all)


def master_equation(size, rates, start, time):
    """Return the chance of each tuple of states, given the rates of a cell by its target."""
    states = list(itertools.product(range(3), repeat=size))
    generator = np.zeros((len(states),) * 2)
    for (row, state), cell in itertools.product(enumerate(states), range(size)):
        for target, rate in rates(np.array(state), cell).items():
            generator[row, states.index((*state[:cell], target, *state[cell + 1 :]))] += rate
            generator[row, row] -= rate
    return np.array(states), linalg.expm(generator * time)[states.index(start)]


def test_the_master_equation_of_a_small_graph():
    """It has weights, direction, a threshold, a split, a total and a state that is left again."""
    edges = [(0, 1, 1.5), (1, 0, 0.2), (1, 2, 0.7), (2, 3, 1.1), (0, 3, 0.3), (3, 4, 2), (4, 1, 1)]
    weights, frailty = np.zeros((5, 5)), np.array([1, 0.5, 2, 1, 1.5])
    for source, cell, weight in edges:
        weights[cell, source] = weight

    def rates(state, cell):
        around, cases = weights[cell] @ (state == 1), (state == 1).sum()
        return [
            {1: frailty[cell] * around**2 + 0.1 * cases, 2: 0.4 * (around > 1)},
            {0: 0.3 * 0.8, 2: 0.7 * 0.8},
            {0: 0.5 / (1 + frailty[cell] * cases)},
        ][state[cell]]

    table = pd.DataFrame(edges, columns=["i", "j", "w"])
    model = sir(
        until=2,
        parameters=None,
        cells={"table": pd.DataFrame({"id": range(5), "frailty": frailty})},
        contacts={"near": {"network": table, "weight": "w", "directed": True}},
        rules=[
            {"from": "S", "to": "I", "rate": "frailty * count(I) ** 2 + 0.1 * total(I)"},
            {"from": "S", "to": "R", "rate": 0.4, "when": "count(I) > 1"},
            {"from": "I", "to": {"S": 0.3, "R": 0.7}, "rate": 0.8},
            {"from": "R", "to": "S", "rate": "0.5 / (1 + frailty * total(I))"},
        ],
        initial={"I": {"cells": [0]}},
    )
    result = run(model, runs=(runs := 40_000), cells=True)
    states, chances = master_equation(5, rates, (1, 0, 0, 0, 0), 2)
    for cell, state in itertools.product(range(5), range(3)):
        expected = chances[states[:, cell] == state].sum()
        assert result.dataset["ends_in"].values[cell, state] == near(expected, runs)
    kinds = 6 * (states == 1).sum(axis=1) + (states == 2).sum(axis=1)
    expected = np.bincount(kinds, chances, 36) * runs
    seen = np.bincount(result.counts.values[:, -1] @ [0, 6, 1], minlength=36)
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-5


def first_infections(people, contacts, rate, **changes):
    """Return the chance of infection by time 1 and the log, when no new case is infectious."""
    model = {
        "until": 1,
        "states": ["S", "E", "I"],
        "infected": ["E", "I"],
        "infectious": "I",
        "cells": {"table": people},
        "contacts": contacts,
        "rules": [{"from": "S", "to": "E", "rate": rate}],
        "initial": {"I": {"where": "id % 4 == 0"}},
    }
    result = run(model | changes, runs=2000, cells=True, infections=True)
    return result.dataset["ever_infected"].values, result.infections.dropna(subset="source")


def assert_hazards(chances, log, hazards):
    """`hazards` has what the cell of each column adds for that of each row, if it is infectious."""
    is_source = np.arange(len(hazards)) % 4 == 0
    hazards = (hazards * is_source)[~is_source]
    total = hazards.sum(axis=1)
    assert list(chances[~is_source]) == [near(chance, 2000) for chance in -np.expm1(-total)]
    expected = 2000 * (-np.expm1(-total) / np.where(total > 0, total, 1)) @ hazards
    seen = np.bincount(log["source"].astype(int), minlength=len(is_source))
    np.testing.assert_array_less(np.abs(seen - expected), 4.5 * np.sqrt(expected) + 1e-9)


@pytest.mark.slow
def test_large_groups_with_a_matrix_and_a_condition():
    people = regions.residents().assign(id=range(200))
    table = {0: {0: 0.03, 40: 0.01}, 40: {0: 0.002, 40: 0.05}}
    chances, log = first_infections(
        people,
        {"town": {"groups": "town", "when": "age < 80"}},
        "dose * exposure(matrix * source.dose) + 0.5 * share(I) + total(I) / N / 4",
        parameters={"matrix": {"by": ["age", "source.age"], "values": table}},
    )
    town, age, dose = (people[name].to_numpy() for name in ("town", "age", "dose"))
    meets = (town[:, None] == town) * np.outer(age < 80, age < 80) * (1 - np.eye(200))
    is_old = (age >= 40).astype(int)
    matrix = np.array([[0.03, 0.01], [0.002, 0.05]])[is_old][:, is_old] * np.outer(dose, dose)
    shares = meets / np.maximum(meets.sum(axis=1, keepdims=True), 1)
    assert_hazards(chances, log, meets * matrix + 0.5 * shares + 1 / 800)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["both", "mixing", "commuting"])
def test_mixing_and_commuting_with_a_change_of_travel(kind):
    people = regions.residents().assign(id=range(200))
    chances, log = first_infections(
        people,
        {"region": regions.layer(kind, away="away")},
        "dose * exposure(source.dose) / 2",
        step=0.5,
        parameters={"away": 0.1},
        interventions={"holiday": {"at": 0.5, "set": {"away": 0.9}}},
    )
    weights = np.mean([regions.weights(people, kind, away) for away in (0.1, 0.9)], axis=0)
    hazards = weights * np.outer(people["dose"], people["dose"]) / 2
    is_source = np.arange(200) % 4 == 0
    expected = -np.expm1(-hazards @ is_source)[~is_source]
    assert list(chances[~is_source]) == [near(chance, 2000) for chance in expected]
    early = log[log["t"] <= 0.5]
    first_half = regions.weights(people, kind, 0.1) * np.outer(people["dose"], people["dose"]) / 4
    infected = np.bincount(early["cell"].astype(int), minlength=200) / 2000
    assert_hazards(infected, early, first_half)


@pytest.mark.slow
def test_rates_that_are_no_products_follow_classes_and_groups():
    """Half of the cases recover at time 0.5, by events, and every rate must then fall."""
    people = regions.residents().assign(id=range(200))
    rate = "min(1, dose * region.count(I)) + (3 * town.count(I) / total(age > 60)) ** 2"
    chances, _ = first_infections(
        people,
        {"region": regions.layer(), "town": {"groups": "town"}},
        rate,
        states=["S", "E", "I", "R"],
        rules=[
            {"from": "S", "to": "E", "rate": rate},
            {"from": "I", "to": "R", "after": "0.5 if id % 8 == 0 else 2"},
        ],
    )
    town, hazard = people["town"].to_numpy(), 0
    for is_case in (np.arange(200) % 4 == 0, np.arange(200) % 8 == 4):
        hazard += np.minimum(1, people["dose"].to_numpy() * (regions.weights(people) @ is_case))
        hazard += (3 * ((town[:, None] == town) * 1 @ is_case) / (people["age"] > 60).sum()) ** 2
    is_healthy = np.arange(200) % 4 != 0
    expected = -np.expm1(-hazard / 2)[is_healthy]
    assert list(chances[is_healthy]) == [near(chance, 2000) for chance in expected]


def test_stays_are_not_rounded_and_a_queue_is_served_one_at_a_time():
    rules = [
        {"from": "S", "to": "I", "when": "total(I) < 2"},
        {"from": "I", "to": "R", "after": 0.3},
    ]
    result = run(crowd(*rules, size=9, until=1.5, step=0.5), cells=True, infections=True)
    assert result.counts.values[0].tolist() == [[9, 0, 0], [5, 2, 2], [1, 2, 6], [0, 0, 9]]
    assert list(result.infections["t"]) == pytest.approx(np.arange(9) // 2 * 0.3, abs=1e-8)
    assert list(result.dataset["time_in"].values[:, 1]) == pytest.approx([0.3] * 9, abs=1e-5)


@pytest.mark.slow
def test_drawn_stays_compete_with_rates_and_moves_restart_them():
    model = crowd(
        {"from": "S", "to": "I", "after": "gamma(2, 0.5)"},
        {"from": "S", "to": "R", "rate": 0.4},
        size=20_000,
        until=2,
        interventions={"again": {"at": 1, "move": {"from": "S", "to": "S"}}},
    )
    stays = stats.gamma(2, scale=0.5).sf(1) * math.exp(-0.4)
    waiting = run(model).counts.sel(state="S").values[0] / 20_000
    assert list(waiting) == [1, near(stays, 20_000), near(stays**2, 20_000)]


def ward(stay, **measures):
    """A hundred are admitted each day."""
    admit = {"every": 1, "move": {"from": "S", "to": "I", "count": 100}}
    rule = {"from": "I", "to": "R", "after": stay}
    return crowd(rule, size=2000, until=10, interventions={"admit": admit}, measures=measures)


@pytest.mark.parametrize(("stay", "bed_days"), [(1, 1000), (3, 2700)])
def test_a_ward_that_is_refilled_as_it_empties_is_seen_full(stay, bed_days):
    full = {"first": f"total(I) >= {100 * stay}"}
    model = ward(stay, beds={"max": "total(I)"}, days={"sum": "total(I)"}, full=full)
    result, stepped = run(model), epicell.simulate(model, engine="compartments")
    found = result.measures.iloc[0][["beds", "days", "full"]].tolist()
    assert found == [100 * stay, bed_days, stay - 1]
    assert [note.code for note in result.notes] == ["engines.counts-miss-moved"]
    assert stepped.measures["days"].item() == bed_days + 100 * (10 - stay)
    assert [note.code for note in stepped.notes] == ["engines.sum-of-moved"]


def test_a_stay_reads_the_totals_before_the_entry():
    rules = {"from": "S", "to": "I", "after": 2}, {"from": "I", "to": "R", "after": "1 + total(I)"}
    early = {"early": {"at": 0, "move": {"from": "S", "to": "I", "count": 2}}}
    result = run(crowd(*rules, size=3, until=6, step=0.5, interventions=early))
    assert result.flows.sel(run=0).values[:, 1].nonzero()[0].tolist() == [2, 6]


@pytest.mark.slow
def test_offspring_and_intervals_far_from_saturation():
    """An exponential stay gives geometric offspring, and intervals with the stay's own mean."""
    cut = {"stop": {"at": 0, "set": {"beta": 0.1}}}
    result = run(mixed(400_000, 2000, step=7, until=350, interventions=cut), infections=True)
    figures, log = result.transmission, result.infections
    cases, n_offspring = len(log), len(log) - 2000
    expected = 0.5 * (1 - (2000 + cases) / 2 / 400_000)
    assert figures["offspring"] == pytest.approx(expected, abs=4.5 * math.sqrt(0.75 / cases))
    arrival = log.set_index("cell")["t"]
    intervals = (log["t"] - log["source"].map(arrival)).dropna()
    assert figures["generation_interval"] == pytest.approx(intervals.mean())
    # The offspring of one case share its stay, which doubles the variance at most.
    assert intervals.mean() == pytest.approx(5, abs=4.5 * 5 * math.sqrt(2 / n_offspring))
    offspring = log["cell"].map(log["source"].value_counts()).fillna(0)
    by_step = offspring.groupby(np.ceil(log["t"] / 7) * 7).mean()
    assert list(result.rt["t"]) == list(by_step.index)
    assert list(result.rt["rt"]) == pytest.approx(list(by_step))
