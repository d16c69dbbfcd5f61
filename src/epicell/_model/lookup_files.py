"""Read a parameter's table from a file, as one value for each combination of its keys."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.instants import (
    elapsed,
    from_serials,
    is_near,
    read_instants,
    rescaled,
    seconds_per,
)
from epicell._inputs.numbers import is_number
from epicell._inputs.tables import Table, fold_name, table_in_memory
from epicell._messages import Message, listing
from epicell._model import schema, tree
from epicell._model.bands import band_of
from epicell._model.clock import Clock
from epicell._model.context import Context
from epicell._model.document import Document, Keys
from epicell._model.lookup_layouts import read_entries
from epicell._model.syntax import ExpressionError
from epicell._model.terms import StateTerm, Term, Text

MAX_ENTRIES = 15_000
_INTERVAL = re.compile(r"\[\s*(\d+(?:\.\d+)?)\s*[,;]\s*(?:\d+(?:\.\d+)?|inf)\s*[)\]]", re.I)
_UNDER = re.compile(r"(?:<|under|menor(?:es)? de)\s*(\d+)\D*", re.I)
_TRUTHS = ("true", "false", "verdadero", "falso")
_UNEVEN = 0.12
"""How much the periods of a regular series may differ, as months do."""
_FIRST_SERIAL = 15_000
"""A series that begins later than this may have a spreadsheet's numbers for its dates."""
_GAP = 1.5
_REGULAR_SHARE = 0.8
"""A series is regular if this share of its rows are one period apart."""


class FileAxis(NamedTuple):
    """The bounds or the categories of one key, and the position among them of each entry.

    An entry of a state that the model does not have is at -1.
    """

    keys: list[Any]
    labels: list[str]
    positions: NDArray[np.intp]


def table_of(document: Document, source: Any, keys: Keys) -> Table:
    """Return the table of the parameter at `keys`."""
    if keys[0] != "--set":
        return document.table(source, (*keys, "file"))
    if isinstance(source, str):  # One parameter may be set to several files in turn.
        return document.table(source, (*keys, source))
    return table_in_memory(source, document.place(keys))  # It is stored with the changes.


def read_scenario_files(document: Document, spec: schema.Spec) -> None:
    """Read the scenarios' tables, so that a model has the same files whichever of them has run."""
    for name, scenario in spec.scenarios.items():
        groups: dict[Keys, dict[str, schema.Parameter]] = {("parameters",): scenario.parameters}
        groups |= {("interventions", k, "set"): v.set for k, v in scenario.interventions.items()}
        for keys, settings in groups.items():
            for parameter, value in settings.items():
                if value.file is not None:
                    table_of(document, value.file, ("scenarios", name, *keys, parameter))


def read_lookup(
    context: Context, spec: schema.Parameter, keys: Keys, by: Sequence[Term]
) -> tuple[list[FileAxis], NDArray[np.float64]]:
    """Return the axes of a parameter's file, and its values in row-major order."""
    assert spec.by
    table, place = table_of(context.document, spec.file, keys), context.document.place(keys)
    if len(table) > MAX_ENTRIES + 2 or len(table.columns) > MAX_ENTRIES:
        raise ExpressionError("expressions.table-too-large", limit=MAX_ENTRIES)
    entries = read_entries(table, str(keys[-1]), spec.by, spec.column, place)
    if len(entries.values) > MAX_ENTRIES:
        raise ExpressionError("expressions.table-too-large", limit=MAX_ENTRIES)
    axes = [_axis(context, *each) for each in zip(spec.by, by, entries.keys, strict=True)]
    shape = [len(axis.keys) for axis in axes]
    if len(by) == 2 and isinstance(by[0], tree.Node) and by[1] == tree.as_source(by[0]):
        _note_unlike_bands(context.document, table, *axes)
    rows = np.flatnonzero(np.all([axis.positions >= 0 for axis in axes], axis=0)).tolist()
    row_of: dict[tuple[int, ...], int] = {}

    def named(combination: Sequence[int]) -> Message:
        labels = (axis.labels[k] for axis, k in zip(axes, combination, strict=True))
        return listing(f"{name} = {text}" for name, text in zip(spec.by or (), labels, strict=True))

    for row, *positions in zip(rows, *(a.positions[rows].tolist() for a in axes), strict=True):
        if row_of.setdefault(tuple(positions), row) != row:
            raise entries.keys[0].error(row, Message("lookups.repeated", keys=named(positions)))
    if len(row_of) < math.prod(shape):
        absent = next(each for each in np.ndindex(*shape) if each not in row_of)
        nearest = int(np.argmax(axes[0].positions == absent[0]))
        raise entries.keys[0].error(nearest, Message("lookups.missing", keys=named(absent)))
    return axes, entries.values[[row_of[combination] for combination in sorted(row_of)]]


def _note_unlike_bands(document: Document, table: Table, own: FileAxis, source: FileAxis) -> None:
    """Point out a band that only one side has, as when a matrix has lost a row or a column."""
    labels = dict(zip(own.keys + source.keys, own.labels + source.labels, strict=True))
    if unlike := {*own.keys} ^ {*source.keys}:
        note = Message("lookups.unlike-bands", table.name, label=labels[min(unlike)])
        if note not in document.notes:
            document.notes.append(note)


