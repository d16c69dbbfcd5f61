"""Fit simulations to counts by sequential approximate Bayesian computation (ABC-SMC).

A particle is a set of parameters with one simulation. Each round proposes near the particles that
have come closest to the data, and all rounds are weighted as one mixture (adaptive multiple
importance sampling, Cornuet and others 2012). A regression then takes out what is left of the
distance to the data (Beaumont and others 2002), which would otherwise widen the intervals. Each
mode has a regression of its own, since one across modes would move particles into the gap between.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from epicell._analysis.fitting.abc_proposals import Proposal
from epicell._analysis.fitting.modes import mode_labels
from epicell._analysis.fitting.observations import ObservedSeries
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.problem import N_SAMPLES, PosteriorSamples, Problem, Solution
from epicell._analysis.fitting.simulator import DEFAULT_WORK, Simulator

_ROUND_SHARES = (1, 1, 1, 1, 1, 3)  # How the simulations are divided among the rounds.
_BUDGET_RANGE = (4000, 160_000)  # Bounds on the default number of simulations.
_PARTICLE_RANGE = (40, 1500)  # Bounds on the number of particles that are accepted.


def fit_abc(problem: Problem) -> Solution:
    """Return the approximate posterior, given the problem's series of counts."""
    simulator, priors = Simulator(problem), problem.priors
    rng = np.random.default_rng(problem.seed)
    observed = [series.without_missing() for series in problem.observed]
    budget = problem.budget or int(np.clip(DEFAULT_WORK / simulator.cost, *_BUDGET_RANGE))
    round_sizes = [max(50, budget * share // sum(_ROUND_SHARES)) for share in _ROUND_SHARES]
    simulator.n_planned = sum(round_sizes)
    n_particles = int(np.clip(budget // 12, *_PARTICLE_RANGE))
    # The square root stabilises the variance: counts of all sizes get about the same noise.
    data = np.sqrt(np.concatenate([series.values for series in observed]))
    positions, residuals = np.empty((0, len(priors))), np.empty((0, len(data)))
    proposals, tolerances = [Proposal(priors, round_sizes[0])], []
    for next_size in (*round_sizes[1:], 0):
        proposed = proposals[-1].sample(rng)
        simulated = np.sqrt(np.hstack(simulator(priors.values_at(proposed), observed)))
        positions = np.vstack([positions, proposed])
        residuals = np.vstack([residuals, simulated - data])
        distances = np.sqrt((residuals**2).mean(axis=1))
        # Ties are broken at random, so that no round is favoured.
        accepted = np.lexsort((rng.random(len(distances)), distances))[:n_particles]
        positions, residuals = positions[accepted], residuals[accepted]
        tolerances.append(float(distances[accepted[-1]]))
        log_proposals = [np.log(p.count) + p.log_density(positions) for p in proposals]
        weights = softmax(priors.log_density(positions) - logsumexp(log_proposals, axis=0))
        if next_size:
            proposals.append(Proposal.near(priors, next_size, positions, weights, rng))
    positions, weights, is_adjusted = _adjust_by_mode(positions, residuals, weights, observed)
    diagnostics = {
        "simulations": simulator.n_simulated,
        "tolerances": tolerances,
        "ess": dict.fromkeys(priors, round(_effective_size(weights))),
        "adjusted": is_adjusted,
    }
    samples = PosteriorSamples(_resample(positions, weights, N_SAMPLES, rng), diagnostics)
    return Solution("abc", priors, samples, simulator.predict)


def _effective_size(weights: Reals) -> float:
    """Return the effective sample size of weights that sum to 1 (Kish 1965)."""
    return float(1 / (weights**2).sum())


def _resample(positions: Reals, weights: Reals, count: int, rng: np.random.Generator) -> Reals:
    """Return `count` equally weighted positions in random order, by systematic resampling."""
    chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count)
    return positions.take(rng.permutation(np.minimum(chosen, len(weights) - 1)), axis=0)


def _group_by_mode(positions: Reals) -> list[NDArray[np.intp]]:
    """Return the indices of each mode's particles, given positions sorted closest first.

    Modes that the tolerance still joins may stand apart among the closest quarter.
    """
    from scipy.spatial import KDTree

    groups, labels = [], mode_labels(positions)
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        scaled = positions[members] / np.maximum(positions[members].std(axis=0), 1e-12)
        closest = scaled[: len(members) // 4 + 1]
        sublabels = mode_labels(closest)[KDTree(closest).query(scaled)[1]]
        groups += [members[sublabels == sublabel] for sublabel in np.unique(sublabels)]
    return groups


def _adjust_by_mode(
    positions: Reals, residuals: Reals, weights: Reals, observed: list[ObservedSeries]
) -> tuple[Reals, Reals, bool]:
    """Return the adjusted positions, their weights, and whether most of the mass was adjusted.

    A mode is weighed by its part of the closest quarter, so that one which only the tolerance
    lets in counts for nothing.
    """
    positions = positions.copy()
    new_weights, is_adjusted = np.zeros((2, len(weights)))
    for members in _group_by_mode(positions):
        within = weights[members] / weights[members].sum()
        summaries = _summarise(residuals[members], observed, within, positions.shape[1])
        positions[members], is_adjusted[members] = _adjust(positions[members], summaries, within)
        new_weights[members] = within * weights[members[members < len(weights) // 4]].sum()
    new_weights /= new_weights.sum()
    return positions, new_weights, bool(new_weights @ is_adjusted > 0.5)


def _summarise(
    residuals: Reals, observed: list[ObservedSeries], weights: Reals, n_parameters: int
) -> Reals:
    """Return the regression's terms: each series' residuals in bins of time, and that of its total.

    Neighbouring times are averaged until there are some fifteen particles for each bin. More than
    five bins for each parameter bias the estimates, and hardly narrow them. The total tells most
    of transmission, and no sum of square roots gives it: without it, the estimates of a small
    outbreak are too high.
    """
    n_terms = min(_effective_size(weights) / 15, 5 * max(n_parameters, 2))
    n_bins = max(2, int(n_terms / len(observed)))
    edges = np.cumsum([len(series.values) for series in observed])[:-1]
    terms = []
    for series, of_series in zip(observed, np.split(residuals, edges, axis=1), strict=True):
        bins = np.array_split(of_series, min(n_bins, len(series.values)), axis=1)
        means = [in_bin.mean(axis=1) for in_bin in bins]
        # A residual r is sqrt(simulated) - sqrt(data), so simulated - data is r (r + 2 sqrt(data)).
        total = (of_series * (of_series + 2 * np.sqrt(series.values))).sum(axis=1)
        # On the bins' scale, since `_adjust` drops what varies far less than the rest.
        terms += [*means, total * np.std(means, axis=1).max() / max(total.std(), 1e-6)]
    return np.column_stack(terms)


def _adjust(positions: Reals, summaries: Reals, weights: Reals) -> tuple[Reals, bool]:
    """Move each particle to where it would be had its simulation hit the data.

    This is a weighted regression on the principal components of the summaries, which are 0 for
    the data. Data unlike all the simulations would make it a blind extrapolation, so then nothing
    moves, and the flag that is returned is false.
    """
    mean_summary = weights @ summaries
    centred = summaries - mean_summary
    _, spreads, axes = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)
    is_informative = spreads > 0.02 * spreads[0] + 1e-12
    whiten = axes[is_informative].T / spreads[is_informative]
    scores, data_scores = centred @ whiten, -mean_summary @ whiten
    leverage = (data_scores**2).sum()
    if leverage > 1.2 * (scores**2).sum(axis=1).max():
        return positions, False
    centre = weights @ positions
    slopes = (scores * weights[:, None]).T @ (positions - centre)
    errors = positions - centre - scores @ slopes
    # As in a prediction interval: the slopes are uncertain, and fitted errors are a little small.
    ess = _effective_size(weights)
    inflation = np.sqrt((ess + 1 + leverage) / max(ess - len(data_scores) - 1, 1))
    return centre + data_scores @ slopes + inflation * errors, True
