"""The examples about people agree with plain programs of the same models, and with their page."""

import re
import runpy

import numpy as np
import pandas as pd
import plain_people as plain
import pytest
from conftest import ROOT
from ruamel.yaml import YAML

import epicell
from epicell._examples import FOLDER

PAGE = (ROOT / "docs" / "people.md").read_text("utf-8")
NAMES = "test-and-trace", "closing-classes", "std-partners", "dengue"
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


@pytest.mark.parametrize(("emerging", "incubation"), [(0.04, 14), (0.22, 9)])
def test_dengue_has_the_number_of_ross_and_macdonald(emerging, incubation):
    # A mosquito must also outlive the day of its bite.
    mosquitoes_infected = emerging * 10 * 0.6 * 0.5 * 5 * 0.9
    expected = mosquitoes_infected * 0.9**incubation * 10 * 0.6 * 0.5
    numbers = epicell.r0("dengue", set={"emerging": emerging, "incubation": incubation}, runs=1)
    assert numbers.spectral**2 == pytest.approx(expected, rel=1e-3)


def is_part(part, whole):
    """Tell whether one document is another with some keys and items left out."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and is_part(own, whole[key]) for key, own in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return part == [item for item in whole if item in part]
    return part == whole


def test_the_page_quotes_the_examples():
    read = YAML(typ="safe").load
    for name, section in zip(NAMES, PAGE.split("\n## ")[1:], strict=True):
        excerpts = re.findall(r"```yaml\n(.*?)```", section, re.S)
        assert excerpts
        assert all(is_part(read(text), read(epicell.model_text(name))) for text in excerpts), name


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_pages_tables(name):
    script = runpy.run_path(str(ROOT / "docs" / "figures" / "people.py"))
    assert f"epicell compare {name} --runs {script['STUDIES'][name].runs} --seed 1\n" in PAGE
    assert script["table"](name, script["compared"](name)) in PAGE
