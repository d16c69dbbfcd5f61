"""Households, partnerships, contacts that change and tracing give the answers that they should."""

import math

import numpy as np
import pandas as pd
import pytest
from builders import ROOT, crowd, near, refusal, sir

import epicell

OUTBREAKS = ROOT.parent / "shared" / "outbreaks"
needs_outbreaks = pytest.mark.skipif(not OUTBREAKS.exists(), reason="the outbreaks are not here")


def series(model, **options):
    """Return each measure's values, by run and time."""
    values = epicell.simulate(model, **{"seed": 1} | options).dataset["measure_series"]
    return {name: values.sel(series=name).values for name in values["series"].values}


def dealt(attributes, size, seed=1):
    """Return the attributes of one run, as a table."""
    model = crowd() | {"cells": {"count": size, "attributes": attributes}}
    return epicell.simulate(model, seed=seed, cells=True).cells[list(attributes)].astype(float)


def test_groups_have_their_sizes_and_each_has_a_first_member():
    sizes = {1: 0.2, 2: 0.5, 7: 0.3}
    town = dealt(
        {
            "age": "floor(uniform(0, 40))",
            "home": {"groups": {"sizes": sizes, "first": "age >= 18"}},
            "room": {"groups": {"size": 30, "where": "5 <= age < 18", "within": "age"}},
        },
        66_000,
    )
    homes = town.groupby("home")["age"].agg(["size", "max"])
    shares = homes["size"].value_counts(normalize=True)
    assert shares[list(sizes)].tolist() == pytest.approx(list(sizes.values()), abs=1e-3)
    assert homes["max"].min() >= 18 and homes["size"].sum() == len(town)
    # Beside the first member, all are drawn evenly from those who are left.
    adults = (town["age"] >= 18).sum()
    other_is_adult = (adults - len(homes)) / (len(town) - len(homes))
    pairs = town[town["home"].map(homes["size"]) == 2].groupby("home")["age"].min()
    assert (pairs >= 18).mean() == near(other_is_adult, len(pairs))

    assert (town["room"].notna() == town["age"].between(5, 17)).all()
    assert (town.groupby("room")["age"].nunique() == 1).all()
    for _, year in town.dropna().groupby("age"):
        rooms = year["room"].value_counts()
        assert len(rooms) == math.ceil(len(year) / 30) and rooms.max() - rooms.min() <= 1


def test_the_typical_groups_of_analyses_are_like_those_of_a_run():
    attributes = {
        "age": "id % 40",
        "home": {"groups": {"sizes": {1: 0.2, 2: 0.5, 7: 0.3}, "first": "age >= 18"}},
        "room": {"groups": {"size": 30, "where": "5 <= age < 18", "within": "age"}},
    }
    model = crowd(size=1) | {"cells": {"count": 20_000, "attributes": attributes}}
    cells, run = epicell.load(model)._space.cells, dealt(attributes, 20_000)
    typical = pd.DataFrame({name: cells.numbers(name) for name in attributes})
    assert typical.groupby("home")["age"].max().min() >= 18
    assert (typical.groupby("room")["age"].nunique() == 1).all()
    for name in ("home", "room"):
        ours, theirs = (t[name].value_counts().value_counts(normalize=True) for t in (typical, run))
        assert ours.sub(theirs, fill_value=0).abs().max() < 0.002


def couples(size=100_000, until=0, attributes=None, **keys):
    cells = {"count": size, "attributes": {"sex": "id % 2"} | (attributes or {})}
    return crowd(until=until) | {
        "cells": cells,
        "contacts": {"pairs": {"partnerships": keys}},
        "measures": {
            "partners": {"last": "total(count(S) > 0) + total(count(S) > 1) + total(count(S) > 2)"}
        },
    }


