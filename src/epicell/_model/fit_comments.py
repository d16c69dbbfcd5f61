"""The comments with which a fitted model's file tells of its fit."""

import itertools
from collections.abc import Iterable

_MARK = "# fit: "
_WARNING = "# fit! "


def with_fit_comments(text: str, remarks: Iterable[str], warnings: Iterable[str]) -> str:
    """Put them after the comments that the file starts with, in place of an earlier fit's."""
    lines = [line for line in text.split("\n") if not line.startswith((_MARK, _WARNING))]
    head = list(itertools.takewhile(lambda line: line.startswith("#"), lines))
    added = [
        mark + " ".join(sentence.split())
        for mark, sentences in ((_WARNING, warnings), (_MARK, remarks))
        for sentence in sentences
    ]
    return "\n".join([*head, *added, *lines[len(head) :]])


def fit_notes(name: str, text: str) -> list[str]:
    """Point to the warnings in a model's text, if it has any."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(_WARNING):
            return [
                f"{name}:{number}: these values come from a fit with warnings. Read them in the "
                "comments there."
            ]
    return []
