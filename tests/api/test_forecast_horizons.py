"""How far a forecast looks, and its horizons as a hub counts them."""

import json

import pandas as pd
import pytest
from builders import STORED
from case_tables import versioned, weekly

import epicell

TABLE = weekly(*[30, 34, 29] * 4)  # Its last week ends on Saturday 23 March 2024.
DAYS = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "cases": range(50, 80)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["flusight_rounds/versions.csv.gz", "flusight_admissions/target-hospital-admissions.csv"],
)
def test_the_file_passes_the_hubs_tasks(name, shared, cli):
    dates = ["--reference-date", "2025-01-11", "--as-of", "2025-01-09"]
    done = cli("forecast", shared / "data" / name, *dates, "--target", "wk inc flu hosp")
    assert (done.returncode, done.stderr) == (0, "")
    table = pd.read_csv("out/forecast.csv", dtype={"location": str})
    tasks = json.loads((shared / "data/flusight_admissions/tasks.json").read_bytes())
    (task,) = (
        task
        for task in tasks["rounds"][0]["model_tasks"]
        if task["task_ids"]["target"]["optional"] == ["wk inc flu hosp"]
    )
    ids, quantile = task["task_ids"], task["output_type"]["quantile"]
    assert set(table) == {*ids, "output_type", "output_type_id", "value"}
    for column, allowed in ids.items():
        assert set(table[column]) <= set(allowed["optional"]), column
    assert set(table["output_type"]) == {"quantile"}
    assert table["value"].ge(quantile["value"]["minimum"]).all()
    forecasts = table.groupby(list(ids))
    assert forecasts.ngroups == 53 * 4
    for (reference, _, horizon, _, end), rows in forecasts:
        assert pd.Timestamp(end) - pd.Timestamp(reference) == pd.Timedelta(weeks=horizon)
        assert rows["output_type_id"].tolist() == quantile["output_type_id"]["required"]
        assert rows["value"].is_monotonic_increasing


def test_a_reference_date_changes_only_the_counting(cli):
    TABLE.to_csv("flu.csv", index=False)
    printed = json.loads(
        cli("forecast", "flu.csv", "--reference-date", "2024-03-30", "--json").stdout
    )
    assert (printed["reference_date"], printed["horizons"]) == ("2024-03-30", [0, 1, 2, 3])
    stored, plain = epicell.open_result("out"), epicell.forecast(TABLE).table
    assert plain["horizon"].unique().tolist() == [1, 2, 3, 4]
    assert stored.table.equals(
        plain.assign(reference_date="2024-03-30", horizon=plain["horizon"] - 1)
    )
    assert "de 0 a 3, se cuentan desde la fecha de referencia" in stored.describe(lang="es")


@pytest.mark.parametrize(
    ("table", "options", "horizons", "note"),
    [
        (TABLE, {"reference_date": "2024-03-30", "horizon": 0}, [0], ""),
        (TABLE, {"reference_date": "2024-04-13", "horizon": 0}, [-2, -1, 0], "start at -2"),
        (TABLE, {"reference_date": "2024-03-23"}, [1, 2, 3], "has no horizon 0"),
        (TABLE, {"reference_date": "2024-04-05", "dated": "start", "horizon": 1}, [0, 1], ""),
        ({"week": range(9), "cases": [9] * 9}, {"reference_date": 9, "horizon": 1}, [0, 1], ""),
    ],
)
def test_horizons_start_at_the_first_with_no_count(table, options, horizons, note):
    found = epicell.forecast(table, **options)
    rows = found.table
    assert rows["horizon"].unique().tolist() == horizons
    assert set(rows["reference_date"]) == {options["reference_date"]}
    assert set(rows.query("horizon == 0")["target_end_date"]) <= {options["reference_date"]}
    assert [note in text for text in found.notes] == [True] * bool(note)


def test_versions_from_after_the_reference_date_are_warned_of():
    table = versioned()[0].query("date <= '2020-01-04'")
    found = epicell.forecast(table, reference_date="2020-01-11", horizon=0)
    assert "reported up to 2020-01-30, which is after the reference date" in found.notes[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference_date": "2024-03-16"}, 'later counts, up to 2024-03-23.*as_of="2024-03-09"'),
        ({"reference_date": "2024-03-27"}, "The nearest are 2024-03-23 and 2024-03-30.$"),
        ({"reference_date": "2024-04-05"}, 'add dated="start"'),
        ({"reference_date": "2024-03-30", "dated": "start"}, "2024-03-29 and 2024-04-05"),
        ({"reference_date": "2023-03-25"}, "no count before that date"),
        ({"reference_date": "2034-03-25"}, "too long after the last count"),
        ({"reference_date": "2024-09-07"}, "27 steps after the last count"),
        ({"reference_date": "soon"}, "^reference_date: "),
        ({"reference_date": "2024-03-23", "horizon": 0}, "nothing to forecast"),
        ({"horizon": 0}, "from 1 to"),
    ],
)
def test_a_reference_date_that_will_not_do(options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.forecast(TABLE, **options)


def test_days_are_forecast_for_eight_weeks():
    assert epicell.forecast(DAYS, horizon=56).to_dict()["target_end_dates"][-1] == "2024-03-26"
    with pytest.raises(epicell.InputError, match="from 1 to 56"):
        epicell.forecast(DAYS, horizon=57)
    with pytest.raises(epicell.InputError, match=r"^net: .* only 26 steps ahead"):
        epicell.forecast(DAYS, horizon=27, net=STORED / "forecaster-1.safetensors")
