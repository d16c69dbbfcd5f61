"""The templates that errors and warnings are recognised by, and what each becomes.

A language's are in `languages/CODE-messages/*.toml`, in three tables: `sentences`; `phrases`, which
fill their holes; and `places`, which stand before a colon. A hole's name, less any digit at its
end, says what it takes:

    n, m, k           a number
    word              text with no space
    what              a known phrase, which is translated
    subject, reason   a phrase, which is translated if it is known
    sentence          a known sentence, which is translated
    choices           names joined by "or"
    any other         the user's own text, which is kept
"""

import functools
import string
import tomllib
from collections.abc import Container, Iterator
from dataclasses import dataclass
from importlib import resources

from epicell._report.language import phrases

TABLES = ("sentences", "phrases", "places")


@dataclass(frozen=True)
class Template:
    """English text with holes. There is one more of `texts` than of `holes`."""

    texts: tuple[str, ...]
    holes: tuple[str, ...]
    translation: str

    @staticmethod
    def of(english: str, translation: str) -> "Template":
        texts, holes = [""], []
        for text, hole, _, _ in string.Formatter().parse(english):
            texts[-1] += text
            if hole is not None:
                holes.append(hole)
                texts.append("")
        return Template(tuple(texts), tuple(holes), translation)

    def match(self, text: str, quoted: Container[int]) -> dict[str, str] | None:
        """Return what fills each hole. It never backtracks, so long text cannot make it slow."""
        first, last = self.texts[0], self.texts[-1]
        if not self.holes:
            return {} if text == first else None
        if not text.startswith(first) or not text.endswith(last, len(first)):
            return None
        values, start, end = [], len(first), len(text) - len(last)
        for between in self.texts[1:-1]:
            found = text.find(between, start, end)
            # A subject may quote a name that holds the very words which come next.
            while not start and found in quoted:
                found = text.find(between, found + 1, end)
            if found < 0:
                return None
            values.append(text[start:found])
            start = found + len(between)
        return dict(zip(self.holes, [*values, text[start:end]], strict=True))


def entries(lang: str, only: str = "") -> Iterator[tuple[str, str, str]]:
    """Yield the table, the English and the translation of each entry in a language's files."""
    folder = resources.files(__package__) / "languages" / f"{lang}-messages"
    for file in sorted(folder.iterdir(), key=lambda file: file.name):
        if file.name.endswith(f"{only}.toml"):
            for table, pairs in tomllib.loads(file.read_text("utf-8")).items():
                yield from ((table, english, own) for english, own in pairs.items())


def _of_reports(lang: str) -> Iterator[tuple[str, str, str]]:
    """A result's `warnings`, `reasons` and `approximations` are the reports' English phrases."""
    english, own = phrases("en"), phrases(lang)
    for key, text in english.items():
        if isinstance(text, str) and text.startswith("Warning: "):
            yield "sentences", text, own[key]
    for group in ("reasons", "approximations"):
        yield from (("sentences", text, own[group][key]) for key, text in english[group].items())
    yield from (("sentences", english[key], own[key]) for key in ("posterior", "learned_run"))


@functools.cache
def templates(lang: str) -> dict[str, list[Template]]:
    """Return each table, with the templates that say most first."""
    found: dict[str, list[Template]] = {table: [] for table in TABLES}
    for table, english, translation in (*entries(lang), *_of_reports(lang)):
        found[table].append(Template.of(english, translation))
    for table_of_templates in found.values():
        table_of_templates.sort(key=lambda template: -sum(map(len, template.texts)))
    return found
