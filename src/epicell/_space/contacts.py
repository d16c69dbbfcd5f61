"""Build each kind of contact layer."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epicell._errors import InputError
from epicell._inputs.memory import need
from epicell._model import tree
from epicell._model.define import border_of
from epicell._model.definition import Contact
from epicell._model.document import Keys
from epicell._model.evaluate import evaluate
from epicell._model.tree import Needs
from epicell._space import stencils
from epicell._space.bounds import span
from epicell._space.cells import Cells
from epicell._space.layers import Groups, Integers, Layer, Network, Rows, Stencil

MOST_CONTACTS = 500_000_000
_MOST_PATTERN_ROWS = 5_000_000
_MOST_PAIRS_LISTED = 10_000_000


def build_layer(cells: Cells, contact: Contact, notes: list[str]) -> Layer:
    """Return a layer in the form that the engines use."""
    return _BUILDERS[contact.spec.kind](cells, contact, notes)


def _error(cells: Cells, contact: Contact, message: str) -> InputError:
    keys = ("contacts", contact.name, contact.spec.kind)
    return cells.document.error(keys, f"layer '{contact.name}' {message}")


def _grid(cells: Cells, contact: Contact) -> tuple[int, ...]:
    if not cells.roster.shape:
        raise _error(
            cells,
            contact,
            "needs cells on a grid. Use cells: {grid: ...}, give the table whole 'row' and 'col' "
            "columns, or use a 'distance' layer.",
        )
    return cells.roster.shape


def _largest(cells: Cells, contact: Contact) -> float:
    """Return the most that a layer's radius can be."""
    if contact.size is None:
        return math.inf
    most = span(contact.size, cells)[1]
    if most < 0:
        raise _error(cells, contact, f"has the size {most:g}. Make it 0 or more.")
    return most


def _ball(cells: Cells, contact: Contact, _: list[str]) -> Layer:
    shape, metric, border = _grid(cells, contact), contact.spec.kind, border_of(contact.spec)
    radius = contact.size
    assert radius is not None
    most = min(_largest(cells, contact), stencils.useful_radius(shape, metric, border))
    by_source = contact.spec.reach == "source" and bool(radius.needs & Needs.OWN)
    varies = bool(radius.needs & ~Needs.SIZE) and not by_source
    rows = math.prod(2 * (most if border == "reflecting" else min(most, n)) + 1 for n in shape[:-1])
    if rows * (most + 1 if varies else 1) > _MOST_PATTERN_ROWS or most > _MOST_PATTERN_ROWS:
        raise _error(cells, contact, f"can have a radius of {most:g}. Cap it, as in min(10, ...).")
    radii = range(int(most) + 1) if varies else [int(most)]
    return Stencil(
        stencils.padded(shape, 1),
        border,
        tuple(stencils.ball(shape, metric, border, r) for r in radii),
        centred=True,
        metric=metric,
        radius=radius if varies else None,
        reach=tree.as_source(radius) if by_source else None,
    )


def _offsets(cells: Cells, contact: Contact, notes: list[str]) -> Layer:
    shape, offsets = _grid(cells, contact), contact.spec.offsets or []
    for offset in offsets:
        if len(offset) != len(shape) or max(map(abs, offset)) >= 2**31:
            raise _error(
                cells,
                contact,
                f"has the offset {offset}. Give {len(shape)} small whole numbers, "
                "one for each of the grid's sizes.",
            )
    if not all(map(any, offsets)):
        place = cells.document.place(("contacts", contact.name, "offsets"))
        notes.append(f"{place}: dropped the offset zero, since a cell is not its own neighbour.")
    if not (offsets := [offset for offset in offsets if any(offset)]):
        raise _error(cells, contact, "has no offset but zero. Add one.")
    shared_sites = cells.roster.sites is not None
    return stencils.listed(shape, border_of(contact.spec), offsets, centred=shared_sites)


def _network(cells: Cells, contact: Contact, notes: list[str]) -> Layer:
    roster = cells.roster
    edges = roster.edges[contact.name]
    if loops := int(np.count_nonzero(edges.first == edges.second)):
        place = cells.document.place(("contacts", contact.name, "network"))
        notes.append(
            f"{place}: dropped {loops} self-loop{'s' * (loops > 1)} of layer '{contact.name}'."
        )
    if contact.name not in roster.built:
        found = [roster.number_of(name) for name in edges.names]
        if None in found:
            unknown = found.index(None)
            name = edges.names[unknown]
            problem = f"the id '{name}', which no cell has. {roster.id_hint(name)}"
            if edges.table is None:
                raise _error(cells, contact, f"has {problem}")
            row = int(((edges.first == unknown) | (edges.second == unknown)).argmax())
            raise edges.table.error(row, f"this contact has {problem}")
        numbers = np.array(found, np.int64)
        kept = (edges.first != edges.second) & (
            True if edges.weights is None else edges.weights > 0
        )
        weights = None if edges.weights is None else edges.weights[kept]
        first, second = numbers[edges.first[kept]], numbers[edges.second[kept]]
        if not edges.directed:
            first, second = np.concatenate([first, second]), np.concatenate([second, first])
            weights = None if weights is None else np.tile(weights, 2)
        weight = None if weights is None else tree.Distance()
        sources = Rows.of(roster.size, second, first, weights)
        roster.built[contact.name] = Network(sources, not edges.directed, weight)
    network: Network = roster.built[contact.name]
    return network


