"""The right answers for New York's counties and Colombia's ages, from separate plain programs."""

import numpy as np
import pytest

import epicell


def assert_mean(values, expected, error):
    """Allow four standard errors of the difference."""
    values = np.asarray(values, float)
    limit = 4 * np.hypot(error, values.std(ddof=1) / np.sqrt(len(values)))
    assert values.mean() == pytest.approx(expected, abs=limit)


def test_new_york(shared):
    model = shared / "outbreaks" / "new-york.yaml"
    result = epicell.simulate(model, engine="compartments", runs=200, seed=1, by="tile_id")
    assert_mean(result.measures["infections"], 16_677_800, 70)
    susceptible = result.counts.sel(state="S")
    assert_mean(susceptible.sel(t=0) - susceptible.sel(t=60), 641_000, 1800)
    peaks = result.dataset["counts_by"].sel(state="I").idxmax("t")
    peaks["group"] = peaks["group"].astype(int)
    for county, day in {36061: 86.17, 36001: 107.58, 36029: 120.69}.items():
        assert_mean(peaks.sel(group=county), day, 0.1)


@pytest.mark.parametrize(
    ("scenario", "infections", "share"),
    [(None, 42_326_800, 0.56464), ("schools", 39_820_600, 0.54721)],
)
def test_colombia(shared, scenario, infections, share):
    model = shared / "outbreaks" / "colombia-ages.yaml"
    options = {"runs": 100, "seed": 1, "by": "age", "scenario": scenario}
    result = epicell.simulate(model, engine="compartments", **options)
    assert_mean(result.measures["infections"], infections, 200)
    old = result.dataset["counts_by"].isel(t=-1).sel(group=slice(75, None)).sum("group")
    assert_mean(1 - old.sel(state="S") / old.sum("state"), share, 2e-5)
