"""Where a column says what each row counts, such as cases, deaths or a rate, keep the cases."""

from collections.abc import Sequence

import numpy as np

from epicell._inputs.cases import count_names, vocabulary
from epicell._inputs.cases.count_names import Meaning
from epicell._inputs.cases.evidence import Evidence, Options, quoted
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.cases.vocabulary import BLANK
from epicell._inputs.columns import Column
from epicell._messages import Message

_MAX_INDICATORS = 200


def names_counts(title: str, labels: Sequence[str]) -> bool:
    """Tell whether a column's labels are things that are counted, and not places or groups."""
    if len(labels) > _MAX_INDICATORS or vocabulary.is_stratum(title):
        return False
    if count_names.are_compartments(labels):
        return True
    events = [count_names.event(label) for label in labels if not vocabulary.is_total(label)]
    known = [event for event in events if event]
    if vocabulary.is_indicator(title):
        # R's melt calls any column of labels 'variable', places too.
        return bool(known) or vocabulary.normalise(title) not in ("variable", "variavel")
    # Those who died and those who recovered are parts of the cases, if no row has the cases.
    is_outcome = not {"cases", "running", Meaning.RATE.name, Meaning.DENOMINATOR.name} & {*known}
    return len({*known}) > 1 and 2 * len(known) >= len(events) and not is_outcome


def choose_indicator(title: str, column: Column, counts: FloatArray, evidence: Evidence) -> str:
    """Return the label of the rows of new cases. `counts` has a number from each row."""
    labels = [label for label in column.labels if label != BLANK]
    n_fractions = np.bincount(column.codes, np.nan_to_num(counts) % 1 != 0)
    is_rate = n_fractions > 0.3 * np.bincount(column.codes, np.nan_to_num(counts) != 0)
    whole = [label for label in labels if not is_rate[column.labels.index(label)]]
    likely = [label for label in whole if count_names.meaning(label) <= Meaning.UNKNOWN] or labels
    chosen, *tied = count_names.best_names(likely)
    reason = Message("evidence.indicator", name=title, label=chosen)
    others = quoted(label for label in labels if label != chosen)
    evidence.because("rows", Message("evidence.left-out", reason=reason, labels=others))
    if rivals := tied or count_names.rivals(chosen, likely):
        answers: list[Options] = [{"where": {title: label}} for label in (chosen, *rivals)]
        if tied and all(count_names.meaning(label) <= Meaning.UNKNOWN for label in tied):
            answers.append({"where": {title: [chosen, *tied]}})
        text = Message("evidence.which-indicator", name=title)
        evidence.doubt("rows", text, *answers, has_likelier=not tied)
    return chosen
