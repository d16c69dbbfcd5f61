"""The forecaster's quantile network, and its training."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epicell._neural.forecasting.features import Batch, Features, Inputs
from epicell._neural.forecasting.panel import Indices, Panel, Reals
from epicell._neural.forecasting.scores import MEDIAN, QUANTILES
from epicell._neural.optimiser import ADAM, adamw_step

_ENCODER = (256, 2)  # The width, and the residual blocks.
_DECODER = (128, 2)
_PREDICTION_SHAPE = (256, 4)  # Origins and horizons are padded to this, so that it compiles once.

Network = TypeVar("Network", bound=eqx.Module)
Block = tuple[eqx.nn.Linear, eqx.nn.Linear]


@functools.cache
def _input_sizes() -> tuple[int, int]:
    features = Features([Panel(np.ones((1, 1)))])
    inputs = features.inputs(features.starts, np.ones((1, 1), np.int64))
    return inputs.history.shape[-1], inputs.targets.shape[-1]


def linear(layer: Any, rows: Any) -> Any:
    return rows @ layer.weight.T + layer.bias


def residual(blocks: Sequence[Block], hidden: Any) -> Any:
    for inner, outer in blocks:
        hidden = hidden + linear(outer, jax.nn.silu(linear(inner, hidden)))
    return hidden


def ordered(outputs: Any) -> Any:
    """Return quantiles that never cross. The first output is the median, and the rest are gaps."""
    offsets = jnp.cumsum(0.1 * jax.nn.softplus(outputs[:, 1:]), axis=1)
    offsets = jnp.pad(offsets, ((0, 0), (1, 0)))
    return outputs[:, :1] + offsets - offsets[:, MEDIAN, None]


class QuantileNetwork(eqx.Module):
    """Two residual perceptrons that give ordered quantiles of log(1 + count).

    The encoder reads an origin's history once, and the decoder turns that into each horizon's
    quantiles. The names of the fields are the keys of a stored network.
    """

    history: eqx.nn.Linear
    encoder: list[Block]
    summary: eqx.nn.Linear
    target: eqx.nn.Linear
    decoder: list[Block]
    last: eqx.nn.Linear

    def __init__(self, seed: int) -> None:
        keys = iter(jax.random.split(jax.random.key(seed % 2**31), 32))

        def layer(n_in: int, n_out: int) -> eqx.nn.Linear:
            return eqx.nn.Linear(n_in, n_out, key=next(keys))

        def blocks(width: int, depth: int) -> list[Block]:
            return [(layer(width, width), layer(width, width)) for _ in range(depth)]

        (n_history, n_target), wide, narrow = _input_sizes(), _ENCODER[0], _DECODER[0]
        self.history, self.encoder = layer(n_history, wide), blocks(*_ENCODER)
        self.summary, self.target = layer(wide, narrow), layer(n_target, narrow)
        self.decoder, self.last = blocks(*_DECODER), layer(narrow, len(QUANTILES))

    def __call__(self, inputs: Inputs) -> jax.Array:
        """Return quantiles by origin and horizon."""
        encoded = residual(self.encoder, linear(self.history, inputs.history))
        n_horizons = inputs.anchor.shape[1]
        hidden = jnp.repeat(linear(self.summary, encoded), n_horizons, axis=0)
        hidden += linear(self.target, inputs.targets.reshape(len(hidden), -1))
        changes = ordered(linear(self.last, residual(self.decoder, hidden)))
        return jnp.asarray(inputs.anchor[..., None] + changes.reshape(*inputs.anchor.shape, -1))

    def loss(self, batch: Batch) -> jax.Array:
        losses = pinball_losses(
            self(batch.inputs), batch.truth[..., None], batch.scale[:, None, None]
        )
        return jnp.mean(batch.weight[..., None] * losses)


def pinball_losses(log_quantiles: Any, truth: Any, scale: Any) -> Any:
    """Return the losses of quantile regression (Koenker and Bassett 1978).

    Any increasing transform keeps quantiles. This one is about a square root up to a few times the
    recent mean, so that peaks count for more than on a log scale, and a logarithm beyond.
    """

    def transform(logs: Any) -> Any:
        log_root = (logs - scale) / 2
        root = jnp.where(log_root < 1, jnp.exp(jnp.minimum(log_root, 1)), jnp.e * log_root)
        return root + log_root / 5

    errors = transform(jnp.log1p(truth)) - transform(log_quantiles)
    return jnp.maximum(QUANTILES * errors, (QUANTILES - 1) * errors)


def network_to_arrays(network: Any) -> dict[str, Reals]:
    """Return the weights, under keys such as "encoder[0][1].bias"."""
    leaves = jax.tree_util.tree_leaves_with_path(network)
    return {jax.tree_util.keystr(path)[1:]: np.asarray(leaf) for path, leaf in leaves}


def network_from_arrays(template: Network, arrays: Mapping[str, Reals]) -> Network | None:
    """Return a network like `template` with these weights, or None if they do not fit it."""
    shapes = {name: array.shape for name, array in network_to_arrays(template).items()}
    if shapes != {name: array.shape for name, array in arrays.items()}:
        return None
    leaves = [jnp.asarray(arrays[name], jnp.float32) for name in shapes]
    network: Network = jax.tree.unflatten(jax.tree.structure(template), leaves)
    return network


@functools.partial(jax.jit, donate_argnums=(0, 1))
def _train_step(network: Any, state: Any, batch: Any, rate: float, decay: float) -> Any:
    loss, gradients = jax.value_and_grad(type(network).loss)(network, batch)
    return *adamw_step(network, gradients, state, rate, decay), loss


def train_network(
    network: Network,
    batches: Iterator[Any],
    steps: int,
    rate: float,
    decay: float = 0.0,
    progress: Callable[[int], None] | None = None,
) -> tuple[Network, float]:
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


def predict(
    networks: Sequence[QuantileNetwork],
    features: Features,
    origins: Indices,
    horizons: Sequence[int],
) -> Reals:
    """Return each network's quantiles of log(1 + count), by origin, of any shape, and horizon."""
    (n_rows, n_columns), flat = _PREDICTION_SHAPE, origins.ravel()
    logs = np.empty((len(networks), len(flat), len(horizons), len(QUANTILES)), np.float32)
    for row in range(0, len(flat), n_rows):
        rows = slice(row, row + n_rows)
        for column in range(0, len(horizons), n_columns):
            columns = slice(column, column + n_columns)
            ahead = np.tile(np.resize(horizons[columns], n_columns), (n_rows, 1))
            inputs = features.inputs(np.resize(flat[rows], n_rows), ahead)
            for network, part in zip(networks, logs[:, rows, columns], strict=True):
                part[:] = np.asarray(_forward(network, inputs))[: len(part), : part.shape[1]]
    return logs.reshape(len(networks), *origins.shape, *logs.shape[2:])
