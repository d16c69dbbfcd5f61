"""Find the series that are exact sums of others, and weigh whether that could be chance."""

import math
from dataclasses import dataclass

import numpy as np

from epicell._inputs.cases.keys import FloatArray

_MAX_ENUMERATED = 24
"""Every subset of so many series can be tried, by halves."""
_MAX_SOLVED = 400
_MAX_SOLVES = 80
_MAX_TIMES = 1000


@dataclass(frozen=True)
class Subtotal:
    """A series that is the sum of its `parts`.

    `log_odds` are against a coincidence, given how many sums were tried. `n_misses` are the
    times at which it does not hold, as after a slip of the hand.
    """

    series: int
    parts: list[int]
    log_odds: float
    n_misses: int = 0


def find_subtotals(counts: FloatArray) -> list[Subtotal]:
    """Return the subtotals, at every level, among the rows of a matrix of series by time.

    The rows are in the table's order, since a subtotal mostly stands next to its parts. The parts
    that are returned are never subtotals themselves.
    """
    counts = counts[:, np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[:_MAX_TIMES])]
    if len(counts) < 3 or not counts.any():
        return []
    found = _Search(counts).run()
    return found + _with_slips(counts, found)


def _with_slips(counts: FloatArray, found: list[Subtotal]) -> list[Subtotal]:
    """Find the sums that fail at a few times, by searching some of the times at once."""
    n_folds, near = min(counts.shape[1] // 4, 3), list[Subtotal]()
    for fold in range(n_folds * (n_folds > 1)):
        rest = np.delete(np.arange(len(counts)), [each.series for each in found + near])
        for each in _Search(counts[rest, fold::n_folds]).run():
            series, parts = int(rest[each.series]), rest[each.parts].tolist()
            errors = np.abs(counts[parts].sum(axis=0) - counts[series])
            n_misses = int(np.count_nonzero(errors))
            is_rare = n_misses <= 0.2 * np.count_nonzero(counts[series])
            if is_rare and each.log_odds > 0 and errors.sum() < 0.1 * counts[series].sum():
                surprise = _surprise(counts[series] * (errors == 0)) - _surprise(
                    counts[series, fold::n_folds]
                )
                near.append(Subtotal(series, parts, each.log_odds + float(surprise), n_misses))
    return near


def _surprise(counts: FloatArray) -> FloatArray:
    """Return minus the log of the chance that a series has exactly another's counts.

    Two unrelated Poisson counts round x are equal with a chance of 1 / sqrt(4 pi x).
    """
    return np.asarray(0.5 * np.log(np.maximum(4 * np.pi * np.abs(counts), 1)).sum(axis=-1))


class _Search:
    """Tries the series from the smallest, so that subtotals go before the totals that hold them.

    Sums are compared by a hash that is linear: that of a sum is the sum of the hashes.
    """

    def __init__(self, counts: FloatArray) -> None:
        self.counts, self.totals = counts, counts.sum(axis=1)
        weights = np.random.default_rng(0).integers(0, 2**63, counts.shape[1], np.uint64)
        self.whole = np.round(counts * 1000).astype(np.int64)
        self.hashes = self.whole.view(np.uint64) @ (2 * weights + np.uint64(1))
        self.surprise = _surprise(counts)
        self.is_leaf, self.found = np.ones(len(counts), np.bool_), list[Subtotal]()

    def run(self) -> list[Subtotal]:
        while self._find_neighbours():
            pass
        if len(self.counts) <= _MAX_SOLVED:
            self._find_scattered()
        if self._find_twins():  # A total of everything only adds up without them.
            self._find_neighbours()
        return self.found

    def _add(self, series: int, parts: list[int], n_tried: float) -> bool:
        """Record a subtotal if it holds, and if chance would seldom give it."""
        log_odds = float(self.surprise[series] - math.log(n_tried))
        is_exact = np.array_equal(self.whole[parts].sum(axis=0), self.whole[series])
        if not is_exact or log_odds < -1:
            return False
        self.found = [
            Subtotal(each.series, sorted({*each.parts, *parts} - {series}), each.log_odds)
            if series in each.parts
            else each
            for each in self.found
        ]
        self.found.append(Subtotal(series, parts, log_odds))
        self.is_leaf[series] = False
        return True

    def _find_neighbours(self) -> bool:
        """Find the series that sum those just after them or just before. Tell if there were any."""
        leaves = np.flatnonzero(self.is_leaf & (self.totals != 0))
        sums = np.append(np.uint64(0), np.cumsum(self.hashes[leaves]))
        position = {value: k for k, value in enumerate(sums.tolist())}
        ends = (sums[1:] + self.hashes[leaves]).tolist()
        starts = (sums[:-1] - self.hashes[leaves]).tolist()
        n_before = len(self.found)
        for k in np.argsort(self.totals[leaves], kind="stable").tolist():
            after, before = (
                leaves[k + 1 : position.get(ends[k], 0)],
                leaves[position.get(starts[k], k) : k],
            )
            for parts in (after, before):
                is_free = len(parts) > 1 and self.is_leaf[parts].all() and self.is_leaf[leaves[k]]
                if is_free:
                    self._add(int(leaves[k]), parts.tolist(), 2 * len(leaves))
        return len(self.found) > n_before

    def _find_scattered(self) -> None:
        """Find the series whose parts may be anywhere, as in a table in alphabetical order."""
        order = [k for k in np.argsort(self.totals, kind="stable").tolist() if self.totals[k] > 0]
        independent = self._independent(order)
        plain = self.counts[:, (self.counts >= 0).all(axis=0)]  # Here no part exceeds its sum.
        for k in order:
            if not self.is_leaf[k] or k in independent:
                continue
            fits = self.is_leaf & (self.totals > 0) & (self.totals < self.totals[k])
            fits &= (plain <= plain[k]).all(axis=1)
            others = np.flatnonzero(fits)
            if len(others) < 2 or self.totals[others].sum() < self.totals[k] - 1e-6:
                continue
            if len(others) <= _MAX_ENUMERATED:
                parts = self._enumerate(k, others)
            elif not (parts := self._from_subtotals(k, others)) and k in order[-_MAX_SOLVES:]:
                parts = self._solve(k, others)
            if parts[1:]:
                n_tried = len(order) * len(others) * math.comb(len(others), len(parts))
                self._add(k, parts, n_tried)

    def _from_subtotals(self, series: int, others: np.ndarray) -> list[int]:
        """Find the parts of a series that is the sum of all the others, or of some subtotals."""
        if self.hashes[others].sum() == self.hashes[series]:
            return [*others.tolist()]
        parts_of = {each.series: each.parts for each in self.found[:_MAX_ENUMERATED]}
        chosen = self._enumerate(series, np.array([*parts_of], np.intp))
        return [k for subtotal in chosen for k in parts_of[subtotal]]

    def _independent(self, order: list[int]) -> set[int]:
        """Return the series that are no combination at all of smaller ones, by Gram-Schmidt."""
        basis, independent = np.empty((0, self.counts.shape[1])), set()
        for k in order:
            rest = self.counts[k] / np.linalg.norm(self.counts[k])
            for _ in range(2):  # Once leaves too much rounding error.
                rest = rest - (basis @ rest) @ basis
            if (size := np.linalg.norm(rest)) > 1e-9:
                basis = np.vstack([basis, rest / size])
                independent.add(k)
        return independent

    def _enumerate(self, series: int, others: np.ndarray) -> list[int]:
        """Try every subset, by meeting in the middle (Horowitz and Sahni, 1974)."""
        halves, sums = np.array_split(others, 2), []
        for half in halves:
            subsets = np.zeros(1, np.uint64)
            for k in half:
                subsets = np.append(subsets, subsets + self.hashes[k])
            sums.append(subsets)
        _, *masks = np.intersect1d(sums[0], self.hashes[series] - sums[1], return_indices=True)
        return [
            int(k)
            for half, mask in zip(halves, masks, strict=True)
            for bit, k in enumerate(half)
            if len(mask) and mask[0] >> bit & 1
        ]

    def _solve(self, series: int, others: np.ndarray) -> list[int]:
        """Find the parts by non-negative least squares, whose answer is then checked exactly."""
        from scipy.optimize import nnls

        scale = np.sqrt(np.abs(self.counts[series]) + 1)
        try:
            weights = nnls((self.counts[others] / scale).T, self.counts[series] / scale)[0]
        except RuntimeError:  # It did not converge.
            return []
        return [int(k) for k in others[weights > 0.5]]

    def _find_twins(self) -> bool:
        """Where most series have subtotals, find those of one part, which equal that part."""
        sure = [each for each in self.found if each.log_odds > 0]
        n_leaves = int(np.count_nonzero(self.is_leaf & (self.totals != 0)))
        grouped = {k for each in sure for k in each.parts}
        if 2 * len(grouped) < n_leaves:
            return False
        n_before = len(self.found)
        seen: dict[int, int] = {}
        leads = 2 * sum(each.series < min(each.parts) for each in sure) > len(sure)
        for k in np.flatnonzero(self.is_leaf & (self.totals != 0)).tolist():
            twin = seen.setdefault(int(self.hashes[k]), k)
            if twin != k and self.is_leaf[twin] and not {k, twin} <= grouped:
                is_first = k in grouped or (leads and twin not in grouped)
                self._add(*((twin, [k]) if is_first else (k, [twin])), n_leaves)
        return len(self.found) > n_before
