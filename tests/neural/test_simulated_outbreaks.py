"""The outbreaks that the forecaster is trained on, and how they are reported."""

import numpy as np
import pytest

import epicell
from epicell._neural.forecasting import countries
from epicell._neural.forecasting.features import NEW_YEAR
from epicell._neural.forecasting.surveillance import Surveillance


def test_a_reported_disease_keeps_its_calendar():
    """Its cases all come in the week after New Year."""
    days = np.arange(3652)
    cases = np.tile(((days - 100) % 365.25 < 7)[:, None], countries.N_PLACES) * 52.0
    disease, single = countries.Disease(cases, 100, False), np.zeros((1, 160, 1))
    surveillance, peaks = Surveillance(np.random.default_rng(1)), []
    for _ in range(80):
        panel = surveillance.random_panel([disease], single)
        if panel.first_day and round(panel.season) == 52 and np.nanmax(panel.values) > 500:
            week = np.nansum(panel.values, axis=1).argmax()
            peaks += [(panel.first_day + 7 * week - NEW_YEAR) % 365.25] * (len(panel.values) > 60)
    assert len(peaks) > 8
    assert 7 <= np.median(peaks) <= 17


@pytest.mark.slow
def test_closing_the_schools_breaks_a_rising_season():
    rng = np.random.default_rng(1)
    values = {name: float(v[0]) for name, v in countries.disease_parameters(rng, 1).items()}
    values |= {"new_year": 60, "r0": 1.5, "gamma": 0.3, "forcing": 0, "caution": 0, "strain0": 1}
    values |= {"break_before": 10, "break_after": 5, "rest": 0, "feasting": 0, "seeding0": 1e-7}
    model = countries.country_model(rng, list(values))
    open_, closed = (
        epicell.simulate(
            model, set=values | {"closure": closure}, engine="compartments", until=70, seed=1
        ).counts[0, :, 1]
        for closure in (0, 0.9)
    )
    assert closed[50] == open_[50] > 1000
    assert closed[65] < 0.5 * open_[65]
