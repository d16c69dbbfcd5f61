"""Run a model over a grid or a sample of its parameters."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis import sweeping
from epicell._analysis.fitting.priors import read_prior
from epicell._api import options
from epicell._api.making import How
from epicell._api.models import ModelSource, load_rules
from epicell._api.rule_models import RuleModel
from epicell._api.saved import Location, Saved
from epicell._engines.automaton.generate.records import Wanted
from epicell._errors import InputError, suggest
from epicell._report import sweeps as wording
from epicell._report.language import Voice
from epicell._results import spool, tables
from epicell._results.datasets import times_of
from epicell._results.safely import Writer, writing_to
from epicell._runs.kinds import Solved, Varied

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RUNS, _POINTS, _MOST_POINTS, _MOST_KEPT = 20, 10, 10**7, 100_000
_PARTIAL = "sweep-partial.csv"


class Sweep(Saved):
    """The measures of runs over some parameters, made by `sweep` or read by `open_result`."""

    __module__ = "epicell"
    _file = "sweep.nc"
    _partial: "_Partial | None" = None

    def save(self, folder: Location, *, report: bool = True, lang: str = "en") -> list[Path]:
        """Write sweep.csv, sweep.nc and report.html to a folder, and return their paths."""
        with self._partial or contextlib.nullcontext():
            files = super().save(folder, report=report, lang=lang)
        if self._partial:
            self._partial.drop()
        self._partial = None
        return files

    @property
    def seed(self) -> int:
        return int(self.dataset.attrs["seed"])

    @property
    def table(self) -> pd.DataFrame:
        """The table in sweep.csv: the parameters, `run`, and each measure."""
        return pd.concat(_frames(self.dataset), ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Return its size, and how strongly each parameter goes with each headline measure."""
        sizes = {"points": self.dataset.sizes["point"], "runs": self.dataset.sizes["run"]}
        found = wording.correlations(self.dataset, self._voice("en"))
        return {**sizes, "correlations": found, "seed": self.seed, "notes": self.notes}

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str | None = None,
        parameter: str | None = None,
        lang: str = "en",
    ) -> "Axes":
        """Draw a measure against a parameter: by default, infections against the first."""
        from epicell._report.figures import plot_chart

        say, names = self._voice(lang), self.dataset["parameter"].values.tolist()
        measure = measure or wording.headlines(self.dataset, say)[0]
        options.one_of("measure", measure, self.dataset["measure"].values.tolist())
        name = options.one_of("parameter", parameter or names[0], names)
        chart = wording.Responses(self.dataset, say).curve(measure, name)
        return plot_chart(chart, wording.axis_voice(say, name), ax)

    def _sentences(self, say: Voice) -> list[str]:
        return wording.sentences(self.dataset, say)

    def _tables(self) -> dict[str, Writer]:
        return {"sweep.csv": lambda path: tables.write_csv(path, _frames(self.dataset))}

    def __repr__(self) -> str:
        return f"<epicell.Sweep: {self.dataset.sizes['point']:,} points, seed {self.seed}>"


