"""Where a model uses the constructs that only a simulation of single cells can always follow."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Rule
from epicell._model.dependencies import layers_read
from epicell._model.document import Keys
from epicell._model.tree import Needs, Node
from epicell._space.layers.partnerships import Partnerships
from epicell._space.space import Space

Located = tuple[Keys, Node]


class Use(NamedTuple):
    """One use of a construct, and where it is written.

    | `kind` | Construct | `name` |
    |---|---|---|
    | partnerships | A layer of partnerships | The layer |
    | timed | Any other layer whose contacts begin and end of themselves | The layer |
    | met | `met(...)` | The layer |
    | per | An intervention with `per` | The intervention |
    | clock | `time_in_state` | |
    | total | `total(CONDITION)` | |
    | nested | `total(CONDITION)` that looks at neighbours, or that shapes a layer | |
    """

    kind: str
    keys: Keys
    name: str = ""

    @property
    def title(self) -> Message:
        """The construct, as a message names it."""
        return Message(_TITLES[self.kind], name=self.name)


_TITLES = {
    "partnerships": "limits.partnerships",
    "timed": "limits.timed",
    "met": "limits.met",
    "per": "limits.per",
    "clock": "limits.clock",
    "total": "limits.total",
    "nested": "limits.nested",
}


def of_rules(rules: Iterable[Rule]) -> list[Located]:
    """Return the trees that decide whether some rules fire, and where to."""
    return [(rule.keys, node) for rule in rules for node in rule.chance_trees]


def of_switches(definition: Definition) -> list[Located]:
    """Return the conditions that start and end the interventions."""
    plans = definition.interventions
    return [(plan.keys, node) for plan in plans for node in (plan.when, plan.until) if node]


def of_model(definition: Definition) -> list[Located]:
    """Return all the trees that decide what happens to a cell, but for the values of a `set`."""
    chosen = [move.selection for move in definition.moves]
    return [
        *of_rules(definition.rules),
        *((("impact", "rates"), rate) for rate in definition.impact_rates),
        *((("updates",), update.when) for update in definition.updates if update.when),
        *of_switches(definition),
        *((s.keys, node) for s in chosen for node in (s.where, s.count, s.share) if node),
    ]


def uses(space: Space, trees: list[Located]) -> Iterator[Use]:
    """Yield the constructs in some trees, and in the layers that they read, the layers first."""
    definition, located = space.definition, list(trees)
    read = layers_read(definition, [node for _, node in trees])
    for name, layer in definition.contacts.items():
        if name in read:
            keys: Keys = "contacts", name
            if isinstance(space.layers[name], Partnerships):
                yield Use("partnerships", keys, name)
            elif space.layers[name].has_turnover:
                yield Use("timed", keys, name)
            if tree.find(tree.TotalWhere, *layer.formulas.values()):
                yield Use("nested", keys)
            located += [(keys, node) for node in layer.formulas.values()]
            located += [((*keys, "when"), layer.when)] if layer.when else []
    for keys, root in located:
        for node in tree.walk(root):
            match node:
                case tree.Met():
                    yield Use("met", keys, node.layers[0])
                case tree.TimeInState():
                    yield Use("clock", keys)
                case tree.InForce(number) if node.args:
                    plan = definition.interventions[number]
                    yield Use("per", (*plan.keys, "per"), plan.name)
                case tree.TotalWhere(per=None):
                    yield Use("nested" if node.args[0].needs & Needs.NEIGHBOURS else "total", keys)


def per_group_uses(definition: Definition) -> list[Use]:
    """Return each intervention with `per` that moves cells, which no tree need show."""
    plans = [plan for plan in definition.interventions if plan.per and plan.moves]
    return [Use("per", (*plan.keys, "per"), plan.name) for plan in plans]
