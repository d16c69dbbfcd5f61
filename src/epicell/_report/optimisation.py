"""What an optimisation says: the advice, how far it was confirmed, and what it leaves open."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epicell._messages import sentences as joined
from epicell._report import description, plan_charts, projections, svg, sweeps
from epicell._report.cards import Card, percentiles
from epicell._report.language import Localizer
from epicell._report.plan_charts import formula_title, plan_text, plan_value

_MIN_UNFINISHED = 0.1
_MAX_MEASURES = 12
_BEST = {"minimise": "decisions.least", "maximise": "decisions.greatest"}
_ENDS = {"low": "decisions.at-low-end", "high": "decisions.at-high-end"}
_CHANCE_VERDICTS = {
    "met": "decisions.chance-met",
    "unconfirmed": "decisions.chance-unconfirmed",
    "not-met": "decisions.chance-not-met",
}


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return the advice, then the evidence for it, and then any cautions."""
    found = l10n.summary["optimisation"]
    evidence = _on_fresh_runs if dataset.sizes["run"] > 1 else _exactly
    paragraphs = [_advice(dataset, found, l10n), joined(*evidence(dataset, found, l10n))]
    return [
        *filter(None, paragraphs),
        *_cautions(found, l10n),
        *description.provenance(l10n),
        *description.engine_approximations(l10n),
    ]


def _advice(dataset: xr.Dataset, found: Mapping[str, Any], l10n: Localizer) -> str:
    objective, chance = found["objective"], found["chance"]
    demand = l10n("decisions.conditions", texts=[c["text"] for c in found["conditions"]])
    if chance and chance["asked"]:
        demand = l10n("decisions.in-share", demand=demand, chance=_percent(chance["asked"], l10n))
    elif chance:
        demand = l10n("decisions.on-average", demand=demand)
    if not found["conditions"]:
        code = "decisions.advice-free"
    elif found["status"] == "met":
        code = "decisions.advice-safe" if chance else "decisions.advice"
    elif found["status"] == "unconfirmed":
        code = "decisions.advice-unconfirmed"
    else:
        code = "decisions.advice-refuted" if found["met_in_search"] else "decisions.advice-none"
    return l10n(
        code,
        plan=plan_text(dataset, dataset["best"].values, l10n),
        plans=dataset.sizes["plan"],
        best=l10n(_BEST[objective["sense"]]),
        objective=formula_title(objective["formula"], dataset, l10n),
        demand=demand,
    )


def _percent(share: float, l10n: Localizer) -> str:
    """Keep two decimals near 100%, where the chances that are asked for differ by little."""
    return l10n("percent", value=l10n.number(100 * share, 4 if share > 0.99 else 3))


def _beside_limit(condition: Mapping[str, Any], l10n: Localizer) -> dict[str, str]:
    """Format a condition's numbers with enough digits to tell its mean from its limit."""
    mean, limit = condition["mean"], condition["limit"]
    digits = next((k for k in range(3, 10) if l10n.number(mean, k) != l10n.number(limit, k)), 3)
    keys = ("mean", "mean_low", "mean_high", "limit")
    return {key: l10n.number(condition[key], digits + (key == "limit")) for key in keys}


def _limit_phrase(condition: Mapping[str, Any], *, is_fixed: bool) -> str:
    if condition["operator"].startswith("<"):
        return "decisions.value-and-limit" if is_fixed else "decisions.mean-and-limit"
    return "decisions.value-and-floor" if is_fixed else "decisions.mean-and-floor"


def _exactly(dataset: xr.Dataset, found: Mapping[str, Any], l10n: Localizer) -> Iterator[str]:
    objective = found["objective"]
    if objective["formula"] not in dataset["parameter"].values:
        title = formula_title(objective["formula"], dataset, l10n)
        yield l10n("decisions.value", title=title, value=l10n.number(objective["mean"], 4))
    for condition in found["conditions"]:
        title = formula_title(condition["effect"], dataset, l10n)
        code = _limit_phrase(condition, is_fixed=True)
        yield l10n(code, title=title, **_beside_limit(condition, l10n))


