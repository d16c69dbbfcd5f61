"""Put the cells into households, classes or workplaces at the start of a run."""

import itertools
from typing import NamedTuple

from epicell._engines.automaton.generate.attributes import existing_cells
from epicell._engines.automaton.generate.context import Context, constant_table
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.native import grouping as native
from epicell._engines.native.scalars import WIDTH
from epicell._messages import Message
from epicell._model.definition import Grouping
from epicell._model.expressions import stream_of
from epicell._model.tree import ONE
from epicell._space.layers.codegen import once_per_kernel
from epicell._space.layers.groups import split_groups


class _Workspace(NamedTuple):
    """The arrays that `native.grouping` works in, for one attribute after another."""

    strata: Slot
    cells: Slot
    is_first: Slot
    bounds: Slot
    shortage: Slot


@once_per_kernel
def _workspace(context: Context) -> _Workspace:
    declare, size = context.source.memory, context.size
    has_strata = any(
        a.grouping and a.grouping.within for a in context.definition.attributes.values()
    )
    return _Workspace(
        declare("strata", "uint32", size),
        declare("dealt", "uint32", size),
        declare("is_first", "uint8", size),
        declare("bounds", "int64", 2 * (size if has_strata else 1) + 2),
        declare("shortage", "int64", 2),
    )


def deal(code: Writer, name: str, grouping: Grouping, groups: Slot) -> None:
    """Write the code that fills an attribute with the number of each cell's group."""
    context, work = code.context, _workspace(code.context)
    strata, cells = work.strata, work.cells
    with code.block("for i in range(size)"):
        exists = f"({code.at(existing_cells(context), f'i // {WIDTH}')} >> (i % {WIDTH})) & 1"
        code.line(
            f"{code.at(strata, 'i')} = select({code.boolean(grouping.where or ONE)}, {exists}, 0)"
        )
        code.line(f"{code.at(work.is_first, 'i')} = {code.boolean(grouping.first or ONE)}")
    for shared in grouping.within:
        split_groups(layer_kernel(context), code, shared, strata, cells)
        strata, cells = cells, strata
    sorting = code.call(native.sort_by_stratum, strata, work.is_first, "size", work.bounds, cells)
    floors = (0.0, *itertools.accumulate(grouping.shares[:-1]))
    sizes = constant_table(context, tuple(map(float, grouping.sizes)))
    listed = cells, work.bounds, code.let("n_strata", sorting)
    law = sizes, constant_table(context, floors), len(grouping.shares)
    key = code.key(stream_of("groups", name))
    dealing = code.call(native.deal_groups, *listed, *law, key, groups, "size", work.shortage)
    with code.block(f"if not {dealing}"):
        keys = "cells", "attributes", name, "groups", "first"
        check = code.source.check(keys, Message("model.attribute", name=name), "first")
        code.fail(check, f"to_float({code.at(work.shortage, '0')})", code.at(work.shortage, "1"))
