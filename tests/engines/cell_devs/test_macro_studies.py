"""Comparisons, sweeps, fits and checkpoints of a Cell-DEVS model, against single simulations."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cdpp_builders import KEEP, ma

import epicell
from epicell._runs import checkpoints

pytestmark = pytest.mark.usefixtures("here")
SPREAD = (
    "#macro(ill) #macro(delay) {(0,0) = 0 and stateCount(#macro(ill)) > 0 and random < #macro(p)}",
    "{(0,0) + 1} {3 * #macro(delay)} { (0,0) = #macro(ill) }",
    KEEP,
)
RAMP = "{#macro(p) * cellpos(1)} 1 {t}"


def model(*rules, tail="until : 60\ninfected : 1", **keys):
    """The value that follows `ill` is computed, so the states cannot be guessed from the rules."""
    macros = {"p": 0.9, "delay": 2, "ill": 1}
    text = "".join(f"#BeginMacro({name})\n{body}\n#EndMacro\n" for name, body in macros.items())
    keys = {"dim": "(8,40)", "initialCellsValue": "m.val"} | keys
    files = {"m.inc": text, "m.val": "".join(f"({row},0) = 1\n" for row in range(8))}
    head, tail = "#include(m.inc)\n", f"[epicell]\n{tail}"
    return ma(*rules or SPREAD, head=head, tail=tail, files=files, **keys)


def refused(function, *arguments, **options):
    with pytest.raises(epicell.InputError) as error:
        function(*arguments, **options)
    return error.value.code


def test_a_sweeps_rows_are_those_of_simulations_with_set():
    vary = {"p": [0.5, 1], "delay": [2, 7], "ill": [1, 5]}
    table = epicell.sweep(model(), vary=vary, runs=3, seed=1).table
    assert {"final_2", "final_5"} <= {*table} and len(table) == 24
    for values, rows in table.groupby(list(vary)):
        settings = dict(zip(vary, values, strict=True))
        alone = epicell.simulate("m.ma", set=settings, runs=3, seed=1).measures
        expected = alone.reindex(columns=rows.columns[4:], fill_value=0)
        assert np.array_equal(rows.iloc[:, 4:], expected)


def test_points_with_many_values_are_counted_in_the_same_bands():
    result = epicell.sweep(model(RAMP, tail="until : 5"), vary={"p": [1, 10]}, runs=1)
    finals = result.table.filter(like="final_")
    assert finals.sum(axis=1).tolist() == [320, 320]
    assert finals["final_[0;50]"].tolist() == [320, 40]
    assert [note.code for note in result.notes] == ["analysis.common-bands"]


def test_bands_never_change_who_counts_as_infected():
    code = "runs.infected-in-bands"
    assert refused(epicell.sweep, model(RAMP), vary={"p": [0, 10]}, runs=1) == code
    assert refused(epicell.compare, "m.ma", scenarios={"flat": {"p": 0}}, runs=1) == code


def test_scenarios_share_their_states_and_times():
    scenarios = {"slow": {"delay": 3}, "other": {"ILL": 5}}
    comparison = epicell.compare(model(), scenarios=scenarios, runs=4, seed=1)
    assert comparison.counts["t"].values.tolist() == list(range(61))
    for name, settings in ({"baseline": {}} | scenarios).items():
        alone = epicell.simulate("m.ma", set=settings, runs=4, seed=1)
        shared = comparison.counts.sel(scenario=name, t=alone.counts["t"], drop=True)
        assert shared.equals(alone.counts.reindex_like(shared, fill_value=0))
        measures = comparison.measures.loc[name][alone.measures.columns]
        assert np.array_equal(measures, alone.measures)


def test_times_too_far_apart_for_a_peak_get_a_note():
    blink = model("{1 - (0,0)} #macro(delay) {t}", tail="until : 9000", dim="(8,3)")
    notes = epicell.compare(blink, scenarios={"slow": {"delay": 3}}, runs=1).notes
    assert [note.code for note in notes] == ["analysis.thinned-times"]


@pytest.mark.parametrize("lang", ["en", "es"])
def test_scenarios_come_from_the_file_or_the_command_line(cli, lang):
    model(tail="until : 60\ninfected : 1\nscenario : slow delay=3 p = 0.5")
    words = ("compare", "m.ma", "--runs=3", "--seed=1", "--lang", lang)
    of_file = json.loads(cli(*words, "--json").stdout)["table"]
    given = json.loads(cli(*words, "--json", "--scenario", "new:delay=3,p=0.5").stdout)["table"]
    assert [row | {"scenario": ""} for row in of_file] == [row | {"scenario": ""} for row in given]
    assert "delay = 3" in Path("out/report.html").read_text()
    alone = epicell.simulate("m.ma", scenario="slow", runs=3, seed=1).measures
    assert given[len(given) // 2]["mean"] == alone["infections"].mean()
    assert cli("sweep", "m.ma", "--vary=p=0:1:3", "--runs=2", "--lang", lang).returncode == 0


def test_what_does_not_apply_is_refused():
    assert refused(epicell.compare, model()) == "api.no-macro-scenarios"
    assert refused(epicell.compare, "m.ma", scenarios={"a": {"q": 1}}) == "cdpp.set-unknown-macro"
    for function, options in (
        (epicell.compare, {"scenarios": {"a": {"p": 1}}}),
        (epicell.sweep, {"vary": {"p": [1]}}),
    ):
        for unserved in ({"engine": "ode"}, {"step": 2}, {"method": "rk4"}):
            assert refused(function, "m.ma", **options, **unserved) == "runs.not-served"
    assert refused(epicell.sweep, model(tail=""), vary={"p": [1]}) == "analysis.sweep-needs-end"
    endless = {"checkpoint": "out", "checkpoint_every": 5}
    assert refused(epicell.simulate, "m.ma", **endless) == "runs.pausing-needs-end"
    model(tail="until : #macro(delay)")
    assert refused(epicell.sweep, "m.ma", vary={"delay": [1, 2]}) == "analysis.fault-at-point"
    changed = {"a": {"delay": 9}}
    assert refused(epicell.compare, "m.ma", scenarios=changed) == "api.scenario-changes-table"
    assert refused(epicell.load, model(tail="scenario : a q=1")) == "cdpp.scenario-macro"
    assert refused(epicell.load, model(tail="scenario : p=1")) == "cdpp.bad-scenario"


def test_a_family_needs_no_files_once_it_is_made():
    family = pickle.dumps(epicell.load(epicell.new("std-devs", "std"))._family({"beta1": 0.1}))
    shutil.rmtree("std")
    space = pickle.loads(family).space_at(np.array([0.2]))
    assert (space.parameters["beta1"], space.initial.any(), bool(space.palette)) == (
        0.2,
        True,
        True,
    )


def test_a_fit_recovers_a_macro_and_projects_it(cli):
    """Each cell turns once with chance p, so the posterior is a known beta distribution."""
    turn = (
        "{2 + #macro(p)} 3 { (0,0) = 1 }",
        "1 2 { (0,0) = 0 and time = 0 and random < #macro(p) }",
    )
    model(*turn, KEEP, initialCellsValue=None, dim="(50,40)", neighbors="(0,0)")
    truth = (
        epicell.simulate("m.ma", set={"p": 0.3}, seed=9).counts.sel(run=0, t=2, state="1").item()
    )
    Path("d.csv").write_text(f"t,cases\n2,{truth}\n4,0\n6,0\n8,0\n")
    words = ("--observe=cases=new:1", "--estimate=p=0:1", "--runs=500", "--seed=1", "--lang=es")
    done = cli("fit", "m.ma", "d.csv", *words, "--json", "-o", "fit")
    estimate, error = json.loads(done.stdout)["parameters"]["p"], np.sqrt(0.3 * 0.7 / 2000)
    assert estimate["median"] == pytest.approx(truth / 2000, abs=error)
    assert estimate["high"] - estimate["low"] == pytest.approx(2 * 1.96 * error, rel=0.5)
    projected = epicell.simulate("m.ma", posterior="fit", runs=20, seed=1).measures["infections"]
    assert projected.mean() == pytest.approx(truth, rel=0.05)
    Path("m.ma").write_text("#include(fit/fitted.inc)\n" + Path("m.ma").read_text())
    assert epicell.load("m.ma").parameters["p"] == pytest.approx(estimate["median"], abs=error)


def test_what_cannot_be_fitted_is_refused():
    data = pd.DataFrame({"t": [1.5, 2.5, 3.5], "n": [1, 2, 3]})
    options = {"estimate": {"p": (0.5, 1)}, "observe": {"n": "1"}}
    assert refused(epicell.fit, model(), data, **options) == "analysis.fractional-time"
    assert refused(epicell.fit, "m.ma", data, **options, engine="ode") == "runs.not-served"
    timed = options | {"observe": None, "infected_at": "t"}
    assert refused(epicell.fit, "m.ma", data, **timed) == "runs.not-served"
    assert refused(epicell.fit, model(RAMP), data, **options) == "analysis.fit-of-bands"


def interrupting_after(share):
    """Return a callback that presses Ctrl-C in the second pass, or when a share is done."""
    seen = [0.0]

    def progress(done, total):
        if done / total < seen[-1] or done / total > share:
            raise KeyboardInterrupt
        seen.append(done / total)

    return progress


def test_ctrl_c_in_the_second_pass_keeps_the_first(monkeypatch):
    monkeypatch.setattr("epicell._runs.executor._MAX_BYTES", 1)
    options = {"runs": 4, "seed": 1, "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        epicell.simulate(model(), checkpoint="out", progress=interrupting_after(1), **options)
    unbroken = epicell.simulate("m.ma", **options).dataset
    assert epicell.resume("out", partial=True).dataset.identical(unbroken)
    assert epicell.resume("out").dataset.identical(unbroken)


def test_ctrl_c_keeps_the_finished_points_of_a_sweep():
    options = {"vary": {"ill": [5, 1, 7, 8]}, "runs": 2, "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        epicell.sweep(model(), checkpoint="out", progress=interrupting_after(0.4), **options)
    rows = pd.read_csv("out/sweep-partial.csv")
    assert len(rows) == 4 and np.array_equal(
        rows, epicell.sweep("m.ma", **options).table[[*rows]][:4]
    )


@pytest.mark.parametrize(("runs", "writes"), [(1, 2), (1, 7), (5, 1), (5, 2)])
def test_a_crashed_run_resumes_to_the_files_of_an_unbroken_one(runs, writes, cli, monkeypatch):
    """The states are guessed wrong, so the later crashes come in the second pass."""
    words = ("run", model(), "--seed=1", f"--runs={runs}", "--cells", "--set=p=0.95", "--cdpp-log")
    cli(*words, "whole/m.log", "-o", "whole")
    write, names = checkpoints.Checkpoint.write, []

    def crashing(checkpoint, name, arrays):
        write(checkpoint, name, arrays)
        names.append(name)
        if len(names) == writes:
            raise SystemError

    monkeypatch.setattr(checkpoints.Checkpoint, "write", crashing)
    with pytest.raises(SystemError):
        cli(*words, "out/m.log", "--checkpoint-every=10")
    assert cli("resume", "out").returncode == 0
    assert len(names) == (8 if runs == 1 else 2), "nothing is made twice"
    for file in Path("whole").iterdir():
        assert Path("out", file.name).read_bytes() == file.read_bytes(), file.name
    longer = epicell.simulate("m.ma", seed=1, runs=runs, set={"p": 0.95}, until=61)
    assert epicell.resume("out", until=61).counts.equals(longer.counts)
    Path("m.inc").write_text(Path("m.inc").read_text() + "\n")
    assert refused(epicell.resume, "out") == "api.inputs-changed"


def test_a_projection_warns_where_it_departs_from_its_fit():
    fixed = {"delay": 3, "ill": 2}
    rules = "#macro(ill) #macro(delay) {(0,0) = 0 and random < #macro(p)}", KEEP
    path = model(*rules, tail="until : 6")
    data = epicell.simulate(path, set=fixed, seed=1).counts.sel(run=0).to_pandas().reset_index()
    options = {"observe": {"2": 2}, "estimate": {"p": (0.5, 1)}, "runs": 500, "seed": 1}
    fit = epicell.fit(path, data, set=fixed, **options)
    fit.save("fit", report=False)

    def departures(posterior, **settings):
        notes = epicell.simulate(path, posterior=posterior, runs=2, set=settings).notes
        return [(n.code, n.arguments["name"]) for n in notes if "name" in n.arguments]

    held = [("api.fit-held-another", name) for name in fixed]
    assert departures(fit) == departures("fit") == held
    assert departures(fit, **fixed) == departures(fit, delay=5, ill=2) == []
    assert departures(fit, p=0.1, **fixed) == [("api.samples-replaced", "p")]


def test_a_fit_can_count_a_value_that_the_typical_macros_never_give():
    path = model("{round(#macro(ill))} 1 {t}", tail="until : 3", dim="(8,2)")
    data = pd.DataFrame({"t": [1, 2, 3], "n": [16] * 3})
    fit = epicell.fit(path, data, observe={"n": "5"}, estimate={"ill": (1, 6)}, runs=500, seed=1)
    assert 4.5 <= fit.parameters["ill"]["median"] <= 5.5


def test_a_comparison_on_thinned_times_does_not_time_the_peak():
    """A front advances every `delay`, and a cell is ill for 30 ms: 3 columns peak at 20 ms."""
    front = "1 #macro(delay) {(0,0) = 0 and stateCount(1) > 0}", "2 30 {(0,0) = 1}", KEEP
    options = {"runs": 1, "set": {"delay": 10}, "until": 100_000}
    fine = epicell.compare(model(*front), scenarios={"a": {"delay": 7}}, **options)
    assert "It comes 8 milliseconds later." in fine.describe()
    scenarios = {"a": {"delay": 7}, "slow": {"delay": 2000}}
    thinned = epicell.compare(model(*front), scenarios=scenarios, **options)
    assert "analysis.thinned-times" in {note.code for note in thinned.notes}
    assert "The peak is" in thinned.describe() and "It comes" not in thinned.describe()


def test_a_sweeps_report_shows_the_values_that_change_most():
    path = model("{if(cellpos(1) < 6, cellpos(1), 6 + #macro(ill))} 1 {t}", tail="until : 3")
    shown = epicell.sweep(path, vary={"ill": [1, 2]}, runs=1).to_dict()["correlations"]
    assert list(shown)[:2] == ["final_7", "final_8"]


def sized_by_a_macro(scenario="n=3"):
    macros = "".join(f"#BeginMacro({name})\n2\n#EndMacro\n" for name in ("n", "spare"))
    tail = f"[epicell]\nuntil : 3\nscenario : wide {scenario}\n"
    return ma(head="#include(m.inc)\n", tail=tail, dim="(1,#macro(n))", files={"m.inc": macros})


@pytest.mark.parametrize(
    ("call", "start"),
    [
        (lambda: epicell.simulate(sized_by_a_macro(), set={"n": 2.5}), 'set["n"], used at m.ma:6'),
        (lambda: epicell.sweep(sized_by_a_macro(), vary={"n": [2.5]}), "macro 'n', used at m.ma:6"),
        (
            lambda: epicell.compare(sized_by_a_macro(), scenarios={"odd": {"n": 2.5}}),
            'scenarios["odd"]: n, used at m.ma:6',
        ),
        (
            lambda: epicell.simulate(sized_by_a_macro("spare=1"), scenario="wide"),
            "m.ma:17: macro 'spare': the model never uses",
        ),
        (
            lambda: epicell.fit(
                sized_by_a_macro(),
                {"t": [1, 2], "well": [4, 4]},
                observe={"well": "0"},
                estimate={"n": "2:9"},
            ),
            'estimate["n"]: this macro stands where only a whole number can',
        ),
    ],
)
def test_an_error_in_a_macros_new_body_names_where_that_was_given(call, start, here):
    with pytest.raises(epicell.InputError) as error:
        call()
    assert str(error.value).startswith(start)
