"""What a simulation or a comparison returns."""

import contextlib
import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from epicell._analysis.comparison import comparison_table
from epicell._analysis.transmission.summary import Transmission
from epicell._api.model import Model
from epicell._api.options import Location
from epicell._api.places import with_map
from epicell._api.saved import Build, Seeded
from epicell._errors import InputError
from epicell._inputs.paths import is_same_file
from epicell._messages import Message
from epicell._report import curves, description, findings, projections, transmission
from epicell._report.choropleth import outbreak_map
from epicell._report.figures import plot_chart
from epicell._report.language import Localizer
from epicell._report.layout import layout_of
from epicell._results import observed_tables, tables
from epicell._results.datasets import summary_of
from epicell._results.folders import Writer, is_input, write_folder, write_with_sidecar
from epicell._results.measures import infected_people, large_outbreaks_in, measures
from epicell._results.ownership import with_trailer
from epicell._results.place_tables import places_table
from epicell._results.recorders import changes
from epicell._results.recorders.cells import CellHistories
from epicell._results.recorders.infection_table import LOG, StoredLog
from epicell._results.recorders.registry import table_writers
from epicell._runs.checkpoints import CheckpointWriter

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Runs(Seeded):
    """A result that has the counts and the flows of runs."""

    def __init__(self, build: Build, model: Model | None = None) -> None:
        super().__init__(lambda: with_map(build(), model), model)

    @functools.cached_property
    def _core(self) -> xr.Dataset:
        return self.dataset

    def _infected_people(self) -> list[str]:
        return infected_people(summary_of(self.dataset))

    @property
    def approximations(self) -> list[str]:
        """What the result rests on: a fit, or what its equations had to approximate.

        Example:
            >>> len(epicell.simulate("sir", engine="ode").approximations) > 0
            True
        """
        return description.approximations(self._localizer("en"))

    @property
    def counts(self) -> xr.DataArray:
        """The cells in each state, by `run`, `t` and `state`, and by `scenario` if any.

        Example:
            >>> epicell.simulate("town", runs=3).counts.mean("run").dims
            ('t', 'state')
        """
        return self._core["counts"]

    @property
    def flows(self) -> xr.DataArray:
        """The cells that arrive at each `t`, by `transition`, which has a `from` and a `to`.

        Example:
            >>> epicell.simulate("town").flows.dims
            ('run', 't', 'transition')
        """
        return self._core["flows"]

    @functools.cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each run: infections, peak, peak_time, final_STATE, entered_STATE, peak_STATE.

        The model's own measures follow those, with NaN in a run where one has no value.

        Example:
            >>> list(epicell.simulate("town").measures)[:3]
            ['infections', 'peak', 'peak_time']
        """
        by_measure = measures(self._core, self._infected_people())
        dims = self.counts.dims[:-2]
        variables = {name: (dims, values) for name, values in by_measure.items()}
        return xr.Dataset(variables, {dim: self._core[dim] for dim in dims}).to_dataframe(dims)

    @property
    def places(self) -> pd.DataFrame:
        """The table in places.csv: the infections, peak and arrival in each place of the `map`.

        Example:
            >>> len(epicell.simulate("island", engine="ode", until=5).places)
            24
        """
        if "place_measures" not in self.dataset:
            raise InputError(Message("places.no-places"))
        return places_table(self.dataset)

    @property
    def observed(self) -> pd.DataFrame:
        """The table in observed.csv: the counts that get reported, as the model's `observe` says.

        Example:
            >>> model = {"until": 14, "states": ["S", "I"], "cells": {"count": 100}}
            >>> model["rules"] = [{"from": "S", "to": "I", "rate": 0.1}]
            >>> model["observe"] = {"cases": {"new": "I", "every": 7, "reporting": 0.5}}
            >>> list(epicell.simulate(model).observed)
            ['run', 't', 'name', 'group', 'value']
        """
        if observed_tables.NAMES not in self._core:
            raise InputError(Message("observe.nothing-observed"))
        return pd.concat(observed_tables.observed_frames(self._core), ignore_index=True)

    @property
    def walks(self) -> pd.DataFrame:
        """The table in walks.csv: the value that each run drew for each period of each walk.

        Example:
            >>> walk = {"walk": {"from": 0.05, "every": 7, "sd": 0.2}}
            >>> list(epicell.simulate("sir", set={"beta": walk}).walks)
            ['run', 't', 'name', 'value']
        """
        if observed_tables.WALKS not in self._core:
            raise InputError(Message("observe.no-walks"))
        return pd.concat(observed_tables.walk_frames(self._core), ignore_index=True)

    def _framed(self, sentences: list[str], l10n: Localizer) -> list[str]:
        """Put any projection of reported counts before some findings, and their grounds after."""
        return [
            *projections.headline(self.dataset, l10n),
            *sentences,
            *projections.reported_sentences(self.dataset, l10n),
            *description.approximations(l10n),
        ]

    def _tables(self) -> dict[str, Writer]:
        return table_writers(self.dataset)

    def _sections(self, lang: str) -> dict[str, Any]:
        if "place_measures" not in self.dataset:
            return {}
        return {"places": outbreak_map.section(self.dataset, self._localizer(lang))}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {size}" for name, size in self.counts.sizes.items())
        return f"<epicell.{type(self).__name__} ({sizes}), seed {self.seed}>"


class Result(_Runs):
    """The runs of one model, made by `simulate` or read by `open_result`.

    Example:
        >>> result = epicell.simulate("town", runs=3, seed=1)
        >>> result.counts.sizes["run"]
        3
    """

    __module__ = "epicell"
    _writer: CheckpointWriter | None = None
    _infected: list[str] | None = None
    """The infected states, if they are known without the model's summary, which is slow to make."""

    def __init__(
        self,
        build: Build,
        model: Model | None = None,
        *,
        core: Build | None = None,
        seed: int | None = None,
        notes: list[str] | None = None,
    ) -> None:
        """`core` gives the counts and flows. It, the seed and the notes spare the whole dataset."""
        super().__init__(build, model)
        self._build_core, self._seed, self._notes = core or build, seed, notes

    def _infected_people(self) -> list[str]:
        return super()._infected_people() if self._infected is None else self._infected

    @functools.cached_property
    def _core(self) -> xr.Dataset:
        return self._build_core()

    @property
    def seed(self) -> int:
        return super().seed if self._seed is None else self._seed

    @property
    def notes(self) -> list[str]:
        return super().notes if self._notes is None else list(self._notes)

    def save(self, folder: Location, *, report: bool = True, lang: str = "en") -> list[Path]:
        with self._writer or contextlib.nullcontext():
            files = super().save(folder, report=report, lang=lang)
        if self._writer and is_same_file(self._writer.checkpoint.folder, Path(folder)):
            self._writer.checkpoint.settle()
            self._writer = None
        return files

    @property
    def cells(self) -> pd.DataFrame:
        """The table in cells.csv: each cell's risk, its time in each state and its attributes.

        Example:
            >>> "ever_infected" in epicell.simulate("town", cells=True).cells
            True
        """
        self._require("ever_infected", "cells=True")
        return next(CellHistories.frames(self.dataset))

    @property
    def counts_by(self) -> xr.DataArray:
        """The counts, split by the attribute that `simulate` was given as `by`.

        Example:
            >>> epicell.simulate("town", by="age").counts_by.dims
            ('run', 't', 'age', 'state')
        """
        return self._split("counts_by", "by='ATTRIBUTE'")

    @property
    def flows_by(self) -> xr.DataArray:
        """The flows, split in the same way. A cell counts under the value that it has on arrival.

        Example:
            >>> epicell.simulate("town", by="age").flows_by.dims
            ('run', 't', 'age', 'transition')
        """
        return self._split("flows_by", "by='ATTRIBUTE', engine='automaton'")

    def _split(self, variable: str, argument: str) -> xr.DataArray:
        self._require(variable, argument)
        array, name = self.dataset[variable], self.dataset["group"].attrs["attribute"]
        return array.rename({} if name in array.coords else {"group": name})

    @property
    def infections(self) -> pd.DataFrame:
        """The table in infections.csv: who infected whom. All of it is read into memory.

        Example:
            >>> list(epicell.simulate("sir", infections=True).infections)
            ['run', 't', 'cell', 'source', 'layer', 'generation']
        """
        self._require(LOG, "infections=True")
        return StoredLog(self.dataset).frame()

    @property
    def rt(self) -> pd.DataFrame:
        """The table in rt.csv: the mean offspring of those infected at `t`, with a 95% interval.

        It stops where more than 1% of them could still infect at the end of the runs.

        Example:
            >>> list(epicell.simulate("sir", infections=True).rt)
            ['t', 'rt', 'low', 'high']
        """
        return self._transmission.rt.copy()

    @property
    def transmission(self) -> dict[str, Any]:
        """The share of infections in each of the `layers`, and figures of the cases that ended.

        Their mean `offspring` is about 1 over a whole epidemic, whatever R0 is. It and the
        `generation_interval` are too low if many cases were `cut_short`. `early` has the same
        figures for those who were infected early, which have neither fault.

        Example:
            >>> epicell.simulate("sir", infections=True).transmission["layers"]
            {'near': 1.0}
        """
        return tables.as_json_data(self._transmission.figures())

    @functools.cached_property
    def _transmission(self) -> Transmission:
        self._require(LOG, "infections=True")
        return Transmission(self.dataset)

    @property
    def changes(self) -> pd.DataFrame:
        """The table in changes.csv: each change in a Cell-DEVS run, with NaN for `?`.

        Example:
            >>> list(epicell.simulate("std-devs", changes=True).changes)
            ['time_ms', 'cell', 'value']
        """
        self._require("change_value", "changes=True")
        return changes.table(self.dataset)

    @property
    def layout(self) -> dict[str, Any]:
        """Which cell each marker of the map shows, and where to draw it, as plain data.

        Example:
            >>> epicell.simulate("std-devs").layout["kind"]
            'grid'
        """
        return layout_of(self.dataset)

    @property
    def large_outbreak(self) -> dict[str, float]:
        """The `chance`, from `low` to `high`, of reaching `infections`: a tenth of the people.

        `unfinished` is the share of runs that were short of that at the end, but still had cases.

        Example:
            >>> list(epicell.simulate("town", runs=20).large_outbreak)
            ['infections', 'chance', 'low', 'high', 'unfinished']
        """
        by_measure = {name: self.measures[name] for name in self.measures.columns}
        return dataclasses.asdict(large_outbreaks_in(by_measure, summary_of(self.dataset)))

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw each state's median, with bands that hold 50% and 90% of the runs.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = epicell.simulate("town", runs=20).plot()
        """
        l10n, overlay = self._localizer(lang), self.dataset.get("overlay")
        chart = curves.states_chart(self.counts, l10n.summary["name"], l10n, overlay)
        return plot_chart(chart, l10n, ax)

    def animate(self, file: Location, *, lang: str = "en") -> Path:
        """Write the places of the model's `map`, or else the first run's cells, as a GIF.

        Args:
            file: Where to write it.
            lang: "en" or "es".

        Returns:
            The path of the file.

        Example:
            >>> epicell.simulate("town", until=3).animate("town.gif").name
            'town.gif'
        """
        from epicell._report.animation import write_gif
        from epicell._report.choropleth.animation import write_places_gif

        if not (has_places := "place_measures" in self.dataset):
            self._require("pictures", Message("api.engine-with-map"))
        path, write = self._output_path(file), write_places_gif if has_places else write_gif
        writer = with_trailer(functools.partial(write, self.dataset, self._localizer(lang)))
        return write_folder(path.parent, {path.name: writer})[0]

    def write_cdpp_log(self, file: Location) -> Path:
        """Write a Cell-DEVS run's changes as a log of classic CD++.

        Args:
            file: Where to write it.

        Returns:
            The path of the file.

        Example:
            >>> epicell.simulate("std-devs", changes=True).write_cdpp_log("std.log").name
            'std.log'
        """
        self._require("change_value", "changes=True")
        writer = functools.partial(changes.write_log, self.dataset)
        return write_with_sidecar(self._output_path(file), writer)

    def _sentences(self, l10n: Localizer) -> list[str]:
        texts = findings.run_sentences(self.dataset, l10n)
        if "place_measures" in self.dataset:
            texts += outbreak_map.sentences(self.dataset, l10n)
        if LOG in self.dataset:
            texts += transmission.sentences(self._transmission, l10n)
        return self._framed(texts, l10n)

    def _sections(self, lang: str) -> dict[str, Any]:
        sections = super()._sections(lang)
        if "places" in sections and _is_mere_sample(self.dataset):
            sections["map"] = None
        if LOG in self.dataset:
            l10n = self._localizer(lang)
            sections["transmission"] = transmission.section(self._transmission, l10n)
        return sections

    def _tables(self) -> dict[str, Writer]:
        rt = {"rt.csv": tables.csv_writer(self.rt)} if LOG in self.dataset else {}
        return super()._tables() | rt

    def _output_path(self, file: Location) -> Path:
        if is_input(path := Path(file), self._inputs):
            raise InputError(Message("api.output-is-input", path))
        return path

    def _require(self, variable: str, argument: str) -> None:
        if variable not in self.dataset:
            raise InputError(Message("api.simulate-again", argument=argument))


def _is_mere_sample(dataset: xr.Dataset) -> bool:
    """Tell whether a map of cells would only be dots, which add nothing to one of places."""
    layout = dataset["pictures"].attrs["layout"] if "pictures" in dataset else None
    return layout in ("crowd", "points") and "ever_infected" not in dataset


class Comparison(_Runs):
    """The runs of a model and of its scenarios, made by `compare` or read by `open_result`.

    Example:
        >>> comparison = epicell.compare("town", scenarios={"masks": {"beta": 0.02}}, runs=5)
        >>> comparison.counts.dims
        ('scenario', 'run', 't', 'state')
    """

    __module__ = "epicell"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The table in compare.csv: each measure, and its paired difference from the baseline.

        Example:
            >>> comparison = epicell.compare("town", scenarios={"masks": {"beta": 0.02}}, runs=5)
            >>> list(comparison.table)[-3:]
            ['difference', 'difference_low', 'difference_high']
        """
        return comparison_table(self.dataset)

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw the number infected in each scenario, with its 50% and 90% bands.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = epicell.compare("town", scenarios={"masks": {"beta": 0.02}}, runs=5).plot()
        """
        l10n = self._localizer(lang)
        if not (charts := curves.disease_charts(self.dataset, l10n)):
            raise InputError(Message("api.no-infection-to-draw"))
        return plot_chart(charts[0], l10n, ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return self._framed(findings.comparison_sentences(self.dataset, self.table, l10n), l10n)

    def _tables(self) -> dict[str, Writer]:
        return super()._tables() | {"compare.csv": tables.csv_writer(self.table)}
