"""Draw the figure of the tomato epidemic in docs/learned-rules.md, and print its table.

The data are those of Hughes and others (1997), which the R package EpiILM has as tswv.txt.gz.
Give that file as the argument.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import epicell

HERE = Path(__file__).parent
SHARED = HERE.parents[2] / "shared/data/tswv_hughes_1997/tswv.txt.gz"
DATA = Path(sys.argv[1]) if sys.argv[1:] else SHARED
SEED, RUNS = 1, 4000
FIRST, LAST = 2, 7  # The times of the first case and of the last.
CUTS = (4, 5)  # The last time that is seen. The middle of the epidemic lies between these.
INFECTIOUS_STEPS = 3


def field(weight: str | None = "d ** -power", now: int | None = None) -> dict:
    """Return the model, from its first case or from the states at a time."""
    initial = {"I": {"where": f"inftime == {FIRST}"}}
    if now:
        initial = {
            "I": {"where": f"inftime > 0 and inftime <= {now} and removaltime > {now}"},
            "R": {"where": f"inftime > 0 and removaltime <= {now}"},
        }
    return {
        "until": 1 if now else 8,
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "parameters": {"alpha": 0.02, "power": 1},
        "cells": {"table": str(DATA)},
        "contacts": {"field": {"distance": {"weight": weight} if weight else {}}},
        "rules": [
            {"from": "S", "to": "I", "rate": "alpha * count(I)"},
            {"from": "I", "to": "R", "after": INFECTIOUS_STEPS},
        ],
        "initial": initial,
    }


def history(plants: pd.DataFrame, cut: int) -> pd.DataFrame:
    """Return the log of changes up to a time."""
    ill = plants[plants["inftime"] > 0]
    columns = {"I": "inftime", "R": "removaltime"}
    log = pd.concat(
        pd.DataFrame({"id": ill.index, "t": ill[column], "state": state})
        for state, column in columns.items()
    )
    return log[log["t"] <= cut]


def past_rate(plants: pd.DataFrame, cut: int) -> float:
    """Return the share of healthy plants that fell in a step, up to a time."""
    at_risk = sum((~plants["inftime"].between(1, now)).sum() for now in range(FIRST, cut))
    return plants["inftime"].between(FIRST + 1, cut).sum() / at_risk


def risks(model: dict, **options) -> np.ndarray:
    """Return each plant's chance of having been infected by the end of one step."""
    result = epicell.simulate(model, runs=RUNS, seed=SEED, cells=True, **options)
    return result.dataset["ever_infected"].values


def predictions(plants: pd.DataFrame, cut: int) -> pd.DataFrame:
    """Return a row for each healthy plant at each later time, with each predictor's chance."""
    seen = {"infected_at": "inftime", "never": 0, "observed_until": cut, "seed": SEED}
    fitted = epicell.fit(field(), DATA, estimate={"alpha": "0:1", "power": "0:5"}, **seen)
    mixed = epicell.fit(field(), DATA, estimate={"alpha": "0:1"}, set={"power": 0}, **seen)
    rule, guessed = (
        epicell.learn(field(weight), history=history(plants, cut), layout="log", seed=SEED)
        for weight in (None, "1 / d")
    )
    print(fitted.describe(), rule.describe(), guessed.describe(), sep="\n")
    frames = []
    for now in range(cut, LAST):
        frame = plants.assign(t=now + 1, fell=plants["inftime"] == now + 1)
        frame["Learned rule"] = risks(field(None, now), learned=rule)
        frame["Learned, on weights of 1 / d"] = risks(field("1 / d", now), learned=guessed)
        frame["Fitted model"] = risks(field(now=now), set=fitted.to_dict()["typical"])
        frame["No space"] = risks(field(now=now), set=mixed.to_dict()["typical"] | {"power": 0})
        is_healthy = ~plants["inftime"].between(1, now)
        # It is the same for all healthy plants, so the noise of the runs must not rank them.
        frame["No space"] = frame["No space"][is_healthy].mean()
        frame["Constant"] = past_rate(plants, cut)
        frames.append(frame[is_healthy])
    return pd.concat(frames, ignore_index=True)


def log_losses(table: pd.DataFrame, name: str) -> pd.Series:
    return -np.log(table[name].where(table["fell"], 1 - table[name]))


def print_scores(table: pd.DataFrame) -> None:
    """Print each predictor's scores. The AUC compares only plants of the same time."""
    print(f"{len(table)} healthy plants and times, of which {table['fell'].sum()} fell")
    for name in table.columns[table.columns.get_loc("fell") + 1 :]:
        losses, brier = log_losses(table, name), ((table[name] - table["fell"]) ** 2).mean()
        excess = losses - log_losses(table, "Fitted model")
        pairs = [(at[name][at["fell"]], at[name][~at["fell"]]) for _, at in table.groupby("t")]
        auc = sum(mannwhitneyu(a, b).statistic for a, b in pairs)
        auc /= sum(len(a) * len(b) for a, b in pairs)
        expected = ", ".join(f"{total:.0f}" for total in table.groupby("t")[name].sum())
        scores = f"{losses.mean():.3f} | {excess.mean():+.3f} ± {excess.sem():.3f} | {brier:.3f}"
        print(f"| {name} | {scores} | {auc:.3f} | {expected} |", flush=True)


def draw(plants: pd.DataFrame, table: pd.DataFrame) -> None:
    names, times = ("Learned rule", "Fitted model"), table["t"].unique()
    figure, axes = plt.subplots(len(times), 2, figsize=(11, 7.6), layout="constrained")
    top = table[list(names)].max(axis=None)
    for t, row in zip(times, axes, strict=True):
        at, earlier = table[table["t"] == t], plants[plants["inftime"].between(1, t - 1)]
        for name, ax in zip(names, row, strict=True):
            style = {"marker": "s", "s": 62, "cmap": "YlOrRd", "vmin": 0, "vmax": top}
            shading = ax.scatter(at["x"], at["y"], c=at[name], **style)
            ax.scatter("x", "y", data=earlier, marker="x", s=16, c="#888888", label="Fell earlier")
            ax.scatter("x", "y", data=at[at["fell"]], s=12, c="black", label="Fell at this time")
            ax.set_title(f"{name}, time {t}", fontsize=11)
            ax.set_axis_off()
    figure.colorbar(shading, ax=axes, shrink=0.6, label="Predicted chance of falling ill")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(HERE / "learned-tomato.png", dpi=85)


def main() -> None:
    if not DATA.exists():
        print(f"There is no {DATA}, so the tomato's figure is left as it is.")
        return
    plants = pd.read_csv(DATA, sep="\t")
    for cut in CUTS:
        print(f"Seen up to time {cut}")
        print_scores(table := predictions(plants, cut))
        if cut == CUTS[0]:
            draw(plants, table)


if __name__ == "__main__":
    main()
