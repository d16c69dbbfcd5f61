"""What a fit says: sentences, warnings, the data over the bands, and the posterior."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from epicell._report import drawing
from epicell._report.curves import Chart, Curve, visible
from epicell._report.findings import Card
from epicell._report.language import Voice

_BARS, _MOST_CARDS = 36, 4


def findings_of(dataset: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(dataset.attrs["findings"]))


def _shown(own: dict[str, Any], say: Voice) -> dict[str, str]:
    """Keep enough digits to tell the ends of an interval apart."""
    width = abs(own["median"]) / max(own["high"] - own["low"], 1e-300)
    digits = int(np.clip(2 + math.ceil(math.log10(width)), 3, 6)) if 0 < width < math.inf else 3
    return {
        key: say("infinite") if math.isinf(own[key]) else say.number(own[key], digits)
        for key in ("median", "low", "high")
    }


def sentences(dataset: xr.Dataset, say: Voice) -> list[str]:
    found = findings_of(dataset)
    texts = [say(f"fit_by_{found['method']}")]
    texts += [
        say("fit_estimate", name=name, **_shown(own, say))
        for name, own in found["parameters"].items()
    ]
    if found["r0"]:
        texts.append(say(f"fit_r0_{found['r0']['kind']}", **_shown(found["r0"], say)))
    if best := found.get("maximum_likelihood"):
        texts.append(
            say("fit_best", values="; ".join(f"{k} = {say.number(v, 5)}" for k, v in best.items()))
        )
    return [*texts, say("fit_agreement", **found["agreement"])]


def warnings(dataset: xr.Dataset, say: Voice) -> list[str]:
    return [say(f"fit_{doubt.pop('key')}", **doubt) for doubt in findings_of(dataset)["warnings"]]


def charts(dataset: xr.Dataset, say: Voice) -> list[Chart]:
    found = []
    for k, series in enumerate(findings_of(dataset)["observed"]):
        own = dataset.isel(point=dataset["point_series"].values == k)
        times, values = own["point_t"].values, own["observed"].values
        title = " + ".join(map(say.label, series["states"]))
        title = say("fit_new", states=title) if series["new"] else title
        is_named = series["column"] not in ("", "cases", title)
        title = f"{series['column']}: {title}" if is_named else title[:1].upper() + title[1:]
        colour, is_known = visible(say.summary["colours"][series["states"][0]]), ~np.isnan(values)
        curve = Curve(
            title, colour, own["predicted"].values, dots=(times[is_known], values[is_known])
        )
        found.append(Chart(title, times, [curve]))
    return found


def _histogram(dataset: xr.Dataset, name: str, say: Voice) -> dict[str, Any]:
    draws, prior = (dataset[kind].sel(parameter=name).values for kind in ("posterior", "prior"))
    low, high = np.quantile(draws, [0.001, 0.999])
    margin = (high - low) * 0.08 or abs(high) * 0.01 or 1
    counts, edges = np.histogram(draws, _BARS, (low - margin, high + margin))
    expected = np.diff(np.interp(edges, prior, dataset["share"].values)) * len(draws)
    frame = drawing.Frame((edges[0], edges[-1]), (0, max(counts.max(), expected.max())), (440, 190))
    frame.left, stops = 22, drawing.ticks(edges[0], edges[-1], 5)
    width = frame.x(edges[1]) - frame.x(edges[0])
    return frame.shapes(say, "") | {
        "title": name,
        "x_ticks": [(frame.x(x), say.number(x, 6)) for x in stops if edges[0] <= x <= edges[-1]],
        "y_ticks": [(frame.bottom, "")],
        "marks": [],
        "bars": [
            (frame.x(x), frame.y(count), width) for x, count in zip(edges, counts, strict=False)
        ],
        "prior": frame.points((edges[1:] + edges[:-1]) / 2, expected),
    }


def page(dataset: xr.Dataset, say: Voice) -> dict[str, Any]:
    found = findings_of(dataset)
    checks, estimates = found["diagnostics"], found["parameters"] | found["noise"]
    headline = ({"R0": found["r0"]} if found["r0"] else {}) | found["parameters"]
    own = charts(dataset, say)
    return {
        "cards": [
            Card(name, shown.pop("median"), say("card_interval", **shown))
            for name, estimate in list(headline.items())[:_MOST_CARDS]
            for shown in [_shown(estimate, say)]
        ],
        "sentences": sentences(dataset, say),
        "warnings": warnings(dataset, say),
        "charts": [
            drawing.chart_shapes(c, say, *((440, 250) if own[1:] else (920, 340))) for c in own
        ],
        "died_out": found["agreement"]["died_out"],
        "histograms": [_histogram(dataset, name, say) for name in found["parameters"]],
        "estimates": {
            name: _shown(estimate, say)
            | {
                "prior": estimate["prior"],
                "ess": say.number(checks["ess"][name]),
                "rhat": say.number(checks["rhat"][name], 4) if "rhat" in checks else "",
            }
            for name, estimate in estimates.items()
        },
        "has_rhat": "rhat" in checks,
        "has_noise": bool(found["noise"]),
    }
