"""The reference models and real data, where they are at hand."""

import numpy as np
import pytest
from builders import sir

import epicell


def assert_means(result, expected, good_to):
    """Allow 4.5 standard errors, and the uncertainty of the expected figure."""
    for time, means in expected.items():
        counts = result.counts.sel(t=time).values[:, : len(means)]
        errors = counts.std(axis=0) / np.sqrt(len(counts))
        assert (np.abs(counts.mean(axis=0) - means) <= 4.5 * errors + good_to).all(), time


def test_every_reference_model_runs_unchanged(shared):
    paths = sorted((shared / "models").glob("*.yaml"))
    assert len(paths) >= 15
    for path in paths:
        result = epicell.simulate(path, until=2, seed=1)
        assert (result.counts.sum("state") == epicell.check(path)["cells"]).all(), path.name
        assert result.flows.sum() > 0 or path.stem in ("barrier", "two-classes"), path.name


def test_the_office(shared):
    model = epicell.load(shared / "models/workplace.yaml")
    summary = epicell.check(model)
    assert (summary["cells"], summary["contacts"]["office"]["header"]) == (217, False)
    assert summary["contacts"]["office"]["mean"] == pytest.approx(39.3917, abs=1e-4)
    result = epicell.simulate(model, runs=20_000, seed=1)
    assert_means(result, {10: [137.3, 45.9, 33.8], 120: [31.7, 0, 185.3]}, 0.5)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (
            None,
            {
                1: [36.41, 11.05, 0.91, 0.62],
                5: [0.15, 25.16, 18.01, 5.68],
                30: [2.76, 0.13, 36.83, 9.28],
            },
        ),
        (
            "distancing",
            {
                1: [40.75, 6.70, 0.92, 0.63],
                5: [38.99, 2.75, 4.67, 2.59],
                30: [36.29, 0.01, 6.51, 6.19],
            },
        ),
    ],
)
def test_the_town(scenario, expected):
    assert_means(epicell.simulate("town", scenario=scenario, runs=20_000, seed=1), expected, 0.1)


def test_the_std_grid(shared):
    result = epicell.simulate(shared / "models/std-grid.yaml", runs=400, seed=1)
    assert_means(result, {10: [1423, 590, 330, 158], 30: [442, 299, 252, 1506]}, 10)


def test_the_barrier(shared):
    summary = epicell.check(shared / "models/barrier.yaml")
    assert (summary["cells"], summary["contacts"]["near"]["total"]) == (19_760, 941_652)


@pytest.mark.parametrize(
    ("file", "people", "pairs"),
    [
        ("hospital/hospital_lyon_contacts.dat.gz", 75, 1139),
        ("primary_school/primaryschool.csv.gz", 242, 8317),
    ],
)
def test_other_real_networks(shared, file, people, pairs):
    summary = epicell.check(
        sir(cells=None, contacts={"n": {"network": shared / "data" / file, "columns": [2, 3]}})
    )
    assert (summary["cells"], summary["contacts"]["n"]["total"]) == (people, 2 * pairs)


def test_a_table_with_no_header_may_hold_people_with_no_contacts(shared):
    folder = shared / "data/workplace_2015"
    model = sir(
        cells={
            "table": {
                "file": folder / "workplace_InVS15_metadata.txt",
                "names": ["id", "department"],
            }
        },
        contacts={"n": {"network": folder / "workplace_InVS15_tij.dat.gz", "columns": [2, 3]}},
    )
    counts = epicell.simulate(model, by="department").counts_by.isel(run=0, t=0)
    assert (counts.sizes["department"], counts.sum()) == (12, 232)


def test_costa_rica_has_all_its_people(shared):
    summary = epicell.check(shared / "models/costa-rica.yaml")
    assert (summary["cells"], summary["grid"]) == (5_094_114, [688, 546])


def test_ages_follow_the_census_of_colombia(shared):
    census = {
        "shares": shared / "data/age_colombia/age_colombia_2020.csv",
        "columns": ["age", "total"],
    }
    model = sir(cells={"grid": [1000, 1000], "attributes": {"age": census}}, until=0)
    ages = epicell.simulate(model, by="age", seed=1).counts_by.sum(["run", "t", "state"])
    assert (ages["age"].min(), ages["age"].max()) == (0, 104)
    assert ages.sel(age=slice(0, 4)).sum() == pytest.approx(1e6 * 3_710_699 / 50_882_884, abs=1)
