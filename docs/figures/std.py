"""Draw the figures of docs/std.md, and print the numbers that it quotes."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.colors import ListedColormap

import epicell

HERE = Path(__file__).parent
OPTIONS = {"runs": 200, "seed": 1}
COLOURS = ListedColormap(["#009e73", "#f0e442", "#d55e00", "#cc79a7", "#0072b2"])


def print_row(title: str, result: epicell.Result) -> None:
    means = result.counts.sel(t=30).mean("run").values
    print(f"| {title} |", " | ".join(f"{mean:,.0f}" for mean in means), "|")


def three_ways() -> None:
    results = {
        "Equations": epicell.simulate("std-equations", engine="ode", step=0.05),
        "Automaton": epicell.simulate("std-grid", **OPTIONS),
        "Cell-DEVS": epicell.simulate("std-devs", **OPTIONS),
    }
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for ax, (title, result) in zip(axes, results.items(), strict=True):
        result.plot(ax).set_title(title, loc="left")
        legend = ax.get_legend()
        legend.remove()
        print_row(title, result)
    labels = [text.get_text() for text in legend.get_texts()]
    figure.legend(legend.legend_handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(HERE / "std-three.png", dpi=85)


def causes() -> None:
    """Tell the effect of the rule that cannot fire from that of cells that sleep."""
    result = epicell.simulate("std-grid", set={"omega2": 0}, **OPTIONS)
    print_row("The automaton without its last rule", result)


def starts() -> None:
    names = {
        "std-devs": "Scattered",
        "std-devs-support": "Scattered, with support",
        "std-devs-clustered": "Clustered",
        "std-devs-support-clustered": "Clustered, with support",
    }
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.9), layout="constrained")
    for column, (name, title) in zip(axes.T, names.items(), strict=True):
        result = epicell.simulate(name, **OPTIONS)
        print_row(title, result)
        for ax, week in zip(column, (0, 30), strict=True):
            picture = result.dataset["pictures"].sel(picture_t=week).values.reshape(50, 50)
            ax.imshow(picture, COLOURS, vmin=-0.5, vmax=4.5)
            ax.set_title(f"{title}: week {week}", loc="left", fontsize=10)
            ax.set_axis_off()
    figure.savefig(HERE / "std-starts.png", dpi=85)


if __name__ == "__main__":
    three_ways()
    causes()
    starts()
