"""When things happen: clocks, updates, first states and interventions."""

import pandas as pd
import pytest
from builders import crowd, refusal, sir

import epicell


def course(model, **options):
    """Spell the states of a model's one cell, step by step."""
    counts = epicell.simulate(model, **options).counts.values[0]
    return "".join("SIR"[state] for state in counts.argmax(axis=1))


def lone(*rules, **changes):
    return crowd(*rules, **{"size": 1, "until": 9} | changes)


RECOVER = {"from": "I", "to": "R", "after": 3}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lone(RECOVER, initial={"I": 1}), "IIIRRRRRRR"),
        (lone({"from": "S", "to": "I", "when": "t == 1"}, RECOVER), "SSIIIRRRRR"),
        (
            lone(RECOVER, interventions={"a": {"at": 1, "move": {"from": "S", "to": "I"}}}),
            "SSIIIRRRRR",
        ),
        (lone(RECOVER | {"when": "t >= 5"}, initial={"I": 1}), "IIIIIIRRRR"),
        (lone(RECOVER | {"after": 0.01}, initial={"I": 1}), "IRRRRRRRRR"),
        (lone(RECOVER | {"after": 0.3}, initial={"I": 1}, step=0.1, until=0.9), "IIIRRRRRRR"),
        (lone({"from": "I", "to": "I", "when": "t == 1"}, RECOVER, initial={"I": 1}), "IIIIIRRRRR"),
        (lone({"from": "S", "to": "I"}, {"from": "I", "to": "R"}), "SIRRRRRRRR"),
        (lone({"from": "S", "to": "I", "when": "t == 0.3"}, step=0.1, until=0.5), "SSSSII"),
    ],
)
def test_clocks(model, expected):
    assert course(model) == expected


SHOW = {"from": ["S", "I"], "to": "I", "when": "on"}, {"from": "I", "to": "S"}


@pytest.mark.parametrize(
    ("plan", "in_force"),
    [
        ({}, "IIIIIIIII"),
        ({"at": 2.5}, "SSSIIIIII"),
        ({"at": "2024-03-01", "until": "2024-03-04"}, "SSIIISSSS"),
        ({"at": 2, "until": "2 + 2"}, "SSIISSSSS"),
        ({"at": 2, "lasts": 3}, "SSIIISSSS"),
        ({"at": 1, "every": 3, "lasts": 2, "until": 8}, "SIISIISIS"),
        ({"when": "t == 3"}, "SSSIIIIII"),
        ({"when": "t % 4 == 1", "until": "t % 4 == 3"}, "SIISSIISS"),
        ({"when": "t >= 1", "until": "t == 3"}, "SIISSSSSS"),
        ({"when": "t % 2 == 0", "at": 3, "until": 6}, "SSSSIISSS"),
    ],
)
def test_when_an_intervention_is_in_force(plan, in_force):
    model = lone(
        *SHOW,
        start="2024-02-28",
        parameters={"on": 0},
        interventions={"a": plan | {"set": {"on": 1}}},
    )
    assert course(model)[1:] == in_force


def test_later_interventions_build_on_earlier_ones():
    plans = {
        "a": {"at": 1, "until": 6, "set": {"x": "x + 1"}},
        "b": {"at": 3, "set": {"x": "3 * x"}},
    }
    assert (
        course(lone(*SHOW, parameters={"x": 1, "on": "x == 6"}, interventions=plans))[1:]
        == "SSSIIISSS"
    )


def test_a_table_in_time_takes_dates():
    table = {"by": "t", "values": {"2024-01-15": 0, "2024-01-29": 1, 6: 0}}
    assert (
        course(lone(*SHOW, start="2024-01-01", unit="week", parameters={"on": table}))[1:]
        == "SSSSIISSS"
    )


def test_a_move_is_dated_at_its_arrival_and_the_cell_can_move_on():
    plan = {"a": {"at": 3, "move": {"from": "S", "to": "I", "count": 500}}}
    result = epicell.simulate(crowd({"from": "I", "to": "R"}, size=40, until=5, interventions=plan))
    assert result.counts.values[0, 3:5].tolist() == [[40, 0, 0], [0, 0, 40]]
    assert result.flows.sel(t=4).values.tolist() == [[40, 40]]


