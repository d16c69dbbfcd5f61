"""Parameters whose tables are in files."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import epicell
from epicell import InputError
from epicell._model import tree

MODEL = """\
start: 2024-01-13
until: 4
states: [S, I]
infected: [I]
parameters:
  p: {by: BY, file: p.csv EXTRA}
cells:
  table: people.csv
contacts:
  all: {everyone: true}
rules:
  - {from: S, to: I, probability: USE}
initial: {I: 1}
"""


def load(folder, table, by="t", extra="", more="", use=None):
    (folder / "people.csv").write_text("age,group\n2,child\n7,child\n30,adult\n85,adult\n")
    (folder / "p.csv").write_text(table, "utf-8")
    use = use or ("contagion(p)" if "source" in by else "p")
    text = MODEL.replace("BY", by).replace(" EXTRA", extra).replace("USE", use)
    (folder / "m.yaml").write_text(text + more)
    return epicell.load(folder / "m.yaml")


def entries(model):
    return [v for name, v in model._space.definition.values.items() if name.startswith("p[")]


def infected(result):
    return result.counts.sel(state="I").values.ravel().tolist()


def bounds(model):
    return [band.bounds for band in tree.find(tree.Band, *model._space.definition.trees())]


@pytest.mark.parametrize(
    ("table", "extra"),
    [
        ("t,p\n0,0.1\n2,0.2\n3,0.3\n", ""),
        ("3,0.3\n0,0.1\n2,0.2\n", ""),
        ("value,date\n0.1,2024-01-13\n0.2,2024-01-15\n0.3,2024-01-16\n", ""),
        ("fecha;valor\n13/01/2024;0,1\n15/01/2024;0,2\n16/01/2024;0,3\n", ""),
        ("when,p\n20240113,10%\n20240115,20%\n20240116,30%\n", ""),
        ("date,p\n45304,0.1\n45306,0.2\n45307,0.3\n", ""),
        (",t,x\n0,0,0.1\n1,2,0.2\n2,3,0.3\n", ""),
        ("day,q,p\n0,9,0.1\n2,9,0.2\n3,9,0.3\n", ""),
        ("k,q,r\n0,9,0.1\n2,9,0.2\n3,9,0.3\n", ", column: r"),
        ("0,0.1,9\n2,0.2,9\n3,0.3,9\n", ", column: 2"),
        ("days,p\n0-1,0.1\n2-2,0.2\n3+,0.3\n", ""),
    ],
)
def test_a_series_is_read_in_its_usual_layouts(tmp_path, table, extra):
    model = load(tmp_path, table, extra=extra)
    assert (bounds(model), entries(model)) == ([(0, 2, 3)], pytest.approx([0.1, 0.2, 0.3]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["2024-01", "2024-02"], (-12, 19)),
        (["2024-W02", "2024-W03"], (-5, 2)),
        (["2024-01-13 00:00", "2024-01-13 18:00"], (0, 0.75)),
    ],
)
def test_a_period_begins_at_its_first_moment(tmp_path, keys, expected):
    assert bounds(load(tmp_path, f"t,p\n{keys[0]},0.1\n{keys[1]},0.2\n")) == [expected]


@pytest.mark.parametrize(
    "table",
    [
        ",0-4,5+\n0-4,0.1,0.2\n5+,0.3,0.4\n",
        "age,0,5\n0,0.1,0.2\n5,0.3,0.4\n",
        ",5,0\n5,0.4,0.3\n0,0.2,0.1\n",
        "source.age,0,5\n0,0.1,0.3\n5,0.2,0.4\n",
        '"[0,5)",5+\n0.1,0.2\n0.3,0.4\n',
        "0,5\n0.1,0.2\n0.3,0.4\n",
        "source_age,age,n\n0,0,0.1\n5,0,0.2\n0,5,0.3\n5,5,0.4\n",
        ",Var1,Var2,value\n1,<5,<5,0.1\n2,5+,<5,0.3\n3,<5,5+,0.2\n4,5+,5+,0.4\n",
        "0,0,0.1\n0,5,0.2\n5,0,0.3\n5,5,0.4\n",
    ],
)
def test_the_rows_of_a_matrix_are_the_first_key(tmp_path, table):
    model = load(tmp_path, table, "[age, source.age]")
    assert ({*bounds(model)}, entries(model)) == ({(0, 5)}, [0.1, 0.2, 0.3, 0.4])


def test_a_matrix_that_has_lost_a_column_is_noted(tmp_path):
    model = load(tmp_path, ",0,5\n0,1,1\n5,1,1\n18,1,1\n", "[age, source.age]")
    assert [note.code for note in model.notes] == ["lookups.unlike-bands"]


def test_categories_match_in_any_case_and_others_are_kept(tmp_path):
    table = "date,Child,elder,ADULT\n2024-01-13,0.1,1,0.2\n2024-01-14,0.3,1,0.4\n"
    assert entries(load(tmp_path, table, "[t, group]")) == [0.2, 0.1, 1, 0.4, 0.3, 1]


def test_a_file_gives_the_runs_of_the_same_table_written_out(tmp_path):
    model = load(tmp_path, ",child,adult\nchild,0.5,0\nadult,0.1,0.3\n", "[group, source.group]")
    values = {"child": {"child": 0.5, "adult": 0}, "adult": {"child": 0.1, "adult": 0.3}}
    written = model.set(p={"by": ["group", "source.group"], "values": values})
    runs = [infected(epicell.simulate(each, runs=40, seed=1)) for each in (model, written)]
    assert runs[0] == runs[1] and len({*runs[0]}) > 2


@pytest.mark.parametrize(
    ("table", "by", "error"),
    [
        ("t,p\n0,0.1\n1,\n", "t", r"p.csv:3: .*'p'"),
        ("t,p\n0,0.1\n1,high\n", "t", r"p.csv:3: .*high"),
        ("t,p\n0,0.1\n1,0.1\n1.0,0.2\n", "t", "p.csv:4: there is a second value for t = 1"),
        ("t,p\n2024-01-13,0.1\nsoon,0.1\n", "t", "p.csv:3: 'soon' cannot be read"),
        ("t,p\n2024-01-13,0.1\n2024-02-30,0.1\n", "t", "p.csv:3: .*2024-02-30"),
        ("t,p\n01/02/2024,0.1\n01/03/2024,0.1\n", "t", "p.csv:2: '01/02/2024' is ambiguous"),
        ("week,p\n0,0.1\n1,0.1\n", "t", "p.csv:2: .*'by: t / 7'"),
        ("t,a,b\n0,0.1,0.2\n", "t", "m.yaml:6: .*one of a, b with 'column'"),
        ("0.1\n0.2\n", "t", "needs a column for each of t"),
        ("t,p\n", "t", "no values under its header"),
        ("age,p\n0-4,0.1\n10-14,0.1\n", "age", "p.csv:3: there is no band between"),
        ("age,p\n0-14,0.1\n10-19,0.1\n", "age", "p.csv:3: .* overlap"),
        ("age,p\n0-4,0.1\n5-Sep,0.1\n", "age", "p.csv:3: '5-Sep' is not a value of age"),
        ("group,p\nchild,0.1\n", "group", "p.csv:2: there is no value for group 'adult'"),
        ("a,b,p\n0,0,1\n0,5,1\n5,0,1\n", "[age, source.age]", "p.csv:4: .*age = 5, source.age = 5"),
        (",0,5\n0,1,1\n5,1,\n", "[age, source.age]", "p.csv:3: "),
        ("0.1,0.2,0.3\n0.2,0.5,0.6\n0.3,0.6,0.9\n", "[age, source.age]", "has only numbers"),
        ("t,p\n" + "".join(f"{t},0\n" for t in range(15_001)), "t", "more than 15.?000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_table_is_refused_where_the_fault_is(tmp_path, table, by, error):
    with pytest.raises(InputError, match=error):
        load(tmp_path, table, by)


@pytest.mark.parametrize(
    ("times", "codes"),
    [
        ([0, 1, 2, 3], []),
        ([0, 1], []),
        ([1, 2, 3, 4], ["lookups.starts-late"]),
        ([-2, -1, 0, 1], ["lookups.ends-early"]),
        ([-400, -300], ["lookups.ends-early"]),
        ([0, 1, 3, 4, 5, 6, 7], ["lookups.series-gap"]),
    ],
)
def test_times_that_a_series_lacks_are_noted(tmp_path, times, codes):
    model = load(tmp_path, "t,p\n" + "".join(f"{t},0.1\n" for t in times))
    assert [note.code for note in model.notes] == codes


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"t": [0, 1], "x": [0.1, 0.2]}),
        pd.DataFrame({"t": [9, 0, 1], "x": [0, 0.1, 0.2]}).query("x > 0"),
        pd.DataFrame({"x": [0.1, 0.2]}, pd.date_range("2024-01-13", periods=2)),
        pd.Series([0.1, 0.2]),
        pd.Series([0.1, 0.2], [dt.date(2024, 1, 13), dt.date(2024, 1, 14)]),
        np.array([[0, 0.1], [1, 0.2]]),
        {"t": [0, 1], "x": [0.1, 0.2]},
    ],
)
def test_a_table_from_python_becomes_plain_data(tmp_path, table):
    model = load(tmp_path, "t,p\n0,1\n").set(p={"by": "t", "file": table})
    stored = json.loads(json.dumps(model.parameters))
    for each in (model, model.set(stored)):
        assert (bounds(each), entries(each)) == ([(0, 1)], [0.1, 0.2])


def test_a_labelled_frame_is_a_matrix_and_a_bare_array_is_refused(tmp_path):
    model, by = load(tmp_path, ",0\n0,1\n", "[age, source.age]"), ["age", "source.age"]
    values = np.arange(9).reshape(3, 3) / 10
    for labels in ([0, 5, 10], ["0-4", "5-9", "10+"]):
        changed = model.set(p={"by": by, "file": pd.DataFrame(values, labels, labels)})
        assert entries(changed) == values.ravel().tolist()
    with pytest.raises(InputError, match="has only numbers"):
        model.set(p={"by": by, "file": values})


def test_each_setting_reads_its_own_file_and_leaves_the_model_alone(tmp_path, monkeypatch):
    model = load(tmp_path, "t,p\n0,0.1\n")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    (tmp_path / "a.csv").write_text("t,p\n0,0.2\n")
    (tmp_path / "here" / "b.csv").write_text("t,p\n0,0.3\n")
    first = model.set(p={"by": "t", "file": "a.csv"})
    second = first.set(p={"by": "t", "file": "b.csv"})
    assert [entries(each) for each in (model, first, second)] == [[0.1], [0.2], [0.3]]
    assert sorted(model.files) == ["p.csv", "people.csv"]


def test_scenarios_and_interventions_take_files_and_the_report_names_them(tmp_path):
    (tmp_path / "q.csv").write_text("t,q,r\n1,0,1\n3,1,1\n")
    more = """\
