"""A model's `map`: its boundaries, and the attribute that puts each cell in a place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.boundaries.matching import unmatched_notes
from epicell._inputs.boundaries.place_map import PlaceMap, place_map
from epicell._inputs.tables import fold_name
from epicell._messages import Message, suggest
from epicell._model import schema
from epicell._model.document import Document
from epicell._space.cells import Cells
from epicell._space.cohorts import unlisted


def _spec(document: Document) -> schema.Map | None:
    entry = document.data.get("map")
    return None if entry is None else schema.Map.model_validate(entry)


def map_of(document: Document) -> PlaceMap | None:
    """Return the places of a checked model's `map`, if it has one. The file is read only once."""
    if (spec := _spec(document)) is None:
        return None
    if PlaceMap not in document.cache:
        features = document.features(spec.file, ("map", "file"), spec.layer, spec.key)
        asked_at = document.place(("map", "name"))
        names = None if spec.name is None else features.table.position(spec.name, asked_at)
        places = place_map(features, spec.key, document.place(("map", "key")), names)
        document.notes.extend(places.notes)
        document.cache[PlaceMap] = places
    cached: PlaceMap = document.cache[PlaceMap]
    return cached


def place_attribute(cells: Cells) -> str | None:
    """Return the attribute that holds a cell's place on the map, if the model has one."""
    if (spec := _spec(cells.document)) is None:
        return None
    name = spec.by or spec.key
    known = [*cells.definition.attributes, *cells.roster.given.columns]
    alike = [other for other in known if fold_name(other) == fold_name(name)]
    if not alike:
        message = Message("boundaries.no-attribute", name=name, hint=suggest(name, known))
        raise cells.document.error(("map", "by" if spec.by else "key"), message)
    return name if name in known else alike[0]


def level_names(levels: NDArray[Any]) -> list[str]:
    """Return an attribute's values, from `Cells.as_written`, as the names of places."""
    return [
        level if isinstance(level, str) else "" if level != level else f"{level:.15g}"
        for level in levels.tolist()
    ]


def check_map(cells: Cells) -> None:
    """Read a model's map, if it has one, and note the places that only it or the cells have."""
    if (places := map_of(cells.document)) is None or (by := place_attribute(cells)) is None:
        return
    cohorts = unlisted(cells, [by])
    values = np.unique(cohorts.numbers(by)[cohorts.existing])
    names = level_names(cohorts.as_written(by, values))
    cells.document.notes.extend(unmatched_notes(names, places, cells.document.place(("map",))))
