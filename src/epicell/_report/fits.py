"""What a fit says: sentences, warnings, the data over the bands, and the posterior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epicell._engines.registry import engine_class
from epicell._messages import storage
from epicell._report import fit_paths, svg
from epicell._report.cards import Card
from epicell._report.colours import line_colour
from epicell._report.curves import Chart, Curve, without_gaps
from epicell._report.fit_warnings import drift_texts, series_title, warning_texts
from epicell._report.language import Localizer
from epicell._report.rt_charts import rt_shapes
from epicell._results.datasets import summary_of

_BARS = 36
_FEW_CASES = 100
_FAILURES = {"noisy_filter", "unsearched"}
_MAX_CARDS = 4
_MAX_ON_A_CARD = 3


def findings_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the estimates, checks and warnings that a fit stored."""
    return storage.loads(dataset.attrs["findings"])


def _interval_texts(estimate: dict[str, Any], l10n: Localizer) -> dict[str, str]:
    """Format a median and its interval, with enough digits to tell the ends apart."""
    ratio = abs(estimate["median"]) / max(estimate["high"] - estimate["low"], 1e-300)
    digits = int(np.clip(2 + math.ceil(math.log10(ratio)), 3, 6)) if 0 < ratio < math.inf else 3
    return {key: l10n.estimate(estimate[key], digits) for key in ("median", "low", "high")}


def _intervals(estimates: dict[str, Any], l10n: Localizer) -> dict[str, dict[str, str]]:
    return {name: _interval_texts(estimate, l10n) for name, estimate in estimates.items()}


