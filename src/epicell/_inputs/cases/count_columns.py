"""Decide which columns of numbers hold the cases."""

import itertools
import re

import numpy as np

from epicell._inputs.cases import count_names, vocabulary
from epicell._inputs.cases.column_roles import Role, has_fractions
from epicell._inputs.cases.count_names import Meaning
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.cases.sheet import EMPTY, Sheet
from epicell._inputs.columns import Codes
from epicell._messages import Message

_MAX_COMPARED = 12
"""Columns are compared with one another in every way only if there are so few."""
_COMPARED_ROWS = 20_000


class CountColumnChooser:
    """Chooses among the `candidates`. Those that it rules out are added to `roles`.

    Attributes:
        names: The columns' names, as they are to be understood.
        rows: Some of the table's rows, in order of series and then of time.
        follows: For each of them but the first, whether it is of the same series as the last.
    """

    def __init__(
        self,
        sheet: Sheet,
        names: list[str],
        candidates: list[int],
        roles: dict[int, Role],
        series: Codes,
        times: FloatArray,
        evidence: Evidence,
    ) -> None:
        self.sheet, self.candidates, self.roles, self.evidence = sheet, candidates, roles, evidence
        self.names, self.meanings = names, {k: count_names.meaning(names[k]) for k in candidates}
        self.unnamed_rates: list[int] = []
        if len(candidates) > 1:
            # The first series, whole, since a running total shows only in rows that follow on.
            n_series = np.searchsorted(np.bincount(series).cumsum(), _COMPARED_ROWS) + 1
            rows = np.flatnonzero(series < n_series)[: 5 * _COMPARED_ROWS]
            self.rows = rows[np.lexsort((times[rows], series[rows]))]
            self.follows = np.diff(series[self.rows]) == 0
            self._rule_out_fractions()
            self._rule_out_running_totals()
            self._rule_out_early_versions()

    def _numbers(self, column: int) -> FloatArray:
        return np.nan_to_num(self.sheet.numbers(column)[self.rows])

    def _rule_out(self, columns: list[int], role: Role) -> None:
        """Rule some columns out, unless none would be left."""
        if kept := [k for k in self.candidates if k not in columns]:
            self.roles |= dict.fromkeys(columns, role)
            self.candidates = kept

    def _rule_out_fractions(self) -> None:
        """Beside whole numbers that are as well named, fractions are a rate or an estimate."""
        fractional = [k for k in self.candidates if has_fractions(self.sheet, k)]
        whole = [self.meanings[k] for k in self.candidates if k not in fractional]
        best = min(whole, default=Meaning.RATE)
        rates = [k for k in fractional if max(self.meanings[k], Meaning.CONFIRMED) >= best]
        self._rule_out(rates, Role.RATE)
        self.unnamed_rates = [
            k for k in rates if k in self.roles and self.meanings[k] is Meaning.UNKNOWN
        ]

    def _rule_out_running_totals(self) -> None:
        """Rule out a column that rises by another column's counts, or by all the others'."""
        plausible = [k for k in self.candidates if self.meanings[k] <= Meaning.UNKNOWN]
        if len(plausible) < 2 or not self.follows.any():
            return
        counts = {k: self._numbers(k)[1:][self.follows] for k in plausible}
        everything, running = np.sum([*counts.values()], axis=0), []
        for k in plausible:
            rises = np.diff(self._numbers(k))[self.follows]
            # A few small rises can match by chance, unless the name says as much.
            is_slight = np.log1p(np.abs(rises)).sum() < 8 and not count_names.event(self.names[k])
            if is_slight or np.count_nonzero(rises) < 2 or not self._mostly_rises(k):
                continue
            others = [counts[j] for j in plausible if j != k]
            # Subtotals and a total among the others make their sum two or three times too large.
            others += [(everything - counts[k]) / levels for levels in (1, 2, 3)]
            if any((rises == other)[rises != 0].mean() >= 0.8 for other in others):
                running.append(k)
        self._rule_out(running, Role.RUNNING_TOTAL)
        if new := [k for k in self.candidates if count_names.is_new(self.names[k])]:
            # Corrections can spoil the match, but a running total still dwarfs the new cases.
            most = max(self._numbers(k).sum() for k in new)
            named = [k for k in self.candidates if self.meanings[k] <= Meaning.CONFIRMED]
            large = [k for k in named if k not in new and self._numbers(k).sum() > 3 * most > 0]
            if min(self.meanings[k] for k in new) <= Meaning.CONFIRMED:
                self._rule_out([k for k in large if self._mostly_rises(k)], Role.RUNNING_TOTAL)

    def _rule_out_early_versions(self) -> None:
        stages = {k: vocabulary.stages([self.names[k]]) for k in self.candidates}
        known = {k: stage[0] for k, stage in stages.items() if stage}
        self._rule_out([k for k in known if known[k] < max(known.values())], Role.EARLY_VERSION)

    def _are_copies(self, columns: list[int]) -> bool:
        """Tell whether columns agree too often to be of different cases."""
        first, second = (self._numbers(k) for k in columns[:2])
        is_large = np.minimum(first, second) >= 10
        share = (first == second)[is_large].mean() if is_large.sum() >= 6 else 0
        return bool(share > 0.2 and abs(first.sum() - second.sum()) < 0.1 * first.sum())

    def _mostly_rises(self, column: int) -> bool:
        rises = np.diff(self._numbers(column))[self.follows]
        return bool((rises < 0).sum() <= 0.2 * np.count_nonzero(rises))

    def _best(self, columns: list[int]) -> list[int]:
        filled = [k for k in columns if self.sheet.kinds[k] != EMPTY] or columns
        names = count_names.best_names(self.names[k] for k in filled)
        return [k for k in filled if self.names[k] in names]

    def _parts_of(self, whole: int) -> list[int]:
        """Return the other columns whose sum a column is, if there are any."""
        others = [
            k
            for k in self.candidates
            if k != whole and Meaning.PLAIN < self.meanings[k] <= Meaning.UNKNOWN
        ]
        target = self._numbers(whole)
        others = [k for k in others if 0 < self._numbers(k).sum() < target.sum()]
        sizes = range(len(others), 1, -1) if len(others) <= _MAX_COMPARED else [len(others)]
        totals = {k: self._numbers(k).sum() for k in others}
        for parts in (parts for n in sizes for parts in itertools.combinations(others, n)):
            if abs(sum(totals[k] for k in parts) - target.sum()) <= 0.02 * target.sum():
                is_equal = np.sum([self._numbers(k) for k in parts], axis=0) == target
                if is_equal[target > 0].mean() >= 0.9:
                    return list(parts)
        return []

    def one_series(self) -> list[int]:
        """Return the column of all the new cases, or the columns of their parts."""
        names, parts = self.names, list[int]()
        if len(self.candidates) > 1:
            plausible = [k for k in self.candidates if self.meanings[k] <= Meaning.UNKNOWN]
            for whole in sorted(plausible, key=lambda k: -self._numbers(k).sum())[:3]:
                if parts := self._parts_of(whole):
                    self._rule_out(parts, Role.PART)
                    break
        best = self._best(self.candidates)
        are_parts = bool(best[1:]) and all(count_names.is_part(names[k]) for k in best)
        chosen = best if are_parts else best[:1]
        tied = [k for k in best if k not in chosen]
        rivals, is_slight = tied or self._rivals(chosen), False
        if are_parts:
            self.evidence.because("count", Message("evidence.parts", names=self.sheet.listed(best)))
        elif count_names.is_count(names[chosen[0]]):
            self.evidence.because(
                "count", Message("evidence.count-by-name", name=self.sheet.title(chosen[0]))
            )
        elif not rivals:
            title = self.sheet.title(chosen[0])
            self.evidence.because("count", Message("evidence.only-count", name=title))
        if rivals:
            if self.meanings[chosen[0]] is Meaning.RELATED and are_parts:
                sizes = [sum(self._numbers(k).sum() for k in each) for each in (chosen, rivals)]
                is_slight = sizes[0] < sizes[1] / 2
            readings = [
                chosen,
                *([k] for k in rivals),
                *[best] * bool(tied and not self._are_copies(best)),
            ]
            answers = [{"value": self._option(columns)} for columns in readings]
            text = Message("evidence.which-count")
            self.evidence.doubt("count", text, *answers, has_likelier=not (tied or is_slight))
        return chosen

    def _option(self, columns: list[int]) -> str | list[str]:
        references = [*map(self.sheet.reference, columns)]
        return references if columns[1:] else references[0]

    def _rivals(self, chosen: list[int]) -> list[int]:
        """Return the other columns that could be meant. Beside admissions, any one could."""
        names = self.names
        others = [k for k in self.candidates if k not in chosen and self.sheet.kinds[k] != EMPTY]
        named = count_names.rivals(names[chosen[0]], (names[k] for k in others))
        is_loose = count_names.is_loose(names[chosen[0]])
        return [
            k
            for k in others
            if names[k] in named or (is_loose and self.meanings[k] is Meaning.UNKNOWN)
        ]

    def is_one_series(self) -> bool:
        """Tell whether a table with no column of places has one count, and not one for each."""
        best = self._best(self.candidates)
        if best[1:] or self.meanings[best[0]] > Meaning.RELATED:
            if self.meanings[best[0]] > Meaning.CONFIRMED or not self._are_copies(best):
                return False
            return not np.array_equal(self._numbers(best[0]), self._numbers(best[1]))
        unknown = [k for k in self.candidates if self.meanings[k] is Meaning.UNKNOWN]
        if not vocabulary.is_total(self.names[best[0]]):
            return self.meanings[best[0]] < Meaning.RELATED or not unknown
        plausible = [k for k in self.candidates if self.meanings[k] <= Meaning.UNKNOWN]
        if len(parts := [k for k in plausible if k != best[0]]) < 2:
            return True
        total, summed = self._numbers(best[0]).sum(), sum(self._numbers(k).sum() for k in parts)
        is_near = 0.7 * total <= summed <= 4.1 * total
        return not is_near and self.meanings[best[0]] < Meaning.RELATED

    def several_series(self) -> list[int]:
        """Return the columns that each hold the cases of a place or of a group."""
        named = [k for k in self.candidates if count_names.is_cumulative(self.names[k])]
        if self.candidates[1:]:
            self._rule_out([*filter(self._mostly_rises, named)], Role.RUNNING_TOTAL)
        others = [k for k in self.candidates if self.meanings[k] is Meaning.OTHER_EVENTS]
        self._rule_out(others, Role.OTHER_EVENTS)
        best = self._best(self.candidates)
        if self.meanings[best[0]] <= Meaning.CASES and best[1:]:  # They are named as cases.
            self.candidates = [k for k in self.candidates if self.meanings[k] <= Meaning.CONFIRMED]
        self.evidence.because("count", Message("evidence.count-for-each"))
        self._ask_if_alike()
        return self.candidates

    def _ask_if_alike(self) -> None:
        """Ask where columns may be different things, or one that was left out may be a place."""
        columns, measures = self.candidates, (Role.OTHER_EVENTS, Role.RUNNING_TOTAL, Role.RATE)
        unknown = [k for k in columns if self.meanings[k] is Meaning.UNKNOWN]
        # Places have names such as Santa Ana, and measures such as in_care and cantCTI.
        technical = [k for k in unknown if re.search("_|[a-z][A-Z]", self.names[k])]
        if columns[1:] and technical and any(role in measures for role in self.roles.values()):
            largest = sorted(columns, key=lambda k: -self._numbers(k).sum())
            answers = [{"value": self.sheet.reference(k)} for k in largest[:4]]
            text = Message("evidence.places-or-measures")
            self.evidence.doubt(
                "count",
                text,
                {},
                *answers,
                has_likelier=2 * len(technical) <= len(columns) or len(self.roles) < 3,
            )
        elif unknown and (rates := [k for k in self.unnamed_rates if not self._is_share(k)]):
            answer = {"layout": "wide", "value": [*map(self.sheet.reference, columns + rates)]}
            text = Message("evidence.fractions-left-out", names=self.sheet.listed(rates))
            self.evidence.doubt("count", text, {}, answer, has_likelier=True)

    def _is_share(self, column: int) -> bool:
        """Tell whether a column is the others' sum over a fixed population."""
        numbers, summed = (
            self._numbers(column),
            np.sum([*map(self._numbers, self.candidates)], axis=0),
        )
        return bool(
            np.allclose(numbers * summed.sum(), summed * numbers.sum(), 0.02, 0.01 * summed.sum())
        )
