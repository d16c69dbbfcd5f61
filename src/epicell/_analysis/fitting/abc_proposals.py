"""Where each round of approximate Bayesian computation simulates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit

from epicell._analysis.fitting.mixture import Mixture
from epicell._analysis.fitting.priors import FARTHEST, STRETCHES, Priors, Reals

_FROM_AFAR = 0.05
_BY_WEIGHT, _BY_DISTANCE = 108, 12
"""The centres that follow the posterior so far, and those that follow its closest simulations."""


@dataclass(frozen=True)
class Proposal:
    """`count` positions: from the stretched prior or, if there are `kernels`, mostly from those."""

    priors: Priors
    count: int
    kernels: Mixture | None = None

    @classmethod
    def near(
        cls, priors: Priors, count: int, kept: Reals, weights: Reals, rng: np.random.Generator
    ) -> "Proposal":
        """Propose round the kept positions, which come closest first.

        The closer half leads, since the next tolerance will be lower. The very closest get kernels
        whatever their weight, or a broad false optimum would starve a narrow true one.
        """
        half, few = len(kept) // 2, max(len(kept) // 25, 4 + 2 * len(priors))
        lead, closest = kept[:half], kept[:few]
        by_weight = rng.choice(lead, _BY_WEIGHT, p=weights[:half] / weights[:half].sum())
        by_distance = closest[(len(closest) * rng.random(_BY_DISTANCE) ** 2).astype(int)]
        groups = [*_neighbours(by_weight, lead), *_neighbours(by_distance, closest)]
        centres = np.vstack([by_weight, by_distance])
        return cls(priors, count, replace(Mixture.around(groups), centres=centres))

    def draw(self, rng: np.random.Generator) -> Reals:
        shape = self.count, len(self.priors)
        stretches = rng.choice(list(STRETCHES), shape, p=list(STRETCHES.values()))
        positions = self.priors.draw(rng, self.count) * stretches
        if self.kernels:
            is_near = rng.random((self.count, 1)) >= _FROM_AFAR
            positions = np.where(is_near, self.kernels.draw(self.count, rng), positions)
        return np.asarray(np.clip(positions, -FARTHEST, FARTHEST))

    def log_density(self, positions: Reals) -> Reals:
        logistics = [
            np.log(share / stretch)
            + log_expit(positions / stretch)
            + log_expit(-positions / stretch)
            for stretch, share in STRETCHES.items()
        ]
        far: Reals = np.logaddexp.reduce(logistics, axis=0).sum(axis=1)
        if not self.kernels:
            return far
        near = np.log1p(-_FROM_AFAR) + self.kernels.log_density(positions)
        return np.asarray(np.logaddexp(near, np.log(_FROM_AFAR) + far))


def _neighbours(centres: Reals, points: Reals) -> Reals:
    """Return each centre's nearest points, which shape its kernel (Filippi and others 2013)."""
    distances = replace(Mixture.around([points]), centres=centres).distances(points)
    count = max(len(points) // 3, 3 + 2 * points.shape[1])
    return np.asarray(points[np.argsort(distances, axis=1, kind="stable")[:, :count]])
