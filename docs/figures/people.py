"""Draw the figures of docs/people.md, and print its tables."""

from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

import epicell

HERE = Path(__file__).parent
COLOURS = "#555555", "#e69f00", "#0072b2", "#cc79a7"


class Study(NamedTuple):
    """The runs of an example's comparison, and the measures in its table with their decimals."""

    runs: int
    decimals: dict[str, int]


STUDIES = {
    "test-and-trace": Study(40, {"infections": 0, "peak_time": 0, "beds": 0, "days_at_home": 0}),
    "closing-classes": Study(400, {"infections": 1, "days_closed": 0}),
    "std-partners": Study(100, {"curable": 1, "incurable": 1}),
    "dengue": Study(50, {"infections": 0, "peak": 0, "peak_time": 0}),
}


def compared(name: str) -> epicell.Comparison:
    return epicell.compare(name, runs=STUDIES[name].runs, seed=1)


def table(name: str, comparison: epicell.Comparison) -> str:
    """Return a table in Markdown of each measure's mean, and the range of 95% of the runs."""
    rows, decimals = comparison.table.set_index(["scenario", "measure"]), STUDIES[name].decimals

    def cell(scenario: str, measure: str) -> str:
        values = rows.loc[(scenario, measure), ["mean", "low", "high"]]
        mean, low, high = (f"{value:,.{decimals[measure]}f}" for value in values)
        return mean if low == high == mean else f"{mean} ({low} to {high})"

    lines = [["Scenario", *(f"`{measure}`" for measure in decimals)]]
    lines += [
        [f"`{scenario}`", *(cell(scenario, measure) for measure in decimals)]
        for scenario in comparison.table["scenario"].unique()
    ]
    head, *body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body])


def draw(ax: Axes, comparison: epicell.Comparison, states: list[str], title: str) -> None:
    """Draw each scenario's mean count in some states, and the band of 95% of the runs."""
    counts = comparison.counts.sel(state=states).sum("state")
    times = counts["t"].values
    for scenario, colour in zip(counts["scenario"].values, COLOURS, strict=False):
        runs = counts.sel(scenario=scenario)
        ax.plot(times, runs.mean("run"), color=colour, label=scenario)
        band = runs.quantile([0.025, 0.975], "run").values
        ax.fill_between(times, *band, color=colour, alpha=0.15, linewidth=0)
    ax.set_title(title, loc="left")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)


def figure(file: str, comparison: epicell.Comparison, unit: str, panels: dict[str, str]) -> None:
    picture, axes = plt.subplots(1, len(panels), figsize=(10, 3.4), layout="constrained")
    for ax, (title, states) in zip(axes, panels.items(), strict=True):
        draw(ax, comparison, states.split(), title)
        ax.set_xlabel(unit)
    axes[0].legend(frameon=False)
    picture.savefig(HERE / f"people-{file}.png", dpi=90)


if __name__ == "__main__":
    results = {name: compared(name) for name in STUDIES}
    for example, result in results.items():
        print(example, table(example, result), "", sep="\n")
    town = {"People infected": "E P A I H", "Beds in use": "H"}
    figure("tracing", results["test-and-trace"], "Day", town)
    dengue = {"Adult mosquitoes": "Ms Me Mi", "People infected": "E I"}
    figure("dengue", results["dengue"], "Days from 1 January", dengue)
