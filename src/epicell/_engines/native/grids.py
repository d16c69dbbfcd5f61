"""Neighbours on a grid.

`grid` holds three sizes, the border and whether distance is von Neumann's. A `pattern` holds its
number of rows and of offsets, then the rows: first offset, second, lowest third, highest third.
"""

from epicell._engines.native.lanes import add, add_members, load, members, store, zeros
from epicell._engines.native.scalars import (
    WIDTH,
    Counts,
    Longs,
    Values,
    routine,
    shift,
)
from epicell._space.layers import BORDERS

_CLOSED, _PERIODIC = BORDERS.index("closed"), BORDERS.index("periodic")
CENTRE = -1


@routine
def _fold(position: int, size: int, border: int) -> int:
    if 0 <= position < size:
        return position
    if border == _CLOSED:
        return -1
    if border == _PERIODIC:
        return position + size if position < 0 else position - size
    position %= 2 * size
    return position if position < size else 2 * size - 1 - position


@routine
def count_on_grid(
    values: Values,
    low: int,
    high: int,
    grid: Longs,
    pattern: Longs,
    first: int,
    last: int,
    out: Counts,
    line: Counts,
    sources: Longs,
) -> None:
    """Count the neighbours in some states, for the sites from `first` to `last`.

    For each width in the pattern, it sums the lines of that width into `line`, then slides a
    window along it. Whole words are written, and what spills over is overwritten or ignored.
    """
    width, border = grid[2], grid[3]
    start = first % width
    a, b = first // width // grid[1], first // width % grid[1]
    while first < last:
        size = min(width - start, last - first)
        row, rows_left = shift(pattern, 2), pattern[0]
        while rows_left:
            is_first = rows_left == pattern[0]
            left, right, found = row[2], row[3], 0
            while rows_left and row[2] == left and row[3] == right:
                i, j = _fold(a + row[0], grid[0], border), _fold(b + row[1], grid[1], border)
                if i >= 0 and j >= 0:
                    sources[found] = (i * grid[1] + j) * width
                    found += 1
                row, rows_left = shift(row, 4), rows_left - 1
            begin, end = start + left, start + size + right
            inner_begin, inner_end = min(max(begin, 0), end), max(min(end, width), begin)
            for x in range(inner_begin, inner_end, WIDTH):
                sums = zeros(line)
                for k in range(found):
                    sums = add_members(sums, load(values, sources[k] + x), low, high)
                store(line, x - begin, sums)
            for n in range(end - begin - max(inner_end - inner_begin, 0)):
                x = begin + n if begin + n < inner_begin else inner_end + n - (inner_begin - begin)
                column, total = _fold(x, width, border), 0
                for k in range(found if column >= 0 else 0):
                    total += members(values[sources[k] + column], low, high)
                line[x - begin] = total
            for x in range(0, size, WIDTH):
                sums = zeros(out) if is_first else load(out, x)
                for k in range(right - left + 1):
                    sums = add(sums, load(line, x + k))
                store(out, x, sums)
        first, out, start, b = first + size, shift(out, size), 0, b + 1
        if b == grid[1]:
            a, b = a + 1, 0


@routine
def list_on_grid(grid: Longs, pattern: Longs, site: int, sites: Longs, distances: Longs) -> int:
    """List the sites round one, with their distances. The first offset of zero gets CENTRE."""
    width, border = grid[2], grid[3]
    a, b, c = site // width // grid[1], site // width % grid[1], site % width
    found, centre = 0, CENTRE
    for number in range(pattern[0]):
        row = shift(pattern, 2 + 4 * number)
        i, j = _fold(a + row[0], grid[0], border), _fold(b + row[1], grid[1], border)
        if i < 0 or j < 0:
            continue
        for offset in range(row[2], row[3] + 1):
            k = _fold(c + offset, width, border)
            if k >= 0:
                x, y, z = abs(row[0]), abs(row[1]), abs(offset)
                distance = x + y + z if grid[4] else max(x, y, z)
                if not distance:
                    distance, centre = centre, 0
                sites[found], distances[found] = (i * grid[1] + j) * width + k, distance
                found += 1
    return found
