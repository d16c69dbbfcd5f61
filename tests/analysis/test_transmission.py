"""What a log of infections says, against answers that are known exactly."""

import math

import numpy as np
import pandas as pd
import pytest
from builders import crowd, near, sir
from scipy import optimize, stats

import epicell
from epicell._analysis.transmission import offspring
from epicell._results import spool


def logged(model, **options):
    return epicell.simulate(model, **{"seed": 1, "infections": True} | options)


def mixed(size=1_000_000, first=100, until=60, beta=0.4):
    """Offspring have mean 2 and dispersion 1.25, and generation intervals have mean 5."""
    return crowd(
        {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
        {"from": "I", "to": "R", "probability": 0.2},
        size=size,
        until=until,
        initial={"I": first},
        parameters={"beta": beta},
    )


def test_two_sources_share_an_infection_by_their_hazards():
    attributes = {
        "house": "id // 3 + 100000 * (id % 3 == 2)",
        "job": "id // 3 + 100000 * (id % 3 == 1)",
    }
    model = sir(
        until=1,
        cells={"count": 90_000, "attributes": attributes},
        contacts={"home": {"groups": "house"}, "work": {"groups": "job"}},
        rules=[
            {
                "from": "S",
                "to": "I",
                "probability": "1 - (1 - home.contagion(0.5)) * (1 - work.contagion(0.2))",
            }
        ],
        parameters=None,
        initial={"I": {"where": "id % 3 > 0"}},
    )
    result = logged(model)
    assert (result.infections["t"] == 1).sum() / 30_000 == near(0.6, 30_000)
    figures = result.transmission
    assert figures["layers"]["home"] == near(0.75647, 18_000)
    assert sum(figures["layers"].values()) == pytest.approx(1)
    assert figures["cut_short"] == figures["cases"] and figures["offspring"] is None
    assert result.rt.empty


@pytest.fixture(scope="module")
def growing():
    return logged(mixed(first=5, until=45), runs=40)


def test_the_early_cases_of_a_mixed_crowd_have_the_known_offspring_and_interval(growing):
    early = growing.transmission["early"]
    error = 4.5 / math.sqrt(early["cases"])
    assert early["cases"] > 3000
    assert early["offspring"] == pytest.approx(2, abs=error * math.sqrt(5.2))
    assert early["dispersion"] == pytest.approx(1.25, abs=error * 3)
    assert early["generation_interval"] == pytest.approx(5, abs=error * 5)


def test_the_cases_that_ended_in_a_growing_outbreak_are_the_short_ones(growing):
    figures = growing.transmission
    assert figures["cut_short"] == growing.measures["final_I"].sum()
    assert figures["offspring"] < 1.3 and figures["generation_interval"] < 3.5
    assert figures["layers"] == {"total": 1} and figures["imported"] == 0


def test_rt_stops_before_the_end_cuts_it_short(growing):
    rt = growing.rt
    assert rt["t"].iloc[-1] in (23, 24, 25)  # 0.8 ** 21 is just under 1%.
    assert ((rt["low"] < 2) & (rt["high"] > 2)).mean() > 0.8
    assert (rt["high"] - rt["low"]).iloc[-1] < 0.3


def test_a_finished_epidemic_agrees_with_its_table():
    result = logged(mixed(size=2000, first=5, until=200), runs=5)
    table, figures = result.infections, result.transmission
    pairs = table.merge(table, left_on=["run", "source"], right_on=["run", "cell"])
    counts = pairs.groupby(["run", "cell_y"]).size()
    counts = counts.reindex(list(zip(table["run"], table["cell"], strict=True)), fill_value=0)
    assert figures["cut_short"] == 0 and figures["cases"] == len(table)
    assert figures["offspring"] == pytest.approx(1 - 25 / len(table))
    assert figures["generation_interval"] == pytest.approx((pairs["t_x"] - pairs["t_y"]).mean())
    means = counts.groupby(table["t"].to_numpy()).mean()
    assert result.rt.set_index("t")["rt"].to_dict() == pytest.approx(means.to_dict())
    most = np.sort(counts)[::-1].cumsum()
    needed = np.searchsorted(most, 0.8 * most[-1]) / len(table)
    assert figures["share_causing_80"] == pytest.approx(needed, abs=1 / len(table))
    new = table[table["t"] > 0].groupby(["run", "t"]).size()
    early = new[new.groupby("run").cumsum() < 20].sum()
    assert figures["early"]["cases"] == 25 + early


@pytest.mark.parametrize("k", [0.05, 1.25, 30])
def test_the_dispersion_is_the_likeliest(k):
    counts = np.random.default_rng(1).negative_binomial(k, k / (k + 2), 20_000)
    fit = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(counts, k, k / (k + counts.mean())).sum(), bounds=(0.01, 99)
    )
    assert offspring.dispersion(np.bincount(counts)) == pytest.approx(fit.x, rel=1e-3)
    expected = stats.nbinom.pmf(range(9), k, k / (k + 2))
    assert offspring.fitted_shares(2, k, 9) == pytest.approx(expected)


