"""Text that remembers the file and the line of each of its parts."""

import bisect
import re
from collections.abc import Iterable
from dataclasses import dataclass

from epicell._errors import InputError


@dataclass(frozen=True)
class Passage:
    """The text from each of `starts` on comes from the matching one of `places`."""

    text: str
    starts: tuple[int, ...]
    places: tuple[str, ...]

    @staticmethod
    def of_file(name: str, text: str) -> "Passage":
        starts = (0, *(found.end() for found in re.finditer("\n", text)))
        return Passage(text, starts, tuple(f"{name}:{k + 1}" for k in range(len(starts))))

    @staticmethod
    def join(parts: Iterable["Passage"], between: str = "") -> "Passage":
        texts, starts, places, length = [], list[int](), list[str](), 0
        for part in parts:
            texts.append(part.text)
            starts += [length + start for start in part.starts]
            places += part.places
            length += len(part.text) + len(between)
        return Passage(between.join(texts), tuple(starts), tuple(places))

    def cut(self, start: int, end: int | None = None) -> "Passage":
        end = len(self.text) if end is None else end
        first = self._part(start)
        last = max(first, self._part(end - 1)) + 1
        starts = tuple(max(0, offset - start) for offset in self.starts[first:last])
        return Passage(self.text[start:end], starts, self.places[first:last])

    def used_at(self, place: str) -> "Passage":
        """Return a macro's body, whose places also say where it was used."""
        places = tuple(f"{own.partition(', used at ')[0]}, used at {place}" for own in self.places)
        return Passage(self.text, self.starts, places)

    def _part(self, offset: int) -> int:
        return max(0, bisect.bisect_right(self.starts, offset) - 1)

    def place(self, offset: int = 0) -> str:
        return self.places[self._part(offset)]

    def error(self, message: str, offset: int = 0) -> InputError:
        return InputError(f"{self.place(offset)}: {message}")


def quoted(text: str, most: int = 40) -> str:
    """Return a user's text on one line, cut short, for a message."""
    text = " ".join(text[: 10 * most].split())
    return f"'{text}'" if len(text) <= most else f"'{text[:most]}...'"
