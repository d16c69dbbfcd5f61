"""Fit a matrix of contacts to the cells: put its bands in order, and find each cell's band."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epicell._inputs.contact_matrices import ContactMatrix
from epicell._inputs.numbers import parse_number
from epicell._inputs.place_keys import match_places, with_nearest
from epicell._messages import Message
from epicell._model import tree
from epicell._model.bands import band_of, lowest_band_end, open_band_start
from epicell._model.document import Keys
from epicell._model.tree import Node
from epicell._space.arrays import Reals
from epicell._space.cells import Cells
from epicell._space.layers.class_values import names_of, position_among, possible_values

GivenBands = float | Sequence[float] | Sequence[str] | None
_NUMBER = r"(\d+(?:\.\d+)?)"
_INTERVAL = re.compile(rf"\[{_NUMBER}\s*[,;]\s*(?:{_NUMBER}|inf)\s*([)\]])", re.I)
_LEAST_SINGLE_YEARS = 60
"""So many columns that are numbered from 0 are taken for single years, and not for positions."""


class Bands(NamedTuple):
    """A matrix with its bands in order, their names, and their lower bounds if they are numbers."""

    matrix: Reals
    names: tuple[str, ...]
    bounds: tuple[float, ...] = ()


def extent_of(label: str) -> tuple[float, float] | None:
    """Return the lowest value of a band such as 5-9, [5,10) or 70+, and the first one past it."""
    label = re.sub(r"(?<=[\d+])y$", "", label.strip())
    if band := band_of(label):
        return band[0], math.inf if band[1] is None else band[1] + 1
    if match := _INTERVAL.fullmatch(label):
        return float(match[1]), float(match[2] or math.inf) + (match[3] == "]")
    if (end := lowest_band_end(label)) is not None:
        return 0, end
    if (start := open_band_start(label)) is not None:
        return float(start), math.inf
    return None if (number := parse_number(label)) is None else (number, number + 1)


def order_bands(cells: Cells, keys: Keys, file: ContactMatrix, given: GivenBands, by: str) -> Bands:
    """Return the bands that the file's labels and the key `bands` agree on."""
    size, keys = len(file.values), (*keys, "bands")
    if isinstance(given, Sequence) and len(given) != size:
        counts = {"given": len(given), "size": size}
        raise cells.document.error(keys, Message("mixing.wrong-count", table=file.name, **counts))
    names = (
        tuple(name for name in given if isinstance(name, str))
        if isinstance(given, Sequence)
        else ()
    )
    if names:
        if file.labels and not _are_positions(file.labels):
            order = match_places(names, file.labels)
            if order.min() >= 0 and len({*order.tolist()}) == size:
                return _from_labels(
                    cells, keys, file.name, file.values[np.ix_(order, order)], names
                )
        return _from_labels(cells, keys, file.name, file.values, names)
    labels = (
        ()
        if _are_positions(file.labels) and not _may_be_values(cells, file, given, by)
        else file.labels
    )
    labelled = _from_labels(cells, keys, file.name, file.values, labels)
    if given is None:
        if not labelled.bounds and not (labels and cells.is_text(by)):
            raise cells.document.error(
                keys, Message("mixing.bands-needed", table=file.name, size=size)
            )
        return labelled
    bounds = tuple(map(float, given if isinstance(given, Sequence) else given * np.arange(size)))
    if any(low >= high for low, high in itertools.pairwise(bounds)):
        raise cells.document.error(keys, Message("mixing.bands-not-rising"))
    for label, own, bound in zip(labelled.names, labelled.bounds, bounds, strict=False):
        if not math.isclose(own, bound):
            message = Message("mixing.bands-differ", table=file.name, label=label, bound=bound)
            raise cells.document.error(keys, message)
    is_named = labels and not labelled.bounds
    return Bands(labelled.matrix, labels if is_named else _names(bounds), bounds)


def _are_positions(labels: Sequence[str]) -> bool:
    numbers = [*map(parse_number, labels)]
    return any(numbers == [*range(first, first + len(labels))] for first in (0, 1))