def _several_modes(findings: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the modes of the posterior, unless it has only one."""
    modes = findings.get("modes", [])
    return modes if modes[1:] else []


def _estimates(posterior: dict[str, Any]) -> dict[str, Any]:
    """Return the estimates of a fit or of one of its modes, with R0 first."""
    has_r0 = posterior["r0"] and posterior["parameters"]
    return ({"R0": posterior["r0"]} if has_r0 else {}) | dict(posterior["parameters"])


def _estimate_sentences(posterior: dict[str, Any], l10n: Localizer) -> list[str]:
    intervals = _intervals(posterior["parameters"], l10n)
    texts = [l10n("fit-estimate", name=name, **shown) for name, shown in intervals.items()]
    if (r0 := posterior["r0"]) and posterior["parameters"]:
        texts.append(l10n(f"fit-r0-{r0['kind']}", **_interval_texts(r0, l10n)))
        if of_people := r0.get("person_to_person"):
            texts.append(l10n("filter.r0-person-to-person", **_interval_texts(of_people, l10n)))
    return texts


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say how the model was fitted, what was estimated, and how well it matches the data."""
    findings = findings_of(dataset)
    method = findings["method"]
    engine = engine_class(dataset.attrs["engine"])
    is_automaton = engine.has_individuals and not (engine.runs_rules and engine.is_continuous)
    if method == "abc" and not is_automaton:
        method = "abc-of-counts"
    if method == "particle":
        texts = [l10n("filter.fitted", particles=findings["diagnostics"]["particles"])]
    elif method == "ode" and "observation" in findings["observed"][0]:
        texts = [l10n("filter.fitted-equations")]
    else:
        texts = [l10n(f"fit-by-{method}")]
    if method == "particle" and _FAILURES & {warning["key"] for warning in findings["warnings"]}:
        texts.append(l10n("filter.not-to-be-used"))
    if "log_likelihood_se" in findings:
        value, error = (findings[key] for key in ("log_likelihood", "log_likelihood_se"))
        shown = {"value": f"{value:.2f}".replace("-", "−"), "error": l10n.number(error, 2)}
        texts.append(l10n("filter.log-likelihood", **shown))
    for number, mode in enumerate(modes := _several_modes(findings), 1):
        lead = l10n("fit-mode", number=number, share=l10n.percent(mode["share"]))
        texts.append(" ".join([lead, *_estimate_sentences(mode, l10n)]))
    texts += [] if modes else _estimate_sentences(findings, l10n)
    if best := findings.get("maximum_likelihood"):
        values = "; ".join(f"{name} = {l10n.number(value, 5)}" for name, value in best.items())
        texts.append(l10n("fit-best", values=values))
    if "walk_name" in dataset:
        texts.append(
            l10n("filter.walks-first", names=[*dict.fromkeys(dataset["walk_name"].values)])
        )
    texts += fit_paths.rt_sentences(findings, l10n)
    if any(series.get("nowcast") for series in findings["observed"]):
        texts.append(l10n("filter.with-nowcast"))
    agreement = findings["agreement"]
    texts.append(l10n("fit-agreement", points=agreement["points"], inside=agreement["inside"]))
    texts += drift_texts(agreement, findings["observed"], l10n)
    can_be_filtered = "observation" in findings["observed"][0] or not l10n.summary.get("contacts")
    if findings["method"] == "ode" and can_be_filtered and _grew_from_few(l10n.summary):
        texts.append(l10n("filter.chance-left-out"))
    return texts


def _grew_from_few(summary: Mapping[str, Any]) -> bool:
    """Tell whether luck may have bent an outbreak, as it had few first cases."""
    first_cases = sum(summary["initial"][state] for state in summary["infected"])
    return bool(summary["infected"]) and first_cases < _FEW_CASES


def warnings(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return the reasons to doubt the fit."""
    findings = findings_of(dataset)
    return warning_texts(findings["warnings"], findings["observed"], l10n)


def model_comments(dataset: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return the remarks and the warnings that head fitted.yaml."""
    l10n, findings = Localizer("en", summary_of(dataset)), findings_of(dataset)
    share = findings["reporting"] or findings["typical"]["reporting"]
    remarks = [l10n("fit-comment-share", share=l10n.percent(share))] * (share < 1)
    return remarks, warnings(dataset, l10n)


def charts(dataset: xr.Dataset, l10n: Localizer) -> list[Chart]:
    """Return each observed series, over the bands of its posterior predictive distribution."""
    drawn = []
    for k, series in enumerate(findings_of(dataset)["observed"]):
        points = dataset.isel(point=dataset["point_series"].values == k)
        times, title = points["point_t"].values, series_title(series, l10n)
        colour = line_colour(l10n.summary["colours"][series["states"][0]])
        dots = without_gaps(times, points["observed"].values)
        curve = Curve(title, colour, points["predicted"].values, dots=dots)
        drawn.append(Chart(title, times, [curve]))
    return drawn


def _histogram(dataset: xr.Dataset, name: str, l10n: Localizer) -> dict[str, Any]:
    """Lay out a parameter's posterior as bars, under the counts that its prior would give."""
    samples, prior = (dataset[kind].sel(parameter=name).values for kind in ("posterior", "prior"))
    low, high = np.quantile(samples, [0.001, 0.999])
    margin = (high - low) * 0.08 or abs(high) * 0.01 or 1
    counts, edges = np.histogram(samples, _BARS, (low - margin, high + margin))
    expected = np.diff(np.interp(edges, prior, dataset["share"].values)) * len(samples)
    axes = svg.Axes((edges[0], edges[-1]), max(counts.max(), expected.max()), (440, 190))
    axes.left, x_ticks = 22, svg.ticks(edges[0], edges[-1], 5)
    width = axes.x(edges[1]) - axes.x(edges[0])
    return axes.shapes(l10n, "") | {
        "title": name,
        "x_ticks": [(axes.x(x), l10n.number(x, 6)) for x in x_ticks if edges[0] <= x <= edges[-1]],
        "y_ticks": [(axes.bottom, "")],
        "marks": [],
        "bars": [(axes.x(x), axes.y(n), width) for x, n in zip(edges, counts, strict=False)],
        "prior": axes.points((edges[1:] + edges[:-1]) / 2, expected),
    }


def _cards(findings: dict[str, Any], l10n: Localizer) -> list[Card]:
    """Return the main estimates.

    With several modes, a card has each one's median, as that of all may lie between them.
    """
    cards, modes = [], [_intervals(_estimates(mode), l10n) for mode in _several_modes(findings)]
    is_complete = all(warning["key"] != "incomplete" for warning in findings["warnings"])
    if "median" in (rt := findings.get("rt", {})) and is_complete:
        shown = _interval_texts(rt, l10n)
        title = l10n("filter.rt-card", when=l10n.date_or_time(rt["t"]))
        cards.append(Card(title, shown.pop("median"), l10n("card-interval", **shown)))
    for name, estimate in list(_estimates(findings).items())[: _MAX_CARDS - len(cards)]:
        shown = _interval_texts(estimate, l10n)
        if modes:
            medians = [mode[name]["median"] for mode in modes if name in mode]
            value = " / ".join(medians[:_MAX_ON_A_CARD] + ["…"] * bool(medians[_MAX_ON_A_CARD:]))
            cards.append(Card(name, value, l10n("fit-card-modes", value=len(modes))))
        else:
            cards.append(Card(name, shown.pop("median"), l10n("card-interval", **shown)))
    return cards


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of a fit shows."""
    findings = findings_of(dataset)
    checks, estimates = findings["diagnostics"], findings["parameters"] | findings["noise"]
    rows, modes = _intervals(estimates, l10n), _several_modes(findings)
    for name, row in rows.items():
        row["prior"], row["ess"] = estimates[name]["prior"], l10n.number(checks["ess"][name])
        row["rhat"] = l10n.number(checks["rhat"][name], 4) if "rhat" in checks else ""
    return {
        "cards": _cards(findings, l10n),
        "modes": [(l10n.percent(m["share"]), _intervals(m["parameters"], l10n)) for m in modes],
        "sentences": sentences(dataset, l10n),
        "warnings": warnings(dataset, l10n),
        "charts": svg.side_by_side(charts(dataset, l10n), l10n),
        "rt_charts": [
            rt_shapes(chart, l10n, svg.HALF if k else svg.WIDE)
            for k, chart in enumerate(fit_paths.rt_charts(dataset, l10n))
        ],
        "rt_notes": [l10n.translate(note) for note in findings.get("rt", {}).get("notes", ())],
        "walk_charts": svg.side_by_side(fit_paths.walk_charts(dataset, l10n), l10n),
        "is_filtered": findings["method"] == "particle",
        "died_out": findings["agreement"]["died_out"],
        "histograms": [_histogram(dataset, name, l10n) for name in findings["parameters"]],
        "estimates": rows,
        "has_rhat": "rhat" in checks,
        "has_noise": bool(findings["noise"]),
    }
