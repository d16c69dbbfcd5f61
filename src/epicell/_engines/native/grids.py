"""Neighbours on a grid.

`grid` holds three sizes, the border and whether distance is von Neumann's. A `pattern` holds its
number of rows and of offsets, then the rows: first offset, second, lowest third, highest third.
"""

import math

from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Counts,
    Longs,
    Values,
    inlined,
    routine,
    shift,
    to_int,
)
from epicell._engines.native.simd import (
    add,
    add_either_side,
    add_members,
    load,
    members,
    store,
    subtract,
    zeros,
)
from epicell._space.layers.patterns import BORDERS, CENTRE

_CLOSED, _PERIODIC = BORDERS.index("closed"), BORDERS.index("periodic")
_MAX_DIRECT_WINDOW = 9
"""A wider window is summed in two levels, at the cost of the square root of its width."""
_MAX_DIRECT_ROWS = 3
"""A taller rectangle is summed by updating the sum for the row above."""


@routine
def _apply_border(position: int, size: int, border: int) -> int:
    """Return the position that one off the grid stands for, or -1 past a closed border."""
    if 0 <= position < size:
        return position
    if border == _CLOSED:
        return -1
    if border == _PERIODIC:
        return position + size if position < 0 else position - size
    position %= 2 * size
    return position if position < size else 2 * size - 1 - position


@routine
def _sliding_sum(
    line: Counts, blocks: Counts, window: int, size: int, out: Counts, accumulates: int
) -> None:
    """Sum a window along a line. A wide one is summed as blocks, which are summed first."""
    block, done = int(math.sqrt(window)) if window > _MAX_DIRECT_WINDOW else 0, 0
    if block:
        done = window // block * block
        for x in range(0, size + done - block, WIDTH):
            sums = load(line, x)
            for k in range(1, block):
                sums = add(sums, load(line, x + k))
            store(blocks, x, sums)
    for x in range(0, size, WIDTH):
        sums, k = load(out, x) if accumulates else zeros(out), 0
        while k < done:
            sums, k = add(sums, load(blocks, x + k)), k + block
        for k in range(done, window):
            sums = add(sums, load(line, x + k))
        store(out, x, sums)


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
    blocks: Counts,
    line_starts: Longs,
) -> None:
    """Count the neighbours in some states, for the sites from `first` to `last`.

    For each width in the pattern, it sums the lines of that width into `line`, then slides a
    window along it. Whole words are written, and what spills over is overwritten or ignored.
    A tall rectangle on a plane keeps `line` from the row above: one line joins and one leaves.
    """
    width, border, rows = grid[2], grid[3], pattern[0]
    start = first % width
    a, b = first // width // grid[1], first // width % grid[1]
    is_tall, reuses_line = grid[0] == 1 and rows > _MAX_DIRECT_ROWS, False
    for k in range(1, rows if is_tall else 0):
        row = shift(pattern, 2 + 4 * k)
        is_tall &= row[1] == pattern[3] + k and row[2] == pattern[4] and row[3] == pattern[5]
    while first < last:
        size = min(width - start, last - first)
        row, rows_left = shift(pattern, 2), rows
        while rows_left:
            is_first = rows_left == rows
            left, right, n_found = row[2], row[3], 0
            while rows_left and row[2] == left and row[3] == right:
                i = _apply_border(a + row[0], grid[0], border)
                j = _apply_border(b + row[1], grid[1], border)
                if i >= 0 and j >= 0:
                    line_starts[n_found] = (i * grid[1] + j) * width
                    n_found += 1
                row, rows_left = shift(row, 4), rows_left - 1
            begin, end = start + left, start + size + right
            inner_begin, inner_end = min(max(begin, 0), end), max(min(end, width), begin)
            if reuses_line:
                leaving = _apply_border(b + pattern[3] - 1, grid[1], border)
                joining = _apply_border(b + pattern[3] + rows - 1, grid[1], border)
                for x in range(inner_begin, inner_end, WIDTH):
                    sums = load(line, x - begin)
                    if joining >= 0:
                        sums = add_members(sums, load(values, joining * width + x), low, high)
                    if leaving >= 0:
                        leavers = load(values, leaving * width + x)
                        sums = subtract(sums, add_members(zeros(line), leavers, low, high))
                    store(line, x - begin, sums)
            else:
                for x in range(inner_begin, inner_end, WIDTH):
                    sums = zeros(line)
                    for k in range(n_found):
                        sums = add_members(sums, load(values, line_starts[k] + x), low, high)
                    store(line, x - begin, sums)
            for n in range(end - begin - max(inner_end - inner_begin, 0)):
                x = begin + n if begin + n < inner_begin else inner_end + n - (inner_begin - begin)
                column, total = _apply_border(x, width, border), 0
                if max(inner_begin, 0) <= column < inner_end:
                    total = to_int(line[column - begin])
                elif column >= 0:
                    for k in range(n_found):
                        total += members(values[line_starts[k] + column], low, high)
                line[x - begin] = total
            _sliding_sum(line, blocks, right - left + 1, size, out, int(not is_first))
        reuses_line = is_tall and not start
        first, out, start, b = first + size, shift(out, size), 0, b + 1
        if b == grid[1]:
            a, b = a + 1, 0


