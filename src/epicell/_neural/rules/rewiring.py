"""Random contacts of every size in place of a model's own, on which to watch its rules.

A model's contacts show only a few of the neighbourhoods that a rule may later meet.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epicell._model import tree
from epicell._space.arrays import Integers, Reals
from epicell._space.layers.base import Layer
from epicell._space.layers.network import Network
from epicell._space.layers.pairs import Adjacency
from epicell._space.space import Space

_MAX_WEIGHED_PAIRS = 200_000  # Of a layer, from which the weights of new contacts are drawn.


def can_rewire(layer: Layer, space: Space) -> bool:
    """Tell whether a layer is one of lasting pairs. The others hold more than who meets whom."""
    return not (layer.has_turnover or layer.class_contacts(space.cells))


def rewired(
    space: Space, chosen: Integers, blocks: Sequence[Integers], most: int, rng: np.random.Generator
) -> Space:
    """Return the space in which only some cells have neighbours, up to `most` in each layer.

    Each layer and each impact degree is drawn apart, so that a rule on one cannot pass for a rule
    on another. A cell's neighbours in it come from one of the `blocks`, which can each be given a
    mix of states. They are drawn with replacement, so a small population can fill any size.
    """
    members, lengths = np.concatenate(blocks), np.array([len(block) for block in blocks])

    def network(weights: Reals | None = None) -> Network:
        sizes = np.exp(rng.uniform(0, np.log(most + 2), len(chosen))).astype(np.int64) - 1
        block = np.repeat(rng.integers(len(blocks), size=len(chosen)), sizes)
        sources = members[(np.cumsum(lengths) - lengths)[block] + rng.integers(lengths[block])]
        values = None if weights is None else rng.choice(weights, len(sources))
        pairs = Adjacency.of(space.cells.size, chosen.repeat(sizes), sources, values, merge=False)
        return Network(pairs, False, None if weights is None else tree.Distance())

    layers = {
        name: network(_weights_of(layer, space, chosen)) if can_rewire(layer, space) else layer
        for name, layer in space.layers.items()
    }
    degrees = tuple(((1, network()),) for _ in space.degrees)
    return replace(space, layers=layers, degrees=degrees)


def _weights_of(layer: Layer, space: Space, chosen: Integers) -> Reals | None:
    """Return the weights of some of a layer's contacts, if it has any."""
    if layer.weight is None:
        return None
    stride = 1 + len(chosen) * layer.max_neighbours(space.cells) // _MAX_WEIGHED_PAIRS
    weights = layer.pairs(space.cells, chosen[::stride]).weights(space.cells, layer.weight)
    return weights if len(weights) else None
