"""The distribution of a cell's neighbourhood, for rules that are not linear in the counts."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._engines.compartments.pools import Pool, Pools
from epicell._lazy import special
from epicell._model import tree
from epicell._model.tree import Node
from epicell._space.arrays import Integers, Reals

_MAX_POINTS = 50_000
"""The neighbourhoods up to which all are listed."""
_SAMPLE = 4096
"""The neighbourhoods that stand for all, if even the likely ones are too many."""
_NEGLIGIBLE = 1e-18
"""A neighbourhood with a lower chance is left out."""
NeighbourCounts = dict[Pool, tuple[Reals, Integers]]
"""For each pool: neighbours by patch, neighbourhood and kind, and a compartment of each kind."""


class _Enumeration(NamedTuple):
    """All of one pool's neighbourhoods.

    It has their `counts` by kind, their multinomial `coefficients`, and the same counts repeated
    for each combination with those of the other pools.
    """

    counts: Integers
    coefficients: Reals
    combined: Reals


class Neighbourhoods:
    """The neighbourhoods that some expressions can tell apart.

    Compartments that all the expressions treat alike are one kind. A pool's neighbours are
    independent, so their counts by kind are multinomial.
    """

    def __init__(
        self, pools: Pools, nodes: Sequence[Node], kinds_for: Callable[[tree.ContactTerm], Integers]
    ) -> None:
        """`kinds_for` numbers the compartments that a count tells apart, with 0 for the rest."""
        self.was_sampled = False
        self.kinds: dict[Pool, tuple[Integers, Integers]] = {}
        self._enumerations: dict[tuple[float, ...], list[_Enumeration]] = {}
        signatures: dict[Pool, list[Integers]] = {}
        for node in tree.find(tree.ContactTerm, *nodes):
            for pool in pools.of(node):
                if not pool.exact:
                    signatures.setdefault(pool, []).append(kinds_for(node))
        for pool, rows in signatures.items():
            # Those in no state that is asked about go last, and take whatever is left.
            _, examples, kind = np.unique(
                -np.array(rows), axis=1, return_index=True, return_inverse=True
            )
            self.kinds[pool] = kind.ravel(), examples

    def distribution(self, means: Sequence[Reals]) -> tuple[Reals, NeighbourCounts]:
        """Return the chance of each neighbourhood in each patch, and the neighbourhoods.

        `means` has, for each pool, the mean neighbours by patch and kind.
        """
        patches = max(map(len, means))
        by_patch = [
            self._in_patch([pool_means[k % len(pool_means)] for pool_means in means])
            for k in range(patches)
        ]
        counts = {
            pool: (_stacked([counts[k] for _, counts in by_patch]), examples)
            for k, (pool, (_, examples)) in enumerate(self.kinds.items())
        }
        return _stacked([weights for weights, _ in by_patch]), counts

    def _in_patch(self, means: Sequence[Reals]) -> tuple[Reals, list[Reals]]:
        """Return the chances of one patch's neighbourhoods, and the counts in each pool."""
        # Rounding must not make a new size, with a list of its own, at every call.
        sizes = tuple(float(f"{row.sum():.11g}") for row in means)
        chances = [row / (size or 1) for row, size in zip(means, sizes, strict=True)]
        for row in chances:
            row[-1] = 1 - row[:-1].sum()
        if sizes not in self._enumerations:
            self._enumerations[sizes] = _enumerate(sizes, [len(row) for row in chances])
        if not (pools := self._enumerations[sizes]):
            return self._most_likely(sizes, chances)
        weights = np.ones(1)
        for row, pool in zip(chances, pools, strict=True):
            weights = np.outer(weights, pool.coefficients * (row**pool.counts).prod(axis=1)).ravel()
        return weights, [pool.combined for pool in pools]

    def _most_likely(
        self, sizes: Sequence[float], chances: list[Reals]
    ) -> tuple[Reals, list[Reals]]:
        """Return the likely neighbourhoods, where all would be too many.

        A multinomial is a chain of binomials, one kind after another. Counts within eight standard
        deviations are kept while they are few. After that, a fixed stratified sample stands for
        them.
        """
        from scipy.stats import binom

        weights, table, generator = np.ones(1), np.empty((1, 0)), np.random.default_rng(0)
        for size, row in zip(sizes, chances, strict=True):
            size_chances = _integer_sizes(size)
            weights = np.outer(weights, list(size_chances.values())).ravel()
            totals = np.resize(list(size_chances), len(weights))
            table = np.column_stack([table.repeat(len(size_chances), axis=0), totals])
            for k in range(len(row) - 1):
                p = float(np.clip(row[k] / max(row[k:].sum(), 1e-300), 0, 1))
                remaining = table[:, -1]
                margin = 8 * math.sqrt(remaining.max() * p * (1 - p)) + (6 if 0 < p < 1 else 0)
                window = np.arange(
                    max(0, math.floor(remaining.min() * p - margin)),
                    min(remaining.max(), math.ceil(remaining.max() * p + margin)) + 1,
                )
                if len(weights) * len(window) <= 4 * _MAX_POINTS:
                    weights = (weights[:, None] * _binomial(window, remaining[:, None], p)).ravel()
                    rows, drawn = np.divmod(np.flatnonzero(weights > _NEGLIGIBLE), len(window))
                    weights, drawn = weights[weights > _NEGLIGIBLE], window[drawn]
                else:
                    self.was_sampled, even = True, (np.arange(_SAMPLE) + 0.5) / _SAMPLE
                    rows = np.searchsorted(weights.cumsum() / weights.sum(), even)
                    weights = np.full(_SAMPLE, 1 / _SAMPLE)
                    drawn = np.asarray(binom.ppf(generator.permutation(even), remaining[rows], p))
                table = np.column_stack([table[rows, :-1], drawn, remaining[rows] - drawn])
        ends = np.cumsum([len(row) for row in chances])
        return weights / weights.sum(), np.split(table, ends[:-1], axis=1)


