"""What a fit found: intervals, R0, predictions, and the reasons to doubt them."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from epicell._analysis.fitting.observations import Observed
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.problem import Problem, Solution
from epicell._analysis.reproduction.background import Undefined, ways_in
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import ode_r0
from epicell._analysis.steady import Steady
from epicell._errors import InputError
from epicell._space.family import Family

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
LEAST_EFFECTIVE, MOST_RHAT = 200, 1.02
_MOST_POINTS = 120
Doubt = dict[str, Any]
"""A `key` that names a warning, and what its sentence needs."""


def interval(values: Reals) -> dict[str, float]:
    median, low, high = np.quantile(values, [0.5, 0.025, 0.975], method="inverted_cdf").tolist()
    return {"median": median, "low": low, "high": high}


def r0_of(family: Family, draws: Reals, kind: str) -> dict[str, Any] | None:
    """Work R0 out for some draws. If its logarithm is smooth in theirs, that gives all the rest."""

    definition = family.base.definition
    ill = definition.infected
    others = [own for own in definition.rules if ill & {*own.origins} or not ill >= {*own.targets}]
    # Finding the state with no disease is the slow part, and the rules of infection do not move it.
    is_rest_fixed = not family.times and not family.moves(
        replace(definition, rules=tuple(others)).trees()
    )
    rest = functools.cache(
        lambda: Steady(family.base, "ode" if kind == "ode" else "mean-field").disease_free
    )

    def exact(draw: Reals) -> float:
        space = family.space_at(draw)
        ways_in(space.definition)
        if kind != "ode":
            return max(Individual(space, rest=rest if is_rest_fixed else None).means)
        steady = Steady(space, "ode")
        if is_rest_fixed:
            steady.disease_free = rest()
        return ode_r0(steady)

    logs = np.log(np.maximum(draws, 1e-300))
    logs = (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-12)
    pairs = itertools.combinations_with_replacement([np.ones(len(draws)), *logs.T], 2)
    terms = np.column_stack([a * b for a, b in pairs])
    few = min(10 + 3 * terms.shape[1], len(draws))
    try:
        numbers = np.array([exact(draw) for draw in draws[:few]])
        if (draws > 0).all() and (numbers > 0).all() and np.isfinite(numbers).all():
            slopes = np.linalg.lstsq(terms[:few], np.log(numbers), rcond=None)[0]
            if np.abs(terms[:few] @ slopes - np.log(numbers)).max() < 0.002:
                return interval(np.exp(terms @ slopes)) | {"kind": kind}
        numbers = np.append(numbers, [exact(draw) for draw in draws[few:300]])
    except (Undefined, InputError):
        return None
    return None if np.isnan(numbers).any() else interval(numbers) | {"kind": kind}


def doubts(solution: Solution, names: list[str]) -> Iterator[Doubt]:
    """Yield what is wrong with the estimates of some parameters."""
    priors, positions, checks = (
        solution.priors,
        solution.sample.positions,
        solution.sample.diagnostics,
    )
    shares, values = expit(positions), priors.at(positions)
    ends = {name: interval(values[:, k]) for k, name in enumerate(priors)}
    # A share that the data have not touched is uniform, and has this interval.
    widths = {
        name: np.ptp(np.quantile(shares[:, k], [0.025, 0.975])) / 0.95
        for k, name in enumerate(priors)
    }
    if checks.get("adjusted") is False:  # Then wide intervals say nothing of the data.
        yield {"key": "unlike"}
        widths = {name: 0 * width for name, width in widths.items()}
    vague = {name for name in names if widths[name] > 0.85}
    is_wide = {n: widths[n] > 0.35 or ends[n]["high"] > 4 * ends[n]["low"] > 0 for n in names}
    ranks = np.atleast_2d(np.corrcoef(positions.argsort(axis=0).argsort(axis=0).T))
    for (a, first), (b, second) in itertools.combinations(enumerate(names), 2):
        if abs(ranks[a, b]) > 0.95 and is_wide[first] and is_wide[second]:
            vague -= {first, second}
            yield {"key": "tangled", "name": first, "other": second}
    for name in names:
        prior, own = priors[name], ends[name]
        near = 0.05 * (own["high"] - own["low"])
        if name in vague:
            yield {"key": "unidentified", "name": name}
        elif own["low"] - prior.low < near or prior.high - own["high"] < near:
            is_low = own["low"] - prior.low < prior.high - own["high"]
            yield {"key": "presses", "name": name, "value": prior.low if is_low else prior.high}
    rhat, effective = max(checks.get("rhat", {"": 1}).values()), min(checks["ess"].values())
    if rhat > MOST_RHAT:
        yield {"key": "unconverged", "value": rhat}
    elif effective < LEAST_EFFECTIVE:
        yield {"key": "few_draws", "value": effective}


def _smooth(observed: Observed, step: float) -> Observed:
    """Add times between the observations, where a curve has a meaning there."""
    if observed.is_new:
        return observed
    more = np.round(np.linspace(0, observed.times[-1], _MOST_POINTS) / step) * step
    times = np.union1d(np.round(more[more < observed.times[-1]], 9), observed.times)
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, observed.times)] = observed.values
    return replace(observed, times=times, starts=times, values=values)


def predictions(problem: Problem, solution: Solution) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the variables with the data and the predictive bands, and how well the two agree."""
    step = problem.family.base.definition.clock.step
    series = [_smooth(one, step) for one in problem.observed]
    shown = solution.predict(solution.priors.at(solution.sample.positions), series)
    # An outbreak that was reported did not die out at once, so runs that do say nothing of it.
    sizes = [
        (own[:, ~np.isnan(one.values)], one.known().values)
        for own, one in zip(shown, series, strict=True)
    ]
    spans = [np.ptp(own, axis=1) >= 0.1 * np.ptp(data) for own, data in sizes]
    is_alive = np.any(spans, axis=0) | (solution.method == "ode")
    is_alive |= is_alive.sum() < 20
    bands = np.hstack([np.quantile(own[is_alive], LEVELS, axis=0) for own in shown])
    values = np.concatenate([one.values for one in series])
    is_inside = ((bands[0] <= values) & (values <= bands[-1]))[~np.isnan(values)]
    variables = {
        "point_series": (
            "point",
            np.repeat(np.arange(len(series)), [len(one.times) for one in series]),
        ),
        "point_t": ("point", np.concatenate([one.times for one in series])),
        "observed": ("point", values),
        "predicted": (("quantile", "point"), bands),
        "quantile": list(LEVELS),
    }
    return variables, {
        "points": len(is_inside),
        "inside": int(is_inside.sum()),
        "died_out": 1 - float(is_alive.mean()),
    }


