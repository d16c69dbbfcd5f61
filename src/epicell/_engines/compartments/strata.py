"""Strata: the classes of cells that the rules cannot tell apart."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from epicell._engines.compartments import binning
from epicell._engines.compartments.limits import ClassLimits, NoEquations
from epicell._engines.compartments.partitions import refine, split_classes
from epicell._engines.compartments.profiles import Columns, Profiles, list_profiles, value_of
from epicell._messages import Message
from epicell._model.definition import Assignments
from epicell._model.tree import Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_LABELS = 32
"""Only the first classes are ever shown."""
_MIN_BINS = 8
"""Room for so many bins is kept in each class of the discrete features."""


@dataclass(frozen=True)
class Strata:
    """The classes, with their `sizes` at time 0 and the `values` of each feature (row) in each.

    `of_cell` is each cell's class at time 0, or None if there is only one. `labels` describes the
    first few. `class_changes` has, for each `set`, the chance of going from each class to each.

    `averaged` names the attributes that were put in bins, and `spread` is how far the cells are
    from their bin's mean, as a share. `unfollowed` names those whose changes are left out.
    """

    sizes: Reals
    values: Reals
    of_cell: Integers | None = None
    labels: list[str] = field(default_factory=lambda: [""])
    class_changes: dict[Assignments, csr_array] = field(default_factory=dict)
    averaged: list[str] = field(default_factory=list)
    spread: float = 0.0
    are_draws_followed: bool = False
    unfollowed: list[str] = field(default_factory=list)


def stratify(
    cells: Cells,
    features: list[Node],
    discrete: Collection[int],
    changes: Iterable[Assignments],
    limits: ClassLimits,
) -> Strata:
    """Split by every feature. If that makes too many classes, bin those that are not `discrete`."""
    if not features:
        return Strata(np.array([float(cells.population)]), np.empty((0, 1)))
    profiles = list_profiles(cells, features, changes, limits.most)
    table, classes = _classify(cells, features, discrete, profiles, limits)
    if (finer := refine(classes, profiles.images.values(), limits.most)) is None:
        profiles = profiles.unchanging()
        table, finer = _classify(cells, features, discrete, profiles, limits)
    elif finer.max() > classes.max():
        finer = _in_order(classes, finer, profiles.columns)
    classes = finer
    sizes = np.bincount(classes, profiles.sizes).astype(np.float64)
    weights = np.where(sizes[classes] > 0, profiles.sizes, 1.0)
    values, spreads = _class_values(table, classes, weights)
    return Strata(
        sizes,
        values,
        classes[profiles.of_cell],
        _labels(cells, attributes_in(*features), profiles.columns, np.where(weights, classes, -1)),
        _class_changes(profiles, classes, weights),
        sorted(attributes_in(*(features[k] for k in spreads))),
        max(spreads.values(), default=0.0),
        are_draws_followed=any(len(image) > 1 for image in profiles.images.values()),
        unfollowed=sorted(profiles.unfollowed),
    )


def _classify(
    cells: Cells,
    features: list[Node],
    discrete: Collection[int],
    profiles: Profiles,
    limits: ClassLimits,
) -> tuple[Reals, Integers]:
    """Return each feature by profile, and the profiles' classes."""
    table = np.array([value_of(cells, node, profiles.columns)[0] for node in features])
    classes = split_classes(np.zeros(table.shape[1], np.int64), table[sorted(discrete)])
    if classes.max() >= limits.most:
        names = ", ".join(sorted(attributes_in(*(features[k] for k in discrete))))
        file, most = cells.document.name, limits.most
        raise NoEquations(Message("equations.too-many-classes", file, names=names, most=most))
    most = min(max(limits.exact, _MIN_BINS * (int(classes.max()) + 1)), limits.most)
    smooth = np.delete(table, list(discrete), axis=0)
    has_too_many_values = any(len(np.unique(row[: 2 * most])) > most for row in smooth)
    if not has_too_many_values and (exact := split_classes(classes, smooth)).max() < most:
        return table, exact
    # A bin's mean is that of the cells at time 0, so what only a `set` gives has bins of its own.
    # Following the `set` splits the bins again, which needs room.
    classes = split_classes(classes, [profiles.sizes == 0])
    return table, _binned(classes, smooth, most // 4 if profiles.images else most)


def _binned(classes: Integers, table: Reals, most: int) -> Integers:
    """Split the classes by the narrowest bins of the rows that keep them few enough."""
    positions, bins = [binning.scaled_positions(row) for row in table], binning.MAX_BINS
    while True:
        binned = split_classes(classes, (binning.bin_numbers(row, bins) for row in positions))
        if binned.max() < most or bins == 1:
            return binned
        bins = max(1, int(bins * min(0.75, (most / (binned.max() + 1)) ** (1 / len(table)))))


def _in_order(coarse: Integers, fine: Integers, columns: Columns) -> Integers:
    """Number the parts of each class in the order of their attributes."""
    examples = np.unique(fine, return_index=True)[1]
    return split_classes(coarse[examples], (row[examples] for row in columns.values()))[fine]


def _class_values(
    table: Reals, classes: Integers, weights: Reals
) -> tuple[Reals, dict[int, float]]:
    """Return each feature by class, and the spread of those that differ within a class."""
    examples = np.empty(classes.max() + 1, np.intp)
    examples[classes] = np.arange(len(classes))
    values, spreads = table[:, examples], {}
    for k, row in enumerate(table):
        if not np.array_equal(row, values[k, classes], equal_nan=True):
            means = np.bincount(classes, weights * row) / np.bincount(classes, weights)
            values[k] = np.where(np.isfinite(values[k]), means, values[k])
            spreads[k] = binning.spread_within(row, values[k, classes], weights)
    return values, spreads


def _class_changes(
    profiles: Profiles, classes: Integers, weights: Reals
) -> dict[Assignments, csr_array]:
    """Return the stochastic matrix between classes of each `set` that changes any cell's class."""
    class_changes, count = {}, int(classes.max()) + 1
    for change, image in profiles.images.items():
        if (classes[image] != classes).any():
            from scipy.sparse import csr_array

            shares = weights / np.bincount(classes, weights)[classes] / len(image)
            ends = np.tile(classes, len(image)), classes[image].ravel()
            class_changes[change] = csr_array((np.tile(shares, len(image)), ends), (count, count))
            class_changes[change].eliminate_zeros()
    return class_changes


def _labels(cells: Cells, names: set[str], columns: Columns, classes: Integers) -> list[str]:
    """Describe the first classes by their attributes, as in "age 20–39, sex f"."""
    count = min(int(classes.max()) + 1, _MAX_LABELS)
    return [
        ", ".join(_label(cells, name, columns[name][members]) for name in sorted(names))
        for members in (classes == k for k in range(count))
    ]


def _label(cells: Cells, name: str, values: Reals) -> str:
    if cells.is_text(name):
        words = cells.as_written(name, np.unique(values))
        return f"{name} {'/'.join(words[:3])}{'...' * (len(words) > 3)}"
    ends = (f"{end:.0f}" if end % 1 == 0 else f"{end:.4g}" for end in (values.min(), values.max()))
    return f"{name} {'–'.join(dict.fromkeys(ends))}"
