"""New York State and Colombia, cell by cell, against the answers of separate programs.

Few runs are affordable, so the spread of one run comes from a plain chain-binomial model.
"""

import json

import numpy as np
import pandas as pd
import pytest

import epicell

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:these runs may be slow")]
RUNS = 2


def chain_binomial(sizes, first, hazard, steps, runs=300):
    """Return S and I by run, time and class. `hazard` is given the step and I."""
    generator = np.random.default_rng(1)
    s, i = (np.tile(counts, (runs, 1)) for counts in (sizes - first, first))
    e, history = np.zeros_like(s), [(s, i)]
    for step in range(steps):
        rates = hazard(step, i), 0.5, 0.25
        infected, ill, well = (
            generator.binomial(n, -np.expm1(-rate))
            for n, rate in zip((s, e, i), rates, strict=True)
        )
        s, e, i = s - infected, e + infected - ill, i + ill - well
        history.append((s, i))
    return np.moveaxis(history, 0, 2)


def simulated(path, by, **options):
    """Return the values of `by`, and then S and I by run, time and value."""
    result = epicell.simulate(path, engine="automaton", runs=RUNS, seed=1, by=by, **options)
    counts = result.dataset["counts_by"].transpose("state", "run", "t", "group")
    return counts["group"].values, counts.sel(state=["S", "I"]).values


def assert_near(statistic, found, plain, answer, error):
    """Both models must be within 4 standard errors of an answer that has an `error` of its own."""
    spread = statistic(*plain).std(ddof=1)
    for values in (statistic(*found), statistic(*plain)):
        tolerance = 4 * np.hypot(spread / np.sqrt(len(values)), error)
        assert values.mean() == pytest.approx(answer, abs=tolerance)


def infections(s, _, until=-1):
    return (s[:, 0] - s[:, until]).sum(axis=1)


def test_new_york(shared):
    codes, found = simulated(shared / "outbreaks/new-york.yaml", "tile_id")
    codes, folder = [*map(int, codes)], shared / "data/new_york_commuting"
    shapes = json.loads((folder / "NY_counties_2011.geojson").read_text())["features"]
    people = {int(f["properties"]["tile_id"]): f["properties"]["population"] for f in shapes}
    sizes = np.array([people[code] for code in codes])
    table = pd.read_csv(folder / "NY_commuting_flows_2011.csv")
    flows = table.pivot_table("flow", "origin", "destination", fill_value=0).loc[codes, codes]
    time = 0.7 * np.eye(len(codes)) + 0.3 * flows.div(flows.sum(axis=1), axis=0).to_numpy()
    first = 100 * np.equal(codes, 36061)
    plain = chain_binomial(
        sizes, first, lambda _, i: 0.5 * (i @ time / (sizes @ time)) @ time.T, 200
    )
    assert_near(infections, found, plain, 16_677_800, 70)
    assert_near(lambda s, i: infections(s, i, 60), found, plain, 641_000, 1800)
    for code, day in {36061: 86.17, 36001: 107.58, 36029: 120.69}.items():
        k = codes.index(code)
        assert_near(lambda _, i, k=k: i[:, :, k].argmax(axis=1), found, plain, day, 0.1)


@pytest.mark.parametrize(
    ("scenario", "total", "oldest"),
    [("baseline", 42_326_800, 0.56464), ("schools", 39_820_600, 0.54721)],
)
def test_colombia(shared, scenario, total, oldest):
    ages, by_age = simulated(shared / "outbreaks/colombia-ages.yaml", "age", scenario=scenario)
    found = by_age @ np.eye(16, dtype=int)[np.minimum(ages // 5, 15).astype(int)]
    census = pd.read_csv(shared / "data/age_colombia/age_colombia_2020.csv")["total"].to_numpy()
    sizes = np.append(census[:15], census[15:].sum())
    school, *others = (
        np.loadtxt(shared / f"data/contacts_colombia/contacts_matrix_{name}.csv", delimiter=",")
        for name in ("school", "home", "work", "community")
    )

    def hazard(step, i):
        is_open = scenario == "baseline" or step < 30
        return 0.035 * (i / sizes) @ (sum(others) + is_open * school).T

    plain = chain_binomial(sizes, 1000 * (np.arange(16) == 4), hazard, 300)
    assert_near(infections, found, plain, total, 200)
    assert_near(lambda s, _: 1 - s[:, -1, -1] / s[:, 0, -1], found, plain, oldest, 2e-5)
