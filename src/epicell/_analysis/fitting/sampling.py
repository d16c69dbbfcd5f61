"""Sample a posterior with emcee: two ensembles, each from a global search of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._analysis.fitting.priors import FARTHEST, Priors, Reals
from epicell._runs.threads import Progress

DRAWS = 4000
ENOUGH = 1000
"""The effective draws at which sampling stops."""
_ENSEMBLES, _BLOCK = 2, 150
_WIDEST, _HOPELESS = 12.0, 1e30


class NoLikelihood(Exception):
    """No values that were tried make the data possible."""


@dataclass(frozen=True)
class Sample:
    """Draws of the posterior as positions. `diagnostics` is plain data."""

    positions: Reals
    diagnostics: dict[str, Any]


class _Target:
    def __init__(
        self,
        likelihood: Callable[[Reals], Reals],
        priors: Priors,
        budget: int,
        progress: Progress | None,
    ) -> None:
        self.likelihood, self.priors, self.budget, self.progress = (
            likelihood,
            priors,
            budget,
            progress,
        )
        self.calls, self.share = 0, 0.0

    def __call__(self, positions: Reals) -> Reals:
        with np.errstate(all="ignore"):
            found = self.likelihood(self.priors.at(positions)) + self.priors.log_density(positions)
        self.calls += len(positions)
        if self.progress:
            self.progress(
                min(self.budget, max(self.calls, int(self.share * self.budget))), self.budget
            )
        is_valid = np.isfinite(found) & (np.abs(positions) < FARTHEST).all(axis=1)
        return np.where(is_valid, found, -np.inf)

    def search(self, walkers: int, luck: np.random.Generator) -> tuple[Reals, Reals]:
        """Evolve a population until it is about as tight as the posterior. Return its best."""
        from scipy.optimize import Bounds, differential_evolution

        size, count = len(self.priors), max(walkers, 12 * len(self.priors))
        # Twice the prior's spread, since a rate may be a thousandth of its range.
        start = np.clip(
            self.priors.draw(luck, count) * luck.choice([1, 2.5], (count, 1)), -_WIDEST, _WIDEST
        )

        def depths(columns: Any) -> Any:
            return np.minimum(-self(columns.T), _HOPELESS)

        found = differential_evolution(
            depths,
            Bounds(np.full(size, -_WIDEST), np.full(size, _WIDEST)),
            strategy="randtobest1bin",
            maxiter=min(400, max(5, self.budget // (6 * count))),
            tol=0,
            atol=0.5,
            recombination=0.9,
            init=start,
            rng=luck,
            vectorized=True,
            updating="deferred",
            polish=False,
        )
        best = np.argsort(found.population_energies, kind="stable")[:walkers]
        if found.population_energies[best[0]] >= _HOPELESS:
            raise NoLikelihood
        return found.population[best], -found.population_energies[best]


def _rescued(positions: Reals, heights: Reals, top: float, luck: np.random.Generator) -> Reals:
    """Move the walkers that are stuck far down, where there is no mass, beside the others."""
    is_lost = heights < top - 12 - positions.shape[1]
    found = positions.copy()
    found[is_lost] = luck.choice(positions[~is_lost], int(is_lost.sum()))
    return found + luck.normal(0, 1e-4, found.shape)


def sample_posterior(
    likelihood: Callable[[Reals], Reals],
    priors: Priors,
    seed: int,
    budget: int,
    progress: Progress | None,
) -> Sample:
    """`likelihood` takes a row of values for each draw, and is asked for about `budget` at most."""
    import emcee

    luck, size = np.random.default_rng(seed), len(priors)
    target, walkers = _Target(likelihood, priors, budget, progress), max(16, 4 * size)
    searches = [target.search(walkers, luck) for _ in range(_ENSEMBLES)]
    best = max(searches, key=lambda search: search[1][0])
    block = int(np.clip((budget - target.calls) / (4 * _ENSEMBLES * walkers), 10, _BLOCK))
    samplers, states = [], []
    for search in searches:
        positions, heights = search if search[1][0] > best[1][0] - 8 else best
        moves = [(emcee.moves.DEMove(sigma=0.3), 0.7), (emcee.moves.StretchMove(), 0.2)]
        moves.append((emcee.moves.DEMove(gamma0=1.0), 0.1))  # It leaps between modes.
        sampler = emcee.EnsembleSampler(walkers, size, target, vectorize=True, moves=moves)
        sampler.random_state = np.random.RandomState(luck.integers(2**32)).get_state()
        for _ in range(2):
            start = _rescued(positions, heights, heights.max(), luck)
            state = sampler.run_mcmc(start, block // 2, store=False, skip_initial_state_check=True)
            positions, heights = state.coords, state.log_prob
        samplers.append(sampler)
        states.append(state)
    while True:
        states = [
            sampler.run_mcmc(state, block, skip_initial_state_check=True)
            for sampler, state in zip(samplers, states, strict=True)
        ]
        steps = samplers[0].iteration
        chains = np.array([sampler.get_chain(discard=steps // 5) for sampler in samplers])
        rhat, effective = _diagnose(chains)
        target.share = min(effective) / ENOUGH
        if (max(rhat) < 1.01 and min(effective) >= ENOUGH) or target.calls >= budget:
            break
        block = max(block, min(steps // 3, (budget - target.calls) // (_ENSEMBLES * walkers)))
    draws = chains.reshape(-1, size)
    diagnostics = {
        "sampler": f"emcee {emcee.__version__}",
        "evaluations": target.calls,
        "acceptance": float(np.mean([sampler.acceptance_fraction for sampler in samplers])),
        "rhat": dict(zip(priors, rhat, strict=True)),
        "ess": dict(zip(priors, effective, strict=True)),
    }
    return Sample(draws[luck.permutation(len(draws))[:DRAWS]], diagnostics)


def _diagnose(chains: Reals) -> tuple[list[float], list[float]]:
    """Walkers of one ensemble are not independent, so R-hat takes each ensemble as one chain."""
    from arviz_stats.base import array_stats

    ensembles, steps, walkers, size = chains.shape
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(chains.reshape(ensembles, -1, size).transpose(2, 0, 1))
        effective = array_stats.ess(chains.transpose(3, 0, 2, 1).reshape(size, -1, steps))
    effective = np.minimum(np.nan_to_num(effective, nan=1), ensembles * steps * walkers)
    return np.nan_to_num(rhat, nan=9).tolist(), effective.round().tolist()
