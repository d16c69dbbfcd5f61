"""Turn masks and the rows of a network into flat lists, with few branches.

A loop over a mask or a row ends at a time that the processor cannot guess, and each wrong guess
also holds back the reads that would follow. A loop over a long list has neither cost.
"""

from typing import Any

from llvmlite import ir

from epicell._engines.native.deferred import types
from epicell._engines.native.scalars import (
    I32,
    I64,
    Indices,
    Longs,
    inlined,
    instruction,
    lowest_bit,
    popcount,
    prefetch,
    shift,
    stack_of,
    to_int,
)
from epicell._engines.native.simd import address, broadcast

CAPACITY = 2048
"""The entries of a list on the stack, which then stays in the fastest cache."""
AHEAD = 64
"""How many entries ahead a loop over a list asks the memory for their data."""
_AT_ONCE = 16
"""The contacts that are copied together, whether or not a row has so many."""
_ENTRIES = ir.VectorType(I32, _AT_ONCE)
_ROWS_AHEAD = 24
stack_list = stack_of("uint32", CAPACITY + 128)


@instruction
def _copy_at_once(_: Any, source: Any, target: Any) -> tuple[Any, Any]:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        entries = builder.load(address(builder, args[0], I64(0), _ENTRIES), align=4)
        builder.store(entries, address(builder, args[1], I64(0), _ENTRIES), align=4)
        return context.get_dummy_value()

    return types.none(source, target), build


@instruction
def _fill_at_once(_: Any, target: Any, value: Any) -> tuple[Any, Any]:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        entries = broadcast(builder, args[1], _ENTRIES)
        builder.store(entries, address(builder, args[0], I64(0), _ENTRIES), align=4)
        return context.get_dummy_value()

    return types.none(target, types.int64), build


@inlined
def append_cells(cells: Indices, count: int, base: int, mask: int) -> int:
    """Add a word's cells to a list, and return its length. Up to four more places are written."""
    total = count + popcount(mask)
    while True:
        for k in range(4):
            cells[count + k] = base + lowest_bit(mask)
            mask &= mask - 1
        count += 4
        if not mask:
            return int(total)


@inlined
def list_contacts(
    cells: Indices,
    n_cells: int,
    k: int,
    done: int,
    starts: Longs,
    targets: Indices,
    size: int,
    contacts: Indices,
    rows: Indices,
) -> tuple[int, int, int]:
    """List some cells' contacts in order, with each one's cell as a place in `cells`, in `rows`.

    It starts after `done` contacts of the cell at `k`. It returns how many it has listed, and the
    `k` and `done` from which to go on.
    """
    listed, n_edges = 0, starts[size]
    for ahead in range(0 if k or done else min(_ROWS_AHEAD, n_cells)):
        prefetch(targets, starts[cells[ahead]])
    while k < n_cells and listed < CAPACITY:
        prefetch(starts, to_int(cells[min(k + 2 * _ROWS_AHEAD, n_cells - 1)]))
        coming = starts[cells[min(k + _ROWS_AHEAD, n_cells - 1)]]
        prefetch(targets, coming)
        prefetch(targets, coming + _AT_ONCE - 1)
        cell = to_int(cells[k])
        edge = starts[cell] + done
        left = starts[cell + 1] - edge
        if edge + _AT_ONCE <= n_edges:
            _copy_at_once(shift(targets, edge), shift(contacts, listed))
        else:
            for j in range(left):
                contacts[listed + j] = targets[edge + j]
        _fill_at_once(shift(rows, listed), k)
        if left > _AT_ONCE:
            listed, done = listed + _AT_ONCE, done + _AT_ONCE
        else:
            listed, k, done = listed + left, k + 1, 0
    return listed, k, done
