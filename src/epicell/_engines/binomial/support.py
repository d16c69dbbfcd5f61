"""The parts of a model that only a simulation of single cells can follow, and where they are."""

from collections.abc import Iterator

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Assignments, Definition, Rule
from epicell._model.dependencies import layers_read
from epicell._model.document import Keys
from epicell._model.tree import Needs, Node
from epicell._space import constructs
from epicell._space.cells import attributes_in, attributes_of_layers
from epicell._space.constructs import Located
from epicell._space.hazards import Hazards
from epicell._space.layers.base import Layer, kind_of
from epicell._space.space import Space

MAX_UPDATES = 6
"""Each set of updates that can hold together is a change of class of its own."""
Obstacle = tuple[Keys, Message]


def obstacle(space: Space, by: str | None) -> Obstacle | None:
    """Return the first part of a model that counts of cells cannot follow exactly."""
    found = (_of_contacts(space), _of_sets(space.definition, by), _of_stays(space.definition))
    return next((each for part in found for each in part), None)


def attributes_followed(definition: Definition, by: str | None) -> set[str]:
    """Return the attributes on which the runs, or what is recorded of them, can depend."""
    trees = [node for _, node in _trees(definition)]
    layers = [definition.contacts[name] for name in layers_read(definition, trees)]
    names = attributes_in(*trees) | attributes_of_layers(*layers)
    names |= {name for name in (by, *(plan.per for plan in definition.interventions)) if name}
    for _ in definition.assignments():
        names |= attributes_in(*(node for name, node in definition.assignments() if name in names))
    return names


def _trees(definition: Definition) -> list[Located]:
    measures = [(measure.keys, measure.value) for measure in definition.series_measures]
    return [*constructs.of_model(definition), *measures]


def _of_contacts(space: Space) -> Iterator[Obstacle]:
    definition, located = space.definition, _trees(space.definition)

    def is_countable(layer: Layer) -> bool:
        return layer.group_attributes is not None or bool(layer.class_contacts(space.cells))

    read = layers_read(definition, [node for _, node in located])
    for name, layer in definition.contacts.items():
        if name in read and not is_countable(space.layers[name]):
            kind = kind_of(layer.spec).kind
            yield ("contacts", name), Message("binomial.layer", name=name, kind=kind)
    for keys, root in located:
        for term in tree.find(tree.ContactTerm, root):
            layers = [] if isinstance(term, tree.Met) else Hazards(space).layers([term])
            is_plain = isinstance(term, tree.Contacts) and not isinstance(term, tree.Met)
            is_of_groups = layers and all(each.group_attributes is not None for each in layers)
            if not (is_plain or is_of_groups):
                yield keys, Message("binomial.term", name=term.call_name)


def _located_sets(definition: Definition) -> Iterator[tuple[Keys, Assignments]]:
    yield from (((*rule.keys, "set"), rule.assignments) for rule in definition.rules)
    yield from ((("updates", k, "set"), u.assignments) for k, u in enumerate(definition.updates))
    yield from (((*move.selection.keys, "set"), move.assignments) for move in definition.moves)


def _of_sets(definition: Definition, by: str | None) -> Iterator[Obstacle]:
    names = attributes_followed(definition, by)
    for keys, assignments in _located_sets(definition):
        for name, node in assignments:
            if name in names and node.needs & Needs.DRAWS:
                yield (*keys, name), Message("binomial.set-draws", name=name)
            if name in names and node.needs & ~(Needs.ATTRIBUTES | Needs.SIZE):
                yield (*keys, name), Message("binomial.set-varies", name=name)
    if sum(not names.isdisjoint(dict(u.assignments)) for u in definition.updates) > MAX_UPDATES:
        yield ("updates",), Message("binomial.too-many-updates", limit=MAX_UPDATES)


def _of_stays(definition: Definition) -> Iterator[Obstacle]:
    """A stay is fixed on entry, so what it was worked out from must be known from the clock."""
    changes = [update.assignments for update in definition.updates]
    changes += [move.assignments for move in definition.moves if move.target is None]
    changed_in_state = {name for change in changes for name, _ in change}
    for rule in definition.rules:
        if rule.kind == "after" and rule.value:
            keys, parts = (*rule.keys, "after"), list(tree.walk(rule.value))
            if names := attributes_in(rule.value) & changed_in_state:
                yield keys, Message("binomial.stay-reads-changing", name=min(names))
            if rule.value.needs & Needs.STATE or _changes_after_move(definition, rule, rule.value):
                yield keys, Message("binomial.stay-unknown")
            is_timed = any(isinstance(part, tree.Time | tree.Total) for part in parts)
            if is_timed and rule.value.needs & Needs.DRAWS:
                yield keys, Message("binomial.stay-draws-and-varies")


def _changes_after_move(definition: Definition, rule: Rule, stay: Node) -> bool:
    """Tell whether cells that a move puts in the state can get another stay than a rule's."""
    last_read = max((node.intervention for node in tree.find(tree.InForce, stay)), default=-1)
    return any(
        move.target in rule.origins and (k < last_read or stay.needs & Needs.TOTALS)
        for k, plan in enumerate(definition.interventions)
        for move in plan.moves
    )
