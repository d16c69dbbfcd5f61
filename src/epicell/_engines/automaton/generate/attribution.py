"""Find the source of each infection that a step's rules have made.

That is done on one thread before the step is committed, while all is still as the rules saw it. The
draws have a stream of their own, so the run is the same with it as without.
"""

from collections.abc import Callable
from typing import NamedTuple

from epicell._engines.automaton.generate.class_sources import N_DRAWS, choose_in_classes
from epicell._engines.automaton.generate.context import Arrivals, Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.loops import WORD, each_cell, each_word
from epicell._engines.automaton.generate.lowering import split_value
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native import attribution as native
from epicell._engines.native.driver import CHUNK
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.expressions import stream_of
from epicell._model.tree import ONE, ZERO, Needs, Node, States
from epicell._space.cells import Cells
from epicell._space.hazards import NeighbourSum
from epicell._space.layers.base import Layer, SignedLayers
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.class_sums import separate
from epicell._space.layers.codegen import (
    RULES_READER,
    Gather,
    Neighbour,
    Query,
    once_per_kernel,
    weighted,
)
from epicell._space.layers.groups import Groups, partition
from epicell._space.layers.network import Network
from epicell._space.layers.sources import list_sources
from epicell._space.transmission import Route, SourceTerm, infection_routes

_STREAM = stream_of("source")
_SMALL_GROUP = 200
"""Going through so few members for each infection costs less than sorting the sources."""


def find_sources(context: Context, record: Callable[[Writer, str, str], None]) -> None:
    """Write the search. `record` gets the code for the source of the cell `i`, and the layer."""
    for route in infection_routes(context.definition, context.lower.hazards):
        if route.terms:
            _attribute(context, route, record)


def _attribute(context: Context, route: Route, record: Callable[[Writer, str, str], None]) -> None:
    infected = context.source.memory("newly_infected", "int64", context.words.value)

    def selects(origin: int, rule: Rule, target: int) -> bool:
        is_route = (origin, rule.keys) == (route.origin, route.rule.keys)
        return is_route and target in context.definition.infected

    context.arrivals.append(Arrivals(infected, selects))
    hazards = [route.hazard(kept) for kept in ((), route.terms, *((t,) for t in route.terms))]
    sums = [tree.op("if", term.is_present, term.value, ZERO) for term in route.terms]
    nodes = [context.lower(node, route.origin) for node in (*hazards, *sums)]
    with (
        Writer(context, Stage.BEFORE_COMMIT) as code,
        code.block(f"for start in range(0, size, {CHUNK})"),
    ):
        cells = "start", f"min(start + {CHUNK}, size)"
        # The search waits on memory at each turn. Asked for ahead, the cells' data come together.
        with each_word(code, (), *cells), each_cell(code, code.at(infected, WORD)):
            for term in route.terms:
                for _, layer in term.value.layers if isinstance(term.value, NeighbourSum) else ():
                    layer.prefetch(layer_kernel(context), code)
        with each_word(code, nodes, *cells), each_cell(code, code.at(infected, WORD)):
            code.line(f"{code.at(infected, WORD)} = 0")
            chosen = _choose_term(code, route, nodes)
            for k, term in enumerate(route.terms):
                with code.block(f"if {chosen} == {k}"):
                    source = _choose_source(code, term, route.origin)
                    with code.block(f"if {source} >= 0 and {source} != i"):
                        record(code, source, term.layer)


def _choose_term(code: Writer, route: Route, nodes: list[Node]) -> str:
    """`nodes` are the hazard with no term, with all and with each alone, and then the terms."""
    (imports, whole, *by_term), count = nodes, len(route.terms)
    values = code.source.memory("terms", "float64", 2 * count)
    for k, node in enumerate(by_term):
        code.line(f"{code.at(values, k)} = {code.real(node)}")
    n_contacts = sum(isinstance(term.value, NeighbourSum) for term in route.terms)
    terms = values, values.shifted(str(count)), count, n_contacts
    hazards = code.real(imports), code.real(whole)
    return code.let("term", code.call(native.choose_term, *terms, *hazards, code.key(_STREAM), "i"))


def _choose_source(code: Writer, term: SourceTerm, origin: int) -> str:
    """Return the code for one of the cells that a term counts, or -1 if there is none."""
    lower, node = code.context.lower, term.value
    if not isinstance(node, NeighbourSum):
        condition = lower(node.args[0], None) if isinstance(node, tree.TotalWhere) else ONE
        return _in_group(code, Groups(), term.states, condition, str(native.FIRST_SOURCE_DRAW))
    value, query = split_value(lower(node.value, origin))[1], lower.query(node.states, origin)
    match node.layers:
        case ((1, ClassLayer() as layer),):
            return _in_classes(code, layer, query, value)
        case ((1, Groups() as groups),) if value.needs & Needs.OWN or query.itself != ZERO:
            return _by_rejection(code, groups, query, value)
        case ((1, Groups() as groups),) if groups.largest(code.context.cells) > _SMALL_GROUP:
            return _in_group(code, groups, node.states, value, str(native.FIRST_SOURCE_DRAW))
    return _from_list(code, node.layers, node.states, value)


def _fraction(code: Writer, number: str) -> str:
    return code.call(native.uniform, code.key(_STREAM), "i", number)


