"""One known series, in many layouts, is read right or asked about, and never misread."""

import collections

import pytest
from case_layouts import written

import epicell


def is_right(cases, truth):
    """Tell whether the counts that are no totals are the truth, town by town."""
    facts, table = cases.to_dict(), cases.table.dropna()
    table = table[~table["location"].isin(facts["aggregates"]) & (table["value"] != 0)]
    if table["time"].dtype.kind != "M" or facts["total"] != truth.sum().sum():
        return False
    places = table["location"] if truth.shape[1] > 1 else [truth.columns[0]] * len(table)
    found = dict(zip(zip(table["time"].dt.date, places, strict=True), table["value"], strict=True))
    return found == {key: count for key, count in truth.stack().items() if count}


def outcome(path, truth, options, depth=2):
    """Return right, asked (and an answer leads to the truth), or misread."""
    try:
        cases = epicell.cases(path, **options)
    except epicell.AmbiguousTableError as error:
        questions = error.questions
    else:
        if is_right(cases, truth):
            return "right"
        questions = cases.to_dict()["questions"]
    answers = [r["options"] for q in questions for r in q["readings"] if not r["is_taken"]]
    for answer in answers if depth else ():
        if outcome(path, truth, options | answer, depth - 1) != "misread":
            return "asked"
    return "misread"


def outcomes(seeds):
    by_outcome = collections.defaultdict(list)
    for seed in seeds:
        case = written(seed)
        case.table.to_csv("t.csv", index=False)
        by_outcome[outcome("t.csv", case.truth, {})].append((seed, *case.features))
    return by_outcome


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(100_000, 103_000), marks=pytest.mark.slow)], ids=len
)
def test_each_layout_is_read_right_or_asked_about(here, seeds):
    found = outcomes(seeds)
    print({name: len(cases) for name, cases in found.items()})
    assert found["misread"] == []
    assert len(found["right"]) >= 0.9 * len(seeds)


def test_a_wrong_reading_would_be_noticed(here):
    case = next(case for case in map(written, range(99)) if "running" in case.features)
    case.table.to_csv("t.csv", index=False)
    assert outcome("t.csv", case.truth, {"cumulative": False}) == "misread"
