"""Hold a matrix of contacts against the cells, for signs that the two do not belong together."""

import re
from collections.abc import Iterator

import numpy as np

from epicell._inputs.tables import fold_name
from epicell._messages import Message, listing
from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node
from epicell._space.arrays import Reals
from epicell._space.cells import Cells
from epicell._space.cohorts import unlisted
from epicell._space.layers.class_values import people_of
from epicell._space.layers.mixing_bands import Bands

_TRANSPOSED_RATIO = 1.5
"""How much more the matrix must miss reciprocity than its transpose does.

None of 254 matrices of Prem and others gets this far with its own country's census.
"""
_LEAST_IMBALANCE = 0.02
_LEAST_LOST = 0.005
_AGE = re.compile(r"(.*_)?(age|edad|idade)(_.*)?")
_OLDEST = 125


def band_sizes(cells: Cells, band: Node, by: str, n_bands: int) -> Reals:
    """Return the cells in each band at the start."""
    sample = unlisted(cells, [by])
    numbers = np.nan_to_num(sample.flat(sample.value(band)), nan=n_bands).astype(np.intp)
    return np.asarray(np.bincount(numbers, people_of(sample), n_bands + 1)[:n_bands], np.float64)


def blanks(cells: Cells, by: str, number: Node) -> Iterator[Message]:
    """Yield a note if some cells start with no band or no place, given the tree of its number."""
    sample = unlisted(cells, [by])
    if size := round(people_of(sample) @ np.isnan(sample.flat(sample.value(number)))):
        yield Message("mixing.blank-class", by=by, size=size, share=size / cells.population)


def imbalance(matrix: Reals, sizes: Reals) -> float:
    """Return the share of contacts that break reciprocity: N[a] C[a, b] = N[b] C[b, a]."""
    contacts = (sizes[:, None] * matrix)[np.ix_(sizes > 0, sizes > 0)]
    return float(np.abs(contacts - contacts.T).sum() / (2 * contacts.sum() or 1))


def looks_transposed(matrix: Reals, sizes: Reals) -> bool:
    """Tell whether reciprocity holds much better for the transpose."""
    own = imbalance(matrix, sizes)
    return own > max(_TRANSPOSED_RATIO * imbalance(matrix.T, sizes), _LEAST_IMBALANCE)


def check_width(cells: Cells, keys: Keys, table: str, bands: Bands, by: str) -> None:
    """Refuse a width that would take the bands past any age."""
    if bands.bounds[-1] > _OLDEST and _AGE.fullmatch(fold_name(by)):
        sample = unlisted(cells, [by])  # The ages may be in months or in days.
        if cells.is_text(by) or not (sample.numbers(by) > _OLDEST).any():
            numbers = {"size": len(bands.bounds), "last": bands.bounds[-1]}
            message = Message("mixing.bands-too-wide", table=table, **numbers)
            raise cells.document.error((*keys, "bands"), message)


def doubts(
    cells: Cells, table: str, bands: Bands, by: str, sizes: Reals, *, has_width: bool
) -> Iterator[Message]:
    """Yield what looks wrong, given the cells in each band."""
    matrix, total = bands.matrix, sizes.sum()
    if looks_transposed(matrix, sizes):
        shares = {"own": imbalance(matrix, sizes), "other": imbalance(matrix.T, sizes)}
        yield Message("mixing.looks-transposed", table=table, **shares)
    wanted = sizes @ matrix
    if (lost := wanted[sizes == 0].sum() / (wanted.sum() or 1)) > _LEAST_LOST:
        names = listing(bands.names[k] for k in np.flatnonzero((sizes == 0) & (wanted > 0)))
        yield Message("mixing.empty-bands", table=table, by=by, names=names, share=lost)
    if has_width and len(sizes) > 4 and sizes[-1] > total / 2:
        last = {"band": bands.names[-1], "share": sizes[-1] / total}
        yield Message("mixing.crowded-last-band", table=table, **last)
    for low, width in _census_bands(cells, by):
        if any(low < bound < low + width for bound in bands.bounds):
            yield Message("mixing.census-straddles", by=by, low=low, high=low + width - 1)
            break


def _census_bands(cells: Cells, name: str) -> Iterator[tuple[float, float]]:
    """Yield the lowest value and the width of each range, such as 0-14, that `shares` deals out."""
    attribute = cells.definition.attributes.get(name)
    if attribute is None or not attribute.shares:
        return
    categories = np.arange(len(attribute.shares), dtype=np.float64)
    for draw in tree.find(tree.Draw, attribute.formula):
        lows = evaluate(
            attribute.formula, lambda n, _: 0 if isinstance(n, tree.Draw) else categories
        )
        widths = evaluate(draw.args[1], lambda *_: categories)
        yield from zip(lows.tolist(), widths.tolist(), strict=True)
