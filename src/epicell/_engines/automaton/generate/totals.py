"""Count the cells that meet a condition, and bring sums up to date for those who read them."""

from collections.abc import Iterable

from epicell._engines.automaton.generate import loops
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.layers import refreshing
from epicell._engines.automaton.generate.lowering import CellCount
from epicell._engines.automaton.generate.per_group import each_group, groups_of
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.native import driver
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers.codegen import RULES_READER, once_per_kernel


def refresh(code: Writer, reader: int, nodes: Iterable[Node | None]) -> None:
    """Bring up to date what some lowered trees read. They must be read in a later fragment."""
    trees = [node for node in nodes if node is not None]
    if tree.find(CellCount, *trees) or any(node.needs & Needs.NEIGHBOURS for node in trees):
        code.line(f"frame[{driver.READER}] = {code.literal(reader)}")
        code.line(f"call(frame[{driver.REFRESH}], frame, 0)")
        code.line(f"frame[{driver.READER}] = {RULES_READER}")


@once_per_kernel
def _count(context: Context, node: CellCount) -> Slot:
    """Declare the number of cells that meet a condition, as an array of one."""
    count = context.source.memory("count", "int64", 1)
    with refreshing(context, node.reader) as caller:
        caller.line(f"{caller.at(count, '0')} = 0")
        with caller.shared() as code:
            total = code.let("total", "0")
            with loops.each_word(code, [node.condition]):
                states = loops.load_word(code, context.state)
                mask = code.let(
                    "mask", loops.in_states(code, states, context.definition.all_states)
                )
                loops.narrow(code, mask, node.condition, may_be_few=True)
                code.line(f"{total} += popcount({mask})")
            code.line(f"atomic_add({code.use(count)}, 0, {total})")
    return count


@once_per_kernel
def _count_by_group(context: Context, node: CellCount) -> Slot:
    """Declare the number of cells that meet a condition in each group."""
    assert node.per
    groups = groups_of(context, node.per)
    counts = context.source.memory("counts", "int64", groups.n_labels)
    with refreshing(context, node.reader) as code:
        code.line(f"{code.at(counts, '0')} = 0")
        with each_group(code, groups) as label:
            code.line(f"{code.at(counts, label)} = 0")
        with loops.each_where(code, context.definition.all_states, node.condition):
            code.line(f"{code.at(counts, code.at(groups.labels, 'i'))} += 1")
    return counts


@emit.register
def _read_count(node: CellCount, code: Writer) -> Value:
    if node.per is None:
        return Value(code.at(_count(code.context, node), "0"), "integer")
    label = code.at(groups_of(code.context, node.per).labels, "i")
    return Value(code.at(_count_by_group(code.context, node), label), "integer")


@emit.register
def _read_total(node: tree.TotalWhere, code: Writer) -> Value:
    """A layer's own formulas are not lowered, and whoever reads the layer reads them."""
    return _read_count(CellCount(node.args[0], node.per, None), code)
