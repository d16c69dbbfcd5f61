"""A chance as a trained perceptron, in the plain arrays that the automaton reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._engines.native.mlp import SHARPNESS
from epicell._model import tree
from epicell._neural.rules.features import Reals

# The keys of `arrays`, in the order in which the automaton's perceptron reads them.
_SCALARS = ("scale", "floor", "ceiling", "top", "bias")
_LAYERS = ("slopes", "first_bias", "first", "second_bias", "second", "last")


@dataclass(frozen=True)
class Perceptron:
    """A hazard from two hidden layers and a linear term.

    A probability under the array `floor` becomes 0, and one over `ceiling` becomes `top`.
    """

    arrays: Mapping[str, Reals]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Reals], n_inputs: int) -> "Perceptron":
        """Check stored weights. The kernel trusts the shapes, so wrong ones are a ValueError."""
        n, hidden = n_inputs, len(arrays["last"])
        layers = [(n,), (hidden,), (n, hidden), (hidden,), (hidden, hidden), (hidden,)]
        shapes = dict(zip(_LAYERS, layers, strict=True)) | dict.fromkeys(_SCALARS, (1,))
        if {name: array.shape for name, array in arrays.items()} != shapes:
            raise ValueError("the weights do not fit")
        return cls(arrays)

    def __call__(self, inputs: Reals) -> Reals:
        """Return the probability in each row. This does in NumPy what `native.mlp` does."""
        arrays = self.arrays
        first = np.maximum(inputs @ arrays["first"] + arrays["first_bias"], 0)
        second = np.maximum(first @ arrays["second"] + arrays["second_bias"], 0)
        output = arrays["bias"] + inputs @ arrays["slopes"] + second @ arrays["last"]
        p = -np.expm1(-arrays["scale"] * np.logaddexp(0, SHARPNESS * output) / SHARPNESS)
        return np.where(p < arrays["floor"], 0, np.where(p > arrays["ceiling"], arrays["top"], p))

    def expression(self, inputs: Sequence[tree.Node]) -> tree.Node:
        """Return the same chance for the automaton, with weights as `native.mlp` lays them out."""
        parts: list[Any] = [self.arrays["first"].shape, *map(self.arrays.get, _SCALARS + _LAYERS)]
        weights = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
        return tree.Perceptron(weights.tobytes(), args=tuple(inputs))
