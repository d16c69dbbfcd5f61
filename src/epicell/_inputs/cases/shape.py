"""Decide which columns are the time, the place and the count."""

import itertools
import re
from dataclasses import dataclass, field

from epicell._errors import InputError, listing
from epicell._inputs.cases import words
from epicell._inputs.cases.options import Reading
from epicell._inputs.cases.sheet import EMPTY, NUMBER, STAMP, TEXT, Sheet
from epicell._inputs.numbers import parse_number
from epicell._inputs.times import stamp_of

_SAMPLE = 50


@dataclass
class Shape:
    """`time` has the columns that give a row's time, by their hint.

    Across, `values` are the columns that are times. In a list there are none: a row is a case.
    `groups` are the other labels, such as age and sex, whose rows are summed.
    """

    layout: str
    time: dict[str, int] = field(default_factory=dict)
    places: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def find_shape(sheet: Sheet, said: Reading) -> Shape:
    return _Guesser(sheet, said).shape()


def _roughly(text: str) -> float:
    """Read a count before the decimal mark is known."""
    return parse_number(re.sub(r"[.,](?=\d{3}\b)", "", text).replace(",", ".")) or 0


class _Guesser:
    def __init__(self, sheet: Sheet, said: Reading) -> None:
        self.sheet, self.table, self.kinds, self.names = (
            sheet,
            sheet.table,
            sheet.kinds,
            sheet.names,
        )
        self.layout, self.remarks = said.get("layout"), list[str]()
        self.time = sheet.columns(said.get("time"), "--time")
        self.places = sheet.columns(said.get("location"), "--location")
        self.values = [] if said.get("value") is None else [sheet.column(said["value"], "--value")]
        self.free = [
            k for k in range(len(self.kinds)) if k not in (*self.time, *self.places, *self.values)
        ]

    def shape(self) -> Shape:
        headed = self._headed_by_times()
        time = {} if self.layout in ("across", "matrix") else self._time()
        is_across = bool(headed) and not self.time and not self.values and set(time) <= {"year"}
        if self.layout == "across" or (is_across and not self.layout):
            return self._across(headed)
        self._take(*time.values())
        self._take(*(k for k in self.free if self.kinds[k] == STAMP or self._is_calendar(k)))
        if not time:
            return self._matrix()
        values = self.values or self._counts()
        places = self.places or self._named_places() or self._unnamed_place(time, values)
        self._take(*places)
        values = [k for k in values if k not in places]
        layout = self.layout or self._layout(time, places, values)
        if layout == "list":
            values = []
        elif layout == "long" and not self.values:
            values = self._one_value(values)
        elif not values:
            raise self._error("no column of counts was found. Name it with --value")
        elif not self.values:
            values = [k for k in values if not words.is_running(self.names[k])] or values
        groups = [k for k in self.free if self.kinds[k] == TEXT]
        if layout != "list" and (unused := [k for k in self._numbers() if k not in values]):
            self._remark_unused([k for k in unused if not words.is_code(self.names[k])])
        return Shape(layout, time, places, values, groups, self.remarks)

    def _take(self, *columns: int) -> None:
        self.free = [k for k in self.free if k not in columns]

    def _error(self, message: str) -> InputError:
        known = (
            f"Its columns are: {listing(self.names)}." if self.table.header else "It has no header."
        )
        return InputError(f"{self.table.name}: {message}. {known}")

    def _titles(self, columns: list[int]) -> str:
        return listing(f"'{self.sheet.title(k)}'" for k in columns)

    def _remark_unused(self, columns: list[int]) -> None:
        if columns := [k for k in columns if not words.is_total(self.names[k])]:
            self.remarks.append(f"not used: {self._titles(columns)}.")

    def _is_calendar(self, column: int) -> bool:
        name = self.names[column]
        return bool(words.hint_of(name)) and words.rank(words.VALUES, name) is None

    def _numbers(self) -> list[int]:
        return [k for k in self.free if self.kinds[k] in (NUMBER, EMPTY)]

    def _stamp_kinds(self, column: int) -> set[str]:
        """Return the kinds of time in a column, or nothing if most of its entries are none."""
        hint, texts = words.hint_of(self.names[column]), self.table.columns[column]
        sample = [t for t in dict.fromkeys(texts[: 100 * _SAMPLE]) if not words.is_unknown(t)]
        if self.kinds[column] == NUMBER and not hint and not self._may_be_serials(column, sample):
            return set()
        stamps = [s for text in sample[:_SAMPLE] if (s := stamp_of(text, hint or "date"))]
        is_most = len(stamps) > 0.6 * len(sample[:_SAMPLE])
        return {
            s.kind if s.year or s.kind == "day" else f"bare {s.kind}" for s in stamps if is_most
        }

    def _may_be_serials(self, column: int, sample: list[str]) -> bool:
        """Counts and codes can look like a spreadsheet's dates, but do not rise as evenly."""
        name, days = self.names[column], sorted(float(t) for t in sample if t.isdecimal())
        gaps = [b - a for a, b in itertools.pairwise(days)]
        is_named = words.rank((*words.PLACES, *words.VALUES), name) is not None
        if column or len(days) < 3 or is_named or (name and words.is_code(name)):
            return False
        return gaps.count(1) + gaps.count(7) >= 0.7 * len(gaps)

    def _time(self) -> dict[str, int]:
        """Prefer a date, then a week or a month with its year, then a plain number."""
        if self.time:
            return self._given_time()
        by_hint: dict[str, int] = {}
        for k in self.free:
            if self.kinds[k] in (NUMBER, STAMP) and self._is_calendar(k) and not self._is_age(k):
                by_hint.setdefault(words.hint_of(self.names[k]), k)
        stamped = {k: kinds for k in self.free if (kinds := self._stamp_kinds(k))}
        whole = [k for k, kinds in stamped.items() if not any(x.startswith("bare") for x in kinds)]
        whole.sort(
            key=lambda k: (
                words.date_rank(self.names[k]) == 2,
                stamped[k].isdisjoint({"date", "either"}),
                words.date_rank(self.names[k]),
            )
        )
        parts: dict[str, int] = {
            hint: by_hint[hint] for hint in ("year", "month", "day") if hint in by_hint
        }
        if whole and not (
            stamped and words.date_rank(self.names[whole[0]]) == 2 and "week" in by_hint
        ):
            if others := [k for k in whole[1:] if stamped[k] & {"date", "either"}]:
                self.remarks.append(
                    f"the time is '{self.sheet.title(whole[0])}'. --time can choose "
                    f"{self._titles(others)}."
                )
            return {"time": whole[0]}
        if len(parts) == 3:
            return parts
        year = {"year": by_hint["year"]} if "year" in by_hint else {}
        for column in (by_hint.get("week"), *stamped):
            if column is not None:
                return {"time": column} | year
        plain = next((by_hint[h] for h in ("time", "day", "date") if h in by_hint), self._counter())
        return year if plain is None else {"time": plain}

    def _is_age(self, column: int) -> bool:
        return words.is_no_count(self.names[column]) and not words.is_code(self.names[column])

    def _counter(self) -> int | None:
        """Return the first column, if it only counts the rows and no other is a year."""
        texts = self.table.columns[0]
        if 0 not in self.free or len(texts) < 4 or len(self.kinds) < 2 or TEXT in self.kinds:
            return None
        if any(words.hint_of(name) == "year" for name in self.names) or not texts[0].isdecimal():
            return None
        return 0 if all(text == str(int(texts[0]) + k) for k, text in enumerate(texts)) else None

    def _given_time(self) -> dict[str, int]:
        if len(self.time) == 1:
            (column,) = self.time
            is_bare = any(kind.startswith("bare") for kind in self._stamp_kinds(column))
            years = [k for k in self.free if words.hint_of(self.names[k]) == "year" and is_bare]
            return {"time": column} | ({"year": years[0]} if years else {})
        ordered = sorted(self.time, key=lambda k: words.hint_of(self.names[k]) != "year")
        if len(ordered) > 3:
            raise InputError("--time: give one column, or YEAR,WEEK, or YEAR,MONTH,DAY.")
        if len(ordered) == 3:
            month, day = sorted(ordered[1:], key=lambda k: words.hint_of(self.names[k]) == "day")
            return {"year": ordered[0], "month": month, "day": day}
        return {"time": ordered[1], "year": ordered[0]}

    def _headed_by_times(self) -> list[int]:
        """Return the columns whose names are times."""
        named = [k for k in self._numbers() if self.names[k]]
        stamped = [k for k in named if stamp_of(self.names[k], "date")]
        numbered = [k for k in named if self.names[k].removesuffix(".0").isdecimal()]
        has_labels = TEXT in self.kinds or len(numbered) < len(self.kinds)
        if len(stamped) >= max(1 if self.layout == "across" else 2, len(numbered)):
            return stamped
        return numbered if len(numbered) >= 2 and has_labels else []

    def _across(self, headed: list[int]) -> Shape:
        if not headed:
            headed = [
                k
                for k in self._numbers()
                if not self.names[k] or not words.is_no_count(self.names[k])
            ]
        self._take(*headed)
        years = [k for k in self.free if words.hint_of(self.names[k]) == "year"][:1]
        self._take(*years)
        labels = [k for k in self.free if self.kinds[k] == TEXT]
        before = [k for k in self.free if k < min(headed, default=0)]
        places = self.places or self._named_places() or (labels or before)[:1]
        self._take(*places)
        self._remark_unused([k for k in self._numbers() if not words.is_code(self.names[k])])
        if not headed:
            raise self._error("no column of counts was found")
        groups = [k for k in labels if k not in places]
        return Shape(
            "across", dict(zip(["year"], years, strict=False)), places, headed, groups, self.remarks
        )

    def _matrix(self) -> Shape:
        values = self.values or [
            k for k in self._numbers() if self.names[k] or not self.table.header
        ]
        if (TEXT in self.kinds and not self.layout) or not values:
            raise self._error("no column of times was found. Name it with --time")
        return Shape("matrix", values=values, remarks=self.remarks)

    def _counts(self) -> list[int]:
        return [
            k
            for k in self._numbers()
            if not self.table.header
            or not words.is_no_count(self.names[k])
            or self._is_place_name(k)
        ]

    def _is_place_name(self, column: int) -> bool:
        """In a wide table a place may be called X, or Rio de Janeiro's 'No. 2'."""
        return len(self.names[column]) == 1 and TEXT not in self.kinds

    def _named_places(self) -> list[int]:
        ranked = []
        for k in self.free:
            name, texts = self.names[k], self.table.columns[k]
            if (rank := words.rank(words.PLACES, name)) is None or self.kinds[k] in (EMPTY, STAMP):
                continue
            is_plain = words.plain(name) == "location"
            # A column of counts can be named after its place, as in 'Region 1'.
            if self.kinds[k] == NUMBER and not (
                words.is_code(name) or "_" not in words.plain(name)
            ):
                continue
            is_single = len({*texts[:100_000]}) == 1
            ranked.append(
                (not is_plain, is_single, self.kinds[k] != TEXT, rank, words.is_code(name), k)
            )
        if not ranked:
            return []
        best, *others = (entry[-1] for entry in sorted(ranked))
        if others := [k for k in others if self.kinds[k] == TEXT]:
            self.remarks.append(
                f"the location is '{self.names[best]}'. --location can choose "
                f"{self._titles(others)}."
            )
        return [best]

    def _is_key(self, columns: list[int]) -> bool:
        """Tell whether some columns tell nearly all the rows apart."""
        distinct = len({*zip(*(self.table.columns[k] for k in columns), strict=True)})
        return distinct >= 0.9 * len(self.table) - (len(self.table) > 4)

    def _unnamed_place(self, time: dict[str, int], values: list[int]) -> list[int]:
        """A lone column of labels that parts the rows of each time names the series."""
        labels = [
            k
            for k in self.free
            if self.kinds[k] == TEXT
            and not words.is_no_count(self.names[k] or "a")
            and not words.measure_of_cases(self.names[k], self.table.columns[k])
        ]
        if not values or (
            self._is_key([*time.values()])
            and len({*self.table.columns[min(time.values())]}) == len(self.table)
        ):
            return []
        return next(
            ([k] for k in labels if self._is_key([*time.values(), k]) and not self._is_key([k])), []
        )

    def _layout(self, time: dict[str, int], places: list[int], values: list[int]) -> str:
        if self.values:
            return "long"
        ranks = [words.rank(words.VALUES, self.names[k]) for k in values]
        named = [rank for rank in ranks if rank is not None]
        labels = [k for k in self.free if self.kinds[k] == TEXT]
        has_ids = any(
            words.is_code(self.names[k]) and self.names[k] and self._is_key([k]) for k in self.free
        )
        if not values or (
            not named and (has_ids or not self._is_key([*time.values(), *places, *labels]))
        ):
            return "list"
        best = [k for k, rank in zip(values, ranks, strict=True) if named and rank == min(named)]
        is_one = len(best) == 1 and (min(named) < len(words.VALUES) - 1 or len(values) == 1)
        return "long" if places or (is_one and not self._sums(best[0], values)) else "wide"

    def _sums(self, column: int, values: list[int]) -> bool:
        """Tell whether a column such as 'Total cases' is about the sum of several others."""
        totals = {
            k: sum(map(_roughly, self.table.columns[k]))
            for k in values
            if not words.is_running(self.names[k])
        }
        own = totals.pop(column, 0)
        is_near = 0.7 * own <= sum(totals.values()) <= 1.02 * own
        return words.is_total(self.names[column]) and len(totals) > 1 and is_near

    def _one_value(self, values: list[int]) -> list[int]:
        if not values:
            raise self._error("no column of counts was found. Name it with --value")

        def order(column: int) -> tuple[bool, int]:
            rank = words.rank(words.VALUES, self.names[column])
            is_running = words.is_running(self.names[column]) or words.is_total(self.names[column])
            return is_running and rank != 0 and len(values) > 1, len(
                words.VALUES
            ) if rank is None else rank

        return [min(values, key=lambda k: (self.kinds[k] == EMPTY, order(k)))]
