"""Errors and warnings in the reader's language.

They are made and stored in English, and recognised here, sentence by sentence. So a stored result
can be reported in any language, and the code that finds a fault need not know who will read of it.
"""

import re
from dataclasses import dataclass

from epicell._report.catalogue import templates
from epicell._report.language import phrases

# Text beyond these limits stays in English, which bounds the work whatever a user's file holds.
_LONGEST = 50_000
_MOST_SENTENCES = 200
_MOST_PLACES = 5
_MOST_DEPTH = 5
_MOST_JOINED = 4
"""A name with a full stop in it looks like the end of a sentence, so several are tried as one."""

_QUOTED = re.compile(r"(?<![^\s(\[])'[^']*'(?!\w)")
_GAP = re.compile(r"(?<=[.?]) +|\n")
_COLON = re.compile(": ")
_STOP = re.compile(r"[.?:] |\n")
_NUMBER = re.compile(r"[-+]?(\d|nan|inf)\S*")
_THOUSANDS = re.compile(r"-?\d{1,3}(,\d{3})+(\.\d+)?")
_OR = {"es": " o "}


def translate(text: str, lang: str) -> str:
    """Return a message in a language. A sentence that is not known stays in English."""
    phrases(lang)
    if lang == "en":
        return text
    head = text[:_LONGEST]
    gaps = _outside_quotes(_GAP, head)[:_MOST_SENTENCES]
    starts = [0, *(gap.end() for gap in gaps)]
    ends = [gap.start() for gap in gaps]
    if len(text) <= _LONGEST and len(gaps) < _MOST_SENTENCES:
        ends.append(len(text))
    parts, done, first = [], 0, 0
    translator = _Translator(lang)
    while first < len(ends):
        for last in range(first, min(first + _MOST_JOINED, len(ends))):
            if (said := translator.placed(text[starts[first] : ends[last]])) is not None:
                parts += [text[done : starts[first]], said]
                done, first = ends[last], last
                break
        first += 1
    return "".join(parts) + text[done:]


def _quoted(text: str) -> set[int]:
    """Return the positions that lie between quotes."""
    return {
        k for found in _QUOTED.finditer(text) for k in range(found.start() + 1, found.end() - 1)
    }


def _outside_quotes(pattern: re.Pattern[str], text: str) -> list[re.Match[str]]:
    quoted = _quoted(text)
    return [found for found in pattern.finditer(text) if found.start() not in quoted]


@dataclass(frozen=True)
class _Translator:
    """Each method returns None for text that it does not know."""

    lang: str

    def placed(self, text: str) -> str | None:
        """Translate a sentence that may follow places, such as 'flu.yaml:14: '."""
        places, start = list[str](), 0
        for colon in [*_outside_quotes(_COLON, text)[:_MOST_PLACES], None]:
            if (said := self._look_up("sentences", text[start:], 0)) is not None:
                return ": ".join([*(self._look_up("places", p, 0) or p for p in places), said])
            if colon is None or _outside_quotes(_GAP, text[start : colon.start()]):
                break
            places.append(text[start : colon.start()])
            start = colon.end()
        return None

    def _look_up(self, table: str, text: str, depth: int) -> str | None:
        if depth > _MOST_DEPTH:
            return None
        quoted = _quoted(text)
        for template in templates(self.lang)[table]:
            if (values := template.match(text, quoted)) is None:
                continue
            # A hole at the start must not swallow the place, or the sentence before.
            if not template.texts[0] and _outside_quotes(_STOP, values[template.holes[0]]):
                continue
            filled = {hole: self._fill(hole, value, depth + 1) for hole, value in values.items()}
            if None not in filled.values():
                return template.translation.format_map(filled)
        return None

    def _fill(self, hole: str, value: str, depth: int) -> str | None:
        match hole.rstrip("0123456789"):
            case "n" | "m" | "k":
                if _THOUSANDS.fullmatch(value):  # To many readers, 2,000 would be two.
                    return value.replace(",", "\xa0")
                return value if _NUMBER.fullmatch(value) else None
            case "word":
                return None if " " in value else value
            case "what":
                return self._look_up("phrases", value, depth)
            case "subject" | "reason":
                return self._look_up("phrases", value, depth) or value
            case "sentence":
                return self._look_up("sentences", value, depth)
            case "choices":
                return value.replace(" or ", _OR[self.lang])
        return value
