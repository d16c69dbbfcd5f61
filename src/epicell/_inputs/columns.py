"""A table's column of texts, which can be worked on through its distinct values."""

import functools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Codes = NDArray[np.int32]
RowNumbers = NDArray[np.intp]


class Column(Sequence[str]):
    """An immutable sequence of texts, with a dictionary encoding that is made on demand.

    Row k holds `labels[codes[k]]`. So work is done once for each label, and NumPy spreads it over
    the rows.
    """

    @staticmethod
    def of(texts: Iterable[str]) -> "Column":
        """Return the column of these texts."""
        return texts if isinstance(texts, Column) else _ListColumn(list(texts))

    @staticmethod
    def from_codes(labels: Sequence[str], codes: ArrayLike) -> "Column":
        """Return the column whose row k is `labels[codes[k]]`. Labels may repeat or be unused."""
        return _CodedColumn(list(labels), np.asarray(codes, np.int32))

    @property
    def labels(self) -> list[str]:
        """The distinct texts, in order of first appearance."""
        return self._encoding[0]

    @property
    def codes(self) -> Codes:
        """The position in `labels` of each row's text."""
        return self._encoding[1]

    @property
    def n_distinct(self) -> int:
        return len(self.labels)

    @abstractmethod
    def take(self, rows: RowNumbers) -> "Column":
        """Return the column of the rows with these numbers."""

    @abstractmethod
    def _text(self, row: int) -> str: ...

    @abstractmethod
    def _slice(self, rows: slice) -> "Column": ...

    @abstractmethod
    def _encode(self) -> tuple[list[str], Codes]: ...

    @functools.cached_property
    def _encoding(self) -> tuple[list[str], Codes]:
        return self._encode()

    @overload
    def __getitem__(self, key: int) -> str: ...
    @overload
    def __getitem__(self, key: slice) -> "Column": ...
    def __getitem__(self, key: int | slice) -> "str | Column":
        return self._slice(key) if isinstance(key, slice) else self._text(key)

    def __iter__(self) -> Iterator[str]:
        return iter(np.array(self.labels, object)[self.codes])

    def __contains__(self, text: object) -> bool:
        return text in self.labels

    def matches(self, text: str) -> NDArray[np.bool_]:
        """Tell for each row whether it holds this text."""
        return np.equal(self.codes, self.labels.index(text) if text in self else -1)

    def count(self, value: str) -> int:
        return int(np.count_nonzero(self.matches(value)))

    def index(self, value: str, start: int = 0, stop: int | None = None) -> int:
        rows = np.flatnonzero(self.matches(value)[start:stop])
        if not len(rows):
            raise ValueError(f"{value!r} is not in the column")
        return range(len(self))[start:stop][int(rows[0])]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column | list) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.labels, dtype or str)[self.codes]

    def __repr__(self) -> str:
        return f"Column({list(self[:5])}, {len(self)} rows)"


class _ListColumn(Column):
    """A column that is stored as Python strings."""

    def __init__(self, texts: list[str]) -> None:
        self._texts = texts

    def __len__(self) -> int:
        return len(self._texts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def take(self, rows: RowNumbers) -> Column:
        return _ListColumn([self._texts[row] for row in np.asarray(rows).tolist()])

    def _text(self, row: int) -> str:
        return self._texts[row]

    def _slice(self, rows: slice) -> Column:
        return _ListColumn(self._texts[rows])

    def _encode(self) -> tuple[list[str], Codes]:
        index: dict[str, int] = {}
        codes = np.array([index.setdefault(text, len(index)) for text in self._texts], np.int32)
        return list(index), codes


class _CodedColumn(Column):
    """A column that is stored as positions in a list of texts, which may repeat or be unused."""

    def __init__(self, texts: list[str], positions: Codes) -> None:
        self._texts, self._positions = texts, positions

    def __len__(self) -> int:
        return len(self._positions)

    def take(self, rows: RowNumbers) -> Column:
        return _CodedColumn(self._texts, self._positions[rows])

    def _text(self, row: int) -> str:
        return self._texts[int(self._positions[row])]

    def _slice(self, rows: slice) -> Column:
        return _CodedColumn(self._texts, self._positions[rows])

    def _encode(self) -> tuple[list[str], Codes]:
        first_rows, codes = factorize(self._positions)
        used = _ListColumn([self._texts[k] for k in self._positions[first_rows].tolist()])
        return used.labels, codes if used.n_distinct == len(used) else used.codes[codes]


def factorize(values: NDArray[np.integer[Any]]) -> tuple[RowNumbers, Codes]:
    """Number the distinct integers in order of first appearance.

    Returns the row at which each first appears, and each row's number.
    """
    size = len(values)
    if not size:
        return np.empty(0, np.intp), np.empty(0, np.int32)
    low, high = int(values.min()), int(values.max())
    if high - low < 4 * size:  # A table with a slot for each value is faster than sorting.
        slots, n_slots = values - values.dtype.type(low), high - low + 1
    else:
        distinct, slots = np.unique(values, return_inverse=True)
        n_slots = len(distinct)
    first = np.full(n_slots, size, np.int32)
    np.minimum.at(first, slots, np.arange(size, dtype=np.int32))
    first_rows = np.sort(first[first < size]).astype(np.intp)
    first[slots[first_rows]] = np.arange(len(first_rows), dtype=np.int32)
    return first_rows, first[slots]
