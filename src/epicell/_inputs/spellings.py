"""Labels that a reader would take for the same, though their characters differ."""

import re
import string

import numpy as np

from epicell._inputs.columns import Column
from epicell._inputs.numbers import is_number, parse_number

_UNACCENTED = dict(zip("áàâãäéèêëíìîïóòôõöúùûüçñ", "aaaaaeeeeiiiiooooouuuucn", strict=True))
_INVISIBLE = "\xad\u200b\u2060"
_FULL_WIDTH = {chr(0xFEE0 + ord(sign)): sign for sign in string.ascii_lowercase + string.digits}
_PLAIN_FORMS = _UNACCENTED | _FULL_WIDTH | {"\xa0": " "} | dict.fromkeys(_INVISIBLE, "")
_ODD_SPACING = f"[\t\n\xa0\u2000-\u200a\u202f\u205f\u3000{_INVISIBLE}]|  "


def with_one_spacing(texts: Column) -> Column:
    """Give the labels that differ only in their spaces, or in invisible marks, one spelling."""
    labels = texts.distinct
    is_odd = labels.search(_ODD_SPACING)
    if not is_odd.any():
        return texts
    plain = labels.edit(is_odd, _with_plain_spaces)
    is_shared = (np.bincount(plain.codes) > 1)[plain.codes] | plain.matches("")
    return labels.put(is_shared, plain.where(is_shared)).take(texts.codes.astype(np.intp))


def lookalikes(labels: Column) -> tuple[str, str] | None:
    """Return the first two distinct labels that differ only in case, accents or the like."""
    if not labels.search("[^ -@]").any():  # Digits and signs have no case.
        return None
    keys = labels.lower().translate(_PLAIN_FORMS)
    return _first_twins(labels, keys.edit(keys.search(r"\.$"), lambda key: key[:-1]))


def number_twins(texts: Column) -> tuple[str, str] | None:
    """Return two codes that would be one as numbers, such as 1.1 and 1.10. 1 and 1.0 are one."""
    if texts.is_whole:
        return None
    marked = texts.where(texts.search("[.,][0-9]*[1-9]|[0-9][eE][0-9]")).distinct
    if not marked.search("0$|[eE]").any():
        return None

    def value(text: str) -> str:
        return repr(parse_number(text.replace(",", "."))) if is_number(text) else text

    keys = Column.of(text if "," in text and "." in text else value(text) for text in marked)
    return _first_twins(marked, keys)


def _first_twins(labels: Column, keys: Column) -> tuple[str, str] | None:
    """Return the first label whose key an earlier one has, after that earlier one."""
    row = keys.first_repeat()
    return None if row is None else (labels[keys.index(keys[row])], labels[row])


def _with_plain_spaces(text: str) -> str:
    return " ".join(re.sub(f"[{_INVISIBLE}]", "", text).split())
