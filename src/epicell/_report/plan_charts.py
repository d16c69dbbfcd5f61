"""The plans of a search as dots: their objective against an effect, or against a parameter."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epicell._report import findings, svg
from epicell._report.colours import BLACK, BLUE
from epicell._report.language import Localizer
from epicell._space.arrays import Reals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MISSES, CHOSEN = "#b4bac3", "#d55e00"
_MAX_EFFECTS = 4
_HEADROOM = 4
"""A chart may end at so many times the chosen plan's cost, so that the dearest do not hide it."""


@dataclass(frozen=True)
class PlanChart:
    """A dot for each plan.

    Attributes:
        frontier: The plans, in order, that no other beats on both axes.
        chosen: Where the chosen plan lies, by its fresh runs.
        limit: The value across that a condition sets, if any.
    """

    x_title: str
    y_title: str
    x: Reals
    y: Reals
    meets: Any
    chosen: tuple[float, float]
    frontier: list[int]
    limit: float | None = None


def formula_title(formula: str, dataset: xr.Dataset, l10n: Localizer) -> str:
    """Name a measure in words. Any other formula stands as it is."""
    is_measure = formula in dataset["measure"].values
    return findings.measure_title(formula, l10n) if is_measure else formula


def plan_value(value: float, l10n: Localizer) -> str:
    """Show every digit that was run. With its thousands marked, 1590 could be taken for 1.59."""
    return l10n.number(value, 12, is_grouped=False)


def plan_text(dataset: xr.Dataset, plan: Reals, l10n: Localizer) -> str:
    """Return 'cut = 0.43; day = 12'."""
    values = zip(dataset["parameter"].values, plan, strict=True)
    return "; ".join(f"{name} = {plan_value(value, l10n)}" for name, value in values)


def _chart(dataset: xr.Dataset, title: str, x: Reals, chosen: float, l10n: Localizer) -> PlanChart:
    objective = l10n.summary["optimisation"]["objective"]
    y_title, y = (
        formula_title(objective["formula"], dataset, l10n),
        dataset["plan_objective"].values,
    )
    meets = dataset["plan_meets"].values.astype(bool)
    return PlanChart(title, y_title, x, y, meets, (chosen, objective["mean"]), [])


def _frontier(effects: Reals, costs: Reals) -> list[int]:
    """Return the plans that cost less than all those of less effect. NaN leaves a plan out."""
    frontier, least = [], np.inf
    for k in np.lexsort((costs, effects)):
        if np.isfinite(effects[k]) and costs[k] < least:
            frontier.append(int(k))
            least = costs[k]
    return frontier


def against_effects(dataset: xr.Dataset, l10n: Localizer) -> list[PlanChart]:
    """Return a chart for each condition, or with none a chart against the infections."""
    found = l10n.summary["optimisation"]
    costs = dataset["plan_objective"].values * (
        1 if found["objective"]["sense"] == "minimise" else -1
    )
    conditions, chance = found["conditions"], (found["chance"] or {}).get("asked")
    if not conditions:
        if not l10n.infected or found["objective"]["formula"] == "infections":
            return against_parameters(dataset, l10n)[:1]
        x = dataset["plan_means"].sel(measure="infections").values
        chosen = float(dataset["measures"].sel(measure="infections").mean())
        chart = _chart(dataset, formula_title("infections", dataset, l10n), x, chosen, l10n)
        return [replace(chart, frontier=_frontier(x, costs))]
    signs = np.array([1 if c["operator"].startswith("<") else -1 for c in conditions])
    effects, limits = dataset["plan_effects"].values, np.array([c["limit"] for c in conditions])
    charts = []
    for k, condition in enumerate(conditions[:_MAX_EFFECTS]):
        title = formula_title(condition["effect"], dataset, l10n)
        if chance:
            code = "decisions.axis-at-most" if signs[k] > 0 else "decisions.axis-at-least"
            title = l10n(code, effect=title, chance=l10n.percent(chance))
        meets_others = np.delete(signs * effects <= signs * limits, k, axis=1).all(axis=1)
        frontier = _frontier(signs[k] * effects[:, k], np.where(meets_others, costs, np.nan))
        chart = _chart(dataset, title, effects[:, k], condition["value"], l10n)
        charts.append(replace(chart, frontier=frontier, limit=condition["limit"]))
    return charts


def against_parameters(dataset: xr.Dataset, l10n: Localizer) -> list[PlanChart]:
    """Return a chart for each parameter."""
    columns = dataset["parameter"].values, dataset["plans"].values.T, dataset["best"].values
    return [_chart(dataset, *column, l10n) for column in zip(*columns, strict=True)]


