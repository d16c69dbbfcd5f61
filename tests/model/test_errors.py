"""Each error names the file, the line and the fix."""

import numpy as np
import pytest
from builders import crowd, refusal, sir

import epicell

FLU = """\
until: 10
states: [S, I, R]
infected: [I]
parameters:
  beta: 0.05
  c: 0.2
cells:
  grid: [20, 20]
contacts:
  near: {moore: 1, border: periodic}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: R
    probability: c
initial:
  I: 10
"""
GRID = "  grid: [20, 20]"
END = "  I: 10\n"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("contagion(beta)", "contagion(betta)", 14, "rule S -> I uses 'betta', which is not a "
"parameter. Did you "
"mean 'beta'?"),
        ("contagion(beta)", "contagoin(beta)", 14, "Did you mean 'contagion'?"),
        ("contagion(beta)", "naer.contagion(beta)", 14, "Did you mean 'near'?"),
        ("contagion(beta)", "contagion(beta", 14, "Add ')'"),
        ("contagion(beta)", "beta * I", 14, "count(...)"),
        ("contagion(beta)", "share(X)", 14, "needs a state"),
        ("contagion(beta)", "source.beta * source.row", 14, "only inside contagion"),
        ("contagion(beta)", "uniform(0, 1)", 14, "random draw"),
        ("contagion(beta)", "at(1) == I", 14, "at(0, -1)"),
        ("contagion(beta)", "impact(I)", 14, "Add 'impact'"),
        ("contagion(beta)", "(" * 500 + "c" + ")" * 500, 14, "nested"),
        ("beta: 0.05", "beta: 1.5", 14, "1.5"),
        ("beta: 0.05", "beta: 0,05", 5, "decimals with a point"),
        ("beta: 0.05", "beta:", 5, "has no value"),
        ("beta: 0.05", "beta: 1 / 0", 5, "division by zero"),
        ("beta: 0.05", "beta: 2 * beta", 5, "beta -> beta"),
        ("beta: 0.05", "beta: {by: agee, values: {0: 1}}", 5, "'agee'"),
        ("beta: 0.05", "beta: {by: t, values: {soon: 1}}", 5, "lower bound"),
        ("beta: 0.05", "beta: !!python/object/apply:os.system [ls]", 5, "tag"),
        ("  c: 0.2", "  c: 0.2\n  c: 0.3", 7, "on line 6 already"),
        ("  c: 0.2", "  c: 0.2\n  R: 0.3", 7, "a parameter and a state"),
        ("  c: 0.2", "\tc: 0.2", 6, "tabs"),
        ("probability: c\n", "probabilty: c\n", 17, "Did you mean 'probability'?"),
        ("probability: c\n", "probability: c\n    rate: c\n", 18, "cannot go with 'probability'"),
        ("probability: c\n", "rate: -1\n", 17, "rate -1"),
        ("probability: c\n", "when: t = 3\n", 17, "=="),
        ("probability: c\n", "set: {agee: 1}\n", 17, "'agee', which is not an attribute"),
        ("probability: c\n", "set: {row: 1}\n", 17, "fixed"),
        ("to: R", "to: r", 16, "Did you mean 'R'?"),
        ("to: R", "to: {R: 0.5, S: 0.6}", 16, "add up to 1.1"),
        ("    to: R\n", "", 15, "has no 'to'"),
        ("from: I\n    to: R\n    probability: c", "{from: I, rate: count(I, R)}", 15, "the comma"),
        ("periodic", "periodc", 10, "Did you mean 'periodic'?"),
        ("moore: 1", "moore: -1", 10, "0 or more"),
        ("moore: 1", "moore:1", 10, "space after the colon"),
        ("moore: 1", "everyone: true", 10, "only goes with moore"),
        ("moore: 1, border: periodic", "groups: hous", 10, "'hous'"),
        ("moore: 1, border: periodic", "network: gone.csv", 10, "no file 'gone.csv'"),
        ("moore: 1, border: periodic", "network: a.csv, end: 1", 10, "only goes with time"),
        ("moore: 1, border: periodic", "random: {mean: 400}", 10, "from 0 to 399"),
        ("moore: 1", "offsets: [[1]]", 10, "2 small whole numbers"),
        (GRID, "  count: 400", 10, "needs cells on a grid"),
        (GRID, "  grid: [20, 0]", 8, "1 or more"),
        (GRID, "  grid: [2, 2, 2, 2]", 8, "at most 3"),
        (GRID, "  grid: [20, 20", 8, "Close each bracket"),
        (GRID, "  grid: [1000000, 1000000]", 8, "1,000,000,000,000 cells"),
        (GRID, GRID + "\n  where: row > 50", 9, "false for every cell"),
        (GRID, GRID + "\n  attributes: {a: {shares: {x: 0.5, y: 0.6}}}", 9, "add up to 1.1"),
        ("[S, I, R]", "[S, I, R, I]", 2, "twice"),
        ("[S, I, R]", "{S: {colour: grene}, I: , R: }", 2, "Did you mean 'green'?"),
        ("infected: [I]", "infected: [I, R]", 14, "who is infectious"),
        ("until: 10\n", "", 1, "has no 'until'"),
        ("until: 10", "until: 2024-05-01", 1, "Add 'start'"),
        ("until: 10", "until: 10\nstart: 03/04/2020", 2, "year first"),
        ("until: 10", "until: 10\nstep: 0", 2, "above 0"),
        ("until: 10", "until: 10\nformat: 2", 2, "Upgrade epicell"),
        ("I: 10", "I: 0.1", 19, "write 10%"),
        ("I: 10", "I: 401", 19, "only 400"),
        ("I: 10", "I: 150%", 19, "from 0% to 100%"),
        ("I: 10", "I: {cells: [[3, 20]]}", 19, "from [0, 0] to [19, 19]"),
        ("I: 10", "I: {cells: [3, 4]}", 19, "[[row, col]]"),
        ("I: 10", "I: {cells: [[3, 4]]}\n  R: {cells: [[3, 4]]}", 20, "two states"),
        ("I: 10", "I: {where: row == 0, count: 21}", 19, "only 20"),
        (END, END + "interventions:\n  a: {at: 3, set: {betta: 1}}", 21, "Did you mean 'beta'?"),
        (END, END + "interventions:\n  a: {when: row > 3}", 21, "one value for the whole model"),
        (END, END + "interventions:\n  a: {at: 30, until: 14}", 21, "use 'lasts'"),
        (END, END + "scenarios:\n  a: {parameters: {betta: 1}}", 21, "Did you mean 'beta'?"),
    ],
    ids=lambda value: str(value)[:25],
)  # fmt: skip
def test_a_fault_in_the_file(old, new, line, words, here, cli):
    assert old in FLU
    (here / "flu.yaml").write_text(FLU.replace(old, new))
    done = cli("check", "flu.yaml")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"flu.yaml:{line}: ")
    assert words in done.stderr


