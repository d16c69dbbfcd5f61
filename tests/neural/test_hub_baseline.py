"""The hubs' baseline, against a plain simulation and against FluSight's own scores."""

import numpy as np
import pandas as pd
import pytest

from epicell._neural.forecasting.hub_baseline import hub_baseline
from epicell._neural.forecasting.scores import QUANTILES, score_each


def at_end(values, horizon):
    return hub_baseline(values, horizon, range(len(values) - 1, len(values)))[0]


def test_it_is_a_random_walk_on_past_changes():
    rng = np.random.default_rng(1)
    values = 1000 + np.cumsum(rng.gamma(2, 5, (200, 1)) - 8, axis=0)
    changes = np.diff(values[:150, 0])
    steps = np.quantile([*changes, *-changes], np.linspace(0, 1, 5000))
    walks = rng.choice(steps, (200_000, 4)).sum(axis=1)
    found = hub_baseline(values, 4, range(149, 150))[0, 0] - values[149]
    assert found == pytest.approx(np.quantile(walks, QUANTILES), abs=1)


def test_gaps_zeros_and_whole_counts():
    values = np.array([[0, 7, np.nan], [10, np.nan, np.nan], [0, 9, np.nan], [3, np.nan, np.nan]])
    moving, gapped, absent = at_end(values, 1)
    # The changes are -10, -10, -3, 3, 10 and 10, whose quantile 0.7 is 6.5.
    assert moving[[0, 11, 15, -1]].tolist() == [0, 3, 10, 13]
    assert gapped.tolist() == [9] * 23
    assert np.isnan(absent).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("year", "has_hubs_weeks", "tolerance"),
    [(2023, False, 0.01), (2024, False, 0.05), (2024, True, 0.005)],
)
def test_it_scores_as_flusights_did(year, has_hubs_weeks, tolerance, shared):
    def read(name, *dates):
        return pd.read_csv(shared / "data" / name, dtype={"location": str}, parse_dates=[*dates])

    def wide(rows):
        return rows.pivot(index="date", columns="location", values="value").drop(columns="US")

    hub = read("flusight_rounds/hub_scores.csv.gz", "reference_date")
    hub = hub[hub["reference_date"].between(f"{year}-08-01", f"{year + 1}-07-31")]
    hub = hub.query("model == 'FluSight-baseline' and location != 'US'")
    versions = read("flusight_rounds/versions.csv.gz", "as_of", "date")
    truth = wide(read("flusight_admissions/target-hospital-admissions.csv", "date"))
    ours = pd.Series(np.nan, hub.index)
    for (date, horizon), rows in hub.groupby(["reference_date", "horizon"]):
        known = versions[versions["as_of"] < date].drop_duplicates(
            ["date", "location"], keep="last"
        )
        counts = wide(known)[rows["location"]]
        if has_hubs_weeks:
            counts.loc[:"2022-07-30"] = counts.loc["2024-05-04":"2024-11-02"] = np.nan
        final = truth.loc[date + pd.Timedelta(weeks=horizon), rows["location"]].to_numpy()
        ours[rows.index] = score_each(final, at_end(counts.to_numpy(float), horizon + 1))["wis"]
    ratio, typical = ours.mean() / hub["wis"].mean(), (ours / hub["wis"] - 1).abs().median()
    print(f"{year}, on the hub's weeks {has_hubs_weeks}: {ratio:.3f}, {typical:.1%}")
    assert ratio == pytest.approx(1, abs=tolerance)
    assert typical < 2 * tolerance