def _from_list(code: Writer, layers: SignedLayers, states: States, value: Node) -> str:
    """List the neighbours with their weights, and choose among them."""
    cells, kernel, declare = code.context.cells, layer_kernel(code.context), code.source.memory
    most = sum(_most_listed(layer, cells) for _, layer in layers)
    listed, weights = declare("listed", "int64", most), declare("weights", "float64", most)
    count = code.let("n_listed", "0")

    def weight_of(term: Node) -> str:
        return "1.0" if term == ONE else code.call(native.as_weight, code.real(term))

    match layers:
        case ((1, layer),) if _is_plain_list(layer, cells):
            # With no branch on a neighbour's state, the processor can fetch several at once.
            everyone = Gather(cells.definition.all_states, layer, args=(ONE, ONE))
            with layer.each_source(kernel, code, everyone) as other:
                code.line(f"{code.at(listed, count)} = {other.cell}")
                code.line(f"{count} += to_int({code.is_in(other.cell, states)})")
            with (
                code.block(f"for {(k := code.fresh('k'))} in range({count})"),
                code.reading(Neighbour(code.at(listed, k))),
            ):
                code.line(f"{code.at(weights, k)} = {weight_of(value)}")
        case _:
            for sign, layer in layers:
                gather = Gather(states, layer, args=(weighted(value, layer.weight), ONE))
                with layer.each_source(kernel, code, gather) as other:
                    code.line(f"{code.at(weights, count)} = {sign} * {weight_of(gather.args[0])}")
                    code.line(f"{code.at(listed, count)} = {other.cell}", f"{count} += 1")
    fraction = _fraction(code, str(native.FIRST_SOURCE_DRAW))
    return code.let("source", code.call(native.choose_listed, listed, weights, count, fraction))


def _most_listed(layer: Layer, cells: Cells) -> int:
    """Return a bound on a cell's neighbours that holds in every run and step."""
    if isinstance(layer, Groups):
        return layer.largest(cells)
    most = layer.max_neighbours(cells)
    return most if layer.is_fixed(cells) else max(most, cells.size)


def _is_plain_list(layer: Layer, cells: Cells) -> bool:
    """Tell whether a cell's neighbours are side by side in an array, and have no weights."""
    is_listed = layer.is_lasting(cells) if isinstance(layer, Groups) else isinstance(layer, Network)
    return is_listed and layer.weight is None


class _GroupIndex(NamedTuple):
    """The sources of each group, as `native.attribution.sort_by_group` lays them out."""

    bounds: Slot
    members: Slot
    cumulative: Slot


@once_per_kernel
def _group_index(context: Context, groups: Groups, states: States, value: Node) -> _GroupIndex:
    kernel, declare, size = layer_kernel(context), context.source.memory, context.size
    parts, sources = partition(kernel, groups), list_sources(kernel, states, value, RULES_READER)
    index = _GroupIndex(
        declare("group_bounds", "uint32", 2 * parts.n_labels.value),
        declare("members", "uint32", size),
        declare("cumulative", "float64", size),
    )
    with Writer(context, Stage.BEFORE_COMMIT) as code:
        code.run(native.sort_by_group, *sources, parts.labels, *index, _source_groups(context))
    return index


@once_per_kernel
def _source_groups(context: Context) -> Slot:
    return context.source.memory("source_groups", "uint32", context.size)


def _in_group(code: Writer, groups: Groups, states: States, value: Node, number: str) -> str:
    """Choose by a value that reads the source alone. The cell's group must have a source."""
    label = code.at(partition(layer_kernel(code.context), groups).labels, "i")
    index = _group_index(code.context, groups, states, value)
    choice = code.call(native.choose_member, *index, f"to_int({label})", _fraction(code, number))
    return code.let("source", choice)


def _by_rejection(code: Writer, groups: Groups, query: Query, value: Node) -> str:
    """Propose members at random, and accept each by its weight over the largest in the group."""
    largest, source = code.let("largest", "0.0"), code.let("source", "-1")
    with groups.each_neighbour(layer_kernel(code.context), code, groups.pooled(query, value)):
        code.line(f"{largest} = max({largest}, {code.call(native.as_weight, code.real(value))})")
    number = code.let("number", str(native.FIRST_SOURCE_DRAW))
    with code.block(f"while {largest} > 0.0 and {source} < 0"):
        proposed = _in_group(code, groups, query.states, ONE, number)
        with code.block(f"if {proposed} != i"), code.reading(Neighbour(proposed)):
            weight = code.call(native.as_weight, code.real(value))
            with code.block(f"if {_fraction(code, f'{number} + 1')} * {largest} < {weight}"):
                code.line(f"{source} = {proposed}")
        code.line(f"{number} += 2")
    return source


def _in_classes(code: Writer, layer: ClassLayer, query: Query, value: Node) -> str:
    """Choose by the source's own factor of a value. With none, propose by weight and reject."""
    number = code.let("number", str(native.FIRST_SOURCE_DRAW))
    fractions = [_fraction(code, f"{number} + {k}") for k in range(N_DRAWS + 1)]
    if factors := separate(value):
        return choose_in_classes(code, layer, query.states, factors[1], fractions[1:])
    largest, source = code.let("largest", "0.0"), code.let("source", "-1")
    with layer.each_neighbour(layer_kernel(code.context), code, layer.by_kind(query, value)):
        code.line(f"{largest} = max({largest}, {code.call(native.as_weight, code.real(value))})")
    with code.block(f"while {largest} > 0.0 and {source} < 0"):
        proposed = choose_in_classes(code, layer, query.states, ONE, fractions[1:])
        with code.reading(Neighbour(proposed)):
            weight = code.call(native.as_weight, code.real(value))
            with code.block(f"if {fractions[0]} * {largest} < {weight}"):
                code.line(f"{source} = {proposed}")
        code.line(f"{number} += {len(fractions)}")
    return source
