"""Sums that start from a list of the sources: `count[0]` cells in rising order, with values."""

from epicell._engines.native.scalars import Bytes, Indices, Longs, Reals, routine, to_int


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
) -> None:
    """Add each source's value to the sums of its contacts. A weight of 0 hides even infinity."""
    for cell in range(size):
        sums[cell] = 0.0
    for k in range(count[0]):
        source, value = to_int(sources[k]), values[k]
        for edge in range(starts[source], starts[source + 1]):
            if not is_weighted:
                sums[targets[edge]] += value
            elif weights[edge]:
                sums[targets[edge]] += value * weights[edge]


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
