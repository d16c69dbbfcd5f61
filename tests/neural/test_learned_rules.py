"""Rules learnt from states alone, and runs with them."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import finals, pictures, sir

import epicell
from epicell._inputs.tables import table_in_memory
from epicell._neural.rules import collector, trial
from epicell._neural.rules.snapshots import read_history
from epicell._neural.storage import StoredNetwork, read_network

STORED = Path(__file__).parents[1] / "stored" / "rule-1.safetensors"
TREES = STORED.with_name("rule-2.safetensors")
SIR = sir(cells={"grid": [40, 40]}, until=40, initial={"I": "3%"})


@pytest.fixture(autouse=True)
def fewer_rows(monkeypatch):
    monkeypatch.setattr(collector, "_MAX_ROWS", 600_000)
    monkeypatch.setattr(trial, "_CELL_STEPS", 3e6)


def gap(model, rule, runs=300):
    """Return the widest gap between the mean curves, as a share, and the warnings."""
    true, learned = (
        epicell.simulate(model, runs=runs, seed=1, learned=own) for own in (None, rule)
    )
    return float(
        abs((true.counts - learned.counts).mean("run")).max() / true.counts[0, 0].sum()
    ), learned.notes


def history(model=SIR, runs=6):
    frames = []
    for run in range(runs):
        states = pictures(model, first_run=run)
        t, cell = np.indices(states.shape).reshape(2, -1)
        frames.append(
            pd.DataFrame(
                {"run": run, "id": cell, "t": t, "state": np.array([*"SIR"])[states.ravel()]}
            )
        )
    return pd.concat(frames, ignore_index=True)


def test_contagion_is_learnt_and_carries_over(cli):
    Path("m.yaml").write_text(json.dumps(SIR))
    done = cli("learn", "m.yaml", "-o", "net", "--seed", 1, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    infection, recovery = json.loads(done.stdout)["changes"]
    assert (infection["reads"], recovery["reads"]) == (["count(I)"], [])
    assert infection["chances"] == pytest.approx(1 - 0.9 ** np.arange(13), abs=0.01)
    assert infection["chances"][0] == 0
    assert recovery["chances"] == pytest.approx([0.2], abs=0.01)
    for layer in (
        {"von_neumann": 1},
        {"moore": 3},
        {"network": nx.random_regular_graph(5, 1600, seed=1)},
    ):
        cells = {"cells": {"count": 1600}} if "network" in layer else {}
        found, notes = gap(SIR | {"contacts": {"other": layer}} | cells, "net")
        assert (found < 0.02, notes) == (True, [])


@pytest.mark.slow
def test_the_same_seed_gives_the_same_file(here):
    a, b = (epicell.learn(sir(), seed=2, threads=k).save(f"{k}.safetensors")[0] for k in (1, 2))
    assert a.read_bytes() == b.read_bytes()


@pytest.mark.slow
def test_a_share_is_told_from_a_count_and_a_set_stay_is_found():
    rules = [
        {"from": "S", "to": "I", "probability": "0.8 * share(I)"},
        {"from": "I", "to": "R", "after": 4},
    ]
    model = SIR | {"rules": rules, "parameters": {}}
    rule = epicell.learn(model, seed=1)
    assert rule.chances("S", {"I": 2, "S": 2})["I"] == pytest.approx(0.4, abs=0.02)
    assert rule.chances("S", {"I": 2, "R": 6})["I"] == pytest.approx(0.2, abs=0.01)
    assert [rule.chances("I", {}, stay=k)["R"] for k in range(5)] == [0, 0, 0, 1, 1]
    assert gap(model | {"contacts": {"near": {"von_neumann": 1}}}, rule)[0] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "infection",
    [
        {"when": "count(I) > count(R)", "probability": 0.1},
        {"when": "count(I) >= 10", "probability": 0.2},
        {"probability": "0.5 * count(I) / (3 + count(I))"},
    ],
    ids=["majority", "never on its own contacts", "saturating"],
)
def test_a_rule_from_eight_neighbours_holds_among_eighty(infection):
    rules = [{"from": "S", "to": "I"} | infection, SIR["rules"][1]]
    model = SIR | {"rules": rules, "parameters": {"c": 0.2}, "initial": {"I": "15%"}}
    found, notes = gap(model | {"contacts": {"near": {"moore": 4}}}, epicell.learn(model, seed=1))
    assert (found < 0.015, notes) == (True, [])


@pytest.mark.slow
def test_the_impact_rule_is_learnt_with_its_ties():
    rules = [
        {"from": "S", "to": "I", "when": "impact(I) > impact(S)"},
        {"from": "S", "to": "I", "probability": "0.5 * impact_share(I)"},
    ]
    impact = {"degrees": {"hops": "near"}, "rates": [1, 0.6, 0.2]}
    rule = epicell.learn(SIR | {"rules": rules, "parameters": {}, "impact": impact}, seed=1)
    tied, over = (
        rule.chances("S", {0: {"S": 1}, 1: {"I": 10, "S": 30}, 2: {"I": k}})["I"] for k in (65, 66)
    )
    assert (tied, over) == (pytest.approx(0.5 * (0.6 / 4 + 0.2), abs=0.01), 1)


@pytest.mark.slow
def test_a_rule_that_fails_among_many_is_learnt_on_its_own_contacts():
    rules = [{"from": "S", "to": "I", "probability": "0.1 * count(I)"}, SIR["rules"][1]]
    model = SIR | {"rules": rules, "parameters": {"c": 0.2}}
    rule = epicell.learn(model, seed=1)
    assert rule.chances("S", {"I": 7})["I"] == pytest.approx(0.7, abs=0.01)
    wider = model | {"contacts": {"near": {"moore": 2}}}
    assert "in training 0 to 8" in epicell.simulate(wider, learned=rule).notes[0]


@pytest.mark.slow
def test_life_is_learnt_exactly():
    rule = epicell.learn("life", seed=1)
    assert np.array_equal(pictures("life", until=30, learned=rule), pictures("life", until=30))


@pytest.mark.slow
def test_layers_are_told_apart_and_the_engine_gives_the_networks_chances():
    contacts = {"home": {"groups": "house"}, "work": {"random": {"mean": 4}}}
    rules = [{"from": "S", "to": "I", "rate": "0.3 * home.count(I) + 0.03 * work.count(I)"}]
    model = sir(
        cells={"count": 2000, "attributes": {"house": "floor(id / 4)"}},
        contacts=contacts,
        rules=rules,
        parameters={},
        until=8,
    )
    rule = epicell.learn(model, seed=1)
    chance = rule.chances("S", {"home": {"I": 1, "S": 2}, "work": {"S": 1}})["I"]
    assert chance == pytest.approx(1 - np.exp(-0.3), abs=0.01)
    pairs = {"count": 2000, "attributes": {"house": "floor(id / 4)"}}
    one_step = model | {"cells": pairs, "until": 1, "initial": {"I": {"where": "id % 4 == 0"}}}
    one_step["contacts"] = contacts | {"work": {"random": {"mean": 0}}}
    expected = 500 + 1500 * rule.chances("S", {"home": {"I": 1, "S": 2}, "work": {}})["I"]
    assert finals(one_step, learned=rule, runs=2000)["I"] == pytest.approx(expected, abs=1.5)
    assert "rougher rule" in epicell.simulate(sir(), learned=rule).notes[0]


def test_a_crowd_with_no_contacts_is_learnt_from_its_totals():
    rules = [{"from": "S", "to": "I", "rate": "0.5 * total(I) / N"}, SIR["rules"][1]]
    model = sir(
        cells={"count": 500}, contacts=None, rules=rules, parameters={"c": 0.2}, initial={"I": 25}
    )
    rule = epicell.learn(model, seed=1)
    assert gap(model, rule, 5000)[0] < 0.02
    assert rule.chances("S", {"I": 1, "S": 499})["I"] == pytest.approx(0.001, rel=0.03)
    assert finals(model | {"initial": {}}, learned=rule, runs=100)["S"] == 500


@pytest.mark.slow
def test_it_says_when_the_model_rests_on_what_it_cannot_see():
    rules = [
        {"from": "S", "to": "I", "probability": "0.3 * (at(0, -1) == I)"},
        {"from": "I", "to": "R", "probability": "0.5 * (t > 20)"},
    ]
    assert "cannot see" in epicell.learn(SIR | {"rules": rules, "parameters": {}}, seed=1).notes[0]


@pytest.mark.slow
def test_a_rule_that_misses_on_other_contacts_warns_there():
    rules = [{"from": "S", "to": "I", "rate": "0.1 * (id % 2) * count(I)"}]
    model = SIR | {"rules": rules, "parameters": {}}
    rule = epicell.learn(model, seed=1)
    here, there = (
        " ".join(epicell.simulate(model | {"contacts": {"near": near}}, learned=rule).notes)
        for near in (SIR["contacts"]["near"], {"moore": 2})
    )
    assert ["on other contacts" in notes for notes in (here, there)] == [False, True]


@pytest.mark.slow
def test_other_contacts_are_dropped_where_they_mislead(monkeypatch):
    """A rule on the neighbour upwind goes with the count on a grid, and not on random contacts."""
    monkeypatch.setattr(collector, "_MAX_ROWS", 5_000_000)
    monkeypatch.setattr(trial, "_CELL_STEPS", 4e7)
    rules = [{"from": "S", "to": "I", "probability": "0.6 * (at(0, -1) == I)"}, SIR["rules"][1]]
    model = SIR | {"rules": rules, "parameters": {"c": 0.15}, "initial": {"I": "4%"}}
    assert epicell.learn(model, seed=11).to_dict()["most"] == 8


def test_snapshots_and_a_log_of_changes_teach_the_same(here):
    table, bare = history(), SIR | {"rules": [], "parameters": {}}
    rule = epicell.learn(bare, history=table.sample(frac=1, random_state=1), seed=1)
    found = [rule.chances("S", {"I": k})["I"] for k in range(4)]
    assert found == pytest.approx(1 - 0.9 ** np.arange(4), abs=0.015)
    assert rule.chances("I", {})["R"] == pytest.approx(0.2, abs=0.01)
    assert (
        "number of neighbours that the rule never saw"
        in epicell.simulate(SIR | {"contacts": {"near": {"von_neumann": 1}}}, learned=rule).notes[0]
    )

    is_new = table["state"] != table.groupby(["run", "id"])["state"].shift(fill_value="S")
    log = table[is_new | (table["t"] == 40)]
    dates = (pd.Timestamp("2024-03-01") + pd.to_timedelta(log["t"], "D")).dt.strftime("%d/%m/%Y")
    spanish = {
        "Brote": log["run"],
        "row": log["id"] // 40,
        "col": log["id"] % 40,
        "Fecha": dates,
        "Estado": log["state"],
    }
    pd.DataFrame(spanish).to_csv("log.csv", sep=";", index=False, encoding="utf-16")
    other = epicell.learn(bare, history="log.csv", seed=1)
    assert [other.chances("S", {"I": k})["I"] for k in range(4)] == found


def test_a_history_shows_how_the_hazard_falls_with_distance():
    model = sir(contacts={"f": {"distance": {"weight": "d ** -2"}}}, until=6)
    unweighted = model | {"contacts": {"f": {"distance": {}}}}
    rule = epicell.learn(unweighted, history=history(model, runs=20), seed=1)
    found = [rule.chances("S", {d: {"I": 1}})["I"] for d in (1, 2.5, 5)]
    assert found == pytest.approx([1 - 0.9 ** (d**-2) for d in (1, 2.5, 5)], rel=0.2)
    # The engine's sums over distances must be those of `chances`.
    line = {"cells": {"grid": [1, 12]}, "until": 1, "initial": {"I": {"where": "id == 0"}}}
    expected = sum(rule.chances("S", {d: {"I": 1}})["I"] for d in range(1, 12))
    left = finals(unweighted | line, learned=rule, runs=20_000)["S"]
    assert 11 - left == pytest.approx(expected, abs=0.01)


def test_a_missing_snapshot_is_not_a_step_without_changes():
    table = history(runs=4).query("t % 4 != 3")
    rule = epicell.learn(SIR, history=table, seed=1)
    assert rule.chances("I", {})["R"] == pytest.approx(0.2, abs=0.015)


@pytest.mark.slow
def test_a_rule_from_wider_steps_says_so():
    rule = epicell.learn(SIR, history=history(runs=3).query("t % 2 == 0"), seed=1)
    assert rule.chances("I", {})["R"] == pytest.approx(0.36, abs=0.02)
    assert "Set 'step: 2'" in epicell.simulate(SIR, learned=rule).notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,t\n0,0\n1,1", "no column 'state'"),
        ("id,t,state\n0,0,S\n0,1,i", "h.csv:3: 'i' is not a state. Did you mean 'I'"),
        ("id,t,state\n0,0,S\n99,1,I", "h.csv:3: no cell has the id '99'"),
        ("id,t,state\n0,0,S\n0,0,I\n0,1,I", "h.csv:3: this cell has another state"),
        ("id,t,state\n0,0,S\n1,0,I", "only one time"),
        ("id,t,state\n0,0,S\n0,1,S\n0,2,S", "no cell changes"),
        ("id,t,state\n0,0,S\n0,1e12,I", "mistyped time"),
    ],
)
def test_a_bad_history_is_explained(text, words, here):
    Path("h.csv").write_text(text)
    with pytest.raises(epicell.InputError, match=words):
        epicell.learn(
            sir(cells={"count": 9}, contacts={"all": {"everyone": True}}), history="h.csv"
        )


def test_a_stored_rule_gives_what_it_always_gave():
    found = epicell.LearnedRule.open(STORED).chances("S", {"I": 3})
    assert found == pytest.approx({"S": 0.729, "I": 0.271, "R": 0}, abs=0.005)
    assert gap(SIR | {"states": ["S", "R", "I"]}, STORED)[0] < 0.02


@pytest.mark.parametrize("path", sorted(STORED.parent.glob("rule-*")), ids=lambda path: path.stem)
def test_a_stored_rule_is_saved_again_as_it_was(path, here):
    (copy,) = epicell.LearnedRule.open(path).save("net")
    before, after = (read_network(each, "rule", "") for each in (path, copy))
    assert (after.version, after.digest) == (int(path.stem.split("-")[1]), before.digest)


def test_a_rule_of_the_first_format_makes_the_runs_that_its_release_made():
    counts = epicell.simulate(SIR, learned=STORED, runs=3, seed=1).counts
    assert counts.isel(t=-1).values.tolist() == [[91, 17, 1492], [65, 11, 1524], [80, 16, 1504]]


def test_a_stored_tree_gives_its_chances_and_warns_of_weights():
    """S -> I was 0.4 * (count(I) > count(R)), and R -> S was 0.5 * count(S) / (3 + count(S))."""
    rule = epicell.LearnedRule.open(TREES)
    found = [rule.chances("S", {"I": 40, "R": k})["I"] for k in (39, 40)]
    assert found == [pytest.approx(0.4, abs=0.005), 0]
    assert rule.chances("R", {"S": 97})["S"] == pytest.approx(0.485, abs=0.02)
    assert "count(I) - count(R) > " in rule.describe(lang="es")
    weighted = SIR | {"contacts": {"near": {"distance": {"within": 1.5, "weight": "1 / d"}}}}
    assert "S -> I was learnt on whole numbers" in epicell.simulate(weighted, learned=rule).notes[0]


def test_the_engine_gives_a_stored_rules_chances():
    crowd = {"cells": {"count": 50}, "contacts": {"all": {"everyone": True}}, "until": 1}
    model, rule = SIR | crowd | {"initial": {"I": 15, "R": 14}}, epicell.LearnedRule.open(TREES)
    counts = {"S": 21, "I": 15, "R": 14}
    by_origin = {s: rule.chances(s, counts | {s: n - 1}) for s, n in counts.items()}
    expected = {to: sum(n * by_origin[s][to] for s, n in counts.items()) for to in counts}
    assert finals(model, learned=rule, runs=20_000) == pytest.approx(expected, abs=0.07)


def test_the_models_own_rules_play_no_part():
    own, bare = (
        pictures(model, learned=STORED, threads=k)
        for k, model in enumerate((SIR, SIR | {"rules": []}), 1)
    )
    assert np.array_equal(own, bare)
    assert (own[-1] == 2).mean() > 0.5
    healthy = sir(cells={"grid": [1000, 1000]}, initial={})
    assert finals(healthy, learned=STORED)["S"] == 10**6


def test_a_few_hubs_are_not_missed(here):
    graph = nx.cycle_graph(1000)
    graph.add_edges_from((hub, other) for hub in (500, 700) for other in range(hub - 300, hub - 1))
    nx.to_pandas_edgelist(graph).to_csv("hubs.csv", index=False)
    model = SIR | {"cells": {"count": 1000}, "contacts": {"links": {"network": "hubs.csv"}}}
    notes = " ".join(epicell.simulate(model, learned=STORED, runs=30, seed=1).notes)
    assert "0.2% of the cells have a number of neighbours that the rule never saw" in notes


def test_it_warns_beyond_what_it_saw(show):
    plans = {
        "masks": {"at": 5, "set": {"beta": 0.01}},
        "jabs": {"at": 0, "move": {"from": "S", "to": "R", "count": 7}},
    }
    model = SIR | {"contacts": {"near": {"moore": 3}}, "interventions": plans}
    result = epicell.simulate(model, learned=STORED, seed=1, set={"c": 0.3}, cells=True)
    masks, size, count, changed = result.notes
    assert "what 'masks' sets" in masks
    assert "here 15 to 48, and in training 0 to 8" in size
    assert "S -> I went beyond what it saw: count(I)" in count
    assert "the change to 'c'" in changed
    assert result.counts.sel(t=1, state="R") >= 7
    page = show(result)
    assert page.locator("#findings .warning").count() == 4
    assert "a learned chance, which depends on count(I)" in page.inner_text("#diagram")
    assert page.locator("canvas").count() == 2


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("sis", {}, "knows the states S, I, R, but"),
        (sir(contacts=None, rules=[]), {}, "Add 'contacts'"),
        ("sir", {"engine": "ode"}, "does not serve a learned rule"),
        ("life-devs", {}, "learned: this"),
    ],
)
def test_where_a_rule_cannot_serve(model, options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.simulate(model, learned=STORED, **options)


def test_a_newer_or_damaged_network_is_refused(here):
    content, stored = STORED.read_bytes(), epicell.LearnedRule.open(STORED)._stored
    Path("new").write_bytes(content.replace(b'version\\": 1', b'version\\": 9'))
    Path("cut").write_bytes(content[:-9])
    StoredNetwork("rule", {**stored.arrays, "changes.0.slopes": np.zeros(0)}, stored.metadata).save(
        Path("odd")
    )
    for name, words in (("new", "Upgrade epicell"), ("cut", "damaged"), ("odd", "not a rule's")):
        with pytest.raises(epicell.InputError, match=words):
            epicell.simulate("sir", learned=name)


@pytest.mark.parametrize(
    ("kept", "layout", "step", "pairs"),
    [
        ("is_new or t == 20 or t == 40", "log", 1, 40),
        ("state != 'S'", "log", 1, 40),
        ("t == 5 or t == 10", "snapshots", 5, 1),
        ("(id + t) % 5 > 0", "snapshots", 1, 40),
    ],
)
def test_the_kind_of_history_is_told(kept, layout, step, pairs):
    table = history(runs=1)
    table["is_new"] = table["state"] != table.groupby("id")["state"].shift(fill_value="S")
    table = table.query(kept)
    table["t"] = (pd.Timestamp("2024-01-20") + pd.to_timedelta(table["t"], "D")).dt.strftime(
        "%Y%m%d"
    )
    found = read_history(table_in_memory(table, "h"), epicell.load(SIR)._space)
    assert (found.layout, found.step, len(found.before)) == (layout, step, pairs)
    assert ((found.before == 0) & (found.after == 1)).sum() > 100


@pytest.mark.parametrize("dates", [("03/04/2024", "04/04/2024"), ("3 Apr", "4 Apr")])
def test_an_unclear_date_is_not_met_with_an_option_that_learn_lacks(dates):
    table = table_in_memory(pd.DataFrame({"id": 0, "date": dates, "state": ["S", "I"]}), "h")
    with pytest.raises(epicell.InputError, match="Write dates year first"):
        read_history(table, epicell.load(SIR)._space)
