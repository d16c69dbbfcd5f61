"""Draw the figure of topologies in docs/learned-rules.md, and print its tables.

The office is SocioPatterns' workplace network of 2015. Give its file as the argument.
"""

import itertools
import sys
import time
from importlib import resources
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ruamel.yaml import YAML

import epicell

HERE = Path(__file__).parent
SHARED = HERE.parents[2] / "shared/data/workplace_2015/workplace_InVS15_tij.dat.gz"
OFFICE = Path(sys.argv[1]) if sys.argv[1:] else SHARED
SEED, GRID = 1, {"grid": [50, 50]}
TRAINING_SEEDS = range(1, 6)
TOPOLOGIES = {
    "Moore (trained on)": (GRID, {"moore": 1, "border": "periodic"}),
    "von Neumann": (GRID, {"von_neumann": 1, "border": "periodic"}),
    "Moore of radius 2": (GRID, {"moore": 2, "border": "periodic"}),
    "Random, mean 4": ({"count": 2500}, {"random": {"mean": 4}}),
    "Office": ({}, {"network": str(OFFICE), "columns": [2, 3]}),
}
RATES = (1, 0.5, 0.25)


def example(name: str, *keys: str) -> dict:
    model = YAML(typ="safe").load(resources.files("epicell._examples") / f"{name}.yaml")
    return {key: model[key] for key in ("states", "infected", "parameters", "rules", *keys)}


DISEASES = {
    "SIR": example("sir")
    | {"parameters": {"beta": 0.05, "c": 0.2}, "until": 60, "initial": {"I": "3%"}},
    "STD": example("std-grid", "until")
    | {"initial": {"Ic": "6%", "Inc": "3%", "Ix": "1%", "Support": "3%"}},
    "Impact": example("town", "until", "updates")
    | {"impact": {"degrees": {"hops": "near"}, "rates": list(RATES)}, "initial": {"I": "3%"}},
}


def on(disease: str, topology: str, **changes) -> epicell.Model:
    cells, contact = TOPOLOGIES[topology]
    ages = {"attributes": {"age": "uniform(1, 80)"}} if disease == "Impact" else {}
    space = {"name": disease, "cells": cells | ages, "contacts": {"near": contact}}
    return epicell.load(DISEASES[disease] | space | changes)


def in_turn(*rules: tuple[str, float]) -> dict[str, float]:
    """Return the chance of each target when the first rule that fires wins."""
    found, left = {}, 1.0
    for target, chance in rules:
        found[target] = found.get(target, 0) + left * chance
        left *= 1 - chance
    return found


def every_moore(states: list[str]):
    for members in itertools.combinations_with_replacement(states, 8):
        yield {state: members.count(state) for state in states}


def sir_truths():
    for n in every_moore(["S", "I", "R"]):
        yield "S", n, {"I": 1 - 0.95 ** n["I"]}
        yield "I", n, {"R": 0.2}


def std_truths():
    for n in every_moore(["S", "Ic", "Inc", "Ix", "Support"]):
        is_clear, is_near = n["Inc"] + n["Ix"] == 0, n["Ix"] >= 1
        caught = ("Ic", 0.15 * (n["Ic"] > n["Inc"])), ("Inc", 0.08 * (n["Inc"] > n["Ic"]))
        cured = "S", 0.3 * (is_clear or n["Support"] >= 2)
        yield "S", n, in_turn(("Support", 0.25 * (n["Support"] >= 3)), *caught)
        yield "Ic", n, in_turn(cured, ("Ix", 0.25 * is_near))
        yield "Inc", n, {"Ix": 0.15 * is_near}
        yield "Ix", n, {"Inc": 0.2 * is_clear}


def impact_truths():
    """There are too many neighbourhoods to list, so draw some as `learn` does."""
    rng = np.random.default_rng(SEED)
    for shares in rng.dirichlet(np.ones(4), 3000):
        counts = np.array([rng.multinomial(size, shares) for size in (0, 8, 16)])
        counts[0, 0] += 1
        healthy, ill = (RATES @ counts)[:2]
        chance = 1 if ill > healthy else min(1, 1.5 * (RATES @ (counts[:, 1] / counts.sum(axis=1))))
        by_degree = {g: dict(zip("SIRD", own, strict=True)) for g, own in enumerate(counts)}
        yield "S", by_degree, in_turn(("D", 0.005), ("I", chance))


def chance_errors(rule: epicell.LearnedRule, truths) -> np.ndarray:
    return np.array(
        [
            max(abs(rule.chances(state, near)[target] - chance) for target, chance in true.items())
            for state, near, true in truths
        ]
    )


