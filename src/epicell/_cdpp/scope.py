"""Find the one cell space of a model, and refuse by name whatever goes beyond it."""

import re

from epicell._cdpp.passages import Passage, quoted
from epicell._cdpp.sections import Section
from epicell._cdpp.sources import Sources
from epicell._errors import InputError, suggest

_PORTS, _VARIABLES, _LINKS = "neighbour ports", "state variables", "ports and links"
_KEYS = {
    "in": _LINKS,
    "out": _LINKS,
    "link": _LINKS,
    "portintransition": _LINKS,
    "neighborports": _PORTS,
    "statevariables": _VARIABLES,
    "statevalues": _VARIABLES,
    "initialvariablesvalue": _VARIABLES,
    "quantum": "quantised values",
}
_SPELLINGS = "neighborPorts stateVariables stateValues initialVariablesValue portInTransition"
_IN_RULES = {
    r"~\w*": _PORTS,
    r"\$\w*": _VARIABLES,
    r"\b(portvalue|send)\s*\(": _LINKS,
    r"\[[^\]]*\]|!\s*\d": "tuple values",
}


def unsupported(place: str, feature: str, sign: str) -> InputError:
    return InputError(
        f"{place}: {feature} ({quoted(sign)}) are not supported. epicell runs one closed cell "
        "space, with one number in each cell. Run this model in CD++, or rewrite it without them."
    )


def refuse_in_rules(entry: Passage) -> None:
    for pattern, feature in _IN_RULES.items():
        if found := re.search(pattern, entry.text, re.I):
            raise unsupported(entry.place(found.start()), feature, found[0].rstrip("( "))


def _refuse_keys(section: Section) -> None:
    spelt = {name.lower(): name for name in _SPELLINGS.split()}
    for key in section.keys:
        if key in _KEYS and (entries := section.entries(key)):
            raise unsupported(entries[0].place(), _KEYS[key], spelt.get(key, key))


def section_named(name: str, place: str, sections: dict[str, Section]) -> Section:
    if name.lower() not in sections:
        hint = suggest(name, [section.name for section in sections.values()])
        raise InputError(f"{place}: there is no section [{name}]. {hint}")
    return sections[name.lower()]


def find_space(name: str, sections: dict[str, Section], sources: Sources) -> Section:
    """Follow `components` down from [top], for as long as there is only one."""
    if "top" not in sections:
        raise InputError(f"{name}:1: there is no [top]. Add it, with 'components : NAME'.")
    section = sections["top"]
    for _ in sections:
        if not (listed := section.joined("components")):
            break
        words = list(re.finditer(r"\S+", listed.text))
        for word in words:
            if "@" in word[0]:
                raise unsupported(listed.place(word.start()), "atomic models in C++", word[0])
        if len({word[0].lower() for word in words}) > 1:
            raise unsupported(listed.place(words[1].start()), "several components", listed.text)
        _refuse_keys(section)
        section.note_unknown(["components", "in", "out", "link", "select"], sources)
        section = section_named(words[0][0], listed.place(words[0].start()), sections)
    _refuse_keys(section)
    if not (kind := section.word("type", sources)):
        is_top = section is sections["top"]
        raise section.missing(*(("components", "NAME") if is_top else ("type", "cell")))
    if kind.text.lower() not in ("cell", "flat"):
        raise kind.error(f"the type {quoted(kind.text)} is not known. Write 'type : cell'.")
    return section
