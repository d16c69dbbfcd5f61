"""Households, classes and other groups that are dealt at the start of a run."""

import itertools
import math

from reference import streams


def sharing(run, names, cells):
    """Return the cells that agree in some attributes. One that lacks a value is left out."""
    found = {}
    for cell in cells:
        values = tuple(run.attributes[name][cell] for name in names)
        if all(x == x and x != "" for x in values):
            found.setdefault(values, []).append(cell)
    return found


def _drawn_sizes(grouping, key):
    """Yield sizes for ever, from points that go round a circle by the golden ratio."""
    floors = [0, *itertools.accumulate(grouping.shares[:-1])]
    for point in itertools.count(streams.draw(key, 0), 0x9E3779B9):
        yield grouping.sizes[sum(floor <= point % 2**32 / 2**32 for floor in floors) - 1]


def _sizes(grouping, drawn, total):
    """Return the sizes of the groups of some cells. The last drawn one takes what is left."""
    if not grouping.shares:
        count = math.ceil(total / grouping.sizes[0])
        return [(total + k) // count for k in range(count)]
    sizes = []
    while sum(sizes) < total:
        sizes.append(min(next(drawn), total - sum(sizes)))
    return sizes


def deal(run, name, grouping):
    """Return each position's group, from 1, or NaN."""
    key = run.key(streams.stream("groups", name))
    drawn, order_key = _drawn_sizes(grouping, streams.branch(key, 0)), streams.branch(key, 1)
    eligible = [cell for cell in run.cells if run.holds(grouping.where, cell)]
    line, groups = [], []
    for stratum in sharing(run, grouping.within, eligible).values():
        sizes, start = _sizes(grouping, drawn, len(stratum)), len(line)
        leaders = [cell for cell in stratum if run.holds(grouping.first, cell)]
        assert len(leaders) >= len(sizes)
        line += leaders + [cell for cell in stratum if cell not in leaders]
        streams.shuffle(line, start, start + len(sizes), start + len(leaders), order_key)
        streams.shuffle(line, start + len(sizes), len(line), len(line), order_key)
        rest = iter(line[start + len(sizes) :])
        groups += [
            [line[start + k], *itertools.islice(rest, size - 1)] for k, size in enumerate(sizes)
        ]
    numbers = {cell: number for number, members in enumerate(groups, 1) for cell in members}
    return [numbers.get(cell, math.nan) for cell in range(run.roster.size)]
