"""Warnings of idle interventions, where conditions count more than states or hold by group."""

import pytest
from builders import sir

import epicell

pytestmark = pytest.mark.filterwarnings("ignore::epicell.ResultWarning")
CUT = {"set": {"beta": 0.01}}


def unstarted(**interventions):
    notes = epicell.simulate(sir(interventions=interventions), seed=1).notes
    return [note.arguments["name"] for note in notes if note.code == "analysis.never-started"]


def test_a_condition_on_states_is_judged_beside_ones_that_cannot_be():
    assert unstarted(
        by_row=CUT | {"per": "row", "when": "total(I) >= 1"},
        of_cells=CUT | {"when": "total(state == I and row >= 0) >= 1"},
        by_clock=CUT | {"when": "total(time_in_state > 2) >= 1"},
        early=CUT | {"when": "total(state == I or state == R) >= 6"},
        never=CUT | {"when": "total(state == I or state == R) > 400"},
        plain=CUT | {"when": "total(I) > 400"},
    ) == ["never", "plain"]


def test_one_that_waits_for_an_unknown_one_is_not_judged():
    assert not unstarted(
        first=CUT | {"when": "total(state == I and row >= 0) >= 1"},
        second={"when": "beta < 0.05", "set": {"c": 0.3}},
    )


def test_one_that_sees_a_move_of_the_same_step_is_not_judged():
    assert not unstarted(
        bring={"at": 2, "move": {"from": "S", "to": "R", "count": 300}},
        second=CUT | {"when": "total(state == R and t == 2) >= 300"},
    )
