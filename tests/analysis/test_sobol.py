"""Sobol's indices against known answers, and sweeps over a table of points."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import crowd, sir
from scipy import stats

import epicell
from epicell._analysis import sobol
from epicell._analysis.fitting.priors import read_prior

ISHIGAMI = "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"
FIRST, TOTAL, VARIANCE = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437], 13.8446
CIRCLE = dict.fromkeys("abc", f"{-math.pi}:{math.pi}")
RANGES = {name: read_prior(text, "") for name, text in CIRCLE.items()}


def coins(**measures):
    """A hundred cells, of which each is infected with chance p: a binomial count."""
    rule = {"from": "S", "to": "I", "probability": "p"}
    parameters = {"p": 0.5, "a": 0, "b": 0, "c": 0}
    return crowd(rule, size=100, parameters=parameters, measures=measures)


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def indices(found, measure):
    return found.sensitivity.query("measure == @measure").set_index("parameter")


def test_ishigamis_function(cli):
    Path("m.yaml").write_text(json.dumps(coins(y=ISHIGAMI)))
    vary = [word for name, text in CIRCLE.items() for word in ("--vary", f"{name}={text}")]
    done = cli("sweep", "m.yaml", *vary, "--sobol", 4096, "--runs", 2, "--seed", 1, "--json")
    table = pd.read_csv("out/sensitivity.csv")
    assert list(table)[:4] == ["measure", "parameter", "first", "total"]
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(done.stdout)["sensitivity"]), table)
    y = table[table["measure"] == "y"]
    # The largest error of 200 other seeds was 0.022.
    assert y["first"].tolist() == pytest.approx(FIRST, abs=0.025)
    assert y["total"].tolist() == pytest.approx(TOTAL, abs=0.025)
    assert y["chance"].tolist() == [0, 0, 0]
    assert "y: a matters most." in epicell.open_result("out").describe()


def test_the_estimates_are_those_of_scipy():
    values = ishigami(sobol.saltelli_design(RANGES, 256, 5).T).reshape(5, 256)
    blocks = {"f_A": values[None, 0], "f_B": values[None, 1], "f_AB": values[2:, None]}
    theirs = stats.sobol_indices(func={k: v.copy() for k, v in blocks.items()}, n=256)
    ours = sobol.measure_indices(values[..., None], is_stochastic=False)[1]
    expected = np.clip([theirs.first_order, theirs.total_order], 0, 1).T
    np.testing.assert_allclose(ours[:, :2], expected, atol=1e-6)


@pytest.mark.parametrize(("n", "noise"), [(64, 0), (512, 0), (256, 3)])
def test_the_intervals_hold_the_truth(n, noise):
    truth, hits, chances, trials = np.array([FIRST, TOTAL]).T, [], [], 200
    for seed in range(1000, 1000 + trials):
        rng = np.random.default_rng(seed)
        values = ishigami(sobol.saltelli_design(RANGES, n, seed).T).reshape(5, n, 1)
        if noise:  # Half of its variance is common to the points of a row.
            values = (
                values + noise * (rng.normal(size=(n, 4)) + rng.normal(size=(5, n, 4))) / 2**0.5
            )
        _, found, chance = sobol.measure_indices(values, is_stochastic=bool(noise))
        hits.append((found[:, [2, 4]] <= truth) & (truth <= found[:, [3, 5]]))
        chances.append(chance[1] <= noise**2 / (noise**2 + VARIANCE) <= chance[2])
    least = 0.95 - 3.5 * math.sqrt(0.95 * 0.05 / trials)
    assert np.mean(hits, axis=0).min() > least and np.mean(chances) > least


@pytest.mark.parametrize("engine", ["automaton", "compartments"])
def test_chance_is_measured_and_kept_out_of_the_indices(engine):
    # The mean of y is 100 p + 20 a, in which p has four times the variance of a. The binomial
    # variance is 100 p (1 - p), whose mean over p is 25 - 100 var(p).
    vary = {"p": "0.4:0.6", "a": "0:0.5", "b": "0:1"}
    model = coins(y="infections + 20 * a")
    found = epicell.sweep(model, vary=vary, sobol=2048, runs=2, seed=1, engine=engine)
    y, within, between = indices(found, "y"), 25 - 100 * 0.04 / 12, (400 + 100) / 12
    for kind in ("first", "total"):
        width = y[f"{kind}_high"] - y[f"{kind}_low"]  # About four standard errors.
        assert ((y[kind] - [0.8, 0.2, 0]).abs() <= width).all() and width.max() < 0.15
    p = y.loc["p"]
    assert p["chance"] == pytest.approx(within / (within + between), abs=0.04)
    assert y.loc["b", "total_high"] == 0  # Only common random numbers make it exact.
    assert "b has a part in less than 2%. Between single runs, 3" in found.describe()


def test_a_row_is_the_run_of_its_number():
    table = epicell.sweep(coins(), vary={"p": "0:1"}, sobol=8, runs=2, seed=1).table
    assert table["run"].tolist() == [*range(16)] * 3
    row = table.iloc[29]
    alone = epicell.simulate(coins(), set={"p": row["p"]}, first_run=int(row["run"]), seed=1)
    assert alone.measures["infections"].item() == row["infections"]


def test_measures_that_have_no_indices():
    model = coins(same=3, some={"first": "total(I) > 50"}, luck="infections", y="a + b")
    found = epicell.sweep(model, vary={"a": "0:1", "b": "0:1"}, sobol=50, seed=1)
    assert found.dataset.sizes["point"] == 64 * 4 and "rounded up to 64" in found.notes[-1]
    for name in ("same", "some", "luck"):
        assert indices(found, name)[["first", "total"]].isna().all(axis=None)
    assert indices(found, "luck")["chance"].tolist() == [1, 1]
    text = found.describe()
    assert "same: it is the same in every run" in text and "some: it has no value" in text
    assert "luck: these runs cannot tell" in text and "y: it is not clear what matters" in text
    with pytest.raises(epicell.InputError, match="the same in every run"):
        found.plot(measure="same")


def test_one_run_leaves_chance_unknown_and_equations_have_none():
    options = {"vary": {"p": "0:1", "a": "0:1"}, "sobol": 4, "seed": 1}
    once = epicell.sweep(coins(), runs=1, **options)
    assert once.sensitivity["chance"].isna().all() and "chance is unknown" in once.describe()
    assert set(once.table["run"]) == {0} and "only rough" in once.describe()
    solved = epicell.sweep(coins(), engine="mean-field", **options)
    assert indices(solved, "infections")["chance"].tolist() == [0, 0]


def test_whole_numbers():
    model = sir(parameters={"beta": 0.1, "c": 0.2, "first": 5}, initial={"I": "first"})
    table = epicell.sweep(model, vary={"first": "1:4", "c": "0..1"}, sobol=8, runs=1).table
    assert sorted(table["first"][:8]) == [1, 1, 2, 2, 3, 3, 4, 4] and set(table["c"]) == {0, 1}
    assert epicell.sweep(model, vary={"first": "2..4"}, runs=1).table["first"].tolist() == [2, 3, 4]


def test_the_figure(show):
    found = epicell.sweep(coins(y="3 * a + b"), vary={"b": (0, 1), "a": "0:1"}, sobol=256, seed=1)
    figure = show(found, lang="es").locator("#sensitivity figure").last
    assert figure.locator("text.halo").all_text_contents() == ["a: 90\xa0%", "b: 10\xa0%"]
    widths = [bar.get_width() for bar in found.plot(measure="y").patches]
    assert widths == pytest.approx([0.9, 0.1] * 2, abs=0.01)


def test_cell_devs():
    options = {"runs": 2, "until": 5, "seed": 1}
    table = epicell.sweep("std-devs", vary={"beta1": "0.1:0.3"}, sobol=2, **options).table
    row = table.iloc[3]
    options |= {"runs": 1, "first_run": 3, "set": {"beta1": row["beta1"]}}
    alone = epicell.simulate("std-devs", **options).measures
    assert row[alone.columns].tolist() == alone.iloc[0].tolist() and row["run"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "beta,c\n0.1,0.5\n0.25,0.2\n",
        "name,beta,c\nlow,0.1,0.5\nhigh,0.25,0.2\nTotal,0.35,0.7\n",
        "Nombre;Beta;C;nota\nuno;0,1;0,5;poco\ndos;0,25;0,2;mucho\n",
        '"","beta","c"\n"1",0.1,50%\n"2",0.25,20%\n',
    ],
)
def test_a_table_of_points(text, cli):
    Path("m.yaml").write_text(json.dumps(sir()))
    Path("points.csv").write_text(text)
    done = cli("sweep", "m.yaml", "--design", "points.csv", "--runs", 3, "--seed", 1)
    assert "at the points of a table" in done.stdout and ("nota" in done.stderr) == ("nota" in text)
    whole = epicell.sweep(sir(), vary={"beta": [0.1, 0.25], "c": [0.5, 0.2]}, runs=3, seed=1).table
    expected = whole.iloc[[0, 1, 2, 9, 10, 11]].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv("out/sweep.csv"), expected)
    assert "points.csv" in epicell.open_result("out").dataset.attrs["input_sha256"]


def test_a_design_is_never_written_over(here):
    Path("sweep.csv").write_text("beta\n0.1\n")
    with pytest.raises(epicell.InputError, match=r"sweep\.csv"):
        epicell.sweep(sir(), design="sweep.csv", runs=1).save(".")
    assert Path("sweep.csv").read_text() == "beta\n0.1\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("betta,c\n0.1,0.2\n", "Did you mean 'beta'"),
        ("0.1,0.2\n0.3,0.4\n", "names no parameter"),
        ("beta,Beta\n0.1,0.2\n", "two columns give"),
        ("beta,c\n0.1,0.2\n0.1,\n", "p.csv:3"),
        ("beta,c\n0.1,0.2\nhigh,0.1\n", "p.csv:3"),
        ("beta,c\n", "0 rows"),
        ("beta,c\n0.1,0.2\n0.1,2\n", "at beta=0.1, c=2"),
    ],
)
def test_a_bad_table_is_explained(text, words, here):
    Path("p.csv").write_text(text)
    with pytest.raises(epicell.InputError, match=words):
        epicell.sweep(sir(), design="p.csv")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"c": "0:1:5"}, "sobol": 8}, "with no count"),
        ({"vary": {"c": "0:1"}, "sobol": 8, "samples": 8}, "does not serve sobol"),
        ({"vary": {"c": "0:1"}, "sobol": 10**7}, "fewer rows"),
        ({"vary": {"c": "0:1"}, "design": {"beta": [0.1]}}, "does not serve design"),
        ({"set": {"beta": 0.2}, "design": {"beta": [0.1]}}, "Keep only one"),
        ({"vary": {"c": "3..1"}}, "lower number first"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.sweep(sir(), **options)
