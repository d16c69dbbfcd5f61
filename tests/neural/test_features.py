"""What the forecaster's network and its regression are shown."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from epicell._neural.forecasting.batches import random_batches
from epicell._neural.forecasting.features import Features
from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Panel
from epicell._neural.forecasting.regression import MedianRegression

CALENDARS = [(WEEKS_A_YEAR, False), (12, False), (4, False), (0, False), (0, True)]


def counts(steps, places=3):
    rng = np.random.default_rng(1)
    values = rng.poisson(50, (steps, places)).astype(float)
    return np.where(rng.random(values.shape) < 0.05, np.nan, values)


def flat_inputs(features, time, horizons=range(1, 27), place=1):
    inputs = features.inputs(features.starts[[place]] + time, np.array([horizons]))
    return np.concatenate([part.ravel() for part in inputs])


@pytest.mark.parametrize(("season", "is_daily"), CALENDARS)
def test_the_network_sees_nothing_after_its_origin(season, is_daily):
    values = counts(900)
    panel = Panel(values, season, is_daily, first_day=738000)
    whole, cut, changed = (
        Features([replace(panel, values=own)])
        for own in (values, values[:800], np.vstack([values[:800], values[800:] * 9]))
    )
    horizons = range(1, 57 if is_daily else 27)
    seen = flat_inputs(whole, 799, horizons)
    assert np.array_equal(seen, flat_inputs(changed, 799, horizons))
    assert np.array_equal(seen, flat_inputs(cut, 799, horizons))
    assert not np.array_equal(flat_inputs(whole, 800), flat_inputs(changed, 800))


def test_a_series_sees_nothing_of_other_panels():
    panel = Panel(counts(30), WEEKS_A_YEAR)
    alone = Features([panel])
    among = Features([Panel(counts(99, 2) * 7, is_daily=True), panel, Panel(counts(5) * 3)])
    assert np.array_equal(flat_inputs(alone, 29, place=0), flat_inputs(among, 29, place=2))


def test_a_total_is_not_one_more_place():
    values = counts(60)
    with_total = Panel(np.column_stack([values, np.nansum(values, axis=1)]), totals=(3,))
    seen = (flat_inputs(Features([panel]), 59) for panel in (Panel(values), with_total))
    assert np.array_equal(*seen)


def test_the_holidays_are_seen_in_any_year_and_only_near_them():
    def seen(last_day):
        first_day = dt.date.fromisoformat(last_day).toordinal() - 7 * 29
        return flat_inputs(Features([Panel(counts(30), WEEKS_A_YEAR, False, first_day)]), 29, [1])

    assert seen("2024-06-01") == pytest.approx(seen("2024-09-07"), abs=1e-6)
    assert seen("1948-12-21") == pytest.approx(seen("2024-12-21"), abs=0.6)
    assert np.abs(seen("2024-12-25") - seen("2024-06-01")).max() > 1.5


def test_a_daily_forecast_departs_from_the_weekday_of_its_target():
    week = [100.0, 100, 100, 100, 100, 0, 200]
    features = Features([Panel(np.resize(week, 45)[:, None], is_daily=True)])
    anchor = features.inputs(features.starts + 44, np.arange(1, 57)[None]).anchor[0]
    assert np.expm1(anchor) == pytest.approx(np.resize(week, 101)[45:], abs=2)


def test_earlier_years_of_days_are_seen_unless_there_are_no_seasons():
    values = counts(600)
    changed = np.where((np.arange(600) // 30 == 8)[:, None], values[::-1], values)

    def difference(**options):
        a, b = (Features([Panel(own, is_daily=True, **options)]) for own in (values, changed))
        inputs = (f.inputs(f.starts + 599, np.full((3, 1), 14)).targets for f in (a, b))
        return np.abs(np.subtract(*inputs)).max()

    assert difference() > 0.02
    assert difference(ignores_years=True) == 0


def test_no_example_has_a_target_past_its_end():
    values = np.where(np.arange(100) < 60, 5.0, 999)[:, None]
    features = Features([Panel(values, WEEKS_A_YEAR)])
    batch = next(random_batches(features, np.array([60]), np.ones(1), np.random.default_rng(1)))
    assert set(batch.truth[batch.weight > 0]) == {5}


def wave(steps, shift=0, size=1000):
    angles = 2 * np.pi * (np.arange(steps)[:, None] + shift) / WEEKS_A_YEAR + np.arange(4) / 10
    return Panel(size * np.exp(2 * np.cos(angles)), WEEKS_A_YEAR)


def test_the_regression_learns_a_season_from_a_table_of_another_size_and_phase():
    panel, origins = wave(170), np.arange(110, 162)
    learned = MedianRegression(panel, 0, [wave(600, shift=20, size=30)]).medians(
        panel, origins, [4]
    )
    errors = np.abs(learned[..., 0] - panel.values[origins + 4]).mean()
    assert errors < 0.15 * np.abs(panel.values[origins] - panel.values[origins + 4]).mean()


def test_the_regression_sees_nothing_after_its_origin():
    panel = wave(300)
    changed = replace(panel, values=np.vstack([panel.values[:200], 9 * panel.values[200:]]))
    ours, theirs = (
        MedianRegression(own, 150, []).medians(own, np.array([199, 200]), [1, 9])
        for own in (panel, changed)
    )
    assert np.array_equal(ours[0], theirs[0])
    assert (ours[1] != theirs[1]).all()
