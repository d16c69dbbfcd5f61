"""Sum the groups of each time and place, so that totals among them are not counted twice."""

import math
import re
from dataclasses import replace

import numpy as np

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.conditions import rows_with
from epicell._inputs.cases.evidence import Evidence, quoted
from epicell._inputs.cases.keys import any_by, combine, n_codes
from epicell._inputs.cases.options import NO_TOTALS
from epicell._inputs.cases.place_totals import (
    as_matrix,
    exact_subtotals,
    given_totals,
    may_search,
)
from epicell._inputs.cases.records import Records
from epicell._inputs.columns import Column, RowMask, factorize
from epicell._messages import Message, listing

_MAX_COPIES = 5
_MAX_OFFERED = 3


def _is_total(column: Column) -> RowMask:
    return rows_with(column, [*filter(vocabulary.is_total, column.labels)])


def without_labelled_totals(records: Records, evidence: Evidence) -> Records:
    """Keep a total over ages or the like in place of its parts, as it may hold more."""
    with_totals = [title for title, column in records.groups.items() if _is_total(column).any()]
    # Totals may be given for each label of another column. A blank note is no label.
    strata = [
        title
        for title, column in records.groups.items()
        if title not in with_totals
        and all((_is_total(records.groups[k]) & ~column.matches("")).any() for k in with_totals)
    ]
    for title in with_totals:
        column, values = records.groups[title], np.nan_to_num(records.value)
        if not (is_sum := _is_total(column)).any():
            continue
        keys = combine(
            records.time_codes, records.place.codes, *(records.groups[k].codes for k in strata)
        )
        has_parts = any_by(keys, ~is_sum)
        grand = int(np.bincount(column.codes, is_sum * (np.abs(values) + 1)).argmax())
        is_grand = column.codes == grand
        is_bare = "_" not in vocabulary.normalise(column.labels[grand])
        is_bare &= not vocabulary.normalise(column.labels[grand]).startswith("sub")
        has_grand = any_by(keys, is_grand & ~np.isnan(records.value))
        if not is_bare and values[is_grand].sum() < 0.95 * values[~is_sum & has_grand].sum():
            has_grand[:] = False  # It is a subtotal, such as that of children.
        records = records.keep(np.where(has_grand, is_grand, is_sum != has_parts))
        labels = quoted([*filter(vocabulary.is_total, column.labels)])
        evidence.because("totals", Message("evidence.group-totals", name=title, labels=labels))
    if may_search(evidence):
        for title in sorted(records.groups, key=lambda k: -records.groups[k].n_distinct):
            records = _without_unlabelled_totals(records, title, evidence)
    return records


