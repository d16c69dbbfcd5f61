"""What a sweep says: how each measure responds to each parameter, and to pairs of them."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from epicell._model.colours import hex_codes, ramp
from epicell._report import findings, sensitivity, svg, user_measures
from epicell._report.colours import BLUE, text_colour
from epicell._report.curves import QUANTILES, Chart, Curve, without_gaps
from epicell._report.language import Localizer
from epicell._results import spool

_MAX_RUNS = 200_000
"""A sample of this many gives quantiles that look the same as those of all the runs."""
_MAX_CURVE_POINTS = 100
_MAX_TILES_PER_SIDE = 30
_MAX_PAIRED_PARAMETERS = 3
_MAX_MEASURES = 4
_POINTS_PER_BIN = 5
_RAMP = ("#fff5eb", "#fdd0a2", "#fd8d3c", "#d94801", "#7f2704")


def headlines(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return the measures that the report shows: a few built-in ones, and the model's own."""
    own = [name for name in l10n.summary.get("measures", ()) if name in dataset["measure"].values]
    if own and not l10n.infected:
        return [*own, *_built_in_headlines(dataset, l10n)]
    return [*_built_in_headlines(dataset, l10n), *own]


def _built_in_headlines(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return a few of them, the main one first."""
    if not l10n.infected:
        finals = [f"final_{state}" for state in l10n.summary["states"]]
        if len(finals) <= _MAX_MEASURES:
            return finals
        # There are too many to show, so take those that differ most between some of the points.
        points = slice(None, None, 1 + dataset.sizes["point"] // _MAX_CURVE_POINTS)
        means = dataset["measures"].isel(point=points).sel(measure=finals).mean("run")
        return [
            finals[k] for k in np.argsort(-means.std("point").values, kind="stable")[:_MAX_MEASURES]
        ]
    outcomes = [f"entered_{state}" for state in findings.outcome_states(dataset, l10n)]
    return ["infections", "peak", *outcomes[: _MAX_MEASURES - 3], "peak_time"]


class Responses:
    """The parameters and the measures of a sweep's runs, or of a random sample of very many.

    Attributes:
        point: The number of each run's point in the design.
        parameters: A row for each run.
        measures: A row for each run.
    """

    def __init__(self, dataset: xr.Dataset, l10n: Localizer) -> None:
        values = dataset["measures"].values.reshape(-1, dataset.sizes["measure"])
        rows, samples, rng = [], [], np.random.default_rng(0)
        for block in spool.slices(len(values), values.nbytes):  # They may not fit in memory.
            kept = np.flatnonzero(rng.random(len(values[block])) * len(values) < _MAX_RUNS)
            rows.append(block.start + kept)
            samples.append(values[block][kept])
        self.point, self._l10n = np.concatenate(rows) // dataset.sizes["run"], l10n
        self.measures = pd.DataFrame(np.concatenate(samples), columns=dataset["measure"].values)
        names = dataset["parameter"].values
        self.parameters = pd.DataFrame(dataset["points"].values[self.point], columns=names)
        self._is_grid, self._n_points = dataset.attrs["design"] == "grid", dataset.sizes["point"]

    def _binned(self, name: str, n_bins: int, dimensions: int) -> NDArray[np.float64]:
        """Return a parameter's values if they are few, and else the centres of equal bins.

        A grid takes up to `n_bins`. Scattered points get as many as leave several points in each.
        """
        values = self.parameters[name].to_numpy()
        if not self._is_grid:
            n_bins = int(np.clip((self._n_points / _POINTS_PER_BIN) ** (1 / dimensions), 3, 15))
        if len(np.unique(values)) <= n_bins:
            return values
        low, width = values.min(), np.ptp(values) / n_bins
        return np.asarray(low + width * (np.minimum((values - low) // width, n_bins - 1) + 0.5))

    def means(self, measure: str) -> Any:
        """Return a measure's mean at each point, over the runs that have one."""
        return self.measures[measure].groupby(self.point).mean().dropna()

    def shares(self, measure: str) -> Any:
        """Return the share of each point's runs in which a measure has a value."""
        return self.measures[measure].notna().groupby(self.point).mean()

    def is_ever_missing(self, measure: str) -> bool:
        """Tell whether some run has no value for a measure."""
        return bool(self.measures[measure].hasnans)

    def title(self, measure: str) -> str:
        """Name a measure, and say so if its figures leave some runs out."""
        title = findings.measure_title(measure, self._l10n)
        if not self.is_ever_missing(measure):
            return title
        kind = user_measures.presence_kind(measure, self._l10n)
        return self._l10n(f"where-{kind}", measure=title)

    def share_curve(self, measure: str, name: str) -> Chart:
        """Return the percentage of runs in which a measure has a value, against one parameter."""
        l10n, bins = self._l10n, self._binned(name, _MAX_CURVE_POINTS, 1)
        shares = 100 * self.measures[measure].notna().groupby(bins).mean()
        x, y = shares.index.to_numpy(), np.asarray(shares, np.float64)
        phrase = f"share-{user_measures.presence_kind(measure, l10n)}"
        title = l10n(phrase, measure=findings.measure_title(measure, l10n))
        quantiles, dots = np.tile(y, (len(QUANTILES), 1)), (x, y) if len(x) < 4 else None
        return Chart(title, x, [Curve(title, BLUE, quantiles, dots=dots)], start=x[0])

    def curve(self, measure: str, name: str) -> Chart:
        """Return a measure's quantiles against one parameter, over all values of the others."""
        groups = self.measures[measure].groupby(self._binned(name, _MAX_CURVE_POINTS, 1))
        quantiles = groups.quantile(np.array(QUANTILES)).unstack()
        x, title = quantiles.index.to_numpy(), self.title(measure)
        known = without_gaps(x, quantiles[0.5].to_numpy())
        dots = known if len(known[0]) < 4 else None
        return Chart(title, x, [Curve(title, BLUE, quantiles.to_numpy().T, dots=dots)], start=x[0])

    def heat_map(self, measure: str, x_name: str, y_name: str) -> dict[str, Any]:
        """Lay out a measure's means against two parameters."""
        keys = [self._binned(name, _MAX_TILES_PER_SIDE, 2) for name in (y_name, x_name)]
        means: Any = self.measures[measure].groupby(keys).mean().unstack()
        number, colours = self._l10n.number, hex_codes(ramp(_RAMP, 256))
        x_labels, y_labels = [*map(number, means.columns)], [*map(number, means.index)]
        low, high = float(np.nanmin(means)), float(np.nanmax(means))
        left, right, top, bottom = 70, 430, 8, 258
        width, height = (right - left) / len(x_labels), (bottom - top) / len(y_labels)
        xs = left + width * np.arange(len(x_labels))
        ys = bottom - height * (np.arange(len(y_labels)) + 1)
        tiles = []
        for (row, col), mean in np.ndenumerate(means.to_numpy()):
            if not np.isnan(mean):
                colour = colours[round(255 * (mean - low) / (high - low or 1))]
                tooltip = f"{x_name} {x_labels[col]}; {y_name} {y_labels[row]}"
                tiles.append((xs[col], ys[row], colour, text_colour(colour), number(mean), tooltip))
        return {
            "title": self.title(measure),
            "x_title": x_name,
            "y_title": y_name,
            "size": (width, height),
            "has_numbers": height > 13 and width > 6.6 * max(len(tile[4]) for tile in tiles) + 4,
            "tiles": tiles,
            "x_ticks": [*zip(xs + width / 2, x_labels, strict=True)][:: math.ceil(len(xs) / 6)],
            "y_ticks": [*zip(ys + height / 2, y_labels, strict=True)][:: math.ceil(len(ys) / 10)],
            "ends": (number(low), number(high)),
        }

    def correlations(self, measure: str) -> dict[str, float | None]:
        """Return Spearman's rank correlation of each parameter with the points' means."""
        means = self.means(measure).rank()
        ranks = self.parameters.groupby(self.point).first().loc[means.index].rank()
        return {
            name: round(float(np.corrcoef(ranks[name], means)[0, 1]), 6)
            if ranks[name].nunique() > 1 < means.nunique()
            else None
            for name in ranks.columns
        }


def correlations(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return each parameter's rank correlation with each headline measure."""
    responses = Responses(dataset, l10n)
    return {measure: responses.correlations(measure) for measure in headlines(dataset, l10n)}


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say what the design was, and how far each headline measure moves over it."""
    responses, design = Responses(dataset, l10n), dataset.attrs["design"]
    sizes, names = dataset.sizes, list(responses.parameters.columns)
    if design == "sobol":
        return sensitivity.sentences(dataset, headlines(dataset, l10n), l10n)
    phrase = "decisions.sweep-table" if design == "table" else f"sweep-{design}"
    return [
        l10n(phrase, points=sizes["point"], runs=sizes["run"], names=names),
        *(_response_sentence(responses, measure, l10n) for measure in headlines(dataset, l10n)),
    ]


def _response_sentence(responses: Responses, measure: str, l10n: Localizer) -> str:
    """Tell a measure's lowest and highest mean, and the parameter that it follows most closely."""
    means, extremes = responses.means(measure), {}
    title, kind = findings.measure_title(measure, l10n), user_measures.presence_kind(measure, l10n)
    if means.empty:
        return l10n(f"never-{kind}", count=2, measure=title)
    for key, point in (("low", means.idxmin()), ("high", means.idxmax())):
        values = responses.parameters[responses.point == point].iloc[0].items()
        extremes[key] = l10n.number(means[point])
        extremes[f"{key}_at"] = "; ".join(f"{name} = {l10n.number(x)}" for name, x in values)
    phrase = "sweep-range" if means.nunique() > 1 else "sweep-flat"
    text = l10n(phrase, measure=responses.title(measure), **extremes)
    if responses.is_ever_missing(measure):
        least, most = map(l10n.percent, responses.shares(measure).agg(["min", "max"]))
        text = f"{l10n(f'sweep-{kind}', measure=title, least=least, most=most)} {text}"
    rho = {name: value for name, value in responses.correlations(measure).items() if value}
    if len(rho) < 2:
        return text
    name = max(rho, key=lambda name: abs(rho[name]))
    return f"{text} {l10n('sweep-strongest', name=name, value=l10n.number(rho[name], 2))}"


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of a sweep shows. Only the strongest parameters get heat maps."""
    responses, measures = Responses(dataset, l10n), headlines(dataset, l10n)
    measures = [name for name in measures if not responses.means(name).empty]
    measures = measures[: _MAX_MEASURES + user_measures.MAX_DRAWN]
    names = [str(name) for name, values in responses.parameters.items() if values.nunique() > 1]
    rho = responses.correlations(measures[0])
    if "sobol" in dataset:  # A correlation misses a response that rises and falls.
        totals = dataset["sobol"].sel(measure=measures[0], statistic="total").fillna(0)
        rho = dict(zip(dataset["parameter"].values, totals.values, strict=True))
    strongest = sorted(names, key=lambda name: -abs(rho[name] or 0))[:_MAX_PAIRED_PARAMETERS]
    pairs = itertools.combinations([name for name in names if name in strongest], 2)

    def shapes(name: str) -> list[dict[str, Any]]:
        charts = []
        for measure in measures:
            if responses.is_ever_missing(measure):
                charts.append(responses.share_curve(measure, name))
            charts.append(responses.curve(measure, name))
        return [svg.chart_shapes(chart, l10n.for_axis(name)) for chart in charts]

    return {
        "sentences": sentences(dataset, l10n),
        "sensitivity": sensitivity.section(dataset, measures, l10n),
        "responses": {name: shapes(name) for name in names},
        "heat_maps": [responses.heat_map(measure, *pair) for pair in pairs for measure in measures],
        "ramp": ", ".join(_RAMP),
    }
