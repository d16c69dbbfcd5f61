"""Decide which column holds the places."""

from epicell._inputs.cases import count_names, indicators, vocabulary
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import n_codes, n_combinations
from epicell._inputs.cases.sheet import NUMBER, TEXT, Sheet, sample_of
from epicell._inputs.columns import Codes
from epicell._messages import Message


def named_places(sheet: Sheet, free: list[int], times: Codes | None) -> list[int]:
    """Return the columns whose names and content say that they hold places, from the likeliest.

    `times` has the code of each row's time, if rows have one.
    """
    ranked = []
    for k in free:
        name, kind, column = sheet.names[k], sheet.kinds[k], sheet.table.columns[k]
        rank, is_code = vocabulary.place_rank(name), vocabulary.is_code(name)
        if rank is None or kind not in (TEXT, NUMBER) or vocabulary.stages(column[:100].labels):
            continue
        is_single = column.n_distinct == 1
        if kind == NUMBER and not is_code:
            # Counts can be named after their place, as in 'Region 1' and 'local'.
            has_one_row_a_time = times is not None and n_codes(times) == len(times) > 1
            if "_" in vocabulary.normalise(name) or (has_one_row_a_time and not is_single):
                continue
        is_doubtful = vocabulary.is_elsewhere(name) or _is_often_blank(sheet, k)
        is_plain = vocabulary.normalise(name) == "location"
        ranked.append((not is_plain, is_doubtful, is_single, kind != TEXT, rank, is_code, k))
    return [entry[-1] for entry in sorted(ranked)]


def _is_often_blank(sheet: Sheet, column: int) -> bool:
    """Tell whether many rows have no place, and not because they are under a merged cell."""
    texts = sheet.table.columns[column]
    sample = sample_of(texts)
    if sum(sample.count(text) for text in ("", "NA")) < 0.3 * len(sample):
        return False
    return not texts[0] or len(texts) - texts.count("") >= texts.n_distinct


def find_places(
    sheet: Sheet, free: list[int], times: Codes | None, evidence: Evidence
) -> list[int]:
    """Return the column of the largest places that the table names, and record why."""
    if not (named := named_places(sheet, free, times)):
        return []
    evidence.because("place", Message("evidence.place-by-name", name=sheet.names[named[0]]))
    if others := [k for k in named[1:] if sheet.kinds[k] == TEXT]:
        evidence.because("place", Message("evidence.other-places", names=sheet.listed(others)))
    return named[:1]


def is_key(first: Codes, *others: Codes) -> bool:
    """Tell whether some codes tell nearly all the rows apart."""
    return n_combinations(first, *others) >= 0.9 * len(first) - (len(first) > 4)


def unnamed_place(sheet: Sheet, free: list[int], times: Codes, evidence: Evidence) -> list[int]:
    """Return a column of labels that tells the rows of each time apart, if there is one."""
    if n_codes(times) == len(times):
        return []
    for k in free:
        name, column = sheet.names[k], sheet.table.columns[k]
        if sheet.kinds[k] != TEXT or vocabulary.is_stratum(name) or vocabulary.is_version(name):
            continue
        is_label = not (name and vocabulary.is_code(name)) and not count_names.is_calendar(name)
        if is_label and not is_key(column.codes) and is_key(times, column.codes):
            if indicators.names_counts(name, column.labels) or vocabulary.stages(column.labels):
                continue
            evidence.because("place", Message("evidence.place-by-content", name=sheet.title(k)))
            return [k]
    return []
