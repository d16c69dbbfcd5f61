"""What a fit found: intervals, R0, predictions, and the reasons to doubt them."""

import functools
import itertools
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from epicell._analysis.fitting.doubts import Doubt, doubts
from epicell._analysis.fitting.misfit import check_series
from epicell._analysis.fitting.modes import among, mode_labels, without_near_twins
from epicell._analysis.fitting.observations import Observed
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.problem import Problem, Solution
from epicell._analysis.reproduction.background import Undefined, ways_in
from epicell._analysis.reproduction.conditions import deciding_trees
from epicell._analysis.reproduction.findings import Study
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import ode_r0
from epicell._analysis.steady import Steady
from epicell._errors import InputError
from epicell._model import tree
from epicell._space.family import Family
from epicell._space.space import Space

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_POINTS, _COMPARED = 120, 60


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
        if _may_mislead(family.base, numbers):
            study = Study(family.space_at(draws[0]))
            if study.findings["ode" if kind == "ode" else "population"] is None:
                return None
        if (draws > 0).all() and (numbers > 0).all() and np.isfinite(numbers).all():
            slopes = np.linalg.lstsq(terms[:few], np.log(numbers), rcond=None)[0]
            if np.abs(terms[:few] @ slopes - np.log(numbers)).max() < 0.002:
                return interval(np.exp(terms @ slopes)) | {"kind": kind}
        numbers = np.append(numbers, [exact(draw) for draw in draws[few:300]])
    except (Undefined, InputError):
        return None
    return None if np.isnan(numbers).any() else interval(numbers) | {"kind": kind}


def _may_mislead(space: Space, numbers: Reals) -> bool:
    """Tell whether R0 from time 0 needs the checks of `r0`, which cost a pass over the cells."""
    is_timed = bool(tree.find(tree.Time, *deciding_trees(space.definition)))
    return is_timed or bool(space.cells.changing) or not numbers.any()


def _smooth(observed: Observed, step: float) -> Observed:
    """Add times between the observations, where a curve has a meaning there."""
    if observed.is_new:
        return observed
    more = np.round(np.linspace(0, observed.times[-1], _MOST_POINTS) / step) * step
    times = np.union1d(np.round(more[more < observed.times[-1]], 9), observed.times)
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, observed.times)] = observed.values
    return replace(observed, times=times, starts=times, values=values)


def predictions(
    problem: Problem, solution: Solution
) -> tuple[dict[str, Any], dict[str, Any], list[Doubt]]:
    """Return the variables with the data and the bands, how well the two agree, and the misses."""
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
    checks = [
        (number, check)
        for number, (one, (replicates, _)) in enumerate(zip(series, sizes, strict=True))
        for check in check_series(one.known(), replicates[is_alive])
    ]
    points, outside = len(is_inside), int((~is_inside).sum())
    agreement = {
        "points": points,
        "inside": points - outside,
        "died_out": 1 - float(is_alive.mean()),
        "checks": [
            {"series": k, **asdict(check), "fails": check.fails, "is_notable": check.is_notable}
            for k, check in checks
        ],
    }
    misses: list[Doubt] = [
        {"key": f"misses_{c.name}", "series": k, "observed": c.observed, "expected": c.expected}
        for k, c in checks
        if c.fails
    ]
    if outside > 0.05 * points + 3 * math.sqrt(0.05 * points) and outside > 0.15 * points:
        misses.insert(0, {"key": "misfit", "value": outside, "points": points})
    return variables, agreement, misses


def _typical(solution: Solution, positions: Reals) -> Reals:
    """Return the medians of one mode's draws or, if a bent ridge passes them by, a good draw."""
    medians = np.quantile(positions, 0.5, axis=0, method="inverted_cdf")
    if density := solution.sample.density:
        heights = density(np.vstack([medians, positions[:_COMPARED]]))
        if heights[0] < np.quantile(heights[1:], 0.05, method="lower"):
            medians = positions[heights[1:].argmax()]
    else:
        medians = among(positions, medians)
    return solution.priors.at(medians)


def _mode(problem: Problem, values: Reals, draws: int, kind: str | None) -> dict[str, Any]:
    return {
        "share": len(values) / draws,
        "parameters": {name: interval(values[:, k]) for k, name in enumerate(problem.priors)},
        "r0": r0_of(problem.family, problem.of_model(values), kind) if kind else None,
    }


def gather(problem: Problem, solution: Solution) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return a fit's arrays, and its findings as plain data."""
    priors, definition = solution.priors, problem.family.base.definition
    positions, names = solution.sample.positions, list(problem.priors)
    values = priors.at(positions)
    labels = without_near_twins(mode_labels(positions[:, : len(names)]), values[:, : len(names)])
    members = [labels == label for label in range(labels.max() + 1)]
    variables, agreement, misses = predictions(problem, solution)
    estimates = {
        name: interval(values[:, k]) | {"prior": priors[name].text} for k, name in enumerate(priors)
    }
    kind = "ode" if solution.method == "ode" else "population"
    r0 = r0_of(problem.family, problem.of_model(values), kind)
    if members[1:]:
        modes = [_mode(problem, values[own], len(values), kind if r0 else None) for own in members]
    else:
        modes = [_mode(problem, values, len(values), None) | {"r0": r0}]
    typical = _typical(solution, positions[members[0]])
    warnings = [*misses, *doubts(solution, names, members)]
    warnings += [{"key": "no_r0"}] * (r0 is None and bool(definition.infected))
    findings = {
        "method": solution.method,
        "parameters": {name: estimates[name] for name in names},
        "noise": {name: estimates[name] for name in priors if name not in names},
        "r0": r0,
        "modes": modes,
        "typical": dict(zip(names, typical.tolist(), strict=False)),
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
        "mode": ("draw", labels + 1),
        "prior": (
            ("share", "parameter"),
            np.column_stack([priors[name].quantile(grid) for name in priors]),
        ),
        "parameter": np.array(list(priors), object),
        "share": grid,
    }
    return xr.Dataset(variables), findings
