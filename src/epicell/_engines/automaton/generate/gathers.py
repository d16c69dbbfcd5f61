"""Sums over a cell's neighbours one by one, for what a tally cannot say."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.lowering import Copies, Gather, GroupSum
from epicell._engines.native import grids, tallies
from epicell._model import tree
from epicell._model.tree import ONE, Needs, Node
from epicell._space.layers import Groups, Network, Overlap, Stencil

if TYPE_CHECKING:
    from epicell._engines.automaton.generate.function import Function


class Neighbour(NamedTuple):
    """The kernel's names for the neighbour at hand."""

    cell: str
    distance: str = "0.0"
    copies: str = "1"


def gather(f: "Function", node: Gather) -> str:
    """Write the sum, and return its name."""
    (term, guard), layer = node.args, node.layer
    total = f.let("sum", "0.0")
    with f.block(f"if {f.truth(guard)}") if guard != ONE else contextlib.nullcontext():
        if isinstance(layer, Overlap):
            _count_overlap(f, node, layer, total)
        else:
            with _each_neighbour(f, node, layer):
                f.line(f"{total} += {f.real(term)}")
    return total


def group_sum(f: "Function", node: GroupSum) -> str:
    """Return a cell's sum, which `fill_sum` works out for all cells at once."""
    context, source = f.context, f.source
    if node not in context.sums:
        name = context.sums[node] = source.memory(source.fresh("others"), "float64", context.size)
        source.memory(f"{name}_values", "float64", context.size)
        for part in ("totals", "around"):
            source.memory(f"{name}_{part}", "float64", context.pooling(node.layer).size)
    name = context.sums[node]
    return (
        f"{name}[i]"
        if isinstance(node.layer, Groups)
        else f"{name}[i] + {name}_around[{context.sites()}[i]]"
    )


def fill_sum(f: "Function", node: GroupSum) -> None:
    """Sum the sources' values in each group, or at each site and then round it."""
    name, layer, pooling = f.context.sums[node], node.layer, f.context.pooling(node.layer)
    with _each_source(f, node.states, f"{name}_values"):
        f.line(f"{name}_values[i] = {f.real(node.args[0])}")
    f.line(
        f"{f.source.routine(tallies.sum_in_groups)}({name}_values, size, {pooling}, "
        f"{name}_totals, {name})"
    )
    if isinstance(layer, Stencil):
        with f.block(f"for home in range({pooling.number})"), contextlib.ExitStack() as blocks:
            f.line(f"{name}_around[home] = 0.0")
            site, _, is_centre = _each_site(f, blocks, layer, "home")
            f.line(f"{name}_around[home] += select({is_centre}, 0.0, {name}_totals[{site}])")


@contextlib.contextmanager
def _each_source(f: "Function", states: tree.States, array: str) -> Iterator[None]:
    """Loop over the cells in some states as sources, with 0 in an array for all the others."""
    f.neighbour = Neighbour("i")
    with f.block("for i in range(size)"):
        f.line(f"{array}[i] = 0")
        with f.block(f"if {f.is_in('i', states)}"):
            yield


def _pool(context: Context, node: Gather) -> str:
    if node not in context.pools:
        source, name = context.source, context.source.fresh("pool")
        source.memory(f"{name}_kinds", "int64", context.size)
        for part in ("starts", "ends"):
            source.memory(f"{name}_{part}", "int64", context.pooling(_listed(node)[0]).size)
        for part in ("examples", "copies", "entries"):
            source.memory(f"{name}_{part}", "uint32", context.size)
        context.pools[node] = name
    return context.pools[node]


def _listed(node: Gather) -> list[Stencil | Network | Groups]:
    if not isinstance(node.layer, Overlap):
        return [node.layer]
    return [layer for layer in node.layer.layers if isinstance(layer, Stencil)]


def fill_pool(f: "Function", node: Gather) -> None:
    """Sort the sources by all that the sum reads of them. An overlap needs each by itself."""
    name, layer = f.context.pools[node], _listed(node)[0]
    with _each_source(f, node.states, f"{name}_kinds"):
        kind = "1"
        for trait in _traits(node.args[0], getattr(layer, "reach", None)):
            kind = f.let("kind", f"branch({kind}, bits_of({f.real(trait)}))")
        kind = "-1" if isinstance(node.layer, Overlap) else f"({kind} & {2**62 - 1}) + 1"
        f.line(f"{name}_kinds[i] = {kind}")
    arrays = ", ".join(
        f"{name}_{part}" for part in ("starts", "ends", "examples", "copies", "entries")
    )
    f.line(
        f"{f.source.routine(tallies.pool_sources)}({name}_kinds, size, "
        f"{f.context.pooling(layer)}, {arrays})"
    )


def _traits(*nodes: Node | None) -> Iterator[Node]:
    """Yield the largest parts that depend on the source alone."""
    for node in nodes:
        if node is not None and node.needs & Needs.SOURCE and not isinstance(node, Copies):
            if node.needs & Needs.OWN or tree.find(Copies, node):
                yield from _traits(*node.args)
            else:
                yield node