scenarios:
  late: {parameters: {p: {by: t, file: q.csv, column: q}}}
  acted: {interventions: {a: {at: 1, set: {p: {by: t, file: q.csv, column: r}}}}}
"""
    model = load(tmp_path, "t,p\n0,0\n", more=more)
    assert "q.csv" in model.files
    for scenario, expected in {"late": [1, 1, 1, 1, 4], "acted": [1, 1, 4, 4, 4]}.items():
        result = epicell.simulate(model, scenario=scenario, runs=1)
        assert infected(result) == expected
    assert not model._variant(scenario="acted").notes
    result.save(tmp_path / "out")
    assert "t: q.csv (r)" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_matrix_of_single_years_can_be_scaled_by_an_intervention(tmp_path):
    table = pd.DataFrame(np.ones((101, 101))).to_csv()
    more = "interventions:\n  a: {at: 0, lasts: 2, set: {p: 0 * p}}\n"
    model = load(tmp_path, table, "[age, source.age]", more=more)
    assert infected(epicell.simulate(model, runs=1)) == [1, 1, 1, 4, 4]


def test_the_equations_follow_a_long_series(tmp_path):
    rates = (np.arange(-1000, 2653) % 7 + 1) / 100
    load(tmp_path, pd.Series(rates, range(-1000, 2653), name="p").rename_axis("t").to_csv())
    path = tmp_path / "m.yaml"
    path.write_text(path.read_text().replace("probability", "rate"))
    expected = 4 - 3 * np.exp(-np.cumsum([0, *rates[1000:1004]]))
    assert infected(epicell.simulate(path, engine="ode")) == pytest.approx(expected, rel=1e-5)
