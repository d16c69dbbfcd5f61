"""A table's column of texts, which can be worked on through its distinct values."""

import functools
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Codes = NDArray[np.int32]
RowNumbers = NDArray[np.intp]
RowMask = NDArray[np.bool_]

WHOLE_NUMBER = r"^(0|-?[1-9][0-9]{0,14})$"
BULK_ROWS = 20_000
"""From about this many rows, Polars saves more time than importing it takes."""


class Column(Sequence[str]):
    """An immutable sequence of texts, with a dictionary encoding that is made on demand.

    Row k holds `labels[codes[k]]`. So work is done once for each label, and NumPy spreads it over
    the rows. The methods here do that work in Python, and `SeriesColumn` does it in Polars.
    """

    is_bulk: ClassVar[bool] = False
    """Whether Polars holds it."""

    @staticmethod
    def of(texts: Iterable[str]) -> "Column":
        """Return the column of these texts."""
        return texts if isinstance(texts, Column) else _ListColumn(list(texts))

    @staticmethod
    def from_codes(labels: Sequence[str], codes: ArrayLike) -> "Column":
        """Return the column whose row k is `labels[codes[k]]`. Labels may repeat or be unused."""
        return _CodedColumn(list(labels), np.asarray(codes, np.int32))

    @staticmethod
    def of_integers(values: NDArray[np.int64]) -> "Column":
        """Return the column that spells these numbers."""
        if len(values) < BULK_ROWS:
            return Column.of(map(str, values.tolist()))
        from epicell._inputs.series_columns import integer_column

        return integer_column(values)

    @staticmethod
    def concat(*columns: "Column") -> "Column":
        """Return the rows of several columns, one after another."""
        return max(columns, key=lambda column: column.is_bulk)._concat(columns)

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

    @property
    def distinct(self) -> "Column":
        """The labels as a column, which for a large one takes no Python strings."""
        return _ListColumn(self.labels)

    def assume_distinct(self) -> "Column":
        """Return the column, on the promise that its texts differ, which spares comparing them."""
        return self

    def first_repeat(self) -> int | None:
        """Return the first row whose text an earlier row has."""
        if self.n_distinct == len(self):
            return None
        return int(np.argmax(self.codes != np.arange(len(self))))

    def code_of(self, text: str) -> int | None:
        """Return the position of a text in `labels`, if it is there."""
        return self._code_by_label.get(text)

    def codes_of(self, texts: "Column") -> RowNumbers:
        """Return the position in `labels` of each of some texts, or -1 if it is not there."""
        if texts.is_bulk:
            return texts.distinct._codes_in(self)[texts.codes]
        return np.array([self._code_by_label.get(text, -1) for text in texts], np.intp)

    def matches(self, text: str) -> RowMask:
        """Tell for each row whether it holds this text."""
        code = self.code_of(text)
        return np.equal(self.codes, -1 if code is None else code)

    def search(self, pattern: str) -> RowMask:
        """Tell for each row whether it has a match. Both Python and Rust must know the syntax."""
        search = re.compile(pattern).search
        return np.array([bool(search(label)) for label in self.labels], np.bool_)[self.codes]

    def floats(self) -> NDArray[np.float64]:
        """Return a column that holds only plain numbers, with a decimal point or comma."""
        return np.array([float(label.replace(",", ".")) for label in self.labels])[self.codes]

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether each text is a whole number as Python writes it, which a float holds exactly."""
        return all(part.search(WHOLE_NUMBER).all() for part in (self[:100], self))

    def lower(self) -> "Column":
        """Return the column in lower case."""
        return Column.from_codes([label.lower() for label in self.labels], self.codes)

    def translate(self, letters: Mapping[str, str]) -> "Column":
        """Return the column with some letters replaced."""
        table = {ord(letter): other for letter, other in letters.items()}
        return Column.from_codes([label.translate(table) for label in self.labels], self.codes)

    def argsort(self) -> RowNumbers:
        """Return the rows in the order of their texts' code points."""
        texts = list(self)
        return np.array(sorted(range(len(texts)), key=texts.__getitem__), np.intp)

    def where(self, kept: RowMask) -> "Column":
        """Return the column of the rows that are marked."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def edit(self, chosen: RowMask, function: Callable[[str], str]) -> "Column":
        """Return the column with a function applied to the texts of the rows that are marked."""
        if not chosen.any():
            return self
        old = self.where(chosen)
        return self.put(chosen, Column.from_codes([*map(function, old.labels)], old.codes))

    def put(self, chosen: RowMask, texts: "Column") -> "Column":
        """Return the column with other texts in the rows that are marked."""
        rows = np.arange(len(self))
        rows[chosen] = len(self) + np.arange(len(texts))
        return Column.concat(self, texts).take(rows)

    @abstractmethod
    def take(self, rows: RowNumbers) -> "Column":
        """Return the column of the rows with these numbers."""

    @abstractmethod
    def _text(self, row: int) -> str: ...

    @abstractmethod
    def _slice(self, rows: slice) -> "Column": ...

    @abstractmethod
    def _encode(self) -> tuple[list[str], Codes]: ...

    def _codes_in(self, other: "Column") -> RowNumbers:
        """Return the code that another column has for each of these distinct texts, or -1."""
        found, codes = self.codes_of(other.distinct), np.full(len(self), -1, np.intp)
        codes[found[found >= 0]] = np.flatnonzero(found >= 0)
        return codes

    def _concat(self, columns: Sequence["Column"]) -> "Column":
        """Join columns in the form in which this one is stored."""
        return _ListColumn([text for column in columns for text in column])

    @functools.cached_property
    def _code_by_label(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.labels)}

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
        return isinstance(text, str) and self.code_of(text) is not None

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
