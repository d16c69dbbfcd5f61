"""Training a forecaster, and the one that is shipped."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import sir
from case_tables import medians, weekly

import epicell


@pytest.mark.slow
def test_training_on_a_model_is_seeded_and_teaches_it(here):
    """Its outbreaks stop dead at day 25, which no built-in one does."""
    rule = {"from": "S", "to": "I", "probability": "beta * (t < 25)"}
    model = sir(until=40, rules=[rule], parameters={"beta": 0.001})
    options = {"vary": {"beta": "0.005:0.01"}, "runs": 20, "seed": 1}
    first, again = (epicell.train(model, steps=3, threads=k, **options) for k in (1, 2))
    assert first.save("a")[0].read_bytes() == again.save("b.safetensors")[0].read_bytes()
    epicell.train(model, steps=500, **options).save("net")
    counts = np.random.default_rng(0).poisson(100, 22)
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=22), "cases": counts})
    shipped, taught = (
        medians(epicell.forecast(days, horizon=8, net=net))[-1] for net in (None, "net")
    )
    assert taught < 20 < 70 < shipped


@pytest.mark.slow
def test_training_from_nothing_learns(cli):
    done = cli("train", "--runs", 40, "--steps", 120, "--seed", 1, "--json")
    assert 0 < json.loads(done.stdout)["loss"] < 0.25
    assert 50 < medians(epicell.forecast(weekly(*[100] * 20), net="net"))[0] < 200


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (None, {"vary": {"beta": "0:1"}}, "does not serve the built-in mix"),
        (sir(), {"vary": {"betta": "0:1"}}, "Did you mean 'beta'"),
        (sir(until=3), {}, "too short"),
        (sir(), {"set": {"beta": 0}}, "no run has a new infection"),
    ],
)
def test_what_cannot_be_trained_on_is_explained(model, options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.train(model, **options)


def test_the_shipped_network_is_small_and_of_simulations_alone():
    path = Path(epicell.__file__).parent / "_neural/forecasting/forecaster.safetensors"
    about = epicell.Forecaster._shipped().to_dict()
    command = (
        f"epicell train --runs {about['runs']} --steps {about['steps']} --seed {about['seed']}"
    )
    assert path.stat().st_size < 5e6
    assert about["model"] is None
    assert command in (Path(__file__).parents[2] / "docs/forecasts.md").read_text()
