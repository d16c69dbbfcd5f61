"""The exact likelihood of who fell ill when, against sums written out in full."""

import itertools

import numpy as np
import pandas as pd
import pytest
from outbreaks import field, holds, onsets_of, states_of
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import epicell

QUICK = {"infected_at": "onset", "seed": 1, "runs": 1500}
PLACES = np.indices((20, 20)).reshape(2, -1).T
APART = np.abs(PLACES[:, None] - PLACES)
NEAR = np.minimum(APART, 20 - APART).max(axis=2) == 1


def log_chance(states, risk, before=0, after=1):
    """`risk` gives each cell's chance of a change, from the step and the states."""
    total = 0
    for step, (now, then) in enumerate(itertools.pairwise(states)):
        chance = np.broadcast_to(risk(step, now), len(now))[now == before]
        total += np.log(np.where(then[now == before] == after, chance, 1 - chance)).sum()
    return total


def check(model, states, by_hand, table=None, **options):
    """The fit's highest likelihood, and the beta that has it, must be those worked by hand."""
    table = onsets_of(states) if table is None else table
    options = {"estimate": {"beta": (0, 0.45)}, "observed_until": len(states) - 1} | options
    fitted = epicell.fit(model, table, **QUICK | options)
    assert "beta" in fitted.describe()
    found = fitted.to_dict()
    best = minimize_scalar(
        lambda beta: -by_hand(beta), bounds=(1e-4, 0.45), options={"xatol": 1e-9}
    )
    assert found["maximum_likelihood"]["beta"] == pytest.approx(best.x, rel=1e-4)
    assert found["log_likelihood"] == pytest.approx(-best.fun, rel=1e-8)
    return found


def test_contagion_on_a_grid():
    states = states_of(field())
    found = check(
        field(),
        states,
        lambda b: log_chance(states, lambda _, s: 1 - (1 - b) ** (NEAR @ (s == 1).astype(int))),
    )
    assert holds(found["parameters"]["beta"], 0.12) and holds(found["r0"], 0.12 * 8 * 3)


def test_a_rate_by_distance_with_the_sources_attribute():
    model = field(
        step=0.5,
        until=5,
        parameters={"beta": 0.05},
        cells={"grid": [20, 20], "attributes": {"load": "1 + (row < 10)"}},
        contacts={"air": {"distance": {"weight": "d ** -2"}}},
        rules=[
            {"from": "S", "to": "I", "rate": "beta * exposure(source.load) + 0.001"},
            {"from": "I", "to": "R", "after": 3},
        ],
    )
    weights = (
        1 / np.where(np.eye(400), np.inf, cdist(PLACES, PLACES)) ** 2 * (1 + (PLACES[:, 0] < 10))
    )
    states = states_of(model)
    check(
        model,
        states,
        lambda b: log_chance(
            states, lambda _, s: -np.expm1(-0.5 * (b * weights @ (s == 1) + 0.001))
        ),
        onsets_of(states).eval("onset = onset / 2"),
        observed_until=5,
    )


def test_a_latent_state_households_and_an_intervention():
    model = field(
        states=["S", "E", "I", "R"],
        infected=["E", "I"],
        infectious=["I"],
        parameters={"beta": 0.15, "care": 1},
        cells={"grid": [20, 20], "attributes": {"house": "row"}},
        contacts={"home": {"groups": "house"}},
        rules=[
            {"from": "S", "to": "E", "probability": "care * contagion(beta)"},
            {"from": "E", "to": "I", "after": 2},
            {"from": "I", "to": "R", "after": 3},
        ],
        initial={"E": 8},
        interventions={"masks": {"at": 6, "set": {"care": 0.5}}},
    )
    states, mates = states_of(model), 1 * (PLACES[:, None, 0] == PLACES[:, 0])

    def by_hand(b):
        return log_chance(
            states, lambda t, s: (1 - (t >= 6) / 2) * (1 - (1 - b) ** (mates @ (s == 2)))
        )

    check(model, states, by_hand)


def test_recoveries_that_were_seen_count_too():
    model = field(
        rules=[
            {"from": "S", "to": "I", "probability": "contagion(beta)"},
            {"from": "I", "to": "R", "probability": "2 * beta"},
        ]
    )
    states = states_of(model)

    def by_hand(b):
        falling = log_chance(states, lambda _, s: 1 - (1 - b) ** (1 * NEAR @ (s == 1)))
        return falling + log_chance(states, lambda *_: 2 * b, 1, 2)

    check(model, states, by_hand, onsets_of(states, onset=1, well=2), entered={"R": "well"})
    with pytest.raises(epicell.InputError, match=r'entered={"R": COLUMN}'):
        epicell.fit(model, onsets_of(states), estimate={"beta": (0, 0.5)}, **QUICK)


def test_a_stay_can_be_estimated():
    rules = [field()["rules"][0], {"from": "I", "to": "R", "after": "stay"}]
    model = field(parameters={"beta": 0.1, "stay": 3}, rules=rules, until=20)
    estimate = {"beta": (0, 1), "stay": (1, 8)}
    found = epicell.fit(model, onsets_of(states_of(model)), estimate=estimate, **QUICK).parameters
    assert 2.5 <= found["stay"]["median"] < 3.5


def test_the_table_may_have_dates_positions_a_code_for_never_and_any_order():
    plain = onsets_of(states_of(field()))
    dates = pd.Timestamp("2021-03-20") + pd.to_timedelta(plain["onset"], "D")
    other = pd.DataFrame(
        {
            "Row": PLACES[:, 0],
            "COL": PLACES[:, 1],
            "onset": dates.dt.strftime("%d/%m/%Y").fillna("sano"),
        }
    ).sample(frac=1, random_state=1)
    options = {"estimate": {"beta": (0, 1)}, **QUICK}
    expected = epicell.fit(field(), plain, **options).parameters
    assert epicell.fit(field(), other, never="sano", **options).parameters == expected
    assert epicell.fit(field(), plain.dropna(), **options).parameters == expected


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, 1), (210, 2)], "cell [10, 10] goes from S to I at t = 1"),
        ([(0, 1), (1, 2), (1, 3)], "listed already"),
        ([(0, 1), (999, 2)], "999"),
        ([(0, 0), (1, "soon")], "add never="),
        ([(0, 2), (1, 2)], "nothing is observed after the first cases"),
    ],
)
def test_data_that_cannot_be_are_named(rows, words):
    table = pd.DataFrame(rows, columns=["id", "onset"])
    with pytest.raises(epicell.InputError) as error:
        epicell.fit(field(), table, estimate={"beta": (0, 1)}, **QUICK)
    assert words in str(error.value)


def test_ids_are_found_under_any_name_and_a_code_for_never_is_not_guessed():
    plain = onsets_of(states_of(field()))
    options = {"estimate": {"beta": (0, 1)}, **QUICK}
    shuffled = plain.rename(columns={"id": "Código"}).sample(frac=1, random_state=1)
    expected = epicell.fit(field(), plain, **options).parameters
    assert epicell.fit(field(), shuffled, **options).parameters == expected
    assert "in order" in " ".join(epicell.fit(field(), plain[["onset"]], **options).notes)
    with pytest.raises(epicell.InputError, match="add never=0"):
        epicell.fit(field(), plain.fillna(0), **options)
