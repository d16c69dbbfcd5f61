"""What each contact term of the rules means: the one definition that all engines share.

Every term is lowered to arithmetic on a single primitive, the `NeighbourSum`, which is written Σ
below. An engine or an analysis needs to know only how to work that out.

    count(I)         Σ 1 over the neighbours in I, each times its weight
    exposure(x, I)   Σ x
    contagion(p, I)  risk(Σ hazard(p)), with hazard(p) = -log(1 - p) and risk(h) = 1 - exp(-h)
    share(I)         ratio(count(I), count(every state))
    at(0, 1) == I    any(Σ 1 over the site at that offset)
    impact(I)        the sum over the degrees of rate * count(I), where degree 0 has the cell itself
    impact_share(I)  the same with share(I)
    met(7, I)        count(I) in the layer of those who were neighbours lately

A layer's `when` is read for both ends of a contact: its sum is 0 for a cell where that is false,
and leaves out the neighbours where it is.

Hazards add where chances do not, so `contagion` is the Reed-Frost chance 1 - Π(1 - p), and the part
of one neighbour or one layer in an infection is its part of the sum.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._model.tree import ONE, ZERO, ContactTerm, Needs, Node, States, op
from epicell._space.layers.base import Layer, SignedLayers, Window
from epicell._space.layers.grid import Stencil
from epicell._space.layers.recent import recent_neighbours
from epicell._space.space import Space


@dataclass(frozen=True)
class Neighbourhood:
    """One set of neighbours: the layer of a `name`, an impact `degree`, or else a single site."""

    layers: SignedLayers
    name: str | None = None
    degree: int | None = None


@dataclass(frozen=True)
class NeighbourSum(ContactTerm):
    """The weighted sum of its argument over the neighbours in some states. With none, it counts."""

    neighbourhoods: tuple[Neighbourhood, ...]

    @property
    def value(self) -> Node:
        """What one neighbour adds, before its weight."""
        return self.args[0] if self.args else ONE

    @property
    def is_degree(self) -> bool:
        """Whether it counts an impact degree. Only then can a layer have a negative sign."""
        return self.neighbourhoods[0].degree is not None

    @property
    def layers(self) -> SignedLayers:
        """The layers of all the neighbourhoods. One who is in two of them counts twice."""
        return tuple(part for each in self.neighbourhoods for part in each.layers)


class Hazards:
    """Lowers the contact terms of one model.

    Args:
        space: The model.
        impact_rates: These stand in for the model's own, where a caller has rewritten its trees.
        is_continuous: Whether time is continuous. The chance that `contagion` is given is then
            itself the hazard of one step, and the term is the sum of those.
    """

    def __init__(
        self,
        space: Space,
        impact_rates: Sequence[Node] | None = None,
        *,
        is_continuous: bool = False,
    ) -> None:
        self._space, self._is_continuous = space, is_continuous
        self._rates = space.definition.impact_rates if impact_rates is None else impact_rates
        self._every_state = space.definition.all_states
        self._sites: dict[tuple[tuple[int, ...], str], Neighbourhood] = {}
        self._recents: dict[tuple[str, int], Neighbourhood] = {}

    def lower(self, node: Node) -> Node:
        """Return an expression with each contact term replaced by its formula."""
        return tree.rewrite(node, lambda n: self.formula(n) if isinstance(n, ContactTerm) else n)

    def formula(self, term: ContactTerm) -> Node:
        """Return one term as arithmetic on sums. Its argument is left as it is."""
        match term:
            case tree.Met(states, _, (name,), window):
                return NeighbourSum(states, (self._recent(name, window),), args=term.args)
            case tree.Contacts(states, function, names):
                if function == "contagion" and not self._is_continuous:
                    return op("risk", self._sum(states, names, op("hazard", *term.args)))
                total = self._sum(states, names, *term.args)
                if function == "share":
                    return op("ratio", total, self._sum(self._every_state, names))
                return total
            case tree.At(states, offset, border):
                return op("any", NeighbourSum(states, (self._site(offset, border),)))
            case tree.Ring(states, degree):
                return self._count_in_degree(degree, states)
            case tree.Impact(states, is_share):
                terms = []
                for degree, rate in enumerate(self._rates[: len(self._space.degrees)]):
                    part = self._count_in_degree(degree, states)
                    if is_share:
                        part = op("ratio", part, self._count_in_degree(degree, self._every_state))
                    terms.append(op("*", rate, part))
                return tree.joined("+", terms)
        return term

    def neighbourhoods(self, term: ContactTerm) -> list[Neighbourhood]:
        """Return the neighbourhoods of one term, without those of any terms in its argument."""
        sums = _outermost_sums(self.formula(term))
        return list(dict.fromkeys(each for total in sums for each in total.neighbourhoods))

    def layers(self, terms: Iterable[ContactTerm]) -> list[Layer]:
        """Return the layers that some terms look at, with each intersection taken apart."""
        neighbourhoods = [each for term in terms for each in self.neighbourhoods(term)]
        layers = [layer for each in neighbourhoods for _, layer in each.layers]
        return list(dict.fromkeys(factor for layer in layers for factor in layer.factors))

    def _sum(self, states: States, names: Sequence[str], *value: Node) -> Node:
        """Return the sum of a value, or the count, over some named layers."""
        sums: list[Node] = []
        unconditional: list[Neighbourhood] = []
        for name in names:
            layer = Neighbourhood(((1, self._space.layers[name]),), name)
            if (when := self._space.definition.contacts[name].when) is None:
                unconditional.append(layer)
                continue
            args = value
            if when.needs & Needs.CELL:
                is_present = tree.as_source(when)
                args = (op("if", is_present, *value, ZERO) if value else is_present,)
            sums.append(op("if", when, NeighbourSum(states, (layer,), args=args), ZERO))
        if unconditional:
            sums.insert(0, NeighbourSum(states, tuple(unconditional), args=value))
        return tree.joined("+", sums)

    def _recent(self, name: str, window: float) -> Neighbourhood:
        """Return those who were neighbours in a layer within some time."""
        clock = self._space.definition.clock
        steps = math.floor(min(window / clock.step + STEP_TOLERANCE, clock.steps))
        if (name, steps) not in self._recents:
            when = self._space.definition.contacts[name].when
            layer = recent_neighbours(self._space.layers[name], Window(name, steps, when))
            self._recents[name, steps] = Neighbourhood(((1, layer),), name)
        return self._recents[name, steps]

    def _count_in_degree(self, degree: int, states: States) -> Node:
        others = NeighbourSum(states, (Neighbourhood(self._space.degrees[degree], degree=degree),))
        if degree > 0:
            return others
        return op("+", ONE if states == self._every_state else tree.InState(states), others)

    def _site(self, offset: tuple[int, ...], border: str) -> Neighbourhood:
        if (offset, border) not in self._sites:
            layer = Stencil.at(self._space.cells.roster.shape, border, offset)
            self._sites[offset, border] = Neighbourhood(((1, layer),))
        return self._sites[offset, border]


def _outermost_sums(node: Node) -> list[NeighbourSum]:
    if isinstance(node, NeighbourSum):
        return [node]
    if isinstance(node, tree.TotalWhere):
        return []
    return [total for arg in node.args for total in _outermost_sums(arg)]
