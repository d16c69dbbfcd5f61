"""The texts that cells hold. They are kept as columns, since a table may have millions of them."""

from collections.abc import Iterable, Iterator, Mapping, Set

import numpy as np

from epicell._inputs.columns import Column
from epicell._space.arrays import Reals

EMPTY_TEXT = -1.0
"""The code of the empty text."""


class Vocabulary(Mapping[str, float]):
    """The number that stands for each text: from 1 in order of arrival, or `EMPTY_TEXT`."""

    def __init__(self, words: Column | None = None) -> None:
        self._words = Column.of([""]) if words is None else words

    def extended(self, texts: Column) -> tuple["Vocabulary", Reals]:
        """Return the vocabulary that has these texts too, and the code of each."""
        distinct = texts.distinct
        codes = self._words.codes_of(distinct)
        is_new = codes < 0
        codes[is_new] = len(self) + np.arange(np.count_nonzero(is_new))
        words = self._words
        if is_new.any():
            words = Column.concat(words, distinct.where(is_new)).assume_distinct()
        return Vocabulary(words), np.where(codes, codes, EMPTY_TEXT)[texts.codes]

    def texts(self, codes: Reals) -> Column:
        """Return the text of each code. One that stands for none gives the empty text."""
        is_known = (codes > 0) & (codes < len(self))
        return self._words.take(np.where(is_known, codes, 0).astype(np.intp))

    def __getitem__(self, word: str) -> float:
        if (code := self._words.code_of(word)) is None:
            raise KeyError(word)
        return float(code) if code else EMPTY_TEXT

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __len__(self) -> int:
        return len(self._words)


class Categories(Set[str]):
    """The set of a column's texts, without the empty one."""

    def __init__(self, texts: Column) -> None:
        distinct = texts.distinct
        self.labels = distinct.where(~distinct.matches("")).assume_distinct()

    def __contains__(self, word: object) -> bool:
        return word in self.labels

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def _from_iterable(cls, words: Iterable[str]) -> frozenset[str]:  # type: ignore[override]
        return frozenset(words)