def test_an_unused_parameter_is_a_warning(here, cli):
    (here / "flu.yaml").write_text(FLU.replace("  c: 0.2", "  c: 0.2\n  spare: 1"))
    done = cli("check", "flu.yaml")
    assert (done.returncode, done.stderr) == (
        0,
        "warning: flu.yaml:7: parameter 'spare' is unused.\n",
    )


def test_a_word_that_no_cell_has_is_a_warning():
    cells = {"count": 9, "attributes": {"role": {"shares": {"nurse": 0.5, "patient": 0.5}}}}
    model = epicell.load(
        crowd({"from": "S", "to": "I", "when": "role == 'nurce'"}, cells=cells, initial={"I": 1})
    )
    assert model.notes == [
        "model.rules[0].when: no cell has the value 'nurce'. Did you mean 'nurse'?"
    ]


def test_aliases_work_but_cannot_multiply_without_end(here):
    (here / "m.yaml").write_text(
        FLU.replace(
            "near: {moore: 1, border: periodic}",
            "a: &n {moore: 1}\n  b: {<<: *n, moore: 2}\n  c: *n",
        )
    )
    means = [layer["mean"] for layer in epicell.check("m.yaml")["contacts"].values()]
    assert means[0] == means[2] < means[1]
    (here / "m.yaml").write_text("a: &a [*a]")
    assert "aliases" in refusal("m.yaml")


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"probability": "0.25 * t"}, "has probability 1.25 at t = 5"),
        ({"probability": "(t - 2) * (row == 7)"}, "has probability -2 at t = 0 in cell [7, 0]"),
        ({"probability": "0.15 * count(S)"}, "has probability 1.2 at t = 0"),
        ({"probability": "contagion(0.5 * t, S)"}, "has contagion 1.5 at t = 3"),
        ({"probability": "0.5 * contagion(source.row / 10, S)"}, "has contagion 1.9 at t = 0"),
        ({"probability": "total(I) / total(R)"}, "not a number at t = 0"),
        ({"rate": "2 - t"}, "has rate -1 at t = 3"),
        ({"rate": "col - 1"}, "has rate -1 at t = 0 in cell [0, 0]"),
        ({"after": "5 - row"}, "has duration -1 at t = 0 in cell [6, 0]"),
        ({"to": {"S": 1, "I": "t / 4"}}, "has split 1.25 at t = 1"),
    ],
)
def test_a_value_out_of_range_names_the_rule_the_time_and_the_value(rule, words):
    message = refusal(sir(rules=[{"from": "S", "to": "S"} | rule], initial=None))
    assert "rule S -> S" in message
    assert words in message


