"""The cells for which a layer's `when` held, in each of the last steps.

`masks` is a ring of `rows` sets of cells, each of `words` masks. With no rows, all were present.
"""

from epicell._engines.native.scalars import WIDTH, Longs, routine


@routine
def were_present(
    masks: Longs, words: int, rows: int, cell: int, other: int, first: int, last: int
) -> int:
    """Tell whether two cells were both present in any one step from `first` to `last`."""
    if not rows:
        return 1 if first <= last else 0
    for step in range(last, first - 1, -1):
        start = step % rows * words
        own = masks[start + cell // WIDTH] >> (cell % WIDTH)
        if own & (masks[start + other // WIDTH] >> (other % WIDTH)) & 1:
            return 1
    return 0
