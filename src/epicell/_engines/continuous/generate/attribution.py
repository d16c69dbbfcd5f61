"""Find the source of an infection, just before it is made. The draws have a stream of their own."""

from epicell._engines.continuous import class_routines, sum_trees
from epicell._engines.continuous.algebra import product
from epicell._engines.continuous.generate import classes, contacts
from epicell._engines.continuous.generate.upkeep import source_tree, tally
from epicell._engines.continuous.generate.writer import (
    EXIT,
    TARGET,
    EventContext,
    EventWriter,
    function,
)
from epicell._engines.continuous.sums import ClassSum, Part, PoolSum
from epicell._engines.native import attribution as native
from epicell._model import tree
from epicell._model.expressions import stream_of
from epicell._model.tree import ZERO
from epicell._space.hazards import NeighbourSum
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.transmission import Route, SourceTerm, infection_routes

_STREAM = stream_of("source")


def write_attribution(context: EventContext) -> None:
    """Write `find_source`, if a recorder wants the sources."""
    if not context.record_source:
        return
    plan, definition = context.plan, context.space.definition
    numbers = {(way.origin, way.rule.keys): way.number for way in plan.exits}
    with function(context, "find_source") as code:
        way, target = (code.at(context.event, slot) for slot in (EXIT, TARGET))
        for route in infection_routes(definition, plan.lower.hazards):
            infects = " | ".join(f"({target} == {state})" for state in sorted(definition.infected))
            number = numbers[route.origin, route.rule.keys]
            if route.terms:
                with code.block(f"if ({way} == {number}) & ({infects})"):
                    _attribute(code, route)


def _attribute(code: EventWriter, route: Route) -> None:
    context, count = code.context, len(route.terms)
    hazards = [route.hazard(kept) for kept in ((), route.terms, *((t,) for t in route.terms))]
    sums = [tree.op("if", term.is_present, term.value, ZERO) for term in route.terms]
    imports, whole, *by_term = (
        code.real(context.plan.lower(node, route.origin)) for node in (*hazards, *sums)
    )
    values = code.source.memory("terms", "float64", 2 * count)
    code.line(*(f"{code.at(values, k)} = {value}" for k, value in enumerate(by_term)))
    n_contacts = sum(isinstance(term.value, NeighbourSum) for term in route.terms)
    terms = values, values.shifted(str(count)), count, n_contacts
    choice = code.call(native.choose_term, *terms, imports, whole, code.key(_STREAM), "i")
    chosen = code.let("term", choice)
    for k, term in enumerate(route.terms):
        with code.block(f"if {chosen} == {k}"):
            source = _choose_source(code, term, route.origin)
            with code.block(f"if {source} >= 0 and {source} != i"):
                assert context.record_source
                context.record_source(code, source, term.layer)


def _fraction(code: EventWriter, number: int) -> str:
    return code.call(native.uniform, code.key(_STREAM), "i", native.FIRST_SOURCE_DRAW + number)


def _choose_source(code: EventWriter, term: SourceTerm, origin: int) -> str:
    """Return the code for one of the cells that a term counts, or -1 if there is none."""
    lower = code.context.plan.lower
    parts = lower.parts(lower.hazards.lower(term.value), origin)
    is_signed = isinstance(term.value, NeighbourSum) and len(term.value.layers) > 1
    in_pools = all(isinstance(p.total, PoolSum) and lower.is_pooled(p.total.layer) for p in parts)
    return _from_trees(code, parts) if in_pools and not is_signed else _from_list(code, parts)


def _from_list(code: EventWriter, parts: list[Part]) -> str:
    """List the neighbours with their weights, and choose among them."""
    declare, lower = code.source.memory, code.context.plan.lower
    most = sum(lower.largest(part.total.layer) for part in parts)
    listed, weights = declare("listed", "int64", most), declare("weights", "float64", most)
    count = code.let("n_listed", "0")
    for coefficient, total, _ in parts:
        with contacts.each_source(code, total.layer) as other:
            weight = code.real(product((coefficient, total.source, total.pair)))
            code.line(
                f"{code.at(listed, count)} = {other}", f"{code.at(weights, count)} = {weight}"
            )
            code.line(f"{count} += to_int(abs({weight}) > 0.0)")
    fraction = _fraction(code, 0)
    return code.let("source", code.call(native.choose_listed, listed, weights, count, fraction))


def _from_trees(code: EventWriter, parts: list[Part]) -> str:
    """Choose a kind of source by its part of the sum, and then a source from its tree."""
    ends = ["0.0"]
    for part in parts:
        weight = code.call(native.as_weight, code.real(product((part.coefficient, part.value))))
        ends.append(code.let("end", f"{ends[-1]} + {weight}"))
    point, source = (
        code.let("point", f"{_fraction(code, 0)} * {ends[-1]}"),
        code.let("source", "-1"),
    )
    for (_, total, _), start, end in zip(parts, ends, ends[1:], strict=False):
        with code.block(f"if {start} <= {point} < {end}"):
            layer, sources = total.layer, source_tree(code.context, total)
            label = code.let("label", contacts.label_of(code, layer, "i"))
            if isinstance(total, ClassSum) and isinstance(layer, ClassLayer):
                by_class = tally(code.context, total.unweighted).values
                draw = *classes.weights_of(code.context, layer), label, _fraction(code, 2)
                label = code.let("label", code.call(class_routines.choose_class, by_class, *draw))
            span = contacts.span_of(code, layer, label)
            own = contacts.place_of(code, layer, "i")
            choice = code.call(sum_trees.choose_other, *sources, *span, own, _fraction(code, 1))
            with code.block(f"if {(place := code.let('place', choice))} >= 0"):
                code.line(f"{source} = {contacts.member_at(code, layer, place)}")
    return source