def highest_shown(dataset: xr.Dataset, l10n: Localizer) -> float:
    """Return the objective above which the page leaves plans out. That is a quarter at most."""
    objective, values = l10n.summary["optimisation"]["objective"], dataset["plan_objective"].values
    if objective["sense"] != "minimise" or not objective["mean"] > 0:
        return np.inf
    top = svg.ticks(0, max(_HEADROOM * objective["mean"], np.nanquantile(values, 0.75)), 5)[-1]
    return top if np.nanmax(values) > 2 * top else np.inf


def _steps(chart: PlanChart, frontier: list[int]) -> tuple[Reals, Reals]:
    """Return the frontier as stairs, since nothing is known of the plans between two on it."""
    return np.repeat(chart.x[frontier], 2)[1:], np.repeat(chart.y[frontier], 2)[:-1]


def _chosen_label(l10n: Localizer) -> str:
    is_met = l10n.summary["optimisation"]["status"] == "met"
    return l10n("decisions.key-chosen" if is_met else "decisions.key-nearest")


def key(l10n: Localizer) -> list[dict[str, str]]:
    """Return the colours of the dots, with what each means."""
    labels = {BLUE: l10n("decisions.key-tried")}
    if l10n.summary["optimisation"]["conditions"]:
        labels = {BLUE: l10n("decisions.key-meets"), MISSES: l10n("decisions.key-misses")}
    labels[CHOSEN] = _chosen_label(l10n)
    return [{"colour": colour, "label": label} for colour, label in labels.items()]


def shapes(
    chart: PlanChart, dataset: xr.Dataset, l10n: Localizer, size: tuple[int, int]
) -> dict[str, Any]:
    """Lay out a chart for the page."""
    is_known = np.isfinite(chart.x) & (chart.y <= highest_shown(dataset, l10n))
    xs = np.array(
        [*chart.x[is_known], chart.chosen[0], np.nan if chart.limit is None else chart.limit]
    )
    ys = np.array([*chart.y[is_known], chart.chosen[1], 0])
    xs, ys = xs[np.isfinite(xs)], ys[np.isfinite(ys)]
    across = svg.ticks(xs.min(), xs.max(), size[0] // 80) if len(xs) else [0, 1]
    axes = svg.Axes((across[0], across[-1]), ys.max(), size, y_min=ys.min())

    def dot(k: int) -> tuple[float, float, str, str]:
        tooltip = plan_text(dataset, dataset["plans"].values[k], l10n)
        place = round(axes.x(chart.x[k]), 1), round(axes.y(chart.y[k]), 1)
        return *place, BLUE if chart.meets[k] else MISSES, tooltip

    has_limit = chart.limit is not None and np.isfinite(chart.limit)
    x_ticks = across[:: 1 + len(across) * 70 // size[0]]
    return axes.shapes(l10n, chart.x_title) | {
        "title": chart.y_title,
        "x_ticks": [(axes.x(tick), l10n.number(tick, 6)) for tick in x_ticks],
        "marks": [(axes.x(chart.limit), l10n("decisions.limit"))] if has_limit else [],
        "dots": [dot(k) for k in np.flatnonzero(is_known).tolist()],
        "frontier": axes.points(*_steps(chart, [k for k in chart.frontier if is_known[k]])),
        "chosen": (axes.x(chart.chosen[0]), axes.y(chart.chosen[1]), CHOSEN)
        if np.isfinite(chart.chosen).all()
        else None,
    }


def plot(chart: PlanChart, l10n: Localizer, ax: "Axes | None") -> "Axes":
    """Draw a chart with Matplotlib."""
    from epicell._report.figures import new_axes

    ax, labels = new_axes(ax), {entry["colour"]: entry["label"] for entry in key(l10n)}
    for colour, chosen in ((BLUE, chart.meets), (MISSES, ~chart.meets)):
        if chosen.any():
            ax.scatter(chart.x[chosen], chart.y[chosen], 16, colour, label=labels.get(colour))
    if chart.frontier:
        x, y = chart.x[chart.frontier], chart.y[chart.frontier]
        ax.step(x, y, where="post", color=BLACK, lw=1, label=l10n("decisions.key-frontier"))
    if chart.limit is not None:
        ax.axvline(chart.limit, color="#777777", lw=1, ls=":", label=l10n("decisions.limit"))
    ax.scatter(*chart.chosen, 90, CHOSEN, edgecolors="white", zorder=3, label=labels[CHOSEN])
    ax.set_xlabel(chart.x_title, parse_math=False)
    ax.set_ylabel(chart.y_title, parse_math=False)
    ax.legend(frameon=False)
    return ax
