"""The quantile network of version 1."""

import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epicell._neural.forecasting.network import linear, ordered, pinball_losses, residual
from epicell._neural.forecasting.panel import Indices, Panel, Reals
from epicell._neural.forecasting.scores import QUANTILES
from epicell._neural.forecasting.version1.features import MAX_HORIZON, Batch, Features

_BATCH_SIZE = 512
_WIDTH = 256
_N_BLOCKS = 3
_PREDICTION_ROWS = 4096  # Forecasts are padded to batches of one size, so that they compile once.


@functools.cache
def _n_inputs() -> int:
    features = Features([Panel(np.ones((1, 1)))])
    return int(features.inputs(features.starts, np.ones(1, np.int64)).shape[1])


class QuantileNetwork(eqx.Module):
    """A residual perceptron that gives ordered quantiles of the change in log(1 + count).

    The names of its fields are the keys of a stored network.
    """

    first: eqx.nn.Linear
    blocks: list[tuple[eqx.nn.Linear, eqx.nn.Linear]]
    last: eqx.nn.Linear

    def __init__(self, seed: int) -> None:
        keys = iter(jax.random.split(jax.random.key(seed % 2**31), 2 + 2 * _N_BLOCKS))

        def layer(n_in: int = _WIDTH, n_out: int = _WIDTH) -> eqx.nn.Linear:
            return eqx.nn.Linear(n_in, n_out, key=next(keys))

        self.first = layer(n_in=_n_inputs())
        self.blocks = [(layer(), layer()) for _ in range(_N_BLOCKS)]
        self.last = layer(n_out=len(QUANTILES))

    def __call__(self, inputs: Any) -> jax.Array:
        """Return a row of quantiles for each row of inputs."""
        hidden = residual(self.blocks, linear(self.first, inputs))
        return jnp.asarray(ordered(linear(self.last, hidden)))

    def loss(self, batch: Batch) -> jax.Array:
        logs = batch.level[:, None] + self(batch.inputs)
        return jnp.mean(pinball_losses(logs, batch.truth[:, None], batch.scale[:, None]))


_forward = jax.jit(QuantileNetwork.__call__)


def predict(network: QuantileNetwork, features: Features, indices: Indices, horizon: int) -> Reals:
    """Return quantiles of log(1 + count), from origins whose indices have any shape."""
    flat, parts = indices.ravel(), []
    for start in range(0, len(flat), _PREDICTION_ROWS):
        origins = flat[start : start + _PREDICTION_ROWS]
        changes = predict_changes(network, features.inputs(origins, np.full(len(origins), horizon)))
        parts.append(features.level(origins)[:, None] + changes)
    return np.concatenate(parts).reshape(*indices.shape, -1).astype(np.float64)


def predict_changes(network: QuantileNetwork, inputs: Reals) -> Reals:
    """Return quantiles of the change in log(1 + count), for each row of some inputs."""
    padded = np.pad(inputs, ((0, -len(inputs) % _PREDICTION_ROWS), (0, 0)))
    batches = padded.reshape(-1, _PREDICTION_ROWS, inputs.shape[1])
    return np.concatenate([_forward(network, batch) for batch in batches])[: len(inputs)]


def random_batches(features: Features, ends: Reals, rng: np.random.Generator) -> Iterator[Batch]:
    """Yield batches for ever, with targets before each place's end, and mostly short horizons."""
    weights = np.arange(1.0, MAX_HORIZON + 1) ** -0.7
    while True:
        origins, horizons = np.empty((2, 0), np.int64)
        while len(origins) < _BATCH_SIZE:
            places = rng.choice(len(ends), 16 * _BATCH_SIZE, p=ends / ends.sum())
            ahead = rng.choice(MAX_HORIZON, len(places), p=weights / weights.sum()) + 1
            rng.random(len(places))  # Unused, but the later draws of a seed rest on it.
            times = rng.integers(ends[places])
            indices = features.starts[places] + times
            is_usable = (times + ahead < ends[places]) & features.has_begun(indices)
            is_usable &= ~np.isnan(features.counts(indices + ahead))
            origins = np.append(origins, indices[is_usable])
            horizons = np.append(horizons, ahead[is_usable])
        for start in range(0, len(origins) - _BATCH_SIZE + 1, _BATCH_SIZE):
            yield features.batch(origins[start:][:_BATCH_SIZE], horizons[start:][:_BATCH_SIZE])
