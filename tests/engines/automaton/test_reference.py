"""The compiled engine gives exactly what the plain interpreter gives."""

import pytest
from builders import sir
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from people_models import clinic, couples, field, town
from random_models import Maker, PeopleMaker, models
from reference.matching import assert_matches

import epicell
from epicell._engines.automaton.generate import program


def check_generated(batch, examples, maker=Maker):
    @seed(batch)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(models(maker), st.integers(0, 2**63 - 1), st.sampled_from([None, "kind", "mark"]))
    def check(model, run_seed, by):
        assert_matches(model, seed=run_seed, by=by, log=maker is PeopleMaker and run_seed % 4 != 1)

    check()


@pytest.mark.parametrize("batch", range(2))
def test_generated_models(batch):
    check_generated(batch, 3)


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(24))
def test_many_generated_models(batch):
    check_generated(batch, 20)


@pytest.mark.parametrize(
    ("batch", "examples"),
    [(0, 3), *(pytest.param(batch, 20, marks=pytest.mark.slow) for batch in range(1, 5))],
)
def test_generated_models_with_every_phase_split(batch, examples, monkeypatch):
    monkeypatch.setattr(program, "MAX_PHASE_LINES", 0)
    check_generated(batch, examples)


@pytest.mark.parametrize("first_day", [-9, 2, "id % 3"])
def test_conditions_on_an_attribute_that_only_moves_set(first_day):
    """At time 2 the cells that no move has reached meet the conditions, if they start with 2."""
    model = sir(
        until=5,
        cells={"count": 200, "attributes": {"day": first_day}},
        contacts={"near": {"random": {"mean": 4}, "when": "day != t + 1"}},
        initial={"I": 40},
        interventions={
            "test": {"every": 1, "move": {"from": "I", "count": 5, "set": {"day": "t"}}},
            "trace": {
                "every": 1,
                "move": {"from": "S", "to": "R", "where": "count(source.day == t) > 2 and day < 3"},
            },
        },
        measures={"today": {"sum": "total(day == t)"}},
    )
    assert_matches(model)


@pytest.mark.parametrize("name", ["town", "network"])
def test_examples(name):
    assert_matches(epicell.load(name)._variant(until=12))


@pytest.mark.parametrize(
    ("model", "by", "layers"),
    [
        (town, "ward", {"home", "school", "wards", "partners", "street", "total"}),
        (couples, None, {"partners"}),
        pytest.param(clinic, None, {"partners", "visits_to"}, marks=pytest.mark.slow),
        (field, "plot", {"near", "impact_0", "impact_1", "total", "wide", "wind", "all"}),
    ],
)
def test_models_of_people_with_their_logs(model, by, layers):
    runs = assert_matches(model(), by=by, log=True)
    assert {case.layer for run in runs for case in run.log.cases} == {None, *layers}


@pytest.mark.parametrize(
    "model", [clinic, *(pytest.param(model, marks=pytest.mark.slow) for model in (town, field))]
)
def test_models_of_people_with_every_phase_split(model, monkeypatch):
    monkeypatch.setattr(program, "MAX_PHASE_LINES", 0)
    assert_matches(model(), log=True)


@pytest.mark.parametrize(
    ("batch", "examples"),
    [(0, 2), *(pytest.param(batch, 10, marks=pytest.mark.slow) for batch in range(1, 13))],
)
def test_generated_models_of_people(batch, examples, monkeypatch):
    if batch % 4 == 3:
        monkeypatch.setattr(program, "MAX_PHASE_LINES", 0)
    check_generated(batch, examples, PeopleMaker)
