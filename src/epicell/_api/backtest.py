"""Score forecasts of a table's past."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from epicell import _neural
from epicell._api import options
from epicell._api.cases import Data
from epicell._api.forecast_setup import MAX_DAYS_AHEAD, CaseResult, Setup, coordinates_of
from epicell._api.options import Location
from epicell._api.train import Forecaster
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.questions import read_series
from epicell._messages import Message, option
from epicell._neural.forecasting.case_history import case_history
from epicell._neural.forecasting.scores import score
from epicell._report import forecasts as wording
from epicell._report.figures import plot_chart
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MIN_TO_TEST = 20
_SHOWN_PLACES = 6


class Backtest(CaseResult):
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

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            The scores, and the times that were tested.

        Example:
            >>> scores = backtest.to_dict()["scores"]
        """
        times = self.dataset["time"].values.tolist()
        tested = {"first_tested": times[0], "last_tested": times[-1], "seed": self.seed}
        return {"scores": self.table.to_dict("records"), **tested, "notes": self.notes}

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
        return wording.backtest_sentences(self.dataset, l10n)

    def _tables(self) -> dict[str, Writer]:
        return {"scores.csv": tables.csv_writer(self.table)}

    def __repr__(self) -> str:
        return f"<epicell.Backtest: horizons {self.dataset['horizon'].values.tolist()}>"


def backtest(
    data: Data,
    *,
    horizons: Sequence[int] | int | str = (1, 2, 3, 4),
    also: Data | list[Data] | None = None,
    net: Forecaster | Location | None = None,
    as_of: object = None,
    nowcast: bool = False,
    season: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadOptions],
) -> Backtest:
    """Score forecasts of the last 30% of a table, beside those of simple methods.

    Each is made from the counts up to its origin, and all fitting uses the first half alone.

    Args:
        horizons: How many steps ahead to score, as a list or as "1,2,4".
        nowcast: It is refused, as a backtest takes the counts that it is given as final.
        data, also, net, as_of, season, seed, progress: As for `forecast`.
        **reading: How to read the data, as for `cases`.

    Returns:
        The scores of each method at each horizon.

    Example:
        >>> backtest = epicell.backtest("cases.csv", horizons=[1, 2])  # doctest: +SKIP
    """
    if nowcast:
        raise InputError(Message("nowcast.not-in-backtest", option("nowcast")))
    _neural.require("backtest")
    from epicell._neural.forecasting.backtest import backtest_forecasts, split_steps

    ahead, setup = _horizons(horizons), Setup(data, reading, also, net, season, seed)
    history = case_history(read_series(setup.sheet, reading, as_of))
    steps, name = len(history.times), history.series.name
    if steps < (least := max(_MIN_TO_TEST, 2 * ahead[-1] + 4)):
        sizes = {"times": steps, "horizon": ahead[-1], "least": least}
        raise InputError(Message("api.too-short-to-backtest", name, **sizes))
    train_end, test_start = split_steps(steps)
    setup.check_reach(history, ahead[-1], "horizons")
    known_end = test_start - ahead[-1] + 1
    until = history.series.period_end(history.times[known_end - 1])
    tuned = setup.tune(history, None, train_end, known_end, until, progress)
    truth, scores, examples = history.values[test_start:], [], []
    shown = np.argsort(-np.nansum(truth, axis=0), kind="stable")[:_SHOWN_PLACES]
    for horizon, by_method in backtest_forecasts(tuned.pipeline, tuned.panel, ahead):
        is_scored = ~np.isnan(truth + by_method["epicell"][..., 0])
        if not is_scored.any():
            raise InputError(Message("api.nothing-to-score", name, horizon=horizon))
        scored = truth[is_scored]
        scores.append({key: score(scored, values[is_scored]) for key, values in by_method.items()})
        examples.append(by_method["epicell"][:, shown])
    coordinates = coordinates_of(history, history.times[test_start:], ahead)
    coordinates["location"] = coordinates["location"][shown]
    coordinates["method"] = np.array([*scores[0]], object)
    coordinates["score"] = np.array([*scores[0]["epicell"]], object)
    score_values = [[[*by_score.values()] for by_score in row.values()] for row in scores]
    variables = {
        "scores": (("horizon", "method", "score"), score_values),
        "observed": (("time", "location"), truth[:, shown]),
        "forecast": (("horizon", "time", "location", "quantile"), np.array(examples)),
    }
    sizes = {"places": len(history.places), "trained": train_end, "steps": steps}
    dataset = xr.Dataset(variables, coordinates, setup.attributes("backtest", tuned, **sizes))
    return Backtest(lambda: dataset, inputs=setup.paths)


def _horizons(given: Sequence[int] | int | str) -> list[int]:
    """Read one horizon, a list of them or "1,2,4"."""
    parts: Any = given
    if isinstance(given, str):
        parts = [int(part) if part.strip().isdecimal() else part for part in given.split(",")]
    listed = np.ravel(np.array(parts, object)).tolist() or [given]
    return sorted({options.integer("horizons", part, 1, MAX_DAYS_AHEAD) for part in listed})