@pytest.mark.parametrize(("form", "end"), [(0.1, 0.05), (0.002, 0.001), (3, 1e-4), (0.5, 2)])
def test_couples_start_in_their_steady_state(form, end):
    seeks, ends = -math.expm1(-form), -math.expm1(-end)
    expected = seeks / (seeks + ends * (1 - seeks))
    model = couples(form=form, end=end)
    assert series(model)["partners"].mean() / 100_000 == near(expected, 50_000)
    described = epicell.load(model)._space.describe_layer("pairs")
    assert described["mean"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("end", [0.3, 0.02, 0.002])
@pytest.mark.parametrize("ratio", [0.3, 3])
def test_the_burn_in_gives_what_a_long_run_does(most, end, ratio):
    """With sides of unlike sizes and a tenth who seek ten times as often."""
    attributes = {"sex": "id % 5 < 2", "keen": "id % 50 < 5"}
    form = f"{ratio * end} * (10 if keen else 1)"
    model = couples(
        50_000, round(8 / end), attributes, form=form, end=end, most=most, between="sex"
    )
    model["measures"]["keen"] = {"last": "total(keen and not sex and count(S) > 0)"}
    for values in series(model, runs=12).values():
        late = values[:, values.shape[1] // 2 :].mean()
        print("start over late:", values[:, 0].mean() / late)
        assert values[:, 0].mean() == pytest.approx(late, rel=0.015)


def test_partnerships_that_never_end_pair_all_who_can_be():
    model = couples(1000, 5, {"sex": "id < 300"}, form=0.01, end=0, between="sex")
    assert (series(model)["partners"] == 600).all()


def test_a_cell_with_no_value_of_between_has_no_partner():
    sex = {"sex": "'' if id < 500 else 'f' if id % 2 else 'm'"}
    model = couples(1000, 5, sex, form=9, end=0.1, between="sex")
    model["measures"]["blank"] = {"max": "total(id < 500 and count(S) > 0)"}
    model["measures"]["alike"] = {"max": "total(count(source.sex == sex) > 0)"}
    values = series(model)
    assert (
        values["partners"].min() > 450 and not values["blank"].any() and not values["alike"].any()
    )


def test_met_counts_the_partners_of_the_window():
    """With one partner at a time among many, a cell has the present one and all that ended."""
    model = couples(100_000, 12, form=0.3, end=0.2)
    model["measures"] = {
        "met": {"last": " + ".join(f"total(met(10, S) > {k})" for k in range(11))},
        "now": {"last": "total(count(S) > 0)"},
    }
    values = {name: by_run[0] for name, by_run in series(model).items()}
    expected = values["now"][-1] + values["now"][2:12].sum() * -math.expm1(-0.2)
    assert values["met"][-1] == pytest.approx(expected, rel=0.01)


def test_time_in_state_counts_whole_steps_as_they_are_written():
    rules = (
        {"from": "S", "to": "I", "when": "t >= 0.2"},
        {"from": "I", "to": "R", "when": "time_in_state == 0.3"},
    )
    counts = epicell.simulate(crowd(*rules, size=3, until=1, step=0.1), seed=1).counts
    assert counts.sel(state="I")[0].values.tolist() == [0, 0, 0, 3, 3, 3, 3, 0, 0, 0, 0]


def test_the_new_draws_have_their_moments():
    table = dealt({"w": "weibull(2, 3)", "p": "poisson(4)", "many": "poisson(500)"}, 200_000)
    variances = {"w": 9 * (1 - math.pi / 4), "p": 4, "many": 500}
    for name, mean in {"w": 3 * math.gamma(1.5), "p": 4, "many": 500}.items():
        assert table[name].mean() == pytest.approx(mean, abs=4.5 * math.sqrt(variances[name] / 2e5))
        assert table[name].var() == pytest.approx(variances[name], rel=0.02)


def test_a_move_per_group_takes_its_count_and_its_share_from_each():
    model = crowd(size=90_000, until=1) | {
        "cells": {"count": 90_000, "attributes": {"home": "id // 3"}}
    }
    model["interventions"] = {
        "one": {"per": "home", "when": "home < 100", "move": {"from": "S", "to": "I", "count": 2}},
        "some": {
            "per": "home",
            "when": "total(I) == 0 and N == 3",
            "move": {"from": "S", "to": "R", "share": 0.1},
        },
    }
    final = epicell.simulate(model, seed=1).counts[0, -1].values
    assert final[1] == 200 and final[2] / 29_900 == near(0.3, 29_900)


TOWN = {"count": 1000, "attributes": {"age": "id % 20", "kind": "id % 3", "mark": 0}}
HOMES = {"sizes": {2: 1}, "first": "age >= 18"}
PAIRS = {"form": 0.1, "end": 0.1}
MARK = {"m": {"move": {"from": "S", "set": {"mark": 1}}}}


def with_homes(**groups):
    return {"cells": TOWN | {"attributes": TOWN["attributes"] | {"home": {"groups": groups}}}}


def with_rule(probability, **layer):
    contacts = {"near": layer or {"groups": "kind"}}
    return {"contacts": contacts, "rules": [{"from": "S", "to": "I", "probability": probability}]}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        (
            with_homes(**HOMES),
            "first",
            "needs 500 cells that meet 'first', one for each group, but has 100",
        ),
        (
            with_homes(size=2, within="age", first="age >= 1")
            | with_rule("contagion(beta)", groups="home"),
            "first",
            "needs 25 cells that meet 'first', one for each group, but has 0",
        ),
        (with_homes(sizes={1: 0.5, 2: 0.4}), "sizes", "add up to 0.9"),
        (with_homes(sizes={"1-2": 1}), "sizes", "1-2 is not a size for a group"),
        (with_homes(sizes=4), "sizes", "For even groups, write 'size'"),
        (with_homes(size=0), "size", "0 is not a size for a group"),
        (with_homes(size=3, within="ages"), "within", "Did you mean 'age'"),
        (with_homes(size=3, where="home > 1"), "where", "home -> home"),
        (
            with_rule("contagion(beta)", partnerships=PAIRS | {"between": "kind"}),
            "between",
            "'kind' has 3: 0, 1, 2",
        ),
        (with_rule("contagion(beta)", partnerships=PAIRS | {"most": 0}), "most", "from 1 to 50"),
        (with_rule("contagion(beta)", partnerships=PAIRS | {"end": -1}), "end", "0 or more"),
        (with_rule("contagion(beta)", partnerships=PAIRS | {"end": "age"}), "end", "attribute"),
        (with_rule("contagion(beta)", partnerships=PAIRS | {"form": "1 - age"}), "form", "-1"),
        (
            with_rule("contagion(beta)", groups="kind", when="total(count(I) > 0) > 1"),
            "when",
            "neighbours",
        ),
        (with_rule("beta * count(age > 60)"), "probability", "Write its attributes as source.age"),
        (with_rule("beta * near.met(t, I)"), "probability", "must be a fixed number"),
        (with_rule("beta * near.met(I)"), "probability", "near.met(30, I)"),
        (
            with_rule("near.met(3, I)", groups="mark") | {"interventions": MARK},
            "near",
            "cannot look back",
        ),
        (
            {"rules": [{"from": "I", "to": "R", "after": "time_in_state"}]},
            "after",
            "when time_in_state is 0",
        ),
        ({"interventions": {"m": {"move": {"from": "S"}}}}, "move", "changes nothing"),
        (
            {"interventions": {"m": MARK["m"] | {"per": "mark"}}},
            "per",
            "a 'set' changes that attribute",
        ),
        ({"interventions": {"m": MARK["m"] | {"per": "kinds"}}}, "per", "Did you mean 'kind'"),
        (
            {"interventions": {"m": MARK["m"] | {"per": "kind", "when": "age > 3"}}},
            "when",
            "'age' can differ within one",
        ),
        ({"measures": {"cost": "2 * cost"}}, "cost", "worked out from itself: cost -> cost"),
        ({"measures": {"a": "b + peak", "b": "a"}}, "a", "a -> b -> a"),
        ({"measures": {"beds": {"max": "beds + 1"}}}, "max", "known only when the run has ended"),
        ({"measures": {"beds": "total(I)"}}, "beds", "max, min, last, sum or first"),
        ({"measures": {"peak_I": {"max": "total(I)"}}}, "peak_I", "already a built-in measure"),
        ({"measures": {"beta": "beta * peak"}}, "beta", "both a measure and a parameter"),
        (
            {"states": {name: {"people": False} for name in "SIR"}},
            "states",
            "every state has 'people: false'",
        ),
    ],
)
def test_bad_input_is_refused_at_its_line(changes, key, words, tmp_path):
    from ruamel.yaml import YAML

    path, yaml = tmp_path / "town.yaml", YAML(typ="safe")
    yaml.default_flow_style, yaml.representer.sort_base_mapping_type_on_output = False, False
    yaml.representer.ignore_aliases = lambda _: True
    yaml.dump(sir(cells=TOWN, **with_rule("contagion(beta)")) | changes, path)
    place, _, text = refusal(path).partition(": ")
    assert words in text
    assert (
        path.read_text().splitlines()[int(place.rpartition(":")[2]) - 1].strip(" -").startswith(key)
    )


