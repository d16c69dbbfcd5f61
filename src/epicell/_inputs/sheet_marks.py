"""What a table keeps of the sheet that it came from, besides its texts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from epicell._inputs.columns import Column


@dataclass(frozen=True)
class SheetMarks:
    """The merged numbers of a sheet, and whether any of its cells has no value.

    A number that is merged down may be a household's id, which each of its rows has, or a count,
    which they have between them. Only the table's user knows, so the table has it in the first row
    alone, and `merged` holds it for the other rows, by column and then by line.
    """

    merged: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    has_faults: bool = False

    def without_columns(self, count: int) -> "SheetMarks":
        """Return the marks of the table that is left once its first columns are dropped."""
        return replace(self, merged={k - count: texts for k, texts in self.merged.items()})

    def fill(self, column: int, texts: Column, lines: Iterable[int]) -> Column:
        """Return a column in which each row under a merged number has that number."""
        if not (merged := self.merged.get(column)):
            return texts
        return Column.of(merged.get(line, text) for text, line in zip(texts, lines, strict=True))