def _stacked(arrays: list[Reals]) -> Reals:
    """Stack arrays, with zeros after the shorter ones."""
    if len(arrays) == 1:
        return arrays[0][None]
    stacked = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]))
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked


def _integer_sizes(size: float) -> dict[int, float]:
    """Stand for a mean of 2.25 neighbours by three cells with 2 for each one with 3."""
    low = math.floor(size + 1e-9)
    return {low: 1.0} if size - low < 1e-9 else {low: low + 1 - size, low + 1: size - low}


def _binomial(k: NDArray[Any], n: NDArray[Any], p: float) -> Reals:
    """Return the chance of k successes in n trials, which is 0 for k > n."""
    rest = np.maximum(n - k, 0)
    ways = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest + 1)
    logs = ways + special.xlogy(k, p) + special.xlog1py(rest, -p)
    return np.where(k <= n, np.exp(np.minimum(logs, 0)), 0.0)


def _enumerate(sizes: Sequence[float], kinds: list[int]) -> list[_Enumeration]:
    """List each pool's neighbourhoods by the method of stars and bars, or none if too many."""
    possibilities = [
        sum(math.comb(n + k - 1, k - 1) for n in _integer_sizes(size))
        for size, k in zip(sizes, kinds, strict=True)
    ]
    if math.prod(possibilities) > _MAX_POINTS or max(sizes) > 200:
        return []
    pools = []
    for index, (size, k) in enumerate(zip(sizes, kinds, strict=True)):
        size_chances = _integer_sizes(size)
        cuts = [
            (-1, *bars, n + k - 1)
            for n in size_chances
            for bars in itertools.combinations(range(n + k - 1), k - 1)
        ]
        counts = np.diff(cuts) - 1.0
        totals = counts.sum(axis=1)
        arrangements = np.exp(special.gammaln(totals + 1) - special.gammaln(counts + 1).sum(axis=1))
        coefficients = arrangements * [size_chances[int(n)] for n in totals]
        before, after = math.prod(possibilities[:index]), math.prod(possibilities[index + 1 :])
        combined = np.tile(counts, (before, 1)).repeat(after, axis=0)
        pools.append(_Enumeration(counts.astype(np.int64), coefficients, combined))
    return pools
