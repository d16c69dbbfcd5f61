"""Turn a surveillance table of any shape into one row for each count."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epicell._errors import InputError
from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.counts import read_counts
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.options import ReadOptions, cut_off_time, time_options
from epicell._inputs.cases.sheet import EMPTY, NUMBER, TIME, Sheet, forward_fill, kind_of
from epicell._inputs.columns import Column
from epicell._inputs.tables import fold_name
from epicell._inputs.time_labels import MONTHS
from epicell._inputs.times import Times, read_times
from epicell._messages import Message, listing, option, suggest

ALL_PLACES = "all"
"""The location of a table that has none."""
BLANK_PLACE = "(blank)"


def _filled_down(texts: Sequence[str]) -> Sequence[str]:
    """Give the rows under a merged cell its label. Such labels come once each, from the top."""
    labels = [text for text in texts if text]
    if not texts[0] or len(labels) > len(texts) / 2 or len({*labels}) < len(labels):
        return texts
    return forward_fill(texts)


class Records:
    """A table in long form: `frame` has time, location, value and the groups' labels.

    Totals over places and groups are still among its rows.
    """

    def __init__(self, sheet: Sheet, layout: Layout, options: ReadOptions, as_of: object) -> None:
        """Read the rows. Unless `as_of` is None, the counts after it are not read."""
        self.sheet, self.layout, self.options, self.notes = sheet, layout, options, layout.notes
        columns = list(sheet.table.columns)
        for k in range(len(columns)):
            if layout.kind != "list" and k in (*layout.places, layout.time.get("year")):
                columns[k] = Column.of(_filled_down(columns[k]))
        self.table = replace(sheet.table, columns=columns)
        self.has_totals = any(map(vocabulary.is_total, sheet.names))
        self._keep(self._matches_where() & self._is_data())
        times = None if as_of is None else self._hide_later(as_of)
        places, width = self._places(), max(len(layout.values), 1)
        values = np.ones((len(self.table), 1))
        if layout.values:
            has_totals = self.has_totals or any(map(vocabulary.is_total, {*places}))
            values = read_counts(
                self.table, layout.values, options.get("dash"), has_totals, self.notes
            )
        self.times = times or self._times()
        self.notes += self.times.notes
        self.frame = pd.DataFrame(
            {
                "time": np.repeat(self.times.values, 1 if layout.kind == "across" else width),
                "location": self._locations(places, width),
                "value": values.ravel(),
            }
            | {k: np.repeat(np.array(self.table.columns[k], object), width) for k in layout.groups}
        )

    def _times(self) -> Times:
        return self._column_times() if self.layout.kind == "across" else self._row_times()

    def _hide_later(self, as_of: object) -> Times:
        """Hide what is after the cut-off, so that it cannot sway how the rest is read."""
        times, table = self._times(), self.table
        is_later = times.values > cut_off_time(as_of, times.is_dated)
        if self.layout.kind == "across":
            columns = list(table.columns)
            by_column = is_later.reshape(len(table), -1).T
            for k, hidden in zip(self.layout.values, by_column, strict=True):
                columns[k] = Column.of(np.where(hidden, "", columns[k]).tolist())
            self.table = replace(table, columns=columns)
        elif not is_later.all():
            self._keep(~is_later)
            return replace(times, values=times.values[~is_later])
        return times

    def _keep(self, kept: np.ndarray) -> None:
        """Keep only the rows of a mask, which must leave some."""
        if not kept.any():
            raise InputError(Message("cases.no-row-left", self.table.name))
        if not kept.all():
            self.table = self.table.take(np.flatnonzero(kept).tolist())

    def _conditions(self) -> dict[str, str]:
        """Return `where`, with the rows of cases chosen if a column also has deaths or tests."""
        conditions = dict(self.options.get("where") or {})
        given_columns = {self.sheet.column(name, option("where")) for name in conditions}
        for k in {*self.layout.groups} - given_columns:
            name, labels = self.sheet.names[k], dict.fromkeys(self.table.columns[k])
            if len(labels) > 1 and (label := vocabulary.measure_of_cases(name, labels)):
                conditions[name] = label
                self.notes.append(
                    Message("cases.measure-chosen", label=label, name=name, labels=listing(labels))
                )
        return conditions

    def _matches_where(self) -> np.ndarray:
        """Return which rows meet all the conditions, in any letter case."""
        kept = np.ones(len(self.table), np.bool_)
        for name, given in self._conditions().items():
            texts = self.table.columns[self.sheet.column(name, option("where"))]
            labels = {text for text in {*texts} if fold_name(text) == fold_name(str(given))}
            if not labels:
                hint = suggest(str(given), dict.fromkeys(texts))
                raise InputError(
                    Message("cases.no-such-label", option("where", name), label=given, hint=hint)
                )
            kept &= np.array([text in labels for text in texts])
        return kept

    def _is_data(self) -> np.ndarray:
        """Return which rows are not totals over time, repeated headers or comments."""
        table, layout, kept = self.table, self.layout, np.ones(len(self.table), np.bool_)
        anchors = [*layout.time.values()] or layout.values[:1]
        for column in anchors:
            texts = table.columns[column]
            strays = {text for text in {*texts} if kind_of(text) not in (NUMBER, TIME, EMPTY)}
            if not layout.time and table.header:
                strays.add(self.sheet.names[column])
            sums = {
                text for text in strays if vocabulary.is_total(text) or vocabulary.is_average(text)
            }
            for row in [k for k, text in enumerate(texts) if text in strays]:
                fields, is_sum = table.row(row), bool(layout.time) and texts[row] in sums
                is_header = [*map(fold_name, fields)] == [*map(fold_name, self.sheet.names)]
                is_comment = len(texts[row].split()) > 1 and NUMBER not in map(kind_of, fields)
                if is_sum or is_header or (is_comment and TIME not in map(kind_of, fields)):
                    kept[row], self.has_totals = False, self.has_totals or is_sum
        if not layout.time:
            for column in [k for k, kind in enumerate(self.sheet.kinds) if kind == EMPTY][:1]:
                kept &= [not vocabulary.is_total(text) for text in table.columns[column]]
        if len(skipped := np.flatnonzero(~kept)):
            text = " ".join(filter(None, table.row(skipped[0])))[:60]
            code = "cases.skipped-rows" if skipped[1:].size else "cases.skipped-row"
            place = table.place(skipped[0])
            table.notes.append(Message(code, place, text=text, count=len(skipped) - 1))
        return kept

    def _places(self) -> list[str]:
        """Return each row's place. Spellings that differ in case, accents or a last dot are one."""
        if not self.layout.places:
            height = len(self.table)
            is_numbered = self.layout.kind == "across" and not self.layout.time and height > 1
            return [str(k + 1) if is_numbered else ALL_PLACES for k in range(height)]
        columns = []
        for k in self.layout.places:
            texts, spellings = self.table.columns[k], dict[str, str]()
            # The commonest spelling wins, and then the first in the alphabet.
            for text, _ in sorted(Counter(texts).items(), key=lambda pair: (-pair[1], pair[0])):
                spellings.setdefault(fold_name(text.rstrip(".")), text)
            names = {
                text: spellings[fold_name(text.rstrip("."))] or BLANK_PLACE for text in {*texts}
            }
            if merged := sorted(text for text, name in names.items() if text and text != name):
                self.notes.append(
                    Message("cases.spellings-merged", spelling=merged[0], name=names[merged[0]])
                )
            columns.append([names[text] for text in texts])
        return [
            next(filter(vocabulary.is_total, parts), " / ".join(parts)) if parts[1:] else parts[0]
            for parts in zip(*columns, strict=True)
        ]

    def _locations(self, places: list[str], width: int) -> np.ndarray:
        """Return each count's location. In a wide table, the column's name is part of it."""
        if self.layout.kind not in ("wide", "matrix"):
            return np.repeat(np.array(places, object), width)
        names = [self.sheet.names[k] or str(n + 1) for n, k in enumerate(self.layout.values)]
        is_count_name = vocabulary.rank(vocabulary.COUNT_NAMES, names[0]) is not None
        if width == 1 and (is_count_name or not self.table.header):
            names = [ALL_PLACES]
        if not self.layout.places:
            return np.tile(np.array(names, object), len(places))
        return np.array([f"{place} / {name}" for place in places for name in names], object)

    def _years(self) -> list[int] | None:
        if "year" not in self.layout.time:
            return None
        years = self.table.numbers(self.layout.time["year"], blanks=True)
        return list(np.nan_to_num(years).clip(0, 9999).astype(np.int64).tolist())

    def _read_times(
        self, texts: Sequence[str], hint: str, years: list[int] | None, rows: Sequence[int]
    ) -> Times:
        """Read times. `rows` has the row of each for errors, or -1 for one in the header."""
        known = {text: "" if vocabulary.is_unknown(text) else text for text in {*texts}}
        texts, calendar = [known[text] for text in texts], time_options(self.options)
        calendar = replace(calendar, title_year=self.sheet.year_in_titles())

        def error_at(entry: int, message: Message) -> InputError:
            if rows[entry] < 0:
                return InputError(Message("cases.in-header", self.table.name, problem=message))
            return self.table.error(rows[entry], message)

        return read_times(texts, hint, years, calendar, error_at)

    def _row_times(self) -> Times:
        """Return each row's time. Rows with none are numbered from 1."""
        time, table, rows = self.layout.time, self.table, range(len(self.table))
        if not time:
            return Times(np.arange(1.0, len(table) + 1))
        if "day" in time:
            parts = (table.columns[time[role]] for role in ("year", "month", "day"))
            dates = zip(*parts, strict=True)
            texts = [
                f"{y}-{MONTHS.get(fold_name(m), m)}-{d}" if y and m and d else ""
                for y, m, d in dates
            ]
            return self._read_times(texts, "date", None, rows)
        column = time.get("time", time.get("year", 0))
        years = self._years() if "time" in time else None
        hint = vocabulary.time_hint(self.sheet.names[column])
        if years and hint not in ("week", "month", "date"):
            hint = "week"
        elif hint in ("", "time"):
            hint = "date"
        return self._read_times(table.columns[column], hint, years, rows)

    def _column_times(self) -> Times:
        """Return the time of each count in a table that has a column for each time."""
        columns, height = self.layout.values, len(self.table)
        names = [self.sheet.names[k] or str(n + 1) for n, k in enumerate(columns)]
        years, above = self._years(), self.sheet.years_above()
        by_entry = np.repeat(years, len(columns)).tolist() if years else None
        by_entry = [above[k] for k in columns] * height if above and not years else by_entry
        context = " ".join([*self.sheet.titles, *(self.sheet.names[k] for k in self.layout.places)])
        is_weekly = (
            by_entry or self.options.get("weeks") or re.search("week|semana", fold_name(context))
        )
        is_monthly = by_entry and len(names) == 12 and not self.options.get("weeks")
        hint = "month" if is_monthly else "week" if is_weekly else "date"
        return self._read_times(names * height, hint, by_entry, [-1] * (len(names) * height))
