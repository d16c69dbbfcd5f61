"""What either kind of backtest finds, and the dataset that is made of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._api.forecast_setup import Setup, Tuned, coordinates_of
from epicell._api.nowcast import stored_times
from epicell._errors import InputError
from epicell._messages import Message
from epicell._neural.forecasting.case_history import CaseHistory
from epicell._neural.forecasting.panel import Reals
from epicell._neural.forecasting.scoreboard import MAX_KEPT, Scoreboard

_SHOWN_PLACES = 6


def scored_places(history: CaseHistory) -> list[int]:
    """Return the positions of all places but the totals, which would count their parts again."""
    everywhere = range(len(history.places))
    return [k for k in everywhere if k not in history.totals] or list(everywhere)


def shown_places(truth: Reals) -> Reals:
    """Return the positions of the places with most cases, whose forecasts a report draws."""
    return np.argsort(-np.nansum(truth, axis=0), kind="stable")[:_SHOWN_PLACES]


@dataclass(frozen=True)
class Findings:
    """The scores of a backtest, with some of its forecasts.

    Attributes:
        history: The whole table.
        tuned: The last pipeline.
        origins: The time of each round's last count.
        observed: The truth in the places that are shown, by the times of the test.
        examples: Their quantiles by horizon, time and place.
        as_of: The time at which each round was made, in a replay.
        summary: What the result's summary says of the test.
    """

    board: Scoreboard
    history: CaseHistory
    tuned: Tuned
    origins: Reals
    observed: pd.DataFrame
    examples: Reals
    notes: list[Message]
    as_of: Reals | None = None
    summary: dict[str, Any] = field(default_factory=dict)

    def dataset(self, setup: Setup) -> xr.Dataset:
        """Return all that a backtest's files are made from. It has the rounds that were scored."""
        board, history, series = self.board, self.history, self.history.series
        for horizon, n_scored in zip(board.horizons, board.n_scored.sum(axis=0), strict=True):
            if not n_scored:
                code = "api.nothing-to-score" if self.as_of is None else "forecasts.horizon-unseen"
                raise InputError(Message(code, series.name, horizon=horizon))
        rounds = np.flatnonzero(board.n_scored.any(axis=1))
        origins = self.origins[rounds]
        ends = [series.period_end(series.after(t, h)) for t in origins for h in board.horizons]
        coordinates = coordinates_of(history, self.observed.index, board.horizons) | {
            "location": self.observed.columns.to_numpy(object),
            "origin": ("round", stored_times(series, origins)),
            "target_end": (
                ("round", "horizon"),
                stored_times(series, ends).reshape(len(rounds), -1),
            ),
        }
        if self.as_of is not None:
            coordinates["as_of"] = ("round", stored_times(series, self.as_of[rounds]))
        variables = {
            "observed": (("time", "location"), self.observed.to_numpy()),
            "forecast": (("horizon", "time", "location", "quantile"), self.examples),
        }
        dataset = board.dataset().isel(round=rounds).merge(xr.Dataset(variables, coordinates))
        notes = list(self.notes)
        if not board.keeps_each:
            notes.append(Message("forecasts.too-many-to-list", series.name, limit=MAX_KEPT))
        left_out = sorted({*history.places} - {*board.places})
        summary = {"places": len(board.places), "left_out": left_out, "notes": notes}
        dataset.attrs = setup.attributes("backtest", self.tuned, **summary, **self.summary)
        return dataset