def _frame(
    points: Any, names: Any, runs: int, first: int, found: Mapping[str, Any]
) -> pd.DataFrame:
    rows = first + np.arange(len(found["peak"]))
    own = {
        f"{name}_" if name in ("run", *found) else name: points[rows // runs, k]
        for k, name in enumerate(names)
    }
    return pd.DataFrame({**own, "run": rows % runs, **found})


def _frames(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    values = dataset["measures"].values.reshape(-1, dataset.sizes["measure"])
    points, wholes = dataset["points"].values, json.loads(dataset.attrs["whole"])
    for own in spool.slices(len(values), 4 * values.nbytes):
        columns = zip(dataset["measure"].values, values[own].T, strict=True)
        found = {
            name: column.astype(np.int64 if name in wholes else float) for name, column in columns
        }
        yield _frame(points, dataset["parameter"].values, dataset.sizes["run"], own.start, found)


def _points(model: RuleModel, vary: Mapping[str, Any], samples: int | None, seed: int) -> Any:
    if not vary:
        raise InputError("--vary: name a parameter and its values, as in --vary beta=0.01:0.1:10.")
    given: dict[str, Any] = {}
    for name, own in vary.items():
        if name not in model.parameters:
            raise InputError(
                f"--vary: '{name}' is not a parameter. {suggest(name, model.parameters)}"
            )
        text = own if isinstance(own, str) else ",".join(map(str, np.ravel(own).tolist()))
        if "(" in text and samples is None:
            raise InputError(f"--vary {name}: a prior can only be sampled. Add --samples N.")
        is_range = samples is not None and ("(" in text or ":" in text)
        if is_range and "(" not in text and text.count(":") == 2:
            raise InputError(
                f"--vary {name}: with --samples, write a range as LOW:HIGH, with no count."
            )
        given[name] = (
            read_prior(text, f"--vary {name}")
            if is_range
            else options.spread_of(text, _POINTS, _MOST_POINTS)
        )
    if samples is not None:
        return sweeping.hypercube(given, options.whole("--samples", samples, 1, _MOST_POINTS), seed)
    if (size := sweeping.size_of(given)) > _MOST_POINTS:
        raise InputError(
            f"--vary: this grid has {size:,} points, over {_MOST_POINTS:,}. Sample it with "
            "--samples N."
        )
    return sweeping.grid(given)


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
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run a model at many values of some parameters. Every point has the same luck.

    Args:
        vary: For each parameter: a list, "A,B,C" or "LOW:HIGH:COUNT". All combinations are run.
        samples: Runs a Latin hypercube of that many points instead, over "LOW:HIGH" or priors.
        runs: How many runs to make at each point: by default 20, and 1 for equations.
        checkpoint: A folder in which to keep the finished rows at Ctrl-C, as sweep-partial.csv.

    The other options are those of `simulate`.
    """
    own = load_rules(model, "sweep")._variant(scenario=scenario, set=set, until=until, step=step)
    how = How(engine, method, solver_step, options.seed_or_fresh(seed))
    how.check(own)
    if both := sorted(vary.keys() & (set or {}).keys()):
        raise InputError(f"--set {both[0]}: --vary gives its values already. Keep only one.")
    runs = options.run_count(_RUNS if runs is None else runs) if engine == "automaton" else 1
    points, names = _points(own, vary, samples, how.seed), list(vary)
    family = own._family(dict(zip(names, points[0].tolist(), strict=True)))
    sweeping.check(family, points)
    draws, rows = sweeping.Points(points, runs), len(points) * runs
    kind = (
        Varied(family.base, family, draws, Wanted(), how.seed, runs)
        if engine == "automaton"
        else Solved(family.base, family, draws, how.solver())
    )
    values, done = spool.Spool(rows), 0
    with options.crew(threads, workers, scheduler) as crew, _Partial(checkpoint) as partial:
        for found in crew.batches(sweeping.Measured(kind), range(rows), progress):
            values.add(np.column_stack([*found.values()]).astype(np.float64))
            partial.add(_frame(points, names, runs, done, found))
            done += len(found["peak"])
    definition = own._space.definition
    ends = np.array(
        [[definition.states[k].name for k in pair] for pair in definition.transitions], object
    ).reshape(-1, 2)
    dataset = xr.Dataset(
        {
            "points": (("point", "parameter"), points),
            "measures": (
                ("point", "run", "measure"),
                values.array().reshape(len(points), runs, -1),
            ),
        },
        {
            "parameter": np.array(names, object),
            "run": np.arange(runs),
            "measure": np.array([*found], object),
            "t": times_of(definition)[-1:],
            "from": ("transition", ends[:, 0]),
            "to": ("transition", ends[:, 1]),
        },
        own._provenance(how.seed, engine)
        | {
            "kind": "sweep",
            "design": "grid" if samples is None else "hypercube",
            "whole": json.dumps(
                [name for name, column in found.items() if column.dtype.kind == "i"]
            ),
        },
    )
    result = Sweep(lambda: dataset, own._document.paths)
    result._partial = partial
    return result


class _Partial(contextlib.AbstractContextManager["_Partial"]):
    """Rows that wait to be written, few enough that Ctrl-C has time for them."""

    def __init__(self, folder: Location | None) -> None:
        self._path = None if folder is None else Path(folder, _PARTIAL)
        self._waiting, self._written = list[pd.DataFrame](), 0

    def add(self, frame: pd.DataFrame) -> None:
        self._waiting += [frame] if self._path else []
        if sum(map(len, self._waiting)) > _MOST_KEPT:
            self._write()

    def _write(self) -> None:
        assert self._path
        frames, self._waiting = self._waiting, []
        with writing_to(self._path.parent):
            tables.write_csv(self._path, frames, appends=self._written > 0)
        self._written += sum(map(len, frames))

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if self._path and isinstance(error, KeyboardInterrupt) and (self._waiting or self._written):
            self._write()
            error.add_note(f"Stopped. The {self._written:,} finished runs are in {self._path}.")

    def drop(self) -> None:
        if self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()
