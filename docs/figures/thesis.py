"""Draw the figures of docs/thesis.md, and print the numbers that it quotes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import epicell

HERE = Path(__file__).parent
SEED = 1
SYSTEMS = {"baseline": "von Neumann, 4", "moore": "Moore, 8", "wide": "Moore of radius 2, 24"}
RATES = {"baseline": "1, 0.5, 0.25", "caution": "1, 0.05, 0.025", "distancing": "1, 0.005, 0.0025"}


def panels(count: int, rows: int = 1, **options: object) -> tuple[plt.Figure, np.ndarray]:
    size = (3.7 * count, 3.1 * rows)
    return plt.subplots(rows, count, figsize=size, layout="constrained", **options)


def save(figure: plt.Figure, name: str) -> None:
    """Give all the panels one key."""
    curves = [ax for ax in figure.axes if ax.get_legend()]
    for ax in curves:
        ax.get_legend().remove()
    figure.legend(handles=curves[-1].lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(HERE / f"thesis-{name}.png", dpi=90)


def models() -> None:
    figure, axes = panels(3, sharey=True)
    for ax, name in zip(axes, ("si", "sis", "sir"), strict=True):
        epicell.simulate(f"impact-{name}", runs=200, seed=SEED).plot(ax).set_title(
            name.upper(), loc="left"
        )
    save(figure, "models")


def births() -> None:
    figure, axes = panels(2, sharey=True)
    for ax, (scenario, title) in zip(
        axes, {"baseline": "With births", "no_births": "Without"}.items(), strict=True
    ):
        result = epicell.simulate("births-deaths", scenario=scenario, runs=100, seed=SEED)
        result.plot(ax).set_title(title, loc="left")
        print(title, result.measures.filter(like="final").mean().round().to_dict())
    save(figure, "births")


def neighbourhoods() -> None:
    figure, axes = panels(3, rows=2, sharey="row")
    for (curves, picture), (scenario, title) in zip(axes.T, SYSTEMS.items(), strict=True):
        result = epicell.simulate("neighbourhoods", scenario=scenario, runs=200, seed=SEED)
        result.plot(curves).set_title(f"{title} neighbours", loc="left")
        colours = np.array([[86, 180, 233], [213, 94, 0], [0, 158, 115]], np.uint8)
        picture.imshow(colours[result.dataset["pictures"].sel(picture_t=15).values.reshape(50, 50)])
        picture.set_title("Day 15 of one run", fontsize=10)
        picture.set_axis_off()
        print(title, result.measures[["peak_time", "peak", "infections"]].mean().round(1).to_dict())
    save(figure, "neighbourhoods")


def town() -> None:
    figure, axes = panels(3, sharey=True)
    for ax, (scenario, rates) in zip(axes, RATES.items(), strict=True):
        result = epicell.simulate("town", scenario=scenario, runs=20_000, seed=SEED, cells=True)
        result.plot(ax).set_title(f"Rates {rates}", loc="left")
        means = result.measures[["infections", "peak", "entered_D"]].mean().round(1).to_dict()
        print(rates, means, "never infected:", round(1 - result.cells["ever_infected"].mean(), 3))
    save(figure, "town")


if __name__ == "__main__":
    for draw in (models, births, neighbourhoods, town):
        draw()
