"""Whether event times reveal every state that the likelihood depends on.

The exact likelihood needs each cell's state at each step. So each rule that matters must either
lead to a state whose times are in the data, or leave nothing to chance.
"""

from typing import Any

import numpy as np

from epicell._errors import InputError
from epicell._messages import Message, alternatives
from epicell._model import tree
from epicell._model.definition import Rule, chance_trees_of
from epicell._model.dependencies import layers_read
from epicell._model.tree import Needs
from epicell._space import constructs
from epicell._space.arrays import Integers
from epicell._space.cells import attributes_in, attributes_of_layers
from epicell._space.initial_means import initial_chances
from epicell._space.space import Space


def is_deterministic(rule: Rule) -> bool:
    """Tell whether a rule is certain, or fires after a stay that is not random."""
    return not rule.kind or (rule.kind == "after" and not tree.find(tree.Draw, rule.value))


class Observability:
    """The states of a model that event times show, and those that the likelihood depends on.

    Making one refuses a model in which the data leave a relevant state hidden.

    Attributes:
        entry: The state that a cell enters at its time of infection.
        observed: The states whose times of entry are in the data.
        relevant: The states that lead to an observed one, or that a relevant rule counts. Rules
            out of the others, such as R to D, are ignored.
    """

    def __init__(self, space: Space, entered: set[int]) -> None:
        definition = self.definition = space.definition
        self.space, infected, every_state = space, definition.infected, definition.all_states
        entries = {b for a, b in definition.transitions if a not in infected and b in infected}
        if not entries:
            raise self._error(("infected",), Message("fits.no-infection-rule"))
        if len(untimed := sorted(entries - entered)) > 1:
            names = alternatives(definition.states[state].name for state in untimed)
            raise self._error(("rules",), Message("fits.ambiguous-entry", states=names))
        self.entry, self.observed = (untimed or sorted(entries))[0], entries | entered
        self.relevant = {a for a, b in definition.transitions if b in self.observed}
        conditions = [node for i in definition.interventions for node in (i.when, i.until)]
        for _ in definition.states:  # The set stops growing within this many passes.
            nodes = [*chance_trees_of(self.rules), *definition.impact_rates]
            layers = [definition.contacts[name] for name in layers_read(definition, nodes)]
            nodes += [tree.as_source(layer.when) for layer in layers if layer.when]
            for node in tree.find(tree.Node, *nodes, *conditions):
                if isinstance(node, tree.ContactTerm | tree.Total) and node.states != every_state:
                    self.relevant |= node.states
            self.relevant.update(*(n.states for n in tree.find(tree.InState, *nodes) if n.source))
            if any(clock.source for clock in tree.find(tree.TimeInState, *nodes)):
                self.relevant.update(*(n.states for n in tree.find(tree.ContactTerm, *nodes)))
            self.relevant |= {a for a, b in definition.transitions if b in self.relevant}
        self._refuse_constructs()
        for rule in self.rules:
            self._refuse_hidden_transition(rule)
        self._refuse_hidden_inputs()

    @property
    def rules(self) -> list[Rule]:
        """The rules out of relevant states."""
        return [rule for rule in self.definition.rules if self.relevant.intersection(rule.origins)]

    def initial_states(self) -> Integers:
        """Return the state that the model gives each existing cell if nobody is infected."""
        cells, chances = self.space.cells, initial_chances(self.space, healthy=True)
        table = np.array([np.broadcast_to(p, cells.size)[cells.existing] for p in chances])
        if (table.max(axis=0) < 1 - 1e-9).any():
            raise self._error(("initial",), Message("fits.hidden-initial-states"))
        return np.asarray(table.argmax(axis=0))

    def _error(self, keys: Any, message: Message) -> InputError:
        return self.space.cells.document.error(keys, message)

    def _refuse_constructs(self) -> None:
        """Refuse what the likelihood cannot work out from a history of states."""
        definition = self.definition
        trees = [*constructs.of_rules(self.rules), *constructs.of_switches(definition)]
        trees += [(("impact", "rates"), rate) for rate in definition.impact_rates]
        plans = [plan for plan in definition.interventions if plan.per]
        per_group = [constructs.Use("per", (*plan.keys, "per"), plan.name) for plan in plans]
        for use in (*constructs.uses(self.space, trees), *per_group):
            if use.kind == "partnerships":
                raise self._error(use.keys, Message("fits.hidden-partners", name=use.name))
            shapes_layer = use.kind == "clock" and use.keys[0] == "contacts" and not use.keys[2:]
            if use.kind not in ("timed", "clock") or shapes_layer:
                raise self._error(use.keys, Message("fits.no-exact-likelihood", what=use.title))

    def _refuse_hidden_transition(self, rule: Rule) -> None:
        """Refuse a rule that leads by chance to a state whose times are not in the data."""
        if rule.kind == "after" and not is_deterministic(rule):
            raise self._error(rule.keys, Message("fits.random-stay", rule=rule.title))
        hidden = [b for b in rule.targets if b not in self.observed and (b,) != rule.origins]
        is_split = len(hidden) > 1 and bool(self.relevant.intersection(hidden))
        if hidden and (is_split or not is_deterministic(rule)):
            state = self.definition.states[hidden[0]].name
            message = Message("fits.hidden-transition", rule=rule.title, state=state)
            raise self._error(rule.keys, message)

    def _refuse_hidden_inputs(self) -> None:
        """Refuse attributes, interventions and contacts that differ by run in unobserved ways."""
        definition, cells = self.definition, self.space.cells
        contacts = definition.contacts.values()
        read = attributes_in(*chance_trees_of(self.rules), *definition.impact_rates)
        read |= attributes_of_layers(*contacts)
        if unknown := sorted(read & (cells.drawn | cells.changing)):
            keys = "cells", "attributes", unknown[0]
            raise self._error(keys, Message("fits.hidden-attribute", name=unknown[0]))
        if any(intervention.moves for intervention in definition.interventions):
            raise self._error(("interventions",), Message("fits.hidden-moves"))
        for layer in contacts:
            if (away := layer.formulas.get("away")) and away.needs & Needs.TOTALS:
                raise self._error(("contacts", layer.name), Message("mixing.away-reads-totals"))
        radii = [node for c in contacts for name, node in c.formulas.items() if name != "weight"]
        if any(radius.needs & Needs.TOTALS or tree.find(tree.InState, radius) for radius in radii):
            raise self._error(("contacts",), Message("fits.radius-depends-on-states"))
