"""Find the few features on which a transition depends, so that no other can mislead elsewhere.

The method is stepwise selection. Features are binned, and a set of them is scored by the marginal
likelihood of a table that has a probability for each combination of bins, under a beta prior (as in
Cooper and Herskovits 1992). That penalises a needless feature without training any network.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import betaln, chdtrc

from epicell._neural.rules.features import DECAY, DEGREE, POOLED, Examples, Feature, Reals

_MAX_FEATURES = 4
_MAX_BINS = 40
_MAX_ROWS = 400_000  # More are thinned, if events are plentiful.
_MAX_PERMUTED = 3  # The most transitions out of one state whose every order is tried.
_MAX_PRECONDITION_STATES = 3
_MIN_GAIN = 4.0  # The log Bayes factor that a further feature must bring.
_TIE = 2.0  # Scores closer than this log Bayes factor are equal, and the simpler choice wins.
_MISFIT_LEVEL = 1e-3  # Of significance.
_MIN_EXPECTED = 8.0  # The events that must be missing, for a transition to count as impossible.


def _bin(values: Reals, n_bins: int) -> Reals:
    """Return the number of each value's quantile bin. The lowest value, often 0, has its own."""
    sample = values[:: max(1, len(values) // 20_000)]
    edges = np.unique(sample)
    if len(edges) > n_bins:
        levels = np.arange(1, n_bins) / n_bins
        quantiles = np.quantile(sample[sample > edges[0]], levels, method="lower")
        edges = np.unique([edges[0], *quantiles])
    return np.searchsorted(edges, values).astype(np.uint8)


class _ContingencyTables:
    """Tables of events and trials, for any set of some features.

    Attributes:
        rate: The share of all rows that are events, kept off 0 and 1.
        bins: Each feature's bin in each row. The rarer the events, the fewer the bins.
    """

    def __init__(self, examples: Examples, features: Sequence[Feature], is_event: Reals) -> None:
        self.is_event, self.rate = is_event, (is_event.sum() + 0.5) / (len(is_event) + 1)
        n_rarer = min(self.rate, 1 - self.rate) * len(is_event)
        n_bins = int(np.clip(np.sqrt(n_rarer) / 1.5, 4, _MAX_BINS))
        self.bins = {feature: _bin(examples.column(feature), n_bins) for feature in features}

    def strata(self, features: Sequence[Feature]) -> Reals:
        """Return a number for each row's combination of bins."""
        strata = np.zeros(len(self.is_event), np.int64)
        for feature in features:
            strata = pd.factorize(strata * (_MAX_BINS + 1) + self.bins[feature])[0]
        return strata

    def log_evidence(self, strata: Reals) -> float:
        """Return the beta-binomial log marginal likelihood, with a prior centred on `rate`."""
        trials = np.bincount(strata)
        events, trials = np.bincount(strata, self.is_event)[trials > 0], trials[trials > 0]
        a, b = np.array([self.rate, 1 - self.rate]) / (2 * min(self.rate, 1 - self.rate))
        return float((betaln(a + events, b + trials - events) - betaln(a, b)).sum())

    def score(self, features: Sequence[Feature]) -> float:
        return self.log_evidence(self.strata(features))


def select_features(
    examples: Examples, candidates: Sequence[Feature], target: int
) -> list[Feature]:
    """Return the candidates that tell whether a cell goes to the state `target`."""
    is_plentiful = (examples.next_state == target).sum() > 20_000
    stride = math.ceil(len(examples) / _MAX_ROWS) if is_plentiful else 1
    return _stepwise(examples[::stride], candidates, target)[0]


def simplest_order(
    examples: Examples, candidates: Sequence[Feature], targets: Sequence[int]
) -> Sequence[int]:
    """Order the transitions out of one state so that each, given none before it, is simplest.

    A model's rules apply in order, so in the right one each depends on few features.
    """
    if not 1 < len(targets) <= _MAX_PERMUTED:
        return targets
    selected = {f for target in targets for f in select_features(examples, candidates, target)}
    for first in targets:  # Nothing is simpler than a constant, which no table need confirm.
        is_event = examples.next_state == first
        constant = np.full(len(examples), is_event.mean())
        if not misfits(examples, [f for f in candidates if f in selected], is_event, constant):
            others = [target for target in targets if target != first]
            return [first, *simplest_order(examples[~is_event], candidates, others)]
    selected |= {feature.as_count() for feature in selected}
    shortlist = [feature for feature in candidates if feature in selected]
    thinned = examples[:: math.ceil(len(examples) / (2 * _MAX_ROWS))]

    @functools.cache
    def log_evidence(target: int, earlier: frozenset[int]) -> float:
        at_risk = thinned[~np.isin(thinned.next_state, list(earlier))]
        return _stepwise(at_risk, shortlist, target)[1] if target in at_risk.next_state else 0

    scores = {
        order: sum(log_evidence(target, frozenset(order[:k])) for k, target in enumerate(order))
        for order in itertools.permutations(targets)
    }
    return next(order for order, score in scores.items() if score > max(scores.values()) - _TIE)


def _stepwise(
    examples: Examples, candidates: Sequence[Feature], target: int
) -> tuple[list[Feature], float]:
    """Return the selected features and their score.

    Features are added while they tell more, and dropped once later ones make them needless. Counts
    are taken if they do as well as shares.
    """
    tables = _ContingencyTables(examples, candidates, examples.next_state == target)
    selected: list[Feature] = []
    best = tables.score(selected)
    while len(selected) < _MAX_FEATURES:
        strata = tables.strata(selected) * (_MAX_BINS + 1)
        remaining = [feature for feature in candidates if feature not in selected]
        scores = {f: tables.log_evidence(strata + tables.bins[f]) for f in remaining}
        if max(scores.values(), default=best) < best + _MIN_GAIN:
            break
        # The first state is nearly all the rest, so with few cells it can pass for the cause.
        merits = {f: scores[f] - _TIE * 2 * (f.state == examples.states[0]) for f in remaining}
        added = next(f for f in remaining if merits[f] > max(merits.values()) - _TIE)
        selected, best = [*selected, added], scores[added]
        for earlier in selected[:-1]:
            others = [feature for feature in selected if feature != earlier]
            if (score := tables.score(others)) > best:
                selected, best = others, score
    as_counts = list(dict.fromkeys(feature.as_count() for feature in selected))
    if tables.score(as_counts) > best - _TIE:
        selected = as_counts
    return sorted(selected, key=candidates.index), tables.score(selected)


def table_probabilities(
    examples: Examples, features: Sequence[Feature], is_event: Reals, is_training: Reals
) -> Reals:
    """Return, for each row, the smoothed share of events among training rows in the same bins."""
    tables = _ContingencyTables(examples, features, is_event)
    strata = tables.strata(features)
    events, trials = np.bincount(strata, is_event & is_training), np.bincount(strata, is_training)
    return np.asarray(((events + tables.rate / 2) / (trials + 0.5))[strata])


def misfits(
    examples: Examples, features: Sequence[Feature], is_event: Reals, fitted: Reals
) -> bool:
    """Tell whether fitted probabilities miss the events, by Pearson's chi-squared test.

    It is made in the bins of each feature alone, and of all of them together.
    """
    tables = _ContingencyTables(examples, features, is_event)
    for strata in (*tables.bins.values(), tables.strata(features)):
        variances = np.bincount(strata, fitted * (1 - fitted))
        gaps = np.bincount(strata, is_event - fitted)
        # One is added, since the test does not hold for a bin that expects few events.
        statistic = (gaps**2 / (variances + 1)).sum()
        if chdtrc(max((variances / (variances + 1)).sum(), 1), statistic) < _MISFIT_LEVEL:
            return True
    return False


def find_preconditions(
    examples: Examples, features: Sequence[Feature], target: int
) -> list[list[Feature]]:
    """Find sets of counts such that the transition never happens when they are all 0.

    A tiny probability in their place would still start an outbreak somewhere among a million cells.
    """
    read = [POOLED if f.group.startswith(DECAY) else f.group for f in features if f.state]
    groups = list(dict.fromkeys(read))
    if any(group.startswith(DEGREE) for group in groups):  # Then infection may come from any.
        degrees = [group for group in examples.counts if group.startswith(DEGREE)]
        groups = [group for group in dict.fromkeys(groups + degrees) if group != POOLED]
    counts = {f.state: [Feature("count", g, f.state) for g in groups] for f in features if f.state}
    is_present = {state: examples.satisfy([counts[state]]) for state in counts}
    is_event, is_possible = examples.next_state == target, np.ones(len(examples), np.bool_)
    preconditions = []
    for size in range(1, _MAX_PRECONDITION_STATES + 1):
        for states in itertools.combinations(counts, size):
            has_none = is_possible & ~np.any([is_present[state] for state in states], axis=0)
            if has_none.sum() * is_event.mean() >= _MIN_EXPECTED and not is_event[has_none].any():
                preconditions.append([count for state in states for count in counts[state]])
                is_possible &= ~has_none
    return preconditions
