"""The variants of a model that differ only in the numbers of some parameters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node
from epicell._space.space import Space

Reals = NDArray[np.float64]
Values = dict[str, Any]
"""A number, or an array of one for each draw, by the label that it has in `Definition.values`."""


class Family:
    """A draw has a number for each of `names`. `base` is the space at the typical ones.

    Most parameters are only read by the rules, and then no draw needs a space of its own.
    """

    def __init__(
        self,
        build: Callable[[Mapping[str, float]], Space],
        typical: Mapping[str, float],
        labels: Mapping[str, str],
    ) -> None:
        self._build, self._typical, self._labels = build, typical, labels
        self.names, self.base = list(typical), build(typical)
        definition = self.base.definition
        self.varying = set(labels.values())
        self._derived = {}
        for label, formula in definition.formulas.items():
            if self.moves([formula]):
                self.varying.add(label)
                self._derived[label] = formula
        settled = {keys: node for keys, node in definition.settled.items() if self.moves([node])}
        self.times = [node for keys, node in settled.items() if "interventions" in keys]
        """The times of interventions that differ between draws."""
        self.moves_contacts = self.moves(c.size for c in definition.contacts.values())
        self.moves_weights = self.moves(c.weight for c in definition.contacts.values())
        self.moves_cells = len(settled) > len(self.times) or self.moves(
            [definition.where, *(attribute.formula for attribute in definition.attributes.values())]
        )

    @property
    def moves_space(self) -> bool:
        return self.moves_cells or self.moves_contacts or self.moves_weights

    def moves(self, nodes: Iterable[Node | None]) -> bool:
        """Tell whether any of some trees differs between draws."""
        return any(node.name in self.varying for node in tree.find(tree.Parameter, *nodes))

    def changed(self, change: Callable[[Space], Space]) -> "Family":
        return Family(lambda values: change(self._build(values)), self._typical, self._labels)

    def values(self, draws: Reals) -> Values:
        """Return all that differs, for one draw or for a row of each."""
        found = dict(zip(self._labels.values(), draws.T, strict=True))
        for label, formula in self._derived.items():
            found[label] = self.evaluate(formula, found)
        return found

    def evaluate(self, node: Node, values: Values) -> Any:
        """Work out a tree of parameters."""

        def leaf(node: Node, args: list[Any]) -> Any:
            is_own = isinstance(node, tree.Parameter) and node.name in values
            return values[node.name] if is_own else self.base.cells.leaf(node, args)  # type: ignore[attr-defined]

        return evaluate(node, leaf)

    def space_at(self, draw: Reals) -> Space:
        """Build and check a draw's own space."""
        space = self._build(dict(zip(self.names, draw.tolist(), strict=True)))
        if space.definition.clock != self.base.definition.clock:
            raise space.cells.document.error(
                ("until",),
                "'until' or 'step' depends on a parameter that varies. Give it a number.",
            )
        return space

    def revalued(self, draw: Reals) -> Space:
        """Return the base with other values, unchecked. It is right unless the space moves."""
        definition = self.base.definition
        definition = replace(definition, values={**definition.values, **self.values(draw)})
        return self.base.redefined(definition)
