"""The weights of a layer of mixing or commuting, as `ClassContacts.around` applies them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epicell._engines.binomial.classes import examples_of
from epicell._engines.binomial.generate.source import Slot, Source
from epicell._engines.binomial.generate.writer import Compartment, Writer
from epicell._engines.binomial.lowering import MixingSum
from epicell._engines.native import class_sums
from epicell._engines.native.arrays import copy_reals
from epicell._messages import Message

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE = 0.3
"""With more than this share of its entries, a matrix is faster in blocks of rows."""


class _Trips(NamedTuple):
    """A sparse matrix of the time that residents spend in places, by compressed rows.

    Its `shares` follow from `away` and from each entry's home, whether that is also the place
    visited, and its share of the flows.
    """

    starts: Slot
    columns: Slot
    homes: Slot
    at_home: Slot
    flow_shares: Slot
    block: Slot
    size: Slot
    shares: Slot


class _Layer:
    """The slots of one layer. Its arrays have a row of `width` for each place, and then a blank.

    Cells with no place or no band have the blank. `present` has the cells that are in each place.
    """

    def __init__(self, source: Source, node: MixingSum) -> None:
        space, classes = source.plan.space, source.plan.classes
        contacts = space.layers[node.name].class_contacts(space.cells)
        assert contacts
        n_bands = contacts.n_bands
        n_places = _rounded_up(contacts.n_places, class_sums.BLOCK) if node.place else 1
        width = _rounded_up(n_bands, class_sums.LANES) if n_bands > 1 else 1
        place, band = (
            classes.values[key.number] if key else np.zeros(classes.size)
            for key in (node.place, node.band)
        )
        self.room = n_places * width + 1
        positions = np.nan_to_num(place * width + band, nan=self.room - 1).astype(np.int64)
        self.positions, self.blank = source.input(positions), source.integer(self.room - 1)
        places = np.nan_to_num(place, nan=n_places).astype(np.int64)
        self.examples = source.input(examples_of(places, n_places + 1))
        self.n_places, self.n_bands, self.width = map(source.integer, (n_places, n_bands, width))
        self.by_source = source.input(
            np.pad(1.0 * contacts.matrix.T, [(0, 0), (0, width - n_bands)])
        )
        self.every_band = source.input(np.arange(n_bands))
        self.present, self.buffer = (source.declare("scratch", "float64", self.room) for _ in "ab")
        self.away = source.declare("scratch", "float64", n_places)
        self.is_known = source.integer(0)
        """Whether `present` has been worked out since this thread took the run up."""
        self.trips: tuple[_Trips, ...] = ()
        """From the places of residence to where the time is spent, and back."""
        if node.place:
            matrix = contacts.flow_shares
            self.trips = tuple(_trips(source, matrix, n_places, by_home=x) for x in (False, True))


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def _trips(source: Source, shares: "csr_array", n_rows: int, *, by_home: bool) -> _Trips:
    """Return the matrix with a row for each home, or else for each place that is visited."""
    listed, staying = shares.tocoo(), np.arange(shares.shape[0])
    homes, visited = (np.concatenate([staying, ends]) for ends in listed.coords)
    rows, columns = (homes, visited) if by_home else (visited, homes)
    block = class_sums.BLOCK if shares.nnz > _DENSE * len(staying) ** 2 else 1
    pairs, entry = np.unique(rows // block * n_rows + columns, return_inverse=True)
    starts = np.searchsorted(pairs, np.arange(n_rows // block + 1) * n_rows)
    position, size = entry * block + rows % block, len(pairs) * block
    home_of, at_home = np.zeros(size, np.int64), np.zeros(size)
    home_of[position], at_home[position[staying]] = homes, 1
    flow_shares = np.bincount(position[len(staying) :], listed.data, size)
    arrays = map(source.input, (starts, pairs % n_rows, home_of, at_home, flow_shares))
    numbers = map(source.integer, (block, size))
    return _Trips._make([*arrays, *numbers, source.declare("scratch", "float64", size)])


def _layer(source: Source, node: MixingSum) -> _Layer:
    return source.once(("layer", node.name), lambda: _Layer(source, node))


def class_table(code: Writer, node: MixingSum) -> tuple[str, int]:
    """Return the table of each subclass's position in a layer's arrays, and their length."""
    layer = _layer(code.source, node)
    return code.use(layer.positions), layer.room


def _multiply(code: Writer, layer: _Layer, trips: _Trips, rows: object, out: object) -> None:
    matrix = trips.starts, trips.columns, trips.shares, trips.block
    code.line(code.call(class_sums.multiply, *matrix, layer.n_places, layer.width, rows, out))


def refresh_presence(source: Source, node: MixingSum) -> Writer:
    """Return the part that counts who is in each place, whenever that may have changed."""
    code, layer, plan = Writer(source), _layer(source, node), source.plan
    can_regroup = bool(plan.classes.image_rows)
    is_stale = code.let("is_stale", "True" if can_regroup else f"{layer.is_known.code} == 0")
    if layer.trips:
        keys = "contacts", node.name, "commuting", "away"
        check = source.check(keys, Message("binomial.layer-named", name=node.name), "share")
        with code.block(f"for place in range({code.use(layer.n_places)})"):
            example = code.let("subclass", f"{code.use(layer.examples)}[place]")
            with code.block(f"if {example} >= 0"), code.reading(Compartment(example, "0", "0")):
                away = code.real(node.away)
                code.require(f"0 <= {away} <= 1", check, away)
                code.line(f"{is_stale} |= {code.use(layer.away)}[place] != {away}")
                code.line(f"{code.use(layer.away)}[place] = {away}")
    with code.block(f"if {is_stale}"):
        residents = code.use(layer.buffer if layer.trips else layer.present)
        with code.block(f"for k in range({code.use(layer.blank)})"):
            code.line(f"{residents}[k] = 0.0")
        with code.each_compartment(plan.space.definition.all_states) as cells:
            code.line(f"{residents}[{code.use(layer.positions)}[{code.cell.subclass}]] += {cells}")
        for trips in layer.trips:
            tables = trips.homes, trips.at_home, trips.flow_shares, trips.size, trips.shares
            code.line(code.call(class_sums.time_shares, layer.away, *tables))
        if layer.trips:
            _multiply(code, layer, layer.trips[0], residents, layer.present)
        code.line(f"{layer.is_known.code} = 1")
    return code


def spread(code: Writer, node: MixingSum, sums: str) -> None:
    """Turn the sums over each class's cells into those that a cell of each class sees."""
    layer = _layer(code.source, node)
    shape = layer.n_places, layer.n_bands, layer.width
    mixing = layer.present, *shape, layer.by_source, layer.every_band
    if layer.trips:
        _multiply(code, layer, layer.trips[0], sums, layer.buffer)
        code.line(code.call(class_sums.meet, layer.buffer, *mixing, sums))
        _multiply(code, layer, layer.trips[1], sums, layer.buffer)
    else:
        code.line(code.call(class_sums.meet, sums, *mixing, layer.buffer))
    code.line(code.call(copy_reals, layer.buffer, sums, layer.blank))
    code.line(f"{sums}[{code.use(layer.blank)}] = 0.0")
