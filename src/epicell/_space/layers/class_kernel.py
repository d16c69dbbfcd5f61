"""What a kernel keeps of a layer between classes: the cells' labels, and its sums by class.

An array by label has the class c at c + 1. Label 0 is for the cells with no class, and sees 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._messages import Message
from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.tree import ZERO, Needs, Node, States, op
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers import codegen
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_values import one_for_each_row
from epicell._space.layers.codegen import Code, Kernel, Slot, StageName
from epicell._space.layers.groups import Groups, regrouping_stages


class Labelling(NamedTuple):
    """A division of the cells into classes. Layers that have the same one share its arrays."""

    place: Node
    band: Node
    n_places: int
    n_bands: int

    @classmethod
    def of(cls, contacts: ClassContacts) -> "Labelling":
        place, band = contacts.place or ZERO, contacts.band or ZERO
        return cls(place, band, contacts.n_places, contacts.n_bands)

    @property
    def n_labels(self) -> int:
        return 1 + self.n_places * self.n_bands

    @property
    def label(self) -> Node:
        """A cell's label, or NaN for 0."""
        first = op("+", op("*", self.place, tree.Number(float(self.n_bands))), tree.ONE)
        return op("+", first, self.band)

    def changes(self, cells: Cells) -> list[StageName]:
        """Return the stages before which a cell may have been put in another class."""
        return regrouping_stages(cells, Groups(tuple(attributes_in(self.place, self.band))))


class Weights(NamedTuple):
    """A layer's arrays, as `native.classes` takes them. `sizes` are the cells that are present."""

    n_labels: Slot
    away: Slot
    flows: tuple[Slot, Slot, Slot]
    shape: tuple[Slot, Slot]
    matrix: Slot
    sizes: Slot


class Workspace(NamedTuple):
    """By class: the amount that is present for each cell present, and the amount that is met."""

    present: Slot
    met: Slot


def labels(kernel: Kernel, labelling: Labelling, dtype: str = "") -> Slot:
    """Return each cell's label, by default in the narrowest type, which is the fastest to read."""
    return _labels(kernel, labelling, dtype or str(np.min_scalar_type(labelling.n_labels)))


@codegen.once_per_kernel
def _labels(kernel: Kernel, labelling: Labelling, dtype: str) -> Slot:
    cells = kernel.cells
    if not attributes_in(labelling.label) & (cells.drawn | cells.changing):
        return kernel.slots.input(
            "classes", _fixed_labels(cells, labelling, dtype), dtype, by_word=True
        )
    array, n_labels = (
        kernel.slots.memory("classes", dtype, cells.size),
        _n_labels(kernel, labelling),
    )
    stages: list[StageName] = ["INIT_LAYERS", *labelling.changes(cells)]
    for stage in stages:
        with kernel.fragment(stage) as code, code.block("for i in range(size)"):
            exists, label = code.is_in("i", cells.definition.all_states), code.real(labelling.label)
            index = f"clamp_index({label}, {code.use(n_labels)})"
            code.line(f"{code.at(array, 'i')} = select(({exists}) & ({label} > 0.0), {index}, 0)")
            with code.block(f"if ({exists}) and {label} != {label}"):
                for position in (labelling.place, labelling.band):
                    _refuse_strays(kernel, code, position)
    return array


def _fixed_labels(cells: Cells, labelling: Labelling, dtype: str) -> NDArray[Any]:
    """Work the labels out by row, if rows stand for many cells and decide them."""
    cells.roster.require_listable()
    rows, each = cells.roster.rows, one_for_each_row(cells, attributes_in(labelling.label)) or cells
    values = np.nan_to_num(each.flat(each.value(labelling.label))).astype(dtype)
    values = np.repeat(values, rows.people) if rows and each is not cells else values
    return values if cells.exists is None else values * cells.exists


def _refuse_strays(kernel: Kernel, code: Code, position: Node) -> None:
    """Stop at a value that is not blank and yet has no class, since its cell would meet nobody."""
    for name in attributes_in(position):
        value, number = code.real(tree.Attribute(name)), code.real(position)
        is_given = f"{value} > 0.0" if kernel.cells.is_text(name) else f"{value} == {value}"
        with code.block(f"if {number} != {number} and {is_given}"):
            check = kernel.slots.check(("contacts",), Message("mixing.stray-value", name=name))
            code.fail(check, value)


@codegen.once_per_kernel
def _n_labels(kernel: Kernel, labelling: Labelling) -> Slot:
    return kernel.slots.integer("n_labels", labelling.n_labels)