@contextlib.contextmanager
def _each_neighbour(
    f: "Function", node: Gather, layer: Stencil | Network | Groups
) -> Iterator[None]:
    outer, known = f.neighbour, f.known
    if isinstance(layer, Network) and layer.sources:
        f.context.visits += len(layer.sources.cells) / f.context.size
    elif not isinstance(layer, Groups):
        f.context.visits += layer.most
    # What is known of an outer neighbour does not hold for this one.
    f.known = {part: value for part, value in known.items() if not part.needs & Needs.SOURCE}
    with contextlib.ExitStack() as blocks:
        if isinstance(layer, Groups):
            f.neighbour = _each_in_pool(f, blocks, node, f"{f.context.label(layer)}[i]", "True")
        elif isinstance(layer, Stencil):
            f.neighbour = _each_on_grid(f, blocks, node, layer)
        else:
            f.neighbour = _each_in_network(f, blocks, node, layer)
        if not isinstance(layer, Groups) and layer.reach:
            reach = f.real(layer.reach)
            reach = f"select({reach} > 0.0, {reach}, 0.0)" if isinstance(layer, Stencil) else reach
            blocks.enter_context(f.block(f"if {f.neighbour.distance} <= {reach}"))
        yield
    f.neighbour, f.known = outer, known


def _each_in_pool(
    f: "Function", blocks: contextlib.ExitStack, node: Gather, group: str, is_home: str
) -> Neighbour:
    pool, entry = _pool(f.context, node), f.source.fresh("entry")
    blocks.enter_context(
        f.block(f"for {entry} in range({pool}_starts[{group}], {pool}_ends[{group}])")
    )
    is_self = f"{is_home} & ({pool}_kinds[i] != 0) & (whole({pool}_entries[i]) == {entry})"
    copies = f.let("copies", f"whole({pool}_copies[{entry}]) - select({is_self}, 1, 0)")
    blocks.enter_context(f.block(f"if {copies}"))
    return Neighbour(f.let("j", f"whole({pool}_examples[{entry}])"), copies=copies)


def _each_site(
    f: "Function", blocks: contextlib.ExitStack, layer: Stencil, home: str
) -> tuple[str, str, str]:
    """Loop round a site. Return the other site, its distance, and whether it is the centre."""
    source, k = f.source, f.source.fresh("k")
    sites = source.scratch(source.fresh("listed"), "int64", layer.most)
    distances = source.scratch(f"{sites}_distances", "int64", layer.most)
    args = f"{f.context.grid(layer)}, {f.pattern(layer)}, {home}, {sites}, {distances}"
    blocks.enter_context(f.block(f"for {k} in range({source.routine(grids.list_on_grid)}({args}))"))
    is_centre = f"({distances}[{k}] == {grids.CENTRE})" if layer.centred else "False"
    return f.let("site", f"{sites}[{k}]"), f"real({distances}[{k}])", is_centre


def _each_on_grid(
    f: "Function", blocks: contextlib.ExitStack, node: Gather, layer: Stencil
) -> Neighbour:
    is_pooled = f.context.cells.roster.sites is not None
    other, distance, is_centre = _each_site(
        f, blocks, layer, f"{f.context.sites()}[i]" if is_pooled else "i"
    )
    if is_pooled:
        return _each_in_pool(f, blocks, node, other, is_centre)._replace(distance=distance)
    blocks.enter_context(f.block(f"if ({f.is_in(other, node.states)}) and not {is_centre}"))
    return Neighbour(other, distance)


def _each_in_network(
    f: "Function", blocks: contextlib.ExitStack, node: Gather, layer: Network
) -> Neighbour:
    source = f.source
    if layer.sources is None:
        assert layer.positions is not None
        at = source.once(
            ("positions", layer),
            lambda: source.input(source.fresh("at"), layer.positions, "float64"),
        )
        other, axes = source.fresh("j"), layer.positions.shape[1]
        blocks.enter_context(f.block(f"for {other} in range(size)"))
        blocks.enter_context(f.block(f"if ({f.is_in(other, node.states)}) and {other} != i"))
        gaps = [
            f.let("gap", f"{at}[{axes} * i + {k}] - {at}[{axes} * {other} + {k}]")
            for k in range(axes)
        ]
        return Neighbour(
            other, f.let("d", f"math.sqrt({' + '.join(f'{gap} * {gap}' for gap in gaps)})")
        )
    rows, edge = f.context.rows(layer, outwards=False), source.fresh("edge")
    blocks.enter_context(f.block(f"for {edge} in range({rows}_starts[i], {rows}_starts[i + 1])"))
    other = f.let("j", f"whole({rows}_cells[{edge}])")
    blocks.enter_context(f.block(f"if {f.is_in(other, node.states)}"))
    return Neighbour(other, f"{rows}_values[{edge}]")


def _count_overlap(f: "Function", node: Gather, overlap: Overlap, total: str) -> None:
    """Each layer raises the mark of those whom all the layers before it have marked."""
    source, last = f.source, len(overlap.layers) - 1
    source.once("marks", lambda: source.scratch("marks", "int64", f.context.size + 1))
    floor = f.let("floor", "marks[size]")
    f.line(f"marks[size] = {floor} + {last + 1}")
    for k, layer in enumerate(overlap.layers):
        with _each_neighbour(f, node, layer):
            other = f.neighbour.cell
            with f.block(f"if marks[{other}] {'==' if k else '<='} {floor} + {k}"):
                f.line(f"marks[{other}] = {floor} + {k + 1}")
                if k == last:
                    labels = f.context.label(overlap.groups)
                    with f.block(
                        f"if {other} != i and {labels}[i] and {labels}[{other}] == {labels}[i]"
                    ):
                        f.line(f"{total} += 1.0")
