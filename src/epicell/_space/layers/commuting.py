"""The key `commuting`: its flows as shares between the cells' places, and its `away`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from epicell._inputs.boundaries.matching import find_places
from epicell._inputs.flows import Flows
from epicell._inputs.place_keys import match_places, with_nearest
from epicell._messages import Message, listing
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Keys
from epicell._model.schema_types import Column, Formula, Name, Source, StrictModel, optional
from epicell._space.arrays import Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import unlisted
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_values import names_of, position_among, possible_values
from epicell._space.places import map_of, place_attribute

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_PLACES = 100_000


# `commuting`: places, and the flows of people between them.
class Commuting(StrictModel):
    flows: Source = Field(description="The people who go from each place to each other.")
    columns: tuple[Column, Column, Column] | None = optional("From, to and how many people.")
    sheet: Name | None = optional("The sheet of a workbook.")
    by: Name = Field(description="The attribute that holds a cell's place.")
    away: Formula = Field(description="The share of the time that is spent where the flows lead.")


def with_places(
    contacts: ClassContacts,
    cells: Cells,
    definition: LayerDefinition,
    flows: Flows,
    notes: list[Message],
) -> ClassContacts:
    """Return some contacts with the cells' places, and the flows between those."""
    keys, by = ("contacts", definition.name, "commuting"), definition.attributes[-1]
    if len(values := _places(cells, by)) > MAX_PLACES:
        message = Message("mixing.too-many-places", by=by, size=len(values), most=MAX_PLACES)
        raise cells.document.error((*keys, "by"), message)
    places = names_of(cells, by, values)
    contacts = replace(
        contacts,
        flow_shares=cells.roster.cached(
            definition.name, places, lambda: _flow_shares(cells, keys, flows, places, by)
        ),
        place=position_among(cells, by, values),
        away=definition.formulas["away"],
        place_names=places,
    )
    _check_away(cells, keys, contacts, by)
    inhabited = names_of(cells, by, possible_values(cells, by))
    notes += [note.at(cells.document.place(keys)) for note in _gaps(flows, places, inhabited)]
    return contacts


def _gaps(flows: Flows, places: Sequence[str], inhabited: Sequence[str]) -> Iterator[Message]:
    """Yield what a table of flows seems to lack. A flow of 0 shows that a place was meant."""
    numbers = match_places(flows.places, places)
    named = {places[number] for number in numbers}
    if cut_off := [f"'{name}'" for name in inhabited if name not in named]:
        yield Message(
            "mixing.cut-off", table=flows.name, count=len(cut_off), names=listing(cut_off)
        )
    if not (numbers[flows.origins] == numbers[flows.destinations]).any():
        yield Message("mixing.nobody-stays", table=flows.name)


def _places(cells: Cells, by: str) -> Reals:
    """A place where nobody lives is one all the same, since others can meet there."""
    return possible_values(cells, by, with_absent=True)


def describe_flows(cells: Cells, definition: LayerDefinition, flows: Flows) -> dict[str, Any]:
    """Return what `check` says of the places and their flows."""
    by = definition.attributes[-1]
    places = names_of(cells, by, _places(cells, by))
    numbers, is_used = match_places(flows.places, places), flows.people > 0
    origins, destinations = numbers[flows.origins[is_used]], numbers[flows.destinations[is_used]]
    n_flows = len(np.unique(origins * len(places) + destinations))
    staying = len(places) - len(np.unique(origins))
    return {"by": by, "places": len(places), "flows": n_flows, "places_without_flows": staying}


def _check_on_map(cells: Cells, keys: Keys, names: list[str], by: str) -> None:
    """Refuse places that the map lacks. If it has none of them, its own check says more."""
    if (place_map := map_of(cells.document)) is None or place_attribute(cells) != by:
        return
    positions = find_places(names, place_map.keys)
    lost = [name for name, position in zip(names, positions, strict=True) if position < 0]
    if 0 < len(lost) < len(names):
        listed = {"count": len(lost), "names": with_nearest(lost, place_map.keys)}
        message = Message("mixing.not-on-map", file=place_map.table.name, **listed)
        raise cells.document.error((*keys, "flows"), message)


def _flow_shares(
    cells: Cells, keys: Keys, flows: Flows, places: tuple[str, ...], by: str
) -> "csr_array":
    """Return where each place's residents go. A place with no flows stays at home."""
    from scipy.sparse import csr_array, diags_array

    numbers = match_places(flows.places, places)
    if unknown := [name for name, number in zip(flows.places, numbers, strict=True) if number < 0]:
        names = with_nearest(unknown, places)
        listed = {"count": len(unknown), "names": names}
        message = Message("mixing.unknown-places", table=flows.name, by=by, **listed)
        raise cells.document.error((*keys, "flows"), message)
    _check_on_map(cells, keys, [places[number] for number in np.unique(numbers)], by)
    ends = numbers[flows.origins], numbers[flows.destinations]
    people = csr_array((flows.people, ends), (len(places), len(places)))
    people = people + diags_array((people.sum(axis=1) == 0).astype(np.float64))
    shares = csr_array(people)
    shares.eliminate_zeros()
    shares.sum_duplicates()
    shares.data /= np.repeat(shares.sum(axis=1), np.diff(shares.indptr))
    return shares


def _check_away(cells: Cells, keys: Keys, contacts: ClassContacts, by: str) -> None:
    """Refuse an `away` that can differ within a place, or that is plainly not a share."""
    sample, keys = unlisted(cells, attributes_in(contacts.place, contacts.away)), (*keys, "away")
    places = sample.flat(sample.value(contacts.place or tree.ZERO))
    is_placed = sample.only_existing(~np.isnan(places))
    places = places[is_placed].astype(np.intp)
    for name in sorted(attributes_in(contacts.away) - {by}):
        values, of_place = sample.numbers(name)[is_placed], np.zeros(contacts.n_places)
        of_place[places] = values
        is_alike = np.array_equal(of_place[places], values, equal_nan=True)
        if (
            not is_alike
            or cells.changing & {name, by}
            or (name in cells.drawn) > (by in cells.drawn)
        ):
            raise cells.document.error(keys, Message("mixing.away-differs", name=name, by=by))
    if contacts.away.needs & tree.Needs.TOTALS:
        return  # Only a run can tell.
    switches = {node.intervention for node in tree.find(tree.InForce, contacts.away)}
    for in_force in (frozenset[int](), *(frozenset({number}) for number in sorted(switches))):
        away = sample.flat(replace(sample, in_force=in_force).value(contacts.away))[is_placed]
        if len(wrong := away[~((away >= 0) & (away <= 1))]):
            raise cells.document.error(keys, Message("mixing.away-not-a-share", value=wrong[0]))
