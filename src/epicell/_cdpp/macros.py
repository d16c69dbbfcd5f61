"""Take the comments out of a .ma, and put the macros in."""

import re
from collections.abc import Mapping

from epicell._cdpp.passages import Passage
from epicell._cdpp.sources import Sources
from epicell._errors import InputError, suggest

MOST_DEPTH = 20
MOST_CHARACTERS = 5_000_000
"""That macros may add."""

_INCLUDE = re.compile(r"^[ \t]*#[ \t]*include[ \t]*\((.*)\)", re.I | re.M)
_BEGIN = re.compile(r"^[ \t]*#[ \t]*beginmacro[ \t]*\(([^)\n]*)\)", re.I | re.M)
_END = re.compile(r"#[ \t]*endmacro", re.I)
_USE = re.compile(r"#[ \t]*macro\s*\(([^)\n]*)\)", re.I)


def _without_comments(name: str, text: str) -> Passage:
    return Passage.of_file(name, re.sub(r"%.*", "", text))


class Macros:
    """`bodies` is by name in lower case. The first definition of a name wins."""

    def __init__(self, name: str, text: str, sources: Sources) -> None:
        whole = _without_comments(name, text)
        self.bodies: dict[str, Passage] = {}
        self.names: dict[str, str] = {}
        self.used: set[str] = set()
        self._missing: list[InputError] = []
        self._added, self._sources = 0, sources
        for found in _INCLUDE.finditer(whole.text):
            place, file = whole.place(found.end() - 1), found[1].strip()
            try:
                self._define(_without_comments(*sources.read(file, place)))
            except InputError as error:
                if sources.find(file):
                    raise
                self._missing.append(error)
                sources.note(place, f"there is no file '{file}', but no macro needs it.")
        blanked = _INCLUDE.sub(lambda found: " " * len(found[0]), whole.text)
        self._whole = Passage(blanked, whole.starts, whole.places)

    def _define(self, file: Passage) -> None:
        position = 0
        if not _BEGIN.search(file.text):
            self._sources.note(file.place(), "it has no #BeginMacro, so nothing in it is used.")
        while begin := _BEGIN.search(file.text, position):
            name = begin[1].strip()
            if not (end := _END.search(file.text, begin.end())):
                raise file.error(f"macro '{name}' never ends. Add #EndMacro.", begin.end() - 1)
            # What follows the name on its line is a remark, unless the whole macro is there.
            start = file.text.find("\n", begin.end(), end.start()) + 1 or begin.end()
            self.bodies.setdefault(name.lower(), file.cut(start, end.start()))
            self.names.setdefault(name.lower(), name)
            position = end.end()

    def expanded(self, changes: Mapping[str, str]) -> Passage:
        """Return the .ma with its macros put in, some of them with other bodies."""
        for name, body in changes.items():
            if name.lower() not in self.bodies:
                hint = suggest(name, self.names.values())
                raise InputError(f"--set {name}: the model has no such macro. {hint}")
            if re.fullmatch(r"\d+,\d+", body):
                raise InputError(
                    f"--set {name}: '{body}' has a comma. Write decimals with a point."
                )
            self.bodies[name.lower()] = Passage(f"{body}\n", (0,), (f"--set {name}",))
        whole = self._expand(self._whole, ())
        if unused := [name for name in changes if name.lower() not in self.used]:
            raise InputError(f"--set {unused[0]}: the model never uses this macro. Leave it out.")
        return whole

    def _expand(self, passage: Passage, within: tuple[str, ...]) -> Passage:
        parts, position = [], 0
        for found in _USE.finditer(passage.text):
            name, place = found[1].strip(), passage.place(found.start())
            key = name.lower()
            if key not in self.bodies:
                if self._missing:
                    raise self._missing[0]
                hint = (
                    suggest(name, self.names.values())
                    if self.names
                    else "Add #include(FILE) of a file that has it."
                )
                raise InputError(f"{place}: there is no macro '{name}'. {hint}")
            if key in within or len(within) == MOST_DEPTH:
                raise InputError(
                    f"{place}: macro '{name}' uses itself, or is more than {MOST_DEPTH} macros "
                    "deep. Write it out."
                )
            self.used.add(key)
            # Each use counts for something, so that empty macros cannot multiply for ever.
            self._added += len(self.bodies[key].text) + 50
            if self._added > MOST_CHARACTERS:
                raise InputError(
                    f"{place}: the macros add more than {MOST_CHARACTERS:,} characters. "
                    "Use them fewer times."
                )
            body = self._expand(self.bodies[key], (*within, key))
            parts += [passage.cut(position, found.start()), body if within else body.used_at(place)]
            position = found.end()
        return Passage.join([*parts, passage.cut(position)]) if parts else passage