def gather(problem: Problem, solution: Solution) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return a fit's arrays, and its findings as plain data."""
    priors, definition = solution.priors, problem.family.base.definition
    values, own = priors.at(solution.sample.positions), list(problem.priors)
    variables, agreement = predictions(problem, solution)
    found = {
        name: interval(values[:, k]) | {"prior": priors[name].text} for k, name in enumerate(priors)
    }
    warnings = list(doubts(solution, own))
    kind = "ode" if solution.method == "ode" else "population"
    r0 = r0_of(problem.family, problem.of_model(values), kind)
    warnings += [{"key": "no_r0"}] * (r0 is None and bool(definition.infected))
    points, outside = agreement["points"], agreement["points"] - agreement["inside"]
    if outside > 0.05 * points + 3 * math.sqrt(0.05 * points) and outside > 0.15 * points:
        warnings.append({"key": "misfit", "value": outside, "points": points})
    findings = {
        "method": solution.method,
        "parameters": {name: found[name] for name in own},
        "noise": {name: found[name] for name in priors if name not in own},
        "r0": r0,
        **solution.more,
        "reporting": problem.reporting,
        "observed": [
            {
                "column": one.name,
                "states": [definition.states[s].name for s in one.states],
                "new": one.is_new,
            }
            for one in problem.observed
        ],
        "agreement": agreement,
        "diagnostics": solution.sample.diagnostics,
        "warnings": warnings,
    }
    grid = np.linspace(0.0005, 0.9995, 400)
    variables |= {
        "posterior": (("draw", "parameter"), values),
        "prior": (
            ("share", "parameter"),
            np.column_stack([priors[name].quantile(grid) for name in priors]),
        ),
        "parameter": np.array(list(priors), object),
        "share": grid,
    }
    return xr.Dataset(variables), findings
