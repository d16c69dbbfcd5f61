"""What is done round the ensemble: revisions before it, and stacking and totals after it."""

import numpy as np
import pandas as pd
import pytest
from case_tables import medians, seasons, versioned
from scipy.stats import norm, poisson

import epicell
from epicell._neural.forecasting import revisions, stacking, totals
from epicell._neural.forecasting.panel import Panel
from epicell._neural.forecasting.scores import MEDIAN, QUANTILES


def revised(shares):
    """A panel of counts of 1,000, each of which was first reported as its share of that."""
    first = 1000.0 * np.array(shares)
    return Panel(
        np.vstack([np.full(first[:-1].shape, 1000.0), first[-1]]), first_reports=first[None]
    )


def test_each_place_is_corrected_by_its_own_revisions():
    found = revisions.corrected(revised([[0.8, 1, 1.1]] * 30)).values
    assert found[-1] == pytest.approx(1000, rel=0.005)
    assert (found[:-1] == 1000).all()


def test_one_huge_revision_is_not_expected_again():
    shares = np.ones((20, 10))
    shares[-2, 0] = 0.01
    assert revisions.corrected(revised(shares)).values[-1] == pytest.approx(1000)


def from_versions(history):
    """A panel of one place, given each version's counts. The first has 20 of them."""
    first = np.full((12, len(history[-1]), 1), np.nan)
    for counts in history:
        ages = np.arange(12)
        first[ages, len(counts) - 1 - ages, 0] = counts[::-1][:12]
    return Panel(history[-1][:, None], first_reports=first)


@pytest.mark.parametrize("share", [1, 0.8])
def test_a_restated_history_is_no_delay(share):
    history = [np.append(np.ones(19 + k), share) * (500 if k < 10 else 1000) for k in range(14)]
    assert revisions.corrected(from_versions(history)).values == pytest.approx(1000, rel=0.005)


def test_a_delay_that_has_ended_is_not_corrected_for():
    history = [np.append(np.full(19 + k, 1000.0), 500 if k < 9 else 1000) for k in range(14)]
    assert revisions.corrected(from_versions(history)).values == pytest.approx(1000)


def test_a_single_revision_is_no_pattern():
    panel = revised([[0.5], [0.5]])
    assert revisions.last_factor(panel, revisions.corrected(panel)) is None


def test_a_forecast_from_versions_starts_from_the_counts_to_come():
    versions, final = versioned()
    found, complete = (epicell.forecast(table, horizon=1) for table in (versions, final))
    assert found.to_dict()["revision"] == pytest.approx(1.25, abs=0.02)
    assert medians(found) == pytest.approx(medians(complete), rel=0.04)
    assert "were raised by 2" in found.describe()
    assert "se aumentaron un 2" in found.describe(lang="es")
    assert complete.to_dict()["revision"] is None


@pytest.mark.parametrize(
    ("best", "low", "high"), [(0, 0, 0), (0.15, 0, 0), (0.5, 0.35, 0.5), (1, 0.75, 0.8)]
)
def test_the_weight_of_another_forecast_follows_its_past(best, low, high):
    ours, theirs = np.random.default_rng(1).uniform(10, 30, (2, 104, 5))
    truth = (ours + best * (theirs - ours))[:-3] ** 2 - 1
    weights = stacking.past_weights(2 * np.log(ours), theirs**2 - 1, truth, 3, 52)
    assert (weights[:3] == 0).all()
    assert low <= weights[-1].round(9) <= high


def test_last_year_wins_where_it_always_has():
    """The year has a shape that no epidemic does, and repeats exactly."""
    year = np.random.default_rng(1).integers(50, 500, 52)
    table = pd.DataFrame({"week": range(250), "cases": np.resize(year, 250)})
    found, truth = medians(epicell.forecast(table, season=52)), np.resize(year, 254)[250:]
    assert np.abs(found - truth).mean() < 0.4 * np.abs(year.mean() - truth).mean()


def test_the_places_of_each_total_are_found():
    places = np.random.default_rng(1).poisson(200, (40, 6)).astype(float)
    sums = [places.sum(axis=1), places[:, [0, 4]].sum(axis=1), 3 * places[:, 0]]
    found = totals.find_parts(Panel(np.column_stack([*sums, places]), totals=(0, 1, 2)), 40)
    assert {total: [*parts] for total, parts in found.items()} == {0: [*range(3, 9)], 1: [3, 7]}


def test_many_places_that_will_likely_have_no_case_do_not_add_up_to_none():
    places = np.tile(poisson.ppf(QUANTILES, 0.3), (100, 1))
    found = totals.add_up(np.vstack([places, 40 + 5 * norm.ppf(QUANTILES)]), {100: np.arange(100)})
    assert found[100, MEDIAN] == pytest.approx(30, rel=0.15)


def test_a_sum_is_not_trusted_where_places_are_behind_or_new():
    values = np.full((30, 20), 100.0)
    values[:10, :10], values[-1, :10] = np.nan, np.nan
    trust = totals.trust_in_sum(totals.with_sum(Panel(values)))
    assert min(trust[[0, 9, 14, 28]]) > 0.7
    assert max(trust[[10, 13, 29]]) < 0.01


def test_a_total_agrees_with_its_places_and_changes_none_of_them():
    table = seasons(36, ["a", "b", "c", "d"])
    total = table.groupby("date", as_index=False)["cases"].sum().assign(location="US")
    apart, together = (epicell.forecast(own) for own in (table, pd.concat([table, total])))
    places = together.dataset["forecast"].drop_sel(location="US")
    summed, overall = places.sum("location"), together.dataset["forecast"].sel(location="US")
    assert overall.values[:, MEDIAN] == pytest.approx(summed.values[:, MEDIAN], abs=2)
    assert places.values == pytest.approx(apart.dataset["forecast"].values, rel=0.04, abs=1)
    assert "median of US is the sum" in together.describe()


def test_a_total_of_places_that_are_not_forecast_is_named():
    table = seasons(36, ["a", "b", "c"])
    is_late = table["location"] == "c"
    table = table[~is_late | (table["date"] >= "2020-02-29")].assign(cases=lambda t: t["cases"] + 9)
    total = table.groupby("date", as_index=False)["cases"].sum().assign(location="US")
    total.loc[34:, "cases"] += 5000
    table.loc[table["location"] == "c", "cases"] += 5000
    found = epicell.forecast(pd.concat([table, total]), horizon=1)
    assert "counts of US are not the sum" in " ".join(found.notes)
    assert "median of US" not in found.describe()
