"""Read a table of cases."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from epicell._analysis.nowcast import read_with_nowcast
from epicell._api.case_maps import MapOptions, case_map, column_of_codes
from epicell._api.nowcast import Nowcast, nowcast_dataset
from epicell._api.options import Location, seed_or_fresh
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
from epicell._results.existing import REPORT_FILE
from epicell._results.folders import Writer, is_input, write_folder, write_with_sidecar
from epicell._results.ownership import with_trailer

if TYPE_CHECKING:
    import xarray as xr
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


def open_data(data: Data, reading: ReadOptions, name: str = "data") -> DataTable:
    """Read a table of cases, and find its header. Messages call one in memory `name`."""
    check_read_options(reading)
    table, file = open_table(data, name, reading.get("sheet"))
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

    def __init__(
        self,
        series: CaseSeries,
        inputs: Collection[Path] = (),
        mapped: "xr.Dataset | None" = None,
        nowcast: Nowcast | None = None,
    ) -> None:
        """`mapped` has the cases by place, with their borders and the hashes of the files."""
        self._series, self._inputs, self._mapped = series, inputs, mapped
        self._nowcast = nowcast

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
    def places(self) -> pd.DataFrame:
        """The table in places.csv: the cases, peak and arrival in each place of the `map`.

        Example:
            >>> table = epicell.cases("cases.csv", map="towns.geojson").places  # doctest: +SKIP
        """
        from epicell._report.choropleth.case_map import places_table

        if self._mapped is None:
            raise InputError(Message("places.no-case-map"))
        return places_table(self._mapped, self._series)

    @property
    def nowcast(self) -> Nowcast:
        """What the latest counts will come to, if the table was read with `nowcast=True`.

        Example:
            >>> table = epicell.cases("list.csv", nowcast=True).nowcast.table  # doctest: +SKIP
        """
        if self._nowcast is None:
            raise InputError(Message("nowcast.not-asked-for"))
        return self._nowcast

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
            `questions` that had another plausible answer, as plain data. A `nowcast` is there too.

        Example:
            >>> epicell.cases("cases.csv").to_dict()["locations"]
            1
        """
        facts = wording.facts(self._series)
        return facts | {"nowcast": self._nowcast.to_dict()} if self._nowcast else facts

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
        texts = wording.sentences(self._series, lang, interface)
        if self._nowcast:
            texts += ["", self._nowcast.describe(lang=lang, interface=interface)]
        return "\n".join(texts)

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

    def save(self, folder: Location, *, report: bool = True, lang: str = "en") -> list[Path]:
        """Write the table as cases.csv. If some locations are totals, `is_total` marks them.

        Args:
            folder: Where to write it. With a `map`, places.csv goes there too, and with a
                `nowcast` its files.
            report: Whether a `map` or a `nowcast` is drawn, in report.html.
            lang: The report's language: "en" or "es".

        Returns:
            The paths of the files.

        Example:
            >>> [path.name for path in epicell.cases("cases.csv").save("tidy")]
            ['cases.csv']
        """
        if is_input(path := Path(folder, "cases.csv"), self._inputs):
            raise InputError(Message("api.cases-would-replace-input", path))
        map_writers = self._map_writers(report and not self._nowcast, lang)
        for name in map_writers:
            if is_input(Path(folder, name), self._inputs):
                raise InputError(Message("results.would-replace-input", Path(folder, name)))
        table = self.table
        if (table["value"].dropna() % 1 == 0).all() and not table["value"].abs().max() > 2**53:
            table = table.astype({"value": "Int64"})
        if aggregates := self._series.aggregates:
            table = table.assign(is_total=table["location"].isin(aggregates))
        saved = self._nowcast.save(folder, report=report, lang=lang) if self._nowcast else []
        files = [write_with_sidecar(path, tables.csv_writer(table)), *saved]
        if places := map_writers.pop("places.csv", None):
            files.append(write_with_sidecar(Path(folder, "places.csv"), places))
        return files + (write_folder(Path(folder), map_writers) if map_writers else [])

    def _map_writers(self, report: bool, lang: str) -> dict[str, Writer]:
        """Make the page now, so that a wrong language is refused before anything is written."""
        if self._mapped is None:
            return {}
        from epicell._report.choropleth.case_map import cases_page
        from epicell._results.place_tables import with_whole_numbers

        writers = {"places.csv": tables.csv_writer(with_whole_numbers(self.places))}
        if report:
            page = cases_page(self._mapped, self._series, lang)
            writers[REPORT_FILE] = with_trailer(lambda path: path.write_text(page, "utf-8"))
        return writers

    def __repr__(self) -> str:
        return "<epicell.Cases: {first} to {last}, locations: {locations}>".format(**self.to_dict())


def cases(
    data: Data,
    *,
    as_of: object = None,
    nowcast: bool = False,
    seed: int | None = None,
    map: Location | None = None,
    map_key: str | None = None,
    map_layer: str | None = None,
    map_population: str | None = None,
    **reading: Unpack[ReadOptions],
) -> Cases:
    """Read a surveillance table of any usual shape. What is not given, its content decides.

    Args:
        data: A file, a DataFrame, a map of columns or an array.
        as_of: A date or a time. The table is read as it stood then: with no later row or version.
        nowcast: Whether to estimate what the latest counts will come to, from the dates in
            `reported` or from the table's versions. `as_of` is then by default the last of those.
        seed: Fixes the nowcast's samples. It is 0 by default, so a table always gives the same.
        map: A boundary file, on which `save` draws the locations.
        map_key: Its column that names each place, or several with commas. By default, the one
            that matches most locations.
        map_layer: Its layer, if it has several.
        map_population: The column of the table or of the map that gives rates. By default, one
            that is called the population.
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
        reported: The column of the dates on which rows became known, for `as_of` and `nowcast`.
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
    drawn = MapOptions(map, map_key, map_layer, map_population)
    opened = open_data(data, reading)
    seed, codes = seed_or_fresh(0 if seed is None else seed), None
    if map is not None and not reading.get("location"):
        codes = column_of_codes(
            drawn, read_series(opened.sheet, reading, as_of), opened.sheet.table
        )
    chosen = reading | {"location": codes} if codes else reading
    series, estimate = read_with_nowcast(opened.sheet, chosen, as_of, nowcast=nowcast, seed=seed)
    if codes:
        why = Message("places.matches-the-map", column=codes)
        reasons = [(topic, why if topic == "place" else text) for topic, text in series.reasons]
        series = replace(series, reasons=list(dict.fromkeys(reasons)))
    inputs, digests, places, mapped = opened.paths, opened.digests, None, None
    if map is not None:
        # If a time with no row had no cases, then nor had a place with no row.
        is_complete = reading.get("gaps") == "zero"
        places = case_map(drawn, series, opened.sheet.table, covers_map=is_complete)
        inputs = [*inputs, *places.files]
        digests = digests | {str(path): digest for path, digest in places.files.items()}
        mapped = places.dataset.assign(cases=places.by_place(series.wide(), absent=0))
        mapped = mapped.assign_attrs(inputs=digests)
        series = replace(series, notes=[*series.notes, *places.notes])
    if estimate is None:
        return Cases(series, inputs, mapped)
    dataset = nowcast_dataset(series, estimate, places, digests, seed)
    return Cases(series, inputs, mapped, Nowcast(lambda: dataset, inputs=inputs))