def assert_agrees(values, answer, error, allowance=0.0):
    """Match a mean to an answer with its own standard error, to within four of both together."""
    both = math.hypot(np.std(values, ddof=1) / math.sqrt(len(values)), error)
    print(np.mean(values), "+-", np.std(values, ddof=1) / math.sqrt(len(values)), answer)
    assert np.mean(values) == pytest.approx(answer, abs=4 * both + allowance * answer)


SIZES = [1, pytest.param(10, marks=pytest.mark.slow)]


@needs_outbreaks
@pytest.mark.parametrize("scale", SIZES)
def test_school_closure(scale):
    model = epicell.load(OUTBREAKS / "school-closure.yaml")
    assert_agrees(
        epicell.simulate(model, runs=50 * scale**2, seed=1).measures["infections"], 134.2, 0.6
    )
    closing = epicell.simulate(model, scenario="classes", runs=50 * scale**2, seed=1).measures
    assert_agrees(closing["infections"], 14.3, 0.2)
    assert_agrees(closing["days_lost"], 682, 6)


@needs_outbreaks
@pytest.mark.parametrize("scale", SIZES)
def test_partnerships(scale):
    result = epicell.simulate(OUTBREAKS / "partnerships.yaml", runs=10 * scale, seed=1)
    late = result.dataset.isel(t=slice(-1500, None)).mean("t")
    assert_agrees(late["measure_series"].values[:, 0], 0.6733, 0.0002)
    assert_agrees(late["counts"].sel(state="I").values / 10_000, 0.8882, 0.0002)


