"""Who infected whom: the source is drawn in proportion to its part of the hazard."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

from epicell._model import tree
from reference import contacts, streams, values
from reference.source_terms import Route, counted_states

CERTAIN = 1e150
"""The weight of an infinite hazard."""


class Case(NamedTuple):
    """A row of the log. `parent` is the row of the source's own case.

    `exposed` has, for each layer in whose group this is the first case, its susceptible members.
    """

    time: int
    cell: int
    source: int | None
    layer: str | None
    generation: int
    parent: int | None
    state: int
    exposed: dict


def as_weight(hazard):
    return min(hazard, CERTAIN) if hazard > 0 else 0.0


def choose(weights, fraction):
    """Return the key that holds some fraction of the total weight, or None if there is none."""
    point = fraction * sum(weights.values())
    for key, so_far in zip(weights, itertools.accumulate(weights.values()), strict=True):
        if point < so_far:
            return key
    return None


class Log:
    def __init__(self, run):
        self.run, self.cases, self.latest, self.struck = run, [], {}, set()
        definition = run.definition
        rules = [
            rule
            for rule in definition.rules
            if any(run.infects(old, new) for old in rule.origins for new in rule.targets)
        ]
        self.susceptible = {s for rule in rules for s in rule.origins} - definition.infected
        self.routes = {rule.keys: Route(run, rule, self.susceptible) for rule in rules}
        changing = {name for name, _ in definition.assignments()}
        # The states that each layer of lasting groups can infect.
        self.group_layers = {}
        for route in self.routes.values():
            for name in {term.part for term in route.terms} & definition.contacts.keys():
                layer = definition.contacts[name]
                if layer.spec.kind == "groups" and layer.attributes[0] not in changing:
                    origins = set(route.rule.origins) - definition.infected
                    self.group_layers[name] = self.group_layers.get(name, set()) | origins
        self.add([cell for cell in run.cells if run.state[cell] in definition.infected], {})

    def add(self, cells, sources):
        """Log some cells that have just been infected."""
        earlier = dict(self.latest)
        for cell in cells:
            source, layer = sources.get(cell) or (None, None)
            parent, generation = earlier.get(source), 0
            if source is not None:
                generation = 1 if parent is None else self.cases[parent].generation + 1
            self.latest[cell] = len(self.cases)
            origin = source, layer, generation, parent
            state, exposed = self.run.state[cell], self.exposed_by(cell)
            self.cases.append(Case(self.run.step + 1, cell, *origin, state, exposed))

    def exposed_by(self, cell):
        run, exposed = self.run, dict.fromkeys(self.group_layers, 0)
        for name, states in self.group_layers.items():
            (attribute,) = run.definition.contacts[name].attributes
            group = run.attributes[attribute][cell]
            if (name, group) not in self.struck:
                self.struck.add((name, group))
                members = run.groups(attribute).get(group, ())
                exposed[name] = sum(run.state[member] in states for member in members)
        return exposed

    def open_cases(self):
        """Return the rows of the cases that can still infect."""
        states = set(self.run.definition.infected)
        for route in self.routes.values():
            for call in route.calls.values():
                if not (counted := counted_states(self.run, call)) & self.susceptible:
                    states |= counted
        return sorted(row for cell, row in self.latest.items() if self.run.state[cell] in states)

    def fraction(self, cell, number):
        key = streams.branch(self.run.key(streams.stream("source")), number)
        return streams.sample("uniform", key, cell, 0, 1)

    def source_of(self, cell, rule):
        """Return the source and the layer of an infection by a rule, or None for an import."""
        route = self.routes[rule.keys]
        weights = {term: self.weights(cell, term, call) for term, call in route.terms.items()}
        sums = {term: as_weight(sum(weights[term].values())) for term in route.terms}
        imports = route.hazard(cell, {})
        if self.fraction(cell, 0) * as_weight(route.hazard(cell, sums)) < as_weight(imports):
            return None
        alone = {term: route.hazard(cell, {term: x}) for term, x in sums.items() if x}
        parts = {term: as_weight(hazard - imports) for term, hazard in alone.items()}
        parts = {term: x * sums[term] if x == CERTAIN else x for term, x in parts.items()}
        # If no term is enough by itself, their sizes decide, and neighbours come before totals.
        for each in (parts, {term: x for term, x in sums.items() if term.part is not None}, sums):
            if term := choose(each, self.fraction(cell, 1)):
                source = self.choose_source(cell, term, route.terms[term], weights[term])
                return None if source == cell else (source, self.name_of(term))
        return None

    def candidates(self, cell, term, call):
        """Return the (cell, weight) pairs that a term sums over, by rising cell."""
        run = self.run
        match call:
            case tree.Contacts():
                pairs = values.around(run, call, term.part, cell)
            case tree.Impact():
                pairs = [(j, 1) for j, g in contacts.degrees(run, cell).items() if g == term.part]
            case tree.At():
                pairs = [(other, 1) for other in contacts.cells_at(run, cell, *term.part)]
            case _:
                pairs = [(j, 1) for j in run.cells if all(run.holds(x, j) for x in call.args)]
        return sorted((j, weight) for j, weight in pairs if run.state[j] in term.states and weight)

    def weights(self, cell, term, call):
        """Return what each cell adds to a term."""
        weights = Counter()
        for other, weight in self.candidates(cell, term, call):
            x = 1
            if isinstance(call, tree.Contacts) and call.args:
                x = self.run.value(call.args[0], cell, other)
                if call.function == "contagion":
                    x = -math.log1p(-x) if x < 1 else math.inf
            weights[other] += as_weight(weight * x)
        return weights

    def choose_source(self, cell, term, call, weights):
        run, layer = self.run, self.run.definition.contacts.get(term.part)
        if layer is None:
            return choose(weights, self.fraction(cell, 2))
        reads_source = any(arg.needs & tree.Needs.SOURCE for arg in call.args)
        reads_cell = any(map(_reads_cell, call.args))
        is_group = layer.spec.kind in ("groups", "everyone") and not isinstance(call, tree.Met)
        if is_group and (run.state[cell] in term.states or (reads_source and reads_cell)):
            return self.by_rejection(cell, term, layer, weights)
        is_conditional = layer.when and layer.when.needs & tree.Needs.CELL
        if not reads_source and (reads_cell or not is_conditional):
            # A factor that all have in common is left out, so even certain ones differ by weight.
            weights = Counter()
            for other, weight in self.candidates(cell, term, call):
                weights[other] += weight
        return choose(weights, self.fraction(cell, 2))

    def by_rejection(self, cell, term, layer, weights):
        """Propose members of the cell's group, and accept each by its weight over the largest."""
        run, members = self.run, self.run.cells
        for attribute in layer.attributes:
            members = run.groups(attribute)[run.attributes[attribute][cell]]
        members = {member: 1 for member in members if run.state[member] in term.states}
        for number in itertools.count(2, 2):
            other = choose(members, self.fraction(cell, number))
            if self.fraction(cell, number + 1) * max(weights.values()) < weights[other]:
                return other
        raise AssertionError

    def name_of(self, term):
        match term.part:
            case None:
                return "total"
            case int(degree):
                return f"impact_{degree}"
            case str(name):
                return name
        layers = self.run.definition.contacts.items()
        return next((name for name, layer in layers if layer.spec.grid_border), "grid")


def _reads_cell(node):
    """Tell whether a value differs among the cells of one state, for the same neighbour."""
    if isinstance(node, tree.Attribute | tree.TimeInState):
        return not node.source
    if isinstance(node, tree.Draw | tree.ContactTerm):
        return True
    return not isinstance(node, tree.TotalWhere) and any(map(_reads_cell, node.args))