def learnt(disease: str, truths) -> list[epicell.LearnedRule]:
    """Learn a rule with each seed, and print its time and the errors of its chances."""
    rules = []
    for seed in TRAINING_SEEDS:
        start = time.process_time()
        rules.append(epicell.learn(on(disease, next(iter(TOPOLOGIES))), seed=seed, threads=1))
        seconds, errors = time.process_time() - start, chance_errors(rules[-1], truths())
        print(
            f"{disease}, seed {seed}: {seconds:.0f} CPU seconds. Of {len(errors)} chances,", end=" "
        )
        print(
            f"the mean error is {errors.mean():.4f} and the largest {errors.max():.4f}", flush=True
        )
    print(rules[0].describe())
    return rules


def compared(rules: list[epicell.LearnedRule], model: epicell.Model, ax: plt.Axes) -> str:
    """Draw the curves of the first rule, and return the gaps of all the predictors."""
    size = epicell.check(model)["cells"]
    runs = 1_000_000 // size
    learned = [epicell.simulate(model, runs=runs, seed=SEED + 1, learned=rule) for rule in rules]
    true, again, field, *ours = (
        100 * result.counts.mean("run") / size
        for result in (
            epicell.simulate(model, runs=runs, seed=SEED),
            epicell.simulate(model, runs=runs, seed=SEED + 1),
            epicell.simulate(model, engine="mean-field"),
            *learned,
        )
    )
    for curves, label, style in (
        (true, "True model", {"color": "#bbbbbb", "lw": 5}),
        (ours[0], "Learned rule", {"color": "#0072b2", "lw": 1.6}),
        (field, "Mean field", {"color": "#d55e00", "lw": 1.4, "ls": "--"}),
    ):
        ill = curves.sel(state=epicell.check(model)["infected"]).sum("state")
        ax.plot(ill["t"], ill, label=label, **style)
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    noise, field_gap, persistence, *gaps = (
        float(abs(curves - true).max()) for curves in (again, field, true.isel(t=0), *ours)
    )
    n_warned = sum(any("beyond" in note for note in result.notes) for result in learned)
    return (
        f"learned {min(gaps):.1f} to {max(gaps):.1f} ({n_warned} warned), the model again "
        f"{noise:.1f}, mean field {field_gap:.1f}, persistence {persistence:.1f}"
    )


def gap_without_ages(topology: str) -> float:
    """Return the gap of the true impact rule, if it knows the first ages only as a distribution.

    The chance of dying is then the mean lethality of those who have survived so long.
    """
    years = {0.005: 15, 0.01: 33, 0.1: 7, 0.25: 24}  # Of the ages from 1 to 80, by lethality.
    alive = {p: f"{span} * {1 - p} ** time_in_state" for p, span in years.items()}
    dying = " + ".join(f"{p} * {share}" for p, share in alive.items())
    death, *others = DISEASES["Impact"]["rules"]
    rules = [death | {"probability": f"({dying}) / ({' + '.join(alive.values())})"}, *others]
    models = on("Impact", topology), on("Impact", topology, rules=rules)
    size = epicell.check(models[0])["cells"]
    true, ageless = (
        epicell.simulate(model, runs=1_000_000 // size, seed=SEED + k).counts.mean("run")
        for k, model in enumerate(models)
    )
    return float(100 * abs(ageless - true).max() / size)


def main() -> None:
    topologies = [name for name in TOPOLOGIES if name != "Office" or OFFICE.exists()]
    figure, axes = plt.subplots(3, len(topologies), figsize=(12, 6.6), layout="constrained")
    truths = {"SIR": sir_truths, "STD": std_truths, "Impact": impact_truths}
    for disease, row in zip(DISEASES, axes, strict=True):
        rules = learnt(disease, truths[disease])
        row[0].set_ylabel(f"{disease}: % infected")
        for topology, ax in zip(topologies, row, strict=True):
            print(f"{disease}, {topology}:", compared(rules, on(disease, topology), ax), flush=True)
    print(f"Impact without ages, {topologies[-1]}: {gap_without_ages(topologies[-1]):.1f}")
    for topology, top, bottom in zip(topologies, axes[0], axes[-1], strict=True):
        top.set_title(topology, fontsize=11)
        bottom.set_xlabel("Step")
    figure.legend(handles=axes[0, 0].lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(HERE / "learned-topologies.png", dpi=85)


if __name__ == "__main__":
    main()
