"""Train networks for a transition, and keep the simplest that held-out examples support.

From the simplest, the hazard is: linear in the selected features; a network of them with hidden
layers; or such a network of all the neighbours' features. They are compared by their log loss,
which is minus the log likelihood of each held-out example.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epicell._neural.rules import feature_selection as selection
from epicell._neural.rules.features import Examples, Feature, Reals
from epicell._neural.rules.network import Trainer
from epicell._neural.rules.perceptron import Perceptron
from epicell._neural.rules.transition_model import TransitionModel

_LINEAR_STEPS = 1000  # Of training.
_HIDDEN_STEPS = 4000
_MAX_WIDE_STEPS = 50_000
_WIDE_PENALTY = 1.01  # More features carry over worse to another space, so they must do better.
_HELD_OUT_SHARE = 0.2
_MAX_ROWS = 200_000  # That are held out, or evaluated at once.
_MIN_SMOOTHING_ROWS = 100_000
_WIDE_COUNT = 30  # A count that goes past this is also given as its logarithm.
_MIN_Z = 2.0  # The standard errors by which a richer model must win.
_NEAR_CERTAIN = 0.01  # Only a probability this close to 0 or 1 may be rounded to it.
_MIN_THRESHOLD_EVENTS = 1000  # With fewer, one level cannot be told from a gentle slope.
_MAX_OVERFIT = 70.0  # The log likelihood that a network may gain on a flat truth by chance.


class _Candidate(NamedTuple):
    """A network under trial, with the log loss of each held-out example."""

    features: Sequence[Feature]
    trainer: Trainer
    losses: Reals


def network_or_rival(
    rival: TransitionModel,
    examples: Examples,
    features: Sequence[Feature],
    candidates: Sequence[Feature],
    seed: int,
    tick: Callable[[], None],
) -> TransitionModel:
    """Return the best network for a transition, unless the `rival` tree will do as well.

    A network reads the selected `features` or, if that pays, the neighbours' among `candidates`.
    """
    holdout = _Holdout(replace(rival, features=features), examples, seed, tick)
    best, steps, rate_factor = holdout.train(features, has_hidden=False), _LINEAR_STEPS, 0.5
    if _beats((hidden := holdout.train(features)).losses, best.losses):
        best, steps = hidden, 2 * _HIDDEN_STEPS
    is_complex = sum(f.is_local for f in features) > 1 or any(f.is_detailed for f in features)
    if is_complex and candidates:
        for wider in _wider_sets(examples, features, candidates):
            wide = holdout.train(wider)
            penalised = wide.losses * _WIDE_PENALTY
            if _beats(penalised, best.losses) and _beats(penalised, holdout.table_losses):
                steps = int(np.clip(len(examples) // 1500 * 250, _HIDDEN_STEPS, _MAX_WIDE_STEPS))
                best, rate_factor = wide, 1
    rival_losses = holdout.losses(rival)
    # In a tie the smooth one is the likelier, unless the tree is simple or the examples are few.
    is_trusted = not rival.is_patchwork or len(examples) < _MIN_SMOOTHING_ROWS
    if _beats(best.losses, rival_losses) or not (is_trusted or _beats(rival_losses, best.losses)):
        return holdout.refit(best, steps, rate_factor)
    return rival


class _Holdout:
    """The examples at risk of one transition, split at random into training and validation.

    Attributes:
        table_losses: The held-out log losses of a plain table of the selected features.
        typical: The mean probability at which events happened, which sets a network's scale.
    """

    def __init__(
        self, template: TransitionModel, examples: Examples, seed: int, tick: Callable[[], None]
    ) -> None:
        self.template, self.examples, self.seed, self.tick = template, examples, seed, tick
        self.is_event = is_event = examples.next_state == examples.states.index(template.target)
        held_out_share = min(_HELD_OUT_SHARE, _MAX_ROWS / len(examples))
        self.is_training = np.random.default_rng([seed, 2]).random(len(examples)) >= held_out_share
        self.is_training[0] = True  # So that there is something to train on.
        table = selection.table_probabilities(
            examples, template.features, is_event, self.is_training
        )
        self.table_losses = _log_loss(table, is_event)[~self.is_training]
        self.typical = float(table[is_event].mean())

    def losses(self, model: TransitionModel) -> Reals:
        """Return a model's log loss on each held-out example."""
        held_out = ~self.is_training
        return _log_loss(model.probabilities(self.examples[held_out]), self.is_event[held_out])

    def train(self, features: Sequence[Feature], *, has_hidden: bool = True) -> _Candidate:
        """Train a new network on the training examples."""
        features = _with_logarithms(self.examples, features)
        inputs, rows = self.examples.matrix(features), self.is_training
        trainer = Trainer(inputs, self.typical, has_hidden=has_hidden, seed=self.seed)
        steps = _HIDDEN_STEPS if has_hidden else _LINEAR_STEPS
        trainer.train(inputs[rows], self.is_event[rows], steps, 1, self.tick)
        return _Candidate(features, trainer, self.losses(self._model(features, trainer.arrays())))

    def refit(self, candidate: _Candidate, steps: int, rate_factor: float) -> TransitionModel:
        """Train a candidate further on all the examples, and return it as the final model."""
        features, trainer, _ = candidate
        trainer.train(self.examples.matrix(features), self.is_event, steps, rate_factor, self.tick)
        model = self._model(features, weights := trainer.arrays())
        parts = (self.examples[k : k + _MAX_ROWS] for k in range(0, len(self.examples), _MAX_ROWS))
        fitted = np.concatenate([model.probabilities(part) for part in parts])
        return replace(model, chance=Perceptron(weights | _thresholds(fitted, self.is_event)))

    def _model(self, features: Sequence[Feature], weights: Mapping[str, Reals]) -> TransitionModel:
        """Return a model with these weights, its range of training, and no thresholds."""
        chance = Perceptron({**weights, **_scalars(floor=0, ceiling=1, top=1)})
        return replace(self.template, features=features, chance=chance).with_range_of(self.examples)


