"""Decide a table's layout, and the role of each of its columns."""

import re
from dataclasses import dataclass, field

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases import column_roles, count_names, indicators, place_columns, vocabulary
from epicell._inputs.cases.column_roles import LABEL_ROLES, Role
from epicell._inputs.cases.count_columns import CountColumnChooser
from epicell._inputs.cases.count_names import Meaning
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import combine, n_codes
from epicell._inputs.cases.line_lists import LineListTest
from epicell._inputs.cases.options import time_options
from epicell._inputs.cases.row_times import tentative_times
from epicell._inputs.cases.sheet import EMPTY, NUMBER, TEXT, TIME, Sheet
from epicell._inputs.cases.time_columns import TimeColumnFinder, keeps_time, time_headed_columns
from epicell._inputs.columns import Codes
from epicell._inputs.times import Times, label_of
from epicell._messages import Message, listing, option


@dataclass
class Layout:
    """The arrangement of a table, and the role of each of its columns.

    Attributes:
        kind: long (a row for each time and place), wide (a column for each place), across (a column
            for each time), matrix (counts alone) or list (a row for each case).
        time: The columns that give a row's time, by their role.
        values: The columns of counts, of which a list has none.
        labels: The other columns that may tell rows apart, such as age and sex.
        dates: The other columns of dates, from the likeliest to be meant by the time.
    """

    kind: str
    time: dict[str, int] = field(default_factory=dict)
    places: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    dates: list[int] = field(default_factory=list)


