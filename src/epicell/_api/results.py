"""What a run or a comparison returns, and how it is saved, opened and shown."""

import dataclasses
import functools
import html
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from epicell._analysis.comparison import comparison_table
from epicell._errors import InputError
from epicell._report import curves, findings
from epicell._report.figures import plot_chart
from epicell._report.language import Voice
from epicell._results import store, tables
from epicell._results.datasets import summary_of
from epicell._results.measures import large_outbreaks, measures
from epicell._results.safely import Writer, write_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Location = str | os.PathLike[str]


class _Saved:
    """The arrays are labelled when they are first asked for: `core` is the counts and flows."""

    def __init__(
        self,
        core: Callable[[], xr.Dataset],
        seed: int,
        whole: Callable[[xr.Dataset], xr.Dataset],
        inputs: Collection[Path] = (),
    ) -> None:
        self._make_core, self._seed, self._whole, self._inputs = core, seed, whole, inputs

    @functools.cached_property
    def _core(self) -> xr.Dataset:
        return self._make_core()

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def counts(self) -> xr.DataArray:
        """The cells in each state, by `run`, `t` and `state`, and by `scenario` if any."""
        return self._core["counts"]

    @property
    def flows(self) -> xr.DataArray:
        """The cells that arrive at each `t`, by `transition`, which has a `from` and a `to`."""
        return self._core["flows"]

    @property
    def notes(self) -> list[str]:
        """Warnings, and what was left out or assumed in reading the model's files."""
        return list(summary_of(self.dataset)["notes"])

    @functools.cached_property
    def dataset(self) -> xr.Dataset:
        """All that result.nc holds."""
        return self._whole(self._core)

    @functools.cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each run: infections, peak, peak_time, final_STATE and entered_STATE."""
        found = measures(self._core, summary_of(self.dataset)["infected"])
        dims = self.counts.dims[:-2]
        return xr.Dataset(
            {name: (dims, values) for name, values in found.items()},
            {d: self._core[d] for d in dims},
        ).to_dataframe(dims)

    def save(self, folder: Location, *, report: bool = True, lang: str = "en") -> list[Path]:
        """Write the tables, result.nc and report.html to a folder, and return their paths."""
        more = self._tables() | ({store.REPORT_FILE: self._report_writer(lang)} if report else {})
        return store.save_dataset(self.dataset, Path(folder), more, self._inputs)

    def _tables(self) -> dict[str, Writer]:
        return {}

    def _voice(self, lang: str) -> Voice:
        return Voice(lang, summary_of(self.dataset))

    def _page(self, lang: str) -> str:
        from epicell._report.pages import report_page

        return report_page(self.dataset, lang)

    def _report_writer(self, lang: str) -> Writer:
        page = self._page(lang)
        return lambda path: path.write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {size}" for name, size in self.counts.sizes.items())
        return f"<epicell.{type(self).__name__} ({sizes}), seed {self.seed}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _wrap, (self.dataset,)

    def _repr_html_(self) -> str:
        page = html.escape(self._page("en"))
        return (
            '<iframe sandbox="allow-scripts" style="width: 100%; height: 720px; border: 0" '
            f'srcdoc="{page}"></iframe>'
        )


class Result(_Saved):
    """The runs of one model, made by `simulate` or read by `open_result`."""

    __module__ = "epicell"

    @property
    def cells(self) -> pd.DataFrame:
        """The table in cells.csv. It needs `simulate(..., cells=True)`."""
        self._require("ever_infected", "cells=True")
        return tables.cell_frame(self.dataset)

    @property
    def counts_by(self) -> xr.DataArray:
        """The counts split by an attribute. It needs `simulate(..., by="name")`."""
        self._require("counts_by", "by='ATTRIBUTE'")
        name = self.dataset["group"].attrs["attribute"]
        return self.dataset["counts_by"].rename({} if name in self.counts.dims else {"group": name})

    @property
    def large_outbreak(self) -> dict[str, float]:
        """The `chance`, from `low` to `high`, of reaching `infections`: a tenth of the cells."""
        infections = self.measures["infections"].to_numpy()
        return dataclasses.asdict(large_outbreaks(infections, summary_of(self.dataset)["cells"]))

    def describe(self, *, lang: str = "en") -> str:
        """Return the report's findings, in plain sentences."""
        return "\n".join(findings.run_sentences(self.dataset, self._voice(lang)))

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw each state's median, with bands that hold 50% and 90% of the runs."""
        say = self._voice(lang)
        return plot_chart(curves.states_chart(self.counts, say.summary["name"], say), say, ax)

    def animate(self, file: Location, *, lang: str = "en") -> Path:
        """Write the first run's map as an animated GIF."""
        from epicell._report.animation import write_gif

        path = Path(file)
        return write_folder(
            path.parent, {path.name: functools.partial(write_gif, self.dataset, self._voice(lang))}
        )[0]

    def _require(self, variable: str, option: str) -> None:
        if variable not in self.dataset:
            raise InputError(f"this result does not have that. Simulate again with {option}.")


class Comparison(_Saved):
    """The runs of a model and of its scenarios, made by `compare` or read by `open_result`."""

    __module__ = "epicell"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The table in compare.csv: each measure, and its paired difference from the baseline."""
        return comparison_table(self.dataset)

    def describe(self, *, lang: str = "en") -> str:
        """Return what each scenario changes, in plain sentences."""
        return "\n".join(findings.comparison_sentences(self.dataset, self.table, self._voice(lang)))

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw the number infected in each scenario, with its 50% and 90% bands."""
        say = self._voice(lang)
        if not (charts := curves.disease_charts(self.dataset, say)):
            raise InputError("there is no infection to draw. Add 'infected' to the model.")
        return plot_chart(charts[0], say, ax)

    def _tables(self) -> dict[str, Writer]:
        return {"compare.csv": lambda path: tables.write_csv(path, [self.table])}


def _wrap(dataset: xr.Dataset) -> Result | Comparison:
    kind = Comparison if dataset.attrs["kind"] == "comparison" else Result
    return kind(lambda: dataset, int(dataset.attrs["seed"]), lambda core: core)


def open_result(folder: Location) -> Result | Comparison:
    """Read what `save` wrote, from its folder or from its result.nc."""
    return _wrap(store.open_dataset(Path(folder)))


def report(folder: Location, *, lang: str = "en") -> Path:
    """Write a saved result's report.html again, and return its path."""
    writer = open_result(folder)._report_writer(lang)
    path = Path(folder)
    return write_folder(path if path.is_dir() else path.parent, {store.REPORT_FILE: writer})[0]
