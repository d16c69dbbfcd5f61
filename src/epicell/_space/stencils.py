"""Patterns of offsets on a grid, and what each border does to them."""

from collections.abc import Sequence

import numpy as np

from epicell._space.layers import Integers, Stencil


def padded(sizes: Sequence[int], fill: int) -> tuple[int, int, int]:
    """Make three sizes or offsets of fewer, keeping the last one last."""
    first, second, third = [fill] * (3 - len(sizes)) + list(sizes)
    return first, second, third


def fold(positions: Integers, size: int, border: str) -> Integers:
    """Bring positions back onto an axis. Past a closed border they become -1."""
    if border == "periodic":
        return positions % size
    if border == "reflecting":
        within = positions % (2 * size)
        return np.where(within < size, within, 2 * size - 1 - within)
    return np.where((positions >= 0) & (positions < size), positions, -1)


def useful_radius(shape: Sequence[int], metric: str, border: str) -> float:
    """Return the radius past which a ball gains no neighbour."""
    if border == "reflecting":
        return np.inf
    spans = [size // 2 if border == "periodic" else size - 1 for size in shape]
    return max(spans) if metric == "moore" else sum(spans)


def ball(shape: Sequence[int], metric: str, border: str, radius: int) -> Integers:
    """Return the pattern of a Moore or von Neumann ball, in which no torus site comes twice."""
    spans = [(0, 0)] * (3 - len(shape))
    for size in shape:
        low, high = {
            "closed": (1 - size, size - 1),
            "periodic": (-((size - 1) // 2), size // 2),
            "reflecting": (-radius, radius),
        }[border]
        spans.append((max(low, -radius), min(high, radius)))
    axes = (np.arange(low, high + 1) for low, high in spans[:2])
    first, second = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    left = radius - (np.abs(first) + np.abs(second)) * (metric != "moore")
    low, high = spans[2]
    return _sorted(
        np.column_stack([first, second, np.maximum(low, -left), np.minimum(high, left)])[left >= 0]
    )


def pattern_of(offsets: Integers) -> Integers:
    """Join offsets that lie side by side into the rows of a pattern."""
    rows: list[list[int]] = []
    for first, second, third in sorted(map(tuple, offsets.tolist())):
        if rows and rows[-1][:2] == [first, second] and rows[-1][3] == third - 1:
            rows[-1][3] = third
        else:
            rows.append([first, second, third, third])
    return _sorted(np.array(rows, np.int64).reshape(-1, 4))


def _sorted(pattern: Integers) -> Integers:
    """Put rows of one width together, because the engine sums them in one pass."""
    return pattern[np.lexsort((pattern[:, 1], pattern[:, 0], pattern[:, 3], pattern[:, 2]))]


def offsets_in(pattern: Integers) -> Integers:
    """Return each offset of a pattern."""
    rows = [(a, b, c) for a, b, low, high in pattern.tolist() for c in range(low, high + 1)]
    return np.array(rows, np.int64).reshape(-1, 3)


def listed(
    shape: Sequence[int], border: str, offsets: Sequence[Sequence[int]], *, centred: bool
) -> Stencil:
    """Return the layer of some offsets. Those that land on one torus site are one offset."""
    sizes = np.array(padded(shape, 1))
    steps = _shortest(np.unique([padded(offset, 0) for offset in offsets], axis=0), sizes, border)
    steps = steps[steps.any(axis=1)] if border != "reflecting" else steps
    if border != "reflecting":
        steps = np.unique(steps, axis=0)
    if centred:
        steps = np.vstack([steps, np.zeros((1, 3), np.int64)])
    return Stencil(padded(shape, 1), border, (pattern_of(steps),), centred)


def single(shape: Sequence[int], border: str, offset: Sequence[int]) -> Stencil:
    """Return the layer that holds just the site at an offset, be it the cell's own."""
    steps = _shortest(np.array([padded(offset, 0)]), np.array(padded(shape, 1)), border)
    return Stencil(padded(shape, 1), border, (pattern_of(steps),), centred=False)


def _shortest(steps: Integers, sizes: Integers, border: str) -> Integers:
    if border == "closed":
        return steps[(np.abs(steps) < sizes).all(axis=1)]
    period = sizes if border == "periodic" else 2 * sizes
    back = (period - 1) // 2
    return (steps + back) % period - back
