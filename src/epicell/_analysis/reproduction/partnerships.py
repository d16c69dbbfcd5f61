"""R0 where infection passes only between partners, and a cell has at most one at a time.

A case and its partner are a Markov chain: the rules act on both, and then the partnership may end
and a new one form, with a healthy cell. A case lasts from its infection until it is healthy, and
its type is the state of its couple just after that infection. The next-generation matrix has the
expected cases of each type that one makes, reinfections of a partner among them. Every infection is
counted once, so the spectral radius is 1 exactly at the epidemic threshold. On why reinfection
matters, see Heijne, Herzog, Althaus, Low and Kretzschmar (2013).
"""

import functools
import math
from typing import Any

import numpy as np

from epicell._analysis.reproduction.couples import Couples
from epicell._analysis.reproduction.disease_free import DiseaseFreeState, Undefined
from epicell._analysis.reproduction.pairing import steady_pairing
from epicell._engines.compartments.approximations import Approximation
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import chance_trees_of
from epicell._model.dependencies import layers_read
from epicell._model.document import Keys
from epicell._model.tree import Needs
from epicell._space import constructs
from epicell._space.arrays import Reals
from epicell._space.cells import attributes_in, attributes_of_layers
from epicell._space.layers.partnerships import Partnerships

_LEAK = 1e-14
"""Every case ends with this chance in a step, so that one that never would can be solved for."""
_INFINITE = 1e8
_LEAST_ENDING = 1e-12
_BATCH = 32


def partnership_layer(baseline: DiseaseFreeState) -> Partnerships | None:
    """Return the first layer of partnerships that a rule into or out of infection reads."""
    definition, layers = baseline.definition, baseline.space.layers
    rules = [r for r in definition.rules if definition.infected & {*r.origins, *r.targets}]
    read = layers_read(definition, chance_trees_of(rules))
    found = (x for name, x in layers.items() if name in read and isinstance(x, Partnerships))
    return next(found, None)


