"""Tell the separate modes of a posterior apart, from its draws alone."""

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.fitting.priors import Reals

_LEAST_SHARE, _ALIKE = 0.01, 0.1
_LEAST_WINDOW = 15
_VALLEY = 0.1
"""Two modes are separate if the density between them falls to this share of the lower one's."""


def mode_labels(draws: Reals) -> NDArray[np.intp]:
    """Return each draw's mode, numbered from 0 by falling share.

    The draws are cut at the deepest valley of any coordinate or principal axis, and so on within
    each part. Ridges, however bent, have no such valley.
    """
    least = max(_LEAST_SHARE * len(draws), 2)
    modes, waiting = [], [np.arange(len(draws))]
    while waiting:
        members = waiting.pop()
        cuts = [_deepest_valley(axis, least) for axis in _axes(draws[members])]
        depth, is_below = min(cuts, key=lambda cut: cut[0])
        if depth < _VALLEY:
            waiting += [members[is_below], members[~is_below]]
        else:
            modes.append(members)
    return _numbered(modes, len(draws))


def without_near_twins(labels: NDArray[np.intp], values: Reals) -> NDArray[np.intp]:
    """Join the modes whose values hardly differ.

    Whole first counts and whole steps cut one mode into clumps, which are not rival answers.
    """
    from scipy.sparse.csgraph import connected_components

    modes = [values[labels == label] for label in range(labels.max() + 1)]
    medians = np.array([np.median(mode, axis=0) for mode in modes])
    is_whole = (values == np.round(values)).all(axis=0)
    slack = np.maximum(_ALIKE * np.abs(medians), [mode.std(axis=0) / 2 for mode in modes])
    is_alike = (np.abs(medians[:, None] - medians) <= np.maximum(slack, is_whole)).all(axis=-1)
    count, joined = connected_components(is_alike, directed=False)
    return _numbered([np.flatnonzero(joined[labels] == k) for k in range(count)], len(labels))


def typical_of(draws: Reals) -> Reals:
    """Return the centre of the largest mode, since the medians of all may lie between modes."""
    members = draws[without_near_twins(mode_labels(draws), draws) == 0]
    return among(members, np.median(members, axis=0))


def among(draws: Reals, point: Reals) -> Reals:
    """Return a point or, if it lies where there are no draws, the nearest of them."""
    from scipy.spatial import KDTree

    distinct = np.unique(draws, axis=0)
    if len(distinct) < 3 * _LEAST_WINDOW:
        return point
    spread = np.maximum(distinct.std(axis=0), 1e-12)
    tree = KDTree(distinct / spread)
    distance, nearest = tree.query(point / spread)
    usual = np.quantile(tree.query(distinct / spread, [2])[0], 0.99)
    return np.asarray(point if distance <= usual else distinct[nearest])


def _numbered(modes: list[NDArray[np.intp]], draws: int) -> NDArray[np.intp]:
    labels = np.zeros(draws, np.intp)
    for label, members in enumerate(sorted(modes, key=len, reverse=True)):
        labels[members] = label
    return labels


def _axes(draws: Reals) -> Reals:
    standard = (draws - draws.mean(axis=0)) / np.maximum(draws.std(axis=0), 1e-300)
    principal = np.linalg.eigh(standard.T @ standard)[1]
    # Rounding keeps repeated draws equal, whatever order the sums were made in.
    return np.vstack([draws.T, np.round(standard @ principal, 10).T])


def _deepest_valley(values: Reals, least: float) -> tuple[float, NDArray[np.bool_]]:
    """Return the lowest density as a share of the peaks on its sides, and what lies below it.

    The density comes from the spacing of order statistics, so narrow and broad modes both show.
    Repeats count once, as samplers make them by rejection and by resampling.
    """
    distinct, counts = np.unique(values, return_counts=True)
    window = max(_LEAST_WINDOW, int(0.6 * _LEAST_SHARE * len(distinct)))
    if len(distinct) < 3 * window:
        return 1.0, values < -np.inf
    spans, gaps = distinct[window:] - distinct[:-window], np.diff(distinct)
    # For a cut at each gap: the tightest window on each side, and the one across it.
    cuts = np.arange(window, len(gaps) - window)
    left = np.minimum.accumulate(spans)[cuts - window]
    right = np.minimum.accumulate(spans[::-1])[::-1][cuts + 1]
    across = spans[cuts - window // 2]
    below = counts.cumsum()[cuts]
    is_allowed = (below >= least) & (len(values) - below >= least)
    depths = np.where(is_allowed, np.maximum(left, right) / across, 1.0)
    near = np.abs(cuts - cuts[depths.argmin()]) <= window
    cut = cuts[np.where(near & is_allowed, gaps[cuts], 0).argmax()]
    return float(depths.min()), values <= distinct[cut]
