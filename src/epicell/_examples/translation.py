"""Put an example's words into another language, and leave its numbers and rules as they are.

A catalogue, such as `es.toml`, has a table for each kind of phrase. The patterns serve the layout
of the built-in examples, not YAML at large.
"""

import functools
import re
import textwrap
import tomllib
from collections.abc import Callable

from epicell._errors import check_language
from epicell._examples import FOLDER

Translator = Callable[[str, str], str]
"""Takes the kind of a phrase and its English."""

_YAML = {
    "name": r"^(name: )(.+)",
    "description": r"^(description: >-\n  )(.+(?:\n  .+)*)",
    "unit": r"^(unit: )(\w+)",
    "label": r"(\{label: )([^,}]+)",
    "scenario": r"^(  )(\w+)(?=:\n    (?:parameters|interventions):)",
    "intervention": r"^( +)(\w+)(?=:\n\1  (?:at|when|every|per):)",
    "measure": r"^(  )(\w+)(?=: \{(?:max|min|last|sum|first):)",
    "comment": r"((?:^| )# )(.+)",
}
_CDPP = {
    "name": r"^(name : )(.+)",
    "description": r"^(description : )(.+(?:\n  .+)*)",
    "unit": r"^(unit : )(\w+)",
    "label": r"^(label : \S+ )(.+)",
    "comment": r"^(% )(.+)",
}
PATTERNS = {".yaml": _YAML, ".ma": _CDPP, ".inc": _CDPP}
"""By a file's suffix and the kind of phrase: what leads up to the phrase, and the phrase."""


@functools.cache
def translator(lang: str) -> Translator:
    """Return what translates into a language. A phrase that it lacks stays in English."""
    check_language(lang)
    catalogue = {} if lang == "en" else tomllib.loads((FOLDER / f"{lang}.toml").read_text("utf-8"))
    return lambda kind, phrase: catalogue.get(kind, {}).get(phrase, phrase)


def translated(text: str, suffix: str, translate: Translator) -> str:
    """Return the text of an example's file with each of its phrases translated."""

    def replace(kind: str, match: re.Match[str]) -> str:
        lead, english = match[1], " ".join(match[2].split())
        phrase = translate(kind, english)
        if phrase == english:
            return match[0]
        if kind == "description":
            width = 100 - len(lead.rpartition("\n")[2])
            phrase = "\n  ".join(textwrap.wrap(phrase, width, break_on_hyphens=False))
        return lead + phrase

    for kind, pattern in PATTERNS[suffix].items():
        text = re.sub(pattern, functools.partial(replace, kind), text, flags=re.M)
    return text
