"""Impact degrees, each as a sum of layers that the engine already knows how to count."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from epicell._inputs.numbers import is_number
from epicell._messages import Message, suggest
from epicell._model import schema
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, SignedLayers
from epicell._space.layers.intersection import intersect
from epicell._space.layers.network import Network
from epicell._space.layers.pairs import MAX_CONTACTS, Adjacency, check_memory
from epicell._space.topology import topology_degrees, topology_fault

_KEYS = ("impact", "degrees")
_MAX_LAYERS = 8  # Inclusion and exclusion has a term for each subset of them.
_MAX_CELLS_IN_TOPOLOGY = 3000  # It takes a dense matrix of all pairs.


def build_degrees(
    cells: Cells, layers: Mapping[str, Layer], spec: schema.Impact
) -> tuple[SignedLayers, ...]:
    """Return the degrees from 0, without the cell itself, which belongs to degree 0."""
    degrees = spec.degrees
    for name in degrees.layers or ([degrees.hops] if degrees.hops else []):
        if name not in layers:
            message = Message("space.unknown-layer", name=name, hint=suggest(name, layers))
            raise cells.document.error(_KEYS, message)
        if layers[name].has_turnover or cells.definition.contacts[name].when:
            raise cells.document.error(_KEYS, Message("space.degrees-of-changing-layer", name=name))
        if layers[name].class_contacts(cells):
            raise cells.document.error(_KEYS, Message("mixing.no-impact", layer=name))
    if degrees.layers:
        if len(spec.rates) > (count := len(degrees.layers)):
            message = Message("space.too-many-rates", rates=len(spec.rates), degrees=count)
            raise cells.document.error(("impact", "rates"), message)
        if count > _MAX_LAYERS:
            message = Message("space.too-many-degree-layers", limit=_MAX_LAYERS)
            raise cells.document.error(_KEYS, message)
        return _from_layers([layers[name] for name in degrees.layers])
    if degrees.hops:
        layer, count = layers[degrees.hops], len(spec.rates) - 1
        rings = layer.hops(cells, count)
        return (), *(_by_search(cells, layer, count) if rings is None else rings)
    if degrees.kind == "open_sets":
        cell, other, degree = _from_open_sets(cells, degrees.open_sets or [])
    else:
        cell, other, degree = _from_table(cells, degrees.table)
    count = max(int(degree.max(initial=0)) + 1, len(spec.rates))
    masks = ((degree == g) & (cell != other) for g in range(count))
    return tuple(_listed(cells, cell[kept], other[kept]) for kept in masks)


def _listed(cells: Cells, cell: Integers, other: Integers) -> SignedLayers:
    """Return the degree that some pairs make up."""
    if not len(cell):
        return ()
    return ((1, Network(Adjacency.of(cells.size, cell, other), is_symmetric=False)),)


def _from_layers(layers: Sequence[Layer]) -> tuple[SignedLayers, ...]:
    """Count those in a layer and in none before it by inclusion and exclusion: no list of pairs."""
    layers = [layer.unweighted() for layer in layers]
    degrees = []
    for g, layer in enumerate(layers):
        terms: Counter[Layer] = Counter()
        for size in range(g + 1):
            for earlier in itertools.combinations(layers[:g], size):
                terms[intersect([*earlier, layer])] += (-1) ** size
        degrees.append(tuple((sign, part) for part, sign in terms.items() if sign))
    return tuple(degrees)


def _by_search(cells: Cells, layer: Layer, count: int) -> list[SignedLayers]:
    """Return the cells that are 1 to `count` hops away, by breadth-first search from each."""
    import scipy.sparse

    if not layer.is_fixed(cells):
        raise cells.document.error(_KEYS, Message("space.hops-vary"))

    def check(contacts: float) -> None:
        if contacts > MAX_CONTACTS:
            raise cells.document.error(_KEYS, Message("space.hops-reach-too-many"))
        check_memory(cells, contacts, _KEYS)

    check(layer.total_neighbours(cells))
    pairs, shape = layer.pairs(cells, cells.existing), (cells.size, cells.size)
    ones = np.ones(len(pairs.cell), np.bool_)
    adjacency = scipy.sparse.csr_array((ones, (pairs.cell, pairs.source)), shape)
    reached = frontier = scipy.sparse.csr_array(scipy.sparse.eye_array(cells.size, dtype=np.bool_))
    degrees: list[SignedLayers] = []
    for _ in range(count):
        check(min(int(np.diff(adjacency.indptr)[frontier.indices].sum()), cells.size**2))
        frontier = (frontier @ adjacency) > reached
        reached = reached + frontier
        cell, other = frontier.nonzero()
        degrees.append(_listed(cells, cell.astype(np.int64), other.astype(np.int64)))
    return degrees


def _from_table(cells: Cells, source: object) -> tuple[Integers, Integers, Integers]:
    """Read and check a table of degrees. Return its columns: cell, other and degree."""
    keys = (*_KEYS, "table")
    table, place = cells.document.table(source, keys), cells.document.place(keys)
    columns = [0, 1, 2]
    if table.header or len(table.columns) != 3 or not is_number(table.row(0)[2]):
        table = table.with_header().without_repeated_header()
        columns = [table.position(name, place) for name in ("cell", "other", "degree")]
    if not len(table):
        raise cells.document.error(keys, Message("space.no-rows", table=table.name))
    ends = []
    for column in columns[:2]:
        numbers = cells.roster.numbers_of(table.texts(column))
        if (numbers < 0).any():
            name = table.columns[column][row := int(numbers.argmin())]
            message = Message("space.unknown-id", name=name, hint=cells.roster.id_hint(name))
            raise table.error(row, message)
        ends.append(numbers)
    (cell, other), degree = ends, table.numbers(columns[2])
    pair = cell * cells.size + other
    _, first, which = np.unique(pair, return_index=True, return_inverse=True)
    levels = np.unique([0, *degree])
    missing = int(np.argmax(levels != np.arange(len(levels))))
    for is_wrong, problem in (
        ((degree < 0) | (degree % 1 != 0), Message("space.degree-not-whole")),
        ((cell == other) & (degree != 0), Message("space.degree-to-itself")),
        (degree != degree[first][which], Message("space.two-degrees")),
        ((degree > missing) & (missing > 0), Message("space.gap-in-degrees", missing=missing)),
    ):
        if is_wrong.any():
            raise table.error(int(is_wrong.argmax()), problem)
    return cell, other, degree.astype(np.int64)


def _from_open_sets(
    cells: Cells, written: list[list[schema.CellName]]
) -> tuple[Integers, Integers, Integers]:
    """Check a topology, and return its degrees as the columns cell, other and degree."""
    keys, roster = (*_KEYS, "open_sets"), cells.roster
    if cells.size > _MAX_CELLS_IN_TOPOLOGY:
        message = Message("space.topology-too-large", limit=_MAX_CELLS_IN_TOPOLOGY)
        raise cells.document.error(keys, message)
    sets = [
        frozenset(roster.find(cell, cells.document.place((*keys, k))) for cell in members)
        for k, members in enumerate(written)
    ]
    space = frozenset(cells.existing.tolist())
    if fault := topology_fault(sets, space, roster.name_of):
        raise cells.document.error(keys, fault)
    degrees = topology_degrees(sets, space, cells.size)
    cell, other = np.nonzero(degrees >= 0)
    return cell, other, degrees[cell, other]


def degrees_from(cells: Cells, degrees: Sequence[SignedLayers], cell: int) -> Integers:
    """Return the degree of every cell as seen from one at time 0, and -1 for those with none."""
    degree_of = np.full(cells.size, -1)
    for g, degree in enumerate(degrees):
        inside = np.zeros(cells.size, np.int64)
        for sign, layer in degree:
            inside[layer.pairs(cells, np.array([cell])).source] += sign
        degree_of[inside > 0] = g
    degree_of[cell] = 0
    return degree_of


def drawn_in(cells: Cells, degrees: Sequence[SignedLayers]) -> set[str]:
    """Return the attributes that make the degrees differ from run to run."""
    names = {name for degree in degrees for _, layer in degree for name in layer.attributes}
    return names & cells.drawn
