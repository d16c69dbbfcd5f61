"""A whole learned rule, which has a model for each transition, and its stored form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._neural.rules.features import ALL, POOLED, Examples, Feature
from epicell._neural.rules.transition_model import TransitionModel
from epicell._neural.storage import StoredNetwork

_FORMAT_VERSION = 2  # Version 1 has only perceptrons, and no logarithms among their inputs.
_STORED_KEYS = ("changes", "pooled")  # Those of `transitions` and of `fallback`.


@dataclass(frozen=True)
class NeuralRule:
    """The learned transitions of a model, in the order in which they apply.

    Attributes:
        fallback: The same from pooled counts alone, for a space that lacks the layers, degrees
            or distances which `transitions` read. It is empty if they read none.
        metadata: The `states`, the `step` and its `unit`, the examples of each state
            (`sightings`), the `fewest` and the `most` neighbours that a cell had, and whether
            those were always whole numbers (`has_whole_counts`).
    """

    transitions: Sequence[TransitionModel]
    fallback: Sequence[TransitionModel]
    metadata: Mapping[str, Any]

    @classmethod
    def from_stored(cls, stored: StoredNetwork) -> "NeuralRule":
        """Return the rule that a file holds, or refuse one whose weights do not fit."""

        def read(prefix: str, entry: Mapping[str, Any]) -> TransitionModel:
            names = [name for name in stored.arrays if name.startswith(prefix)]
            arrays = {name.removeprefix(prefix): stored.arrays[name] for name in names}
            return TransitionModel.from_stored(entry, arrays, metadata["states"])

        metadata = dict(stored.metadata)
        try:
            transitions, fallback = (
                [read(f"{key}.{k}.", entry) for k, entry in enumerate(metadata.pop(key))]
                for key in _STORED_KEYS
            )
        except (KeyError, TypeError, ValueError):
            raise InputError(Message("neural.not-a-rule", option("learned"))) from None
        return cls(transitions, fallback, metadata)

    def to_stored(self) -> StoredNetwork:
        arrays, metadata = dict[str, Any](), dict(self.metadata)
        for key, models in zip(_STORED_KEYS, (self.transitions, self.fallback), strict=True):
            metadata[key] = [model.to_dict() for model in models]
            for k, model in enumerate(models):
                arrays |= {
                    f"{key}.{k}.{n}": a.astype(np.float64) for n, a in model.to_arrays().items()
                }
        return StoredNetwork("rule", arrays, metadata, _FORMAT_VERSION)

    def transitions_for(
        self, groups: Sequence[str], origin: str | None = None
    ) -> Sequence[TransitionModel] | None:
        """Return the transitions, out of one state or all, that can run with these groups alone."""
        for models in filter(None, (self.transitions, self.fallback)):
            chosen = models if origin is None else [m for m in models if m.origin == origin]
            if set(groups_read_by(chosen)) <= set(groups):
                return chosen
        return None


def groups_read_by(models: Sequence[TransitionModel]) -> list[str]:
    return list(dict.fromkeys(f.group for model in models for f in model.reads if f.group))


def learn_rule(
    own: Examples,
    rewired: Examples | None,
    metadata: Mapping[str, Any],
    seed: int,
    progress: Callable[[float], None],
) -> NeuralRule:
    """Learn every transition that is shown on the model's `own` contacts, or on `rewired` ones.

    `progress` is given the share that is done.
    """
    from epicell._neural.rules.model_selection import learn_transition, observed_transitions

    examples = own + rewired if rewired else own
    observed, ticks = list(observed_transitions(examples)), 0
    transitions, fallback = list[TransitionModel](), list[TransitionModel]()
    pooled_groups = [group for group in examples.counts if group in (POOLED, ALL)]

    def tick() -> None:
        nonlocal ticks
        ticks += 1  # How many there will be is not known, so their share only tends to 1.
        progress((len(fallback) + ticks / (ticks + 20)) / len(observed))

    for origin, target, rows in observed:
        at_risk, ticks = examples[rows], 0
        model = learn_transition(at_risk, origin, target, list(examples.counts), seed, tick)
        transitions.append(model)
        if any(feature.is_detailed for feature in model.reads):
            # What pooled counts say of the layers rests on how the model's own contacts mix them.
            on_own = at_risk[rows < len(own)]
            at_risk = on_own if target in on_own.next_state else at_risk
            model = learn_transition(at_risk, origin, target, pooled_groups, seed, tick)
        fallback.append(model)
    has_contacts = POOLED in examples.counts
    sizes = examples.column(Feature("size", POOLED)) if has_contacts else np.zeros(1)
    metadata = {
        **metadata,
        "states": list(examples.states),
        "sightings": np.bincount(examples.state, minlength=len(examples.states)).tolist(),
        "fewest": float(sizes.min()),
        "most": float(sizes.max()),
        "has_whole_counts": not (sizes % 1).any(),
    }
    differs = any(a is not b for a, b in zip(transitions, fallback, strict=True))
    return NeuralRule(transitions, fallback if differs and has_contacts else [], metadata)
