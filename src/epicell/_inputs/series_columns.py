"""Large columns, which Polars stores and works on. Importing this module imports Polars."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epicell._inputs.columns import BULK_ROWS, Codes, Column, RowMask, RowNumbers, factorize

_ROWS_AT_A_TIME = 2**14
_SCANS_BEFORE_INDEX = 32
"""A dict of the labels costs about as much as this many searches through them."""


class SeriesColumn(Column):
    """A column whose row k is `texts[positions[k]]`, or `texts[k]` if it has no positions.

    `texts` is a Polars series of strings with no nulls. They may repeat, or be unused.
    """

    is_bulk = True

    def __init__(
        self, texts: pl.Series, positions: Codes | None = None, *, is_distinct: bool = False
    ) -> None:
        if positions is not None and 2 * len(positions) < len(texts):
            texts, positions = texts.gather(positions), None  # So that a sample is cheap to use.
        self._texts, self._positions, self._is_distinct = texts, positions, is_distinct
        self._n_scans = 0

    def __len__(self) -> int:
        return len(self._texts if self._positions is None else self._positions)

    def __iter__(self) -> Iterator[str]:
        if self._positions is not None and 4 * len(self._texts) < len(self):
            yield from super().__iter__()  # Rows then share their strings.
        else:
            for start in range(0, len(self), _ROWS_AT_A_TIME):
                yield from self._slice(slice(start, start + _ROWS_AT_A_TIME))._series().to_list()

    def __contains__(self, text: object) -> bool:
        if self._is_distinct or "_dictionary" in vars(self):
            return super().__contains__(text)
        return isinstance(text, str) and bool(self.matches(text).any())

    @functools.cached_property
    def labels(self) -> list[str]:
        return list(self._dictionary[0].to_list())

    @property
    def codes(self) -> Codes:
        return self._dictionary[1]

    @property
    def n_distinct(self) -> int:
        return len(self.distinct)

    @property
    def distinct(self) -> "SeriesColumn":
        return self if self._is_distinct else SeriesColumn(self._dictionary[0], is_distinct=True)

    def assume_distinct(self) -> "SeriesColumn":
        return SeriesColumn(self._series(), is_distinct=True)

    def code_of(self, text: str) -> int | None:
        self._n_scans += 1
        if self._n_scans > _SCANS_BEFORE_INDEX:
            return super().code_of(text)
        codes = np.flatnonzero(self.distinct.matches(text))
        return int(codes[0]) if len(codes) else None

    def codes_of(self, texts: Column) -> RowNumbers:
        if min(len(self), len(texts)) >= BULK_ROWS:
            joint = Column.concat(self.distinct, texts).codes[self.n_distinct :]
            return np.where(joint < self.n_distinct, joint, -1).astype(np.intp)
        known = self.distinct._texts.to_frame("text").with_row_index("code")
        asked = _as_series_column(texts)
        pairs = asked._texts.to_frame("text").with_row_index("row").join(known, on="text")
        codes = np.full(len(asked._texts), -1, np.intp)
        codes[pairs["row"].to_numpy()] = pairs["code"].to_numpy()
        return asked._spread(codes)

    def matches(self, text: str) -> RowMask:
        return self._spread((self._texts == _encodable(text)).to_numpy())

    def search(self, pattern: str) -> RowMask:
        return self._spread(self._texts.str.contains(pattern).to_numpy())

    def floats(self) -> NDArray[np.float64]:
        numbers = self._texts.cast(pl.Float64, strict=False)  # An unused text may be anything.
        if np.isnan(values := self._spread(numbers.to_numpy())).any():
            with_points = self._texts.str.replace(",", ".", literal=True)
            return self._spread(with_points.cast(pl.Float64, strict=False).to_numpy())
        return values

    def lower(self) -> Column:
        return SeriesColumn(self._texts.str.to_lowercase(), self._positions)

    def translate(self, letters: Mapping[str, str]) -> Column:
        texts = self._texts.str.replace_many(list(letters), list(letters.values()))
        return SeriesColumn(texts, self._positions)

    def argsort(self) -> RowNumbers:
        return np.asarray(self._series().arg_sort().to_numpy(), np.intp)

    def take(self, rows: RowNumbers) -> "SeriesColumn":
        if self._positions is None:
            return SeriesColumn(self._texts.gather(rows))
        return SeriesColumn(self._texts, self._positions[rows])

    def compacted(self) -> "SeriesColumn | None":
        """Return the column with each text stored once, or None if few of them repeat."""
        if 4 * self.n_distinct > len(self):
            return None
        # Through Python, since a gathered series keeps the whole of its source's text alive.
        return SeriesColumn(pl.Series(self.labels, dtype=pl.String), self.codes)

    def _text(self, row: int) -> str:
        position = range(len(self))[row] if self._positions is None else self._positions[row]
        return str(self._texts[int(position)])

    def _slice(self, rows: slice) -> "SeriesColumn":
        if self._positions is not None:
            return SeriesColumn(self._texts, self._positions[rows])
        start, stop, step = rows.indices(len(self))
        if step == 1:
            return SeriesColumn(self._texts.slice(start, max(stop - start, 0)))
        return self.take(np.arange(start, stop, step))

    def _encode(self) -> tuple[list[str], Codes]:
        return self.labels, self.codes

    def _concat(self, columns: Sequence[Column]) -> Column:
        parts = [_as_series_column(column) for column in columns]
        texts = pl.concat([part._texts for part in parts], rechunk=False)
        if all(part._positions is None for part in parts):
            return SeriesColumn(texts)
        offsets = np.cumsum([0, *(len(part._texts) for part in parts)]).tolist()
        positions = [
            part._spread(np.arange(start, stop, dtype=np.int32))
            for part, start, stop in zip(parts, offsets, offsets[1:], strict=False)
        ]
        return SeriesColumn(texts, np.concatenate(positions))

    @functools.cached_property
    def _dictionary(self) -> tuple[pl.Series, Codes]:
        """The distinct texts in order of first appearance, and each row's position among them."""
        if self._is_distinct:
            return self._texts, np.arange(len(self), dtype=np.int32)
        if self._positions is None or 2 * len(self._texts) > len(self):
            series = self._series()
            if len(self) and self.is_whole:  # Ids mostly are, and small ones need no hashing.
                values = series.cast(pl.Int64).to_numpy()
                if np.ptp(values) < 2 * len(values):
                    first_rows, codes = factorize(values)
                    return series.gather(first_rows), codes
            return encode(series)
        texts, text_codes = encode(self._texts)
        stored = text_codes[self._positions]
        first_rows, codes = factorize(stored)
        return texts.gather(stored[first_rows]), codes

    def _series(self) -> pl.Series:
        return self._texts if self._positions is None else self._texts.gather(self._positions)

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each row the value of its stored text."""
        if self._positions is not None:
            return np.asarray(values[self._positions])
        return np.require(values, requirements="W")  # Polars lends its memory read-only.


def integer_column(values: NDArray[np.int64]) -> SeriesColumn:
    """Return the column that spells these numbers."""
    return SeriesColumn(pl.Series(values).cast(pl.String))


def encode(series: pl.Series) -> tuple[pl.Series, Codes]:
    """Return a series' distinct values in order of first appearance, and each row's among them.

    It groups the rows by hash, and then compares them, so equal hashes do no harm. Polars' own
    categories take several times as long.
    """
    leaders = _first_with_same_key(series.hash().to_numpy(writable=True))
    is_first = leaders == np.arange(len(series), dtype=np.int32)
    if is_first.all():
        return series, leaders
    distinct, codes = _numbered(series, leaders, is_first)
    if len(strays := np.flatnonzero(distinct.gather(codes).ne_missing(series).to_numpy())):
        ranks = series.gather(strays).rank("dense").fill_null(0).to_numpy()
        first_rows, stray_codes = factorize(ranks)
        leaders[strays], is_first[strays[first_rows]] = strays[first_rows][stray_codes], True
        return _numbered(series, leaders, is_first)
    return distinct, codes


def _first_with_same_key(keys: NDArray[np.uint64]) -> Codes:
    """Return for each row the first one whose key has the same high bits. It overwrites the keys.

    The low bits give way to the row's number, so one plain sort does it. That stays fast where a
    hash table would outgrow the processor's cache.
    """
    size, mask = len(keys), np.uint64(2 ** len(keys).bit_length() - 1)
    keys &= ~mask
    keys |= np.arange(size, dtype=np.uint32)
    keys.sort()
    rows = keys.astype(np.uint32).view(np.int32) & np.int32(mask)
    keys &= ~mask
    starts = np.flatnonzero(np.concatenate([[size > 0], keys[1:] != keys[:-1]]))
    if len(starts) == size:
        return np.arange(size, dtype=np.int32)
    leaders = np.empty(size, np.int32)
    leaders[rows] = np.repeat(rows[starts], np.diff(starts, append=size))
    return leaders


def _numbered(series: pl.Series, leaders: Codes, is_first: RowMask) -> tuple[pl.Series, Codes]:
    codes = np.cumsum(is_first, dtype=np.int32) - np.int32(1)
    return series.filter(pl.Series(is_first)).rechunk(), codes[leaders]


def _as_series_column(column: Column) -> SeriesColumn:
    if isinstance(column, SeriesColumn):
        return column
    texts, positions = (
        (list(column), None) if len(column) < BULK_ROWS else (column.labels, column.codes)
    )
    try:
        return SeriesColumn(pl.Series(texts, dtype=pl.String), positions)
    except (UnicodeEncodeError, TypeError):
        return SeriesColumn(pl.Series([*map(_encodable, texts)], dtype=pl.String), positions)


def _encodable(text: str) -> str:
    """Replace lone surrogates, which a command's arguments can hold and Polars cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def as_series(column: Column) -> pl.Series:
    """Return the texts of any column."""
    return _as_series_column(column)._series()
