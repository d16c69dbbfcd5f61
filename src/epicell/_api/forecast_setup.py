"""What a forecast and a backtest share: their options, their pipeline and their summary."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._analysis.nowcast import Nowcast, read_as_reported
from epicell._api import options
from epicell._api.case_results import series_summary
from epicell._api.cases import Data, open_data
from epicell._api.nowcast import stored_times
from epicell._api.options import Location
from epicell._api.other_series import MAX_HISTORY, OtherSeries
from epicell._api.train import Forecaster
from epicell._engines.progress import Progress, report_share
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.reports import Reports
from epicell._messages import Message, listing, option
from epicell._neural.forecasting.case_history import CaseHistory, case_history
from epicell._neural.forecasting.features import MAX_DAILY_HORIZON, MAX_HORIZON
from epicell._neural.forecasting.first_reports import first_reports
from epicell._neural.forecasting.panel import Panel, Reals, n_training_counts
from epicell._neural.forecasting.scores import QUANTILES
from epicell._results.datasets import provenance

if TYPE_CHECKING:
    from epicell._neural.forecasting.backtest import Pipeline


@dataclass(frozen=True)
class Origin:
    """A table as it stood when a forecast is made.

    Attributes:
        history: What the forecast starts from: the places that say enough, with any nowcast.
        reported: The same with the counts as they were reported.
    """

    history: CaseHistory
    reported: CaseHistory
    nowcast: Nowcast | None
    reports: Reports | None

    @property
    def train_end(self) -> int:
        """The steps to tune on. The rest calibrate the forecast."""
        return len(self.history.times) * 5 // 7


@dataclass(frozen=True)
class Tuned:
    """A pipeline, with the counts that it was tuned on. `also` says what other tables gave."""

    pipeline: "Pipeline"
    history: CaseHistory
    panel: Panel
    also: list[dict[str, Any]]
    notes: list[Message]


class Setup:
    """The tables, the network and the options that forecasts are made with."""

    def __init__(
        self,
        data: Data,
        reading: ReadOptions,
        also: Data | list[Data] | None,
        net: Forecaster | Location | None,
        season: float | None,
        seed: int | None,
    ) -> None:
        if season is not None and not (season == 0 or 4 <= season <= 53 or 364 <= season <= 366):
            raise InputError(Message("api.bad-season", option("season"), season=season))
        self.net, self.season = None, season
        if net is None:
            self.net = Forecaster._shipped()
        elif net != "none":
            self.net = Forecaster._from(net, option("net"))
        self._is_version_1 = self.net is not None and self.net._stored.version == 1
        self.seed = options.seed_or_fresh(0 if seed is None else seed)
        opened = open_data(data, reading)
        self.sheet, self._others = opened.sheet, OtherSeries(also, opened)
        if self._is_version_1 and self._others.tables:
            raise InputError(Message("forecasts.old-forecaster-also", option("also")))
        self.paths, self.digests = list[Path](), dict[str, str]()
        for table in (opened, *self._others.tables):
            self.add_inputs(table.paths, table.digests)

    def add_inputs(self, paths: Sequence[Path], digests: Mapping[str, str]) -> None:
        """Record files that the result rests on, and that saving it must not replace."""
        self.paths += paths
        self.digests |= digests

    def read(self, reading: ReadOptions, as_of: object, *, nowcast: bool) -> Origin:
        """Read the table as it stood at `as_of`."""
        series, final, reports = read_as_reported(
            self.sheet, reading, as_of, nowcast=nowcast, seed=self.seed
        )
        reported = case_history(series, MAX_HISTORY)
        history = (reported.completed(final) if final else reported).for_forecast()
        position = {name: k for k, name in enumerate(reported.places)}
        values = reported.values[:, [position[name] for name in history.places]]
        return Origin(history, replace(history, values=values), final, reports)

    def check_reach(self, history: CaseHistory, steps: int, name: str) -> None:
        """Refuse to look further ahead than the network can. `name` is the option that asks it."""
        is_daily = history.days_per_step(self.season, len(history.times)) == 1
        if steps > (MAX_DAILY_HORIZON if is_daily else MAX_HORIZON):
            last = history.series.format_time(history.times[-1])
            limits = {"most": MAX_HORIZON, "days": MAX_DAILY_HORIZON, "last": last}
            raise InputError(Message("forecasts.too-far", option(name), steps=steps, **limits))
        if self._is_version_1 and steps > MAX_HORIZON:
            raise InputError(Message("forecasts.old-forecaster", option("net"), most=MAX_HORIZON))

    def check_length(self, history: CaseHistory, train_end: int) -> None:
        """Refuse to train a new network on too little."""
        if not self.net and not n_training_counts(history.values[:train_end]):
            raise InputError(Message("api.too-short-for-no-net", name=history.series.name))

    def tune(
        self,
        history: CaseHistory,
        reports: Reports | None,
        train_end: int,
        known_end: int,
        until: float | None,
        progress: Progress | None,
    ) -> Tuned:
        """Tune a pipeline on the first steps, and calibrate it up to `known_end`.

        The other tables are cut after the time `until`.
        """
        from epicell._neural.forecasting.pipeline import ForecastPipeline
        from epicell._neural.forecasting.version1.pipeline import Version1Pipeline

        self.check_length(history, train_end)
        panel = history.panel(self.season, known_end)
        panel = replace(panel, first_reports=first_reports(history, reports))
        days = history.days_per_step(self.season, known_end)
        also, used, notes = self._others.panels(history, panel, days, until)
        network: Any = self.net._network() if self.net else None
        report = functools.partial(report_share, progress)
        pipeline: Pipeline
        if self._is_version_1:
            pipeline = Version1Pipeline(network, panel, train_end, known_end, self.seed, report)
        else:
            pipeline = ForecastPipeline(
                network, panel, train_end, known_end, self.seed, report, also=also
            )
            apart = [history.places[k] for k in panel.totals if k not in pipeline.summed]
            if apart and not history.series.is_rate:
                notes.append(
                    Message("forecasts.not-summed", history.series.name, names=listing(apart))
                )
        return Tuned(pipeline, history, panel, used, [*history.notes, *notes])

    def predict(
        self, origin: Origin, ahead: Sequence[int], until: float | None, progress: Progress | None
    ) -> tuple[Tuned, Reals]:
        """Forecast some steps after the last count. The quantiles are by step and place."""
        history, final = origin.history, origin.nowcast
        steps = len(history.times)
        # A nowcast has allowed for revisions already, and they must not count twice.
        reports = None if final else origin.reports
        tuned = self.tune(history, reports, origin.train_end, steps, until, progress)
        if final:
            return tuned, tuned.pipeline.mixed_quantiles(history.endings(final), ahead)
        origins = [range(steps - 1, steps)] * len(ahead)
        return tuned, np.concatenate([*tuned.pipeline.quantiles(origins, ahead)])

    def attributes(self, kind: str, tuned: Tuned, **added: Any) -> dict[str, Any]:
        """Return the attributes of a result. `added` goes into its summary."""
        history, pipeline, panel = tuned.history, tuned.pipeline, tuned.panel
        series, net = history.series, self.net and self.net._stored
        summary = {
            **series_summary(series, "neural"),
            "season": 365.25 if panel.is_daily else panel.season,
            "is_guessed": self.season is None and not (series.is_dated or series.unit),
            "aggregates": [place for place in series.aggregates if place in history.places],
            "tuned_on": pipeline.train_end,
            "ridge": pipeline.has_ridge,
            "revision": pipeline.revision,
            "summed": [history.places[k] for k in pipeline.summed],
            "net": net and {"model": net.metadata["model"], "sha256": net.digest},
            "also": tuned.also,
            "notes": tuned.notes,
        }
        return provenance("", self.digests, self.seed, {}, summary | added) | {"kind": kind}


def coordinates_of(history: CaseHistory, times: Any, horizons: Sequence[int]) -> dict[str, Any]:
    """Return the coordinates that the datasets of forecasts and backtests have in common."""
    return {
        "time": stored_times(history.series, times),
        "location": np.array(history.places, object),
        "horizon": list(horizons),
        "quantile": QUANTILES,
    }
