"""Check the measures that a model defines, beside the built-in ones."""

import graphlib
from collections.abc import Iterable

from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.definition import Measure
from epicell._model.scope import Scope
from epicell._model.syntax import ExpressionError, is_name, names_in, parse
from epicell._model.tree import Needs, Node

MAX_MEASURES = 100
_COLUMNS = ("run", "scenario", "t")
"""The other columns of the tables that hold measures."""


def built_in_measures(states: Iterable[str]) -> list[str]:
    """Return the names of the measures that every model has."""
    by_state = [f"{kind}_{state}" for state in states for kind in ("final", "entered", "peak")]
    return ["infections", "peak", "peak_time", *by_state]


def check_measures(scope: Scope) -> tuple[Measure, ...]:
    """Check `measures`, and return them as they were listed."""
    document, listed = scope.document, scope.spec.measures
    if len(listed) > MAX_MEASURES:
        raise document.error(("measures",), Message("model.too-many-measures", limit=MAX_MEASURES))
    built_in = built_in_measures(scope.spec.states)
    for name in listed:
        if name in built_in or name in _COLUMNS:
            raise document.error(("measures", name), Message("model.measure-built-in", name=name))
    measures = tuple(_measure(scope, name, spec, built_in) for name, spec in listed.items())
    try:
        in_dependency_order(measures)
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = Message("model.measure-cycle", name=cycle[0], cycle=" -> ".join(cycle))
        raise document.error(("measures", cycle[0]), message) from None
    return measures


def in_dependency_order(measures: Iterable[Measure]) -> list[Measure]:
    """Return the measures with each one after all that its formula reads."""
    by_name = {measure.name: measure for measure in measures}
    reads = {
        name: [node.name for node in tree.find(tree.Measure, measure.value)]
        for name, measure in by_name.items()
    }
    order = graphlib.TopologicalSorter(reads).static_order()
    return [by_name[name] for name in order if name in by_name]


def _measure(scope: Scope, name: str, spec: schema.Measure, built_in: list[str]) -> Measure:
    keys, subject = ("measures", name), Message("model.measure", name=name)
    text, names = getattr(spec, spec.kind), [*built_in, *scope.spec.measures]
    with scope.errors_at((*keys, spec.kind), subject):
        read = [word for word in names_in(parse(text)) if word in names]
        if spec.kind == "value":
            if twin := next((word for word in read if word in scope.spec.parameters), None):
                raise ExpressionError("model.measure-or-parameter", name=twin)
            local = {word: tree.Measure(word) for word in names if is_name(word)}
            value = _formula(scope.number(text, (*keys, "value"), subject, ~Needs.NOTHING, local))
        else:
            if unknown := [word for word in read if word not in scope.known()]:
                raise ExpressionError("model.measure-over-time", name=unknown[0], kind=spec.kind)
            value = scope.number(text, (*keys, spec.kind), subject, Needs.STEP | Needs.SIZE)
    kind = "formula" if spec.kind == "value" else spec.kind
    return Measure(name, spec.label or name, keys, kind, value)


def _formula(value: Node) -> Node:
    """Refuse a formula that has no one value for a whole run."""
    if value.needs & ~Needs.SIZE:
        raise ExpressionError("model.measure-varies")
    return value
