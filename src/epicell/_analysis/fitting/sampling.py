"""Sample a posterior with emcee, over all the optima that a search finds.

A short pilot chain explores each optimum that may hold some mass. A mixture fitted to the pilots
then serves as an independence proposal (Tierney 1994), beside the usual ensemble moves. So walkers
cross between modes, and spend in each the time that its mass calls for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from epicell._analysis.fitting.mixture import Mixture
from epicell._analysis.fitting.priors import FARTHEST, Priors, Reals
from epicell._analysis.fitting.search import LogDensity, Optima, find_optima
from epicell._runs.threads import Progress

DRAWS = 4000
ENOUGH = 1000
"""The effective draws at which sampling stops."""
_ENSEMBLES, _BLOCK = 2, 200
_MOST_PILOTS = 12
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Sample:
    """Draws of the posterior as positions. `diagnostics` is plain data.

    `density` gives the log posterior of positions, if the method has a likelihood.
    """

    positions: Reals
    diagnostics: dict[str, Any]
    density: LogDensity | None = None


class _Target:
    """The log posterior of positions, which keeps its highest value and reports progress."""

    def __init__(
        self,
        likelihood: Callable[[Reals], Reals],
        priors: Priors,
        budget: int,
        progress: Progress | None,
    ) -> None:
        self.likelihood, self.priors = likelihood, priors
        self.budget, self.progress = budget, progress
        self.calls, self.share, self.highest = 0, 0.0, -np.inf

    def __call__(self, positions: Reals) -> Reals:
        with np.errstate(all="ignore"):
            found = self.likelihood(self.priors.at(positions)) + self.priors.log_density(positions)
        self.calls += len(positions)
        if self.progress:
            self.progress(
                min(self.budget, max(self.calls, int(self.share * self.budget))), self.budget
            )
        is_valid = np.isfinite(found) & (np.abs(positions) < FARTHEST).all(axis=1)
        self.highest = found[is_valid].max(initial=self.highest)
        return np.where(is_valid, found, -np.inf)


def sample_posterior(
    likelihood: Callable[[Reals], Reals],
    priors: Priors,
    seed: int,
    budget: int,
    progress: Progress | None,
) -> Sample:
    """`likelihood` takes a row of values for each draw, and is asked for about `budget` at most."""
    import emcee

    rng, size = np.random.default_rng(seed), len(priors)
    target, walkers = _Target(likelihood, priors, budget, progress), max(16, 4 * size)
    optima = find_optima(target, size, 2 * budget // 5, rng)
    pilots, unexplored = _explore(target, optima, walkers, rng)
    mixture, starts = _proposal(target, pilots, _ENSEMBLES * walkers, rng)
    samplers = [_sampler(target, walkers, size, rng, mixture) for _ in range(_ENSEMBLES)]
    states = np.split(starts, _ENSEMBLES)
    block = int(np.clip((budget - target.calls) // (_ENSEMBLES * walkers), 10, _BLOCK))
    while True:
        states = [
            sampler.run_mcmc(state, block, skip_initial_state_check=True)
            for sampler, state in zip(samplers, states, strict=True)
        ]
        steps = samplers[0].iteration
        chains = np.array([sampler.get_chain(discard=steps // 5) for sampler in samplers])
        rhat, effective = _diagnose(chains)
        target.share = min(effective) / ENOUGH
        left = (budget - target.calls) // (_ENSEMBLES * walkers)
        if (max(rhat) < 1.01 and min(effective) >= ENOUGH) or left < 1:
            break
        block = min(max(_BLOCK // 2, steps // 3), left)
    draws = chains.reshape(-1, size)
    # Those that lie along a ridge have been visited after all.
    missed = sum(
        not _is_within(target, optima.positions[k], optima.heights[k], draws)
        for k in unexplored[:_MOST_PILOTS]
    )
    diagnostics = {
        "sampler": f"emcee {emcee.__version__}",
        "evaluations": target.calls,
        "acceptance": float(np.mean([sampler.acceptance_fraction for sampler in samplers])),
        "rhat": dict(zip(priors, rhat, strict=True)),
        "ess": dict(zip(priors, effective, strict=True)),
        "search": {
            "starts": len(optima.heights),
            "reached_best": optima.reaching(target.highest),
            "explored": len(pilots),
            "unexplored": missed,
        },
    }
    return Sample(draws[rng.permutation(len(draws))[:DRAWS]], diagnostics, target)


def _sampler(
    target: LogDensity,
    walkers: int,
    size: int,
    rng: np.random.Generator,
    mixture: Mixture | None = None,
) -> Any:
    import emcee

    moves = [(emcee.moves.DEMove(sigma=0.3), 0.7), (emcee.moves.StretchMove(), 0.3)]
    if mixture:
        moves.append((emcee.moves.MHMove(mixture.propose), 1.2))
    sampler = emcee.EnsembleSampler(walkers, size, target, vectorize=True, moves=moves)
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return sampler


def _widths(target: LogDensity, position: Reals, height: float) -> Reals:
    """Return roughly how far each coordinate can go, either way, before the density falls by e²."""
    size = len(position)
    axes = np.vstack([np.eye(size), -np.eye(size)])
    low, high = np.full(2 * size, np.log(1e-6)), np.full(2 * size, np.log(8))
    for _ in range(4):  # Bisection, to within a factor of three.
        middle = (low + high) / 2
        is_near = target(position + np.exp(middle)[:, None] * axes) > height - 2
        low, high = np.where(is_near, middle, low), np.where(is_near, high, middle)
    return np.asarray(np.exp(low).reshape(2, size).mean(axis=0))


def _explore(
    target: _Target, optima: Optima, walkers: int, rng: np.random.Generator
) -> tuple[list[Reals], list[int]]:
    """Return the draws of a pilot chain at each distinct optimum, and the optima left out."""
    size, pilots = optima.positions.shape[1], list[Reals]()
    steps = int(np.clip(target.budget / (12 * walkers), 10, 40 + 15 * size))
    largest, unexplored = -np.inf, []
    for k, (position, height) in enumerate(zip(optima.positions, optima.heights, strict=True)):
        if pilots and height < target.highest - 10 - 4 * size:
            break
        if any(_is_within(target, position, height, pilot) for pilot in pilots):
            continue
        widths = _widths(target, position, height)
        # A low optimum can hold the most mass, if it is broad. The margin is for correlations.
        log_mass = height + np.log(widths).sum()
        if log_mass < largest - 8 - size:
            continue
        largest = max(largest, log_mass)
        if pilots and (len(pilots) == _MOST_PILOTS or target.calls > 0.7 * target.budget):
            unexplored.append(k)
            continue
        start = position + 0.5 * widths * rng.standard_normal((walkers, size))
        # A walker that starts over a cliff could wander off into another basin.
        is_lost = target(start) < height - 10 - size
        start[is_lost] = position + 1e-3 * (start[is_lost] - position)
        sampler = _sampler(target, walkers, size, rng)
        with np.errstate(invalid="ignore"):
            sampler.run_mcmc(start, steps, skip_initial_state_check=True)
        draws = sampler.get_chain(discard=steps // 3, flat=True)
        heights = sampler.get_log_prob(discard=steps // 3, flat=True)
        pilots.append(draws[heights >= np.median(heights) - 10 - size])
    return pilots, unexplored


def _is_within(target: LogDensity, position: Reals, height: float, pilot: Reals) -> bool:
    """Tell whether an optimum lies among a chain's draws, with no valley before the nearest."""
    mixture = Mixture.around([pilot])
    if mixture.distances(position[None]).item() > 12 + 3 * len(position):
        return False
    nearest = pilot[replace(mixture, centres=position[None]).distances(pilot).argmin()]
    path = target(np.linspace(position, nearest, 5)[1:])
    return bool(path.min() > min(height, path[-1]) - 2)


