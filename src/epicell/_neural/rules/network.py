"""The small network that gives one transition's hazard, and its training."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epicell._engines.native.mlp import SHARPNESS
from epicell._neural.optimiser import ADAM, adamw_step
from epicell._neural.rules.features import Reals
from epicell._neural.rules.regression import Binomials

_WIDTH = 32  # Of each of the two hidden layers.
_BATCH_SIZE = 512
_STEPS_PER_CALL = 250  # Of compiled code. Every number of steps is a multiple of it.
_INPUT_MULTIPLE = 4  # Inputs are padded to a multiple of this, so that few shapes are compiled.
_MAX_AGGREGATED = 8  # With more inputs than this, rows seldom repeat.
_MAX_ROW_WEIGHT = 3000  # A repeated row's weight levels off here, so that rare ones are learnt too.
_LEARNING_RATE = 6e-3
_WEIGHT_DECAY = 0.01
_GROUP_LASSO = 2e-5  # The penalty that drives out whole inputs (Yuan and Lin 2006).


class _HazardNetwork(eqx.Module):
    """A linear term plus a perceptron, so that a hazard in line with a count needs no hidden layer.

    It starts as nearly a constant.
    """

    linear: eqx.nn.Linear
    mlp: eqx.nn.MLP

    def __init__(self, n_inputs: int, seed: int) -> None:
        keys = jax.random.split(jax.random.key(seed))
        linear = eqx.nn.Linear(n_inputs, 1, key=keys[0])
        mlp = eqx.nn.MLP(n_inputs, 1, _WIDTH, 2, use_final_bias=False, key=keys[1])
        constant = 0 * linear.weight, jnp.full(1, 0.7)
        self.linear = eqx.tree_at(lambda layer: (layer.weight, layer.bias), linear, constant)
        self.mlp = eqx.tree_at(lambda net: net.layers[2].weight, mlp, mlp.layers[2].weight / 10)


def _loss(network: _HazardNetwork, inputs: Any, shares: Any, scale: Any, has_hidden: Any) -> Any:
    """Return the penalised cross-entropy of 1 - exp(-hazard), given the `shares` of events."""
    output = jax.vmap(network.linear)(inputs) + has_hidden * jax.vmap(network.mlp)(inputs)
    sharpened = SHARPNESS * output[:, 0]
    # Far below 0, softplus underflows. Its logarithm is a straight line there, which is added back.
    hazard = scale * jax.nn.softplus(jnp.maximum(sharpened, -20)) / SHARPNESS
    log_probability = jnp.log(-jnp.expm1(-hazard)) + jnp.minimum(sharpened + 20, 0)
    loss = jnp.mean((1 - shares) * hazard - shares * log_probability) / jnp.minimum(scale, 1)
    by_input = jnp.sum(network.mlp.layers[0].weight ** 2, axis=0) + network.linear.weight[0] ** 2
    return loss + _GROUP_LASSO * jnp.sqrt(by_input + 1e-12).sum()


@eqx.filter_jit
def _train_steps(network: _HazardNetwork, state: Any, batches: Any, *constants: Any) -> Any:
    """Make a step of AdamW for each batch. `constants` are the last arguments of `_loss`."""
    weights, static = eqx.partition(network, eqx.is_array)

    def step(carry: Any, batch: Any) -> Any:
        (weights, state), (inputs, shares, rate) = carry, batch
        gradient = jax.grad(lambda w: _loss(eqx.combine(w, static), inputs, shares, *constants))
        return adamw_step(weights, gradient(weights), state, rate, _WEIGHT_DECAY), None

    (weights, state), _ = jax.lax.scan(step, (weights, state), batches)
    return eqx.combine(weights, static), state


def _aggregate(inputs: Reals, is_event: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the distinct rows, the share of events in each, and its weight."""
    if inputs.shape[1] > _MAX_AGGREGATED:
        return inputs, is_event, np.ones(len(inputs))
    data = Binomials.of(inputs, is_event)
    weights = data.trials / (1 + data.trials / _MAX_ROW_WEIGHT)
    return np.ascontiguousarray(data.design[:, :-1]), data.events / data.trials, weights


class Trainer:
    """A network in training, with the standardisation of its inputs."""

    def __init__(self, inputs: Reals, typical: float, *, has_hidden: bool, seed: int) -> None:
        """Start a network whose output of 1 stands for the probability `typical`."""
        self._mean = inputs.mean(axis=0, dtype=np.float64)
        self._sd = inputs.std(axis=0, dtype=np.float64)
        self._sd[np.ptp(inputs, axis=0) == 0] = np.inf  # This turns a constant input off.
        self._scale, self._has_hidden = -np.log1p(-min(typical, 0.95)), has_hidden
        self._padding = -inputs.shape[1] % _INPUT_MULTIPLE
        self._rng = np.random.default_rng([seed, 1])
        self._network = _HazardNetwork(inputs.shape[1] + self._padding, seed % 2**31)

    def train(
        self,
        inputs: Reals,
        is_event: Reals,
        steps: int,
        rate_factor: float,
        tick: Callable[[], None],
    ) -> None:
        """Train further, with a learning rate that falls as a cosine. `tick` is called often."""
        rows, shares, weights = _aggregate(inputs, is_event)
        rows = np.pad((rows - self._mean) / self._sd, ((0, 0), (0, self._padding)))
        rows, shares = rows.astype(np.float32), shares.astype(np.float32)
        cumulative = np.cumsum(weights) / weights.sum()
        cosine = np.cos(np.linspace(0, np.pi, steps, dtype=np.float32))
        schedule = _LEARNING_RATE * rate_factor * (1 + cosine) / 2
        state = ADAM.init(eqx.filter(self._network, eqx.is_array))
        constants = jnp.float32(self._scale), jnp.float32(self._has_hidden)
        for rates in schedule.reshape(-1, _STEPS_PER_CALL):
            # Stratified sampling makes each batch much like the whole.
            jitter = self._rng.random((_STEPS_PER_CALL, _BATCH_SIZE))
            uniforms = (np.arange(_BATCH_SIZE) + jitter) / _BATCH_SIZE
            if len(rows) == len(inputs):  # The weights are equal.
                picks = (uniforms * len(rows)).astype(np.int64)
            else:
                picks = np.searchsorted(cumulative, uniforms)
            picks = picks.clip(max=len(rows) - 1)
            batches = rows[picks], shares[picks], rates
            self._network, state = _train_steps(self._network, state, batches, *constants)
            tick()

    def arrays(self) -> dict[str, Reals]:
        """Return the weights for a `TransitionModel`, with the standardisation folded into them."""
        layers = [self._network.linear, *self._network.mlp.layers]
        slopes, first, second, last = (np.array(layer.weight, np.float64).T for layer in layers)
        bias, first_bias, second_bias = (np.array(layer.bias, np.float64) for layer in layers[:3])
        slopes, first = (matrix[: len(self._sd)] / self._sd[:, None] for matrix in (slopes, first))
        width = _WIDTH if self._has_hidden else 0
        return {
            "scale": np.array([self._scale]),
            "bias": bias - self._mean @ slopes,
            "slopes": slopes[:, 0],
            "first_bias": (first_bias - self._mean @ first)[:width],
            "first": first[:, :width],
            "second_bias": second_bias[:width],
            "second": second[:width, :width],
            "last": last[:width, 0],
        }