@routine
def count_nearest(
    state: Bytes, low: int, high: int, grid: Longs, corners: int, first: int, last: int, out: Bytes
) -> None:
    """Count as `count_on_grid` does, within a radius of 1 on a plane, with or without `corners`.

    It takes the first row, the middle ones and the last each as one long line, and then corrects
    the counts at the ends of the rows.
    """
    height, width, border = grid[1], grid[2], grid[3]
    while first < last:
        row = first // width
        end = min(last, (height - 1 if 0 < row < height - 1 else row + 1) * width)
        above, below = (
            _apply_border(row - 1, height, border),
            _apply_border(row + 1, height, border),
        )
        up, down = (above - row) * width * (above >= 0), (below - row) * width * (below >= 0)
        # Past a closed border, the range of states is empty.
        up_high, down_high = high if above >= 0 else low - 1, high if below >= 0 else low - 1
        before = flank = column = zeros(out)
        for x in range(first, end + WIDTH, WIDTH):
            level = add_members(zeros(out), load(state, x), low, high)
            coming = add_members(level, load(state, x + up), low, up_high)
            coming = add_members(coming, load(state, x + down), low, down_high)
            after = coming if corners else level
            if x > first:
                store(out, x - WIDTH - first, add_either_side(column, before, flank, after))
            before, flank, column = flank, after, coming
        for k in range(3 if corners else 1):
            line = shift(state, 0 if k == 0 else up if k == 1 else down)
            top = high if k == 0 else up_high if k == 1 else down_high
            _correct_ends(line, low, top, width, border, first, end, shift(out, -first))
        first, out = end, shift(out, end - first)


@inlined
def _correct_ends(
    state: Bytes, low: int, high: int, width: int, border: int, first: int, end: int, out: Bytes
) -> None:
    """Mend sums along a line, which ran from each row into the next, and saw nothing before it."""
    left, right = _apply_border(-1, width, border), _apply_border(width, width, border)
    for start in range(first - first % width, end, width):
        stop = start + width
        if start < first:
            out[first] += (low <= state[first - 1]) & (state[first - 1] <= high)
        elif left >= 0:
            out[start] += (low <= state[start + left]) & (state[start + left] <= high)
        if start > first:
            out[start] -= (low <= state[start - 1]) & (state[start - 1] <= high)
        if stop <= end:
            out[stop - 1] -= (low <= state[stop]) & (state[stop] <= high)
        if stop <= end and right >= 0:
            out[stop - 1] += (low <= state[start + right]) & (state[start + right] <= high)


@routine
def any_active(marks: Bytes, chunks: int, chunk: int, span: int) -> int:
    """Tell whether any chunk within a span, round the ends too, is marked."""
    for other in range(chunk - span, chunk - span + min(2 * span + 1, chunks)):
        if marks[other % chunks]:
            return 1
    return 0


@routine
def list_on_grid(grid: Longs, pattern: Longs, site: int, sites: Longs, distances: Longs) -> int:
    """List the sites round one, with their distances. The first offset of zero gets CENTRE."""
    width, border = grid[2], grid[3]
    a, b, c = site // width // grid[1], site // width % grid[1], site % width
    n_found, centre = 0, CENTRE
    for number in range(pattern[0]):
        row = shift(pattern, 2 + 4 * number)
        i = _apply_border(a + row[0], grid[0], border)
        j = _apply_border(b + row[1], grid[1], border)
        if i < 0 or j < 0:
            continue
        for offset in range(row[2], row[3] + 1):
            k = _apply_border(c + offset, width, border)
            if k >= 0:
                x, y, z = abs(row[0]), abs(row[1]), abs(offset)
                distance = x + y + z if grid[4] else max(x, y, z)
                if not distance:
                    distance, centre = centre, 0
                sites[n_found], distances[n_found] = (i * grid[1] + j) * width + k, distance
                n_found += 1
    return n_found
