"""Models of places and ages on the engine `compartments`, and the equations of a whole country."""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from footprint import peak_bytes
from people import ONE_THREAD, OUTBREAKS, ROUNDS, warm_run
from timing import Row, output, python_with, seconds
from workloads import HERE, SHARED, written

import epicell

COUNTED = {"engine": "compartments"}


def colombia(times: int = 1) -> epicell.Model:
    model = written(OUTBREAKS / "colombia-ages.yaml")
    age = model["cells"]["attributes"]["age"]
    age["shares"] = str(OUTBREAKS / age["shares"])
    for layer in model["contacts"].values():
        layer["mixing"]["matrix"] = str(OUTBREAKS / layer["mixing"]["matrix"])
    model["cells"]["count"] *= times
    return epicell.load(model)


def peer_rows() -> Iterator[Row]:
    yield "colombia-ages.yaml, 100 runs", "Seconds", "Mean infections", "Ratio"
    if not OUTBREAKS.exists() or (python := python_with("epydemix")) is None:
        yield "skipped: epydemix or the model is not here", "", "", ""
        return
    ours, larger = (warm_run(colombia(times), runs=100, **COUNTED) for times in (1, 100))
    rounds = []
    for _ in range(ROUNDS):
        printed = output(python, HERE / "places_peers.py", SHARED / "data", **ONE_THREAD)
        rounds.append([*map(float, printed.split()[-2:]), seconds(ours), seconds(larger)])
    theirs, infections, own, at_scale = np.transpose(rounds)
    for title, times, mean, ratio in (
        ("epydemix", theirs, infections.mean(), theirs / own),
        ("`compartments`", own, ours()["infections"].mean(), own / own),
        (
            "The same, with 100 times the people",
            at_scale,
            larger()["infections"].mean(),
            at_scale / own,
        ),
    ):
        yield title, f"{np.median(times):.3f}", f"{mean:,.0f}", f"{np.median(ratio):.3g}"


def country(destinations: int) -> dict[str, Any]:
    """Invent 1,100 places of 50 million people. Each sends commuters to those that pull most."""
    random, n_places = np.random.default_rng(0), 1100
    people = random.lognormal(0, 1.3, n_places)
    people = np.round(5e7 * people / people.sum()).astype(np.int64)
    centres = random.uniform(0, 1000, (n_places, 2))
    pull = people / (10 + np.linalg.norm(centres[:, None] - centres, axis=-1)) ** 3
    visited = np.argsort(-pull, axis=1)[:, :destinations].ravel()
    homes = np.repeat(np.arange(n_places), destinations)
    flows = pd.DataFrame({"from": homes, "to": visited, "people": 1e3 * pull[homes, visited]})
    gaps = np.abs(np.arange(16)[:, None] - np.arange(16))
    ages = {f"{5 * band}-{5 * band + 4}": 1 / 16 for band in range(16)}
    return {
        "until": 365,
        "states": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "infectious": ["I"],
        "parameters": {"beta": 0.04},
        "cells": {
            "table": pd.DataFrame({"place": np.arange(n_places), "people": people}),
            "people": "people",
            "attributes": {"age": {"shares": ages}},
        },
        "contacts": {
            "all": {
                "mixing": {"matrix": 0.3 + 3 * 0.4**gaps, "by": "age", "bands": 5},
                "commuting": {"flows": flows, "by": "place", "away": 0.3},
            }
        },
        "rules": [
            {"from": "S", "to": "E", "rate": "beta * count(I)"},
            {"from": "E", "to": "I", "rate": 0.5},
            {"from": "I", "to": "R", "rate": 0.25},
        ],
        "initial": {"I": {"where": f"place == {people.argmax()}", "count": 100}},
    }


def country_work(task: str, destinations: int) -> Callable[[], object]:
    model = epicell.load(country(destinations))
    if task == "r0":
        return functools.partial(epicell.r0, model, engine="ode")
    return warm_run(model, engine=task, by="place")


def country_rows(against_lattice: Callable[[Callable[[], object]], Any]) -> Iterator[Row]:
    """Each peak is that of a process of its own, which also loads the model."""
    yield "1,100 places by 16 ages, 365 days", "Flows", "Seconds", "In lattice runs", "Peak MB"
    for task, destinations in (
        ("compartments", 40),
        ("compartments", 1100),
        ("mean-field", 40),
        ("ode", 40),
        ("r0", 40),
    ):
        elapsed, ratio = against_lattice(country_work(task, destinations))
        peak = float(output(sys.executable, __file__, task, destinations))
        flows = f"{1100 * destinations:,}"
        yield f"`{task}`", flows, f"{elapsed:.2f}", f"{ratio:.2f}", f"{peak / 1e6:,.0f}"


if __name__ == "__main__":
    country_work(sys.argv[1], int(sys.argv[2]))()
    print(peak_bytes())
