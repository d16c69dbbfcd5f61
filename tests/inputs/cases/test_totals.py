"""Totals, running totals and other things that must not be added to the cases."""

import numpy as np
import pandas as pd
import pytest

import epicell

pytestmark = pytest.mark.usefixtures("here")
WEEKS = pd.date_range("2023-10-07", periods=30, freq="7D")


def towns(n_towns, n_weeks=30, mean=40, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.gamma(3, mean / 3, (n_weeks, n_towns)))
    return pd.DataFrame(
        counts, WEEKS[:n_weeks].rename("date"), [f"t{k:03}" for k in range(n_towns)]
    )


def long(wide):
    return wide.reset_index().melt("date", var_name="location", value_name="cases")


@pytest.mark.parametrize(("n_towns", "size"), [(12, 3), (60, 10), (900, 30)])
def test_subtotals_at_three_levels_are_marked_in_the_file(n_towns, size):
    wide, columns = towns(n_towns), {}
    for k in range(0, n_towns, size):
        part = wide.iloc[:, k : k + size]
        columns |= {f"r{k}": part.sum(axis=1), **part}
    columns |= {"half": wide.iloc[:, : 2 * size].sum(axis=1), "land": wide.sum(axis=1)}
    if n_towns > 400:  # Among so many, a subtotal must stand beside its parts.
        columns = {"half": columns.pop("half")} | columns
    table = long(pd.DataFrame(columns))
    table = table.sample(frac=1, random_state=0) if n_towns < 400 else table
    result = epicell.cases(table)
    written = pd.read_csv(result.save("out")[0])
    assert sorted({*written.query("not is_total")["location"]}) == list(wide)
    assert (
        written.query("not is_total")["value"].sum()
        == wide.sum().sum()
        == result.to_dict()["total"]
    )
    assert epicell.cases("out/cases.csv").to_dict()["total"] == wide.sum().sum()
    assert list(result.table) == ["time", "location", "value"] and result.notes == []


@pytest.mark.parametrize(("n_towns", "n_weeks", "mean"), [(300, 30, 0.1), (20, 4, 2), (8, 6, 5)])
def test_chance_makes_no_subtotal(n_towns, n_weeks, mean):
    for seed in range(15):
        wide = towns(n_towns, n_weeks, mean, seed)
        assert epicell.cases(long(wide)).to_dict()["total"] == wide.sum().sum()


def test_multiples_of_one_curve_are_not_sums_of_one_another():
    wide = pd.DataFrame({f"t{k}": k * towns(1)["t000"] for k in range(1, 6)})
    assert epicell.cases(wide).to_dict()["aggregates"] == []


def test_a_region_of_one_town_and_the_users_own_word():
    wide = towns(5)
    table = wide.assign(
        east=wide.iloc[:, :2].sum(axis=1), west=wide.iloc[:, 2:4].sum(axis=1), isle=wide["t004"]
    )
    assert epicell.cases(table).to_dict()["total"] == wide.sum().sum()
    assert epicell.cases(table, totals="none").to_dict()["total"] == 2 * wide.sum().sum()
    assert epicell.cases(table, totals="none,isle").to_dict()["aggregates"] == ["isle"]
    assert {*epicell.cases(table, totals="isle").to_dict()["aggregates"]} == {
        "isle",
        "east",
        "west",
    }
    (question,) = epicell.cases(table, where="east,t000").to_dict()["questions"]
    assert question["readings"][1]["total"] == wide["t000"].sum()
    with pytest.raises(epicell.InputError, match="no row has 'eest'"):
        epicell.cases(table, totals="eest")


@pytest.mark.parametrize("label", [0, 2024, "Acumulado"])
def test_a_total_that_passes_for_a_time(label):
    wide = towns(3, 12).set_axis(range(1, 13))
    table = pd.concat([wide, wide.sum().to_frame(label).T]).rename_axis("semana")
    assert epicell.cases(table).to_dict()["total"] == wide.sum().sum()
    doubling = {"day": range(8), "new cases": [1, 1, 2, 4, 8, 16, 32, 64]}
    assert epicell.cases(doubling).to_dict()["total"] == 128


def test_a_subtotal_with_a_slip():
    wide = towns(6)
    table = wide.assign(east=wide.iloc[:, :3].sum(axis=1))
    table.iloc[[4, 17], -1] += 1
    result = epicell.cases(table)
    assert result.to_dict()["total"] == wide.sum().sum() and "at all but 2 times" in result.notes[0]


