"""Find the optima of a posterior, by local searches from many starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._analysis.fitting.nelder_mead import maximise
from epicell._analysis.fitting.priors import STRETCHES, Reals

LogDensity = Callable[[Reals], Reals]

_WIDEST, _HOPELESS = 20.0, 1e30
_SCAN_PER_START, _MOST_STARTS, _MOST_ROUNDS = 40, 48, 6
_LEAST_HITS, _HIT_SHARE = 4, 0.1


class NoLikelihood(Exception):
    """No values that were tried make the data possible."""


@dataclass(frozen=True)
class Optima:
    """Where each local search ended, and the log density there, highest first."""

    positions: Reals
    heights: Reals

    def reaching(self, height: float) -> int:
        """Count the searches that ended as high as a draw from round a peak of some height."""
        return int((self.heights > height - 2 - self.positions.shape[1] / 2).sum())


def find_optima(density: LogDensity, size: int, budget: int, rng: np.random.Generator) -> Optima:
    """Search in rounds, until many starts agree on the best optimum or `budget` is spent.

    A round is one differential evolution, and Nelder-Mead from many starts.
    """
    spent = 0

    def counted(positions: Reals) -> Reals:
        nonlocal spent
        spent += len(positions)
        return density(positions)

    optima = Optima(np.empty((0, size)), np.empty(0))
    per_start = _SCAN_PER_START + 30 * size + 10 * size**2
    for _ in range(_MOST_ROUNDS):
        before = optima.heights.max(initial=-np.inf)
        evolved = _evolved(counted, size, (budget - spent) // 3, rng)
        count = int(np.clip((budget - spent) // per_start, 2, min(16 * size, _MOST_STARTS)))
        starts = np.vstack([evolved, _starts(counted, size, count, rng)])
        ends, heights = maximise(counted, starts, 0.5, min(budget - spent, 2 * count * per_start))
        # A simplex can collapse short of the top, so the best get a fresh one.
        best = np.argsort(-heights, kind="stable")[: 1 + count // 6]
        room = min(budget - spent, count * per_start // 3)
        ends[best], heights[best] = maximise(counted, ends[best], 0.2, room)
        ends, heights = np.vstack([optima.positions, ends]), np.append(optima.heights, heights)
        order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
        optima = Optima(ends[order], heights[order])
        top = optima.heights.max(initial=-np.inf)
        is_agreed = optima.reaching(top) >= max(_LEAST_HITS, _HIT_SHARE * len(order))
        # While it is cheap, go on until a whole round finds nothing better.
        if (is_agreed and (top < before + 1 or spent > budget / 8)) or spent > 0.7 * budget:
            break
    if not len(optima.heights):
        raise NoLikelihood
    return optima


def _scattered(size: int, count: int, rng: np.random.Generator) -> Reals:
    """Return a Latin hypercube of the prior, with much of it stretched towards the ends."""
    from scipy.special import logit
    from scipy.stats.qmc import LatinHypercube

    positions = logit(LatinHypercube(size, rng=rng).random(count))
    scales = rng.choice(list(STRETCHES), (count, size), p=list(STRETCHES.values()))
    return np.asarray(np.clip(positions * scales, -_WIDEST, _WIDEST))


def _starts(density: LogDensity, size: int, count: int, rng: np.random.Generator) -> Reals:
    """Scan the ranges, and choose good points that lie far from any better one.

    Those are likely to be in basins of their own (nearest-better clustering, Preuss 2010).
    """
    from scipy.spatial.distance import cdist

    scan = _scattered(size, _SCAN_PER_START * count, rng)
    heights = density(scan)
    good = scan[np.argsort(-heights, kind="stable")[: min(np.isfinite(heights).sum(), 8 * count)]]
    distances = np.where(np.tri(len(good), k=-1, dtype=bool), cdist(good, good), np.inf)
    isolation = distances.min(axis=1, initial=np.inf)
    isolation[: count // 3] = np.inf  # The very best are always tried.
    return np.asarray(good[np.argsort(-isolation, kind="stable")[:count]])


def _evolved(density: LogDensity, size: int, budget: int, rng: np.random.Generator) -> Reals:
    """Return the best of a differential evolution, which copes with steps and many dimensions."""
    from scipy.optimize import Bounds, differential_evolution

    def depths(columns: Any) -> Any:
        return np.minimum(-density(columns.T), _HOPELESS)

    count = max(16, 12 * size)
    result = differential_evolution(
        depths,
        Bounds(np.full(size, -_WIDEST), np.full(size, _WIDEST)),
        strategy="randtobest1bin",
        maxiter=min(400, max(5, budget // count)),
        tol=0,
        atol=0.5,
        recombination=0.9,
        init=_scattered(size, count, rng),
        rng=rng,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    return np.asarray(result.x)
