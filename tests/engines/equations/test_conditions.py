"""The equations of conditions and of moves that set, against twins that are written without."""

import math

import numpy as np
import pytest
from builders import finals, sir

import epicell
from epicell._engines.equations.ensemble import OdeSolver

pytestmark = pytest.mark.filterwarnings("ignore::epicell.ResultWarning")
CELLS = {"grid": [12, 12], "attributes": {"old": "row < 4", "safe": 0}}
NEAR, FAR = {"moore": 1, "border": "periodic"}, {"von_neumann": 2, "border": "periodic"}
TWO = {"near": NEAR, "far": FAR}


def model(chance, contacts=None, **changes):
    rules = [
        {"from": "S", "to": "I", "probability": chance},
        {"from": "I", "to": "R", "probability": "c"},
    ]
    keys = {"cells": CELLS, "contacts": contacts or {"near": NEAR}, "rules": rules, "until": 10}
    return sir(**keys | changes)


def near_when(when):
    return {"near": NEAR | {"when": when}}


def lockdown(when):
    return {"interventions": {"cut": {"when": when, "set": {"beta": 0.01}}}}


YOUNG = "(1 - old) * (1 - source.old)"
TWINS = {
    "time": (model("contagion(beta)", near_when("t < 3")), model("(t < 3) * contagion(beta)")),
    "attribute": (
        model("contagion(beta)", near_when("not old")),
        model(f"contagion(beta * {YOUNG})"),
    ),
    "count": (
        model("beta * count(I)", near_when("not old")),
        model(f"beta * exposure({YOUNG})"),
    ),
    "share of those present": (
        model("share(I)", near_when("state != R")),
        model("count(I) / max(count(S, I), 1)"),
    ),
    "one layer of two": (
        model("contagion(beta)", {"near": NEAR | {"when": "t < 0"}, "far": FAR}),
        model("far.contagion(beta)", TWO),
    ),
    "both layers": (
        model("contagion(beta)", {k: v | {"when": "not old"} for k, v in TWO.items()}),
        model(f"contagion(beta * {YOUNG})", TWO),
    ),
    "condition on neighbours": (
        model("beta * count(source.state == I and source.old)"),
        model("beta * exposure(source.old)"),
    ),
    "total": (
        model("total(state == I and old) / N"),
        model("exposure(source.old) / 8"),
    ),
    "total in a switch": (
        model("contagion(beta)", **lockdown("total(state != S and row >= 0) > 30")),
        model("contagion(beta)", **lockdown("total(I, R) > 30")),
    ),
}


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
@pytest.mark.parametrize("name", TWINS)
def test_a_condition_gives_what_its_twin_does(name, engine):
    new, old = (epicell.simulate(keys, engine=engine).counts.values for keys in TWINS[name])
    assert new == pytest.approx(old, rel=1e-6, abs=1e-6)
    assert new[0, -1, 0] < 0.98 * new[0, 0, 0]


def vaccinated(**move):
    jab = {"at": 2, "move": {"from": "S", "share": 0.4} | move}
    states = ["S", "I", "R", "V"]
    return model("contagion(beta * (1 - safe))", interventions={"jab": jab}, states=states)


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
@pytest.mark.parametrize("move", [{}, {"to": "S"}])
def test_a_move_that_sets_protects_as_one_to_another_state(engine, move):
    by_set, by_state = (
        epicell.simulate(vaccinated(**keys), engine=engine).counts.values[0]
        for keys in ({"set": {"safe": 1}, **move}, {"to": "V"})
    )
    assert by_set[:, 1:3] == pytest.approx(by_state[:, 1:3], rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        vaccinated(set={"safe": 1}),
        model("contagion(beta)", near_when("not old and beta < 0.15")),
        *(TWINS[name][0] for name in ("total", "total in a switch", "both layers")),
    ],
)
def test_the_compiled_equations_of_a_fit_are_the_same(keys):
    solver, samples = OdeSolver(epicell.load(keys)._family({"beta": 0.1})), [0.05, 0.2]
    assert solver.is_compiled
    for beta, counts in zip(samples, solver(np.array(samples)[:, None]).counts, strict=True):
        exact = epicell.simulate(keys, engine="ode", set={"beta": beta}).counts.values[0]
        assert counts == pytest.approx(exact, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("stay", "mean"),
    [
        ("weibull(2, 5)", 5 * math.gamma(1.5)),
        ("weibull(0.4, 2)", 2 * math.gamma(3.5)),
        ("poisson(6)", 6),
    ],
)
def test_a_drawn_stay_counts_at_its_mean(stay, mean):
    rules = [{"from": "I", "to": "R", "after": stay}]
    counts = epicell.simulate(sir(rules=rules, until=4), engine="ode").counts.values[0]
    assert counts[-1, 1] == pytest.approx(5 * math.exp(-4 / mean), rel=1e-7)


def test_tracing_with_no_tests_is_no_obstacle():
    plans = {
        "test": {"every": 1, "move": {"from": "I", "count": "tests", "set": {"found": "t"}}},
        "trace": {
            "every": 1,
            "move": {"from": "S", "where": "count(source.found == t) > 0", "set": {"safe": 1}},
        },
    }
    cells = CELLS | {"attributes": {"found": -9, "safe": 0}}
    parameters = {"beta": 0.1, "c": 0.2, "tests": 0}
    keys = model("contagion(beta * (1 - safe))", cells=cells, parameters=parameters)
    plain = epicell.simulate(keys, engine="ode").counts.values
    keys["interventions"] = plans
    assert epicell.simulate(keys, engine="ode").counts.values == pytest.approx(plain, abs=1e-6)
    with pytest.raises(epicell.InputError, match="cannot follow the changes to found"):
        epicell.simulate(keys, engine="ode", set={"tests": 1})


@pytest.mark.parametrize(("r0", "at_home", "ratio"), [(1.5, 1 / 3, 1.07), (2.5, 2 / 3, 1.2)])
def test_small_groups_are_warned_of_with_the_size_of_the_error(r0, at_home, ratio):
    rate = f"0.2 * {r0} * ({at_home} * count(I) / 3 + {1 - at_home} * total(I) / N)"
    keys = sir(
        cells={"count": 6000, "attributes": {"home": {"groups": {"size": 4}}}},
        contacts={"home": {"groups": "home"}},
        rules=[{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": 0.2}],
        initial={"I": 30},
        until=400,
        step=0.25,
    )
    solved, simulated = epicell.simulate(keys, engine="ode"), finals(keys, runs=20)
    assert "approximations.small-groups" in [text.code for text in solved.approximations]
    assert solved.counts.values[0, -1, 2] / simulated["R"] == pytest.approx(ratio, abs=0.04)