@needs_outbreaks
@pytest.mark.parametrize("scale", SIZES)
def test_test_and_trace(scale):
    model = epicell.load(OUTBREAKS / "test-and-trace.yaml")
    untested = epicell.simulate(model, runs=10 * scale, seed=1).measures
    assert_agrees(untested["infections"], 83_140, 70, 0.01)
    assert_agrees(untested["beds"], 310, 3, 0.01)
    tested = epicell.simulate(model, scenario="testing", runs=20 * scale, seed=1).measures
    assert_agrees(tested["infections"], 3800, 180, 0.01)
    assert_agrees(tested["days_at_home"], 267_000, 11_000, 0.01)


def test_a_models_first_contacts_heed_when_and_know_no_partners():
    contacts = {
        "work": {"groups": "kind", "when": "id < 7"},
        "pairs": {"partnerships": PAIRS},
    }
    model = epicell.load(sir(cells=TOWN, contacts=contacts))
    assert model.contacts(0)["work"].tolist() == [3, 6] and model.contacts(9)["work"].empty
    assert model.contacts(0)["pairs"] is None


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        (with_homes(size=3, where="age > 50"), ["space.nobody-dealt"]),
        (with_rule("contagion(beta / (1 + time_in_state))"), ["model.own-time-in-state"]),
        (with_rule("contagion(beta / (1 + source.time_in_state))"), []),
    ],
)
def test_likely_slips_are_noted(changes, codes):
    model = sir(cells=TOWN, parameters={"beta": 0.1}, **with_rule("contagion(beta)")) | changes
    assert [note.code for note in epicell.load(model).notes] == codes


def test_every_renews_an_intervention_while_its_condition_holds():
    plan = {"when": "t < 6", "lasts": 3, "set": {"shut": 1}}
    model = crowd(size=1, until=12) | {
        "parameters": {"shut": 0},
        "measures": {"days": {"sum": "shut"}},
    }
    for keys, days in (({}, 3), ({"every": 1}, 8)):
        assert series(model | {"interventions": {"close": plan | keys}})["days"].sum() == days
