"""Everything about the cells and their contacts that an engine needs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import schema
from epicell._model.definition import Definition
from epicell._model.document import Document
from epicell._space.cells import Cells, attributes_in
from epicell._space.contacts import build_layer
from epicell._space.degrees import build_degrees
from epicell._space.initial import check_room, named_cells
from epicell._space.layers import Degree, Integers, Layer
from epicell._space.places import Places, choose_places
from epicell._space.roster import Roster


@dataclass(frozen=True)
class Space:
    cells: Cells
    layers: Mapping[str, Layer]
    degrees: tuple[Degree, ...]
    named: tuple[Integers, NDArray[np.uint8]]
    """The cells whose first state is given, and those states."""
    notes: tuple[str, ...]

    @property
    def definition(self) -> Definition:
        return self.cells.definition

    def redefined(self, definition: Definition) -> "Space":
        """Return the same cells and contacts, with other rules, first states or times."""
        return replace(self, cells=replace(self.cells, definition=definition))

    @functools.cached_property
    def programs(self) -> dict[Any, Any]:
        """What an engine has generated for this space."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "programs"}

    @functools.cached_property
    def places(self) -> Places:
        return choose_places(self.cells, self.layers.values())


def build_space(
    document: Document, spec: schema.Spec, roster: Roster, definition: Definition
) -> Space:
    """Build and check the space of one variant of a model."""
    cells = Cells(document, roster, definition)
    notes: list[str] = []
    layers = {
        name: build_layer(cells, contact, notes) for name, contact in definition.contacts.items()
    }
    degrees = build_degrees(cells, layers, spec.impact) if spec.impact else ()
    for name in sorted(attributes_in(*definition.trees())):
        values = roster.files.get(name, roster.columns.get(name))
        gaps = np.zeros(1, np.bool_) if values is None else np.isnan(values)
        if blanks := np.count_nonzero(gaps if cells.exists is None else gaps & cells.exists):
            notes.append(
                f"{document.place(('cells',))}: '{name}' is blank in {blanks} cells. There a "
                "comparison with it is false, and a chance that uses it is an error."
            )
    is_referred_to = roster.edges or any(placement.cells for placement in spec.initial.values())
    if roster.kind == "table" and roster.ids is None and is_referred_to:
        notes.append(
            f"{document.place(('cells', 'table'))}: the table has no column 'id', so ids are its "
            "row numbers, from 0. If another column holds them, rename it."
        )
    for contact in definition.contacts.values():
        for blank in sorted(
            {"NA", "N/A"}.intersection(roster.categories.get(contact.attribute, ()))
        ):
            place = document.place(("contacts", contact.name))
            notes.append(
                f"{place}: all cells with the value '{blank}' form one group. Leave it blank "
                "to join none."
            )
    named = named_cells(cells, spec.initial)
    check_room(cells, len(named[0]))
    return Space(cells, layers, degrees, named, tuple(notes))
