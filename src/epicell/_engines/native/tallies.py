"""Counts over networks and groups, which change only when a cell does."""

from epicell._engines.native.draws import branch
from epicell._engines.native.lanes import load, within
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Counts,
    Indices,
    Longs,
    Reals,
    bits_of,
    lowest,
    routine,
    whole,
)

_MOST_KINDS = 256


@routine
def count_in_network(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    afresh: int,
    starts: Longs,
    targets: Indices,
    counts: Counts,
) -> None:
    """Tell the neighbours of each cell that has entered or left the states."""
    for cell in range(size if afresh else 0):
        counts[cell] = 0
    for base in range(0, size, WIDTH):
        now = within(load(new, base), low, high)
        changed = now if afresh else now ^ within(load(old, base), low, high)
        while changed:
            lane = lowest(changed)
            changed &= changed - 1
            change = 2 * ((now >> lane) & 1) - 1
            for edge in range(starts[base + lane], starts[base + lane + 1]):
                counts[targets[edge]] += change


@routine
def count_in_groups(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    afresh: int,
    labels: Indices,
    first_label: int,
    groups: int,
    counts: Counts,
) -> None:
    """Keep each group's count of members in the states. Labels below the first are no group."""
    for group in range(groups if afresh else 0):
        counts[group] = 0
    for base in range(0, size, WIDTH):
        now = within(load(new, base), low, high)
        changed = now if afresh else now ^ within(load(old, base), low, high)
        while changed:
            lane = lowest(changed)
            changed &= changed - 1
            counts[labels[base + lane]] += 2 * ((now >> lane) & 1) - 1
    for group in range(first_label):
        counts[group] = 0


@routine
def label_groups(
    values: Reals,
    empty: float,
    wider: Indices,
    size: int,
    labels: Indices,
    seen: Indices,
    room: int,
) -> None:
    """Split the `wider` groups by a value, numbering them from 1. `room` is a power of two."""
    for slot in range(room):
        seen[slot] = 0
    groups = 0
    for cell in range(size):
        value = values[cell] + 0.0  # Makes -0.0 hash as 0.0.
        labels[cell] = 0
        if wider[cell] and value == value and value != empty:
            slot = branch(bits_of(value), wider[cell]) & (room - 1)
            other = whole(seen[slot]) - 1
            while other >= 0 and (values[other] != value or wider[other] != wider[cell]):
                slot = (slot + 1) & (room - 1)
                other = whole(seen[slot]) - 1
            if other < 0:
                groups += 1
                seen[slot] = cell + 1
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
            for other in range(starts[group], min(entry, starts[group] + _MOST_KINDS)):
                if kinds[cell] < 0:
                    break
                if kinds[examples[other]] == kinds[cell]:
                    entry = other
                    break
            if entry == ends[group]:
                ends[group], examples[entry], copies[entry] = entry + 1, cell, 0
            copies[entry] += 1
            entries[cell] = entry
