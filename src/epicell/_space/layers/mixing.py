"""The layers `mixing` and `commuting`, alone or together. They keep no list of pairs of cells."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from epicell._inputs.flows import Flows, read_flows
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Document, Keys
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Name, Source, StrictModel, optional
from epicell._model.tree import Needs
from epicell._space.arrays import Reals
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.class_values import (
    names_of,
    position_among,
    possible_values,
)
from epicell._space.layers.commuting import Commuting, check_away, flow_shares
from epicell._space.roster import LayerData


# `mixing`: a matrix of contacts between bands, such as those of age.
class Mixing(StrictModel):
    matrix: Source = Field(description="Row a, column b: the contacts that one of a has with b.")
    by: Name = Field(description="The attribute that decides a cell's band.")
    bands: Annotated[float, Field(gt=0)] | list[float] = Field(
        description="The width of the bands, or their lower bounds."
    )


@dataclass(frozen=True)
class _Files(LayerData):
    matrix: Reals | None
    flows: Flows | None


class MixingKind(LayerKind):
    """Contacts between bands, between places, or both."""

    _exclusive_keys = ("mixing", "commuting")
    _compatible_keys = frozenset(_exclusive_keys)
    mixing: Mixing | None = optional("A matrix of contacts between bands, such as those of age.")
    commuting: Commuting | None = optional("Places, and the flows of people between them.")

    def key_path(self, name: str) -> Keys:
        return "contacts", name

    def formulas(self) -> dict[str, LayerFormula]:
        away = self.commuting.away if self.commuting else None
        allowed = Needs.STEP | Needs.SIZE | Needs.ATTRIBUTES
        return {"away": LayerFormula(away, allowed, ("commuting", "away"))}

    def attribute_names(self) -> list[str]:
        return [part.by for part in (self.mixing, self.commuting) if part]

    def read(self, document: Document, name: str) -> LayerData:
        matrix, flows = None, None
        if self.mixing:
            matrix = document.matrix(self.mixing.matrix, ("contacts", name, "mixing", "matrix"))
        if self.commuting:
            keys = ("contacts", name, "commuting", "flows")
            table = document.table(self.commuting.flows, keys, has_counts=True)
            flows = read_flows(table, self.commuting.columns, document.place(keys))
        return _Files((), matrix, flows)

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        from scipy.sparse import csr_array

        name, files = definition.name, cells.roster.layer_data[definition.name]
        assert isinstance(files, _Files)
        contacts = ClassContacts(None, None, np.ones((1, 1)), csr_array(np.ones((1, 1))))
        if self.mixing and files.matrix is not None:
            bands, size = self.mixing.bands, len(files.matrix)
            bounds = bands if isinstance(bands, list) else [bands * k for k in range(size)]
            band = tree.Band(tuple(bounds), args=(tree.Attribute(definition.attributes[0]),))
            names = tuple(f"{bound:g}" for bound in bounds)
            contacts = replace(contacts, band=band, matrix=files.matrix, band_names=names)
        if files.flows:
            keys, by = ("contacts", name, "commuting"), definition.attributes[-1]
            values = possible_values(cells, by)
            places = names_of(cells, by, values)
            contacts = replace(
                contacts,
                flow_shares=flow_shares(cells, keys, files.flows, places, by),
                place=position_among(cells, by, values),
                away=definition.formulas["away"],
                place_names=places,
            )
            check_away(cells, keys, contacts, by)
        return ClassLayer(name, contacts)