@codegen.once_per_kernel
def _tally(kernel: Kernel, labelling: Labelling, low: int, high: int) -> Slot:
    """Declare by label the number of cells whose state is from `low` to `high`."""
    counts = kernel.slots.memory("class_tally", "float64", labelling.n_labels)
    arrays = labels(kernel, labelling), _n_labels(kernel, labelling), counts
    tally, recounts = codegen.Tally(None, low, high), labelling.changes(kernel.cells)
    codegen.keep_counting(kernel, tally, "classes.count_in_classes", *arrays, recounts=recounts)
    return counts


def tallies(kernel: Kernel, labelling: Labelling, states: States) -> list[Slot]:
    """Return the arrays by label that add up to the cells in some states."""
    return [_tally(kernel, labelling, low, high) for low, high in codegen.state_ranges(states)]


@codegen.once_per_kernel
def _residents(kernel: Kernel, labelling: Labelling) -> Slot:
    """Declare one cell of each place, or -1."""
    slots = kernel.slots
    residents = slots.memory("residents", "int64", labelling.n_places)
    shape = (
        slots.integer("n_places", labelling.n_places),
        slots.integer("n_bands", labelling.n_bands),
    )
    stages: list[StageName] = ["INIT_LAYERS", *labelling.changes(kernel.cells)]
    for stage in stages:
        with kernel.fragment(stage) as code:
            code.run("classes.find_residents", labels(kernel, labelling), "size", *shape, residents)
    return residents


@codegen.once_per_kernel
def flow_arrays(
    kernel: Kernel, contacts: ClassContacts, is_inward: bool
) -> tuple[Slot, Slot, Slot]:
    """Declare the flows with a row for each origin or, if `is_inward`, for each destination."""
    matrix = contacts.flow_shares.T.tocsr() if is_inward else contacts.flow_shares
    return (
        kernel.slots.input("flow_starts", matrix.indptr, "int64"),
        kernel.slots.input("flow_ends", matrix.indices, "uint32"),
        kernel.slots.input("flow_shares", matrix.data, "float64"),
    )


@codegen.once_per_kernel
def weights(kernel: Kernel, contacts: ClassContacts, keys: Keys, reader: int) -> Weights:
    """Declare a layer's arrays, with `away` and the cells present up to date for one reader."""
    slots, labelling = kernel.slots, Labelling.of(contacts)
    layer = Weights(
        _n_labels(kernel, labelling),
        slots.memory("away", "float64", contacts.n_places),
        flow_arrays(kernel, contacts, False),
        (slots.integer("n_places", contacts.n_places), slots.integer("n_bands", contacts.n_bands)),
        slots.input("contact_matrix", contacts.matrix, "float64"),
        slots.memory("class_sizes", "float64", labelling.n_labels),
    )
    (members,) = tallies(kernel, labelling, kernel.cells.definition.all_states)
    with kernel.refreshing(reader) as code:
        if contacts.place:
            _write_away(kernel, code, contacts, keys, layer)
        arrays = members.shifted("1"), layer.away, *layer.flows, *layer.shape, layer.sizes
        code.run("classes.spread", *arrays)
    return layer


def _write_away(
    kernel: Kernel, code: Code, contacts: ClassContacts, keys: Keys, layer: Weights
) -> None:
    """Work `away` out for one resident of each place, and check it."""
    check = kernel.slots.check((*keys, "commuting", "away"), "'away'", "share")
    place, is_by_place = code.fresh("place"), contacts.away.needs & Needs.CELL
    with code.block(f"for {place} in range({code.use(layer.shape[0])})"):
        residents = _residents(kernel, Labelling.of(contacts)) if is_by_place else None
        code.line(f"i = {code.at(residents, place) if residents else -1}")
        code.line(f"{code.at(layer.away, place)} = 0.0")
        with code.block("if i >= 0" if is_by_place else "if True"):
            code.line(f"{code.at(layer.away, place)} = {(away := code.real(contacts.away))}")
            with code.block(f"if not (0.0 <= {away} <= 1.0)"):
                code.fail(check, away)


def workspace(kernel: Kernel, contacts: ClassContacts) -> Workspace:
    """Declare the arrays in which `sum_around` works."""
    size = contacts.n_places * contacts.n_bands
    return Workspace(*(kernel.slots.memory(stem, "float64", size) for stem in Workspace._fields))


def sum_around(
    code: Code, layer: Weights, work: Workspace, amounts: Slot, sums: Slot, row: str = "0"
) -> None:
    """Write `ClassContacts.around`, from and to the arrays by label that start at `row`."""
    travel = layer.away, *layer.flows, *layer.shape
    code.run("classes.spread", amounts.shifted(f"{row} + 1"), *travel, work.present)
    code.run("classes.mix", work.present, layer.sizes, layer.matrix, *layer.shape, work.met)
    code.run("classes.collect", work.met, *travel, sums.shifted(f"{row} + 1"))
