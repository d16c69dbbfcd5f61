"""The quantile network, and its training."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from epicell._neural.forecasting.scores import QUANTILES
from epicell._neural.forecasting.windows import Panel, Reals, Windows

BATCH = 512
_WIDTH, _BLOCKS, _MIDDLE = 256, 3, len(QUANTILES) // 2
_ROWS = 4096
"""Forecasts are made in batches of one size, so that they compile once."""


class Batch(NamedTuple):
    """`level` and `scale` are as in `Windows`."""

    inputs: Reals
    level: Reals
    scale: Reals
    truth: Reals


def batch_of(windows: Windows, spots: NDArray[np.int64], horizons: NDArray[np.int64]) -> Batch:
    truth = windows.values(spots + horizons)
    return Batch(windows.seen(spots, horizons), windows.level(spots), windows.scale(spots), truth)


@functools.cache
def input_size() -> int:
    windows = Windows([Panel(np.ones((1, 1)))])
    return int(windows.seen(windows.firsts, np.ones(1, np.int64)).shape[1])


class Network(eqx.Module):
    """A residual perceptron. It gives ordered quantiles of the change in log(1 + count)."""

    first: eqx.nn.Linear
    blocks: list[tuple[eqx.nn.Linear, eqx.nn.Linear]]
    last: eqx.nn.Linear

    def __init__(self, seed: int) -> None:
        keys = iter(jax.random.split(jax.random.key(seed % 2**31), 2 + 2 * _BLOCKS))
        self.first = eqx.nn.Linear(input_size(), _WIDTH, key=next(keys))
        self.blocks = [
            (
                eqx.nn.Linear(_WIDTH, _WIDTH, key=next(keys)),
                eqx.nn.Linear(_WIDTH, _WIDTH, key=next(keys)),
            )
            for _ in range(_BLOCKS)
        ]
        self.last = eqx.nn.Linear(_WIDTH, len(QUANTILES), key=next(keys))

    def __call__(self, inputs: Any) -> jax.Array:
        """Take a row for each forecast."""

        def through(layer: Any, rows: jax.Array) -> Any:
            return rows @ layer.weight.T + layer.bias

        hidden = through(self.first, inputs)
        for inner, outer in self.blocks:
            hidden = hidden + through(outer, jax.nn.silu(through(inner, hidden)))
        raw = through(self.last, hidden)
        rungs = jnp.cumsum(0.1 * jax.nn.softplus(raw[:, 1:]), axis=1)
        rungs = jnp.pad(rungs, ((0, 0), (1, 0)))
        return jnp.asarray(raw[:, :1] + rungs - rungs[:, _MIDDLE, None])


def arrays_of(network: Network) -> dict[str, Reals]:
    leaves = jax.tree_util.tree_leaves_with_path(network)
    return {jax.tree_util.keystr(path)[1:]: np.asarray(leaf) for path, leaf in leaves}


def network_of(arrays: Mapping[str, Reals]) -> Network | None:
    """Return the network with these weights, or None if they do not fit it."""
    blank = Network(0)
    shapes = {name: array.shape for name, array in arrays_of(blank).items()}
    if shapes != {name: array.shape for name, array in arrays.items()}:
        return None
    leaves = [jnp.asarray(arrays[name], jnp.float32) for name in shapes]
    found: Network = jax.tree_util.tree_unflatten(jax.tree_util.tree_structure(blank), leaves)
    return found


def _loss(network: Network, batch: Batch) -> jax.Array:
    """Score on a scale that is a square root up to a few times the mean, so that peaks count."""

    def squashed(logs: Any) -> Any:
        relative = (logs - batch.scale[:, None]) / 2
        return (
            jnp.where(relative < 1, jnp.exp(jnp.minimum(relative, 1)), jnp.e * relative)
            + relative / 5
        )

    errors = squashed(jnp.log1p(batch.truth)[:, None]) - squashed(
        batch.level[:, None] + network(batch.inputs)
    )
    return jnp.mean(jnp.maximum(QUANTILES * errors, (QUANTILES - 1) * errors))


_ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))


@functools.partial(jax.jit, donate_argnums=(0, 1))
def _step(network: Network, state: Any, batch: Batch, rate: float, decay: float) -> Any:
    loss, slopes = jax.value_and_grad(_loss)(network, batch)
    moves, state = _ADAM.update(slopes, state)
    moved = jax.tree.map(lambda own, move: own - rate * (move + decay * own), network, moves)
    return moved, state, loss


def trained(
    network: Network,
    batches: Iterator[Batch],
    steps: int,
    rate: float,
    decay: float = 0.0,
    tell: Callable[[int], None] | None = None,
) -> tuple[Network, float]:
    """Return a network after some steps of AdamW, and its loss over the last tenth of them."""
    network, losses = jax.tree.map(jnp.copy, network), []
    state: Any = _ADAM.init(network)
    for step, batch in zip(range(steps), batches, strict=False):
        share = min((step + 1) / (0.03 * steps + 10), 1, 2 - 2 * step / steps)
        network, state, loss = _step(network, state, batch, rate * share, decay)
        losses.append(loss)
        if step > 1:
            losses[-2] = float(losses[-2])  # The next batch is made while this one trains.
        if tell:
            tell(step + 1)
    return network, float(np.mean(losses[-max(1, steps // 10) :]))


_apply = jax.jit(Network.__call__)


def predict(network: Network, windows: Windows, spots: NDArray[np.int64], horizon: int) -> Reals:
    """Return the quantiles of log(1 + count) for spots in an array of any shape."""
    flat, parts = spots.ravel(), []
    for first in range(0, len(flat), _ROWS):
        own = flat[first : first + _ROWS]
        inputs = windows.seen(own, np.full(len(own), horizon))
        changes = _apply(network, np.pad(inputs, ((0, _ROWS - len(own)), (0, 0))))
        parts.append(windows.level(own)[:, None] + np.asarray(changes)[: len(own)])
    return np.concatenate(parts).reshape(*spots.shape, -1).astype(np.float64)