def test_a_value_that_no_cell_meets_is_no_error():
    model = sir(rules=[{"from": "S", "to": "R", "probability": "0.5 * count(I)"}], initial={"I": 1})
    assert epicell.simulate(model, seed=1).counts.values[0, -1].tolist() == [391, 1, 8]


@pytest.mark.parametrize("runs", [1, 6])
def test_the_fault_does_not_depend_on_the_threads(runs):
    cells = {"grid": [600, 600], "attributes": {"x": "uniform(0, 1)"}}
    model = sir(cells=cells, rules=[{"from": "S", "to": "S", "probability": "x + t / 10000"}])
    assert len({refusal(model, runs=runs, threads=threads) for threads in (1, 2, 3, 5)}) == 1


@pytest.mark.parametrize("value", [-3, np.inf])
def test_a_raster_with_impossible_counts(value):
    message = refusal(sir(cells={"population": np.array([[1, 2], [value, 4]])}))
    assert "negative or infinite" in message and "row 1, col 0" in message


def test_a_category_with_no_value():
    cells = {"count": 9, "attributes": {"role": {"shares": {"nurse": 0.5, "patient": 0.5}}}}
    model = crowd(cells=cells, parameters={"p": {"by": "role", "values": {"nurse": 1}}})
    assert "has no value for role 'patient'" in refusal(model)


@pytest.mark.filterwarnings("ignore:these runs may be slow")
def test_more_than_the_machine_holds_is_refused_before_it_is_taken():
    assert "GiB of disk" in refusal(crowd(until=10**6), runs=10**8)


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 0},
        {"seed": -1},
        {"threads": 0},
        {"runs": 1.5},
        {"by": "agee"},
        {"scenario": "x"},
        {"until": -1},
    ],
)
def test_a_bad_option_is_named(options):
    assert refusal(sir(), **options).startswith(f"--{next(iter(options))}")


def plan(**keys):
    return sir(start="2021-03-01", interventions={"a": {"set": {"c": 0.5}} | keys})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (plan(at="2020-03-01"), "before the run does"),
        (plan(at=300), "when the run is over"),
        (plan(every=0.5), "only once in each"),
        (plan(set={}), "does nothing"),
        (sir(initial={"I": "0.1%"}), "nobody is infected at the start"),
        (sir(initial={"I": {"where": "row > 100"}}), "nobody is infected at the start"),
        (
            sir(
                rules=[
                    *sir()["rules"],
                    {"from": "R", "to": "I", "rate": 1},
                    {"from": "R", "to": "S"},
                ]
            ),
            "R -> I can never fire",
        ),
        (
            sir(
                contacts={"a": {"moore": 1}, "b": {"moore": 2}},
                rules=[{"from": "S", "to": "I", "rate": "beta * c * a.count(I)"}],
            ),
            "layer 'b' is unused",
        ),
        (
            sir(
                cells={"table": {"file": [[1, 5], [2, 70]], "names": ["person", "age"]}},
                contacts={"n": {"network": [[0, 1]]}},
                initial={"I": 1},
            ),
            "no column 'id'",
        ),
    ],
)
def test_what_cannot_act_as_written_is_a_warning(model, words):
    (note,) = epicell.load(model).notes
    assert words in note


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (plan(when=5), "use 'at'"),
        (plan(until="t + 4"), "use 'lasts'"),
        (sir(initial={"I": "1 / 10"}), "write 10%"),
        (sir(contacts={"n": {"everyone": True, "weight": 0.5}}), "only goes with network"),
    ],
)
def test_what_would_be_misread_is_refused(model, words):
    assert words in refusal(model)
