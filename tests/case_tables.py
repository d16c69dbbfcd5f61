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


def versioned(weeks=14, first=8, places=("a", "b")):
    """Versions on Thursdays from week `first`, and the final counts. A count is 80%, 90%, 100%."""
    final = seasons(weeks + 16, places).query("date >= '2019-10-26'")
    final = final.assign(cases=final["cases"] * 10, date=pd.to_datetime(final["date"]))
    versions = []
    for end in final["date"].unique()[first - 1 :]:
        known = final[final["date"] <= end]
        tenths = ((end - known["date"]).dt.days // 7 + 8).clip(upper=10)
        as_of = end + pd.Timedelta(days=5)
        versions.append(known.assign(cases=known["cases"] * tenths // 10, as_of=as_of))
    return pd.concat(versions, ignore_index=True), final


def medians(found):
    return found.table.query("output_type_id == 0.5")["value"].tolist()