def test_a_chain_has_no_overdispersion_and_intervals_in_units_of_time():
    model = sir(
        step=0.5,
        cells={"grid": [12]},
        contacts={"near": {"moore": 1}},
        rules=[
            {"from": "S", "to": "I", "rate": "1000 * count(I)"},
            {"from": "I", "to": "R", "after": 1},
        ],
        parameters=None,
        initial={"I": {"where": "id == 0"}},
    )
    result = logged(model)
    assert result.transmission["dispersion"] == "infinite"
    assert result.transmission["generation_interval"] == 0.5
    assert result.rt["t"].tolist() == [k / 2 for k in range(12)]
    assert result.rt["rt"].tolist() == [1] * 11 + [0]


def test_imports_have_no_source_and_no_layer():
    model = crowd(
        {"from": "S", "to": "I", "rate": "0.01 + 0.3 * total(I) / N"}, initial={"I": "10%"}
    )
    figures = logged(model).transmission
    assert figures["imported"] == near(0.25, 3500) and figures["layers"] == {"total": 1}


def households(size, count):
    return sir(
        until=30,
        cells={"count": count, "attributes": {"house": f"id // {size}"}},
        contacts={"home": {"groups": "house"}},
        parameters={"beta": 0.3, "c": 1},
        initial={"I": {"where": f"id % {size} == 0"}},
    )


def test_the_secondary_attack_rate_leaves_out_later_generations():
    (rate,) = logged(households(4, 40_000), runs=2).transmission["secondary_attack_rates"].values()
    assert rate["groups"] == 20_000 and rate["rate"] == near(0.3, 60_000)
    assert rate["low"] < rate["rate"] - 0.0036 and rate["high"] > rate["rate"] + 0.0036


def vector_chain(until):
    """People and mosquitoes take turns along a line. Each infects the next, two steps later."""
    return {
        "until": until,
        "states": {"S": {}, "E": {}, "I": {}, "R": {}}
        | {state: {"people": False} for state in ("Ms", "Me", "Mi", "Dead")},
        "infected": ["E", "I", "Me", "Mi"],
        "cells": {"grid": [9]},
        "contacts": {"bite": {"moore": 1}},
        "rules": [
            {"from": "S", "to": "E", "probability": "min(1, count(Mi))"},
            {"from": "Ms", "to": "Me", "probability": "min(1, count(I))"},
            *(
                {"from": origin, "to": target, "after": 1}
                for origin, target in (("E", "I"), ("I", "R"), ("Me", "Mi"), ("Mi", "Dead"))
            ),
        ],
        "initial": {"E": {"where": "id == 0"}, "Ms": {"where": "id % 2 == 1"}},
    }


@pytest.mark.parametrize("block_bytes", [28, 2**23])
def test_offspring_and_intervals_go_from_person_to_person_through_vectors(monkeypatch, block_bytes):
    monkeypatch.setattr(spool, "_BLOCK_BYTES", block_bytes)
    result = logged(vector_chain(30))
    figures = result.transmission
    assert len(result.infections) == 9 and figures["cases"] == 5 and figures["through_vectors"]
    assert (figures["offspring"], figures["generation_interval"]) == (0.8, 4)
    assert result.rt[["t", "rt"]].to_numpy().tolist() == [[0, 1], [4, 1], [8, 1], [12, 1], [16, 0]]


def test_a_case_is_cut_short_while_a_vector_that_it_infected_lives():
    result = logged(vector_chain(7))
    assert result.measures["final_R"].item() == 2
    assert result.transmission["cut_short"] == 1 and result.rt["t"].tolist() == [0]


def test_first_cases_that_skip_the_latent_state_are_not_early_cases():
    model = sir(
        states=["S", "E", "I", "R"],
        infected=["E", "I"],
        cells={"grid": [1000]},
        contacts={"near": {"moore": 1}},
        rules=[
            {"from": "S", "to": "E", "probability": "min(1, count(I))"},
            {"from": "E", "to": "I", "after": 1},
            {"from": "I", "to": "R", "after": 1},
        ],
        parameters=None,
        initial={"I": {"where": "id == 0"}},
        until=30,
    )
    early = logged(model).transmission["early"]
    assert (early["cases"], early["offspring"], early["generation_interval"]) == (9, 1, 2)


def superspreading(shape):
    """Cases last a step, and at first their offspring are negative binomial with mean 2."""
    model = mixed(size=2000, first=3, until=25)
    model["cells"]["attributes"] = {"shedding": f"gamma({shape}, {2 / shape})", "town": 1}
    model["contacts"] = {"all": {"groups": "town"}}
    model["rules"] = [
        {"from": "S", "to": "I", "rate": "all.exposure(source.shedding) / N"},
        {"from": "I", "to": "R", "probability": 1},
    ]
    return model


def coverage(model, runs, trials):
    """Return the share of the intervals that hold the Rt of very many runs."""
    model = epicell.load(model)
    truth = logged(model, runs=20_000, seed=0).rt.set_index("t")
    truth = truth["rt"][truth["high"] - truth["low"] < 0.1]
    tables = (logged(model, runs=runs, seed=seed + 1).rt for seed in range(trials))
    rows = pd.concat(tables).join(truth.rename("truth"), on="t", how="inner")
    return ((rows["low"] <= rows["truth"]) & (rows["truth"] <= rows["high"])).mean()


@pytest.mark.slow
@pytest.mark.parametrize("runs", [5, 50])
@pytest.mark.parametrize("model", [mixed(size=1000, first=3, until=150), superspreading(0.3)])
def test_the_interval_of_rt_holds_the_mean_over_runs(model, runs):
    assert 0.92 < coverage(model, runs, 200) < 0.998
