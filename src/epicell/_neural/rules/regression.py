"""Binomial regression by Fisher scoring (McCullagh and Nelder 1989), and the choice of a leaf.

A fit's *cost* is minus its log likelihood, plus a penalty for each weight that is not 0, as in the
Bayesian information criterion.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epicell._neural.rules.features import Reals
from epicell._neural.rules.model_tree import Leaf

_TINY = 1e-12  # How near to 0 or 1 a probability is taken to be, so that a miss has a finite loss.
_MAX_TERMS = 8
_MAX_ITERATIONS = 40
_MAX_HALVINGS = 8
_CONVERGED = 0.05  # A gain in log likelihood that is not worth another iteration.
_TIE = 2.0  # Of log likelihood. Within it, an earlier input and a hazard are preferred.

Link = Callable[[Reals], tuple[Reals, Reals]]
"""From each row's weighted sum to its probability, and the slope of that."""


@dataclass(frozen=True, eq=False)
class Binomials:
    """Distinct rows of inputs, with how often the transition was made and not made in each.

    The last column of `design` is 1, for the intercept. It is laid out by columns.
    """

    design: Reals
    events: Reals
    misses: Reals

    @classmethod
    def of(cls, inputs: Reals, is_event: Reals) -> "Binomials":
        """Merge the examples that have the same inputs."""
        keys = np.zeros(len(inputs), np.uint64)
        for column in inputs.T:  # A hash of 64 bits, which a few million rows will not share.
            bits = np.asarray(column, np.float32).view(np.uint32)
            keys = ((keys ^ (keys >> np.uint64(29))) + bits) * np.uint64(0x2545F4914F6CDD1D)
        labels, distinct = pd.factorize(keys)
        rows = np.empty(len(distinct), np.intp)
        rows[labels] = np.arange(len(labels))
        design = np.ones((len(rows), inputs.shape[1] + 1), order="F")
        design[:, :-1] = inputs[rows]
        events = np.bincount(labels, is_event)
        return cls(design, events, np.bincount(labels) - events)

    def __getitem__(self, is_kept: Any) -> "Binomials":
        design = self.design.T.compress(is_kept, axis=1).T
        return Binomials(design, self.events[is_kept], self.misses[is_kept])

    @functools.cached_property
    def trials(self) -> Reals:
        return np.asarray(self.events + self.misses)

    @functools.cached_property
    def rate(self) -> float:
        """The share of all the trials that are events."""
        return float(self.events.sum() / self.trials.sum())

    def losses(self, probabilities: Reals, tiny: float = _TINY) -> Reals:
        """Return minus the log likelihood of each row."""
        p = probabilities.clip(tiny, 1 - tiny)
        return np.asarray(-self.events * np.log(p) - self.misses * np.log(1 - p))

    def loss(self, probabilities: Reals) -> float:
        return float(self.losses(probabilities).sum())


def maximise(data: Binomials, design: Reals, link: Link, weights: Reals) -> tuple[Reals, float]:
    """Return the likeliest weights of some columns, from a first guess, and their loss."""
    p, slope = link(design @ weights)
    loss = data.loss(p)
    for _ in range(_MAX_ITERATIONS):
        scores, precisions = _working_values(data, p, slope)
        step = _solve((design.T * precisions) @ design, scores @ design)
        for _ in range(_MAX_HALVINGS):
            p, slope = link(design @ (weights + step))
            if (gain := loss - data.loss(p)) > -_CONVERGED:
                break
            step /= 3
        else:
            break
        weights, loss = weights + step, loss - gain
        if gain < _CONVERGED:
            break
    return weights, loss


def _working_values(data: Binomials, p: Reals, slope: Reals) -> tuple[Reals, Reals]:
    """Return each row's score and information, for its weighted sum."""
    # Rows that are all but certain would swamp the rest, and stall the search at a limit.
    floor = 1e-4 * min(data.rate, 1 - data.rate) + _TINY
    ratio = slope / np.maximum(p * (1 - p), floor)
    return (data.events - data.trials * p) * ratio, data.trials * slope * ratio


def _solve(information: Reals, right: Reals) -> Reals:
    """Solve for a step, even if some columns are 0 or repeat others."""
    return np.asarray(
        np.linalg.solve(information + np.diag(np.diag(information) * 1e-9 + 1e-30), right)
    )


def _hazard_link(total: Reals) -> tuple[Reals, Reals]:
    escape = np.exp(-total.clip(0, 50))
    return 1 - escape, escape * (total > 0)


def _chance_link(total: Reals) -> tuple[Reals, Reals]:
    return total.clip(0, 1), 1.0 * ((total > 0) & (total < 1))


def penalty_of(data: Binomials) -> float:
    """Return the cost of one weight: half the log of the trials, and more for having a choice."""
    return math.log(data.trials.sum()) / 2 + math.log(data.design.shape[1]) / 2


