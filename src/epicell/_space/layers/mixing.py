"""The keys `mixing` and `commuting`, which make a layer alone or together."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from epicell._inputs.contact_matrices import ContactMatrix, read_contact_matrix
from epicell._inputs.flows import Flows, read_flows
from epicell._messages import Message
from epicell._model.definition import LayerDefinition
from epicell._model.document import Document, Keys
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import (
    Column,
    Name,
    Source,
    StrictModel,
    as_name,
    optional,
    schema_error,
)
from epicell._model.tree import Needs
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.commuting import Commuting, describe_flows, with_places
from epicell._space.layers.mixing_bands import Bands, GivenBands, band_tree, order_bands
from epicell._space.layers.mixing_checks import band_sizes, blanks, check_width, doubts
from epicell._space.roster import LayerData

MAX_CLASSES = 5_000_000
_MISTRY_WEIGHTS = {"household": 4.11, "school": 11.41, "work": 8.07, "community": 2.79}
"""The contacts by which Mistry and others (2021) multiply the matrix of each setting."""


def _as_bands(value: Any) -> GivenBands:
    """Return a width, a list of lower bounds or a list of names."""
    items = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    are_numbers = [
        isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in items
    ]
    if items is value and not all(are_numbers):
        return [as_name(item) for item in items]
    if not all(are_numbers) or not np.isfinite(items).all() or (items is not value and value <= 0):
        raise schema_error("mixing.bad-bands")
    return [float(item) for item in items] if items is value else float(value)


_Bands = Annotated[Any, PlainValidator(_as_bands), WithJsonSchema({"type": ["number", "array"]})]


# `mixing`: a matrix of contacts between bands, such as those of age.
class Mixing(StrictModel):
    matrix: Source = Field(description="Row a, column b: the contacts that one of a has with b.")
    by: Name = Field(description="The attribute that decides a cell's band.")
    bands: _Bands = optional("The bands' width, lower bounds or names. By default, the file's.")
    sheet: Name | None = optional("The sheet of a workbook, such as a country.")
    where: dict[str, Name] = optional("The values that choose the matrix's rows.", default={})
    columns: tuple[Column, Column, Column] | None = optional(
        "In a long table, the person's band, the contact's band and the number."
    )
    transpose: bool | None = optional("Whether the file's rows are the contacts, not the persons.")
    scale: Annotated[float, Field(gt=0)] | None = optional("A number to multiply the matrix by.")


@dataclass(frozen=True)
class _Files(LayerData):
    matrix: ContactMatrix | None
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
        if mixing := self.mixing:
            keys = ("contacts", name, "mixing", "matrix")
            table = document.sheet(mixing.matrix, keys, mixing.sheet)
            matrix = read_contact_matrix(table, mixing.where, mixing.columns, document.place(keys))
            document.notes.extend(n.at(document.place(keys)) for n in _file_notes(mixing, matrix))
            if matrix.rows_are_contacts if mixing.transpose is None else mixing.transpose:
                matrix = replace(matrix, values=matrix.values.T)
            matrix = replace(matrix, values=matrix.values * (mixing.scale or 1))
        if commuting := self.commuting:
            keys = ("contacts", name, "commuting", "flows")
            table = document.sheet(commuting.flows, keys, commuting.sheet)
            flows = read_flows(table, commuting.columns, document.place(keys))
        return _Files((), matrix, flows)

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        from scipy.sparse import csr_array

        keys, files = self.key_path(definition.name), _files(cells, definition.name)
        contacts = ClassContacts(None, None, np.ones((1, 1)), csr_array(np.ones((1, 1))))
        if self.mixing and files.matrix:
            by, inner = definition.attributes[0], (*keys, "mixing")
            bands, has_width = (
                self._bands(cells, definition.name),
                isinstance(self.mixing.bands, float),
            )
            if has_width:
                check_width(cells, inner, files.matrix.name, bands, by)
            band = band_tree(cells, inner, bands, by)
            sizes = band_sizes(cells, band, by, len(bands.names))
            for doubt in doubts(cells, files.matrix.name, bands, by, sizes, has_width=has_width):
                notes.append(doubt.at(cells.document.place(inner)))
            contacts = replace(contacts, band=band, matrix=bands.matrix, band_names=bands.names)
        if files.flows:
            contacts = with_places(contacts, cells, definition, files.flows, notes)
        numbers = [node for node in (contacts.band, contacts.place) if node is not None]
        for by, number in zip(definition.attributes, numbers, strict=True):
            notes += [note.at(cells.document.place(keys)) for note in blanks(cells, by, number)]
        if (count := contacts.n_places * contacts.n_bands) > MAX_CLASSES:
            message = Message("mixing.too-many-classes", size=count, most=MAX_CLASSES)
            raise cells.document.error(keys, message)
        return ClassLayer(definition.name, contacts)

    def _bands(self, cells: Cells, name: str) -> Bands:
        matrix, by = _files(cells, name).matrix, cells.definition.contacts[name].attributes[0]
        assert self.mixing and matrix
        return order_bands(cells, ("contacts", name, "mixing"), matrix, self.mixing.bands, by)

    def describe(self, cells: Cells, name: str) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        definition, flows = cells.definition.contacts[name], _files(cells, name).flows
        if self.mixing:
            names = self._bands(cells, name).names
            facts["mixing"] = {"by": definition.attributes[0], "bands": list(names)}
        if self.commuting and flows:
            facts["commuting"] = describe_flows(cells, definition, flows) | {
                "away": self.commuting.away
            }
        return facts


def _files(cells: Cells, name: str) -> _Files:
    files = cells.roster.layer_data[name]
    assert isinstance(files, _Files)
    return files


def _file_notes(mixing: Mixing, matrix: ContactMatrix) -> Iterator[Message]:
    """Yield what a published matrix needs before its rows are a person's numbers of contacts."""
    if mixing.transpose is None and matrix.rows_are_contacts:
        yield Message("mixing.rows-are-contacts", table=matrix.name)
    is_polymod = len(matrix.values) == 15 and matrix.labels[:1] == ("00-04",)
    if is_polymod and mixing.transpose is None and matrix.rows_are_contacts is None:
        yield Message("mixing.may-be-polymod", table=matrix.name)
    setting = re.search(rf"_F_({'|'.join(_MISTRY_WEIGHTS)})_setting", matrix.name)
    if setting and mixing.scale is None:
        yield Message("mixing.needs-scale", table=matrix.name, scale=_MISTRY_WEIGHTS[setting[1]])
