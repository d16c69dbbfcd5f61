"""The reasons to doubt a fit's estimates that its draws and its sampler give."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.problem import Solution

LEAST_EFFECTIVE, MOST_RHAT = 200, 1.02
_LEAST_JUDGED = 0.05
"""A mode with a smaller share has too few draws to judge its shape by."""
Doubt = dict[str, Any]
"""A `key` that names a warning, and what its sentence needs."""


def doubts(solution: Solution, names: list[str], modes: list[NDArray[np.bool_]]) -> list[Doubt]:
    """Return what is wrong with the estimates of some parameters. `modes` picks each's draws."""
    checks = solution.sample.diagnostics
    listed: list[Doubt] = [{"key": "modes", "value": len(modes)}] * (len(modes) > 1)
    listed += [{"key": "unlike"}] * (checks.get("adjusted") is False)
    for members in modes:
        if members.mean() >= _LEAST_JUDGED:
            shape = _of_shape(solution, solution.sample.positions[members], names)
            listed += [doubt for doubt in shape if doubt not in listed]
    if (search := checks.get("search")) and (search["reached_best"] < 2 or search["unexplored"]):
        listed.append({"key": "unsearched"})
    rhat, effective = max(checks.get("rhat", {"": 1}).values()), min(checks["ess"].values())
    if rhat > MOST_RHAT:
        listed.append({"key": "unconverged", "value": rhat})
    elif effective < LEAST_EFFECTIVE:
        listed.append({"key": "few_draws", "value": effective})
    return listed


def _of_shape(solution: Solution, positions: Reals, names: list[str]) -> Iterator[Doubt]:
    """Yield the parameters that one mode leaves open, or that press on their ranges."""
    priors = solution.priors
    ends = np.quantile(priors.at(positions), [0.025, 0.975], axis=0, method="inverted_cdf")
    # A share that the data have not touched is uniform, and has a width of 1.
    widths = np.ptp(np.quantile(expit(positions), [0.025, 0.975], axis=0), axis=0) / 0.95
    if solution.sample.diagnostics.get("adjusted") is False:
        widths *= 0  # Then wide intervals say nothing of the data.
    vague = {name for name, width in zip(names, widths, strict=False) if width > 0.85}
    is_wide = (widths > 0.35) | ((ends[1] > 4 * ends[0]) & (ends[0] > 0))
    ranks = np.atleast_2d(np.corrcoef(positions.argsort(axis=0).argsort(axis=0).T))
    for (a, first), (b, second) in itertools.combinations(enumerate(names), 2):
        if abs(ranks[a, b]) > 0.95 and is_wide[a] and is_wide[b]:
            vague -= {first, second}
            yield {"key": "tangled", "name": first, "other": second}
    for name, (low, high) in zip(names, ends.T, strict=False):
        prior = priors[name]
        below, above = low - prior.low, prior.high - high
        if name in vague:
            yield {"key": "unidentified", "name": name}
        elif min(below, above) < 0.05 * (high - low):
            end = prior.low if below < above else prior.high
            yield {"key": "presses", "name": name, "value": end}
