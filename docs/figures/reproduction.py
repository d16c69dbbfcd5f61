"""Draw the figures of docs/papers.md, and print the numbers that it quotes.

Arguments pick some of them, by the names of their functions.
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import epicell

HERE = Path(__file__).parent
SEED = 1
BLUE, RED = "#0072b2", "#d55e00"
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
plt.rcParams["axes.prop_cycle"] = plt.cycler(color=[BLUE, RED, "#009e73", "#cc79a7", "#e69f00"])


def panels(count: int, rows: int = 1) -> tuple[plt.Figure, np.ndarray]:
    figure, axes = plt.subplots(
        rows, count, figsize=(3.8 * count, 3.1 * rows), layout="constrained"
    )
    return figure, axes.ravel()


def label(ax: plt.Axes, title: str, across: str, *, one: bool = True) -> None:
    ax.set_title(title, loc="left", fontsize=11)
    ax.set_xlabel(across)
    if one:
        ax.axhline(1, color="#888888", lw=0.8, ls=":")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8)


def save(figure: plt.Figure, name: str) -> None:
    figure.savefig(HERE / f"papers-{name}.png", dpi=85)


def sis(shape: list[int], layer: dict[str, Any], c: float = 0.4, **changes: Any) -> epicell.Model:
    rules = [
        {"from": "S", "to": "I", "probability": "contagion(source.beta)"},
        {"from": "I", "to": "S", "probability": "c"},
    ]
    model = {
        "until": 100,
        "states": ["S", "I"],
        "infected": ["I"],
        "parameters": {"beta": 0.01, "c": c},
        "initial": {"I": 1},
    }
    return epicell.load(
        model | {"cells": {"grid": shape}, "contacts": {"near": layer}, "rules": rules} | changes
    )


def torus(radius: Any) -> dict[str, Any]:
    return {"moore": radius, "border": "periodic", "reach": "source"}


def course(model: Any, beta: float, runs: int, **options: Any) -> Any:
    return epicell.r0(
        model, set={"beta": beta}, over_time=True, runs=runs, seed=SEED, **options
    ).over_time.set_index("t")


def against_beta(
    ax: plt.Axes, model: Any, betas: np.ndarray, times: list[int], runs: int, **options: Any
) -> None:
    tables = [course(model, beta, runs, until=max(times), **options) for beta in betas]
    for time in times:
        ax.plot(betas, [table["cumulative"][time] for table in tables], label=f"t = {time}")


def against_time(ax: plt.Axes, table: Any) -> None:
    ax.plot(table["last_step"], color=RED, lw=1, label="$R_0^{tf}$")
    ax.plot(table["cumulative"], color=BLUE, label="$R_0^t$")


def continuous() -> None:
    figure, axes = panels(2, rows=2)
    extras = {
        "2.0": ("0", 0.0008),
        "2.1": ("beta * total(S) * total(I)", 0.0008),
        "2.2": ("beta ** 2 * total(S) * total(I)", 0.02),
    }
    for ax, (name, (extra, most)) in zip(axes, extras.items(), strict=False):
        rules = [
            {"from": "S", "to": "I", "rate": "beta * total(I)"},
            {"from": "I", "to": "S", "rate": f"c + {extra}"},
        ]
        model, betas = (
            sis([1000], {"everyone": True}, 0.2, rules=rules, until=5),
            np.linspace(0, most, 41),
        )
        found = [
            epicell.simulate(model.set(beta=beta), engine="ode").measures.iloc[0] for beta in betas
        ]
        ax.plot(betas, [row["final_I"] for row in found], label="Infected at t = 1/c")
        ax.plot(betas, [row["infections"] for row in found], label="Infections by then")
        ax.plot(
            betas, [epicell.r0(model.set(beta=beta)).ode for beta in betas], "--", label="$R_0$"
        )
        ax.locator_params(axis="x", nbins=4)
        label(ax, f"Example {name}", "β", one=False)
        print(name, [found[k][["final_I", "infections"]].round(6).tolist() for k in (5, 10, 20)])
    epicell.equilibria("backward", vary={"beta": "2:10:49"}).plot(axes[3])
    label(axes[3], "Example 2.3: $R_0$ is 1 at β = 7.5", "β", one=False)
    save(figure, "continuous")


def thresholds() -> None:
    figure, axes = panels(3)
    series = {
        "4.1: everyone": (sis([50, 50], {"everyone": True}), 25_000),
        "4.2: Moore 2": (sis([100, 100], torus(2)), 25_000),
        "4.6: the barrier": (epicell.load("barrier"), 25_000),
    }
    for title, (model, runs) in series.items():
        chances = np.arange(0.05, 1, 0.1)
        found = [
            epicell.r0(model.set(c=c), threshold="beta", over_time=True, until=1, runs=runs, seed=k)
            for k, c in enumerate(chances)
        ]
        ratios = [one.experimental_threshold["value"] / one.threshold for one in found]
        axes[0].plot(chances, ratios, "o", ms=4, label=title)
        print(title, "R0 at the simulated threshold:", round(min(ratios), 3), round(max(ratios), 3))
    axes[0].set_ylim(0.8, 1.2)
    label(axes[0], "$R_0$ at the simulated threshold", "c")
    paper = {
        1: 0.0632101734,
        2: 0.0212301673,
        3: 0.0106837591,
        4: 0.0064703729,
        5: 0.0043439837,
        8: 0.0018518642,
        10: 0.0012331829,
        15: 0.0005881023,
        20: 0.0003494012,
    }
    exact = [
        epicell.r0(sis([100, 200], {"moore": n}, 0.5), threshold="beta").threshold for n in paper
    ]
    axes[1].semilogy(list(paper), exact, label="epicell, exact")
    axes[1].semilogy(list(paper), list(paper.values()), "o", ms=4, label="The paper, simulated")
    label(axes[1], "Example 4.5: the threshold β", "Moore radius", one=False)
    print(
        "4.5",
        *(f"| {n} | {paper[n]:.10f} | {beta:.10f} |" for n, beta in zip(paper, exact, strict=True)),
        sep="\n",
    )
    epicell.r0("barrier").plot(axes[2])
    label(axes[2], "Example 4.6: each cell's R0", "", one=False)
    save(figure, "thresholds")


def classes() -> None:
    figure, axes = panels(2, rows=2)
    regions, two = epicell.load("two-regions"), epicell.load("two-classes")
    models = {
        "5.3": regions,
        "5.4": regions.set(radius="min(9, max(5, 7.5 + 4 * inside / width))"),
        "5.5": two,
        "5.6": sis([100, 200], torus(8), 0.35).set(beta="0.015 if col < 20 else 0.000417"),
    }
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        found = epicell.r0(model)
        found.plot(ax)
        label(ax, f"Example {name}", "", one=False)
        print(name, found.population, found.share_above_one, found.min)
    save(figure, "classes")
    thirds = sis([30, 30], {"offsets": [[0, 1]], "border": "periodic"}, 0.2).set(
        beta="0.3 if col < 10 else 0.1"
    )
    print("5.0", epicell.r0(thirds).ways)
    print("4.4", epicell.r0(sis([1000, 1000], {"moore": 2}, 0.01)).population)


def over_time() -> None:
    figure, axes = panels(3, rows=3)
    against_beta(axes[0], "alert", np.linspace(0.002, 0.03, 15), [1, 10, 20, 50], 5000)
    label(axes[0], "6.0: $R_0^t$ with the alert", "β")
    print("6.0", course("alert", 0.01, 50_000).loc[[1, 40, 42, 50], ["cumulative", "infected"]])
    rules = [
        {"from": "S", "to": "I", "probability": "contagion(beta)"},
        {"from": "I", "to": "R", "probability": "c"},
    ]
    immune = sis([100, 100], {"everyone": True}, states=["S", "I", "R"], rules=rules, until=50)
    for engine in ("mean-field", "automaton"):
        ratio = course(immune, 0.00014, 100_000, engine=engine)["cumulative"]
        axes[1].plot(ratio, label=engine)
        print("6.1", engine, ratio.index[ratio < 1].min())
    label(axes[1], "6.1: $R_0^t$ of SIR", "t")
    against_beta(axes[2], "mixed-sis", np.linspace(0.0001, 0.002, 15), [1, 2, 5, 20], 10_000)
    label(axes[2], "6.3: $R_0^t$ when all meet", "β")
    for ax, (name, odd, rest) in zip(axes[3:5], [("6.4", 2, 3), ("6.5", 3, 2)], strict=True):
        model = sis([100, 100], torus(f"{odd} if id == 0 else {rest}"))
        against_beta(
            ax, model, np.linspace(0.004, 0.024, 11), [1, 2, 10, 100], 1000, start_at=(0, 0)
        )
        label(ax, f"{name}: $R_0^t$ from the odd cell", "β")
    for beta in (0.012, 0.12):
        table = course("one-sided", beta, 10_000, start_at=0)
        print("6.6", beta, table["infected"].max(), table["infected"].idxmax())
    against_time(axes[5], table)
    label(axes[5], "6.6: one-sided, β = 0.12", "t")
    for ax, beta in zip(axes[6:8], (0.005, 0.008), strict=True):
        against_time(ax, course("alternating", beta, 10_000))
        label(ax, f"6.7: alternating, β = {beta}", "t")
    betas, model = (
        np.linspace(0.0005, 0.01, 20),
        sis([20, 50], {"everyone": True}, initial={"I": 100}, until=400),
    )
    limits = [
        epicell.equilibria(model.set(beta=b), engine="mean-field").equilibria[-1]["shares"]["I"]
        * 1000
        for b in betas
    ]
    means = [
        float(epicell.simulate(model.set(beta=b), runs=100, seed=SEED).counts[:, 200:, 1].mean())
        for b in betas
    ]
    axes[8].plot(betas, limits, label="mean field")
    axes[8].plot(betas, means, "o", ms=4, label="automaton")
    label(axes[8], "6.8: the limit of the infected", "β", one=False)
    print("6.8", [(round(limits[k], 4), round(means[k], 1)) for k in (0, 1, 3, 19)])
    odd = epicell.r0(sis([50, 100], torus(1)).set(beta="0.04 if id == 0 else 0.08"))
    print("6.2", odd.min, odd.max)
    save(figure, "time")


def equations() -> None:
    figure, axes = panels(2, rows=2)
    runs = {
        "sis-vital": {},
        "sir-vital": {"until": 60},
        "mseir": {},
        "std-equations": {"step": 0.05},
    }
    for ax, (name, options) in zip(axes, runs.items(), strict=True):
        epicell.simulate(name, engine="ode", **options).plot(ax)
        label(ax, name, ax.get_xlabel(), one=False)
    axes[2].set_yscale("log")
    axes[2].set_ylim(1, 2e6)
    axes[2].legend(fontsize=8, ncols=2, loc="lower center")
    save(figure, "equations")


if __name__ == "__main__":
    for draw in (continuous, thresholds, classes, over_time, equations):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw()
