"""A kind of layer that is defined outside the package works wherever the built-in ones do."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from toy_layer import Ring, RingKind

import epicell
from epicell._model import tree
from epicell._model.layer_spec import LAYER_KINDS, register_layer
from epicell._model.schema_types import optional
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.codegen import Neighbour, once_per_kernel
from epicell._space.layers.pairs import Pairs

CELLS, K = 150, 3
MODEL = f"""
until: 12
states: [S, I, R]
infected: I
parameters: {{beta: 0.2}}
cells: {{count: {CELLS}, where: id != 7, attributes: {{home: id // 5, load: 1 + id % 2}}}}
contacts:
  near: LAYER
  home: {{groups: home}}
impact: {{degrees: [home, near], rates: [0.01, 0.02]}}
rules:
  - {{from: S, to: I, probability: near.contagion(beta / source.load)}}
  - {{from: S, to: I, rate: impact(I) + near.share(I) / 20}}
  - {{from: I, to: R, rate: 0.3}}
initial: {{I: 5}}
"""


@contextlib.contextmanager
def registered(kind):
    register_layer(kind)
    try:
        yield
    finally:
        LAYER_KINDS.remove(kind)


@pytest.fixture
def ring_kind():
    with registered(RingKind):
        yield


@pytest.fixture
def models(ring_kind, tmp_path):
    """The model with the toy layer, and with the same contacts as a network."""
    rows = [((cell + k) % CELLS, cell) for cell in range(CELLS) for k in range(1, K + 1)]
    pd.DataFrame(rows, columns=["source", "target"]).to_csv(tmp_path / "ring.csv", index=False)
    layers = f"{{ring: {K}}}", "{network: ring.csv, directed: true}"
    return [epicell.load(tmp_path / "m.yaml", text=MODEL.replace("LAYER", x)) for x in layers]


@pytest.mark.parametrize("engine", ["automaton", "mean-field"])
def test_check_understands_it_as_the_network(models, engine):
    ring, network = (epicell.check(model, engine=engine) for model in models)
    sizes = {key: network["contacts"]["near"][key] for key in ("mean", "total")}
    assert ring["contacts"]["near"] == {"kind": "ring", **sizes}
    assert sizes["total"] == CELLS * K - 2 * K
    assert ring["equations"] == network["equations"]
    assert ring["approximations"] == network["approximations"]


@pytest.mark.parametrize("engine", ["automaton", "ode", "mean-field"])
def test_each_engine_gives_the_networks_numbers(models, engine):
    options = {"seed": 1, "runs": 20} if engine == "automaton" else {}
    ring, network = (epicell.simulate(model, engine=engine, **options).counts for model in models)
    np.testing.assert_array_equal(ring, network)
    assert ring.sel(state="R").max() > 20


def test_r0_is_the_networks(models):
    ring, network = map(epicell.r0, models)
    for number in ("population", "spectral", "ode", "formula"):
        assert getattr(ring, number) == getattr(network, number)
    assert ring.population > 1


def test_its_contacts_are_listed_and_it_can_be_sent_to_a_worker(models):
    copy = pickle.loads(pickle.dumps(models[0]))
    assert copy.contacts(5)["near"].tolist() == [6, 8]


def test_the_schema_and_the_errors_follow_the_register():
    def keys():
        return list(epicell.schema()["$defs"]["Contact"]["properties"])

    def error(layer):
        with pytest.raises(epicell.InputError) as caught:
            epicell.load("m.yaml", text=MODEL.replace("LAYER", layer))
        return str(caught.value)

    built_in = keys()
    with registered(RingKind):
        assert keys() == [*built_in, "ring"]
        assert "m.yaml:8: 'ring' is 0" in error("{ring: 0}")
        assert "Did you mean 'ring'?" in error("{rng: 2}")
        assert "mixing, commuting, ring." in error("{}")
        assert "'moore' cannot go with 'ring'" in error("{ring: 2, moore: 1}")
        assert "'seed' only goes with random" in error("{ring: 2, seed: 1}")
        with pytest.raises(ValueError, match="no other kind has"):
            register_layer(RingKind)
    assert keys() == built_in
    assert "'ring' is not a key here" in error("{ring: 2}")


class Carousel(Ring):
    """Each cell meets one other, who is one further ahead in each step."""

    has_tallies = False

    @contextlib.contextmanager
    def loop(self, kernel, code, gather):
        other = code.let("j", f"(i + {code.at(_lead(kernel), '0')}) % size")
        with code.block(f"if {code.is_in(other, gather.states)}"):
            yield Neighbour(other)


@once_per_kernel
def _lead(kernel):
    lead = kernel.slots.memory("lead", "int64", 1)
    with kernel.fragment("INIT_LAYERS") as code:
        code.line(f"{code.at(lead, '0')} = 1")
    with kernel.fragment("LAYERS_AFTER_STEP") as code:
        code.line(f"{code.at(lead, '0')} += 1")
    return lead


class CarouselKind(LayerKind):
    _exclusive_keys = ("carousel",)
    carousel: bool | None = optional("Contacts that change in each step.")

    def build(self, cells, definition, notes):
        return Carousel(1)


def test_a_layer_can_write_its_own_code_and_keep_state_within_a_run():
    model = {
        "until": 5,
        "states": ["S", "I"],
        "infected": "I",
        "cells": {"count": 100},
        "contacts": {"turning": {"carousel": True}},
        "rules": [{"from": "S", "to": "I", "when": "count(I) > 0"}],
        "initial": {"I": 1},
    }
    with registered(CarouselKind):
        counts = epicell.simulate(model, runs=2, threads=1, seed=1).counts
    # After t steps, the cases are behind the first by every sum of distinct leads from 1 to t.
    expected = [1 + t * (t + 1) // 2 for t in range(6)]
    np.testing.assert_array_equal(counts.sel(state="I"), [expected] * 2)


class Leap(Layer):
    """Each cell meets the one that is its attribute `leap` ahead, by the default code."""

    def neighbours(self, cells, chosen):
        return Pairs.of(chosen, (chosen + cells.numbers("leap")[chosen].astype(int)) % cells.size)


class LeapKind(LayerKind):
    _exclusive_keys = ("leap",)
    leap: bool | None = optional("Contacts that rest on an attribute.")

    def build(self, cells, definition, notes):
        return Leap()


def leaping(leap, updates=(), chance="count(I)"):
    return {
        "until": 5,
        "states": ["S", "I"],
        "infected": "I",
        "cells": {"count": 100, "attributes": {"leap": leap, "load": "uniform(1, 2)"}},
        "contacts": {"ahead": {"leap": True}},
        "rules": [{"from": "S", "to": "I", "probability": chance}],
        "updates": list(updates),
        "initial": {"I": 1},
    }


@pytest.mark.parametrize("chance", ["count(I)", "contagion(1 / source.load)"])
@pytest.mark.parametrize(
    "leap, updates", [("floor(uniform(1, 9))", []), (1, [{"set": {"leap": "leap + 1"}}])]
)
def test_the_default_code_refuses_contacts_that_it_would_freeze(leap, updates, chance):
    with registered(LeapKind), pytest.raises(NotImplementedError, match=r"Leap needs .*'leap'"):
        epicell.simulate(leaping(leap, updates, chance), seed=1)


def test_the_default_code_serves_contacts_that_rest_on_a_fixed_attribute():
    with registered(LeapKind):
        counts = epicell.simulate(leaping(1), runs=1, seed=1).counts
    np.testing.assert_array_equal(counts.sel(state="I"), [range(1, 7)])


@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        (lambda cells, i: (i + 1 + int(cells.time)) % cells.size, NotImplementedError, "'t' can"),
        (lambda cells, i: i + 1, IndexError, "Leap gave a source that is not a cell"),
        (lambda cells, i: i - 1, IndexError, "Leap gave a source that is not a cell"),
        (lambda cells, i: i, ValueError, "a cell as its own neighbour"),
    ],
)
def test_neighbours_that_follow_the_time_or_are_no_cells_are_refused(
    source, error, words, monkeypatch
):
    monkeypatch.setattr(Leap, "neighbours", lambda _, cells, i: Pairs.of(i, source(cells, i)))
    with registered(LeapKind), pytest.raises(error, match=words):
        epicell.simulate(leaping(1), seed=1)


def test_a_pair_that_is_listed_twice_is_refused(monkeypatch):
    def twice(_, cells, chosen):
        return Pairs.of(np.repeat(chosen, 2), np.repeat(chosen + 1, 2) % cells.size)

    monkeypatch.setattr(Leap, "neighbours", twice)
    with registered(LeapKind), pytest.raises(ValueError, match="Leap gave a pair twice"):
        epicell.simulate(leaping(1), seed=1)


def test_a_layers_own_weights_reach_the_automaton_the_equations_and_r0(monkeypatch):
    def quarter(_, cells, chosen):
        return Pairs(chosen, (chosen + 1) % cells.size, np.full(len(chosen), 0.25))

    monkeypatch.setattr(Leap, "neighbours", quarter)
    monkeypatch.setattr(Leap, "weight", tree.Distance())
    rules = [{"from": "S", "to": "I", "probability": "count(I)"}, {"from": "I", "to": "R"}]
    model = leaping(1) | {"states": ["S", "I", "R"], "rules": rules, "until": 1}
    with registered(LeapKind):
        runs = epicell.simulate(model, runs=4000, seed=1).measures["infections"]
        mean_field = epicell.simulate(model, engine="mean-field").measures["infections"]
        assert epicell.r0(model).population == pytest.approx(0.25)
    assert runs.mean() == pytest.approx(0.25, abs=0.03)
    assert mean_field.item() == pytest.approx(99 * 0.25 / 100)
