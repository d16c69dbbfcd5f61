"""Charts as Matplotlib figures, for notebooks and scripts."""

import datetime as dt
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._report.colours import BLACK, BLUE, R0_RAMP
from epicell._report.curves import Chart
from epicell._report.equilibria import infected_shares
from epicell._report.language import Localizer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from epicell._inputs.cases.series import CaseSeries

_MAX_PLACES = 8


def plot_chart(chart: Chart, l10n: Localizer, ax: "Axes | None") -> "Axes":
    """Draw the median of each curve, with its 50% and 90% bands."""
    from matplotlib.ticker import MaxNLocator

    ax = new_axes(ax)
    lines = []
    for curve in chart.curves:
        times, quantiles, colour, label = chart.times, curve.quantiles, curve.colour, curve.label
        for k, alpha in ((0, 0.13), (1, 0.22)):
            ax.fill_between(times, quantiles[k], quantiles[4 - k], color=colour, alpha=alpha, lw=0)
        width = 1 if curve.is_thin else 2
        lines += ax.plot(times, quantiles[2], color=colour, lw=width, gid=label, label=label)
        if curve.dashed is not None:
            ax.plot(times, curve.dashed, color=colour, lw=1.4, ls="--")
        if curve.dots:
            ax.plot(*curve.dots, "o", ms=4, color=colour, markeredgecolor=BLACK)
    if any(curve.dashed is not None for curve in chart.curves):
        lines += ax.plot([], [], color="#555555", lw=1.4, ls="--", gid=l10n("equations"))
    for name, time in chart.marks.items():
        lines.append(ax.axvline(time, color="#777777", lw=1, ls=":", gid=name))
    ax.set_title(chart.title, loc="left", parse_math=False)
    ax.set_xlabel(l10n.axis_title, parse_math=False)
    if l10n.date(0) and (chart.start or np.ptp(chart.times) * (l10n.unit_days or 0) >= 6):
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.xaxis.set_major_formatter(lambda time, _: l10n.date(time))
        ax.set_xlabel("")
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=None if chart.lowest else 0)
    ax.margins(x=0)
    # An artist's gid holds its label, since a legend would hide a label that starts with "_".
    lines = [*(line for line in ax.lines if line.get_gid() and line not in lines), *lines]
    _legend(ax, lines, [str(line.get_gid()) for line in lines])
    return ax


def plot_r0(cells: "pd.DataFrame", l10n: Localizer, ax: "Axes | None") -> "Axes":
    """Draw R0 as a map if the cells are a plane grid, and otherwise as a histogram."""
    from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm

    ax, finite = new_axes(ax), cells["r0"][np.isfinite(cells["r0"])]
    ax.set_title(l10n.summary["name"], loc="left", parse_math=False)
    highest = finite.to_numpy().max(initial=0)
    if "col" not in cells or "level" in cells or "people" in cells:
        people = cells["people"][finite.index] if "people" in cells else None
        ax.hist(finite, 30, range=(0, max(highest, 1.2)), weights=people, color=R0_RAMP[1])
        ax.axvline(1, color="#222222", lw=1, ls=":")
        ax.set_xlabel("R0")
        return ax
    high = max(highest, 1.1)
    means = cells.groupby(["row", "col"])["r0"].mean().clip(upper=high)
    picture = np.full(l10n.summary["grid"], np.nan)
    picture[means.index.get_level_values(0), means.index.get_level_values(1)] = means
    colours = LinearSegmentedColormap.from_list("r0", R0_RAMP)
    image = ax.imshow(picture, colours, TwoSlopeNorm(1, 0, high), interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="R0", shrink=0.8, ticks=[0, 1, high], format="%.3g")
    return ax


def plot_branches(table: "pd.DataFrame", l10n: Localizer, ax: "Axes | None") -> "Axes":
    """Draw stable equilibria as full dots, and the others as rings."""
    ax, name, percents = new_axes(ax), str(table.columns[0]), 100 * infected_shares(table, l10n)
    for stable, face in ((True, BLUE), (False, "white")):
        chosen = (table["stable"] == stable).to_numpy()
        label = l10n("stable" if stable else "not-stable")
        x, y = table[name][chosen], percents[chosen]
        ax.scatter(x, y, 16, facecolor=face, edgecolor=BLUE, label=label)
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel(l10n("bifurcation-axis"))
    ax.legend(frameon=False)
    return ax


def _legend(ax: "Axes", lines: Iterable[Any], labels: Iterable[str]) -> None:
    """Add a legend of the user's own texts, in which a dollar sign starts no formula."""
    for text in ax.legend(lines, labels, frameon=False).get_texts():
        text.set_parse_math(False)


def new_axes(ax: "Axes | None") -> "Axes":
    """Return the axes to draw on, in a new figure if none are given."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_cases(series: "CaseSeries", ax: "Axes | None") -> "Axes":
    """Draw the counts of the places that have the most."""
    ax, wide = new_axes(ax), series.wide()
    times = [dt.date.fromordinal(int(t)) for t in wide.index] if series.is_dated else wide.index
    names = wide.sum().nlargest(_MAX_PLACES).index
    lines = [ax.plot(np.array(times), wide[name].to_numpy(), ".-", ms=3)[0] for name in names]
    _legend(ax, lines, names)
    return ax
