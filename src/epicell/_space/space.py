"""Everything about the cells and their contacts that an engine needs."""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.definition import Definition
from epicell._model.document import Document, Keys
from epicell._space.arrays import Integers
from epicell._space.cells import Cells, attributes_in, attributes_of_layers
from epicell._space.cohorts import cohorts_of, obstacle_to_cohorts, unlisted
from epicell._space.degrees import build_degrees, drawn_in
from epicell._space.initial import check_initial_counts, named_cells
from epicell._space.layers.base import Layer, SignedLayers, kind_of
from epicell._space.layers.recent import check_can_recall
from epicell._space.map_layout import MapLayout, choose_layout
from epicell._space.roster import Roster

_SMALL_GROUP = 50


@dataclass(frozen=True)
class Space:
    """One variant of a model, with its cells and contact layers as arrays."""

    cells: Cells
    layers: Mapping[str, Layer]
    degrees: tuple[SignedLayers, ...]
    """The cells of each impact degree from 0, without the cell itself."""
    named: tuple[Integers, NDArray[np.uint8]]
    """The cells whose first state is given, and those states."""
    notes: tuple[Message, ...]
    is_listed: bool = False
    """Whether `unlisted` must keep the cells one by one."""

    @property
    def definition(self) -> Definition:
        return self.cells.definition

    def redefined(self, definition: Definition) -> "Space":
        """Return the same cells and contacts, with other rules, first states or times."""
        return replace(self, cells=replace(self.cells, definition=definition))

    @functools.cached_property
    def cohorts(self) -> "Space | None":
        """The same model on one cell for each cohort, unless an attribute or a layer forbids that.

        Its `named` has the row of each named cell, and so may repeat one.
        """
        if self.cells.weights is not None:
            return self
        if obstacle_to_cohorts(self.cells):
            return None
        layers = [*self.layers.values(), *(layer for each in self.degrees for _, layer in each)]
        if tree.find(tree.At, *self.definition.trees_with_measures()):
            return None
        if any(x.group_attributes is None and not x.class_contacts(self.cells) for x in layers):
            return None
        cells, (named, states) = cohorts_of(self.cells).cells, self.named
        if rows := self.cells.roster.rows:
            named = np.searchsorted(np.cumsum(rows.people), named, "right")
        return replace(self, cells=cells, named=(named, states))

    def unlisted(self, also_read: Collection[str] = ()) -> "Space":
        """Return the model on cohorts if that spares a list of all its cells, or else itself.

        Small groups are listed, as their mean make-up is no guide to them, and they are cheap.
        """
        if (rows := self.cells.roster.rows) is None or self.is_listed:
            return self
        if reason := obstacle_to_cohorts(self.cells, also_read):
            rows.require_listable(reason)
            return self
        if (cohorts := self.cohorts) is None:
            return self
        cells, layers = cohorts.cells, self.layers.values()
        others = [x.total_neighbours(cells) for x in layers if x.group_attributes]
        is_small = min(others, default=math.inf) < _SMALL_GROUP * cells.population
        return self if is_small and cells.population <= _SMALL_GROUP * cells.size else cohorts

    def describe_layer(self, name: str) -> dict[str, Any]:
        """Return what `check` says of a layer: its kind, its size, and what the kind adds."""
        kind = kind_of(self.definition.contacts[name].spec)
        total = self.layers[name].total_neighbours(self.unlisted().cells)
        size = {"mean": total / self.cells.population, "total": total}
        when = {} if kind.when is None else {"when": kind.when}
        return {"kind": kind.kind, **size, **kind.describe(self.cells, name), **when}

    def first_contacts(self, name: str, cell: int) -> NDArray[np.intp] | None:
        """Return those who can infect a cell in a layer at time 0, unless each run draws them."""
        cells, layer = self.cells, self.layers[name]
        when = self.definition.contacts[name].when or tree.ONE
        is_drawn = layer.is_drawn or drawn_in(cells, [((1, layer),)])
        if is_drawn or attributes_in(when) & cells.drawn:
            return None
        is_present = cells.flat(cells.value(when)) != 0
        sources = layer.sources_of(cells, cell)
        return np.asarray(sources[is_present[sources] & is_present[cell]])

    @functools.cached_property
    def programs(self) -> dict[Any, Any]:
        """What an engine has generated for this space."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "programs"}

    @functools.cached_property
    def map_layout(self) -> MapLayout:
        """How the cells are drawn on a map."""
        return choose_layout(self.cells, self.layers.values())


def build_space(
    document: Document, spec: schema.Spec, roster: Roster, definition: Definition
) -> Space:
    """Build and check the space of one variant of a model."""
    cells = Cells(document, roster, definition)
    if spec.cells.people:
        keys = _keys_naming_cells(spec, roster)
        if keys or "file" in (document.data.get("initial") or {}):
            raise document.error(keys or ("initial", "file"), Message("cohorts.cells-have-no-ids"))
    read = attributes_in(*definition.trees_with_measures())
    used = read | attributes_of_layers(*definition.contacts.values())
    notes: list[Message] = []
    for name in sorted(used):
        roster.require_values(name)
        if twins := roster.lookalikes(name):
            arguments = {"name": name, "first": twins[0], "second": twins[1]}
            notes.append(
                Message("space.labels-look-alike", document.place(("cells",)), **arguments)
            )
    layers = {
        name: kind_of(layer.spec).build(cells, layer, notes)
        for name, layer in definition.contacts.items()
    }
    degrees = build_degrees(cells, layers, spec.impact) if spec.impact else ()
    for term in tree.find(tree.Met, *definition.trees_with_measures()):
        check_can_recall(cells, term.layers[0], layers[term.layers[0]])
    for name in definition.attributes:
        _check_grouping(cells, name, notes)
    for name in sorted(read & {*roster.files, *roster.columns}):
        counted = unlisted(cells, [name])
        if blanks := round(counted.total(np.isnan(counted.roster.column(name)))):
            place = document.place(("cells",))
            notes.append(Message("space.blank-attribute", place, name=name, blanks=blanks))
    if left_out := cells.count_without_data:
        place = document.place(("cells", "where"))
        notes.append(Message("space.where-no-data", place, cells=left_out))
    is_referred_to = _keys_naming_cells(spec, roster)
    if roster.kind == "table" and roster.ids is None and is_referred_to:
        notes.append(Message("space.no-id-column", document.place(("cells", "table"))))
    named = named_cells(cells, spec.initial)
    check_initial_counts(cells, len(named[0]))
    return Space(cells, layers, degrees, named, tuple(notes))


def _keys_naming_cells(spec: schema.Spec, roster: Roster) -> Keys:
    """Return the first key at which a layer's file or a list of first cases has cells' ids."""
    keys = [("contacts", name) for name, data in roster.layer_data.items() if len(data.names)]
    keys += [("initial", state) for state, entry in spec.initial.items() if entry.cells]
    return keys[0] if keys else ()


def _check_grouping(cells: Cells, name: str, notes: list[Message]) -> None:
    """Note groups that hold nobody, and refuse those that plainly lack first members.

    A narrow miss is left for a run to find.
    """
    if (grouping := cells.definition.attributes[name].grouping) is None:
        return
    keys, subject = ("cells", "attributes", name, "groups"), Message("model.attribute", name=name)
    is_dealt = cells.only_existing(cells.flat(cells.value(grouping.where or tree.ONE)) != 0)
    if not is_dealt.any():
        notes.append(
            Message("space.nobody-dealt", cells.document.place((*keys, "where")), name=name)
        )
    if grouping.first is None:
        return
    is_dealt = is_dealt & (cells.group_labels(grouping.within) >= 0)
    available = np.count_nonzero(is_dealt & (cells.flat(cells.value(grouping.first)) != 0))
    needed = np.count_nonzero(is_dealt) / np.dot(grouping.sizes, grouping.shares or [1])
    if available < needed - 4 * np.sqrt(needed):
        message = Message("kernel.too-few-first", subject=subject, asked=needed, free=available)
        raise cells.document.error((*keys, "first"), message)