def _axis(context: Context, by: str, term: Term, column: Table) -> FileAxis:
    """Read a column of keys as states, categories or lower bounds, as `term` decides."""
    texts = column.texts(0)
    if isinstance(term, StateTerm):
        return _categories(by, list(context.structure.states), column, is_open=False)
    if isinstance(term, Text):
        return _categories(by, sorted(term.words), column, is_open=True)
    is_time = isinstance(term, tree.Time)
    bounds = _times(context, column) if is_time else _bounds(by, column)
    distinct, first_rows, positions = np.unique(bounds, return_index=True, return_inverse=True)
    return FileAxis(distinct.tolist(), [texts[row] for row in first_rows.tolist()], positions)


def _categories(by: str, words: list[str], column: Table, *, is_open: bool) -> FileAxis:
    """Match labels with words: exactly, or else without case, accents or leading zeros.

    If the words are `is_open`, other labels are kept, since a rule may give them to a cell.
    """

    def folded(text: str) -> str:
        return fold_name(text).lstrip("0")

    texts = column.columns[0]
    exact = {word: k for k, word in enumerate(words)}
    loose = {folded(word): k for k, word in enumerate(words) if word not in texts}
    found = [exact.get(label, loose.get(folded(label), -1)) for label in texts.labels]
    if absent := sorted({*range(len(words))} - {*found}):
        arguments = {"by": by, "key": words[absent[0]], "names": listing(texts.labels)}
        raise column.error(-1, Message("lookups.missing-category", **arguments))
    others = [k for k, position in enumerate(found) if is_open and position < 0]
    for position, k in enumerate(others, len(words)):
        found[k] = position
    words = words + [texts.labels[k] for k in others]
    return FileAxis(words, words, np.array(found, np.intp)[texts.codes])


def _times(context: Context, column: Table) -> NDArray[np.float64]:
    """Return the model's time at which each row's value begins."""
    calendar, texts = context.calendar, column.columns[0]
    unit = seconds_per(calendar.unit)
    if all(map(band_of, texts.labels)) and not texts.search(r"^\d{4}-\d\d?$").all():
        return _bounds("t", column)
    (values,), kind = read_instants(column, [0], calendar.start)
    may_be_serials = kind == "number" and values.min() > _FIRST_SERIAL
    if may_be_serials and calendar.start and is_near(from_serials(values), calendar.start):
        values, kind = from_serials(values), "date"
    if kind == "number":
        title = column.header[0] if column.header else ""
        if len(title) > 2 and unit and (length := seconds_per(title)) and length != unit:
            ratio = length / unit
            by = f"t * {1 / ratio}" if ratio.numerator == 1 else f"t / {float(ratio):.10g}"
            message = Message("lookups.other-unit", title=title, unit=calendar.unit, by=by)
            raise column.error(0, message)
        return np.asarray(values)
    if unit is None:
        raise column.error(0, Message("timed.unknown-model-unit", unit=calendar.unit))
    if kind == "clock":
        return rescaled(values, 1 / unit)
    if calendar.start is None:
        raise column.error(0, Message("timed.no-start", text=texts[0]))
    return elapsed(values, calendar.start, unit)


def _bounds(by: str, column: Table) -> NDArray[np.float64]:
    """Return the lower bound of each row's number or band. Bands must follow one another."""
    texts = column.columns[0]
    bands = {label: band for label in texts.labels if (band := _band(label))}
    for label in texts.labels:
        if label not in bands and not is_number(label) and label.casefold() not in _TRUTHS:
            raise column.error(
                texts.index(label), Message("lookups.not-a-bound", by=by, text=label)
            )
    is_band = np.array([label in bands for label in texts.labels])[texts.codes]
    numbers = replace(column, columns=[texts.edit(is_band, lambda _: "0")]).numbers(0)
    bounds = np.where(is_band, [bands.get(text, (0, None))[0] for text in texts], numbers)
    ordered = sorted(dict(zip(texts, bounds.tolist(), strict=True)).items(), key=lambda x: x[1])
    for (label, low), (following, bound) in itertools.pairwise(ordered):
        high = bands.get(label, (0, None))[1]
        if high is not None and bound != low and bound not in (high, high + 1):
            code = "lookups.bands-gap" if bound > high else "lookups.bands-overlap"
            raise column.error(texts.index(following), Message(code, first=label, second=following))
    return bounds


def _band(label: str) -> tuple[float, int | None] | None:
    """Return the ends of a label such as 0-4, 80+, <1 or [0,5). The second may be unknown."""
    if interval := _INTERVAL.fullmatch(label):
        return float(interval[1]), None
    if under := _UNDER.fullmatch(label):
        return 0, int(under[1]) - 1
    return band_of(label)


def coverage_notes(name: str, term: Term, clock: Clock) -> Iterator[Message]:
    """Say where a run has times that a parameter's series has no row for."""
    node = tree.before_interventions(term) if isinstance(term, tree.Node) else None
    for band in tree.find(tree.Band, node):
        if band.args != (tree.Time(),):
            continue
        times = np.array(band.bounds)
        if times[0] > 0:
            yield Message("lookups.starts-late", name=name, time=times[0])
        spacings = np.diff(times)
        period = float(np.median(spacings)) if len(spacings) > 2 else math.nan
        is_regular = np.count_nonzero(abs(spacings / period - 1) < _UNEVEN) >= max(
            _REGULAR_SHARE * len(spacings), 1
        )
        if (len(times) > 1 and times[-1] < 0) or (
            is_regular and times[-1] + _GAP * period < clock.until
        ):
            yield Message("lookups.ends-early", name=name, time=times[-1], until=clock.until)
        is_gap = (spacings > _GAP * period) & (times[1:] > 0) & (times[:-1] < clock.until)
        if is_regular and is_gap.any():
            first, second = times[is_gap.argmax() :][:2]
            yield Message("lookups.series-gap", name=name, first=first, second=second)
