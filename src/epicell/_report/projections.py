"""What runs from a posterior say of their fit: the counts to expect, its data and its warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epicell._analysis.projection import TIME_SLACK, ReportedSeries, projected_series, total_of
from epicell._engines.registry import engine_class
from epicell._lazy import xr
from epicell._report import curves, outlook, reported
from epicell._report.curves import Chart, Floats
from epicell._report.fit_warnings import drift_texts, series_title, warning_texts
from epicell._report.language import Localizer

_SOLVER_NOISE = 1e-6
"""Real counts that differ by less than this share of the cells are taken to be the same."""


def _fit_of(l10n: Localizer) -> dict[str, Any]:
    """Return the record of the fit that the runs come from. It is empty if there is none."""
    return dict(l10n.summary.get("posterior", {}).get("fit") or {})


def _fit_localizer(l10n: Localizer) -> Localizer:
    """Return a localizer with the fit's calendar, which need not be the projection's."""
    data = _fit_of(l10n)["data"]
    calendar = {key: data[key] for key in ("unit", "start") if key in data}
    fit_l10n = Localizer(l10n.lang, {**l10n.summary, **calendar})
    fit_l10n.interface = l10n.interface
    return fit_l10n


def sentences(l10n: Localizer) -> list[str]:
    """Say what was fitted, and how the counts of the runs differ from the reported ones."""
    if not (posterior := l10n.summary.get("posterior")):
        return []
    fit = _fit_of(l10n)
    replaced, texts = posterior.get("replaced", []), []
    if used := [name for name in posterior["parameters"] if name not in replaced]:
        texts.append(l10n("posterior", names=", ".join(used), draws=posterior["draws"]))
    if replaced:
        texts.append(l10n("decisions.samples-replaced", names=replaced))
    texts.append(_data_sentence(fit, _fit_localizer(l10n)) if fit else l10n("projection-no-fit"))
    is_declared = any("observation" in series for series in fit.get("observed", ()))
    if is_declared:
        texts.append(l10n("observe.fitted-through-observe"))
    elif share := posterior.get("reporting"):
        kind = "estimated" if share["low"] < share["high"] else "set" if share["low"] < 1 else "all"
        percents = {key: l10n.percent(value) for key, value in share.items()}
        texts.append(l10n(f"projection-share-{kind}", **percents))
    if fit:
        texts += drift_texts(fit["agreement"], fit["observed"], l10n)
        if not fit["is_checked"]:
            texts.append(l10n("projection-unchecked"))
    return texts


def _data_sentence(fit: Mapping[str, Any], l10n: Localizer) -> str:
    names = (series.get("observation") or series_title(series, l10n) for series in fit["observed"])
    titles = list(dict.fromkeys(names))
    times = [time for series in fit["data"]["series"] for time in _observations(series)[0].tolist()]
    source = fit["data"].get("file") or l10n("projection-table")
    if not times:
        return l10n("projection-data-undated", source=source, series=titles)
    span = {"first": l10n.date_or_time(min(times)), "last": l10n.date_or_time(max(times))}
    return l10n("projection-data", source=source, series=titles, points=len(times), **span)


def warnings(l10n: Localizer) -> list[str]:
    """Return the warnings of the fit, after a sentence that says whose they are."""
    if not (fit := _fit_of(l10n)) or not fit["warning_codes"]:
        return []
    texts = warning_texts(fit["warning_codes"], fit["observed"], _fit_localizer(l10n))
    return [l10n("projection-warned"), *texts]


def _observations(series: Mapping[str, Any]) -> tuple[Floats, Floats]:
    return curves.without_gaps(*(np.array(series[key], np.float64) for key in ("t", "values")))


def _projected(dataset: xr.Dataset, l10n: Localizer) -> list[list[ReportedSeries]]:
    """Return the places of each series of the fit that the runs can give."""
    return reported.by_observation(projected_series(reported.drawn_runs(dataset), l10n.summary))


def _observation_names(projected: list[list[ReportedSeries]]) -> set[str]:
    return {places[0].record.get("observation", "") for places in projected}


def _rewriting_the_past(dataset: xr.Dataset, end: float) -> list[str]:
    """Return the scenarios whose outbreak is unlike the baseline's before the data end."""
    if "scenario" not in dataset.dims:
        return []
    past = reported.drawn_runs(dataset)["counts"].sel(t=slice(end + TIME_SLACK)).values
    noise = _SOLVER_NOISE * past[0, 0, 0].sum() * (past.dtype.kind == "f")
    scenarios = zip(dataset["scenario"].values, past, strict=True)
    return [str(name) for name, counts in scenarios if np.abs(counts - past[0]).max() > noise]


def _caveats(
    dataset: xr.Dataset, projected: list[list[ReportedSeries]], l10n: Localizer
) -> Iterator[str]:
    """Say what the ranges leave out, and how the runs are tied to the data."""
    if not all(places[0].has_noise for places in projected):
        yield l10n("observe.without-noise")
    if (time := l10n.summary["posterior"].get("carried_on_from")) is not None:
        yield l10n("observe.carried-on", when=l10n.date_or_time(time))
    elif engine_class(l10n.summary["engine"]).is_stochastic:
        yield l10n("observe.started-anew")
    if any(places[0].record.get("nowcast") for places in projected):
        yield l10n("observe.data-incomplete")
    if names := _rewriting_the_past(dataset, max(map(outlook.data_end, projected))):
        yield l10n("observe.rewrites-the-past", count=len(names), names=names)


def headline(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return the lines that tell the reported counts to expect after the data, if there are any."""
    if not (projected := _projected(dataset, l10n)):
        return []
    tables = [table for places in projected for table in outlook.tables(dataset, places, l10n)]
    lines = [line for table in tables for line in table.lines()]
    return [*lines, *_caveats(dataset, projected, l10n), l10n("observe.all-infections-below")]


def reported_sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say how much the model's observations report, but for those that the headline has."""
    return reported.sentences(dataset, _observation_names(_projected(dataset, l10n)), l10n)


def charts(dataset: xr.Dataset, l10n: Localizer) -> list[Chart]:
    """Return the data of each observation, over what the runs would report."""
    return [reported.chart(dataset, total_of(places), l10n) for places in _projected(dataset, l10n)]


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what a page shows of reported counts, of walks, and of any fit behind its runs."""
    projected = _projected(dataset, l10n)
    ends = [outlook.data_end(places) for places in projected]
    figures = [
        reported.figure(dataset, places, end, l10n)
        | {"tables": outlook.tables(dataset, places, l10n)}
        for places, end in zip(projected, ends, strict=True)
    ]
    caveats = _caveats(dataset, projected, l10n)
    return {
        "warnings": warnings(l10n),
        "cards": outlook.cards(projected[0], l10n) if projected else [],
        "about": [l10n("observe.projection-about"), *caveats] if projected else [],
        "figures": figures,
        "notes": [l10n.translate(note) for note in _fit_of(l10n).get("notes", ())],
        "observed": reported.section(dataset, _observation_names(projected), l10n),
        "walks": reported.walk_shapes(dataset, max(ends, default=None), l10n),
    }
