"""Choose the rows of a table that count: those asked for, of one indicator and of one period."""

from collections.abc import Mapping

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases import count_names, indicators, periods, vocabulary
from epicell._inputs.cases.conditions import Conditions, matching, rows_with
from epicell._inputs.cases.evidence import Evidence, quoted
from epicell._inputs.cases.keys import n_combinations
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.options import time_options
from epicell._inputs.cases.place_names import one_spelling
from epicell._inputs.cases.sheet import EMPTY, NUMBER, TEXT, TIME, Sheet, kind_of
from epicell._inputs.cases.vocabulary import BLANK
from epicell._inputs.columns import Column, RowMask
from epicell._inputs.tables import fold_name
from epicell._messages import Message

_MAX_CHECKED_LABELS = 20_000
_MAX_STATUSES = 12


class RowFilter:
    """The rows that are read.

    Attributes:
        kept: Which they are.
        has_totals: Whether rows of totals over time were left out.
        indicator: The label of the indicator that is read, if the rows have one.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, usual: Mapping[str, list[str]], evidence: Evidence
    ) -> None:
        """`usual` has the labels of the rows of cases in the publisher's layout, by column."""
        self.sheet, self.table, self.layout, self.evidence = sheet, sheet.table, layout, evidence
        self.has_totals, self.indicator = False, ""
        period = periods.period_column(sheet, layout, time_options(evidence.options))
        if evidence.options.get("cumulative") and period and period[0] == periods.PERIOD:
            period = None  # A running total's period grows from row to row.
        asked = Conditions(sheet, layout, dict([period] if period else []), evidence)
        self.kept, self._settled = asked.rows & self._is_data(), asked.titles
        if not self.kept.any():
            raise InputError(Message("cases.no-row-left", self.table.name))
        for name, labels in usual.items():
            self._keep_usual(name, labels)
        if period and period[0] not in self._settled:
            self._keep_one_period(*period)
        for k in layout.labels:
            if layout.kind != "list":
                self._keep_one_indicator(k)
            elif not any(doubt.topic == "rows" for doubt in evidence.doubts):
                self._ask_about_discarded(k)

    def _present(self, column: Column) -> Column:
        return column.where(self.kept)

    def _keep_usual(self, name: str, labels: list[str]) -> None:
        k = self.table.find(name)
        if k is None or self.sheet.reference(k) in self._settled:
            return
        present = self._present(self.table.columns[k]).labels
        if found := [each for label in labels for each in matching(present, label)]:
            self.kept &= rows_with(self.table.columns[k], found)
            self._settled.add(title := self.sheet.reference(k))
            if others := [label for label in present if label not in found]:
                shown = {"labels": quoted(found), "name": title}
                reason = Message("evidence.usual-rows", publisher=self.evidence.publisher, **shown)
                left_out = Message("evidence.left-out", reason=reason, labels=quoted(others))
                self.evidence.because("rows", left_out)

    def _keep_one_period(self, title: str, column: Column) -> None:
        """Keep the length of period that most rows have."""
        present = self._present(column)
        sizes = dict(zip(present.labels, np.bincount(present.codes), strict=True))
        lengths = sorted(filter(None, sizes), key=lambda label: -sizes[label])
        if lengths[1:]:
            self.kept &= rows_with(column, [lengths[0], ""])
            answers = [{"where": {title: label}} for label in lengths]
            text = Message("evidence.which-period")
            self.evidence.doubt("rows", text, *answers, has_likelier=True)
            self.evidence.because("rows", Message("evidence.one-period", label=lengths[0]))

    def _keep_one_indicator(self, k: int) -> None:
        title, name, whole = self.sheet.reference(k), self.sheet.names[k], self.table.columns[k]
        if whole[:2000].n_distinct > 200:
            return
        is_named = vocabulary.is_indicator(name)
        if not is_named and not indicators.names_counts(name, whole.labels):
            return
        whole = one_spelling(whole)
        column = self._present(whole)
        labels = [label for label in column.labels if label != BLANK]
        if column.count(BLANK) > 0.3 * len(column):  # It holds remarks.
            return
        if labels[1:] and title not in self._settled and self._tells_apart(k, column):
            counts = self.sheet.numbers(self.layout.values[-1])[self.kept]
            self.indicator = indicators.choose_indicator(title, column, counts, self.evidence)
            self.kept &= whole.matches(self.indicator)
        elif len(labels) == 1 and count_names.event(labels[0]):
            self.indicator = self.indicator or labels[0]

    def _ask_about_discarded(self, k: int) -> None:
        """A list of notifications may keep those that turned out not to be cases."""
        title, column = self.sheet.reference(k), self.table.columns[k]
        if (
            title in self._settled
            or self.sheet.kinds[k] != TEXT
            or column[:2000].n_distinct > _MAX_STATUSES
        ):
            return
        labels = self._present(column).labels
        if discarded := [*filter(vocabulary.is_discarded, labels)]:
            answer = {"where": {title: [label for label in labels if label not in discarded]}}
            text = Message("evidence.discarded", name=title, label=discarded[0])
            self.evidence.doubt("rows", text, {}, answer, has_likelier=True)

    def _tells_apart(self, k: int, column: Column) -> bool:
        """Tell whether one time and place has rows with different labels in a column."""
        name = self.sheet.names[k]
        is_plain = vocabulary.is_indicator(name) and "_" not in vocabulary.normalise(name)
        known = [*self.layout.time.values(), *self.layout.places * (not is_plain)]
        keys = [self._present(self.table.columns[j]).codes for j in known]
        return not keys or n_combinations(column.codes, *keys) > n_combinations(*keys)

    def _describes_columns(self, label: str) -> bool:
        """Tell whether a row of a wide table gives its places' codes or populations."""
        is_place = vocabulary.is_code(label) or vocabulary.place_rank(label) is not None
        is_about = is_place or count_names.meaning(label) >= count_names.Meaning.DENOMINATOR
        return self.layout.kind == "wide" and is_about

    def _is_data(self) -> RowMask:
        """Return which rows are not totals over time, repeated headers or comments."""
        table, layout, kept = self.table, self.layout, np.ones(len(self.table), np.bool_)
        header, sums = [*map(fold_name, self.sheet.names)], np.zeros_like(kept)
        for k in [*layout.time.values()] or layout.values[:1]:
            column = table.columns[k]
            labels = column.labels
            if len(labels) > _MAX_CHECKED_LABELS:
                labels = [text for text in labels if not text[:1].isdigit()]
            strays = [text for text in labels if kind_of(text) not in (NUMBER, TIME, EMPTY)]
            if not layout.time and table.header:
                strays.append(self.sheet.names[k])
            totals = [
                t
                for t in strays
                if vocabulary.is_total(t)
                or vocabulary.is_average(t)
                or count_names.is_cumulative(t)
            ]
            if layout.time and totals:
                sums |= rows_with(column, totals)
            if layout.kind == "list" and len(table.columns) > 1:  # Its rows may have few numbers.
                strays = [
                    text for text in strays if len(text.split()) > 3 or fold_name(text) == header[k]
                ]
            for row in np.flatnonzero(rows_with(column, strays) & ~sums).tolist():
                fields = table.row(row)
                has_data = any(kind_of(text) in (NUMBER, TIME) for text in fields)
                is_comment = len(column[row].split()) > 1 and not has_data
                is_header = [*map(fold_name, fields)] == header
                kept[row] = not (is_header or is_comment or self._describes_columns(column[row]))
        if not layout.time:
            for k in [k for k, kind in enumerate(self.sheet.kinds) if kind == EMPTY][:1]:
                column = table.columns[k]
                sums |= rows_with(column, [*filter(vocabulary.is_total, column.labels)])
        self.has_totals = bool(sums.any())
        if len(skipped := np.flatnonzero(~kept | sums)):
            text = " ".join(filter(None, table.row(skipped[0])))[:60]
            code = "cases.skipped-rows" if skipped[1:].size else "cases.skipped-row"
            reason = Message(code, table.place(skipped[0]), text=text, count=len(skipped) - 1)
            self.evidence.because("rows", reason)
        return kept & ~sums