def _without_unlabelled_totals(records: Records, title: str, evidence: Evidence) -> Records:
    """Find totals whose label is blank, or repeats the place's, by whether they add up."""
    column, values = records.groups[title], np.nan_to_num(records.value)
    blanks = [t for t in column.labels if t in ("", "NA", "-") or vocabulary.is_nation(t)]
    is_whole = rows_with(column, blanks)
    for other in (records.place, *records.groups.values()):
        if other is not column and (position := {t: k for k, t in enumerate(other.labels)}):
            is_whole |= (
                np.array([position.get(t, -1) for t in column.labels])[column.codes] == other.codes
            )
    if not is_whole.any() or is_whole.all():
        return records
    series = records.series(without=title)
    keys = combine(records.time_codes, series)
    whole, parts = np.bincount(keys, values * is_whole), np.bincount(keys, values * ~is_whole)
    has_both = (whole > 0) & (np.bincount(keys, ~is_whole) > 0)
    of_key = series[factorize(keys)[0]]

    def by_series(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(of_key, amounts * has_both, n_codes(series))

    size, n_keys = by_series(whole), by_series(np.ones(len(whole)))
    adds_up = (by_series(np.abs(whole - parts)) <= 0.1 * size) & (size > 0)
    is_above = (by_series(whole >= parts) >= 0.95 * n_keys) & (by_series(parts) >= 0.6 * size)
    if size[adds_up].sum() >= max(0.8 * size.sum(), 10):
        is_total = adds_up | is_above
    elif size[adds_up | is_above].sum() >= max(0.8 * size.sum(), 100) and n_keys.sum() >= 8:
        is_total, text = adds_up | is_above, Message("evidence.blank-may-be-total", name=title)
        evidence.doubt("totals", text, {}, {"totals": NO_TOTALS}, has_likelier=True)
    else:
        is_total = (by_series(np.abs(whole - parts)) <= 0.01 * size) & (size >= 100) & (n_keys >= 3)
    is_dropped = is_total[series] & ~is_whole & any_by(keys, is_whole & ~np.isnan(records.value))
    if is_dropped.any():
        evidence.because("totals", Message("evidence.blank-totals", name=title))
    records = records.keep(~is_dropped)
    # Those that stay stand for the whole, whatever their label.
    column = records.groups[title]
    codes = np.where((is_whole & is_total[series])[~is_dropped], column.n_distinct, column.codes)
    relabelled = Column.from_codes([*column.labels, ""], codes)
    return replace(records, groups=records.groups | {title: relabelled})


def without_group_subtotals(records: Records, evidence: Evidence) -> Records:
    """Drop the labels that are the sums of others, such as 0-14 beside 0-4 and 5-14."""
    for title in records.groups:
        column = records.groups[title]
        found = given_totals(column.labels, evidence)
        if may_search(evidence):
            keys = records.time_codes
            if column.n_distinct <= 60:
                keys = combine(keys, records.place.codes)
            counts = as_matrix(column.codes, keys, records.value)
            found += exact_subtotals(column.labels, counts, None, evidence)
            if vocabulary.is_age(title):
                records = _without_inner_bands(records, title, found, evidence)
            ask_about_copies(title, column, records, evidence)
        if found and len({*found}) < column.n_distinct:
            records = records.keep(~rows_with(records.groups[title], found))
            reason = Message("evidence.group-subtotals", name=title, labels=quoted(found))
            evidence.because("totals", reason)
    return records


def _band(label: str) -> tuple[float, float] | None:
    """Return the first and the last year of a band such as 0-4, <1 or 65+. Months are not read."""
    words = re.sub(r"(^de|_?(anos?|years?|yrs?))(_|$)", "", vocabulary.normalise(label))
    if match := re.fullmatch(r"(\d+)_(?:a_|to_)?(\d+)", words):
        return int(match[1]), int(match[2])
    if words.isdecimal() and label[0] == "<" and label[1] != "=":
        return 0, int(words) - 1
    return (int(words), math.inf) if words.isdecimal() and "+" in label else None


def _without_inner_bands(
    records: Records, title: str, dropped: list[str], evidence: Evidence
) -> Records:
    """Drop the bands of age that another holds, as <5 holds <1, wherever it has a count too."""
    column, keys = records.groups[title], combine(records.time_codes, records.series(without=title))
    bands = {t: band for t in column.labels[:200] if t not in dropped and (band := _band(t))}
    is_inner = np.zeros(len(records), np.bool_)
    for label, (low, high) in bands.items():
        inner = [
            t for t, (a, b) in bands.items() if low <= a and b <= high and (a, b) != (low, high)
        ]
        if inner:
            has_count = any_by(keys, column.matches(label) & (records.value > 0))
            is_inner |= rows_with(column, inner) & has_count
    if is_inner.any():
        labels = quoted(column.take(np.flatnonzero(is_inner)).labels)
        evidence.notes.append(Message("cases.inner-bands", name=title, labels=labels))
    return records.keep(~is_inner)


def _divides_people(title: str) -> bool:
    return vocabulary.is_stratum(title) or vocabulary.place_rank(title) is not None


def ask_about_copies(title: str, column: Column, records: Records, evidence: Evidence) -> None:
    """Labels whose counts are closer than chance allows are two sources of the same cases."""
    if not 2 <= column.n_distinct <= _MAX_COPIES or _divides_people(title):
        return
    counts = as_matrix(column.codes, records.time_codes, records.value)
    first, second = counts[np.argsort(-counts.sum(axis=1))[:2]]
    is_large = np.minimum(first, second) >= 10
    gaps = (
        np.abs(first - second)[is_large]
        / np.sqrt(first + second, where=is_large, out=first * 0)[is_large]
    )
    is_given = evidence.is_from_user("repeats") or title in (evidence.options.get("where") or ())
    if len(gaps) >= 6 and np.median(gaps) < 0.25 and not is_given:
        answers = [{"where": {title: labels}} for labels in (column.labels, *column.labels)]
        text = Message("evidence.copies", name=title)
        evidence.doubt("rows", text, *answers, has_likelier=False)


def _ask_about_sum(title: str, records: Records, evidence: Evidence) -> None:
    """Labels such as diseases may be meant one at a time. Offer those with the most cases."""
    column = records.groups[title]
    sizes = np.bincount(column.codes, np.nan_to_num(records.value))
    labels = [column.labels[k] for k in np.argsort(-sizes, kind="stable") if column.labels[k]]
    answers = [{"where": {title: label}} for label in labels[:_MAX_OFFERED]]
    text = Message("evidence.sum-or-one", name=title, count=column.n_distinct)
    evidence.doubt("rows", text, {}, *answers, has_likelier=True)


def sum_groups(records: Records, is_list: bool, evidence: Evidence) -> Records:
    """Return one record for each time and location."""
    if not records.groups and not is_list:
        return records
    keys = combine(records.time_codes, records.place.codes)
    if n_codes(keys) < len(records) and not is_list:
        titles = [title for title, column in records.groups.items() if column.n_distinct > 1]
        where = evidence.options.get("where") or ()
        evidence.because("rows", Message("cases.summed-over", names=listing(titles)))
        unknown = [
            k for k in titles if not (_divides_people(k) or k in where or vocabulary.is_code(k))
        ]
        diseases = [*filter(vocabulary.is_disease, unknown)]
        if unknown:  # One question is enough, so it is about the sum that is least likely meant.
            title = min(diseases or unknown, key=lambda k: records.groups[k].n_distinct)
            _ask_about_sum(title, records, evidence)
        n_known, n_rows = np.bincount(keys, ~np.isnan(records.value)), np.bincount(keys)
        if partial := int(((n_known > 0) & (n_known < n_rows)).sum()):
            evidence.notes.append(Message("cases.partial-sums", count=partial))
    return replace(records, groups={}).summed_by(keys)
