"""Choose the source of an infection, in proportion to its part of the hazard."""

from epicell._engines.native.draws import branch, draw_uniform
from epicell._engines.native.scalars import Indices, Longs, Reals, routine, to_int

_CERTAIN = 1e150
"""Stands for an infinite hazard, so that several of them share the infection evenly."""
_IMPORT, _TERM, FIRST_SOURCE_DRAW = range(3)
"""The numbers of an infected cell's draws."""


@routine
def uniform(key: int, cell: int, number: int) -> float:
    """Return one of a cell's draws between 0 and 1."""
    return draw_uniform(branch(key, number), cell, 0.0, 1.0)


@routine
def as_weight(hazard: float) -> float:
    """Return a hazard as a finite weight, with 0 for one that is negative or NaN."""
    return min(hazard, _CERTAIN) if hazard > 0 else 0.0


@routine
def _choose(weights: Reals, count: int, fraction: float) -> int:
    """Return the position that holds some fraction of the weights' sum, or -1 if that is 0."""
    total, chosen = 0.0, -1
    for k in range(count):
        total += weights[k]
    point = fraction * total
    for k in range(count):
        if weights[k] > 0 and point >= 0:
            chosen, point = k, point - weights[k]
    return chosen


@routine
def choose_term(
    alone: Reals,
    sums: Reals,
    n_terms: int,
    n_contacts: int,
    imports: float,
    whole: float,
    key: int,
    cell: int,
) -> int:
    """Return the source term that infected a cell, or -1 for an import.

    `alone` has the hazard with each term by itself, `imports` that with none and `whole` that with
    all. Where that does not tell the terms apart, their `sums` do: first the `n_contacts` that are
    over neighbours, and then the totals.
    """
    if imports > 0 and uniform(key, cell, _IMPORT) * as_weight(whole) < as_weight(imports):
        return -1
    if n_terms == 1:
        return 0 if sums[0] > 0 else -1
    for k in range(n_terms):
        sums[k], part = as_weight(sums[k]), as_weight(alone[k] - imports)
        alone[k] = 0.0 if sums[k] == 0 else part * sums[k] if part == _CERTAIN else part
    fraction = uniform(key, cell, _TERM)
    chosen = _choose(alone, n_terms, fraction)
    if chosen < 0:
        chosen = _choose(sums, n_contacts, fraction)
    return chosen if chosen >= 0 else _choose(sums, n_terms, fraction)


@routine
def choose_listed(cells: Longs, weights: Reals, count: int, fraction: float) -> int:
    """Return the cell that holds some fraction of the weight, counting by rising cell, or -1.

    A cell may be listed several times, and with negative weights. It is found by quickselect
    (Hoare 1961), which spoils the list.
    """
    point, pivot = 0.0, -1
    for k in range(count):
        point += weights[k]
    if point <= 0:
        return -1
    point *= fraction
    while count:
        pivot, lower, equal, kept = cells[count // 2], 0.0, 0.0, 0
        for k in range(count):
            lower += weights[k] if cells[k] < pivot else 0.0
            equal += weights[k] if cells[k] == pivot else 0.0
        if lower <= point < lower + equal:
            break
        for k in range(count):
            if cells[k] < pivot if point < lower else cells[k] > pivot:
                cells[kept], weights[kept], kept = cells[k], weights[k], kept + 1
        count, point = kept, point if point < lower else point - lower - equal
    return pivot


@routine
def sort_by_group(
    sources: Indices,
    values: Reals,
    count: Longs,
    labels: Indices,
    bounds: Indices,
    members: Indices,
    cumulative: Reals,
    groups: Indices,
) -> None:
    """List the sources by group, with the running sum of each group's weights.

    Group g is from `bounds[2g]` to `bounds[2g + 1]`. Only those of groups with a source are set.
    """
    for k in range(count[0]):
        group = groups[k] = labels[sources[k]]
        bounds[2 * group], bounds[2 * group + 1] = count[0], 0
    for k in range(count[0]):
        bounds[2 * groups[k] + 1] += 1
    used = 0
    for k in range(count[0]):
        group = to_int(groups[k])
        if bounds[2 * group] == count[0]:
            bounds[2 * group], used = used, used + to_int(bounds[2 * group + 1])
            place, before = to_int(bounds[2 * group]), 0.0
        else:
            place = to_int(bounds[2 * group + 1])
            before = cumulative[place - 1]
        members[place], cumulative[place] = sources[k], before + as_weight(values[k])
        bounds[2 * group + 1] = place + 1


@routine
def choose_member(
    bounds: Indices, members: Indices, cumulative: Reals, group: int, fraction: float
) -> int:
    """Return the source that holds some fraction of its group's weight, by binary search."""
    low, high = to_int(bounds[2 * group]), to_int(bounds[2 * group + 1]) - 1
    point = fraction * cumulative[high]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if cumulative[middle] > point else (middle + 1, high)
    return int(to_int(members[low]))
