"""Find the counts in a list that are sums of others, and tell those from coincidences."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

_SURE_CHANCE, _DOUBTFUL_CHANCE = 0.02, 0.25
"""A sum that would be a coincidence more often than the second is taken for one."""
_MAX_PARTS = 2000
_DECIMALS = 6


class Subtotals(NamedTuple):
    """The rows that surely sum others, and those that may."""

    sure: list[int]
    doubtful: list[int]


class _Forest(NamedTuple):
    """Rows nested under their sums: the number of parts of each sum, and the outermost rows."""

    n_parts: dict[int, int]
    roots: list[int]


def find_subtotals(
    counts: Sequence[float], can_be: Sequence[bool], is_likely: Sequence[bool]
) -> Subtotals:
    """Find the rows that sum all the others, or the rows just above or below them, at any depth.

    Only the rows that `can_be` sums are looked at. One that `is_likely` needs only to add up.
    For any other, the evidence is its size in units of the counts' common divisor: 50 = 30 + 20
    happens by chance, and 1,873 = 912 + 961 does not.
    """
    units = [round(count * 10**_DECIMALS) for count in counts]
    divisor = math.gcd(*units) or 1
    units = [count // divisor for count in units]
    forests = [
        _with_grand_total(_nest(units, can_be, rows, min_parts), units, can_be)
        for min_parts in (2, 1)
        for rows in (range(len(units))[::-1], range(len(units)))
    ]
    forests.append(_with_grand_total(_Forest({}, list(range(len(units)))), units, can_be))

    def chance(forest: _Forest) -> float:
        sums = [row for row, n_parts in forest.n_parts.items() if n_parts > 1]
        return 2 * math.prod(0 if is_likely[row] else 1 / units[row] for row in sums)

    # Shares that add up to 1, 100 or 1,000 as they are have no sums among them.
    is_round = math.isclose(math.log10(sum(counts)), round(math.log10(sum(counts))), abs_tol=1e-9)
    whole = [forest for forest in forests if _is_whole(forest)]
    if best := min(whole, key=lambda forest: (chance(forest), -len(forest.n_parts)), default=None):
        rows = sorted(best.n_parts)
        if chance(best) == 0 or (chance(best) <= _SURE_CHANCE and not is_round):
            return Subtotals(rows, [])
        if not is_round and (chance(best) <= _DOUBTFUL_CHANCE or max(counts) >= 100):
            return Subtotals([], rows)
    # A lone sum could have been any row, and above or below its parts.
    chances = {
        row: 0 if is_likely[row] else 4 * len(units) / units[row]
        for forest in forests[:2]
        for row in forest.n_parts
        if is_likely[row] or not is_round
    }
    sure = sorted(row for row in chances if chances[row] <= _SURE_CHANCE)
    doubtful = sorted(row for row in chances if _SURE_CHANCE < chances[row] <= _DOUBTFUL_CHANCE)
    return Subtotals(sure, doubtful)


def _nest(units: list[int], can_be: Sequence[bool], rows: range, min_parts: int) -> _Forest:
    """Go through the rows, and put under each the outermost ones before it that add up to it."""
    forest = _Forest({}, [])
    for row in rows:
        total = n_filled = 0
        before = itertools.islice(reversed(forest.roots), _MAX_PARTS if can_be[row] else 0)
        for n_parts, part in enumerate(before, 1):
            total, n_filled = total + units[part], n_filled + bool(units[part])
            if total >= units[row]:
                is_copy_of_sum = n_filled == 1 and part in forest.n_parts
                if total == units[row] > 0 and n_filled >= min_parts and not is_copy_of_sum:
                    forest.n_parts[row] = n_filled
                    del forest.roots[-n_parts:]
                break
        forest.roots.append(row)
    return forest


def _with_grand_total(forest: _Forest, units: list[int], can_be: Sequence[bool]) -> _Forest:
    """Nest the outermost rows under the one that sums them, wherever it stands."""
    top = max(forest.roots, key=units.__getitem__)
    parts = [units[row] for row in forest.roots if row != top and units[row]]
    # Each part of a large total may have been rounded.
    is_sum = abs(sum(parts) - units[top]) <= min(len(parts) / 2, units[top] / 10_000)
    if is_sum and len(parts) > 1 and can_be[top] and top not in forest.n_parts:
        return _Forest(forest.n_parts | {top: len(parts)}, [top])
    return forest


def _is_whole(forest: _Forest) -> bool:
    """Tell whether every row is a sum or a part of one, and most sums have several parts."""
    n_true_sums = sum(n_parts > 1 for n_parts in forest.n_parts.values())
    is_covered = all(row in forest.n_parts for row in forest.roots)
    return is_covered and 2 * n_true_sums >= len(forest.n_parts) > 0
