"""Run a model over a grid or a sample of its parameters."""

import contextlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis.fitting.priors import read_prior
from epicell._analysis.sweep import Sweeper, explained_at, grid, latin_hypercube
from epicell._api import options
from epicell._api.engines import run_options
from epicell._api.loading import ModelSource, load
from epicell._api.model import Model
from epicell._api.options import Location
from epicell._api.saved import Seeded
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._report import sweeps as wording
from epicell._report.language import Localizer
from epicell._results import spool, tables
from epicell._results.datasets import transition_coordinates
from epicell._results.folders import Writer
from epicell._results.locks import claim_folder
from epicell._results.sweep_rows import PartialRows, rows_of, sweep_frames
from epicell._space.arrays import Reals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_RUNS = 20
_DEFAULT_VALUES = 10
_MAX_POINTS = 10**7


class Sweep(Seeded):
    """The measures of runs over some parameters, made by `sweep` or read by `open_result`.

    Example:
        >>> epicell.sweep("town", vary={"beta": [0.1, 0.2]}, seed=1)
        <epicell.Sweep: 2 points, seed 1>
    """

    __module__ = "epicell"
    _file = "sweep.nc"
    _partial: PartialRows | None = None

    def save(self, folder: Location, *, report: bool = True, lang: str = "en") -> list[Path]:
        with self._partial or contextlib.nullcontext():
            files = super().save(folder, report=report, lang=lang)
        if self._partial:
            self._partial.drop()
        self._partial = None
        return files

    @property
    def table(self) -> pd.DataFrame:
        """The table in sweep.csv: the parameters, `run`, and each measure.

        Example:
            >>> list(epicell.sweep("town", vary={"beta": [0.1, 0.2]}).table)[:3]
            ['beta', 'run', 'infections']
        """
        return pd.concat(sweep_frames(self.dataset), ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Sum the sweep up as plain data.

        Returns:
            Its size, and how strongly each parameter goes with each headline measure.

        Example:
            >>> epicell.sweep("town", vary={"beta": [0.1, 0.2]}).to_dict()["points"]
            2
        """
        sizes = {"points": self.dataset.sizes["point"], "runs": self.dataset.sizes["run"]}
        correlations = wording.correlations(self.dataset, self._localizer("en"))
        return {**sizes, "correlations": correlations, "seed": self.seed, "notes": self.notes}

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str | None = None,
        parameter: str | None = None,
        lang: str = "en",
    ) -> "Axes":
        """Draw a measure against a parameter.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            measure: By default, the infections.
            parameter: By default, the first.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = epicell.sweep("town", vary={"beta": "0:0.2:5"}).plot(measure="peak")
        """
        from epicell._report.figures import plot_chart

        l10n, names = self._localizer(lang), self.dataset["parameter"].values.tolist()
        measure = measure or wording.headlines(self.dataset, l10n)[0]
        options.one_of("measure", measure, self.dataset["measure"].values.tolist())
        name = options.one_of("parameter", parameter or names[0], names)
        chart = wording.Responses(self.dataset, l10n).curve(measure, name)
        return plot_chart(chart, l10n.for_axis(name), ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return list(wording.sentences(self.dataset, l10n))

    def _tables(self) -> dict[str, Writer]:
        return {"sweep.csv": lambda path: tables.write_csv(path, sweep_frames(self.dataset))}

    def __repr__(self) -> str:
        return f"<epicell.Sweep: {self.dataset.sizes['point']:,} points, seed {self.seed}>"


def sweep(
    model: ModelSource,
    *,
    vary: Mapping[str, Any],
    samples: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Location | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    engine: str = "automaton",
    method: str = "auto",
    solver_step: float | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run a model at many values of some parameters or macros, with common random numbers.

    Args:
        model: A model, or whatever `load` takes.
        vary: For each parameter: a list, "A,B,C" or "LOW:HIGH:COUNT". All combinations are run.
        samples: Runs a Latin hypercube of that many points instead, over "LOW:HIGH" or priors.
        runs: How many runs to make at each point: by default 20, and 1 for equations.
        checkpoint: A folder in which to keep the finished rows at Ctrl-C, as sweep-partial.csv.
        seed, threads, workers, scheduler, set, scenario, until, step, engine, method, solver_step,
            progress: As for `simulate`.

    Returns:
        The measures of each run at each point.

    Example:
        >>> table = epicell.sweep("town", vary={"beta": "0:0.2:3"}, runs=5).table
        >>> table.groupby("beta")["peak"].mean().index.tolist()
        [0.0, 0.1, 0.2]
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    run = run_options(options.seed_or_fresh(seed), method, solver_step)
    bound = variant._engine(engine, run)
    vary = options.mapping("vary", vary)
    if both := sorted(vary.keys() & options.mapping("set", set).keys()):
        raise InputError(Message("api.set-and-varied", option("set", both[0])))
    runs = options.run_count(_DEFAULT_RUNS if runs is None else runs) if bound.is_stochastic else 1
    points, names = _points(variant, vary, samples, run.seed), list(vary)
    with explained_at(names, points[0]):
        family = variant._family(dict(zip(names, points[0].tolist(), strict=True)))
    sweeper = variant._sweeper()(bound.for_space(family.base), family, points, runs)
    folder = None if checkpoint is None else Path(checkpoint)
    values, done = spool.Spool(len(points) * runs), 0
    with (
        claim_folder(folder) if folder else contextlib.nullcontext(),
        options.executor(threads, workers, scheduler) as executor,
        PartialRows(folder) as partial,
    ):
        for block in sweeper.blocks(executor, progress):
            values.add(np.column_stack([*block.values()]).astype(np.float64))
            partial.add(rows_of(points, names, runs, done, block))
            done += len(block["peak"])
    notes = [*variant.notes, *sweeper.notes()]
    dataset = _dataset(sweeper, values.array(), list(block)).assign_attrs(
        variant._provenance(run.seed, engine, **sweeper.summary(), notes=notes),
        kind="sweep",
        design="grid" if samples is None else "hypercube",
        whole=json.dumps([name for name, column in block.items() if column.dtype.kind == "i"]),
    )
    result = Sweep(lambda: dataset, variant)
    result._partial = partial
    return result


def _points(model: Model, vary: Mapping[str, Any], samples: int | None, seed: int) -> Reals:
    """Return a row of values for each point."""
    if not vary:
        raise InputError(Message("api.nothing-varied", option("vary")))
    ranges: dict[str, Any] = {}
    for name, given in vary.items():
        options.check_name(name, model.parameters, "api.not-a-parameter", option("vary"))
        text = given if isinstance(given, str) else ",".join(map(str, np.ravel(given).tolist()))
        is_prior, place = "(" in text, option("vary", name)
        if is_prior and samples is None:
            raise InputError(Message("api.prior-needs-samples", place))
        if samples is not None and not is_prior and text.count(":") == 2:
            raise InputError(Message("api.count-with-samples", place))
        if samples is not None and (is_prior or ":" in text):
            ranges[name] = read_prior(text, place)
        else:
            ranges[name] = options.read_values(text, _DEFAULT_VALUES, _MAX_POINTS)
    if samples is not None:
        return latin_hypercube(ranges, options.integer("samples", samples, 1, _MAX_POINTS), seed)
    if (size := math.prod(map(len, ranges.values()))) > _MAX_POINTS:
        raise InputError(Message("api.grid-too-large", option("vary"), size=size, most=_MAX_POINTS))
    return grid(ranges)


def _dataset(sweeper: Sweeper, rows: Reals, measures: list[str]) -> xr.Dataset:
    """Return the points and their measures, given a row of those for each point and run."""
    end, transitions = sweeper.axes()
    shape = len(sweeper.points), sweeper.runs, len(measures)
    variables = {
        "points": (("point", "parameter"), sweeper.points),
        "measures": (("point", "run", "measure"), rows.reshape(shape)),
    }
    coordinates = {
        "parameter": np.array(sweeper.family.names, object),
        "run": np.arange(sweeper.runs),
        "measure": np.array(measures, object),
        "t": [end],
    }
    return xr.Dataset(variables, coordinates | transition_coordinates(transitions))
