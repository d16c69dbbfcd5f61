"""The forecaster's quantile network, and its training."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epicell._neural.forecasting.features import Batch, Features
from epicell._neural.forecasting.panel import Indices, Panel, Reals
from epicell._neural.forecasting.scores import MEDIAN, QUANTILES
from epicell._neural.optimiser import ADAM, adamw_step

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

        def linear(n_in: int = _WIDTH, n_out: int = _WIDTH) -> eqx.nn.Linear:
            return eqx.nn.Linear(n_in, n_out, key=next(keys))

        self.first = linear(n_in=_n_inputs())
        self.blocks = [(linear(), linear()) for _ in range(_N_BLOCKS)]
        self.last = linear(n_out=len(QUANTILES))

    def __call__(self, inputs: Any) -> jax.Array:
        """Return a row of quantiles for each row of inputs."""

        def apply(layer: Any, rows: jax.Array) -> Any:
            return rows @ layer.weight.T + layer.bias

        hidden = apply(self.first, inputs)
        for inner, outer in self.blocks:
            hidden = hidden + apply(outer, jax.nn.silu(apply(inner, hidden)))
        # The first output is the median. The rest are positive gaps, so quantiles never cross.
        outputs = apply(self.last, hidden)
        offsets = jnp.cumsum(0.1 * jax.nn.softplus(outputs[:, 1:]), axis=1)
        offsets = jnp.pad(offsets, ((0, 0), (1, 0)))
        return jnp.asarray(outputs[:, :1] + offsets - offsets[:, MEDIAN, None])


def network_to_arrays(network: QuantileNetwork) -> dict[str, Reals]:
    """Return the weights, under keys such as "blocks[0][1].bias"."""
    leaves = jax.tree_util.tree_leaves_with_path(network)
    return {jax.tree_util.keystr(path)[1:]: np.asarray(leaf) for path, leaf in leaves}


def network_from_arrays(arrays: Mapping[str, Reals]) -> QuantileNetwork | None:
    """Return the network with these weights, or None if they do not fit it."""
    template = QuantileNetwork(0)
    shapes = {name: array.shape for name, array in network_to_arrays(template).items()}
    if shapes != {name: array.shape for name, array in arrays.items()}:
        return None
    leaves = [jnp.asarray(arrays[name], jnp.float32) for name in shapes]
    network: QuantileNetwork = jax.tree.unflatten(jax.tree.structure(template), leaves)
    return network


def _pinball_loss(network: QuantileNetwork, batch: Batch) -> jax.Array:
    """Return the loss of quantile regression (Koenker and Bassett 1978).

    Any increasing transform keeps quantiles. This one is about a square root up to a few times the
    recent mean, so that peaks count for more than on a log scale, and a logarithm beyond.
    """

    def transform(logs: Any) -> Any:
        log_root = (logs - batch.scale[:, None]) / 2
        root = jnp.where(log_root < 1, jnp.exp(jnp.minimum(log_root, 1)), jnp.e * log_root)
        return root + log_root / 5

    truth = transform(jnp.log1p(batch.truth)[:, None])
    errors = truth - transform(batch.level[:, None] + network(batch.inputs))
    return jnp.mean(jnp.maximum(QUANTILES * errors, (QUANTILES - 1) * errors))


@functools.partial(jax.jit, donate_argnums=(0, 1))
def _train_step(
    network: QuantileNetwork, state: Any, batch: Batch, rate: float, decay: float
) -> Any:
    loss, gradients = jax.value_and_grad(_pinball_loss)(network, batch)
    return *adamw_step(network, gradients, state, rate, decay), loss


def train_network(
    network: QuantileNetwork,
    batches: Iterator[Batch],
    steps: int,
    rate: float,
    decay: float = 0.0,
    progress: Callable[[int], None] | None = None,
) -> tuple[QuantileNetwork, float]:
    """Return a copy of a network after some steps of AdamW, and its loss over their last tenth."""
    network, losses = jax.tree.map(jnp.copy, network), []
    state: Any = ADAM.init(network)
    for step, batch in zip(range(steps), batches, strict=False):
        # The rate warms up, holds until half way, and falls to 0.
        schedule = min((step + 1) / (0.03 * steps + 10), 1, 2 - 2 * step / steps)
        network, state, loss = _train_step(network, state, batch, rate * schedule, decay)
        losses.append(loss)
        if step > 1:
            # Waiting only for the step before lets the next batch be made while this one trains.
            losses[-2] = float(losses[-2])
        if progress:
            progress(step + 1)
    return network, float(np.mean(losses[-max(1, steps // 10) :]))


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
