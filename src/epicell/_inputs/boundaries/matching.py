"""Find places on a map by their names or codes, and say which are left over on either side."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.boundaries.place_map import KEY_SEPARATOR, PlaceMap
from epicell._inputs.place_keys import match_places, place_key, with_nearest
from epicell._inputs.tables import Table
from epicell._messages import Message, listing

_CODE_AND_NAME = re.compile(r"(\d+)[\s:_-]+(\D.*)")
_EXAMPLES = 3


def _code(name: str) -> str:
    return match[1] if (match := _CODE_AND_NAME.fullmatch(name)) else name


def _last_part(name: str) -> str:
    """Reduce '05001 Medellín' and 'Antioquia / Medellín' to the name of the place itself."""
    name = name.rpartition(KEY_SEPARATOR)[2]
    return match[2] if (match := _CODE_AND_NAME.fullmatch(name)) else name


def _without_check_digit(key: str) -> str:
    """Turn the code of a Brazilian municipality into the six digits that health data have."""
    if not re.fullmatch(r"[1-5]\d{6}", key):
        return key
    digits = (sum(divmod(int(digit) * (1 + k % 2), 10)) for k, digit in enumerate(key[:6]))
    return key[:6] if -sum(digits) % 10 == int(key[6]) else key


def _six_digit_codes(keys: Sequence[str]) -> list[str]:
    """Return the keys without check digits, if nearly all have one. A few real codes fail it."""
    is_checked = [_without_check_digit(key) != key for key in keys]
    return [key[:6] for key in keys] if np.mean(is_checked) > 0.9 else list(keys)


def find_places(names: Sequence[str], keys: Sequence[str]) -> NDArray[np.intp]:
    """Return the position among a map's keys of each name, or -1.

    A name that is no key may still hold one: its code, or its part after a larger place. Such a
    match counts only if nothing else on either side fits it.
    """
    found = match_places(names, keys)
    found[[not name for name in names]] = -1
    if (found >= 0).all():
        return found
    # Chimá and Chima are two places, whatever their letter case.
    by_case = Counter(map(str.casefold, keys))
    caseless = {key.casefold(): k for k, key in enumerate(keys) if by_case[key.casefold()] == 1}
    for row in np.flatnonzero(found < 0).tolist():
        found[row] = caseless.get(names[row].casefold(), -1) if names[row] else -1
    readings: list[tuple[Callable[[str], str], Sequence[str]]] = [
        (_code, keys),
        (_code, _six_digit_codes(keys)),
        (_last_part, [*map(_last_part, keys)]),
    ]
    for read, known in readings:
        parts, known_parts = [place_key(read(name)) for name in names], [*map(place_key, known)]
        uses, taken = Counter([*parts, *known_parts]), {*found.tolist()}
        position_of = {part: k for k, part in enumerate(known_parts) if part and k not in taken}
        for row in np.flatnonzero(found < 0).tolist():
            if uses[parts[row]] == 2 and (position := position_of.get(parts[row])) is not None:
                are_both_qualified = KEY_SEPARATOR in names[row] and KEY_SEPARATOR in keys[position]
                found[row] = -1 if are_both_qualified else position
    return found


def unmatched_notes(names: Sequence[str], places: PlaceMap, asked_at: str) -> list[Message]:
    """List the names that a map lacks, and its places that no name has. Refuse if none match."""
    found = find_places(names, places.keys)
    lost = [name for name, position in zip(names, found, strict=True) if position < 0]
    matched = {*found.tolist()}
    unused = [key for k, key in enumerate(places.keys) if key and k not in matched]
    source = {"file": places.table.name, "column": places.column}
    better = _better_column(names, places, len(names) - len(lost))
    if len(lost) == len(names):
        examples = {"places": _examples(names), "keys": _examples(places.keys)}
        hint = better or Message("boundaries.same-names")
        raise InputError(
            Message("boundaries.none-match", asked_at, **source, **examples, hint=hint)
        )
    notes = []
    if lost:
        hint = better or Message("boundaries.spell-alike")
        listed = {"count": len(lost), "names": with_nearest(lost, unused or places.keys)}
        notes.append(Message("boundaries.not-on-map", asked_at, **source, **listed, hint=hint))
    if unused:
        name_of = dict(zip(places.keys, places.names, strict=True))
        shown = [key if name_of[key] == key else f"{key} {name_of[key]}" for key in unused]
        listed = {"count": len(unused), "names": with_nearest(shown, lost)}
        notes.append(Message("boundaries.only-on-map", asked_at, file=source["file"], **listed))
    return notes


def matches_by_column(names: Sequence[str], table: Table) -> dict[str, int]:
    """Return how many of some names each column of a boundary file has."""
    columns = zip(table.header, table.columns, strict=True)
    return {title: int((find_places(names, texts.labels) >= 0).sum()) for title, texts in columns}


def _better_column(names: Sequence[str], places: PlaceMap, n_matched: int) -> Message | None:
    if n_matched >= 0.9 * len(names):
        return None
    counts = matches_by_column(names, places.table)
    best = max(counts, key=counts.__getitem__)
    if counts[best] <= n_matched:
        return None
    return Message("boundaries.better-column", column=best, count=counts[best])


def _examples(names: Sequence[str]) -> Message:
    return listing(
        [*(f"'{name}'" for name in names[:_EXAMPLES]), *["..."] * (len(names) > _EXAMPLES)]
    )
