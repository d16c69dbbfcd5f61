"""One learned transition between states: its chance, its inputs, and their range in training."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epicell._neural.rules.features import STAY, Examples, Feature, Reals
from epicell._neural.rules.model_tree import Leaf, ModelTree, tree_from_arrays, tree_to_arrays
from epicell._neural.rules.perceptron import Perceptron

_MAX_NAMED = 5  # The features of one group that are named singly.


@dataclass(frozen=True)
class TransitionModel:
    """The probability of going from `origin` to `target`, if no transition listed earlier is made.

    Attributes:
        features: The inputs of `chance`.
        preconditions: Sets of counts. The probability is 0 unless each has one above 0.
        n_events: How often the transition was seen in training.
        lows, highs: The range that `ranged_values` had in training.
    """

    origin: str
    target: str
    features: Sequence[Feature]
    preconditions: Sequence[Sequence[Feature]]
    chance: ModelTree | Perceptron
    n_events: int
    lows: Reals = field(default_factory=lambda: np.zeros(1))
    highs: Reals = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def from_stored(
        cls, metadata: Mapping[str, Any], arrays: Mapping[str, Reals], states: Sequence[str]
    ) -> "TransitionModel":
        """Read what `to_dict` and `to_arrays` gave. Parts that do not fit are a ValueError."""
        features, *preconditions = (
            [Feature(*map(str, fields)) for fields in listed]
            for listed in (metadata["senses"], *metadata["needs"])
        )
        weights = dict(arrays)
        lows, highs = weights.pop("lows"), weights.pop("highs")
        read = tree_from_arrays if "nodes" in weights else Perceptron.from_arrays
        chance, origin, target = read(weights, len(features)), metadata["from"], metadata["to"]
        n_events = int(metadata["events"])
        model = cls(origin, target, features, preconditions, chance, n_events, lows, highs)
        sizeless = [f for f in model.reads if f.unlogged().kind not in ("size", "stay")]
        named = {origin, target, *(feature.state for feature in sizeless)}
        if {lows.shape, highs.shape} != {(len(features) + 1,)} or named - set(states):
            raise ValueError("the weights do not fit")
        return model

    def to_dict(self) -> dict[str, Any]:
        """Return all but the arrays, under the keys of a stored rule."""
        return {
            "from": self.origin,
            "to": self.target,
            "senses": [list(feature) for feature in self.features],
            "needs": self.preconditions,
            "events": self.n_events,
        }

    def to_arrays(self) -> dict[str, Reals]:
        chance = self.chance
        weights = chance.arrays if isinstance(chance, Perceptron) else tree_to_arrays(chance)
        return {**weights, "lows": self.lows, "highs": self.highs}

    @property
    def reads(self) -> list[Feature]:
        """All the features that it depends on, those of its preconditions too."""
        counts = [count for precondition in self.preconditions for count in precondition]
        return list(dict.fromkeys([*map(Feature.unlogged, self.features), *counts]))

    @property
    def titles(self) -> list[str]:
        """The names of what it reads. A star stands for the states, where it reads many."""
        by_group = Counter(feature.group for feature in self.reads)
        shown = [
            f._replace(state="*") if by_group[f.group] > _MAX_NAMED and f.state else f
            for f in map(Feature.unlogged, self.features)
        ]
        states = {feature.state for feature in self.features}
        shown += [feature for feature in self.reads if feature.state not in states]
        return [feature.title for feature in dict.fromkeys(shown)]

    @property
    def formula(self) -> str | None:
        """The probability, much as a model file would write it. A perceptron has none."""
        if isinstance(self.chance, Perceptron):
            return None
        text = self.chance.formula([feature.title for feature in self.features])
        sums = [" + ".join(count.title for count in counts) for counts in self.preconditions]
        return f"0 if {' == 0 or '.join(sums)} == 0 else {text}" if sums else text

    @property
    def is_patchwork(self) -> bool:
        """Whether it is a tree of several sloping leaves, which may only be tracing a curve."""
        nodes = () if isinstance(self.chance, Perceptron) else self.chance.nodes()
        return sum(isinstance(node, Leaf) and not node.is_constant for node in nodes) > 1

    @property
    def longest_stay(self) -> float:
        """The longest stay seen in training. A longer one counts as this."""
        return float(self.highs[self.features.index(STAY)])

    def ranged_values(self, examples: Examples) -> Reals:
        """Return the values whose range is kept: each feature, and then the sum of the counts."""
        values = examples.matrix(self.features)
        is_count = np.array([feature.kind == "count" for feature in self.features], np.bool_)
        return np.column_stack([values, values[:, is_count].sum(axis=1)])

    def with_range_of(self, examples: Examples) -> "TransitionModel":
        """Return it with the range of the examples that it was trained on."""
        values = self.ranged_values(examples)
        return replace(self, lows=values.min(axis=0), highs=values.max(axis=0))

    def probabilities(self, examples: Examples) -> Reals:
        """Return the probability in each row."""
        inputs = examples.matrix(self.features).astype(np.float64)
        if STAY in self.features:
            stays = inputs[:, self.features.index(STAY)]
            stays[:] = np.minimum(stays, self.longest_stay)
        return np.asarray(self.chance(inputs) * examples.satisfy(self.preconditions))
