"""A chance as a model tree: linear thresholds that lead to generalised linear models.

Each part is a weighted sum over neighbours, so it keeps its shape past the counts that it was
fitted to. A perceptron does not.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epicell._model import tree
from epicell._model.tree import ONE, ZERO, Node, Number, op
from epicell._neural.rules.features import Reals

_SPLIT, _CHANCE, _HAZARD = range(3)  # The kinds of node, as they are stored.


@dataclass(frozen=True, eq=False)
class Leaf:
    """A weighted sum of the inputs, which is the hazard or else the chance itself.

    The last of `weights` is the intercept. A sum past the limits of a chance is cut off there.
    """

    weights: Reals
    is_hazard: bool = False

    def __call__(self, inputs: Reals) -> Reals:
        total = _weighted_sum(self.weights, inputs).clip(min=0)
        return np.asarray(-np.expm1(-total) if self.is_hazard else total.clip(max=1))

    @property
    def is_constant(self) -> bool:
        return not self.weights[:-1].any()

    def expression(self, inputs: Sequence[Node]) -> Node:
        """Return the same chance, for the automaton."""
        if self.is_constant:
            return Number(self._constant)
        total = op("+", _sum_expression(self.weights, inputs), Number(float(self.weights[-1])))
        total = op("max", total, ZERO)
        return op("risk", total) if self.is_hazard else op("min", total, ONE)

    def formula(self, names: Sequence[str]) -> str:
        """Write it much as a model file would."""
        if self.is_constant:
            return f"{self._constant:.3g}"
        total = _sum_text(self.weights, [*names, ""])
        total = f"max(0, {total})" if (self.weights < 0).any() else total
        if self.is_hazard:
            return f"1 - exp(-({total}))"
        return f"min(1, {total})"

    def restricted(self, columns: Reals) -> "Leaf":
        """Return it on some of its inputs, which must include all that it reads."""
        return replace(self, weights=self.weights[[*columns, -1]])

    def nodes(self) -> Iterator["ModelTree"]:
        yield self

    @property
    def _constant(self) -> float:
        return float(self(np.zeros((1, len(self.weights) - 1)))[0])


@dataclass(frozen=True, eq=False)
class Split:
    """A choice between two trees, by whether a weighted sum of the inputs is over a threshold.

    The last of `weights` is minus the threshold.
    """

    weights: Reals
    above: "ModelTree"
    below: "ModelTree"

    def __call__(self, inputs: Reals) -> Reals:
        return np.where(self.is_above(inputs), self.above(inputs), self.below(inputs))

    def is_above(self, inputs: Reals) -> Reals:
        return _weighted_sum(self.weights, inputs) > 0

    def expression(self, inputs: Sequence[Node]) -> Node:
        """Return the same chance, for the automaton."""
        test = op(">", _sum_expression(self.weights, inputs), Number(-float(self.weights[-1])))
        return op("if", test, self.above.expression(inputs), self.below.expression(inputs))

    def formula(self, names: Sequence[str]) -> str:
        """Write it much as a model file would."""
        above = self.above.formula(names)
        above = f"({above})" if isinstance(self.above, Split) else above
        test = f"{_sum_text(self.weights[:-1], names)} > {0 - self.weights[-1]:.4g}"
        return f"{above} if {test} else {self.below.formula(names)}"

    def restricted(self, columns: Reals) -> "Split":
        """Return it on some of its inputs, which must include all that it reads."""
        branches = self.above.restricted(columns), self.below.restricted(columns)
        return Split(self.weights[[*columns, -1]], *branches)

    def nodes(self) -> Iterator["ModelTree"]:
        """Yield itself, then all above, then all below."""
        yield self
        yield from self.above.nodes()
        yield from self.below.nodes()


ModelTree = Leaf | Split


def columns_read(root: ModelTree) -> Reals:
    """Return the positions of the inputs that a tree depends on."""
    return np.flatnonzero(np.any([node.weights[:-1] for node in root.nodes()], axis=0))


def tree_to_arrays(root: ModelTree) -> dict[str, Reals]:
    """Return a row for each node: its kind, and then its weights."""
    rows = [
        [_SPLIT if isinstance(n, Split) else _HAZARD if n.is_hazard else _CHANCE, *n.weights]
        for n in root.nodes()
    ]
    return {"nodes": np.array(rows, np.float64)}


def tree_from_arrays(arrays: Mapping[str, Reals], n_inputs: int) -> ModelTree:
    """Read what `tree_to_arrays` gave. Rows that make no tree are a ValueError."""
    if arrays["nodes"].shape[1:] != (n_inputs + 2,):
        raise ValueError("the weights do not fit")
    stack: list[ModelTree] = []
    for row in arrays["nodes"][::-1]:
        if row[0] in (_CHANCE, _HAZARD):
            stack.append(Leaf(row[1:], bool(row[0] == _HAZARD)))
        else:
            *stack, below, above = stack
            stack.append(Split(row[1:], above, below))
    (root,) = stack
    return root


def _weighted_sum(weights: Reals, inputs: Reals) -> Reals:
    total = np.full(len(inputs), weights[-1])
    for k in np.flatnonzero(weights[:-1]):
        total += weights[k] * inputs[:, k]
    return total


def _sum_expression(weights: Reals, inputs: Sequence[Node]) -> Node:
    pairs = zip(weights[:-1].tolist(), inputs, strict=True)
    return tree.joined("+", [op("*", Number(weight), node) for weight, node in pairs if weight])


def _sum_text(weights: Reals, names: Sequence[str]) -> str:
    """Write a weighted sum with its positive terms first. An empty name stands for 1."""
    terms = []
    for weight, name in sorted(zip(weights, names, strict=True), key=lambda term: term[0] < 0):
        if weight:
            factors = [] if name and abs(weight) == 1 else [f"{abs(weight):.3g}"]
            terms.append(
                ("- " if weight < 0 else "+ ") + " * ".join(filter(None, [*factors, name]))
            )
    return " ".join(terms).removeprefix("+ ")
