"""Tell a line list, which has a row for each case, from a table of counts."""

import numpy as np

from epicell._inputs.cases import column_roles, count_names
from epicell._inputs.cases.column_roles import Role
from epicell._inputs.cases.count_names import Meaning
from epicell._inputs.cases.evidence import Evidence, Options
from epicell._inputs.cases.keys import n_codes, n_combinations
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.columns import Codes
from epicell._inputs.times import Times
from epicell._messages import Message


class LineListTest:
    """Weighs the signs of a line list: ids, ages, flags, and rows that fill no grid.

    Attributes:
        candidates: The columns of numbers that could be counts.
        roles: What the other columns of numbers are. Flags that are found are added to it.
        ids: The columns that identify people.
    """

    def __init__(
        self, sheet: Sheet, free: list[int], candidates: list[int], roles: dict[int, Role]
    ) -> None:
        self.sheet, self.candidates, self.roles = sheet, candidates, roles
        self.meanings = {k: count_names.meaning(sheet.names[k]) for k in candidates}
        self.ids = [k for k in free if column_roles.identifies_people(sheet, k)]
        self.ages = [k for k, role in roles.items() if role is Role.AGE]

    def has_named_count(self) -> bool:
        """Tell whether a name settles it. Among ids and ages, a 'value' may be a test's result."""
        return any(
            kind <= Meaning.CASES
            and ("cas" in self.sheet.names[k].casefold() or not (self.ids and self.ages))
            for k, kind in self.meanings.items()
        )

    def is_list(self, times: Codes, series: Codes, read: Times | None, evidence: Evidence) -> bool:
        """Decide by the content, and record why.

        `times` and `series` number the rows by their time, and by their place and other labels.
        `read` are the times themselves.
        """
        sheet, n_rows, n_keys = self.sheet, len(times), n_combinations(times, series)
        is_keyed = n_keys >= 0.9 * n_rows - (n_rows > 4)
        # A table of counts has a row for most of its times and series.
        is_grid = is_keyed and 2 * n_keys > n_codes(times) * n_codes(series)
        is_grid &= not self.ids or n_codes(series) > 1 or _are_evenly_spaced(read)
        is_grid |= not self.ids and n_codes(times) == n_rows and _are_evenly_spaced(read)
        flags = [k for k in self.candidates if not is_grid and column_roles.is_flag(sheet, k)]
        counts = [k for k in self.candidates if k not in flags]
        named = [k for k in counts if self.meanings[k] <= Meaning.RELATED]
        personal, is_sure = self.ids + self.ages, bool(self.ids and self.ages)
        has_people = bool(personal) and not is_grid
        if (named and not is_sure) or (counts and is_keyed and not has_people):
            return False
        code = "evidence.list-of-people" if has_people else "evidence.list-without-counts"
        evidence.because("layout", Message(code, names=sheet.listed(personal)))
        self.roles |= dict.fromkeys(flags, Role.FLAG)
        rivals = named or ([] if is_sure else counts)
        rivals += [k for k in flags if "confirm" in sheet.names[k].casefold()]
        # One case at every time and in every place is no outbreak.
        is_unlikely = is_grid and n_keys == n_rows > 3 and not personal
        if is_unlikely:
            rivals = [k for k, role in self.roles.items() if role is not Role.BLANK]
        if rivals:
            answers: list[Options] = [{"value": sheet.reference(k)} for k in rivals]
            text = Message("evidence.list-or-counts")
            evidence.doubt(
                "layout", text, {"layout": "list"}, *answers, has_likelier=not is_unlikely
            )
        elif is_unlikely:
            evidence.notes.append(Message("cases.one-case-each"))
        return True


def _are_evenly_spaced(times: Times | None) -> bool:
    spaces = np.diff(np.unique(times.values)) if times else np.empty(0)
    return len(spaces) > 3 and bool((spaces == np.median(spaces)).mean() >= 0.8)
