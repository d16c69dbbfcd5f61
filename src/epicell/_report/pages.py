"""Assemble the self-contained HTML pages.

Each kind of result has a template of its name, and a function that gives that template's values.
"""

import functools
import json
import pkgutil
import re
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import xarray as xr
from markupsafe import Markup

from epicell._engines.registry import engine_class
from epicell._messages import Message
from epicell._report import (
    cell_devs,
    curves,
    description,
    findings,
    groups,
    maps,
    projections,
    svg,
    user_measures,
)
from epicell._report.language import Localizer
from epicell._report.template_cache import TemplateCache
from epicell._results.datasets import recorded_transitions, summary_of
from epicell._results.measures import n_people
from epicell._results.spool import by_run

_MATHML_TAG = re.compile(
    r'</?m(i|n|o|text|row|frac|sub|sup|space|table|tr|td)( (width|mathvariant)="[\w.]+")?>'
)


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("epicell._report"),
        bytecode_cache=TemplateCache(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["mathml"] = _mathml
    return templates


def _mathml(text: str) -> Markup:
    """Let MathML through, but nothing else that a stored result may have in its place."""
    return Markup("" if "<" in _MATHML_TAG.sub("", text) else text)


def render(template: str, l10n: Localizer, values: Mapping[str, Any]) -> str:
    """Fill in the template of a page."""
    page = _templates().get_template(f"{template}.html")
    return page.render(values, l10n=l10n, summary=l10n.summary)


def report_page(dataset: xr.Dataset, lang: str, **sections: Any) -> str:
    """Return report.html, for any kind of result. `sections` are more values for its template."""
    kind, inputs = dataset.attrs["kind"], json.loads(dataset.attrs["input_sha256"])
    if kind in _CASE_PAGES:
        from epicell._report.forecasts import CaseLocalizer

        l10n: Localizer = CaseLocalizer(lang, dataset)
        values = _page_function(_CASE_PAGES[kind])(dataset, l10n)
    else:
        l10n = Localizer(lang, summary_of(dataset))
        values = _model_values(l10n) | _run_settings(dataset, l10n)
        values |= _page_function(_MODEL_PAGES[kind])(dataset, l10n)
    return render(kind, l10n, values | sections | {"attrs": dataset.attrs, "inputs": inputs})


def _page_function(name: str) -> Callable[[xr.Dataset, Localizer], dict[str, Any]]:
    """Import a page's function only now, since each kind of result brings its own analyses."""
    function: Callable[..., dict[str, Any]] = pkgutil.resolve_name(f"epicell._report.{name}")
    return function


def model_page(summary: Mapping[str, Any]) -> str:
    """Return a model's diagram and description, for a notebook."""
    l10n = Localizer("en", summary)
    return render("model", l10n, _model_values(l10n))


def _run_settings(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return how a model was run: by what engine, how often, and with what changes."""
    engine, changes = engine_class(dataset.attrs["engine"]), json.loads(dataset.attrs["changes"])
    n_runs = dataset.sizes.get("run", 0)
    if "design" in dataset.attrs:
        n_runs *= dataset.sizes["point"]
    subtitle = [l10n("population", cells=n_people(l10n.summary))]
    if n_runs:
        method = l10n("runs", count=n_runs, runs=n_runs)
        if engine.solves_equations:
            method = l10n("by-equations" if engine.is_continuous else "by-mean-field")
        subtitle = [l10n.extent(float(dataset["t"][-1])), method]
        if engine.runs_rules and engine.is_stochastic and engine.is_continuous:
            subtitle.append(l10n.translate(Message("continuous.in-continuous-time")))
    subtitle += [l10n("scenario", name=name) for name in changes.get("scenarios", ())]
    times = {key: changes[key] for key in ("until", "step") if key in changes}
    return {
        "engine": engine,
        "subtitle": " · ".join(subtitle),
        "n_runs": n_runs,
        "changes": changes.get("set", {}) | times,
    }


def _model_values(l10n: Localizer) -> dict[str, Any]:
    """Return what every page of a model says of it."""
    transitions = description.transitions(l10n) | cell_devs.transitions(l10n)
    return {
        "transitions": transitions,
        "diagram": svg.diagram_shapes(list(transitions), l10n),
        "facts": description.facts(l10n),
        "sections": cell_devs.sections(l10n),
        "equations_title": description.equations_title(l10n),
        "classes": description.classes(l10n),
        "approximations": description.equation_approximations(l10n),
        "notes": [*description.long_steps(l10n), *map(l10n.translate, l10n.summary["notes"])],
    }


def _run_page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    title = l10n("curves" if l10n.summary["infected"] else "curves-plain")
    overlay, has_map = dataset.get("overlay"), "pictures" in dataset
    states_chart = curves.states_chart(dataset["counts"], title, l10n, overlay)
    sentences = findings.run_sentences(dataset, l10n)
    sentences += projections.reported_sentences(dataset, l10n)
    mean_flows = by_run(dataset["flows"], lambda runs: runs.values.sum(axis=1).T).mean(axis=1)
    return {
        "sentences": sentences + description.provenance(l10n),
        "projection": projections.page(dataset, l10n),
        "cards": findings.run_cards(dataset, l10n),
        "states_chart": svg.chart_shapes(states_chart, l10n, svg.WIDE),
        "charts": svg.side_by_side(curves.disease_charts(dataset, l10n), l10n),
        "measure_cards": user_measures.cards(dataset, l10n),
        "measure_charts": user_measures.charts(dataset, l10n),
        "groups": groups.section(dataset, l10n),
        "overlay_engine": None if overlay is None else engine_class(overlay.attrs["engine"]),
        "map": maps.map_data(dataset, l10n) if has_map else None,
        "map_caption": maps.map_caption(dataset, l10n) if has_map else "",
        "mean_flows": dict(zip(recorded_transitions(dataset), mean_flows, strict=True)),
    }


def _forecast_page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    from epicell._report import forecasts
    from epicell._report.choropleth import forecast_map

    places = forecast_map.section(dataset, l10n) if "place_location" in dataset else None
    return forecasts.forecast_page(dataset, l10n) | {"places": places}


_MODEL_PAGES = {
    "run": "pages:_run_page",
    "comparison": "comparisons:page",
    "r0": "reproduction:page",
    "equilibria": "equilibria:page",
    "fit": "fits:page",
    "sweep": "sweeps:page",
    "optimisation": "optimisation:page",
}
_CASE_PAGES = {
    "forecast": "pages:_forecast_page",
    "backtest": "backtests:page",
    "rt": "rt_page:page",
    "nowcast": "nowcasts:page",
}