def _may_be_values(cells: Cells, file: ContactMatrix, given: GivenBands, by: str) -> bool:
    """Tell whether the labels 0, 1, 2 or 1, 2, 3 are the attribute's own values."""
    if given is not None or not file.labels or cells.is_text(by):
        return False
    first, values = parse_number(file.labels[0]) or 0, possible_values(cells, by)
    is_years = first == 0 and len(file.labels) >= _LEAST_SINGLE_YEARS
    return is_years or bool(np.isin(values, first + np.arange(len(file.labels))).all())


def _from_labels(
    cells: Cells, keys: Keys, table: str, matrix: Reals, labels: tuple[str, ...]
) -> Bands:
    """Put labels that are ranges in order, which a spreadsheet may have sorted as texts."""
    extents = [extent for extent in map(extent_of, labels) if extent]
    if len({*labels}) < len(labels):
        label = next(label for label in labels if labels.count(label) > 1)
        raise cells.document.error(keys, Message("mixing.repeated-band", table=table, label=label))
    if 2 * len(extents) <= len(labels):
        return Bands(matrix, labels)
    if len(extents) < len(labels):
        label = next(label for label in labels if extent_of(label) is None)
        raise cells.document.error(keys, Message("mixing.not-a-band", table=table, label=label))
    order = sorted(range(len(labels)), key=extents.__getitem__)
    for this, following in itertools.pairwise(order):
        (low, end), start = extents[this], extents[following][0]
        is_bound = parse_number(labels[this]) is not None
        # In 0-5 and 5-10, each band stops short of its end.
        if low == start or not (is_bound or end - start in (0, 1)):
            pair = {"first": labels[this], "second": labels[following]}
            raise cells.document.error(
                keys, Message("mixing.bands-do-not-join", table=table, **pair)
            )
    names, bounds = tuple(labels[k] for k in order), tuple(float(extents[k][0]) for k in order)
    return Bands(matrix[np.ix_(order, order)], names, bounds)


def _names(bounds: tuple[float, ...]) -> tuple[str, ...]:
    def name(low: float, high: float) -> str:
        if not (low.is_integer() and high.is_integer()):
            return f"[{low:g}, {high:g})"
        return f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}"

    return (*itertools.starmap(name, itertools.pairwise(bounds)), f"{bounds[-1]:g}+")


def band_tree(cells: Cells, keys: Keys, bands: Bands, by: str) -> Node:
    """Return the number of a cell's band. A text is a band's name, or a range that lies in one."""
    values = possible_values(cells, by)
    if not cells.is_text(by) and bands.bounds:
        if values[0] < bands.bounds[0]:
            numbers = {"value": values[0], "bound": bands.bounds[0]}
            raise cells.document.error(keys, Message("mixing.below-the-bands", by=by, **numbers))
        return tree.Band(bands.bounds, args=(tree.Attribute(by),))
    texts = names_of(cells, by, values)
    positions = match_places(texts, bands.names)
    for k in np.flatnonzero(positions < 0).tolist() if bands.bounds else ():
        if extent := extent_of(texts[k]):
            positions[k] = _band_of_range(cells, keys, bands, texts[k], extent)
    if unknown := [text for text, position in zip(texts, positions, strict=True) if position < 0]:
        names = with_nearest(unknown, bands.names)
        raise cells.document.error(keys, Message("mixing.unknown-bands", by=by, names=names))
    numbers_of_bands = (tree.Number(float(position)) for position in positions)
    return tree.Pick(args=(position_among(cells, by, values), *numbers_of_bands))


def _band_of_range(
    cells: Cells, keys: Keys, bands: Bands, text: str, extent: tuple[float, float]
) -> int:
    """Return the band that holds a range, or -1 below them all, and refuse one that straddles."""
    low, end = extent
    if inner := [bound for bound in bands.bounds if low < bound < end - 1]:
        raise cells.document.error(
            keys, Message("mixing.range-straddles", text=text, bound=inner[0])
        )
    return sum(bound <= low for bound in bands.bounds) - 1
