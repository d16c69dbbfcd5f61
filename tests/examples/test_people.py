"""The examples about people agree with plain programs of the same models."""

import runpy

import numpy as np
import pandas as pd
import plain_people as plain
import pytest
from conftest import ROOT

import epicell
from epicell._examples import FOLDER

DAY = plain.school_day()
CASES = [
    ("test-and-trace", None, 20, plain.town, {}),
    ("test-and-trace", "testing", 20, plain.town, {"tests": 10}),
    ("test-and-trace", "tracing", 40, plain.town, {"tests": 10, "calls": 100}),
    ("test-and-trace", "late", 20, plain.town, {"tests": 10, "calls": 100, "first_day": 60}),
    ("closing-classes", None, 400, plain.school, {"day": DAY}),
    (
        "closing-classes",
        "classes",
        400,
        plain.school,
        {"day": DAY, "group_size": 20, "threshold": 2},
    ),
    ("closing-classes", "school", 400, plain.school, {"day": DAY, "threshold": 4}),
    ("std-partners", None, 100, plain.couples, {}),
    ("std-partners", "current", 100, plain.couples, {"notified": 0.5}),
    ("std-partners", "former", 100, plain.couples, {"notified": 0.5, "look_back": 26}),
    ("dengue", None, 100, plain.dengue, {}),
    ("dengue", "spraying", 100, plain.dengue, {"spraying": range(181, 209, 7)}),
    ("dengue", "fewer_sites", 100, plain.dengue, {"sites": 0.6}),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenario", "runs", "program", "options"),
    CASES,
    ids=[f"{name}-{scenario}" for name, scenario, *_ in CASES],
)
def test_the_means_are_those_of_a_plain_program(name, scenario, runs, program, options):
    rng = np.random.default_rng(1)
    expected = pd.DataFrame([program(rng, **options) for _ in range(runs)])
    result = epicell.simulate(name, scenario=scenario, runs=runs, seed=1)
    found = result.measures[expected.columns]
    gap, error = (found.mean() - expected.mean()).abs(), np.hypot(found.sem(), expected.sem())
    assert (gap <= 4 * error).all(), (gap, error)


def test_the_school_is_what_its_script_makes():
    files = runpy.run_path(str(ROOT / "docs" / "figures" / "people_school.py"))["files"]()
    assert len(files) == 2
    assert files == {name: (FOLDER / name).read_text("utf-8") for name in files}
