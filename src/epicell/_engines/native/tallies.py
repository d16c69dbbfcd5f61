"""Counts over networks and groups, which change only when a cell does."""

from epicell._engines.native.draws import branch
from epicell._engines.native.lists import CAPACITY, append_cells, list_contacts, stack_list
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Counts,
    Indices,
    Longs,
    Reals,
    bits_of,
    inlined,
    routine,
    to_int,
)
from epicell._engines.native.simd import load, within

_MAX_KINDS = 256
"""A source is compared with only so many of its group's kinds, which keeps the time linear."""


@inlined
def list_changes(
    old: Bytes,
    new: Bytes,
    base: int,
    size: int,
    low: int,
    high: int,
    from_scratch: int,
    cells: Indices,
) -> tuple[int, int]:
    """List the cells from `base` on that have entered or left some states, until the list is full.

    Return its length, and the cell from which to go on. `from_scratch`, all members have entered.
    """
    count = 0
    while base < size and count < CAPACITY:
        members = within(load(new, base), low, high)
        changed = members if from_scratch else members ^ within(load(old, base), low, high)
        count, base = append_cells(cells, count, base, changed), base + WIDTH
    return count, base


@inlined
def sign_of_change(state: int, low: int, high: int) -> int:
    """Return 1 for a cell that has entered some states, and -1 for one that has left them."""
    return 2 * int((low <= state) & (state <= high)) - 1


@routine
def count_in_network(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    from_scratch: int,
    starts: Longs,
    targets: Indices,
    counts: Counts,
) -> None:
    """Update the counts of the neighbours of each cell that has entered or left the states."""
    for cell in range(size if from_scratch else 0):
        counts[cell] = 0
    cells, signs, contacts, rows = stack_list(), stack_list(), stack_list(), stack_list()
    base = 0
    while base < size:
        count, base = list_changes(old, new, base, size, low, high, from_scratch, cells)
        for k in range(count):
            signs[k] = sign_of_change(new[cells[k]], low, high)
        k, done = 0, 0
        while k < count:
            listed, k, done = list_contacts(
                cells, count, k, done, starts, targets, size, contacts, rows
            )
            for place in range(listed):
                counts[contacts[place]] += signs[rows[place]]


@routine
def count_in_groups(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    from_scratch: int,
    labels: Indices,
    first_label: int,
    groups: int,
    counts: Counts,
) -> None:
    """Keep each group's count of members in the states. Labels below the first are no group."""
    for group in range(groups if from_scratch else 0):
        counts[group] = 0
    cells, base = stack_list(), 0
    while base < size:
        count, base = list_changes(old, new, base, size, low, high, from_scratch, cells)
        for k in range(count):
            counts[labels[cells[k]]] += sign_of_change(new[cells[k]], low, high)
    for group in range(first_label):
        counts[group] = 0


@routine
def label_groups(
    values: Reals,
    empty: float,
    parents: Indices,
    size: int,
    labels: Indices,
    hash_table: Indices,
    capacity: int,
) -> None:
    """Split the `parents` groups by a value, numbering them from 1.

    The hash table, whose `capacity` is a power of two, uses linear probing.
    """
    for slot in range(capacity):
        hash_table[slot] = 0
    groups = 0
    for cell in range(size):
        value = values[cell] + 0.0  # Makes -0.0 hash as 0.0.
        labels[cell] = 0
        if parents[cell] and value == value and value != empty:
            slot = branch(bits_of(value), parents[cell]) & (capacity - 1)
            other = to_int(hash_table[slot]) - 1
            while other >= 0 and (values[other] != value or parents[other] != parents[cell]):
                slot = (slot + 1) & (capacity - 1)
                other = to_int(hash_table[slot]) - 1
            if other < 0:
                groups += 1
                hash_table[slot] = cell + 1
            labels[cell] = groups if other < 0 else labels[other]


@routine
def sum_in_groups(
    values: Reals,
    size: int,
    labels: Indices,
    first_label: int,
    groups: int,
    totals: Reals,
    others: Reals,
) -> None:
    """Sum each group's values, and for each cell those of the others in its group.

    It adds those before to those after: taking a cell's own from the total would fail on infinity.
    """
    for group in range(groups):
        totals[group] = 0.0
    for cell in range(size):
        others[cell] = totals[labels[cell]]
        totals[labels[cell]] += values[cell]
    for group in range(groups):
        totals[group] = 0.0
    for cell in range(size - 1, -1, -1):
        others[cell] = others[cell] + totals[labels[cell]] if labels[cell] >= first_label else 0.0
        totals[labels[cell]] += values[cell]


@routine
def pool_sources(
    kinds: Longs,
    size: int,
    labels: Indices,
    first_label: int,
    groups: int,
    starts: Longs,
    ends: Longs,
    examples: Indices,
    copies: Indices,
    entries: Indices,
) -> None:
    """List each group's sources by kind: one example, and how many there are like it.

    A sum over a group then costs its kinds, not its members. Kind 0 is not a source, and a
    negative kind is unlike all others. `entries` says which entry counts each source.
    """
    for group in range(groups):
        ends[group] = 0
    for cell in range(size):
        if kinds[cell] and labels[cell] >= first_label:
            ends[labels[cell]] += 1
    total = 0
    for group in range(groups):
        starts[group] = total
        total += ends[group]
        ends[group] = starts[group]
    for cell in range(size):
        group = labels[cell]
        if kinds[cell] and group >= first_label:
            entry = ends[group]
            for other in range(starts[group], min(entry, starts[group] + _MAX_KINDS)):
                if kinds[cell] < 0:
                    break
                if kinds[examples[other]] == kinds[cell]:
                    entry = other
                    break
            if entry == ends[group]:
                ends[group], examples[entry], copies[entry] = entry + 1, cell, 0
            copies[entry] += 1
            entries[cell] = entry