def test_smooth_curves_of_new_cases_stay_and_a_lone_running_total_is_noted():
    rising, peak = (
        np.round(5 * 1.2 ** np.arange(20)),
        np.round(300 * np.exp(-(((np.arange(25) - 21) / 6) ** 2))),
    )
    for name, counts in (("new_cases", rising), ("cases", rising), ("cases", peak)):
        table = {"date": WEEKS[: len(counts)], name: counts}
        assert epicell.cases(table).to_dict()["total"] == counts.sum()
    mixed = towns(2).assign(t001=lambda table: table["t001"].cumsum())
    assert "the counts of 't001' never fall" in epicell.cases(mixed).notes[0]


def test_a_few_onsets_years_before_the_rest_are_noted():
    onsets = [*WEEKS.repeat(20), *pd.to_datetime(["1990-05-01", "2001-03-01", "2012-08-01"])]
    assert "3 cases are dated years before the rest" in epicell.cases({"onset": onsets}).notes[0]


def test_a_nation_with_cases_of_its_own_is_asked_about():
    wide = towns(3)
    facts = epicell.cases(wide.assign(land=wide.sum(axis=1) + 6)).to_dict()
    assert (facts["total"], facts["questions"][0]["readings"][1]["flags"]) == (
        wide.sum().sum(),
        "--totals none",
    )


def test_levels_are_not_added_together():
    wide = towns(6)
    regions = pd.DataFrame(
        {"t000": wide.iloc[:, :3].sum(axis=1) + 1, "south": wide.iloc[:, 3:].sum(axis=1)}
    )
    regions = regions.rename(columns={"t000": "north"})
    table = pd.concat([long(wide).assign(type="county"), long(regions).assign(type="region")])
    facts = epicell.cases(table).to_dict()
    assert (facts["total"], facts["aggregates"]) == (wide.sum().sum(), ["north", "south"])


def test_overlapping_bands_and_named_subtotals_of_a_group():
    wide = towns(4).set_axis(["0-4", "5-14", "15-64", "65+"], axis=1)
    for name in ("0-14", "Subtotal children"):
        table = long(wide.assign(**{name: wide["0-4"] + wide["5-14"]})).rename(
            columns={"location": "age"}
        )
        assert epicell.cases(table).to_dict()["total"] == wide.sum().sum()


def test_rates_are_never_summed():
    table = long(towns(2) / 7).rename(columns={"cases": "rate"})
    assert epicell.cases(table, value="rate").to_dict()["total"] is None
    assert (
        "rates, from 'rate', which have no total" in epicell.cases(table, value="rate").describe()
    )
    with pytest.raises(epicell.InputError, match="cannot be summed over places"):
        epicell.fit("sir", table, observe={"rate": "I"}, estimate={"beta": (0, 1)})
    with pytest.raises(epicell.InputError, match="cannot be summed over sex"):
        epicell.cases(table.rename(columns={"location": "sex"}), value="rate")
    assert "not whole numbers" in epicell.cases(table.rename(columns={"rate": "value"})).notes[0]


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        ("week,cases", "2024-W01,5 2024-W02,3 2024,8 2024-W03,4"),
        ("date,cases", "2024-01-30,5 2024-01-31,3 Jan-2024,8 2024-02-01,4"),
        ("t,period,cases", "1,week,5 2,week,3 1,month,8 3,week,4"),
        ("town,2024-01-30,2024-01-31,Jan-2024,2024-02-01", "A,5,3,8,4"),
        ("day,status,cases", "1,final,5 1,preliminary,2 2,final,3 3,preliminary,4"),
        ("day,version,cases", "1,v10,5 1,v9,2 2,v9,3 3,v10,4"),
        ("day,town,male,female,all cases", "1,A,2,3,5 2,A,1,2,3 3,A,2,2,4"),
        ("day,town,cases_male,cases_female", "1,A,2,3 2,A,1,2 3,A,2,2"),
        ("day,confirmed,deaths,recovered", "1,5,1,0 2,3,0,2 3,4,1,1"),
        ("day,New York,Boston,Peso da Régua,Death Valley", "1,1,1,2,1 2,1,2,0,0 3,2,1,0,1"),
        (
            "day,dengue,flag,rain_mm,Q3,facilities reporting",
            "1,5,0,90,8,18 2,3,1,71,9,19 3,4,0,60,7,17",
        ),
        ("day,preliminary,final", "1,4,5 2,2,3 3,1,4"),
        ("day,estado,casos", "1,definitivo,5 1,provisional,4 2,provisional,7"),
        ("day,what,n", "1,Ill,5 1,Died,1 2,Ill,7 2,Died,0"),
        ("day,health unit,cases", "1,Peel,5 1,York,1 2,Peel,2 2,York,4"),
        ("day,ED visits", "1,5 2,3 3,1 4,3"),
        ("day,age,cases", "1,<1,2 1,<5,4 1,5+,1 2,<1,1 2,<5,1 2,5+,6"),
        ("day,cases", "1,5 2,\\N 3,7"),
        ("day,Latvia,Test Valley,Trinidad y Tobago", "1,1,1,3 2,1,2,0 3,3,1,0"),
    ],
)
def test_twelve_cases_among_other_numbers(here, header, lines):
    (here / "t.csv").write_text("\n".join([header, *lines.split()]))
    assert epicell.cases("t.csv").to_dict()["total"] == 12


