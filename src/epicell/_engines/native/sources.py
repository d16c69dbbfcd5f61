"""Sums that start from a list of the sources: `count[0]` cells in rising order, with values.

Each sum comes with a set of cells, `reached`, outside which it is 0, so that a step can pass those
by. Once that would be a large part of the cells, it is simply all of them.
"""

from epicell._engines.native.driver import CHUNK
from epicell._engines.native.lists import AHEAD, list_contacts, stack_list
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Indices,
    Longs,
    Reals,
    lowest_bit,
    prefetch,
    routine,
    to_int,
)

_LARGE_PART = 24
"""Marking more than one cell in this many costs more than it saves."""


@routine
def _fill(masks: Longs, size: int, mask: int) -> None:
    for word in range(-(-size // WIDTH)):
        masks[word] = mask


@routine
def join_chunks(lengths: Longs, size: int, sources: Indices, values: Reals, count: Longs) -> None:
    """Close the gaps in a list to which each chunk has written from its first cell's place on."""
    total, lengths[0] = lengths[0], 0
    for chunk in range(1, -(-size // CHUNK)):
        for k in range(lengths[chunk]):
            sources[total + k] = sources[chunk * CHUNK + k]
            values[total + k] = values[chunk * CHUNK + k]
        total, lengths[chunk] = total + lengths[chunk], 0
    count[0] = total


@routine
def sum_in_network(
    sources: Indices,
    values: Reals,
    count: Longs,
    starts: Longs,
    targets: Indices,
    weights: Reals,
    is_weighted: int,
    size: int,
    sums: Reals,
    reached: Longs,
) -> None:
    """Add each source's value to the sums of its contacts. A weight of 0 hides even infinity."""
    for word in range(-(-size // WIDTH)):
        if reached[word] == -1:
            for lane in range(WIDTH):
                sums[word * WIDTH + lane] = 0.0
            reached[word] = 0
        while reached[word]:
            sums[word * WIDTH + lowest_bit(reached[word])] = 0.0
            reached[word] &= reached[word] - 1
    are_few = count[0] * (starts[size] / size) * _LARGE_PART < size
    contacts, rows, k, done = stack_list(), stack_list(), 0, 0
    while k < count[0]:
        row, edge = k, starts[sources[k]] + done
        listed, k, done = list_contacts(
            sources, count[0], k, done, starts, targets, size, contacts, rows
        )
        for place in range(listed):
            cell, value = to_int(contacts[place]), values[rows[place]]
            if not is_weighted:
                prefetch(sums, to_int(contacts[place + AHEAD]))
                sums[cell] += value
                continue
            if rows[place] != row:
                row = to_int(rows[place])
                edge = starts[sources[row]]
            if weights[edge]:
                sums[cell] += value * weights[edge]
            edge += 1
        for place in range(listed if are_few else 0):
            cell = to_int(contacts[place])
            reached[cell // WIDTH] |= 1 << (cell % WIDTH)
    if not are_few:
        _fill(reached, size, -1)


@routine
def list_members(
    labels: Indices, size: int, groups: int, starts: Indices, members: Indices
) -> None:
    """List the cells by group, with group g from `starts[g]` to `starts[g + 1]`."""
    for group in range(groups + 1):
        starts[group] = 0
    for cell in range(size):
        starts[labels[cell]] += 1
    for group in range(groups):
        starts[group + 1] += starts[group]
    for cell in range(size):
        starts[labels[cell]] -= 1
        members[starts[labels[cell]]] = cell


@routine
def reach_groups(
    sources: Indices,
    count: Longs,
    labels: Indices,
    starts: Indices,
    members: Indices,
    size: int,
    reached: Longs,
) -> None:
    """Mark the members of the groups that have a source."""
    room = size // _LARGE_PART
    for k in range(count[0]):
        group = to_int(labels[sources[k]])
        room -= to_int(starts[group + 1]) - to_int(starts[group]) if group else 0
        if room < 0:
            _fill(reached, size, -1)
            return
    _fill(reached, size, 0)
    for k in range(count[0]):
        group = to_int(labels[sources[k]])
        for place in range(starts[group], starts[group + 1] if group else starts[group]):
            cell = to_int(members[place])
            reached[cell // WIDTH] |= 1 << (cell % WIDTH)


@routine
def sum_in_groups(
    sources: Indices,
    values: Reals,
    count: Longs,
    labels: Indices,
    totals: Reals,
    omits_self: int,
    is_source: Bytes,
    others: Reals,
    filled: Indices,
) -> None:
    """Sum the values in each group and, if it `omits_self`, those of the others for each source.

    That adds those before to those after: taking a source's own from the total would fail on
    infinity. `filled` has the number of sources in the last call, and then each one's cell and
    group, so that only those have to be cleared.
    """
    for k in range(filled[0]):
        totals[filled[2 * k + 2]] = 0.0
        if omits_self:
            is_source[filled[2 * k + 1]] = 0
    filled[0] = count[0]
    for k in range(count[0]):
        filled[2 * k + 1], filled[2 * k + 2] = sources[k], labels[sources[k]]
    if omits_self:
        for k in range(count[0] - 1, -1, -1):
            group = filled[2 * k + 2]
            is_source[sources[k]], others[sources[k]] = group != 0, totals[group]
            totals[group] += values[k]
        for k in range(count[0]):
            totals[filled[2 * k + 2]] = 0.0
    for k in range(count[0]):
        group = filled[2 * k + 2]
        if omits_self:
            others[sources[k]] += totals[group]
        totals[group] += values[k]
    totals[0] = 0.0
