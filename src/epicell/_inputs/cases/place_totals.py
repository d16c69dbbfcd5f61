"""Find the locations that are totals of others, so that nobody is counted twice."""

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.conditions import matching, rows_with, split_labels
from epicell._inputs.cases.evidence import Evidence, Options, quoted
from epicell._inputs.cases.keys import FloatArray, n_codes
from epicell._inputs.cases.options import NO_TOTALS, as_list
from epicell._inputs.cases.records import Records
from epicell._inputs.cases.subtotals import Subtotal, find_subtotals
from epicell._inputs.columns import Codes, Column
from epicell._messages import Message, option, suggest

_POSSIBLE, _SURE = 3.0, 7.0
"""The log odds against chance at which a subtotal is asked about, and at which it is taken."""
_MAX_CELLS = 30_000_000
_INDENT = re.compile(r"\.{2,}\s*")


def as_matrix(series: Codes, times: Codes, values: FloatArray) -> FloatArray:
    """Sum values by series and time, with 0 for none. Past a limit, times share a column."""
    height = n_codes(series)
    width = max(1, min(n_codes(times), _MAX_CELLS // height))
    cells = series.astype(np.int64) * width + times % width
    sums = np.bincount(cells, np.nan_to_num(values), height * width)
    return np.asarray(sums, np.float64).reshape(height, width)


def _asked_totals(labels: list[str], evidence: Evidence) -> list[str]:
    return split_labels(as_list(evidence.options.get("totals")), [labels])


def given_totals(labels: list[str], evidence: Evidence) -> list[str]:
    """Return the labels that the `totals` option names."""
    return [label for text in _asked_totals(labels, evidence) for label in matching(labels, text)]


def may_search(evidence: Evidence) -> bool:
    """Tell whether totals are to be looked for in the counts, as they are unless told none."""
    return NO_TOTALS not in _asked_totals([], evidence)


def check_given_totals(records: Records, evidence: Evidence) -> None:
    """Refuse a label in the `totals` option that no row has."""
    labels = [
        label for column in (records.place, *records.groups.values()) for label in column.labels
    ]
    for text in _asked_totals(labels, evidence):
        if text != NO_TOTALS and not matching(labels, text):
            hint = suggest(text, labels)
            raise InputError(
                Message("cases.no-such-label", option("totals"), label=text, hint=hint)
            )


def exact_subtotals(
    labels: list[str], counts: FloatArray, stated: float | None, evidence: Evidence
) -> list[str]:
    """Return the labels whose counts are the sums of others', where that can hardly be chance.

    `stated` is the sum of everything according to the table itself, if it gives one.
    """
    totals = counts.sum(axis=1)
    if stated is not None and math.isclose(totals.sum(), stated):
        return []
    found = find_subtotals(counts)
    sure = [each for each in found if each.log_odds >= _SURE]
    leaves = {*np.flatnonzero(totals).tolist()} - {each.series for each in found}
    if stated is not None and math.isclose(totals[[*leaves]].sum(), stated):
        sure = found
    elif {k for each in found for k in each.parts} >= leaves and _are_nested(found):
        # Subtotals that take in every series between them confirm one another.
        is_long = any(np.count_nonzero(counts[each.series]) > 2 for each in found)
        if sum(each.log_odds for each in found) >= (1 if is_long else _SURE):
            sure = found
    elif _are_proportional(counts, found):
        return []
    for each in sure:
        if each.n_misses:
            miss = Message("cases.subtotal-differs", label=labels[each.series], count=each.n_misses)
            evidence.notes.append(miss)
    names = [labels[each.series] for each in sorted(sure, key=lambda each: -totals[each.series])]
    if possible := [
        labels[each.series] for each in found if each not in sure and each.log_odds >= _POSSIBLE
    ]:
        answers: tuple[Options, ...] = (
            {},
            {"totals": [*as_list(evidence.options.get("totals")), *possible]},
        )
        text = Message("evidence.may-be-total", labels=quoted(possible))
        evidence.doubt("totals", text, *answers, has_likelier=True)
    return names


def _are_nested(found: list[Subtotal]) -> bool:
    """Tell whether any two subtotals either share no part, or one holds the other."""
    pairs = itertools.combinations(({*each.parts} for each in found[:300]), 2)
    return all(a.isdisjoint(b) or a <= b or b <= a for a, b in pairs)


def _are_proportional(counts: FloatArray, found: list[Subtotal]) -> bool:
    """Tell whether the series are multiples of one curve, among which sums are no surprise."""
    return bool(found) and len(counts) <= 400 and np.linalg.matrix_rank(counts) < 2


def without_place_totals(
    records: Records, larger: list[str], is_counted: bool, evidence: Evidence
) -> tuple[Records, list[str]]:
    """Drop the places that are mere totals, and name those, such as a nation, that stay as places.

    `larger` are known to hold others. `is_counted` says that the counts are of a list's rows,
    which cannot hold one another.
    """
    labels = records.place.labels
    named = [label for label in labels if vocabulary.is_total(label)]
    headings = _headings(labels)
    dropped = named + headings if len({*named, *headings}) < len(labels) else []
    totals = dict(
        zip(labels, np.bincount(records.place.codes, np.nan_to_num(records.value)), strict=True)
    )
    if dropped:
        records = records.keep(~rows_with(records.place, dropped))
        evidence.because("totals", Message("evidence.named-totals", labels=quoted(dropped)))
    if headings:
        names = [
            _INDENT.sub("", label, 1) if _INDENT.match(label) else label
            for label in records.place.labels
        ]
        is_clear = len({*names}) == len(names)
        records = (
            replace(records, place=Column.from_codes(names, records.place.codes))
            if is_clear
            else records
        )
    grand = max(named, key=totals.__getitem__) if named and dropped else None
    stated = totals[grand] if grand else None
    labels = records.place.labels
    aggregates = [label for label in larger if label in records.place]
    if aggregates:
        evidence.because("totals", Message("evidence.marked-totals", labels=quoted(aggregates)))
    if evidence.options.get("totals") is not None:
        evidence.obey("totals", "totals")
    given = given_totals(labels, evidence)
    if may_search(evidence) and not (larger or is_counted) and len(labels) - len(given) > 1:
        aggregates = _aggregates(records.keep(~rows_with(records.place, given)), stated, evidence)
    aggregates = [*dict.fromkeys(given + aggregates)]
    rest = float(np.nansum(records.value[~rows_with(records.place, aggregates)]))
    if (
        stated is not None
        and not math.isclose(stated, rest)
        and (not named[1:] or stated > 0.9 * rest)
    ):
        evidence.notes.append(Message("cases.total-differs", label=grand, total=stated, rest=rest))
    return records, aggregates


def _headings(labels: list[str]) -> list[str]:
    """Return the labels under which others are indented with dots, as TabNet does it."""
    depths = [m[0].count(".") if (m := _INDENT.match(label)) else 0 for label in labels]
    return [
        label for label, own, below in zip(labels, depths, depths[1:], strict=False) if below > own
    ]


def _aggregates(records: Records, stated: float | None, evidence: Evidence) -> list[str]:
    """Return the places that hold others, by their names and by their counts."""
    labels = records.place.labels
    counts = as_matrix(records.place.codes, records.time_codes, records.value)
    totals = counts.sum(axis=1)
    if not totals.max() > 0 or (stated is not None and math.isclose(totals.sum(), stated)):
        return []
    named = _named_aggregates(labels, totals)
    if named:
        evidence.because("totals", Message("evidence.totals-by-name", labels=quoted(named)))
    rest = [k for k, label in enumerate(labels) if label not in named]
    labels, counts = [labels[k] for k in rest], counts[rest]
    is_gap = np.bincount(records.time_codes % counts.shape[1], np.isnan(records.value)) > 0
    # Where a count is missing, a total may or may not hold it.
    is_used = ~is_gap if counts[:, ~is_gap].sum() > 0.3 * counts.sum() else np.ones_like(is_gap)
    stated = stated if counts[:, is_used].sum() == counts.sum() else None
    exact = exact_subtotals(labels, counts[:, is_used], stated, evidence)
    if exact:
        evidence.because(
            "totals", Message("evidence.totals-by-sum", labels=quoted(exact), count=len(exact))
        )
    rest = [k for k, label in enumerate(labels) if label not in exact]
    near = _near_total([labels[k] for k in rest], counts[rest], named + exact, evidence)
    return near + named + exact


def _named_aggregates(labels: list[str], totals: FloatArray) -> list[str]:
    """Return the nation, the world or its continents, where the table also has their parts."""
    groups = [k for k, label in enumerate(labels) if vocabulary.is_group_of_countries(label)]
    nations = [k for k, label in enumerate(labels) if vocabulary.is_nation(label)]
    rest = np.delete(totals, groups + nations)
    # Beside a few names of regions, Asia and America are districts.
    if len(groups) < 3 or rest.sum() < 0.5 * totals[groups].max():
        groups, rest = [], np.delete(totals, nations)
    nations = [
        k for k in nations if len(rest) > 1 and totals[k] >= max(rest.max(), 0.3 * rest.sum())
    ]
    return [labels[k] for k in nations + groups]


def _near_total(
    labels: list[str], counts: FloatArray, known: list[str], evidence: Evidence
) -> list[str]:
    """Return the place that has about the sum of all the rest, if there is one.

    A nation may have cases that none of its states has, and may be revised on another day.
    """
    if len(labels) < 3:
        return []
    k = int(counts.sum(axis=1).argmax())
    is_used = counts[k] > 0
    largest, rest = counts[k, is_used], (counts.sum(axis=0) - counts[k])[is_used]
    if len(largest) < 3:
        return []
    excess = (largest - rest) / largest
    reason = Message("evidence.total-by-near-sum", label=labels[k])
    # Among a few places, one may be near the sum of the others by chance.
    if (np.abs(excess) <= (0.03 if len(labels) > 5 else 1e-9)).mean() >= 0.9:
        evidence.because("totals", reason)
        return [labels[k]]
    overall = abs(largest.sum() - rest.sum()) / largest.sum()
    is_above = (excess >= 0).mean() >= 0.95 and len(largest) >= 8 and overall < 0.1
    is_close = (
        np.abs(largest - rest).sum() < 0.5 * np.sqrt(largest + np.abs(rest)).sum()
        and overall < 0.05
    )
    is_among_many = len(labels) > 10 and np.abs(largest - rest).sum() < 0.06 * largest.sum()
    if is_above or (len(largest) >= 8 and is_close) or is_among_many:
        evidence.because("totals", reason)
        given = as_list(evidence.options.get("totals"))
        answers = {"totals": [*given, labels[k]]}, {"totals": [NO_TOTALS, *given, *known]}
        text = Message("evidence.may-be-total", labels=quoted([labels[k]]))
        evidence.doubt("totals", text, *answers, has_likelier=True)
        return [labels[k]]
    return []
