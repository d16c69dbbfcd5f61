"""Model files that begin with %YAML 1.1, as R's and Perl's writers can make them."""

import pytest

import epicell

HEAD = "%YAML 1.1\n---\nuntil: 1\n"


def counts(here, text, t=-1):
    (here / "m.yaml").write_text(text)
    return epicell.simulate("m.yaml", seed=1).counts.isel(t=t, run=0).to_series().to_dict()


@pytest.mark.parametrize("word", ["yes", "Yes", "ON", "y", "true", "no", "NO", "off", "N"])
def test_truths(here, word):
    (here / "e.csv").write_text("source,target\na,b\n")
    layers = f"contacts: {{n: {{network: e.csv, directed: {word}}}}}\n"
    (here / "m.yaml").write_text(HEAD + "states: [S, I]\n" + layers)
    expected = ["b"] if word in ("no", "NO", "off", "N") else []
    assert list(epicell.load("m.yaml").contacts("a")["n"]) == expected


def test_a_truth_is_a_name_among_states_and_a_value_among_parameters(here):
    text = HEAD + (
        "states: [N, Y, on, off]\ncells: {count: 9}\nparameters: {open: yes, shut: off}\n"
        "initial: {Y: 2, on: 3}\n"
        "rules: [{from: N, to: off, when: open}, {from: Y, to: on, when: shut}]\n"
    )
    assert counts(here, text) == {"N": 0, "Y": 2, "on": 3, "off": 4}


@pytest.mark.parametrize(
    ("typed", "value"), [("010", 8), ("1:30", 90), ("0b11", 3), ("0x1F", 31), ("1_000", 1000)]
)
def test_numbers(here, typed, value):
    text = HEAD + f"states: [S, I]\ncells: {{count: {typed}}}\ninitial:\n  I: {typed}\n"
    assert counts(here, text) == {"S": 0, "I": value}


def test_an_id_is_not_an_octal(here):
    (here / "p.csv").write_text("id,age\n010,70\n8,5\n")
    text = HEAD + (
        "states: [S, I, R]\ncells: {table: p.csv}\ninitial: {I: {cells: [010]}}\n"
        "rules: [{from: I, to: R, when: age > 60}]\n"
    )
    assert counts(here, text) == {"S": 1, "I": 0, "R": 1}


def test_without_the_directive_a_leading_zero_changes_nothing(here):
    assert counts(here, "until: 1\nstates: [S, I]\ncells: {count: 010}\n") == {"S": 10, "I": 0}


def test_a_code_fence_is_named_as_the_cause(here):
    with pytest.raises(epicell.InputError, match=r"m\.yaml:1: .* Remove the lines of backquotes"):
        counts(here, f"```yaml\n{HEAD}states: [S, I]\n```\n")