def test_running_totals_with_a_blank_part_a_late_part_and_a_correction():
    counts = towns(3)
    running = counts.cumsum().astype(float)
    running.iloc[12, 0], running.iloc[20, 1] = np.nan, running.iloc[21, 1] + 2
    running.iloc[:5, 2] = np.nan
    table = long(running).rename(columns={"location": "town"}).assign(country="Norland")
    facts = epicell.cases(table, location="country").to_dict()
    assert facts["total"] == counts.sum().sum() - counts.iloc[0, :2].sum()


def test_a_season_to_date_starts_again():
    counts = np.random.default_rng(0).poisson(30, 104)
    running = np.concatenate([counts[:52].cumsum(), counts[52:].cumsum()])
    table = {"date": pd.date_range("2022-07-09", periods=104, freq="7D"), "cases": running}
    assert epicell.cases(table).table["value"].tolist()[1:] == counts[1:].tolist()


def test_a_fit_to_those_in_a_state_takes_no_differences():
    recovered = {"t": np.arange(1, 31), "gone": towns(1)["t000"].cumsum().to_numpy() // 3}
    assert epicell.cases(recovered).to_dict()["missing"] == 1
    fit = epicell.fit(
        "sir", recovered, observe={"gone": "R"}, estimate={"beta": (0, 1)}, engine="ode", runs=500
    )
    assert fit.to_dict()["data"]["series"][0]["values"] == recovered["gone"].tolist()


def test_a_count_that_covers_a_gap_is_not_forecast_from():
    running = towns(1).cumsum().rename(columns={"t000": "cases"}).drop(WEEKS[20])
    observed = epicell.forecast(running, horizon=1).dataset["observed"].values[:, 0]
    assert np.flatnonzero(np.isnan(observed)).tolist() == [19, 20]


@pytest.mark.slow
def test_real_windows_of_new_cases_and_of_their_running_totals(shared):
    """The thresholds were set on other data, of influenza-like illness."""
    path = shared / "data" / "flusight_admissions" / "target-hospital-admissions.csv"
    wide = (
        pd.read_csv(path)
        .pivot(index="date", columns="location_name", values="value")
        .dropna(axis=1)
    )
    rng, shares = np.random.default_rng(0), {}

    def read(counts):
        try:
            facts = epicell.cases({"date": WEEKS[: len(counts)], "cases": counts}).to_dict()
        except epicell.AmbiguousTableError:
            return "asked"
        return "running" if facts["missing"] else "asked" if facts["questions"] else "new"

    for length in (8, 12, 20, 30):
        starts = zip(
            rng.integers(0, len(wide) - length, 1000), rng.choice(wide.columns, 1000), strict=True
        )
        windows = [wide[place].to_numpy()[start : start + length] for start, place in starts]
        windows = [counts for counts in windows if np.count_nonzero(counts) > length / 2]
        for kind, change in (("new", np.array), ("running", np.cumsum)):
            shares[kind, length] = pd.Series([read(change(w)) for w in windows]).value_counts(
                normalize=True
            )
    shares = pd.DataFrame(shares).fillna(0)
    print(shares.round(3))
    assert shares["new"].loc["running"].max() <= 0.002 and shares["new"].loc["new"].min() >= 0.9
    assert shares["running"].loc["new"].max() <= 0.002
    assert shares["running", 20]["running"] >= 0.9
