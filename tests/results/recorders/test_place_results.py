"""What a run keeps of each place of its map."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import STORED
from PIL import Image
from regions import PEOPLE, TOWNS, region, write_geojson

import epicell
from epicell._runs import executor

BY_PLACE = ["place_counts", "place_new", "place_measures"]


@pytest.fixture(autouse=True)
def towns(here):
    write_geojson()


def simulate(model=None, **options):
    defaults = {"engine": "compartments", "runs": 5, "seed": 1, "threads": 1}
    return epicell.simulate(model or region(), **defaults | options)


@pytest.mark.parametrize("engine", ["automaton", "compartments", "ode", "mean-field"])
def test_the_places_agree_with_the_counts_by_place(engine):
    result = simulate(engine=engine)
    split = simulate(region(map=None), engine=engine, by="code")
    infected, new = split.counts_by.values[..., 1], split.flows_by.values[..., 0]
    table, grain = result.places, 2.0**-12
    assert dict(zip(table["place"], table["name"], strict=True)) == TOWNS
    assert table["people"].tolist() == PEOPLE
    assert result.counts.equals(split.counts)
    assert result.dataset["place_counts"].values == pytest.approx(
        split.counts_by.mean("run"), abs=grain
    )
    assert result.dataset["place_new"].values == pytest.approx(new.mean(axis=0), abs=grain)
    assert table["infections"].sum() == pytest.approx(result.measures["infections"].mean())
    per_100000 = 1e5 * new.sum(axis=1).mean(axis=0) / PEOPLE
    assert table["infections_per_100000"].values == pytest.approx(per_100000)
    assert table["peak"].values == pytest.approx(infected.max(axis=1).mean(axis=0))
    times = np.average(infected[..., :3].argmax(axis=1), 0, infected[..., :3].max(axis=1))
    assert table["peak_time"][:3].values == pytest.approx(times)
    arrivals = (infected[:, :1] + new.cumsum(axis=1) >= 1).argmax(axis=1)
    assert table["arrival"][:3].tolist() == np.median(arrivals, axis=0)[:3].tolist()
    assert table["reached"].tolist() == [1, 1, 1, 0]
    assert table.loc[3, ["arrival", "peak_time"]].isna().all()


def test_runs_that_die_out_do_not_blur_what_a_large_outbreak_does():
    rules = [
        {"from": "S", "to": "I", "rate": "0.5 * total(I) / N"},
        {"from": "I", "to": "R", "rate": 0.3},
    ]
    first = {"I": {"where": "n == 400", "count": 1}}
    result = simulate(region(rules=rules, initial=first, until=200), runs=200)
    infections, times = result.measures["infections"], result.measures["peak_time"]
    is_large = infections >= 0.1 * sum(PEOPLE)
    assert 50 < is_large.sum() < 150
    # All places meet alike, so they peak together. A plain mean would halve that of the first.
    assert result.places["peak_time"].values == pytest.approx(times[is_large].mean(), rel=0.15)
    rate = round(1e5 * infections[is_large].mean() / sum(PEOPLE))
    text = result.describe()
    assert f"large in {is_large.sum()} of the 200 runs" in text and f"{rate:,}" in text


def test_the_counts_are_split_only_if_that_is_asked_for():
    names = [path.name for path in simulate().save("plain", report=False)]
    assert names == ["counts.csv", "flows.csv", "places.csv", "result.nc"]
    assert list(pd.read_csv("plain/counts.csv")) == ["run", "t", "S", "I", "R"]
    simulate(by="code").save("split", report=False)
    assert list(pd.read_csv("split/counts.csv")) == ["run", "t", "code", "S", "I", "R"]
    assert Path("split/places.csv").read_text() == Path("plain/places.csv").read_text()


def test_a_split_by_another_attribute_says_why_there_is_no_map():
    result = simulate(by="n")
    assert [note.code for note in result.notes] == ["boundaries.split-by-other"]
    with pytest.raises(epicell.InputError, match="no places"):
        result.places  # noqa: B018


def test_a_place_that_is_not_on_the_map_is_kept_and_two_spellings_are_one():
    table = {"town": ["PENON", "Peñón", "Atlantis"], "n": [10, 20, 40]}
    model = region(cells={"table": table, "people": "n"}, contacts={}, rules=[], initial={"I": 7})
    model["map"] = {"file": "towns.geojson", "key": "name", "by": "town"}
    result = simulate(model)
    assert result.places[["place", "people"]].values.tolist() == [["Atlantis", 40], ["Peñón", 30]]
    assert result.dataset["place_shape"].values.tolist() == [-1, 0]


def test_any_batches_and_a_resumed_run_give_the_same_bits(monkeypatch):
    """In some runs nobody moves to the last town, so batches differ in their places."""
    rule = {"from": "I", "to": "R", "probability": 0.02, "set": {"home": 5004}}
    cells = {"count": 20, "attributes": {"home": 5001}}
    model = region(cells=cells, contacts={}, rules=[rule], initial={"I": 1})
    model["map"]["by"] = "home"
    options = {"engine": "automaton", "runs": 8}
    whole = simulate(model, **options)
    assert whole.places["place"].tolist() == ["05001", "05004"]
    assert 0 < whole.places["people"][1] < 1
    monkeypatch.setattr(executor, "_MAX_BYTES", 1)
    xr.testing.assert_equal(simulate(model, **options).dataset[BY_PLACE], whole.dataset[BY_PLACE])
    simulate(model, **options, until=10, checkpoint="kept", checkpoint_every=5)
    resumed = epicell.resume("kept", until=30, model=model, threads=1)
    xr.testing.assert_equal(resumed.dataset[BY_PLACE], whole.dataset[BY_PLACE])


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits():
    here, there = simulate().dataset, simulate(workers=2).dataset
    xr.testing.assert_equal(here[BY_PLACE], there[BY_PLACE])


def test_billions_of_people_are_never_listed():
    model = region()
    model["cells"]["table"]["n"] = [2_000_000_000] * 4
    assert simulate(model).places["people"].sum() == 8_000_000_000


def test_a_comparison_has_each_scenarios_places():
    options = {"engine": "compartments", "runs": 5, "seed": 1, "threads": 1}
    table = epicell.compare(region(), scenarios={"masks": {"beta": 0.2}}, **options).places
    for name, beta in {"baseline": 0.6, "masks": 0.2}.items():
        part = table[table["scenario"] == name].drop(columns="scenario").reset_index(drop=True)
        pd.testing.assert_frame_equal(part, simulate(set={"beta": beta}).places)


def test_a_stored_result_draws_its_map_without_the_boundary_file():
    (result := simulate()).save("out")
    page = Path("out/report.html").read_text("utf-8")
    Path("towns.geojson").unlink()
    assert 'id="places"' in page
    assert epicell.report("out").read_text("utf-8") == page
    pd.testing.assert_frame_equal(epicell.open_result("out").places, result.places)


def test_the_first_stored_format_of_places_still_opens():
    epicell.open_result(STORED / "places-1.nc").save("out")
    assert Path("out/places.csv").read_bytes() == (STORED / "places-1.places.csv").read_bytes()
    assert 'id="places"' in Path("out/report.html").read_text("utf-8")


def test_the_animation_colours_each_town_by_its_rate():
    with Image.open(simulate(engine="ode").animate("a.gif")) as image:
        assert image.n_frames == 31
        first = [image.convert("RGB").getpixel((94 + 160 * k, 110)) for k in range(4)]
        image.seek(20)
        later = [image.convert("RGB").getpixel((94 + 160 * k, 110)) for k in range(4)]
    none = (250, 248, 242)
    assert first[0] != none and first[1:] == [none] * 3
    assert sum(later[1]) < sum(first[0]) and later[3] == none


def test_the_command_animates_the_places_of_any_engine_unless_the_split_is_another(cli):
    Path("m.yaml").write_text(json.dumps(region(until=3)))
    words = "run", "m.yaml", "--engine", "ode", "--no-report", "--animate", "a.gif"
    refused = cli(*words, "--by", "n")
    assert (refused.returncode, Path("a.gif").exists()) == (2, False)
    assert (cli(*words).returncode, Path("a.gif").exists()) == (0, True)
