"""A boundary file as places: their keys, the names to show, and their borders."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.boundaries.features import Features
from epicell._inputs.boundaries.polygons import read_rings
from epicell._inputs.boundaries.projection import on_plane
from epicell._inputs.boundaries.rings import Rings
from epicell._inputs.boundaries.simplify import simplified
from epicell._inputs.columns import Column
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message, listing

KEY_SEPARATOR = " / "
"""What joins the values of a key of several columns, as it does in a table of cases."""

_NAME_COLUMN = re.compile(
    r"name|nombre|nome|nmbr|(^|_)(nm|nom|nam)|nom$|^adm\d_(en|es|pt|fr)$|^(label|etiqueta)$"
    r"|municip|depart|provinc|distri[ct]|comuna|canton|county|region|^(estado|state)$"
)
_CODE = re.compile(r"[A-Z]{0,3}[\W\d]*|(?=\S*\d)\S+")
_MAX_HOMONYM_SHARE = 0.2
"""Where more keys than this repeat, the features are parts of larger places on purpose."""


@dataclass(frozen=True)
class PlaceMap:
    """The places of a boundary file. Features that have one key are one place.

    Attributes:
        table: The features' attributes.
        column: What messages call the key.
        keys: Each place's key, as the file spells it. That of features with none is blank.
        names: What to call each place.
        place_of_row: The place of each feature.
        rings: The borders in full detail, on a plane.
        notes: What was repaired or left out.
    """

    table: Table
    column: str
    keys: list[str]
    names: list[str]
    place_of_row: NDArray[np.int32]
    rings: Rings
    notes: list[Message]

    @functools.cached_property
    def outline(self) -> Rings:
        """The borders as they are drawn."""
        return simplified(self.rings)


def key_column(table: Table, key: str, asked_at: str) -> Column:
    """Return each feature's key: one column's value, or those of several, named with commas."""
    names = [key] if table.find(key) is not None else [name.strip() for name in key.split(",")]
    columns = [table.columns[table.position(name, asked_at)] for name in names]
    return Column.of(KEY_SEPARATOR.join(filter(None, row)) for row in zip(*columns, strict=True))


def place_map(
    features: Features, key: str, key_at: str, name_column: int | None = None
) -> PlaceMap:
    """Check a layer's polygons, and gather them by their keys."""
    table, keys = features.table, key_column(features.table, key, key_at)
    notes, first_rows = list[Message](), np.unique(keys.codes, return_index=True)[1]
    if name_column is None:
        name_column = _likely_names(table, keys)
    shown = keys if name_column is None else table.columns[name_column]
    labels = [
        f"{name} ({key})" if name and key and name not in key else key or name or "?"
        for key, name in zip(keys, shown, strict=True)
    ]

    def stray(row: int) -> InputError:
        return table.error(row, Message("boundaries.off-the-earth", name=labels[row]))

    rings = on_plane(read_rings(features, labels, notes), features.crs, table.name, notes, stray)
    rings = replace(rings, owners=keys.codes[rings.owners])
    n_names = Counter(key for key, _ in {*zip(keys, shown, strict=True)})
    # Features with different names, such as all those with the code -99, go by their key.
    names = [shown[row] if n_names[keys[row]] == 1 else "" for row in first_rows.tolist()]
    names = [name or key for name, key in zip(names, keys.labels, strict=True)]
    repeats = Counter(keys) if _is_words(keys) else n_names
    notes += _key_notes(table, keys, key, repeats)
    return PlaceMap(table, key, keys.labels, names, keys.codes, rings, notes)


def _likely_names(table: Table, keys: Column) -> int | None:
    """Return the column of words that best tells the places apart, if the keys are only codes."""
    if _is_words(keys):
        return None
    fits: dict[int, tuple[float, bool]] = {}
    for position, (title, column) in enumerate(zip(table.header, table.columns, strict=True)):
        is_of_place = len({*zip(keys.codes, column.codes, strict=True)}) <= 1.05 * keys.n_distinct
        if _is_words(column) and is_of_place and column.n_distinct > keys.n_distinct / 2:
            is_named = bool(_NAME_COLUMN.search(fold_name(title)))
            fits[position] = is_named, column.n_distinct > 0.9 * keys.n_distinct
    return max(fits, key=fits.__getitem__, default=None)


def _is_words(column: Column) -> bool:
    """Tell names from codes such as 05001, NY, COL and BRA.12_1."""
    is_word = (not _CODE.fullmatch(text) for text in column.labels)
    return sum(is_word) > column.n_distinct / 2


def _key_notes(table: Table, keys: Column, key: str, repeats: Counter[str]) -> list[Message]:
    """Note the features with no key, and the few that share one, which may be namesakes."""
    notes = []
    if blanks := keys.count(""):
        notes.append(Message("boundaries.blank-keys", table.name, count=blanks, column=key))
    shared = [name for name in keys.labels if name and repeats[name] > 1]
    if 0 < len(shared) <= _MAX_HOMONYM_SHARE * keys.n_distinct:
        arguments = {"count": len(shared), "column": key, "names": listing(shared)}
        notes.append(Message("boundaries.shared-keys", table.name, **arguments))
    return notes
