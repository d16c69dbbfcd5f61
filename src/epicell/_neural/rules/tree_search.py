"""Grow the model tree of least cost.

A split is first sought on one input, or on the sum or the difference of two counts. Where that
leaves more to explain, it is softened into the gate of a mixture of experts (Jacobs, Jordan, Nowlan
and Hinton 1991), whose weights are fitted over all like inputs, rounded, and made sharp again.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from epicell._neural.rules.features import Feature, Reals
from epicell._neural.rules.model_tree import Leaf, ModelTree, Split
from epicell._neural.rules.regression import (
    Binomials,
    constant_leaf,
    is_disguised_threshold,
    maximise,
    penalty_of,
    refit_leaf,
    select_leaf,
)

_MAX_DEPTH = 3
_GATE_ROUNDS = 6  # Of fitting a gate to its leaves, and the leaves to the gate.
_SOFT_SHARE = 0.2  # Of the rows, for which the gate is undecided when a round starts.
_GATE_SCALES = (*range(1, 13), 16, 20, 25, 40, 50, 100, 1000)  # What its largest weight may become.
_STRAY = 1e-5  # The least chance of any outcome while a threshold moves, so that it is free to.
_TIE = 2.0  # Of log likelihood. Within it, an earlier input is preferred.


class _Fit(NamedTuple):
    """A tree, with its cost on the rows that it was fitted to."""

    tree: ModelTree
    cost: float


class _Stump(NamedTuple):
    """One split, with the rows and the leaf of each side, and the cost of the split alone."""

    weights: Reals
    sides: "tuple[_Region, _Region]"
    penalty: float

    def joined(self, above: _Fit, below: _Fit) -> _Fit:
        split = Split(self.weights, above.tree, below.tree)
        return _Fit(split, self.penalty + above.cost + below.cost)

    @property
    def fit(self) -> _Fit:
        return self.joined(self.sides[0].leaf, self.sides[1].leaf)

    @property
    def is_final(self) -> bool:
        """Whether neither side is worth splitting."""
        return not any(side.stump for side in self.sides)


def grow_tree(
    data: Binomials, features: Sequence[Feature], tick: Callable[[], None]
) -> tuple[ModelTree, float]:
    """Return the best tree that a greedy search finds, and its cost. `tick` is called often."""
    return _Region(data, features, penalty_of(data), tick).grow(_MAX_DEPTH)


def refit_tree(data: Binomials, root: ModelTree) -> ModelTree:
    """Return the same shape of tree, with the likeliest thresholds and leaves for more rows."""
    if isinstance(root, Leaf):
        return refit_leaf(data, root)
    root = Split(_place_threshold(data, root.weights, root)[0], root.above, root.below)
    is_above = root.is_above(data.design)
    if is_above.all() or not is_above.any():  # A threshold before it has moved.
        return refit_tree(data, root.above if is_above.all() else root.below)
    above, below = refit_tree(data[is_above], root.above), refit_tree(data[~is_above], root.below)
    return Split(root.weights, above, below)


class _Region:
    """The rows that reach one node, with the best leaf and the best simple split for them."""

    def __init__(
        self, data: Binomials, features: Sequence[Feature], penalty: float, tick: Callable[[], None]
    ) -> None:
        self.data, self.features, self.penalty, self.tick = data, features, penalty, tick
        self.leaf = _Fit(*select_leaf(data, penalty))
        tick()

    def grow(self, depth: int) -> _Fit:
        """Return the best tree with up to `depth` splits on any path."""
        if not depth or (stump := self.stump) is None:
            return self.leaf
        fits = [self._unsplit]
        if depth > 1 and not stump.is_final and (oblique := self._oblique(stump)):
            if oblique.fit.cost < stump.fit.cost and oblique.is_final:
                return oblique.fit
            fits.append(oblique.joined(*(side._unsplit for side in oblique.sides)))
        fits.append(stump.joined(*(side.grow(depth - 1) for side in stump.sides)))
        return min(fits, key=lambda fit: fit.cost)

    @functools.cached_property
    def _unsplit(self) -> _Fit:
        """What a split must beat: the leaf, or a constant if that is a threshold in disguise."""
        leaf, flat = self.leaf.tree, constant_leaf(self.data)
        if isinstance(leaf, Leaf) and is_disguised_threshold(self.data, leaf, self.penalty):
            return _Fit(flat, self.data.loss(flat(self.data.design)) + self.penalty)
        return self.leaf

    @functools.cached_property
    def stump(self) -> _Stump | None:
        """The best simple split, if any costs less than the leaf."""
        if not 0 < self.data.rate < 1:
            return None
        stumps = [self._split(weights) for weights in self._proposals()]
        best = min(stumps, key=lambda stump: stump.fit.cost, default=None)
        return best if best and best.fit.cost < self._unsplit.cost else None

    def _split(self, weights: Reals) -> _Stump:
        is_above = self.data.design @ weights > 0
        above, below = (
            _Region(self.data[is_kept], self.features, self.penalty, self.tick)
            for is_kept in (is_above, ~is_above)
        )
        return _Stump(
            weights, (above, below), self.penalty * (np.count_nonzero(weights[:-1]) + 0.5)
        )

    def _directions(self) -> Iterator[Reals]:
        """Yield the weights of each input, and of the difference and the sum of two counts."""
        unit = np.eye(len(self.features) + 1)
        yield from unit[:-1]
        counts = [k for k, feature in enumerate(self.features) if feature.kind == "count"]
        for a, b in itertools.combinations(counts, 2):
            if self.features[a].group == self.features[b].group:
                yield from (unit[a] - unit[b], unit[a] + unit[b])

    def _proposals(self) -> list[Reals]:
        """Return the splits that do best with a constant on both sides, and on one.

        The other side then keeps this region's leaf. Running sums score every threshold at once.
        """
        data = self.data
        leaf_losses = data.losses(self._unsplit.tree(data.design))
        columns = np.array([data.events, data.misses, leaf_losses])
        best: dict[int, tuple[float, Reals]] = {}
        for direction in self._directions():
            thresholds, below, above = _running_sums(data.design, direction, columns)
            if not len(thresholds):
                continue
            flat_below, flat_above = _flat_loss(*below[:2]), _flat_loss(*above[:2])
            one_flat = np.minimum(flat_below + above[2], below[2] + flat_above)
            for way, losses in enumerate([flat_below + flat_above, one_flat]):
                # The more thresholds there are, the better the best does by chance.
                loss = losses[k := losses.argmin()] + np.log(len(losses)) / 2
                if way not in best or loss < best[way][0] - _TIE:
                    best[way] = loss, np.append(direction[:-1], -thresholds[k])
        if not best or best[1][0] > leaf_losses.sum() - self.penalty / 2:
            # The leaf leaves nothing to explain, though two constants may do as well for less.
            best = {
                way: each for way, each in best.items() if not way and each[0] < self._unsplit.cost
            }
        return list({weights.tobytes(): weights for _, weights in best.values()}.values())

    def _oblique(self, stump: _Stump) -> _Stump | None:
        """Return the best split on a weighted sum of all the counts, or of all the shares."""
        stumps = []
        for kind in ("count", "share"):
            columns = [k for k, f in enumerate(self.features) if f.kind == kind and f.is_local]
            if len(columns) > 1 and (found := self._gated(stump, columns)):
                stumps.append(found)
                if found.fit.cost < stump.fit.cost and found.is_final:
                    break
        return min(stumps, key=lambda each: each.fit.cost, default=None)

    def _gated(self, stump: _Stump, columns: list[int]) -> _Stump | None:
        """Fit a gate on some inputs and its two leaves in turn, while that lowers the cost."""
        inputs = self.data.design[:, [*columns, -1]]
        # A gate that is soft in proportion to the noise of a count suits all sizes at once.
        inputs = inputs / np.sqrt(np.abs(inputs).sum(axis=1, keepdims=True))
        # The side that is nearer to certain starts as a constant, or both leaves would blur it.
        sides = stump.sides
        flat = int(np.argmax([abs(side.data.rate - 0.5) for side in sides]))
        leaves = [side.leaf.tree for side in sides]
        leaves[flat] = constant_leaf(sides[flat].data)
        signs = np.where(self.data.design @ stump.weights > 0, 1.0, -1.0)
        gate, best = np.linalg.lstsq(inputs, signs)[0], None
        for _ in range(_GATE_ROUNDS):
            above, below = (leaf(self.data.design).clip(_STRAY, 1 - _STRAY) for leaf in leaves)
            # A sharp gate has no gradient from the rows that it puts far on the wrong side.
            gate = gate / max(np.quantile(np.abs(inputs @ gate), _SOFT_SHARE), 1)
            gate = maximise(self.data, inputs, functools.partial(_mixture, above, below), gate)[0]
            weights = np.zeros(len(self.features) + 1)
            weights[columns] = gate[:-1]
            if (rounded := self._rounded(Split(weights, *leaves))) is None:
                break
            found = self._split(rounded)
            if best and found.fit.cost > best.fit.cost - self.penalty:
                break
            best, leaves = found, [side.leaf.tree for side in found.sides]
        return best

    def _rounded(self, split: Split) -> Reals | None:
        """Return the split's weights as the smallest whole numbers that do as well, if any split.

        Counts often tie, and only exact ratios put all the ties on one side.
        """
        if not (largest := np.abs(split.weights).max()):
            return None
        best, lowest = None, np.inf
        for scale in _GATE_SCALES:
            weights, loss = _place_threshold(
                self.data, np.rint(split.weights / largest * scale), split
            )
            cost = loss + (self.penalty + np.log(scale)) * np.count_nonzero(weights[:-1])
            if cost < lowest:
                best, lowest = weights, cost
        return best


def _mixture(above: Reals, below: Reals, total: Reals) -> tuple[Reals, Reals]:
    """The link of a soft gate between two probabilities."""
    share = expit(total)
    return below + share * (above - below), share * (1 - share) * (above - below)


def _flat_loss(events: Reals, misses: Reals) -> Reals:
    """Return the loss of the best constant."""
    trials = events + misses
    return np.asarray(-xlogy(events, events / trials) - xlogy(misses, misses / trials))


def _running_sums(design: Reals, direction: Reals, columns: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the thresholds that part the rows along a direction, and the sums below and above."""
    terms = np.flatnonzero(direction[:-1])
    values = design[:, terms] @ direction[terms]
    levels, labels = np.unique(values.astype(np.float32), return_inverse=True)
    sums = np.cumsum([np.bincount(labels, column) for column in columns], axis=1)
    # Weighted counts that differ only by rounding must stay together.
    is_gap = np.diff(levels) > 1e-5 * np.abs(levels[1:])
    thresholds = (levels[:-1] + levels[1:].astype(np.float64))[is_gap] / 2
    below = sums[:, :-1][:, is_gap]
    return thresholds, below, sums[:, -1:] - below


def _place_threshold(data: Binomials, direction: Reals, split: Split) -> tuple[Reals, float]:
    """Return the weights that best part a split's two branches along a direction, and the loss."""
    losses = np.array(
        [data.losses(each(data.design), _STRAY) for each in (split.above, split.below)]
    )
    thresholds, below, above = _running_sums(data.design, direction, losses)
    if not len(thresholds):
        return direction, np.inf
    k = (totals := above[0] + below[1]).argmin()
    return np.append(direction[:-1], -thresholds[k]), float(totals[k])
