"""The backtest that replays a table: each round forecasts from what was known at its date."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from epicell._api.backtest_results import Findings, scored_places, shown_places
from epicell._api.cases import Data
from epicell._api.final_counts import given_final_counts, own_final_counts
from epicell._api.forecast_setup import Origin, Setup, Tuned
from epicell._api.reference_date import time_of
from epicell._engines.progress import TICKS, Progress, part_of
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.reports import Reports
from epicell._messages import Message, option
from epicell._neural.forecasting.backtest import simple_forecasts, split_steps
from epicell._neural.forecasting.case_history import CaseHistory
from epicell._neural.forecasting.panel import Reals
from epicell._neural.forecasting.scoreboard import Scoreboard
from epicell._neural.forecasting.scores import QUANTILES

_MAX_ROUNDS = 200


@dataclass(frozen=True)
class ReplayOptions:
    """The arguments of `backtest` that only a replay has a use for."""

    first_round: object
    last_round: object
    truth: Data | None
    nowcast: bool

    def given(self) -> list[str]:
        """Return the names of those that were given."""
        values = vars(self) | {"nowcast": self.nowcast or None}
        return [name for name, value in values.items() if value is not None]


def can_replay(reports: Reports | None, reading: ReadOptions, asked: ReplayOptions) -> bool:
    """Tell whether `as_of` can hide what was reported later, and the user means it to.

    Raises:
        InputError: It cannot, and an option needs it.
    """
    is_named = reading.get("reported") is not None
    if reports and reports.is_named and (is_named or reports.series.is_dated):
        return reports.is_versioned or is_named or bool(asked.given())
    if asked.given():
        raise InputError(Message("forecasts.nothing-to-replay", option(asked.given()[0])))
    return False


class Replay:
    """Forecasts a table as it stood at each of some dates, and scores that on the final counts."""

    def __init__(
        self,
        setup: Setup,
        history: CaseHistory,
        reports: Reports,
        reading: ReadOptions,
        as_of: object,
        asked: ReplayOptions,
        ahead: Sequence[int],
    ) -> None:
        """`history` and `reports` are those of the whole table, up to `as_of`."""
        self._setup, self._history, self._asked, self._ahead = setup, history, asked, ahead
        self._reading, self._notes, series = reading, list(history.notes), history.series
        if not reports.is_versioned and reading.get("reported") is None:
            self._reading = reading | {"reported": reports.column}
            self._notes.append(Message("nowcast.column-chosen", series.name, name=reports.column))
        self._rounds = self._choose_rounds(reports)
        self._facts = {"column": reports.column, "nowcast": asked.nowcast, "truth": None}
        later = [series.after(history.times[-1], k + 1) for k in range(ahead[-1])]
        places = [history.places[k] for k in scored_places(history)]
        own, n_unfinished = own_final_counts(history, reports)
        self._truth = own.reindex([*history.times, *later])[places]
        if asked.truth is not None:
            self._truth, notes = given_final_counts(
                asked.truth, setup, reading, as_of, self._truth, history
            )
            self._notes += notes
            is_file = isinstance(asked.truth, str | Path)
            self._facts["truth"] = Path(asked.truth).name if is_file else "truth"
        self._n_unfinished = n_unfinished if asked.truth is None else 0
        self._round_notes: dict[tuple[str, bool], list[tuple[float, Message]]] = {}

    def _choose_rounds(self, reports: Reports) -> Reals:
        """Return the dates of the versions or, for a list, the ends of its periods."""
        history, asked, series = self._history, self._asked, self._history.series
        rounds = reports.dates
        if not reports.is_versioned:
            rounds = np.array([series.period_end(time) for time in history.times])
        span = {"first": series.format_time(rounds[0]), "last": series.format_time(rounds[-1])}
        if asked.last_round is not None:
            rounds = rounds[rounds <= time_of(asked.last_round, series, "last_round")]
        if asked.first_round is not None:
            rounds = rounds[rounds >= time_of(asked.first_round, series, "first_round")]
        elif not reports.is_versioned:
            rounds = rounds[split_steps(len(rounds))[1] :]
        if not len(rounds):
            raise InputError(Message("forecasts.no-rounds", option(asked.given()[0]), **span))
        if len(rounds) > _MAX_ROUNDS:
            sizes = {"rounds": len(rounds), "limit": _MAX_ROUNDS}
            if asked.first_round is not None:
                raise InputError(Message("forecasts.too-many-rounds", series.name, **sizes))
            self._notes.append(Message("forecasts.last-rounds-only", series.name, **sizes))
        return rounds[-_MAX_ROUNDS:]

    def run(self, progress: Progress | None) -> Findings | None:
        """Make and score every round. Return None if none has a count to be scored against."""
        rounds, truth, ahead = self._rounds, self._truth, self._ahead
        board, tuned = Scoreboard(len(rounds), ahead, list(truth.columns)), None
        first = max(int(truth.index.searchsorted(rounds[0])) - 1, 0)
        last = int(truth.index.searchsorted(rounds[-1])) + ahead[-1]
        shown, origins = shown_places(truth.to_numpy()[first:last]), np.full(len(rounds), np.nan)
        examples = np.full((len(ahead), len(truth), len(shown), len(QUANTILES)), np.nan)
        is_tested = np.zeros(len(truth), np.bool_)
        for k, time in enumerate(rounds):
            if (origin := self._read(time)) is None:
                continue
            history = origin.history
            targets = [history.series.after(history.times[-1], steps) for steps in ahead]
            counts = truth.reindex(targets)
            if counts.reindex(columns=history.places).isna().all(axis=None):
                continue
            part = part_of(progress, k * TICKS, TICKS, len(rounds) * TICKS)
            tuned, forecasts = self._forecast(origin, time, part)
            origins[k], rows = history.times[-1], truth.index.get_indexer(counts.index)
            for j, by_method in enumerate(forecasts):
                board.add(np.array([k]), ahead[j], counts.to_numpy()[[j]], by_method)
                if board.n_scored[k, j]:
                    examples[j, rows[j]], is_tested[rows[j]] = by_method["epicell"][0, shown], True
        if tuned is None:
            self._refuse_if_asked()
            return None
        span = slice(is_tested.argmax(), len(truth) - is_tested[::-1].argmax())
        notes = [*self._notes, *self._notes_of_rounds()]
        summary = {"replay": self._facts | {"unfinished": self._n_unfinished}}
        observed, examples = truth.iloc[span, shown], examples[:, span]
        return Findings(
            board, self._history, tuned, origins, observed, examples, notes, rounds, summary
        )

    def _read(self, time: float) -> Origin | None:
        """Return the table as it stood, or note why no forecast could have been made from it."""
        setup, series = self._setup, self._history.series
        try:
            origin = setup.read(
                self._reading, series.format_time(time), nowcast=self._asked.nowcast
            )
            if origin.history.series.period != series.period:
                raise InputError(Message("forecasts.round-of-other-step", series.name))
            setup.check_length(origin.history, origin.train_end)
        except InputError as error:
            self._keep_note(time, error.args[0], is_fatal=True)
            return None
        return origin

    def _forecast(
        self, origin: Origin, time: float, progress: Progress | None
    ) -> tuple[Tuned, list[dict[str, Reals]]]:
        """Return, for each horizon, each method's quantiles in the places that are scored."""
        # As `forecast` does, it makes every step up to the last horizon.
        tuned, quantiles = self._setup.predict(
            origin, range(1, self._ahead[-1] + 1), time, progress
        )
        for note in tuned.notes:
            if note not in self._notes:
                self._keep_note(time, note, is_fatal=False)
        steps = len(origin.reported.times)
        panel = origin.reported.panel(self._setup.season, steps)
        columns = pd.Index(origin.history.places).get_indexer(self._truth.columns)
        forecasts = []
        for horizon in self._ahead:
            simple = simple_forecasts(panel, horizon, range(steps - 1, steps), steps, steps)
            by_method = {"epicell": quantiles[[horizon - 1]], **simple}
            forecasts.append(
                {
                    name: np.where(columns[:, None] >= 0, own[:, columns], np.nan)
                    for name, own in by_method.items()
                }
            )
        return tuned, forecasts

    def _keep_note(self, time: float, note: Message, *, is_fatal: bool) -> None:
        self._round_notes.setdefault((note.code, is_fatal), []).append((time, note))

    def _notes_of_rounds(self) -> list[Message]:
        """Tell each kind of warning or error once, with the number of rounds that had it."""
        notes = []
        for (_, is_fatal), found in self._round_notes.items():
            time, note = found[0]
            about = {"count": len({t for t, _ in found}), "note": note}
            code = "forecasts.rounds-skipped" if is_fatal else "forecasts.rounds-warned"
            notes.append(Message(code, time=self._history.series.format_time(time), **about))
            if note.code == "forecasts.taken-as-earlier":  # That is of the tables, not of a round.
                notes[-1:] = dict.fromkeys(note for _, note in found)
        return notes

    def _refuse_if_asked(self) -> None:
        """Refuse a replay that was asked for and scored nothing."""
        if not self._asked.given():
            return
        errors = [found[-1][1] for (_, is_fatal), found in self._round_notes.items() if is_fatal]
        name = self._history.series.name
        raise InputError(errors[-1] if errors else Message("forecasts.no-round-scored", name))