class PartnershipR0:
    """The reproduction number of a model of couples. Making one may raise `Undefined`.

    Attributes:
        paired: The share of the cells that have a partner while nobody is infected.
    """

    def __init__(self, baseline: DiseaseFreeState, layer: Partnerships) -> None:
        self.baseline, self.layer, self.cells = baseline, layer, baseline.cells
        self._require_couples_only()
        couples = self._couples = Couples(baseline, layer)
        self._is_infected = np.isin(couples.state_of, list(baseline.definition.infected))
        self._require_plain_health()
        classes, states = np.arange(len(couples.sizes)), range(couples.healthy.shape[1])
        self._seeking = np.column_stack([self._chance("form", s, classes) for s in states])
        self._ending = max(float(self._chance("end", 0, classes)[0]), _LEAST_ENDING)
        seeking = (self._seeking * couples.healthy).sum(axis=1)
        if (np.abs(self._seeking - seeking[:, None]) * couples.healthy > 1e-12).any():
            raise self._undefined("r0.partners-unsteady", (*layer.keys, "form"))
        self._pairing = steady_pairing(couples.sizes, seeking, self._ending, couples.sides)
        self.paired = float(couples.sizes @ self._pairing.paired / self.cells.population)

    def _undefined(self, code: str, keys: Keys, **details: Any) -> Undefined:
        place = self.cells.document.place(keys)
        return Undefined(Message(code, place, name=self.layer.name, **details))

    def _require_couples_only(self) -> None:
        """Refuse whatever would make a couple's future rest on more than its own two phases."""
        layer, definition = self.layer, self.baseline.definition
        if layer.most > 1:
            raise self._undefined("r0.partners-concurrent", (*layer.keys, "most"))
        when, keys = definition.contacts[layer.name].when, layer.keys[:2]
        for place, node in [*constructs.of_rules(definition.rules), (keys, when or tree.ONE)]:
            terms = tree.find(tree.ContactTerm, node)
            is_within = all(type(t) is tree.Contacts and t.layers == (layer.name,) for t in terms)
            if not is_within or node.needs & Needs.TOTALS:
                raise self._undefined("r0.partners-and-others", place)
        for rule in definition.rules:
            if rule.kind == "after" and rule.when:
                raise self._undefined("r0.stay-with-condition", rule.keys)
        if [*tree.find(tree.Time, when), *tree.find(tree.TimeInState, layer.form)]:
            raise self._undefined("r0.partners-unsteady", keys)
        if self._attributes & self.cells.changing:
            raise self._undefined("r0.partners-unsteady", keys)

    @functools.cached_property
    def _attributes(self) -> set[str]:
        definition = self.baseline.definition
        of_layer = attributes_of_layers(definition.contacts[self.layer.name])
        return attributes_in(*chance_trees_of(definition.rules)) | of_layer

    def _require_plain_health(self) -> None:
        """Refuse healthy cells whose clocks matter, and infection that no partner passes on."""
        couples, definition = self._couples, self.baseline.definition
        if (couples.has_clock & couples.healthy.any(axis=0)).any():
            raise self._undefined("r0.healthy-clock", ("rules",))
        harmless = np.append(~self._is_infected, True)
        arising = couples.chances[~self._is_infected][:, harmless][..., list(definition.infected)]
        if not np.isfinite(couples.chances).all():
            raise Undefined("not_a_number")
        if arising.any():
            raise self._undefined("r0.partners-and-others", ("rules",))

    def _chance(self, key: str, state: int, classes: Any) -> Reals:
        """Return, by class, the chance in a step that the rate `form` or `end` gives."""
        rates = self._couples.value(getattr(self.layer, key), state, classes)
        if not np.all(rates >= 0):
            raise Undefined("not_a_number")
        step = self.baseline.definition.clock.step
        return np.broadcast_to(-np.expm1(-rates * step), len(classes))

    @functools.cached_property
    def _index(self) -> Any:
        """By member and partner, the number of a case's couple in the chain, or -1 for none."""
        couples = self._couples
        side = couples.sides[couples.class_of]
        can_pair = (side[:, None] != side) | (self.layer.between is None)
        exists = np.column_stack([can_pair, np.ones(len(side), np.bool_)])
        exists &= self._is_infected[:, None]
        return np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1)

    def _rules(self) -> tuple[Any, Any]:
        """Return the chances of a case's next couple, and those of the couple of a new case."""
        couples, index, none = self._couples, self._index, len(self._is_infected)
        case, partner = np.nonzero(index >= 0)
        is_paired, outcomes = partner < none, range(couples.following.shape[1])
        other = np.minimum(partner, none - 1)
        is_at_risk = is_paired & ~self._is_infected[other]
        moves, infections = _Entries(len(case)), _Entries(len(case))
        for theirs in outcomes:
            chance = np.where(is_paired, couples.chances[other, case, theirs], theirs == 0)
            new_partner = np.where(is_paired, couples.following[other, theirs], none)
            for own in outcomes:
                both = chance * couples.chances[case, partner, own]
                new_case = couples.following[case, own]
                moves.add(index[new_case, new_partner], both)
                infections.add(index[couples.following[other, theirs], new_case], both * is_at_risk)
        return moves.matrix(), infections.matrix()

    def _turnover(self) -> Any:
        """Return the chances of a case's couple after partnerships have ended and formed."""
        couples, pairing, none = self._couples, self._pairing, len(self._is_infected)
        case, partner = np.nonzero(self._index >= 0)
        own, entries = couples.class_of[case], _Entries(len(case))
        free = np.where(partner < none, self._ending, 1.0)
        finding = self._seeking[own, couples.state_of[case]] * pairing.matched[own]
        entries.add(np.arange(len(case)), 1 - free)
        entries.add(self._index[case, none], free * (1 - finding))
        on_side = np.bincount(couples.sides, pairing.seekers)[couples.sides]
        shares = couples.healthy * (pairing.seekers / np.where(on_side > 0, on_side, 1))[:, None]
        for k, state in zip(*np.nonzero(shares), strict=True):
            newcomer = k * couples.n_phases + couples.first_phase[state]
            entries.add(self._index[case, newcomer], free * finding * shares[k, state])
        return entries.matrix()

    @functools.cached_property
    def value(self) -> float:
        """The spectral radius of the next-generation matrix."""
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        (moves, infections), turnover = self._rules(), self._turnover()
        types = np.flatnonzero(infections.sum(axis=0))
        if not len(types):
            return 0.0
        factors = splu(csc_array((1 + _LEAK) * eye_array(moves.shape[0]) - moves @ turnover))
        starts, by_type = turnover[types], csc_array(infections)[:, types]
        columns = [
            starts @ factors.solve(by_type[:, k : k + _BATCH].toarray())
            for k in range(0, len(types), _BATCH)
        ]
        radius = float(np.abs(np.linalg.eigvals(np.hstack(columns))).max())
        return math.inf if radius > _INFINITE else radius

    def approximations(self) -> list[Approximation]:
        """Say what keeps the number from being exact."""
        definition, layer = self.baseline.definition, self.layer
        nodes = [*chance_trees_of(definition.rules), layer.form, layer.end]
        changes = bool(definition.interventions or tree.find(tree.Time, *nodes))
        applying = {"exact_at_start": changes, "drawn": self._attributes & self.cells.drawn}
        return [{"key": key, "names": ""} for key, applies in applying.items() if applies]


class _Entries:
    """A sparse square matrix, built up by one entry in each row at a time."""

    def __init__(self, size: int) -> None:
        self._size, self._parts = size, list[tuple[Any, Any, Any]]()

    def add(self, columns: Any, values: Any) -> None:
        """Add the values, but for those whose column is -1."""
        rows = np.flatnonzero((columns >= 0) & (values != 0))
        self._parts.append((values[rows], rows, columns[rows]))

    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return csr_array((values, (rows, columns)), (self._size, self._size))
