"""Impact degrees, each as a sum of layers that the engine already knows how to count."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epicell._errors import suggest
from epicell._inputs.numbers import is_number
from epicell._model import schema, tree
from epicell._model.tree import Needs
from epicell._space import stencils
from epicell._space.cells import Cells, attributes_in
from epicell._space.contacts import MOST_CONTACTS, check_contacts
from epicell._space.layers import Degree, Groups, Integers, Layer, Network, Overlap, Rows, Stencil
from epicell._space.neighbours import pairs_of
from epicell._space.sums import total_neighbours
from epicell._space.topology import NotATopology, check_topology, topology_degrees

_KEYS = ("impact", "degrees")
_MOST_LAYERS = 8
_MOST_IN_TOPOLOGY = 3000


def build_degrees(
    cells: Cells, layers: Mapping[str, Layer], spec: schema.Impact
) -> tuple[Degree, ...]:
    """Return the degrees from 0, without the cell itself, which belongs to degree 0."""
    degrees = spec.degrees
    for name in degrees.layers or ([degrees.hops] if degrees.hops else []):
        if name not in layers:
            raise cells.document.error(
                _KEYS, f"'{name}' is not a contact layer. {suggest(name, layers)}"
            )
    if degrees.layers:
        if len(spec.rates) > len(degrees.layers):
            raise cells.document.error(
                ("impact", "rates"),
                f"there are {len(spec.rates)} rates for {len(degrees.layers)} degrees. "
                "Give one for each layer: the cell itself is in the first.",
            )
        if len(degrees.layers) > _MOST_LAYERS:
            raise cells.document.error(_KEYS, f"give at most {_MOST_LAYERS} layers, or a table.")
        return _from_layers([layers[name] for name in degrees.layers])
    if degrees.hops:
        return _from_hops(cells, layers[degrees.hops], len(spec.rates))
    cell, other, degree = (
        _from_open_sets(cells, degrees.open_sets or [])
        if degrees.kind == "open_sets"
        else _from_table(cells, degrees.table)
    )
    return tuple(
        _listed(cells, cell[kept], other[kept])
        for g in range(max(int(degree.max(initial=0)) + 1, len(spec.rates)))
        for kept in [(degree == g) & (cell != other)]
    )


def _listed(cells: Cells, cell: Integers, other: Integers) -> Degree:
    return ((1, Network(Rows.of(cells.size, cell, other), symmetric=False)),) if len(cell) else ()


def _from_layers(layers: Sequence[Layer]) -> tuple[Degree, ...]:
    """Count those in a layer and in none before it by inclusion and exclusion: no list of pairs."""
    layers = [replace(x, weight=None) if isinstance(x, Network) and x.weight else x for x in layers]
    degrees = []
    for g, layer in enumerate(layers):
        terms: Counter[Layer] = Counter()
        for size in range(g + 1):
            for earlier in itertools.combinations(layers[:g], size):
                terms[_common([*earlier, layer])] += (-1) ** size
        degrees.append(tuple((sign, part) for part, sign in terms.items() if sign))
    return tuple(degrees)


def _common(layers: list[Layer]) -> Layer:
    names = {name for layer in layers if isinstance(layer, Groups) for name in layer.attributes}
    groups = Groups(tuple(sorted(names)))
    listed = list(dict.fromkeys(layer for layer in layers if isinstance(layer, Stencil | Network)))
    listed = [
        a
        for k, a in enumerate(listed)
        if not any(
            _inside(b, a) and (j < k or not _inside(a, b)) for j, b in enumerate(listed) if j != k
        )
    ]
    if not listed:
        return groups
    counts_twice = isinstance(listed[0], Stencil) and listed[0].border == "reflecting"
    return Overlap(tuple(listed), groups) if listed[1:] or names or counts_twice else listed[0]


def _inside(small: Layer, large: Layer) -> bool:
    """Tell whether one fixed pattern lies within another, so that their overlap is itself."""
    if not (
        isinstance(small, Stencil) and isinstance(large, Stencil) and small.border == large.border
    ):
        return False
    if any((small.radius, small.reach, large.radius, large.reach)):
        return False
    inner, outer = (
        {*map(tuple, stencils.offsets_in(x.patterns[0]).tolist())} for x in (small, large)
    )
    return inner - {(0, 0, 0)} <= outer


def _from_hops(cells: Cells, layer: Layer, count: int) -> tuple[Degree, ...]:
    if isinstance(layer, Groups):
        return ((), ((1, layer),), *[()] * (count - 2))
    assert not isinstance(layer, Overlap)
    limits = [node for node in (layer.reach, getattr(layer, "radius", None)) if node]
    if any(node.needs & (Needs.STEP | Needs.STATE) for node in limits) or attributes_in(*limits) & (
        cells.drawn | cells.changing
    ):
        raise cells.document.error(
            _KEYS, "hops need a layer that stays the same in every run and step. Fix its radius."
        )
    is_plain = cells.exists is None and cells.roster.sites is None and not limits
    if isinstance(layer, Stencil) and layer.metric and is_plain:
        return _rings(cells.roster.shape, layer, count)
    return _walks(cells, layer, count)


def _rings(shape: tuple[int, ...], layer: Stencil, count: int) -> tuple[Degree, ...]:
    """On a whole grid, g hops of a ball reach the ball of g times its radius."""
    lengths = np.abs(stencils.offsets_in(layer.patterns[0]))
    radius = int((lengths.max(axis=1) if layer.metric == "moore" else lengths.sum(axis=1)).max())
    border = "closed" if layer.border == "reflecting" else layer.border
    balls = [
        replace(
            layer, border=border, patterns=(stencils.ball(shape, layer.metric, border, g * radius),)
        )
        for g in range(count)
    ]
    return ((), *(((1, outer), (-1, inner)) for inner, outer in itertools.pairwise(balls)))


def _walks(cells: Cells, layer: Layer, count: int) -> tuple[Degree, ...]:
    import scipy.sparse

    def check(contacts: float) -> None:
        if contacts > MOST_CONTACTS:
            raise cells.document.error(_KEYS, "these hops reach too many cells. Give fewer rates.")
        check_contacts(cells, contacts, _KEYS)

    check(total_neighbours(cells, layer))
    pairs, shape = pairs_of(cells, layer, cells.existing), (cells.size, cells.size)
    step = scipy.sparse.csr_array(
        (np.ones(len(pairs.cell), np.bool_), (pairs.cell, pairs.source)), shape
    )
    reached = edge = scipy.sparse.csr_array(scipy.sparse.eye_array(cells.size, dtype=np.bool_))
    degrees: list[Degree] = [()]
    for _ in range(1, count):
        check(min(int(np.diff(step.indptr)[edge.indices].sum()), cells.size**2))
        edge = (edge @ step) > reached
        reached = reached + edge
        cell, other = edge.nonzero()
        degrees.append(_listed(cells, cell.astype(np.int64), other.astype(np.int64)))
    return tuple(degrees)


def _from_table(cells: Cells, source: object) -> tuple[Integers, Integers, Integers]:
    keys = (*_KEYS, "table")
    table, place = cells.document.table(source, keys), cells.document.place(keys)
    columns = [0, 1, 2]
    if table.header or len(table.columns) != 3 or not is_number(table.row(0)[2]):
        table = table.with_header()
        columns = [table.position(name, place) for name in ("cell", "other", "degree")]
    if not len(table):
        raise cells.document.error(keys, f"{table.name} has no rows below its header. Add some.")
    ends = []
    for column in columns[:2]:
        found = [cells.roster.number_of(name) for name in table.texts(column)]
        if None in found:
            name = table.columns[column][row := found.index(None)]
            raise table.error(row, f"no cell has the id '{name}'. {cells.roster.id_hint(name)}")
        ends.append(np.array(found, np.int64))
    (cell, other), degree = ends, table.numbers(columns[2])
    pair = cell * cells.size + other
    _, first, which = np.unique(pair, return_index=True, return_inverse=True)
    levels = np.unique([0, *degree])
    missing = int(np.argmax(levels != np.arange(len(levels))))
    for wrong, problem in (
        ((degree < 0) | (degree % 1 != 0), "a degree must be a whole number from 0. Correct it."),
        ((cell == other) & (degree != 0), "a cell's degree to itself is 0. Correct it."),
        (degree != degree[first][which], "this pair has another degree above. Keep only one."),
        (
            (degree > missing) & (missing > 0),
            f"the degrees have a gap: this row is past {missing}, which no row has. "
            "Number them 0, 1, 2 and so on.",
        ),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), problem)
    return cell, other, degree.astype(np.int64)


def _from_open_sets(
    cells: Cells, written: list[list[schema.CellName]]
) -> tuple[Integers, Integers, Integers]:
    keys, roster = (*_KEYS, "open_sets"), cells.roster
    if cells.size > _MOST_IN_TOPOLOGY:
        raise cells.document.error(
            keys, f"open sets serve up to {_MOST_IN_TOPOLOGY} cells. Use layers."
        )
    sets = [
        frozenset(roster.find(cell, cells.document.place((*keys, k))) for cell in members)
        for k, members in enumerate(written)
    ]
    space = frozenset(cells.existing.tolist())
    try:
        check_topology(sets, space, roster.name_of)
    except NotATopology as error:
        raise cells.document.error(keys, str(error)) from None
    degrees = topology_degrees(sets, space, cells.size)
    cell, other = np.nonzero(degrees >= 0)
    return cell, other, degrees[cell, other]


def degrees_from(cells: Cells, degrees: Sequence[Degree], cell: int) -> Integers:
    """Return the degree of every cell as seen from one at time 0, and -1 for those with none."""
    seen = np.full(cells.size, -1)
    for g, degree in enumerate(degrees):
        inside = np.zeros(cells.size, np.int64)
        for sign, layer in degree:
            inside[pairs_of(cells, layer, np.array([cell])).source] += sign
        seen[inside > 0] = g
    seen[cell] = 0
    return seen


def drawn_in(cells: Cells, degrees: Sequence[Degree]) -> set[str]:
    """Return the attributes that make the degrees differ from run to run."""

    def names(layer: Layer) -> set[str]:
        if isinstance(layer, Overlap):
            return {name for part in (*layer.layers, layer.groups) for name in names(part)}
        if isinstance(layer, Groups):
            return set(layer.attributes)
        radius: tree.Node | None = getattr(layer, "radius", None)
        return attributes_in(layer.reach, radius)

    return {
        name for degree in degrees for _, layer in degree for name in names(layer)
    } & cells.drawn
