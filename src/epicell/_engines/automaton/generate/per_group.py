"""The groups of an intervention with `per`, and whether an intervention is in force for a cell."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native import grouping
from epicell._engines.native.timing import STATUS_SLOTS
from epicell._model import tree
from epicell._space.layers.codegen import once_per_kernel
from epicell._space.layers.groups import Groups, partition


class GroupList(NamedTuple):
    """Each cell's group from 1, a bound on those labels, and one cell of each group."""

    labels: Slot
    n_labels: int
    examples: Slot
    n_examples: Slot


@once_per_kernel
def groups_of(context: Context, attribute: str) -> GroupList:
    """Declare the groups of cells that share an attribute, which must not change in a run."""
    source, parts = context.source, partition(layer_kernel(context), Groups((attribute,)))
    n_labels = parts.n_labels.value
    examples = source.memory("examples", "uint32", n_labels)
    count = source.memory("n_examples", "int64", 1)
    with Writer(context, Stage.INIT_LAYERS) as code:
        cells = parts.labels, context.state, context.absent, "size"
        is_listed = source.memory("is_listed", "uint8", n_labels)
        listing = code.call(grouping.list_groups, *cells, is_listed, examples)
        code.line(f"{code.at(count, '0')} = {listing}")
    return GroupList(parts.labels, n_labels, examples, count)


@contextlib.contextmanager
def each_group(code: Writer, groups: GroupList) -> Iterator[str]:
    """Loop over the groups, with `i` as a member of each, and yield its label."""
    k = code.fresh("group")
    with code.block(f"for {k} in range({code.at(groups.n_examples, '0')})"):
        code.line(f"i = to_int({code.at(groups.examples, k)})")
        yield code.let("label", f"to_int({code.at(groups.labels, 'i')})")


@once_per_kernel
def group_status(context: Context, intervention: int) -> Slot:
    """Declare what `timing.switch` keeps of an intervention, for each of its groups."""
    per = context.definition.interventions[intervention].per
    assert per
    groups = groups_of(context, per)
    status = context.source.memory("group_status", "float64", STATUS_SLOTS * groups.n_labels)
    with Writer(context, Stage.INIT_LAYERS) as code, each_group(code, groups) as label:
        for k in range(STATUS_SLOTS):
            code.line(f"{code.at(status, f'{STATUS_SLOTS} * {label} + {k}')} = 0.0")
    return status


@emit.register
def _in_force(node: tree.InForce, code: Writer) -> Value:
    context = code.context
    match node.args:
        case (tree.Attribute(per, of_source),):
            label = code.at(
                groups_of(context, per).labels, code.neighbour.cell if of_source else "i"
            )
            status = group_status(context, node.intervention)
            in_force = code.at(status, f"{STATUS_SLOTS} * to_int({label})")
        case _:
            in_force = code.at(context.status, node.intervention * STATUS_SLOTS)
    return Value(f"{in_force} != 0.0", "boolean")
