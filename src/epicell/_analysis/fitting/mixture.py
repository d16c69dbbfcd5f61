"""A mixture of Student's t distributions, for proposals that cover several modes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import poch

from epicell._analysis.fitting.priors import Reals

_FREEDOM = 5
"""Tails heavier than the posterior's keep a sampler from sticking in them."""


@dataclass(frozen=True)
class Mixture:
    """Each component has a weight, a centre and the Cholesky factor of its scale matrix."""

    weights: Reals
    centres: Reals
    roots: Reals

    @classmethod
    def around(cls, groups: list[Reals]) -> "Mixture":
        """Return equal components, with the mean and the covariance of each group of points."""
        ridge = 1e-14 * np.eye(groups[0].shape[1])
        spreads = [np.atleast_2d(np.cov(group.T)) + ridge for group in groups]
        return cls(
            np.full(len(groups), 1 / len(groups)),
            np.array([group.mean(axis=0) for group in groups]),
            np.linalg.cholesky([own + 1e-9 * np.diag(np.diag(own)) for own in spreads]),
        )

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Reals:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return np.asarray(self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], noise))

    def distances(self, positions: Reals) -> Reals:
        """Return the squared Mahalanobis distances, by component and position."""
        offsets = positions.T - self.centres[..., None]
        return np.asarray((np.linalg.solve(self.roots, offsets) ** 2).sum(axis=1))

    def log_parts(self, positions: Reals) -> Reals:
        """Return each weighted component's log density."""
        half = positions.shape[1] / 2
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        volumes += half * np.log(_FREEDOM * np.pi) - np.log(poch(_FREEDOM / 2, half))
        decay = (_FREEDOM / 2 + half) * np.log1p(self.distances(positions) / _FREEDOM)
        return np.asarray((np.log(self.weights) - volumes)[:, None] - decay)

    def log_density(self, positions: Reals) -> Reals:
        return np.asarray(np.logaddexp.reduce(self.log_parts(positions), axis=0))

    def propose(self, positions: Reals, rng: np.random.RandomState) -> tuple[Reals, Reals]:
        """Return independent proposals and their log Hastings ratios, for emcee's `MHMove`."""
        proposed = self.draw(len(positions), rng)
        return proposed, self.log_density(positions) - self.log_density(proposed)