class LayoutFinder:
    """Gives the columns their roles in turn: time, place, count. `free` are those with none yet."""

    def __init__(self, sheet: Sheet, evidence: Evidence) -> None:
        self.sheet, self.table, self.evidence = sheet, sheet.table, evidence
        self.kinds, self.names = sheet.kinds, sheet.names
        options = evidence.options
        self.given_kind = options.get("layout")
        self.time = sheet.columns(options.get("time"), option("time"))
        self.places = sheet.columns(options.get("location"), option("location"))
        self.values = [*dict.fromkeys(sheet.columns(options.get("value"), option("value")))]
        self.free, self.roles = list(range(len(self.kinds))), dict[int, Role]()
        self.time_roles, self.dates = dict[str, int](), list[int]()
        self.meant = list(self.names)
        """The names, but with nothing for words to be found in where they are those of places."""
        self._assign(*self.time, *self.places, *self.values)
        if (reported := options.get("reported")) is not None:
            self._assign(sheet.column(reported, option("reported")))

    def find(self) -> Layout:
        """Return the layout. The options' own choices are never overruled."""
        layout = self._find()
        if not layout.places:
            has_columns = layout.kind in ("wide", "matrix") and len(layout.values) > 1
            code = "evidence.place-in-header" if has_columns else "evidence.no-place"
            self.evidence.because("place", Message(code))
        return layout

    def _find(self) -> Layout:
        evidence, headed = (
            self.evidence,
            time_headed_columns(self.sheet, self._numeric_columns(), self.given_kind == "across"),
        )
        if self.given_kind:
            evidence.obey("layout", "layout")
        if self.given_kind not in ("across", "matrix"):
            finder = TimeColumnFinder(self.sheet, self.free, evidence)
            self.time_roles, self.dates = finder.find(self.time), finder.other_dates
        time, dates = self.time_roles, self.dates
        if self.given_kind == "across" or (not self.given_kind and self._is_across(headed)):
            evidence.reasons = [entry for entry in evidence.reasons if entry[0] != "time"]
            return self._across(headed)
        if not time:
            return self._matrix()
        self._assign(*time.values(), *dates)
        times = combine(*(self.table.columns[k].codes for k in time.values()))
        calendar = [*filter(self._is_calendar, self.free)]
        if n_codes(times) == len(times):  # Among a column for each place, SE may be Sergipe.
            calendar = [
                k
                for k in calendar
                if self.kinds[k] != NUMBER or keeps_time(self.sheet.numbers(k), self._read_times())
            ]
        self._assign(*calendar)
        self._find_places(times)
        candidates = self.values or self._candidates()
        if not self.places and candidates and self.given_kind != "list":
            self.places = place_columns.unnamed_place(self.sheet, self.free, times, evidence)
            self._assign(*self.places)
            candidates = self.values or self._candidates()
        if self.given_kind == "list" or (not self.given_kind and self._is_list(times, candidates)):
            return Layout("list", time, self.places, [], self._labels(), dates)
        kind, values = self._counts(candidates)
        self._explain_left_out(values)
        for k in self._labels() if kind == "wide" else ():
            if re.fullmatch(r"\d[\d.,]* ?[^\W\d]+", text := self.table.columns[k][0]):
                evidence.notes.append(
                    Message("cases.numbers-with-words", name=self.names[k], text=text)
                )
        return Layout(kind, time, self.places, values, self._labels(), dates)

    def _is_across(self, headed: list[int]) -> bool:
        """Tell whether the times are in the header, though a column may seem to have some too."""
        if not headed or self.time or self.values:
            return False
        columns = self.time_roles.values()
        # Beside columns that are weeks, numbers under 'Weeks 10 to 13' are their sum.
        is_sum = all(self.kinds[k] == NUMBER for k in columns) and any(
            label_of(self.names[k], "") for k in headed
        )
        return is_sum or self.time_roles.keys() <= {"year"} or all(map(self._is_version, columns))

    def _assign(self, *columns: int) -> None:
        """Take some columns out of the free ones."""
        self.free = [k for k in self.free if k not in columns]

    def _error(self, code: str) -> InputError:
        columns = Message("cases.no-header")
        if self.table.header:
            columns = Message("cases.columns-are", names=listing(self.names))
        return InputError(Message(code, self.table.name, columns=columns))

    def _is_calendar(self, column: int) -> bool:
        name = self.names[column]
        is_named = count_names.is_calendar(name) and not vocabulary.is_age(name)
        return (self.kinds[column] == TIME and not vocabulary.is_stratum(name)) or (
            is_named and self.kinds[column] != TEXT
        )

    def _read_times(self) -> Times | None:
        return tentative_times(self.sheet, self.time_roles, time_options(self.evidence.options))

    def _is_version(self, column: int) -> bool:
        return vocabulary.is_version(self.names[column])

    def _numeric_columns(self) -> list[int]:
        return [k for k in self.free if self.kinds[k] in (NUMBER, EMPTY)]

    def _labels(self) -> list[int]:
        return [
            k
            for k in self.free
            if self.kinds[k] in (TEXT, TIME)
            or self.roles.get(k) in LABEL_ROLES
            or (self.kinds[k] == NUMBER and self._is_numbered_label(self.names[k]))
        ]

    def _is_numbered_label(self, name: str) -> bool:
        is_part = vocabulary.is_stratum(name) and not count_names.is_count(name)
        is_named = vocabulary.is_version(name) or (
            vocabulary.is_indicator(name) and not count_names.is_count(name)
        )
        return bool(name) and (
            is_named or vocabulary.is_code(name) or (is_part and bool(self.values))
        )

    def _codes(self, columns: list[int]) -> Codes:
        """Number the rows by their labels in some columns."""
        blank = np.zeros(len(self.table), np.int32)
        return combine(*(self.table.columns[k].codes for k in columns)) if columns else blank

    def _find_places(self, times: Codes | None) -> None:
        if self.places:
            self.evidence.obey("place", "location")
        else:
            self.places = place_columns.find_places(self.sheet, self.free, times, self.evidence)
            self._assign(*self.places)

    def _candidates(self) -> list[int]:
        """Return the columns of numbers that may be counts, and note the roles of the rest."""
        places, numeric = self._codes(self.places), self._numeric_columns()
        self.meant = list(self.names)
        if not self.places:
            proper = count_names.places_among([self.names[k] for k in numeric])
            self.meant = [
                f"series {k}" if name in proper else name for k, name in enumerate(self.names)
            ]
        roles = {k: column_roles.role_of(self.sheet, k, places, self.meant[k]) for k in numeric}
        roles |= {k: Role.CODE for k in numeric if self._is_version(k)}
        meanings = {count_names.meaning(self.meant[k]) for k in numeric if roles[k] is None}
        if not self.places and min(meanings, default=Meaning.PLAIN) >= Meaning.RELATED:
            # A place that has yet to report is still a place.
            roles |= {k: None for k in numeric if roles[k] is Role.BLANK and self.names[k]}
        if not meanings:  # Visits and tests are counts too, where nothing else is.
            roles |= {
                k: None
                for k in numeric
                if roles[k] is Role.DENOMINATOR and column_roles.varies(self.sheet, k, places)
            }
        self.roles = {k: role for k, role in roles.items() if role}
        return [k for k in numeric if k not in self.roles]

    def _is_list(self, times: Codes, candidates: list[int]) -> bool:
        """Tell whether each row is a case, and not a count of them."""
        test = LineListTest(self.sheet, self.free, candidates, self.roles)
        if self.values or test.has_named_count():
            return False
        labels = [k for k in self._labels() if k not in test.ids]
        series = self._codes([*self.places, *labels, *filter(self._is_version, self.dates)])
        if is_list := test.is_list(times, series, self._read_times(), self.evidence):
            self._explain_left_out([])
        return is_list

    def _counts(self, candidates: list[int]) -> tuple[str, list[int]]:
        """Return whether a table with a column of times is long or wide, and its counts."""
        kind, values, evidence = self.given_kind or "long", self.values, self.evidence
        if values:
            evidence.obey("count", "value")
        elif not candidates:
            raise self._error("cases.no-value-column")
        else:
            series = self._codes([*self.places, *self._repeating(self._labels())])
            read = self._read_times()
            times = read.values if read else np.arange(float(len(series)))
            chooser = CountColumnChooser(
                self.sheet, self.meant, candidates, self.roles, series, times, evidence
            )
            kind = self.given_kind or ("long" if self.places or chooser.is_one_series() else "wide")
            values = chooser.one_series() if kind == "long" else chooser.several_series()
        if not (self.given_kind or self.places or values[1:] or evidence.is_from_user("value")):
            kind = "long" if count_names.is_generic(self.names[values[0]]) else "wide"
        if not self.given_kind:
            is_wide = kind == "wide" and len(values) > 1
            code = "evidence.layout-wide" if is_wide else "evidence.layout-long"
            evidence.because("layout", Message(code))
        self._assign(*values)
        return kind, values

    def _repeating(self, columns: list[int]) -> list[int]:
        """Return the columns whose labels come back in many rows, as those of a series do."""
        return [k for k in columns if 2 * self.table.columns[k].n_distinct <= len(self.table)]

    def _explain_left_out(self, values: list[int]) -> None:
        """Say what the columns of numbers that are not counted are."""
        left_out: dict[Role | None, list[int]] = {}
        for k in self._numeric_columns():
            is_other = count_names.meaning(self.names[k]) is Meaning.OTHER_EVENTS
            if k not in values and self.names[k]:
                role = self.roles.get(k, Role.OTHER_EVENTS if is_other else None)
                left_out.setdefault(role, []).append(k)
        items = [
            Message(
                role.value if role else "evidence.role-unused", names=self.sheet.listed(columns)
            )
            for role, columns in left_out.items()
        ]
        if items and not self.values:
            self.evidence.because("count", Message("evidence.not-counted", items=items))

    def _across(self, headed: list[int]) -> Layout:
        """Return the layout of a table that has a column for each time."""
        evidence = self.evidence
        if headed and not self.given_kind:
            evidence.because("layout", Message("evidence.layout-across", count=len(headed)))
        if not (headed := self.values or headed or self._candidates()):
            raise self._error("cases.no-counts")
        evidence.because("time", Message("evidence.time-in-header"))
        evidence.because("count", Message("evidence.count-under-times"))
        self._assign(*headed)
        years = [k for k in self.free if vocabulary.time_hint(self.names[k]) == "year"]
        time = {"year": years[0]} if years and not vocabulary.is_age(self.names[years[0]]) else {}
        self._assign(*time.values())
        self._find_places(None)
        if not self.places:
            texts = [k for k in self.free if self.kinds[k] == TEXT]
            before = [k for k in self.free if k < min(headed) and self.kinds[k] != TIME]
            self.places = [
                k
                for k in texts or before
                if not indicators.names_counts(self.names[k], self.table.columns[k].labels)
            ][:1]
            if self.places:
                name = self.sheet.title(self.places[0])
                evidence.because("place", Message("evidence.place-labels-rows", name=name))
        self._assign(*self.places)
        self._explain_left_out(headed)
        return Layout("across", time, self.places, headed, self._labels())

    def _matrix(self) -> Layout:
        """Return the layout of a table that has counts and no times."""
        values = self.values or [
            k for k in self._numeric_columns() if self.names[k] or not self.table.header
        ]
        if (TEXT in self.kinds and not self.given_kind) or not values:
            raise self._error("cases.no-time-column")
        self.evidence.because("layout", Message("evidence.layout-matrix"))
        return Layout("matrix", values=values)
