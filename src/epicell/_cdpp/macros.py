"""Take the comments out of a .ma, and put the macros in."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from epicell._cdpp.source_text import Origin, SourceText
from epicell._cdpp.sources import Sources
from epicell._errors import InputError
from epicell._messages import Message, suggest

_MAX_DEPTH = 20
_MAX_CHARACTERS = 5_000_000
"""The most that macros may add to a model, since they can multiply each other."""

_INCLUDE = re.compile(r"^[ \t]*#[ \t]*include[ \t]*\((.*)\)", re.I | re.M)
_BEGIN = re.compile(r"^[ \t]*#[ \t]*beginmacro[ \t]*\(([^)\n]*)\)", re.I | re.M)
_END = re.compile(r"#[ \t]*endmacro", re.I)
_USE = re.compile(r"#[ \t]*macro\s*\(([^)\n]*)\)", re.I)


class NewBody(NamedTuple):
    """A text that replaces a macro's own, and the place that an error about it names."""

    text: str
    place: Message


def _without_comments(name: str, text: str) -> SourceText:
    return SourceText.of_file(name, re.sub(r"%.*", "", text))


class Macros:
    """The preprocessor of a .ma, with the macros of the files that it includes.

    `bodies` and `names` are by the name in lower case, and the first definition of a name wins. A
    missing file, or a macro that runs into the next, is an error only if a macro is missing too.
    """

    def __init__(self, name: str, text: str, sources: Sources) -> None:
        model = _without_comments(name, text)
        self.bodies: dict[str, SourceText] = {}
        self.names: dict[str, str] = {}
        self.used: set[str] = set()
        self._missing: list[InputError] = []
        self._added, self._sources = 0, sources
        for match in _INCLUDE.finditer(model.text):
            place, file = model.place(match.end() - 1), match[1].strip()
            try:
                self._define(_without_comments(*sources.read(file, place)))
            except InputError as error:
                if sources.find(file):
                    raise
                self._missing.append(error)
                sources.note(place, "cdpp.missing-include", file=file)
        blanked = _INCLUDE.sub(lambda match: " " * len(match[0]), model.text)
        self._model = SourceText(blanked, model.starts, model.origins)

    def _define(self, file: SourceText) -> None:
        """Record each macro that an included file defines."""
        position = 0
        if not _BEGIN.search(file.text):
            self._sources.note(file.place(), "cdpp.no-macros")
        while begin := _BEGIN.search(file.text, position):
            name = begin[1].strip()
            if not (end := _END.search(file.text, begin.end())):
                raise file.error("cdpp.macro-never-ends", begin.end() - 1, name=name)
            if _BEGIN.search(file.text, begin.end(), end.start()):  # It swallows the next macro.
                self._missing.append(
                    file.error("cdpp.macro-never-ends", begin.end() - 1, name=name)
                )
            # What follows the name on its line is a comment, unless the whole macro is there.
            start = file.text.find("\n", begin.end(), end.start()) + 1 or begin.end()
            self.bodies.setdefault(name.lower(), file.slice(start, end.start()))
            self.names.setdefault(name.lower(), name)
            position = end.end()

    def expanded(self, changes: Mapping[str, NewBody]) -> SourceText:
        """Return the .ma with its macros put in, some of them with other bodies."""
        for name, (body, place) in changes.items():
            if name.lower() not in self.bodies:
                hint = suggest(name, self.names.values())
                raise InputError(Message("cdpp.set-unknown-macro", place, hint=hint))
            if re.fullmatch(r"\d+,\d+", body):
                raise InputError(Message("cdpp.set-decimal-comma", place, text=body))
            self.bodies[name.lower()] = SourceText(f"{body}\n", (0,), (Origin(place),))
        model = self._expand(self._model, ())
        if unused := [name for name in changes if name.lower() not in self.used]:
            raise InputError(Message("cdpp.set-unused-macro", changes[unused[0]].place))
        return model

    def _expand(self, source: SourceText, enclosing: tuple[str, ...]) -> SourceText:
        """Put the macros into a text. `enclosing` are those whose bodies it lies in."""
        parts, position = [], 0
        for match in _USE.finditer(source.text):
            name, place = match[1].strip(), source.place(match.start())
            key = name.lower()
            if key not in self.bodies:
                if self._missing:
                    raise self._missing[0]
                names = self.names.values()
                hint = suggest(name, names) if names else Message("cdpp.add-include")
                raise InputError(Message("cdpp.unknown-macro", place, name=name, hint=hint))
            if key in enclosing or len(enclosing) == _MAX_DEPTH:
                raise InputError(Message("cdpp.macro-too-deep", place, name=name, limit=_MAX_DEPTH))
            self.used.add(key)
            # Each use counts for something, so that empty macros cannot multiply for ever.
            self._added += len(self.bodies[key].text) + 50
            if self._added > _MAX_CHARACTERS:
                raise InputError(Message("cdpp.macros-too-long", place, limit=_MAX_CHARACTERS))
            body = self._expand(self.bodies[key], (*enclosing, key))
            parts.append(source.slice(position, match.start()))
            parts.append(body if enclosing else body.used_at(place))
            position = match.end()
        return SourceText.join([*parts, source.slice(position)]) if parts else source
