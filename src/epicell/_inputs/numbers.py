"""Numbers written with either decimal mark, with or without thousands separators."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "nan", "null", "none", "-", ".", "?"}
    | {"#n/a", "#n/d", "#div/0!", "#¡div/0!", "#value!", "#valor!", "#¡valor!", "#ref!", "#¡ref!"}
)

PLAIN_NUMBER = {
    ".": r"^[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?$",
    ",": r"^[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]{1,2})?$",
}
"""For each decimal mark, the usual numbers, which a whole column can be converted from at once."""

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([ \xa0\u202f'’][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
# The minus sign of Unicode, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(sign): sign for sign in "0123456789.,+-"}
_OTHER_MARK = {".": ",", ",": "."}


def parse_number(text: str, decimal: str = ".") -> float | None:
    """Return the number that `text` spells with that decimal mark, or None."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if text.endswith("%") and not text.endswith("%%"):
        percent = parse_number(text[:-1].rstrip(), decimal)
        return None if percent is None else percent / 100
    text = text.translate(_TO_ASCII)
    if _SPACED.fullmatch(text):
        text = re.sub(r"[ \xa0\u202f'’]", "", text)
    integer, mark, fraction = text.partition(decimal)
    if _GROUPED[_OTHER_MARK[decimal]].fullmatch(integer):
        integer = integer.replace(_OTHER_MARK[decimal], "")
    if _OTHER_MARK[decimal] in integer:
        return None
    plain = integer + ("." if mark else "") + fraction
    return float(plain) if _PLAIN.fullmatch(plain) else None


def is_number(text: str) -> bool:
    """Tell whether `text` is a number with either decimal mark."""
    return parse_number(text) is not None or parse_number(text, ",") is not None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the mark of the first number that can be read in only one way, if any."""
    for text in texts:
        if "," in text or "." in text:
            readable = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(readable) == 1:
                return readable[0]
    return None


def without_footnote(text: str) -> str:
    """Take the mark of a footnote off a number."""
    return text.rstrip("*†ª") or text
