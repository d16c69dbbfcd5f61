"""Find a total over time that passes for a time, such as a week 0 or a year among the weeks."""

import numpy as np

from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.cases.place_totals import may_search
from epicell._inputs.cases.records import Records
from epicell._messages import Message

_MIN_TOTAL = 30
_MAX_SHARE = 0.4
"""No one time may hold more of a total, since each count of a doubling series sums the earlier."""


def without_time_total(records: Records, is_dated: bool, evidence: Evidence) -> Records:
    """Drop a first or last numbered time at which every series has the sum of the others."""
    if is_dated or not may_search(evidence):
        return records
    values: FloatArray = np.nan_to_num(records.value)
    sums, times = np.bincount(records.time_codes, values), records.distinct_times
    k = int(sums.argmax())
    is_large = sums[k] >= _MIN_TOTAL and np.delete(sums, k).max(initial=0) <= _MAX_SHARE * sums[k]
    is_total = records.time_codes == k
    if not is_large or times.min() < times[k] < times.max():
        return records
    if np.bincount(records.series(), np.where(is_total, -values, values)).any():
        return records
    evidence.because("totals", Message("evidence.time-total", time=f"{times[k]:g}"))
    return records.keep(~is_total)
