"""What cannot be run exactly in continuous time, or not in a reasonable time, and why."""

from collections.abc import Iterator

from epicell._engines.continuous.plan import Exit, Plan
from epicell._engines.continuous.sums import EVERYONE, CellSum, Live, LiveTotal, PoolSum, Sum
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition
from epicell._model.document import Keys
from epicell._model.tree import Needs, Node
from epicell._space import constructs
from epicell._space.layers.base import Layer
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.distance import AllPairs
from epicell._space.layers.grid import Stencil
from epicell._space.layers.groups import Groups
from epicell._space.layers.pairs import check_memory
from epicell._space.space import Space

MAX_POPULATION = 1_000_000_000
"""An outbreak among so many takes about half a minute, even on counts."""
MAX_UPDATES = 2_000_000_000
"""The most that the cells, times those whose rates one event changes, may come to."""
_REASONS = {
    "partnerships": "continuous.changing-layer",
    "timed": "continuous.changing-layer",
    "met": "continuous.met",
    "clock": "continuous.clock",
}
_Obstacles = Iterator[tuple[Keys, Message]]


def refuse_inexact(space: Space) -> None:
    """Raise an error at the first part of a model that has no exact meaning in continuous time."""
    for keys, message in _inexact(space):
        raise space.cells.document.error(keys, message)


def _inexact(space: Space) -> _Obstacles:
    definition = space.definition
    for rule in definition.rules:
        if rule.kind == "probability":
            yield (*rule.keys, rule.kind), Message("continuous.probability", rule=rule.title)
        if any(
            term.function == "contagion" for term in tree.find(tree.Contacts, *rule.chance_trees)
        ):
            yield rule.keys, Message("continuous.contagion", rule=rule.title)
    if definition.updates:
        yield ("updates",), Message("continuous.updates")
    for use in constructs.uses(space, _all_trees(definition)):
        if use.kind in _REASONS:
            yield use.keys, Message(_REASONS[use.kind], construct=use.title)
    if space.cells.population > MAX_POPULATION:
        sizes = {"cells": space.cells.population, "limit": MAX_POPULATION}
        yield ("cells",), Message("continuous.too-many-cells", **sizes)


def _all_trees(definition: Definition) -> list[constructs.Located]:
    setters = [(rule.keys, rule.assignments) for rule in definition.rules]
    setters += [(move.selection.keys, move.assignments) for move in definition.moves]
    return [
        *constructs.of_model(definition),
        *((keys, node) for keys, assignments in setters for _, node in assignments),
        *((measure.keys, measure.value) for measure in definition.measures),
    ]


def is_mirrored(layer: Layer, space: Space) -> bool:
    """Tell whether a layer's own loop over a cell's sources also gives those whom it can infect."""
    if isinstance(layer, Stencil):
        return bool(layer.metric) and not layer.max_distance and space.cells.roster.sites is None
    return isinstance(layer, AllPairs)


def refuse_unwieldy(plan: Plan) -> None:
    """Raise an error if the rules move contacts, or if each event would change too many rates."""
    cells, definition = plan.space.cells, plan.space.definition
    set_by_rules = {name for name, _ in definition.step_assignments()}
    for way in plan.exits:
        keys, title = way.rule.keys, way.rule.title
        for layer in dict.fromkeys(total.layer for total in tree.find(Sum, *way.trees)):
            if layer.max_distance and len(layer.factors) == 1:
                moving = set[str]()  # A radius is part of what each pair adds.
            elif isinstance(layer, Groups | ClassLayer):
                moving = layer.attributes & set_by_rules
            else:
                moving = layer.attributes & (cells.drawn | cells.changing)
            if moving:
                message = Message("continuous.moving-contacts", rule=title, name=min(moving))
                raise cells.document.error(keys, message)
            if isinstance(layer, ClassLayer):
                _check_classes(plan, way, layer)
            if isinstance(layer, Stencil) and not is_mirrored(layer, plan.space):
                check_memory(cells, cells.size * plan.lower.largest(layer), keys)
        own = [factor for state, factor in plan.own_factors if state == way.origin]
        reach = max(_reaches(plan, way.trees, own), default=1)
        if reach * cells.population > MAX_UPDATES:
            raise cells.document.error(
                keys, Message("continuous.too-slow", rule=title, rates=reach)
            )


def _check_classes(plan: Plan, way: Exit, layer: ClassLayer) -> None:
    cells, contacts, title = plan.space.cells, layer.contacts, way.rule.title
    if contacts.away.needs & Needs.TOTALS:
        keys = "contacts", layer.name, "commuting", "away"
        raise cells.document.error(keys, Message("continuous.away-reads-total"))
    if any(total.layer == layer for total in tree.find(CellSum, *way.trees)):
        message = Message("continuous.pairs-of-classes", rule=title, layer=layer.name)
        raise cells.document.error(way.rule.keys, message)
    classes = contacts.n_places * contacts.n_bands
    if classes * max(cells.population, contacts.n_places**2) > MAX_UPDATES:
        message = Message("continuous.too-many-classes", layer=layer.name, classes=classes)
        raise cells.document.error(("contacts", layer.name), message)


def _reaches(plan: Plan, trees: list[Node], own_factors: list[Node]) -> Iterator[int]:
    """Yield how many cells one event goes through, for each sum that a rule needs for each cell."""
    lower = plan.lower
    for node in set(tree.find(Live, *trees)) & set(tree.find(Live, *own_factors)):
        if isinstance(node, LiveTotal):
            yield lower.largest(EVERYONE)
        elif isinstance(node, PoolSum) and not lower.is_steady(node):
            yield lower.largest(node.layer)
    for total in tree.find(CellSum, *trees):
        if isinstance(total.layer, Groups | AllPairs | Stencil):
            yield lower.largest(total.layer)