def _on_fresh_runs(dataset: xr.Dataset, found: Mapping[str, Any], l10n: Localizer) -> Iterator[str]:
    objective, chance = found["objective"], found["chance"]
    yield l10n("decisions.fresh-runs", runs=dataset.sizes["run"])
    if objective["formula"] not in dataset["parameter"].values:
        numbers = {key: l10n.number(objective[key]) for key in ("mean", "mean_low", "mean_high")}
        is_fixed = numbers["mean_low"] == numbers["mean_high"]
        title = formula_title(objective["formula"], dataset, l10n)
        code = "decisions.value" if is_fixed else "decisions.mean"
        yield l10n(code, title=title, value=numbers["mean"], **numbers)
    if not chance:
        return
    shares = {key: _percent(share, l10n) for key, share in chance.items() if share is not None}
    count = len(found["conditions"])
    if chance["asked"]:
        yield l10n("decisions.held", count=count, **shares)
        yield l10n(_CHANCE_VERDICTS[found["status"]], **shares)
        for condition in found["conditions"] if found["status"] != "met" else ():
            is_upper = condition["operator"].startswith("<")
            yield l10n(
                "decisions.needs-at-most" if is_upper else "decisions.needs-at-least",
                title=formula_title(condition["effect"], dataset, l10n),
                value=l10n.number(math.nan if condition["value"] is None else condition["value"]),
                chance=shares["asked"],
            )
        return
    for condition in found["conditions"]:
        numbers = _beside_limit(condition, l10n)
        is_fixed = numbers["mean_low"] == numbers["mean_high"]
        code = _limit_phrase(condition, is_fixed=is_fixed)
        yield l10n(code, title=formula_title(condition["effect"], dataset, l10n), **numbers)
    if found["status"] == "met" and chance["share"] < 1:
        yield l10n("decisions.only-on-average", missed=_percent(1 - chance["share"], l10n))


def _cautions(found: Mapping[str, Any], l10n: Localizer) -> Iterator[str]:
    if found["attempts"] > 1:
        yield l10n(
            "decisions.second-attempt" if found["status"] == "met" else "decisions.both-failed"
        )
    if found["status"] != "met" and (found["status"] == "unconfirmed" or found["met_in_search"]):
        yield l10n("decisions.more-runs")
    for name, end in found["at_range_end"].items():
        yield l10n(_ENDS[end], name=name)
    if found["equal_plans"] and found["status"] == "met":
        yield l10n("decisions.equal-plans", count=found["equal_plans"], plans=found["equal_plans"])
    if found["unfinished"] >= _MIN_UNFINISHED:
        yield l10n("decisions.unfinished")


def _measure_rows(dataset: xr.Dataset, l10n: Localizer) -> Iterator[list[str]]:
    """Yield each headline measure's title, mean and range, over the runs that have a value."""
    as_sweep = dataset.assign(measures=dataset["measures"].expand_dims("point"))
    for name in sweeps.headlines(as_sweep, l10n)[:_MAX_MEASURES]:
        values = dataset["measures"].sel(measure=name).values
        known, title = values[~np.isnan(values)], formula_title(name, dataset, l10n)
        if len(known) < len(values):
            title = f"{title} ({l10n('in-runs', known=len(known), runs=len(values))})"
        low, _, high = percentiles(known) if len(known) else [np.nan] * 3
        mean = known.mean() if len(known) else np.nan
        yield [title, *map(l10n.number, (mean, low, high))]


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of an optimisation shows."""
    found, best = l10n.summary["optimisation"], dataset["best"].values
    plan = dict(zip(dataset["parameter"].values, best.tolist(), strict=True))
    main, *others = plan_charts.against_effects(dataset, l10n)
    by_parameter = plan_charts.against_parameters(dataset, l10n)
    others += [chart for chart in by_parameter if chart.x_title != main.x_title]
    cards = [Card(name, plan_value(value, l10n)) for name, value in plan.items()]
    if found["objective"]["formula"] not in plan:
        cards.append(Card(main.y_title, l10n.number(found["objective"]["mean"])))
    if chance := found["chance"]:
        title = l10n("decisions.card-held", count=len(found["conditions"]))
        cards.append(Card(title, _percent(chance["share"], l10n)))
    tried = l10n("decisions.plans-tried", plans=dataset.sizes["plan"])
    return {
        "subtitle": f"{l10n.extent()} · {tried}",
        "projection": {"warnings": projections.warnings(l10n)},
        "sentences": sentences(dataset, l10n),
        "is_met": found["status"] == "met",
        "has_fresh_runs": dataset.sizes["run"] > 1,
        "n_hidden": int(
            (dataset["plan_objective"] > plan_charts.highest_shown(dataset, l10n)).sum()
        ),
        "cards": cards,
        "key": plan_charts.key(l10n),
        "main_chart": plan_charts.shapes(main, dataset, l10n, svg.WIDE),
        "other_charts": [plan_charts.shapes(chart, dataset, l10n, svg.HALF) for chart in others],
        "measure_rows": list(_measure_rows(dataset, l10n)),
        "settings": shlex.join(_flags(dataset, plan, l10n)),
    }


def _flags(dataset: xr.Dataset, plan: Mapping[str, float], l10n: Localizer) -> Iterator[str]:
    """Yield the words with which `run` simulates the chosen plan as the search did."""
    changes = json.loads(dataset.attrs["changes"])
    yield from ("--engine", dataset.attrs["engine"])
    for name in changes.get("scenarios", ()):
        yield from ("--scenario", name)
    for name, value in (changes.get("set", {}) | plan).items():
        yield from ("--set", f"{name}={value:.12g}" if name in plan else f"{name}={value}")
    for key in ("until", "step"):
        yield from (f"--{key}", str(changes[key])) if key in changes else ()
    if "posterior" in l10n.summary:
        yield from ("--posterior", "FOLDER")
