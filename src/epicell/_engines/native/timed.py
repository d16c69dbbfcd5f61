"""The contacts of one step of a timed network.

They are the entries of `cells` and `sources` from `bounds[0]` to `bounds[1]`, sorted by cell.
`filled` keeps the bounds of the last call, so that only what that one wrote has to be cleared.
"""

from epicell._engines.native.presence import were_present
from epicell._engines.native.scalars import Bytes, Counts, Indices, Ints, Longs, routine, to_int


@routine
def index_step(bounds: Longs, cells: Indices, filled: Longs, starts: Longs, stops: Longs) -> None:
    """Note where the entries of each cell start and stop."""
    for entry in range(filled[0], filled[1]):
        stops[cells[entry]] = 0
    filled[0], filled[1] = bounds[0], bounds[1]
    for entry in range(bounds[0], bounds[1]):
        if not stops[cells[entry]]:
            starts[cells[entry]] = entry
        stops[cells[entry]] = entry + 1


@routine
def count_in_step(
    bounds: Longs,
    cells: Indices,
    sources: Indices,
    state: Bytes,
    low: int,
    high: int,
    filled: Longs,
    counts: Counts,
) -> None:
    """Count each cell's neighbours whose state is from `low` to `high`."""
    for entry in range(filled[0], filled[1]):
        counts[cells[entry]] = 0
    filled[0], filled[1] = bounds[0], bounds[1]
    for entry in range(bounds[0], bounds[1]):
        counts[cells[entry]] += (low <= state[sources[entry]]) & (state[sources[entry]] <= high)


@routine
def mark_contacts(
    bounds: Longs,
    cells: Indices,
    sources: Indices,
    pairs: Indices,
    masks: Longs,
    words: int,
    rows: int,
    step: int,
    now: Ints,
) -> None:
    """Mark with this step the pairs that it lists, if both cells are present."""
    for entry in range(bounds[0], bounds[1]):
        cell, source = to_int(cells[entry]), to_int(sources[entry])
        is_contact = were_present(masks, words, rows, cell, source, step, step)
        now[pairs[entry]] = step if is_contact else -1


@routine
def keep_contacts(bounds: Longs, pairs: Indices, step: int, now: Ints, before: Ints) -> None:
    """As a step ends, make it the last one of the pairs that were in contact."""
    for entry in range(bounds[0], bounds[1]):
        if now[pairs[entry]] == step:
            before[pairs[entry]] = step