def check_contacts(cells: Cells, count: float, keys: Keys) -> None:
    need(48 * count, f"{cells.document.place(keys)}: a list of {count:,.0f} contacts", "Use fewer.")


def _random(cells: Cells, contact: Contact, _: list[str]) -> Layer:
    assert contact.size is not None and contact.spec.random is not None
    mean, size = float(cells.value(contact.size)), cells.population
    if not 0 <= mean <= min(size - 1, MOST_CONTACTS / size):
        most = min(size - 1, MOST_CONTACTS // size)
        raise _error(cells, contact, f"has the mean {mean:g}. Give one from 0 to {most}.")
    seed = contact.spec.random.seed or contact.spec.seed or 0
    recipe = (mean, seed, None if cells.exists is None else np.packbits(cells.exists).tobytes())
    if cells.roster.built.get(contact.name, (None,))[0] != recipe:
        check_contacts(cells, mean * size, ("contacts", contact.name))
        pairs = _random_pairs(size, round(mean * size / 2), seed)
        first, second = cells.existing[pairs // size], cells.existing[pairs % size]
        rows = Rows.of(cells.size, np.concatenate([first, second]), np.concatenate([second, first]))
        cells.roster.built[contact.name] = recipe, Network(rows)
    network: Network = cells.roster.built[contact.name][1]
    return network


def _random_pairs(size: int, wanted: int, seed: int) -> Integers:
    """Choose distinct pairs, as low * size + high, from raw bits that NumPy never changes."""
    bits = np.random.PCG64(seed)
    if wanted > size * size // 8:
        low, high = np.triu_indices(size, 1)
        order = np.argsort(bits.random_raw(len(low)), kind="stable")
        return np.asarray((low * size + high)[order[:wanted]], np.int64)
    pairs = np.empty(0, np.int64)
    while len(pairs) < wanted:
        ends = (bits.random_raw(2 * (wanted - len(pairs))) % size).astype(np.int64).reshape(-1, 2)
        ends = np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1)
        pairs = np.sort(np.concatenate([pairs, ends[:, 0] * size + ends[:, 1]]))
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return pairs


def _distance(cells: Cells, contact: Contact, _: list[str]) -> Layer:
    positions = cells.positions
    if positions is None or not np.isfinite(positions).all():
        raise _error(
            cells, contact, "needs fixed positions. Use a grid, or a table with 'x' and 'y'."
        )
    within, most = contact.size, _largest(cells, contact)
    if math.isinf(most) and cells.size**2 > _MOST_PAIRS_LISTED:
        return Network(None, True, contact.weight, within, positions)
    recipe = (most, hash(positions.tobytes()))
    if cells.roster.built.get(contact.name, (None,))[0] != recipe:
        cells.roster.built[contact.name] = recipe, _pairs_within(cells, contact, most)
    rows: Rows = cells.roster.built[contact.name][1]
    reach = within if within and within.needs & ~Needs.SIZE else None
    weight = contact.weight
    if weight is None or reach or weight.needs & (Needs.STEP | Needs.OWN) or _reads_source(weight):
        return Network(rows, True, weight, reach)
    distances = rows.values
    assert distances is not None
    value = evaluate(weight, lambda n, a: distances if n == tree.Distance() else cells.leaf(n, a))
    weights = np.array(np.broadcast_to(value, distances.shape), np.float64)
    wrong = ~(np.isfinite(weights) & (weights >= 0))
    if cells.exists is not None:
        weights[~(cells.exists[rows.rows] & cells.exists[rows.cells])] = 0
        wrong &= weights != 0
    if wrong.any():
        raise _error(
            cells,
            contact,
            f"has the weight {weights[wrong][0]:g} at distance {distances[wrong][0]:g}. "
            "Keep it finite and 0 or more, as in (1 + d) ** -2.",
        )
    return Network(replace(rows, values=weights), True, tree.Distance())


def _reads_source(node: tree.Node) -> bool:
    return any(getattr(part, "source", False) for part in tree.walk(node))


def _pairs_within(cells: Cells, contact: Contact, most: float) -> Rows:
    from scipy.spatial import KDTree

    positions = cells.positions
    assert positions is not None
    index = KDTree(positions)
    # Search a little wide, so that the test below, which the engine repeats, is the only one.
    wide = most * (1 + 1e-9)
    sample = positions[:: max(1, len(positions) // 200)]
    expected = np.mean(index.query_ball_point(sample, wide, return_length=True)) * len(positions)
    if expected > MOST_CONTACTS:
        raise _error(
            cells, contact, f"would have {expected:.2g} contacts. Reduce 'within', or use 'moore'."
        )
    check_contacts(cells, 2 * expected, ("contacts", contact.name))
    first, second = index.query_pairs(wide, output_type="ndarray").astype(np.int64).T
    distances = np.sqrt(((positions[first] - positions[second]) ** 2).sum(axis=1))
    first, second, distances = (array[distances <= most] for array in (first, second, distances))
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    return Rows.of(cells.size, *ends, np.tile(distances, 2))


_BUILDERS: dict[str, Callable[[Cells, Contact, list[str]], Layer]] = {
    "moore": _ball,
    "von_neumann": _ball,
    "offsets": _offsets,
    "network": _network,
    "random": _random,
    "distance": _distance,
    "groups": lambda _, contact, __: Groups((contact.attribute,)),
    "everyone": lambda *_: Groups(),
}
