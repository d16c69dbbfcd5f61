"""Tables of cases to forecast."""

import numpy as np
import pandas as pd


def seasons(weeks=260, places=("01", "02", "=North"), seed=1):
    """Winter waves that are a little early or late each year."""
    luck, t = np.random.default_rng(seed), np.arange(weeks)
    late = np.repeat(luck.normal(0, 2, weeks // 52 + 1), 52)[:weeks]
    wave = np.exp(3 * -np.cos(2 * np.pi * (t - late) / 52.18))
    dates = pd.date_range("2019-07-06", periods=weeks, freq="7D").strftime("%Y-%m-%d")
    return pd.concat(
        pd.DataFrame({"date": dates, "location": place, "cases": luck.poisson(20 * k * wave)})
        for k, place in enumerate(places, 1)
    ).reset_index(drop=True)


def weekly(*counts):
    return pd.DataFrame(
        {"date": pd.date_range("2024-01-06", periods=len(counts), freq="7D"), "cases": counts}
    )


def medians(found):
    return found.table.query("output_type_id == 0.5")["value"].tolist()
