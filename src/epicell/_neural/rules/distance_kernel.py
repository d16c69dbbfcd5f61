"""Learn how the hazard from a neighbour falls with its distance.

The kernel is a sum of exponentials, exp(-d / range), with weights of 0 or more. By Bernstein's
theorem such sums come as near as one likes to a power law, or to any other completely monotone
kernel. The signs keep the fit smooth, even with few events.
"""

from collections.abc import Sequence

import numpy as np

from epicell._neural.rules.features import DECAY, Feature, Reals, distance_layers
from epicell._neural.rules.model_tree import Leaf
from epicell._neural.rules.regression import Binomials
from epicell._space.space import Space

_KERNEL_TERMS = 2  # The weights that a kernel counts as: its height, and how fast it falls.
_MAX_RANGES = 10
_CELLS_SAMPLED = 50


def decay_groups(space: Space) -> list[str]:
    """Return a group for each range, from half the gap between cells to the farthest contact."""
    cells, nearest, farthest = space.cells, list[float](), 0.0
    for layer in distance_layers(space).values():
        for cell in cells.existing[:: 1 + cells.population // _CELLS_SAMPLED]:
            distances = layer.pairs(cells, np.array([cell])).distance
            if distances.any():
                nearest.append(distances[distances > 0].min())
                farthest = max(farthest, distances.max())
    if not nearest or farthest <= np.median(nearest):
        return []
    shortest = np.median(nearest) / 2
    count = min(round(np.log2(farthest / shortest)) + 1, _MAX_RANGES)
    return [f"{DECAY}{reach:.2g}" for reach in np.geomspace(shortest, farthest, count)]


def select_kernel(
    data: Binomials, features: Sequence[Feature], penalty: float
) -> tuple[Leaf, float]:
    """Return the hazard of least cost that is a kernel for each of some states, and that cost."""
    by_state: dict[str, list[int]] = {}
    for k, feature in enumerate(features):
        if feature.group.startswith(DECAY):
            by_state.setdefault(feature.state, []).append(k)
    best, cost, chosen = Leaf(np.zeros(len(features) + 1)), np.inf, list[int]()
    for n_states in range(1, len(by_state) + 1):
        fits = {state: fit_kernel(data, chosen + terms) for state, terms in by_state.items()}
        state = min(fits, key=lambda name: fits[name][1])
        leaf, loss = fits[state]
        if (wider_cost := loss + _KERNEL_TERMS * penalty * n_states) >= cost:
            break
        best, cost, chosen = leaf, wider_cost, chosen + by_state.pop(state)
    return best, cost


def fit_kernel(data: Binomials, terms: Sequence[int]) -> tuple[Leaf, float]:
    """Return the likeliest hazard that sums some inputs with no negative weight, and its loss."""
    from scipy.optimize import minimize

    inputs, n_events = data.design[:, terms], data.events.sum()
    # A weight is then the share of the events that its term explains.
    units = n_events / (data.trials @ inputs).clip(min=1e-12)
    hit = data.events > 0
    at_events, exposure = inputs[hit] * units, data.misses @ inputs * units

    def loss_and_gradient(shares: Reals) -> tuple[float, Reals]:
        hazards = (at_events @ shares).clip(1e-12, 50)
        loss = exposure @ shares - data.events[hit] @ np.log(-np.expm1(-hazards))
        gradient = exposure - (data.events[hit] / np.expm1(hazards)) @ at_events
        return loss / n_events, gradient / n_events

    start, bounds = np.full(len(terms), 1 / len(terms)), [(0, None)] * len(terms)
    weights = np.zeros(data.design.shape[1])
    weights[terms] = (
        minimize(loss_and_gradient, start, jac=True, bounds=bounds, tol=1e-10).x * units
    )
    leaf = Leaf(weights, is_hazard=True)
    return leaf, data.loss(leaf(data.design))
