"""Match the names of places across files, which seldom spell them alike."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from epicell._messages import Message

_MAX_LISTED = 20


def place_key(text: str) -> str:
    """Reduce a name to what does not vary: no case, accents, padding or leading zeros.

    A code that a spreadsheet has turned into a number, such as 5001.0, is the code 05001.
    """
    letters = unicodedata.normalize("NFKD", text.casefold())
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    key = " ".join(plain.replace("’", "'").split())
    return re.sub(r"^0+(?=\d)", "", re.sub(r"^(\d+)\.0+$", r"\1", key))


def match_places(names: Iterable[str], known: Sequence[str]) -> NDArray[np.intp]:
    """Return the position among the `known` of each name, or -1.

    The very spelling comes first. Without it, a name that several others fit matches none.
    """
    exact = {name: k for k, name in reversed(list(enumerate(known)))}
    by_key: dict[str, int] = {}
    for name, k in exact.items():
        key = place_key(name)
        by_key[key] = -1 if key in by_key else k
    found = [exact[name] if name in exact else by_key.get(place_key(name), -1) for name in names]
    return np.array(found, np.intp)


def _closest(key: str, known: Collection[str]) -> str | None:
    """Return the key that is most like one, if any is. Among codes that tie, the next in line."""
    close = difflib.get_close_matches(key, known, n=_MAX_LISTED)
    likeness = {other: difflib.SequenceMatcher(None, other, key).ratio() for other in close}
    codes = [x for x in close if x.isdecimal() and likeness[x] == likeness[close[0]]]
    if codes and key.isdecimal():
        return min(codes, key=lambda code: abs(float(code) - float(key)))
    return next(iter(close), None)


def with_nearest(unmatched: Sequence[str], known: Iterable[str]) -> Message:
    """List some names, each with the known one that is most like it. A long list is cut short."""
    by_key = {place_key(name): name for name in known}
    items = []
    for name in unmatched[:_MAX_LISTED]:
        if close := _closest(place_key(name), by_key):
            items.append(Message("mixing.name-with-nearest", name=name, nearest=by_key[close]))
        else:
            items.append(Message("mixing.name-alone", name=name))
    if others := len(unmatched) - len(items):
        items.append(Message("mixing.more-names", count=others))
    return Message("common.list", items=items)
