"""Read a table of cell, time and state: either snapshots, or a log of changes alone."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.dates import days_per
from epicell._inputs.numbers import MISSING
from epicell._inputs.tables import Table, fold
from epicell._inputs.times import Calendar, read_times
from epicell._space.initial import cells_listed, states_listed
from epicell._space.space import Space

_MOST_STATES = 200_000_000
_NAMES = {
    "t": ("t", "time", "day", "week", "date", "step", "tiempo", "dia", "semana", "fecha", "paso"),
    "state": ("state", "status", "estado"),
    "id": ("id", "cell", "celda", "celula", "person", "persona"),
    "run": ("run", "outbreak", "brote", "corrida"),
}
Array = NDArray[Any]


@dataclass(frozen=True)
class Snapshots:
    """Pairs of moments `step` apart, a row each. A state that is not known is one past the last."""

    name: str
    before: Array
    after: Array
    stay: Array
    step: float
    layout: str
    notes: list[str]


def _column(table: Table, role: str) -> int | None:
    return next((k for name in _NAMES[role] if (k := table.find(name)) is not None), None)


def _needed(table: Table, role: str) -> int:
    if (column := _column(table, role)) is None:
        raise InputError(
            f"{table.name}: there is no column '{role}'. Name the columns id, t and state."
        )
    return column


def _times(table: Table, space: Space) -> Array:
    column, unit = _needed(table, "t"), space.definition.clock.calendar.unit
    is_packed = all(re.fullmatch(r"(19|20)\d{6}", text) for text in set(table.columns[column]))
    if (
        table.is_numeric(column)
        and not is_packed
        and fold(table.header[column]) not in ("date", "fecha")
    ):
        return table.numbers(column)

    def blame(row: int, message: str) -> InputError:
        fix = "Write dates year first, as in 2024-03-31."
        return table.error(row, f"{message.split('. ')[0]}. {fix}" if "--" in message else message)

    times = read_times(table.texts(column), "date", None, Calendar(), blame)
    if np.isnan(times.values).any():
        raise table.error(
            int(np.isnan(times.values).argmax()),
            "the time is missing. Fill it in or remove the row.",
        )
    if not times.is_dated:
        return times.values
    if not (days := days_per(unit)):
        raise InputError(
            f"{table.name}: it has dates, but the length of a '{unit}' is unknown. Give numbers."
        )
    found = (times.values - times.values.min()) / days
    return np.asarray(np.round(found, 0 if days > 28 else 9))


def _rows(table: Table, space: Space) -> pd.DataFrame:
    """Return run, cell, t and state, in that order and once each. A blank state is left out."""
    names = {state.name: k for k, state in enumerate(space.definition.states)}
    column, run = _needed(table, "state"), _column(table, "run")
    texts = table.columns[column]
    is_blank = np.isin(
        texts, [text for text in set(texts) - names.keys() if text.casefold() in MISSING]
    )
    if is_blank.all():
        raise InputError(
            f"{table.name}: no row has a state. Fill in the column '{table.header[column]}'."
        )
    table = table.picked(np.flatnonzero(~is_blank).tolist()) if is_blank.any() else table
    frame = pd.DataFrame(
        {
            "run": 0 if run is None else pd.factorize(np.array(table.texts(run)), sort=True)[0],
            "cell": cells_listed(space.cells.roster, table, _column(table, "id"), "--history"),
            "t": _times(table, space),
            "state": states_listed(table, column, names),
        }
    ).drop_duplicates()
    if (is_twice := frame.duplicated(["run", "cell", "t"])).any():
        raise table.error(
            frame.index[int(is_twice.argmax())],
            "this cell has another state at this time above. Keep one, or tell outbreaks apart "
            "with a column 'run'.",
        )
    if (exists := space.cells.exists) is not None and (is_out := ~exists[frame["cell"]]).any():
        raise table.error(
            frame.index[int(is_out.argmax())], "this cell is left out by 'where'. Remove the row."
        )
    return frame.sort_values(["run", "cell", "t"])


def _is_log(frame: pd.DataFrame) -> bool:
    """Snapshots list most of their cells at nearly every time, the first too."""
    listed = frame.groupby(["run", "t"]).size()
    is_census = listed.div(frame.groupby("run")["cell"].nunique(), level="run") > 0.5
    is_repeat = (frame[["run", "cell", "state"]].diff() == 0).all(axis=1)
    has_all = is_census.groupby("run").first().all() and is_census.mean() >= 0.8
    return not (has_all and is_repeat.any() and (frame["state"] == 0).any())


def read_history(table: Table, space: Space, layout: str | None = None) -> Snapshots:
    table = table.with_header()
    frame, notes = _rows(table, space), list(table.notes)
    table = replace(table, name=table.name.removesuffix(", row"))
    frame["t"] -= frame.groupby("run")["t"].transform("min")
    is_log = layout == "log" if layout else _is_log(frame)
    step = space.definition.clock.step
    gaps = (
        frame[["run", "t"]]
        .drop_duplicates()
        .sort_values(["run", "t"])
        .groupby("run")["t"]
        .diff()
        .dropna()
    )
    if gaps.empty:
        raise InputError(
            f"{table.name}: it has only one time, so no change can be seen. Add later ones."
        )
    if not is_log:
        step = float(gaps.round(9).mode().iloc[0])
    frame["t"] = np.ceil(frame["t"] / step - 1e-6) if is_log else (frame["t"] / step).round()
    if (frame.groupby("run")["t"].max() + 1).sum() * space.cells.size > _MOST_STATES:
        raise InputError(
            f"{table.name}: its times and the model's cells make over {_MOST_STATES:,} states. "
            "Keep a part, or look for a mistyped time."
        )
    frame = frame.astype({"t": np.int64}).drop_duplicates(["run", "cell", "t"], keep="last")
    if unlisted := space.cells.population - frame["cell"].nunique():
        fate = f"as staying in '{space.definition.states[0].name}'" if is_log else "as absent"
        notes.append(
            f"{table.name}: {unlisted:,} of the model's cells have no row, and were taken {fate}."
        )
    parts = [_pairs(rows, space, is_log) for _, rows in frame.groupby("run")]
    before, after, stay = map(np.concatenate, zip(*parts, strict=True))
    used = ((before != after) & (after < len(space.definition.states))).sum()
    steps = frame[["run", "cell", "state"]].diff()
    if used < 0.7 * (
        changes := ((steps["run"] == 0) & (steps["cell"] == 0) & (steps["state"] != 0)).sum()
    ):
        notes.append(
            f"{table.name}: only {used:,} of its {changes:,} changes lie between two snapshots a "
            "step apart. If it lists changes as they happened, add --layout log."
        )
    if not used:
        raise InputError(
            f"{table.name}: no cell changes from one time to the next, so there is nothing to "
            "learn."
        )
    return Snapshots(table.name, before, after, stay, step, "log" if is_log else "snapshots", notes)


def _pairs(rows: pd.DataFrame, space: Space, is_log: bool) -> tuple[Array, Array, Array]:
    """A cell that a snapshot misses keeps its state as a neighbour, but teaches nothing itself."""
    unknown, cells = len(space.definition.states), space.cells
    states = np.full((rows["t"].max() + 1, cells.size), unknown, np.uint8)
    if is_log:
        states[0, cells.existing] = 0
    else:
        firsts = rows.drop_duplicates("cell")
        states[0, firsts["cell"]] = firsts["state"]
    is_seen, stay = np.full(states.shape, is_log), np.zeros(states.shape, np.uint16)
    states[rows["t"], rows["cell"]], is_seen[rows["t"], rows["cell"]] = rows["state"], True
    for t in range(1, len(states)):
        states[t] = np.where(states[t] == unknown, states[t - 1], states[t])
        stay[t] = np.where(states[t] == states[t - 1], np.minimum(stay[t - 1], 2**16 - 2) + 1, 0)
    is_pair = is_seen[:-1] & is_seen[1:]
    kept = is_pair.any(axis=1)
    return states[:-1][kept], np.where(is_pair, states[1:], unknown)[kept], stay[:-1][kept]
