"""The variants of a model that differ only in the numbers of some parameters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node
from epicell._space.arrays import Reals
from epicell._space.space import Space

ParameterValues = dict[str, Any]
"""A number, or an array of one for each sample, by the label that it has in `Definition.values`."""


class ModelFamily:
    """A model whose parameters vary, in a fit, a sweep or the runs of a posterior.

    A sample has a number for each of `names`. `base` is the space at the `typical` values. Most
    parameters are only read by the rules, and then no sample needs a space of its own. `labels`
    has the label in `Definition.values` of each name.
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
            if self.varies([formula]):
                self.varying.add(label)
                self._derived[label] = formula
        settled = {keys: node for keys, node in definition.folded.items() if self.varies([node])}
        self.intervention_times = [v for keys, v in settled.items() if "interventions" in keys]
        """The times of interventions that differ between samples."""
        formulas = [item for x in definition.contacts.values() for item in x.formulas.items()]
        self.contacts_vary = self.varies(node for name, node in formulas if name != "weight")
        self.weights_vary = self.varies(node for name, node in formulas if name == "weight")
        of_cells = [
            definition.where,
            *(n for a in definition.attributes.values() for n in a.trees()),
        ]
        self.cells_vary = len(settled) > len(self.intervention_times) or self.varies(of_cells)

    @property
    def space_varies(self) -> bool:
        """Whether each sample needs its own cells or contacts."""
        return self.cells_vary or self.contacts_vary or self.weights_vary

    def varies(self, nodes: Iterable[Node | None]) -> bool:
        """Tell whether any of some trees differs between samples."""
        return any(node.name in self.varying for node in tree.find(tree.Parameter, *nodes))

    def transformed(self, change: Callable[[Space], Space]) -> "ModelFamily":
        """Return the family in which each space has been through a function."""
        return ModelFamily(lambda values: change(self._build(values)), self._typical, self._labels)

    def walking(self) -> "ModelFamily":
        """Return the family whose samples also have the factors of each walk, after the rest."""
        factors = [label for walk in self.base.definition.walks for label in walk.factors]
        if not factors:
            return self
        for keys, node in self.base.definition.folded.items():
            if keys[-2:] == ("walk", "every") and self.varies([node]):
                raise self.base.cells.document.error(keys, Message("observe.every-varies"))
        typical = {**self._typical, **dict.fromkeys(factors, 1.0)}
        return ModelFamily(self._build, typical, {**self._labels, **{f: f for f in factors}})

    def values(self, samples: Reals) -> ParameterValues:
        """Return the parameters that vary, for one sample or for a matrix with one in each row."""
        values = dict(zip(self._labels.values(), samples.T, strict=True))
        for label, formula in self._derived.items():
            values[label] = self.evaluate(formula, values)
        return values

    def evaluate(self, node: Node, values: ParameterValues) -> Any:
        """Return the value of an expression of parameters."""

        def leaf(node: Node, args: list[Any]) -> Any:
            if isinstance(node, tree.Parameter) and node.name in values:
                return values[node.name]
            return self.base.cells.leaf(node, args)

        return evaluate(node, leaf)

    def extremes(self, samples: Reals) -> list[int]:
        """Return the samples at which a constant that loading checks is lowest or highest."""
        definition, values = self.base.definition, self.values(samples)
        selections = [placement.selection for placement in definition.placements]
        selections += [move.selection for move in definition.moves]
        calls = tree.find(tree.Contacts, *(rule.value for rule in definition.rules))
        sums: list[Any] = [[rule.value] for rule in definition.rules]
        sums += [call.args for call in calls if call.function == "contagion"]
        sums += [rule.split for rule in definition.rules]
        sums += [[share] for rule in definition.rules for share in rule.split]
        sums += [[node] for chosen in selections for node in (chosen.count, chosen.share)]
        columns = list(values.values())
        for nodes in sums:
            if self.varies(nodes) and not any(node.needs for node in nodes):
                columns.append(sum(self.evaluate(node, values) for node in nodes))
        return sorted({int(pick(column)) for column in columns for pick in (np.argmin, np.argmax)})

    def space_at(self, sample: Reals) -> Space:
        """Build and check a sample's own space."""
        space = self._build(dict(zip(self.names, sample.tolist(), strict=True)))
        if space.definition.clock != self.base.definition.clock:
            raise space.cells.document.error(("until",), Message("space.clock-varies"))
        return space

    def base_with_values(self, sample: Reals) -> Space:
        """Return the base with other values, unchecked. It is right unless the space varies."""
        definition = self.base.definition
        definition = replace(definition, values={**definition.values, **self.values(sample)})
        return self.base.redefined(definition)