def _pieces(draws: Reals, rng: np.random.Generator) -> list[Reals]:
    """Cut draws into the cells of some random centres, so that ellipses can follow a curve."""
    whole = Mixture.around([draws])
    centres = rng.choice(draws, 6)
    cells = replace(whole, centres=centres).distances(draws).argmin(axis=0)
    pieces = [draws[cells == k] for k in range(len(centres))]
    return [piece for piece in pieces if len(np.unique(piece, axis=0)) > 8 * draws.shape[1]]


def _proposal(
    target: _Target, pilots: list[Reals], walkers: int, rng: np.random.Generator
) -> tuple[Mixture, Reals]:
    """Return a mixture like the posterior, and a start for each walker.

    Its weights come from a step of population Monte Carlo (Cappé and others 2008).
    """
    mixture = Mixture.around([own for pilot in pilots for own in (pilot, *_pieces(pilot, rng))])
    count = max(4 * walkers, min(500 * len(pilots), target.budget // 12))
    positions = mixture.draw(count, rng)
    parts = mixture.log_parts(positions)
    log_ratios = target(positions) - np.logaddexp.reduce(parts, axis=0)
    if not np.isfinite(log_ratios).any():
        return mixture, rng.choice(pilots[0], walkers)
    weights = softmax(log_ratios)
    shares = softmax(parts, axis=0) @ weights
    # The root favours light modes, whose shares would otherwise rest on few visits.
    kept = shares > _NEGLIGIBLE
    roots = np.sqrt(shares[kept])
    mixture = Mixture(roots / roots.sum(), mixture.centres[kept], mixture.roots[kept])
    starts = rng.choice(positions, walkers, p=weights)
    if len(np.unique(starts, axis=0)) < walkers // 4:
        # Ensemble moves cannot spread walkers that coincide, as on a thin ridge they would.
        owners = Mixture.around(pilots).log_parts(starts).argmax(axis=0)
        starts = np.array([rng.choice(pilots[owner]) for owner in owners])
    return mixture, starts


def _diagnose(chains: Reals) -> tuple[list[float], list[float]]:
    """Walkers of one ensemble are not independent, so R-hat takes each ensemble as one chain."""
    from arviz_stats.base import array_stats

    ensembles, steps, walkers, size = chains.shape
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(chains.reshape(ensembles, -1, size).transpose(2, 0, 1))
        effective = array_stats.ess(chains.transpose(3, 0, 2, 1).reshape(size, -1, steps))
    effective = np.minimum(np.nan_to_num(effective, nan=1), ensembles * steps * walkers)
    return np.nan_to_num(rhat, nan=9).tolist(), effective.round().tolist()