def test_a_move_takes_its_share_of_those_who_qualify():
    move = {"from": "S", "to": "R", "share": "40%", "where": "id >= 60"}
    result = epicell.simulate(
        crowd(size=100, interventions={"a": {"move": move}}), runs=30, cells=True
    )
    assert (result.counts.values[:, 1, 2] == 16).all()
    assert result.cells["ends_in_R"][:60].sum() == 0


def test_a_rule_with_a_set_takes_the_place_of_the_updates():
    model = crowd(
        {"from": "S", "to": "R", "when": "id == 0 and t == 1", "set": {"age": 50}},
        cells={"count": 2, "attributes": {"age": 0}},
        updates=[{"set": {"age": "age + 1"}}],
        until=3,
    )
    ages = epicell.simulate(model, by="age").counts_by.sum("state").sel(run=0, t=3).to_series()
    assert ages[ages > 0].index.tolist() == [3, 51]


@pytest.mark.parametrize(
    ("size", "initial", "expected"),
    [
        (3, {"I": "50%", "R": "50%"}, [0, 2, 1]),
        (10, {"S": "33.3%", "I": "33.3%", "R": "33.4%"}, [3, 3, 4]),
        (25, {"I": "10%"}, [22, 3, 0]),
        (100, {"I": "29%"}, [71, 29, 0]),
        (100, {"R": 90, "I": {"where": "id < 10", "share": "100%"}}, [0, 10, 90]),
        (100, {"R": {"where": "id < 10"}, "I": {"cells": [3]}}, [90, 1, 9]),
        (100, {"I": "N / 8 + 2"}, [85, 15, 0]),
    ],
)
def test_initial_counts(size, initial, expected):
    assert (
        epicell.simulate(crowd(size=size, until=0, initial=initial)).counts.values[0, 0].tolist()
        == expected
    )


def test_placements_that_only_clash_in_a_run():
    initial = {"R": {"where": "id < 10"}, "I": {"where": "id < 12", "count": 5}}
    assert "initial I asks for 5 cells, but only 2 are free" in refusal(
        crowd(size=100, initial=initial)
    )


def test_a_lower_bound_also_serves_below_it():
    cells = {"table": pd.DataFrame({"age": [0, 1, 15.9, 16, 90]})}
    model = crowd(
        {"from": "S", "to": "I", "probability": "p"},
        cells=cells,
        parameters={"p": {"by": "age", "values": {16: 0, 1: 1}}},
    )
    assert epicell.simulate(model, cells=True).cells["ends_in_I"].tolist() == [1, 1, 1, 0, 0]


def test_the_step_cannot_change_under_a_probability():
    assert "--step would change its meaning" in refusal(sir(), step=0.5)


def test_long_steps_are_noted_with_both_means():
    model = crowd({"from": "I", "to": "R", "rate": 0.3}, {"from": "I", "to": "S", "rate": 0.2})
    (note,) = epicell.check(model)["long_steps"]
    assert note == {
        "state": "I",
        "rate": 0.5,
        "mean_in_steps": pytest.approx(2.541494),
        "mean_continuous": 2,
        "exact_engine": "continuous",
    }
    assert epicell.check(model, step=0.2)["long_steps"] == []


def test_one_intervention_can_extend_another():
    plans = {"a": {"at": 1, "until": "end", "set": {"on": 1}}, "b": {"at": 3, "set": {"end": 7}}}
    assert (
        course(lone(*SHOW, parameters={"on": 0, "end": 5}, interventions=plans))[1:] == "SIIIIIISS"
    )


def test_a_small_share_that_repeats_moves_cells_on_average():
    plan = {"a": {"every": 1, "move": {"from": "S", "to": "R", "share": "0.4%"}}}
    left = epicell.simulate(
        crowd(size=90, until=100, interventions=plan), runs=2000, seed=1
    ).measures["final_S"]
    assert left.mean() == pytest.approx(90 * 0.996**100, abs=4.5 * left.sem())
