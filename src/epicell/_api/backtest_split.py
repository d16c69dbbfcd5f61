"""The backtest of a table's final counts: train on its first half, and score its last 30%."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epicell._api.backtest_results import Findings, scored_places, shown_places
from epicell._api.forecast_setup import Setup
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message
from epicell._neural.forecasting.backtest import backtest_forecasts, split_steps
from epicell._neural.forecasting.case_history import CaseHistory
from epicell._neural.forecasting.scoreboard import Scoreboard

_MIN_STEPS = 20


def score_split(
    setup: Setup, history: CaseHistory, ahead: Sequence[int], progress: Progress | None
) -> Findings:
    """Forecast each of the last steps from each horizon before it, with one pipeline."""
    steps, series = len(history.times), history.series
    if steps < (least := max(_MIN_STEPS, 2 * ahead[-1] + 4)):
        sizes = {"times": steps, "horizon": ahead[-1], "least": least}
        raise InputError(Message("api.too-short-to-backtest", series.name, **sizes))
    train_end, test_start = split_steps(steps)
    first = test_start - ahead[-1]
    # One pipeline serves every origin, so other tables must end by the earliest.
    until = series.period_end(history.times[first])
    tuned = setup.tune(history, None, train_end, first + 1, until, progress)
    scored = scored_places(history)
    truth, origins = history.values[test_start:, scored], history.times[first:]
    board = Scoreboard(len(origins), ahead, [history.places[k] for k in scored])
    shown, examples = shown_places(truth), []
    for horizon, by_method in backtest_forecasts(tuned.pipeline, tuned.panel, ahead):
        by_method = {name: quantiles[:, scored] for name, quantiles in by_method.items()}
        board.add(np.arange(test_start, steps) - horizon - first, horizon, truth, by_method)
        examples.append(by_method["epicell"][:, shown])
    observed = pd.DataFrame(truth, history.times[test_start:], board.places).iloc[:, shown]
    sizes = {"trained": train_end, "steps": steps}
    return Findings(
        board, history, tuned, origins, observed, np.array(examples), tuned.notes, summary=sizes
    )