def constant_leaf(data: Binomials) -> Leaf:
    return Leaf(np.append(np.zeros(data.design.shape[1] - 1), data.rate))


def refit_leaf(data: Binomials, leaf: Leaf) -> Leaf:
    """Return the likeliest leaf with the same terms, as a hazard unless a chance does better."""
    if leaf.is_constant:
        return constant_leaf(data)
    (hazard, hazard_loss), (chance, chance_loss) = (
        _fit_terms(data, Leaf(leaf.weights, is_hazard), np.flatnonzero(leaf.weights))
        for is_hazard in (True, False)
    )
    return chance if chance_loss < hazard_loss - 2 * _TIE else hazard


def _fit_terms(data: Binomials, start: Leaf, terms: Sequence[int] | Reals) -> tuple[Leaf, float]:
    link, weights = _hazard_link if start.is_hazard else _chance_link, np.zeros_like(start.weights)
    weights[terms], loss = maximise(data, data.design[:, terms], link, start.weights[terms])
    return Leaf(weights, start.is_hazard), loss


def select_leaf(data: Binomials, penalty: float) -> tuple[Leaf, float]:
    """Return the leaf of least cost that stepwise selection finds, and that cost."""
    best = constant_leaf(data)
    cost = data.loss(best(data.design)) + penalty
    if 0 < data.rate < 1:
        for is_hazard in (True, False):
            leaf, leaf_cost = _stepwise(data, penalty, is_hazard=is_hazard)
            margin = 0 if best.is_constant else 2 * _TIE
            if not leaf.is_constant and leaf_cost < cost - margin:
                best, cost = leaf, leaf_cost
    return best, cost


def is_disguised_threshold(data: Binomials, leaf: Leaf, penalty: float) -> bool:
    """Tell whether a leaf's slope only stands in for a threshold, and would blur in other rows.

    Its sum then parts the events from all the rest, or falls from one level straight to 0.
    """
    if leaf.is_constant:
        return False
    totals = data.design @ leaf.weights
    is_open = totals >= totals[data.events > 0].min()
    level = data.events.sum() / data.trials[is_open].sum()
    if level < 1 and (leaf.weights >= 0).all():
        return False
    return data.loss(level * is_open) < data.loss(leaf(data.design)) + penalty


def _stepwise(data: Binomials, penalty: float, *, is_hazard: bool) -> tuple[Leaf, float]:
    """Add the most promising term while that lowers the cost, and then drop the needless ones."""
    weights = constant_leaf(data).weights
    leaf = Leaf(-np.log1p(-weights) if is_hazard else weights, is_hazard)
    terms, loss = [len(weights) - 1], data.loss(leaf(data.design))
    while len(terms) < _MAX_TERMS:
        gains = _expected_gains(data, leaf, terms)
        if gains.max() < penalty / 2:
            break
        added = int(np.argmax(gains > gains.max() - _TIE))
        wider, wider_loss = _fit_terms(data, leaf, [*terms, added])
        if wider_loss > loss - penalty / 2:  # Half, as it may take the place of another.
            break
        leaf, terms, loss = wider, [*terms, added], wider_loss
    while len(terms) > 1:
        for dropped in _least_needed(data, leaf, terms, 4 * penalty):
            others = [term for term in terms if term != dropped]
            narrower, narrower_loss = _fit_terms(data, leaf, others)
            if narrower_loss < loss + penalty:
                leaf, terms, loss = narrower, others, narrower_loss
                break
        else:
            break
    return leaf, loss + penalty * len(terms)


def _linearised(data: Binomials, leaf: Leaf) -> tuple[Reals, Reals]:
    link = _hazard_link if leaf.is_hazard else _chance_link
    return _working_values(data, *link(data.design @ leaf.weights))


def _expected_gains(data: Binomials, leaf: Leaf, terms: Sequence[int]) -> Reals:
    """Return the log likelihood that each further term would gain, by Rao's score test."""
    (scores, precisions), design = _linearised(data, leaf), data.design
    cross = (design[:, terms].T * precisions) @ design
    projection = _solve(cross[:, terms], cross)
    information = np.einsum("ij,ij,i->j", design, design, precisions)
    unexplained = information - (cross * projection).sum(axis=0)
    gradient = scores @ design
    gradient -= gradient[terms] @ projection
    is_new = unexplained > 1e-6 * information
    return np.asarray(is_new * gradient**2 / np.where(is_new, 2 * unexplained, 1))


def _least_needed(data: Binomials, leaf: Leaf, terms: Sequence[int], limit: float) -> list[int]:
    """Return the terms whose loss would cost under `limit` by Wald's test, the cheapest first."""
    design = data.design[:, terms]
    information = (design.T * _linearised(data, leaf)[1]) @ design
    costs = leaf.weights[terms] ** 2 / (2 * np.diag(_solve(information, np.eye(len(terms)))))
    return [terms[k] for k in np.argsort(costs, kind="stable") if costs[k] < limit]
