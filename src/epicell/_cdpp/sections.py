"""Cut a .ma into sections and keys. Line breaks mean nothing, and neither does letter case."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from epicell._cdpp.passages import Passage, quoted
from epicell._cdpp.sources import Sources
from epicell._errors import InputError, suggest

# A colon between digits is part of a time, and := is an assignment.
_MARK = re.compile(
    r"(?<![^\s:])(?:\[[ \t]*+([^\s\[\],]++)[ \t]*+\](?![^\s:])|(?!\d++:)([^\s:]++)\s*+:(?!=))"
)


@dataclass
class Section:
    """`keys` has the values of each time that a key is given, by the key in lower case."""

    name: str
    place: str
    keys: dict[str, list[Passage]] = field(default_factory=dict)
    strays: list[Passage] = field(default_factory=list)

    def entries(self, key: str) -> list[Passage]:
        return [entry for entry in self.keys.get(key.lower(), ()) if entry.text.strip()]

    def joined(self, key: str) -> Passage | None:
        entries = self.entries(key)
        return Passage.join(entries, " ") if entries else None

    def word(self, key: str, sources: Sources) -> Passage | None:
        """Return the value of a key that takes one word."""
        if not (values := self.joined(key)):
            return None
        first = re.search(r"\S+", values.text)
        assert first
        if rest := values.text[first.end() :].strip():
            sources.note(
                values.place(values.text.index(rest, first.end())),
                f"'{key}' takes one word, so {quoted(rest)} is not used.",
            )
        return values.cut(*first.span())

    def missing(self, key: str, example: str) -> InputError:
        return InputError(f"{self.place}: [{self.name}] has no '{key}'. Add '{key} : {example}'.")

    def note_unknown(self, known: Collection[str], sources: Sources) -> None:
        for stray in self.strays:
            message = f"{quoted(stray.text)} follows no key, so it is not used. Is a ':' missing?"
            sources.note(stray.place(), message)
        for key, entries in self.keys.items():
            if key not in {name.lower() for name in known}:
                sources.note(
                    entries[0].place(),
                    f"{quoted(key)} is not a key of [{self.name}], so it is not used. "
                    + suggest(key, known),
                )


def read_sections(whole: Passage, sources: Sources) -> dict[str, Section]:
    """Return the sections, by their names in lower case. Opening one again adds to it."""
    sections: dict[str, Section] = {}
    marks, section = list(_MARK.finditer(whole.text)), None
    for mark, end in zip(marks, [*(m.start() for m in marks[1:]), len(whole.text)], strict=False):
        place = whole.place(mark.start())
        if mark[1]:
            section = sections.setdefault(mark[1].lower(), Section(mark[1], place))
            if stray := whole.text[mark.end() : end].strip():
                section.strays.append(whole.cut(whole.text.index(stray, mark.end()), end))
        elif section:
            section.keys.setdefault(mark[2].lower(), []).append(whole.cut(mark.end(), end))
        else:
            sources.note(place, f"{quoted(mark[2])} is in no section, so it is not used.")
    return sections
