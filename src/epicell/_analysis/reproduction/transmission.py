"""Whom a case infects in one step, as a linear map from the cells to the cases.

Cases that the rules cannot tell apart are of one kind, and are worked out together. The map has a
part for groups and for everyone, and a part for what grid layers and networks add to that.

In a layer of places and bands, the case's class is a part of its kind. If those are too many,
the risk is taken as linear in the case's weight, which is small, and the error of that is measured.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epicell._analysis.reproduction.class_links import ClassLinks
from epicell._analysis.reproduction.disease_free import Undefined
from epicell._analysis.reproduction.risks import CasePairs, InfectionRisks
from epicell._engines.compartments.features import Feature
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import chance_trees_of
from epicell._space.arrays import Integers, Reals
from epicell._space.layers.base import Layer, PairClass
from epicell._space.layers.groups import Groups
from epicell._space.layers.pairs import batches

_MAX_KINDS = 64
"""Each kind of case costs a pass over the cells."""
_MAX_WORK = 3e8
"""The pairs of cells that can be listed."""
_MAX_GROUP_PAIRS = 2e7
_MAX_CLASS_KINDS = 300
_MAX_LINEAR_ERROR = 0.05
"""A rule that is further from linear for a typical case, such as count(I) > 0, has no R0 here."""
Term = Callable[[Any], Any]
"""Sums a value of each cell over those whom each case infects in a step, in the mean."""


class TransmissionMap:
    """The chance that each case infects each cell in a step, as a sum of terms.

    The matrix is never written out, but for the pairs of a network. `listed` has the layers
    that the rules read, groups aside, and `attributes` those that the groups share.
    """

    def __init__(self, risks: InfectionRisks) -> None:
        self.risks, self.cells = risks, risks.cells
        rules = [rule for state in risks.susceptible for rule in risks.rules_of(state)]
        nodes = list(map(risks.featured, chance_trees_of(rules)))
        around = tree.find(tree.ContactTerm, *nodes)
        layers, totals = risks.hazards.layers(around), tree.find(tree.Total, *nodes)
        self.layers = layers
        self.links = ClassLinks(self.cells, layers)
        self.listed = [
            x for x in layers if x.group_attributes is None and x not in self.links.weights
        ]
        self.attributes = sorted({name for x in layers for name in x.group_attributes or ()})
        reads_totals = bool(totals) or bool(tree.find(tree.TotalWhere, *nodes))
        self.reads_groups_or_totals = reads_totals or len(self.listed) < len(layers)
        reaches = [layer.max_distance for layer in self.listed if layer.max_distance]
        features = tree.find(Feature, *nodes, *map(risks.featured, reaches))
        traits = [risks.feature(feature.number) for feature in features if feature.source]
        traits += [risks.chance(node.states) for node in (*around, *totals)]  # type: ignore[attr-defined]
        traits += [risks.chance(n.states) for n in tree.find(tree.InState, *nodes) if n.source]
        self._counted = {s for node in (*around, *totals) for s in node.states}  # type: ignore[attr-defined]
        if tree.find(tree.TotalWhere, *nodes) or self._counted.intersection(risks.healthy):
            self._counted = set(risks.definition.all_states)
        self.is_binned, self.traits = False, [trait for trait in traits if np.ndim(trait)]
        self.kind = self._kinds(self.traits)
        self.is_linear, self.linear_error = False, 0.0
        if self.links.weights:
            finer = self._kinds([*self.traits, self.links.kind.astype(np.float64)])
            self.is_linear = finer.max() >= _MAX_CLASS_KINDS or self._are_too_many(finer)
            self.kind = self.kind if self.is_linear else finer
        is_local = not reads_totals and all(isinstance(term, tree.Contacts) for term in around)
        # The pairs in small groups are quicker to list than kinds to go through, and exact.
        if (
            self.attributes
            and is_local
            and self.cells.weights is None
            and not self.links.weights
            and self._has_too_many_kinds
            and sum(layer.total_neighbours(self.cells) for layer in layers) <= _MAX_GROUP_PAIRS
        ):
            self.listed, self.attributes, self.reads_groups_or_totals = layers, [], False

    @property
    def _has_too_many_kinds(self) -> bool:
        return self._are_too_many(self.kind)

    def _are_too_many(self, kind: Integers) -> bool:
        kinds = int(kind.max())
        return kinds >= _MAX_KINDS and kinds * self.cells.size > _MAX_WORK / 10

    def terms(self, case: int) -> list[list[Term]]:
        """Return, for each route, the terms of the map for a case in a state."""
        by_route: list[list[Term]] = [[] for _ in self.risks.baseline.routes]
        if case not in self._counted:  # A latent case changes nothing for anybody.
            return by_route
        parts = [self._in_groups_and_totals(case)] if self.reads_groups_or_totals else []
        if self.is_linear:
            parts.append(self._linear_in_classes(case))
        if self.listed:
            is_simple = not self.attributes and self.kind.max() < _MAX_KINDS
            classes = self.listed[0].pair_classes(self.cells, self.listed) if is_simple else None
            part = self._by_pairs(case) if classes is None else self._by_classes(case, classes)
            parts.append(part)
        for route, term in itertools.chain(*parts):
            by_route[route].append(term)
        return by_route

    def _kinds(self, traits: list[Reals]) -> Integers:
        """Number the cells by their distinct combinations of traits."""
        kind = np.zeros(self.cells.size if traits else 1, np.int64)
        for trait in traits:
            kind = pd.factorize(kind * len(kind) + pd.factorize(trait, use_na_sentinel=False)[0])[0]
        return kind

    def _each_kind(self, kind: Integers) -> Iterator[tuple[int, Any]]:
        """Yield a typical case of each kind, and what picks the kind's cells out."""
        for k in range(int(kind.max()) + 1):
            members = np.flatnonzero(kind == k)
            if self.is_binned:
                members = members[np.argsort(self.traits[0][members])]
            yield int(members[len(members) // 2]), members if kind.max() else slice(None)

    def _added_risk(
        self, view: CasePairs, case: int, without: CasePairs, without_case: int | None
    ) -> list[Any]:
        """Return, for each route, how much the risk in one view exceeds that in another."""
        after = self.risks.infection(view, case)
        before = self.risks.infection(without, without_case)
        gains = [a - b for a, b in zip(after, before, strict=True)]
        if (exists := self.cells.exists) is None:
            return gains
        return [np.where(exists[view.cell], gain, 0.0) for gain in gains]

    def _term(self, gain: Any, sum_over_contacts: Callable[[Reals], Reals], members: Any) -> Term:
        """Return the term for the cases of one kind, given the risk that they add to each cell."""

        def term(values: Any) -> Reals:
            sums, gains = np.zeros(self.cells.size), np.broadcast_to(gain * values, self.cells.size)
            sums[members] = sum_over_contacts(gains)[members]
            return sums

        return term

    def _fewer_kinds(self) -> Integers:
        """Return the kinds of case, with their traits in bins if they are too many."""
        if not self._has_too_many_kinds:
            return self.kind
        self.is_binned, bins = True, max(2, int(_MAX_KINDS ** (1 / len(self.traits))))
        levels = np.arange(1, bins) / bins
        return self._kinds([np.searchsorted(np.quantile(t, levels), t) * 1.0 for t in self.traits])

    def _view(self, source: int) -> CasePairs:
        """Return every cell with one case, and its weights in the layers of places and bands."""
        return CasePairs(source=source, links={} if self.is_linear else self.links.of(source))

    def _slopes(self, source: int, case: int) -> Iterator[tuple[int, Layer, Reals]]:
        """Yield, by route and layer, the risk that each unit of a case's weight adds to a cell."""
        apart, weight = CasePairs(source=source), 1 / max(self.cells.population, 1e6)
        for layer in self.links.weights:
            near = replace(apart, links={layer: (1.0, weight)})
            for route, gain in enumerate(self._added_risk(near, case, apart, case)):
                if np.any(gain):
                    yield route, layer, np.broadcast_to(gain / weight, self.cells.size)

    def _linear_in_classes(self, case: int) -> Iterator[tuple[int, Term]]:
        """Make one term of all the cases whose slopes differ only by a factor."""
        shapes: dict[tuple[int, Layer], list[tuple[Reals, Reals]]] = {}
        for source, members in self._each_kind(self._fewer_kinds()):
            for route, layer, slope in self._slopes(source, case):
                factor, known = slope[np.abs(slope).argmax()], shapes.setdefault((route, layer), [])
                alike = (x for shape, x in known if np.allclose(shape, slope / factor, 1e-5, 0))
                if (factors := next(alike, None)) is None:
                    known.append((slope / factor, factors := np.zeros(self.cells.size)))
                factors[members] = factor
        typical = max(self._error(k, case) for k in self.links.typical_cells())
        if typical > _MAX_LINEAR_ERROR:
            raise Undefined(Message("cohorts.r0-not-linear"))
        worst = (self._error(k, case) for k in self.links.heaviest_cells())
        self.linear_error = max(self.linear_error, typical, *worst)
        for (route, layer), known in shapes.items():
            for shape, factors in known:
                yield route, functools.partial(self._reached, layer, shape, factors)

    def _reached(self, layer: Layer, slope: Reals, factors: Reals, values: Any) -> Reals:
        gains = slope * values
        everyone = self.links.weights[layer].reached(gains * self.cells.people)
        return np.asarray(factors * (everyone - self.links.own[layer] * gains))

    def _error(self, source: int, case: int) -> float:
        """Return the share by which the linear risks misstate the infections of one case."""
        apart, links = CasePairs(source=source), self.links.of(source)
        exact = sum(self._added_risk(replace(apart, links=links), case, apart, case))
        linear = sum(slope * links[layer][1] for _, layer, slope in self._slopes(source, case))
        totals = [self.cells.total(x) - self.cells.flat(x)[source] for x in (exact, linear)]
        return float(abs(totals[0] - totals[1]) / (max(map(abs, totals)) or 1))

    def _in_groups_and_totals(self, case: int) -> Iterator[tuple[int, Term]]:
        """Sum over those who share each set of attributes, by inclusion and exclusion."""
        kind = self._fewer_kinds()
        sizes = range(len(self.attributes) + 1)
        subsets = [s for n in sizes for s in itertools.combinations(self.attributes, n)]
        for source, members in self._each_kind(kind):
            apart = self._view(source)
            views = {s: replace(apart, groups=dict.fromkeys(s, 1.0)) for s in subsets}
            gains = {s: self._added_risk(view, case, apart, None) for s, view in views.items()}
            for subset, route in itertools.product(subsets, range(len(gains[()]))):
                within = [s for s in subsets if set(s) <= set(subset)]
                gain = sum((-1) ** (len(subset) - len(s)) * gains[s][route] for s in within)
                if np.any(gain):
                    sum_in_groups = functools.partial(self._in_groups, subset)
                    yield route, self._term(gain, sum_in_groups, members)

    def _in_groups(self, attributes: tuple[str, ...], values: Reals) -> Reals:
        """Return the sum of a value over the others who share some attributes with each cell."""
        if not attributes:
            people = 1 if self.cells.weights is None else self.cells.weights
            return np.asarray((values * people).sum() - values)
        return Groups(attributes).sum_around(self.cells, values)

    def _by_classes(self, case: int, classes: list[PairClass]) -> Iterator[tuple[int, Term]]:
        """Work the risk out once for each kind of case and each class of pairs."""
        for source, members in self._each_kind(self.kind):
            view = self._view(source)
            value = self.risks.reader(view, self.risks.susceptible[0], case)
            limits = {x: value(x.max_distance) if x.max_distance else 0 for x in self.listed}
            for distances, sum_to_sources in classes:
                is_near = {x: 1.0 * (distance <= limits[x]) for x, distance in distances.items()}
                links = {**view.links, **{x: (member, member) for x, member in is_near.items()}}
                gains_by_route = self._added_risk(replace(view, links=links), case, view, case)
                for route, gain in enumerate(gains_by_route):
                    if np.any(gain):
                        yield route, self._term(gain, sum_to_sources, members)

    def _by_pairs(self, case: int) -> Iterator[tuple[int, Term]]:
        """List every pair of neighbours, and make a sparse matrix for each route."""
        import scipy.sparse

        cells, size = self.cells, self.cells.size
        if sum(layer.total_neighbours(cells) for layer in self.listed) > _MAX_WORK:
            raise Undefined("too_many_pairs")
        entries: dict[int, list[tuple[Reals, Integers, Integers]]] = {}
        for batch in batches(cells, sum(layer.max_neighbours(cells) for layer in self.listed)):
            by_layer = [layer.pairs(cells, batch) for layer in self.listed]
            keys_by_layer = [pairs.cell * size + pairs.source for pairs in by_layer]
            inverse, keys = pd.factorize(np.concatenate(keys_by_layer))
            cell, source = np.divmod(keys, size)
            rows_by_layer = np.split(inverse, np.cumsum([*map(len, keys_by_layer)])[:-1])
            links: dict[Layer, tuple[Any, Any]] = {}
            for layer, pairs, listed in zip(self.listed, by_layer, rows_by_layer, strict=True):
                is_linked = 1.0 * (np.bincount(listed, minlength=len(keys)) > 0)
                weights = np.bincount(listed, pairs.weights(cells, layer.weight), len(keys))
                links[layer] = is_linked, weights
            labels = {name: cells.group_labels((name,)) for name in self.attributes}
            shared = {n: 1.0 * ((g[cell] == g[source]) & (g[cell] >= 0)) for n, g in labels.items()}
            of_classes = {} if self.is_linear else self.links.between(cell, source)
            view, links = CasePairs(cell, source, of_classes, shared), links | of_classes
            gains_by_route = self._added_risk(replace(view, links=links), case, view, case)
            for route, gain in enumerate(gains_by_route):
                if np.any(gain):
                    entries.setdefault(route, []).append((gain * (cell != source), source, cell))
        for route, parts in entries.items():
            gains, rows, columns = map(np.concatenate, zip(*parts, strict=True))
            matrix = scipy.sparse.csr_array((gains, (rows, columns)), (size, size))
            yield route, functools.partial(_times, matrix)


def _times(matrix: Any, values: Any) -> Any:
    return matrix @ np.broadcast_to(values, matrix.shape[1])
