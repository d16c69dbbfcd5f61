"""Find the rows that the `where` option asks for."""

import re
from collections.abc import Mapping

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases import place_columns
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.layout import Layout
from epicell._inputs.cases.options import ANY_COLUMN, conditions
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.cases.vocabulary import NUMERIC_CODE
from epicell._inputs.columns import Column, RowMask
from epicell._inputs.tables import fold_name
from epicell._messages import Message, option, suggest

_MAX_SEARCHED = 100_000
"""A column with more labels is not searched for one that is given alone."""


def _folded(text: str) -> str:
    """Reduce a label to what does not vary. A code may have lost its leading zeros."""
    code = NUMERIC_CODE.fullmatch(text)
    return code[1] if code else fold_name(text.strip(". "))


def matching(labels: list[str], given: str) -> list[str]:
    """Return the labels that a user means: the same in any case, or with that code or name."""
    for key in (fold_name, _folded):
        if found := [label for label in labels if key(label) == key(given)]:
            return found
    coded = (re.fullmatch(r"[. ]*([0-9]+)[ -]+(\D.*)", label) for label in labels)
    return [m[0] for m in coded if m and _folded(given) in map(_folded, m.groups())]


def rows_with(column: Column, labels: list[str]) -> RowMask:
    wanted = set(labels)
    return np.array([label in wanted for label in column.labels])[column.codes]


def split_labels(given: list[str], labels: list[list[str]]) -> list[str]:
    """Cut texts at their commas, unless one is a label as it stands, such as 'Korea, South'."""
    return [
        part.strip()
        for text in given
        for part in ([text] if any(matching(known, text) for known in labels) else text.split(","))
    ]


class Conditions:
    """The user's conditions, matched with a table.

    Attributes:
        rows: Which rows meet them all.
        titles: The columns that they are about, as `Sheet.reference` gives them.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, derived: Mapping[str, Column], evidence: Evidence
    ) -> None:
        """`derived` are columns that the table only implies. The layout may be narrowed."""
        self.sheet, self.layout, self.evidence = sheet, layout, evidence
        self.rows, self.titles = np.ones(len(sheet.table), np.bool_), set[str]()
        for name, given in conditions(evidence.options.get("where")).items():
            if not given:
                continue
            if name == ANY_COLUMN:
                self._keep_anywhere(given)
            elif name in derived:
                self._keep(name, derived[name], given)
            else:
                k = sheet.column(name, option("where"))
                self._keep(sheet.reference(k), sheet.table.columns[k], given)

    def _keep(self, title: str, column: Column, given: list[str]) -> None:
        labels = []
        for text in split_labels(given, [column.labels]):
            if not (found := matching(column.labels, text)):
                hint = suggest(text, column.labels[:_MAX_SEARCHED])
                place = option("where", title)
                raise InputError(Message("cases.no-such-label", place, label=text, hint=hint))
            labels += found
        self.rows &= rows_with(column, labels)
        self.titles.add(title)

    def _keep_anywhere(self, given: list[str]) -> None:
        """Find each label's column, trying the places first."""
        sheet, layout, columns = self.sheet, self.layout, self.sheet.table.columns
        used = {*layout.time.values(), *layout.values}
        places = place_columns.named_places(
            sheet, [k for k in range(len(columns)) if k not in used], None
        )
        searched = [
            k
            for k in dict.fromkeys([*layout.places, *places, *layout.labels])
            if columns[k].n_distinct <= _MAX_SEARCHED
        ]
        headers = [sheet.title(k) for k in layout.values] * (layout.kind in ("wide", "matrix"))
        texts = split_labels(given, [headers, *(columns[k].labels for k in searched)])
        if named := [name for text in texts for name in matching(headers, text)]:
            layout.values = [k for k in layout.values if sheet.title(k) in named]
        by_column: dict[int, list[str]] = {}
        for text in (text for text in texts if not matching(headers, text)):
            if not (holders := [k for k in searched if matching(columns[k].labels, text)]):
                known = [*headers, *(label for k in searched for label in columns[k].labels)]
                hint = suggest(text, known[:_MAX_SEARCHED])
                raise InputError(
                    Message("cases.no-such-label", option("where"), label=text, hint=hint)
                )
            by_column.setdefault(holders[0], []).append(text)
            if len(texts) == 1:
                self._ask_which_column([k for k in holders if k in places], text)
        self._use_places(by_column, places)

    def _ask_which_column(self, holders: list[int], text: str) -> None:
        """A province and a town within it, or far from it, may have the same name."""
        if holders[1:]:
            answers = [{"where": {ANY_COLUMN: [], self.sheet.reference(k): text}} for k in holders]
            question = Message("evidence.which-place", label=text)
            self.evidence.doubt("rows", question, *answers, has_likelier=True)

    def _use_places(self, by_column: dict[int, list[str]], places: list[int]) -> None:
        """Keep the rows. A small place is then the location, in place of the one that holds it."""
        sheet, layout = self.sheet, self.layout
        columns, same_places = sheet.table.columns, []
        for k in by_column:
            if k in places and layout.places and not self.evidence.is_from_user("location"):
                own = columns[layout.places[0]]
                if columns[k].n_distinct > 1.1 * own.n_distinct:
                    layout.labels = [j for j in [*layout.places, *layout.labels] if j != k]
                    layout.places = [k]
                    self.evidence.reasons = [r for r in self.evidence.reasons if r[0] != "place"]
                    self.evidence.obey("place", "where")
                elif columns[k].n_distinct >= 0.9 * own.n_distinct:
                    same_places.append(k)
        # One place may be given by its name, and another by its code.
        rows, either = self.rows, np.zeros(len(self.rows), np.bool_)
        for k, texts in by_column.items():
            self.rows = rows.copy()
            self._keep(sheet.reference(k), columns[k], texts)
            if k in same_places and same_places[1:]:
                either |= self.rows
            else:
                rows = self.rows
        self.rows = rows & either if same_places[1:] else rows
