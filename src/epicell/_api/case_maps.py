"""Put the locations of a table of cases on a boundary file, for any command that reads one."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from epicell._api.options import Location
from epicell._errors import InputError
from epicell._inputs.boundaries import Features, read_boundaries
from epicell._inputs.boundaries.matching import find_places, matches_by_column, unmatched_notes
from epicell._inputs.boundaries.place_map import PlaceMap, key_column, place_map
from epicell._inputs.boundaries.populations import (
    people_by_place,
    people_over_time,
    population_columns,
)
from epicell._inputs.cases.place_names import ALL_PLACES
from epicell._inputs.cases.series import CaseSeries
from epicell._inputs.columns import Column
from epicell._inputs.files import File, read_file
from epicell._inputs.tables import Table
from epicell._messages import Message, listing, option, suggest
from epicell._results.place_tables import map_variables

_MOST_NAMESAKES = 1.5
"""The codes that a table may have for each name."""


@dataclass(frozen=True)
class MapOptions:
    """The arguments `map`, `map_key`, `map_layer` and `map_population`."""

    file: Location | None
    key: str | None = None
    layer: str | None = None
    population: str | None = None

    def __post_init__(self) -> None:
        given = {"map_key": self.key, "map_layer": self.layer, "map_population": self.population}
        for name, value in given.items():
            if value is not None and self.file is None:
                raise InputError(Message("places.needs-map", option(name)))

    @functools.cached_property
    def boundaries(self) -> tuple[Features, dict[Path, str]]:
        """The layer, and the SHA-256 of each file that was read."""
        return _read(self)


@dataclass(frozen=True)
class CaseMap:
    """The locations of a table of cases on a map.

    Attributes:
        dataset: The borders by `place`, with `place_people` if a column gives them.
        place_of: The place of each location that is shown. Totals of other locations are not.
        files: The path and the SHA-256 of each file that was read.
    """

    dataset: xr.Dataset
    place_of: dict[str, str]
    notes: list[Message]
    files: dict[Path, str]

    def by_place(self, wide: pd.DataFrame, absent: float = np.nan) -> xr.DataArray:
        """Turn a row for each time and a column for each location into an array by place."""
        shown = wide[list(self.place_of)].rename(columns=self.place_of)
        summed = shown.T.groupby(level=0).sum(min_count=1).T
        places = self.dataset["place"].values
        values = summed.reindex(columns=places, fill_value=absent).to_numpy(np.float64)
        return xr.DataArray(values, {"time": wide.index.to_numpy(), "place": places})

    def positions(self, locations: Sequence[str]) -> tuple[NDArray[np.int64], list[str]]:
        """Return each place's position among some locations, for figures that cannot be summed.

        It is -1 for a place that none matches, or that several do. Those are returned too.
        """
        matches: dict[str, list[int]] = {name: [] for name in self.dataset["place"].values}
        for k, location in enumerate(locations):
            if location in self.place_of:
                matches[self.place_of[location]].append(k)
        positions = np.array([found[0] if len(found) == 1 else -1 for found in matches.values()])
        return positions, [locations[k] for found in matches.values() if found[1:] for k in found]


def column_of_codes(options: MapOptions, series: CaseSeries, table: Table) -> str | None:
    """Return a column of the table that puts more places on the map than its locations do.

    A table is read by its names, which merges namesakes, and a map may have only their codes.
    """
    titles = series.columns_read["location"]
    if len(titles) != 1 or (position := table.find(titles[0])) is None:
        return None
    if not (candidates := _finer_columns(series, table, position)):
        return None
    known = options.boundaries[0].table
    keys = None if options.key is None else key_column(known, options.key, option("map_key"))

    def matches(column: int) -> int:
        labels = table.columns[column].labels
        if keys is None:
            return max(matches_by_column(labels, known).values())
        return int((find_places(labels, keys.labels) >= 0).sum())

    best = max([position, *candidates], key=matches)
    return None if best == position else table.header[best]


def _finer_columns(series: CaseSeries, table: Table, position: int) -> list[int]:
    """Return the unused columns each of whose values has one location, as a code has one name."""
    names, skipped = table.columns[position], {position, *population_columns(table)}
    taken = {*series.columns_read["time"], *series.columns_read["value"]}

    def is_finer(texts: Column) -> bool:
        if not names.n_distinct <= texts.n_distinct <= _MOST_NAMESAKES * names.n_distinct:
            return False
        pairs = texts.codes.astype(np.int64) * names.n_distinct + names.codes
        return len(np.unique(pairs)) == texts.n_distinct

    unused = (k for k, title in enumerate(table.header) if k not in skipped and title not in taken)
    return [k for k in unused if is_finer(table.columns[k])]


def case_map(
    options: MapOptions, series: CaseSeries, table: Table, *, covers_map: bool = False
) -> CaseMap:
    """Match a boundary file with a series that was read from `table`.

    With `covers_map`, the map's places that the table lacks are places of the result too.
    """
    features, files = options.boundaries
    locations = [
        name for name in series.table["location"].unique() if name not in series.other_events
    ]
    if locations == [ALL_PLACES]:
        raise InputError(Message("places.no-locations", option("map"), file=series.name))
    key = options.key
    if key is None:
        counts = matches_by_column(locations, features.table)
        key = max(counts, key=counts.__getitem__)
    places = place_map(features, str(key), option("map_key"))
    locations = _one_level(locations, series.aggregates, places)
    notes = [*places.notes, *unmatched_notes(locations, places, option("map"))]
    found = find_places(locations, places.keys).tolist()
    place_of = {n: places.keys[k] if k >= 0 else n for n, k in zip(locations, found, strict=True)}
    names = sorted({*place_of.values(), *filter(None, places.keys if covers_map else ())})
    if covers_map:
        notes = [note for note in notes if note.code != "boundaries.only-on-map"]
    dataset = xr.Dataset(map_variables(places, names), {"place": np.array(names, object)})
    if not series.is_rate:
        dataset = dataset.assign(_people(options, places, series, table, place_of, names, notes))
    elif options.population is not None:
        raise InputError(
            Message("places.rates-already", option("map_population"), file=series.name)
        )
    return CaseMap(dataset, place_of, [*notes, *features.table.notes], files)


def _read(options: MapOptions) -> tuple[Features, dict[Path, str]]:
    if not isinstance(options.file, str | os.PathLike):
        raise InputError(Message("places.not-a-file", option("map")))
    path, files = Path(os.path.expanduser(options.file)), {}  # noqa: PTH111 (Path's can raise)

    def read(path: Path) -> File:
        files[path] = (file := read_file(path, option("map"))).digest
        return file

    def sibling(name: str) -> File | None:
        return read(path.with_name(name)) if os.path.lexists(path.with_name(name)) else None

    if (boundaries := read_boundaries(read(path), sibling)) is None:
        raise InputError(Message("boundaries.unknown-format", option("map"), file=path))
    return boundaries.layer(options.layer, option("map_layer"), options.key), files


def _one_level(locations: list[str], totals: Sequence[str], places: PlaceMap) -> list[str]:
    """Return the plain locations or, if the map is rather of those that sum them up, the totals."""
    is_found = dict(zip(locations, find_places(locations, places.keys) >= 0, strict=True))
    plain = [name for name in locations if name not in totals]
    on_map = [name for name in totals if is_found.get(name)]
    return on_map if len(on_map) > sum(is_found[name] for name in plain) else plain


def _people(
    options: MapOptions,
    places: PlaceMap,
    series: CaseSeries,
    table: Table,
    place_of: dict[str, str],
    names: list[str],
    notes: list[Message],
) -> dict[str, xr.DataArray]:
    """Return `place_people`, from the table of cases if it has them, or else from the map."""
    titles = [title for title in series.columns_read["location"] if table.find(title) is not None]
    sources = [table, places.table] if titles else [places.table]
    for source in sources:
        columns = population_columns(source)
        if options.population is not None:
            columns = [k for k in [source.find(options.population)] if k is not None]
        if len(columns) > 1:
            listed = listing(source.header[k] for k in columns)
            notes.append(Message("places.several-populations", source.name, names=listed))
        if len(columns) != 1:
            continue
        if source is table:
            keys = key_column(table, ",".join(titles), option("location"))
            times = [k for k in map(table.find, series.columns_read["time"]) if k is not None]
            by_key, doubt = people_over_time(table, columns[0], keys.codes, times)
            if options.population is not None and doubt and np.isnan(by_key).all():
                raise InputError(doubt)
            notes.extend(filter(None, [doubt]))
            by_location = _at(by_key, find_places(list(place_of), keys.labels))
            summed = pd.Series(by_location).groupby(list(place_of.values())).sum(min_count=1)
            people = summed.reindex(names).to_numpy()
        else:
            by_key = people_by_place(source, columns[0], places.place_of_row)
            people = _at(by_key, find_places(names, places.keys))
        if (people > 0).any():
            origin = {"column": source.header[columns[0]], "file": source.name}
            return {"place_people": xr.DataArray(people, dims="place", attrs=origin)}
    if options.population is not None:
        hint = suggest(options.population, [title for each in sources for title in each.header])
        arguments = {"column": options.population, "hint": hint}
        raise InputError(Message("places.no-population", option("map_population"), **arguments))
    return {}


def _at(values: NDArray[np.float64], positions: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.where(positions >= 0, values[positions], np.nan)
