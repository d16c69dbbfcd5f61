"""The neighbourhoods that a cell can have, with their chances, for what is not linear in counts."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlog1py, xlogy

from epicell._engines.equations.pools import Pool, Pools
from epicell._model import tree
from epicell._model.tree import Node
from epicell._space.layers import Integers

_MOST_POINTS = 50_000
_SAMPLE = 4096
_NEGLIGIBLE = 1e-18
Reals = NDArray[np.float64]
Counts = dict[Pool, tuple[Reals, Integers]]
"""For each pool: neighbours by patch, neighbourhood and kind, and a compartment of each kind."""


class _Listed(NamedTuple):
    """For each pool: its possible counts, their arrangements, and their combinations."""

    counts: list[Integers]
    ways: list[Reals]
    together: list[Reals]


class Neighbourhoods:
    """Compartments that all the expressions treat alike are one kind."""

    def __init__(
        self, pools: Pools, nodes: Sequence[Node], kinds_for: Callable[[tree.Around], Integers]
    ) -> None:
        """`kinds_for` numbers the compartments that a count tells apart, with 0 for the rest."""
        self.was_sampled = False
        self.kinds: dict[Pool, tuple[Integers, Integers]] = {}
        self._listed: dict[tuple[float, ...], _Listed | None] = {}
        signs: dict[Pool, list[Integers]] = {}
        for node in tree.find(tree.Around, *nodes):
            for pool in pools.of(node):
                if not pool.exact:
                    signs.setdefault(pool, []).append(kinds_for(node))
        for pool, rows in signs.items():
            # Those in no state that is asked about go last, and take whatever is left.
            _, examples, kind = np.unique(
                -np.array(rows), axis=1, return_index=True, return_inverse=True
            )
            self.kinds[pool] = kind.ravel(), examples

    def points(self, means: Sequence[Reals]) -> tuple[Reals, Counts]:
        """Return the chance of each neighbourhood in each patch, and the neighbourhoods.

        `means` has, for each pool, the mean neighbours by patch and kind.
        """
        patches = max(map(len, means))
        found = [self._in_patch([own[k % len(own)] for own in means]) for k in range(patches)]
        counts = {
            pool: (_stacked([counts[k] for _, counts in found]), examples)
            for k, (pool, (_, examples)) in enumerate(self.kinds.items())
        }
        return _stacked([weights for weights, _ in found]), counts

    def _in_patch(self, means: Sequence[Reals]) -> tuple[Reals, list[Reals]]:
        # Rounding must not make a new size, with a list of its own, at every call.
        sizes = tuple(float(f"{row.sum():.11g}") for row in means)
        chances = [row / (size or 1) for row, size in zip(means, sizes, strict=True)]
        for row in chances:
            row[-1] = 1 - row[:-1].sum()
        if sizes not in self._listed:
            self._listed[sizes] = _list_all(sizes, [len(row) for row in chances])
        if not (listed := self._listed[sizes]):
            return self._likely(sizes, chances)
        weights = np.ones(1)
        for row, own, ways in zip(chances, listed.counts, listed.ways, strict=True):
            weights = np.outer(weights, ways * (row**own).prod(axis=1)).ravel()
        return weights, listed.together

    def _likely(self, sizes: Sequence[float], chances: list[Reals]) -> tuple[Reals, list[Reals]]:
        """Draw one kind after another. Keep every likely count while they are few, else sample."""
        from scipy.stats import binom

        weights, table, luck = np.ones(1), np.empty((1, 0)), np.random.default_rng(0)
        for size, row in zip(sizes, chances, strict=True):
            wholes = _wholes(size)
            weights = np.outer(weights, list(wholes.values())).ravel()
            table = np.column_stack(
                [table.repeat(len(wholes), axis=0), np.resize(list(wholes), len(weights))]
            )
            for k in range(len(row) - 1):
                p, left = float(np.clip(row[k] / max(row[k:].sum(), 1e-300), 0, 1)), table[:, -1]
                margin = 8 * math.sqrt(left.max() * p * (1 - p)) + (6 if 0 < p < 1 else 0)
                window = np.arange(
                    max(0, math.floor(left.min() * p - margin)),
                    min(left.max(), math.ceil(left.max() * p + margin)) + 1,
                )
                if len(weights) * len(window) <= 4 * _MOST_POINTS:
                    weights = (weights[:, None] * _binomial(window, left[:, None], p)).ravel()
                    rows, drawn = np.divmod(np.flatnonzero(weights > _NEGLIGIBLE), len(window))
                    weights, drawn = weights[weights > _NEGLIGIBLE], window[drawn]
                else:
                    self.was_sampled, even = True, (np.arange(_SAMPLE) + 0.5) / _SAMPLE
                    rows = np.searchsorted(weights.cumsum() / weights.sum(), even)
                    weights, drawn = (
                        np.full(_SAMPLE, 1 / _SAMPLE),
                        np.asarray(binom.ppf(luck.permutation(even), left[rows], p)),
                    )
                table = np.column_stack([table[rows, :-1], drawn, left[rows] - drawn])
        return weights / weights.sum(), np.split(
            table, np.cumsum([len(row) for row in chances])[:-1], axis=1
        )


def _stacked(arrays: list[Reals]) -> Reals:
    """Stack arrays, with zeros after the shorter ones."""
    if len(arrays) == 1:
        return arrays[0][None]
    stacked = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]))
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked


def _wholes(size: float) -> dict[int, float]:
    """Stand for a mean of 2.25 neighbours by three cells with 2 for each one with 3."""
    low = math.floor(size + 1e-9)
    return {low: 1.0} if size - low < 1e-9 else {low: low + 1 - size, low + 1: size - low}


def _binomial(k: NDArray[Any], n: NDArray[Any], p: float) -> Reals:
    rest = np.maximum(n - k, 0)
    logs = gammaln(n + 1) - gammaln(k + 1) - gammaln(rest + 1) + xlogy(k, p) + xlog1py(rest, -p)
    return np.where(k <= n, np.exp(np.minimum(logs, 0)), 0.0)


def _list_all(sizes: Sequence[float], kinds: list[int]) -> _Listed | None:
    """Return every neighbourhood with its number of arrangements, unless they are too many."""
    ways = [
        sum(math.comb(n + k - 1, k - 1) for n in _wholes(size))
        for size, k in zip(sizes, kinds, strict=True)
    ]
    if math.prod(ways) > _MOST_POINTS or max(sizes) > 200:
        return None
    listed = _Listed([], [], [])
    for size, k in zip(sizes, kinds, strict=True):
        wholes = _wholes(size)
        cuts = [
            (-1, *bars, n + k - 1)
            for n in wholes
            for bars in itertools.combinations(range(n + k - 1), k - 1)
        ]
        counts = np.diff(cuts) - 1.0
        totals = counts.sum(axis=1)
        own = np.exp(gammaln(totals + 1) - gammaln(counts + 1).sum(axis=1)) * [
            wholes[int(n)] for n in totals
        ]
        before = len(listed.together[0]) if listed.together else 1
        listed.together[:] = [table.repeat(len(own), axis=0) for table in listed.together]
        listed.together.append(np.tile(counts, (before, 1)))
        listed.counts.append(counts.astype(np.int64))
        listed.ways.append(own)
    return listed
