"""Score forecasts of a table's past."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from epicell import _neural
from epicell._api import options
from epicell._api.case_results import CaseResult
from epicell._api.cases import Data
from epicell._api.forecast_setup import Setup
from epicell._api.options import Location
from epicell._api.saved import Seeded
from epicell._api.train import Forecaster
from epicell._engines.progress import Progress
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.questions import read_with_reports
from epicell._neural.forecasting.case_history import case_history
from epicell._neural.forecasting.features import MAX_DAILY_HORIZON
from epicell._report import backtests as wording
from epicell._report.figures import plot_chart
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.datasets import summary_of
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtest(CaseResult, Seeded):
    """The scores of forecasts of the past, made by `backtest` or read by `open_result`.

    Example:
        >>> backtest = epicell.backtest("cases.csv")  # doctest: +SKIP
        >>> backtest.dataset["scores"].dims
        ('horizon', 'method', 'score')
    """

    __module__ = "epicell"
    _file = "backtest.nc"

    @property
    def table(self) -> pd.DataFrame:
        """The table in scores.csv: a row for each method and horizon.

        Example:
            >>> "epicell" in backtest.table["method"].values
            True
        """
        return wording.score_table(self.dataset)

    @property
    def forecast_scores(self) -> pd.DataFrame:
        """The table in forecast_scores.csv: a row for each round, place, horizon and method.

        It is empty if there were too many forecasts to list, or the result is of an old release.

        Example:
            >>> list(backtest.forecast_scores)[-4:]
            ['wis', 'log_wis', 'in50', 'in95']
        """
        keys = ["origin", "target_end_date", "location", "horizon", "method"]
        columns = ["as_of"] * ("as_of" in self.dataset) + keys + ["wis", "log_wis", "in50", "in95"]
        if "forecast_scores" not in self.dataset:
            return pd.DataFrame(columns=columns)
        rows = self.dataset["forecast_scores"].to_dataset("forecast_score")
        rows = rows.rename(scored_location="location", target_end="target_end_date")
        table = rows.to_dataframe(["round", "location", "horizon", "method"]).dropna().reset_index()
        return table[columns].astype({"in50": "int64", "in95": "int64"})

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            The scores, the times that were tested and, in a replay, epicell's in each round.

        Example:
            >>> scores = backtest.to_dict()["scores"]
        """
        times = self.dataset["time"].values.tolist()
        tested = {"first_tested": times[0], "last_tested": times[-1], "seed": self.seed}
        summary = summary_of(self.dataset)
        return {
            "scores": self.table.to_dict("records"),
            **tested,
            "replay": summary.get("replay"),
            "rounds": wording.round_table(self.dataset).to_dict("records"),
            "left_out": summary.get("left_out", []),
            "also": summary.get("also", []),
            "notes": self.notes,
        }

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw each method's weighted interval score by horizon.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = backtest.plot()
        """
        l10n = wording.horizon_localizer(self._localizer(lang))
        return plot_chart(wording.score_chart(self.dataset, "wis", l10n), l10n, ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return wording.sentences(self.dataset, l10n)

    def _tables(self) -> dict[str, Writer]:
        writers = {"scores.csv": tables.csv_writer(self.table)}
        if "forecast_scores" in self.dataset:
            writers["forecast_scores.csv"] = tables.csv_writer(self.forecast_scores)
        return writers

    def __repr__(self) -> str:
        return f"<epicell.Backtest: horizons {self.dataset['horizon'].values.tolist()}>"


def backtest(
    data: Data,
    *,
    horizons: Sequence[int] | int | str = (1, 2, 3, 4),
    first_round: object = None,
    last_round: object = None,
    truth: Data | None = None,
    also: Data | list[Data] | None = None,
    net: Forecaster | Location | None = None,
    as_of: object = None,
    nowcast: bool = False,
    season: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadOptions],
) -> Backtest:
    """Score forecasts of a table's past, beside those of simple methods.

    A table with dated versions, or a list with `reported`, is replayed: each round is what
    `forecast` gives as of its date. Of any other table, the last 30% is forecast from its final
    counts, with all fitting on the first half.

    Args:
        horizons: How many steps after the last count to score, as a list or as "1,2,4".
        first_round, last_round: The dates between which to replay. By default, every version, or
            the last 30% of a list's steps.
        truth: The table to score a replay against. By default, the last version.
        nowcast: Whether each round of a replay starts from a nowcast.
        data, also, net, as_of, season, seed, progress: As for `forecast`.
        **reading: How to read the data, as for `cases`.

    Returns:
        The scores of each method at each horizon, and of each forecast.

    Example:
        >>> backtest = epicell.backtest("cases.csv", horizons=[1, 2])  # doctest: +SKIP
    """
    _neural.require("backtest")
    from epicell._api.backtest_replay import Replay, ReplayOptions, can_replay
    from epicell._api.backtest_split import score_split

    ahead, setup = _horizons(horizons), Setup(data, reading, also, net, season, seed)
    series, finder = read_with_reports(setup.sheet, reading, as_of)
    history, reports, findings = case_history(series), finder.find(), None
    setup.check_reach(history, ahead[-1], "horizons")
    asked = ReplayOptions(first_round, last_round, truth, nowcast)
    if can_replay(reports, reading, asked) and reports:
        findings = Replay(setup, history, reports, reading, as_of, asked, ahead).run(progress)
    dataset = (findings or score_split(setup, history, ahead, progress)).dataset(setup)
    return Backtest(lambda: dataset, inputs=setup.paths)


def _horizons(given: Sequence[int] | int | str) -> list[int]:
    """Read one horizon, a list of them or "1,2,4"."""
    parts: Any = given
    if isinstance(given, str):
        parts = [int(part) if part.strip().isdecimal() else part for part in given.split(",")]
    listed = np.ravel(np.array(parts, object)).tolist() or [given]
    return sorted({options.integer("horizons", part, 1, MAX_DAILY_HORIZON) for part in listed})
