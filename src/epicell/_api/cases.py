"""Read a table of cases."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from epicell._api.options import Location
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions, check_read_options
from epicell._inputs.cases.questions import read_series
from epicell._inputs.cases.series import CaseSeries
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.dates import as_datetime64
from epicell._inputs.files import File, read_file
from epicell._inputs.tables import Table, read_table, table_in_memory
from epicell._messages import Message
from epicell._messages.templates import Interface
from epicell._report import cases as wording
from epicell._results import tables
from epicell._results.folders import is_input, write_with_sidecar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data = str | os.PathLike[str] | Any
"""A file, a DataFrame, a map of columns or an array."""


@dataclass(frozen=True)
class DataTable:
    """A table with its header found, and the files behind it."""

    sheet: Sheet
    paths: list[Path]
    digests: dict[str, str]


def open_table(data: Data, name: str, sheet: str | None = None) -> tuple[Table, File | None]:
    """Read a file, or a table in memory, which messages call `name`."""
    if not isinstance(data, str | os.PathLike):
        return table_in_memory(data.table if isinstance(data, Cases) else data, name), None
    file = read_file(_path(data))
    return read_table(file, sheet=sheet), file


def _path(data: Location) -> Path:
    return Path(os.path.expanduser(data))  # noqa: PTH111 (Path's can raise)


def open_data(data: Data, reading: ReadOptions) -> DataTable:
    """Read a table of cases, and find its header."""
    check_read_options(reading)
    table, file = open_table(data, "data", reading.get("sheet"))
    table = replace(table, decimal=reading.get("decimal") or "", decimal_option="decimal")
    if file is None:
        return DataTable(Sheet(table), [], {})
    return DataTable(Sheet(table), [_path(data).resolve()], {file.name: file.digest})


class Cases:
    """A surveillance table as counts by time and location, made by `cases`.

    Example:
        >>> table = epicell.cases({"week": [1, 2, 3], "cases": [4, 9, 7]})
        >>> table
        <epicell.Cases: 1 to 3, locations: 1>
    """

    __module__ = "epicell"

    def __init__(self, series: CaseSeries, inputs: Collection[Path] = ()) -> None:
        self._series, self._inputs = series, inputs

    @property
    def table(self) -> pd.DataFrame:
        """The table in cases.csv: `time`, `location` and `value`, which is NaN where missing.

        With `every`, the column `is_partial` marks the periods that are not whole. The locations
        that the file marks as totals are the `aggregates` of `to_dict`.

        Example:
            >>> epicell.cases({"week": [1, 2, 3], "cases": [4, 9, 7]}).table["value"].tolist()
            [4.0, 9.0, 7.0]
        """
        table = self._series.table.drop(columns="since", errors="ignore")
        if self._series.is_dated:
            return table.assign(time=as_datetime64(table["time"].to_numpy(), "s"))
        is_whole = (table["time"] % 1 == 0).all() and table["time"].abs().max() < 2**53
        return table.astype({"time": "int64"} if is_whole else {})

    @property
    def notes(self) -> list[str]:
        """The warnings: what was assumed or left out, and the other plausible readings.

        Example:
            >>> notes = epicell.cases("cases.csv").notes
        """
        return list(self._series.notes)

    def to_dict(self) -> dict[str, Any]:
        """Say how the table was understood.

        Returns:
            Its layout, columns, times and locations, the `reasons` for each choice, and the
            `questions` that had another plausible answer, as plain data.

        Example:
            >>> epicell.cases("cases.csv").to_dict()["locations"]
            1
        """
        return wording.facts(self._series)

    def describe(self, *, lang: str = "en", interface: Interface = "terminal") -> str:
        """Say how the table was understood and why, in sentences.

        Args:
            lang: "en" or "es".
            interface: Whether an option is called by its flag, or for "python" by its argument.

        Returns:
            A sentence a line.

        Example:
            >>> text = epicell.cases("cases.csv").describe(lang="es")
        """
        return "\n".join(wording.sentences(self._series, lang, interface))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the locations with the most cases. A gap in the data is a gap in the line.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.

        Returns:
            The axes.

        Example:
            >>> ax = epicell.cases("cases.csv").plot()
        """
        from epicell._report.figures import plot_cases

        return plot_cases(self._series, ax)

    def save(self, folder: Location) -> list[Path]:
        """Write the table as cases.csv. If some locations are totals, `is_total` marks them.

        Args:
            folder: Where to write it.

        Returns:
            The path of the file, in a list.

        Example:
            >>> [path.name for path in epicell.cases("cases.csv").save("tidy")]
            ['cases.csv']
        """
        if is_input(path := Path(folder, "cases.csv"), self._inputs):
            raise InputError(Message("api.cases-would-replace-input", path))
        table = self.table
        if (table["value"].dropna() % 1 == 0).all() and not table["value"].abs().max() > 2**53:
            table = table.astype({"value": "Int64"})
        if aggregates := self._series.aggregates:
            table = table.assign(is_total=table["location"].isin(aggregates))
        return [write_with_sidecar(path, tables.csv_writer(table))]

    def __repr__(self) -> str:
        return "<epicell.Cases: {first} to {last}, locations: {locations}>".format(**self.to_dict())


def cases(data: Data, *, as_of: object = None, **reading: Unpack[ReadOptions]) -> Cases:
    """Read a surveillance table of any usual shape. What is not given, its content decides.

    Args:
        data: A file, a DataFrame, a map of columns or an array.
        as_of: A date or a time. The table is read as it stood then: with no later row or version.
        **reading: Any of the options below, which override what the content suggests.
        time, location, value: Columns, by name or by position from 1. Several values are summed.
        where: Keeps the rows with these labels, as in {"disease": ["Dengue", "Zika"]}. A place's
            name or code may stand alone, as in "Cali".
        layout: "long", "wide", "across" (a column for each time), "matrix" or "list".
        date_order: "day-first", "month-first", or "as-stored" to undo no spreadsheet's swap.
        weeks: "cdc" for epidemiological weeks, from Sunday, or "iso".
        year: The year of times that have none.
        decimal: "." or ",".
        dash, gaps: Whether a dash, and a time with no row, is "zero" or "missing". With gaps
            "carried", the next count holds its cases.
        dated: Whether a date is the "start" or the "end" of its week or month, for a fit.
        cumulative: Whether the counts are running totals, to be turned into new cases.
        every: Sums by "week" or "month".
        reported: The column of the dates on which rows became known, for `as_of`.
        repeats: Whether rows that nothing else tells apart are added ("sum") or replaced ("last").
        totals: The places or groups that are totals of others, or "none".
        sheet: The sheet of a workbook.

    Returns:
        The counts by time and location, with how they were understood.

    Raises:
        AmbiguousTableError: Two readings are about as likely, and give different numbers.

    Example:
        >>> list(epicell.cases({"week": [1, 2, 3], "cases": [4, 9, 7]}).table)
        ['time', 'location', 'value']
    """
    opened = open_data(data, reading)
    return Cases(read_series(opened.sheet, reading, as_of), opened.paths)