def _scalars(**values: float) -> dict[str, Reals]:
    return {name: np.array([value], np.float64) for name, value in values.items()}


def _log_loss(probabilities: Reals, is_event: Reals) -> Reals:
    probabilities = probabilities.clip(1e-7, 1 - 1e-7)
    return np.asarray(-np.log(np.where(is_event, probabilities, 1 - probabilities)))


def _beats(losses: Reals, rival_losses: Reals) -> bool:
    """Tell whether a model's losses are lower than a rival's, by a paired z-test."""
    gains = rival_losses - losses
    return bool(gains.sum() > _MIN_Z * max(np.sqrt(gains @ gains), 1))


def _thresholds(fitted: Reals, is_event: Reals) -> dict[str, Reals]:
    """Round to 0 the probabilities below all at which an event was seen, and likewise to 1.

    If one level serves all the rest as well as the network does, the rule is a condition and a
    probability. That is then measured on all those examples together, which is far more exact.
    """
    edge = min(fitted[is_event].min(), np.median(fitted[is_event]) / 2) * (1 - 1e-6)
    if is_event.sum() >= _MIN_THRESHOLD_EVENTS and not (is_above := fitted > edge).all():
        level = is_event[is_above].mean()
        extra_loss = _log_loss(level * is_above, is_event).sum() - _log_loss(fitted, is_event).sum()
        n_distinct = len(np.unique(fitted[is_above][:_MAX_ROWS]))
        if extra_loss < min(10 + n_distinct / 2, _MAX_OVERFIT, is_event.sum() / 40):
            return _scalars(floor=edge, ceiling=edge, top=level)

    def floor(probabilities: Reals, happened: Reals) -> float:
        limit = min(probabilities[happened].min(initial=1) / 2, _NEAR_CERTAIN)
        return float(limit * ((probabilities < limit).sum() * _NEAR_CERTAIN >= 1))

    return _scalars(floor=floor(fitted, is_event), ceiling=1 - floor(1 - fitted, ~is_event), top=1)


def _wider_sets(
    examples: Examples, selected: Sequence[Feature], candidates: Sequence[Feature]
) -> list[list[Feature]]:
    """Return two sets of the neighbours' features that vary: their shares, and then all of them.

    Each keeps the selected features that are not about neighbours.
    """
    is_detailed = any(feature.is_detailed for feature in selected)
    local = [f for f in candidates if f.is_local and f.is_detailed == is_detailed]
    shares = [feature for feature in local if feature.kind == "share"]
    parts = [feature._replace(kind="part") for feature in shares if is_detailed]
    others = [feature for feature in selected if not feature.is_local]
    return [
        [feature for feature in features if np.ptp(examples.column(feature)) > 0] + others
        for features in (shares + parts, local)
    ]


def _with_logarithms(examples: Examples, features: Sequence[Feature]) -> list[Feature]:
    """Add the logarithms of wide counts, beside which a network could not tell 1 from 2."""
    counts = [feature for feature in features if feature.kind in ("count", "size")]
    return [*features, *(f.logged() for f in counts if examples.column(f).max() > _WIDE_COUNT)]
