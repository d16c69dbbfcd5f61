"""Sums over neighbours, and totals of conditions. Each is brought up to date before it is read.

A value that reads only the source is added up for each group or class. One that also reads the cell
cannot be, so the sources are counted by *trait*: by all that the value reads of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from epicell._engines.binomial.classes import examples_of
from epicell._engines.binomial.generate.mixing import class_table, refresh_presence, spread
from epicell._engines.binomial.generate.source import Slot, Source
from epicell._engines.binomial.generate.writer import Compartment, Writer, emit
from epicell._engines.binomial.lowering import GroupSum, MixingSum
from epicell._engines.compartments.features import Feature
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model import tree
from epicell._model.tree import ONE, Needs, Node
from epicell._space.arrays import Integers

MAX_SUMS = 30_000_000
"""The traits times the groups or classes, for one sum."""
Sum = GroupSum | MixingSum


@dataclass(frozen=True)
class _Traits:
    """A trait is `of_subclass` times `n_stages`, plus the stage if those are told apart."""

    of_subclass: Integers
    n_stages: int

    @property
    def count(self) -> int:
        return (int(self.of_subclass.max()) + 1) * self.n_stages


def refresh(source: Source, trees: Iterable[Node | None]) -> Iterator[Writer]:
    """Yield the parts that work out the sums and totals in some trees, the innermost first."""
    done: set[object] = set()

    def parts(node: Node) -> Iterator[Writer]:
        for arg in (*node.args, *([node.away] if isinstance(node, MixingSum) else ())):
            yield from parts(arg)
        if isinstance(node, MixingSum) and node.name not in done:
            done.add(node.name)
            yield refresh_presence(source, node)
        is_kept = isinstance(node, Sum | tree.TotalWhere) and not _is_plain_total(node)
        if is_kept and node not in done:
            done.add(node)
            yield _add_up(source, node)

    for root in filter(None, trees):
        yield from parts(root)


def _is_plain_total(node: Node) -> bool:
    return isinstance(node, GroupSum) and not node.keys and node.args == (ONE,)


def _traits(source: Source, node: Node) -> _Traits | None:
    """Return what tells the sources of a sum apart, if its value also reads the cell."""
    if not isinstance(node, Sum) or not node.args[0].needs & Needs.OWN:
        return None
    read = [part for part in tree.walk(node.args[0]) if getattr(part, "source", False)]
    features = [part for part in read if isinstance(part, Feature)]
    n_stages = int(source.plan.stages.first[-1]) if len(features) < len(read) else 1
    labels = source.once(
        ("traits", node), lambda: source.plan.classes.labels(features, has_blanks=False) - 1
    )
    return _Traits(labels, n_stages)


def _places(code: Writer, node: Node) -> tuple[str, int]:
    """Return the table of where each subclass's sum is kept, and the room that they all need."""
    if isinstance(node, MixingSum):
        return class_table(code, node)
    if isinstance(node, GroupSum):
        return code.labels(node.keys)
    return code.labels(tuple(tree.find(Feature, *node.args[1:])))


def _array(code: Writer, node: Node) -> Slot:
    def declare() -> Slot:
        traits = _traits(code.source, node)
        shape = traits.count if traits else 1, _places(code, node)[1]
        if shape[0] * shape[1] > MAX_SUMS:
            name = code.plan.space.cells.document.name
            raise InputError(Message("binomial.too-many-sources", name, limit=MAX_SUMS))
        return code.source.declare("scratch", "float64", *shape)

    return code.source.once(("sums", node), declare)


def _own_trait(code: Writer, node: Node, traits: _Traits) -> str:
    of_subclass = code.table(("traits", node), lambda: traits.of_subclass)
    if traits.n_stages == 1:
        return f"{of_subclass}[{code.cell.subclass}]"
    n_stages = code.size("stages", traits.n_stages)
    return f"({of_subclass}[{code.cell.subclass}] * {n_stages} + {code.cell.stage})"


def _add_up(source: Source, node: Node) -> Writer:
    code, traits = Writer(source), _traits(source, node)
    (places, room), array = _places(code, node), _array(code, node)
    sums, width = code.use(array), code.size(("room", node), room)
    n_traits = code.size(("traits", node), array.shape[0])
    with code.block(f"for k in range({n_traits} * {width})"):
        code.line(f"{sums}[k] = 0.0")
    states = node.states if isinstance(node, Sum) else source.plan.space.definition.all_states
    with code.each_compartment(states) as cells:
        place = f"{places}[{code.cell.subclass}]"
        if traits:
            code.line(f"{sums}[{_own_trait(code, node, traits)} * {width} + {place}] += {cells}")
        else:
            value = code.real(node.args[0]) if isinstance(node, Sum) else code.truth(node.args[0])
            code.line(f"{sums}[{place}] += {cells} * {value}")
    if isinstance(node, MixingSum):
        with code.block(f"for trait in range({n_traits})"):
            spread(code, node, code.let("sums", f"shift({sums}, trait * {width})"))
    return code


@emit.register
def _total_where(node: tree.TotalWhere, code: Writer) -> str:
    group = f"{_places(code, node)[0]}[{code.cell.subclass}]" if node.per else "1"
    return f"{code.use(_array(code, node))}[{group}]"


@emit.register(GroupSum)
@emit.register(MixingSum)
def _sum(node: Sum, code: Writer) -> str:
    """In a group a cell is not its own neighbour, and one in no group has none."""
    is_group, cell = isinstance(node, GroupSum), code.cell
    is_source = code.is_in(cell.state, node.states) if is_group else "False"
    if _is_plain_total(node):
        return f"{code.real(tree.Total(node.states))} - 1.0 * {is_source}"
    (places, room), sums = _places(code, node), code.use(_array(code, node))
    place = code.let("place", f"{places}[{cell.subclass}]")
    if (traits := _traits(code.source, node)) is None:
        total = f"{sums}[{place}]"
        if is_group:
            with code.reading(cell, cell):
                total += f" - select({is_source}, {code.real(node.args[0])}, 0.0)"
    else:
        total, trait = code.let("total", "0.0"), code.source.fresh("trait")
        own = code.let("own", f"select({is_source}, {_own_trait(code, node, traits)}, -1)")
        width = code.size(("room", node), room)
        with code.block(f"for {trait} in range({code.size(('traits', node), traits.count)})"):
            cells = code.let("cells", f"{sums}[{trait} * {width} + {place}] - ({trait} == {own})")
            with code.block(f"if {cells} > 0"), code.reading(cell, _example(code, node, trait)):
                code.line(f"{total} += {cells} * {code.real(node.args[0])}")
    return f"select({place} > 0, {total}, 0.0)" if is_group else total


def _example(code: Writer, node: Sum, trait: str) -> Compartment:
    """Return a compartment that has a trait."""
    traits = _traits(code.source, node)
    assert traits
    examples = examples_of(traits.of_subclass)
    subclasses = code.table(("examples", node), lambda: examples.repeat(traits.n_stages))
    stages = code.table(("stages", node), lambda: np.tile(range(traits.n_stages), len(examples)))
    stage, states = f"{stages}[{trait}]", code.table("states", lambda: code.plan.stages.states)
    return Compartment(f"{subclasses}[{trait}]", stage, f"{states}[{stage}]")
