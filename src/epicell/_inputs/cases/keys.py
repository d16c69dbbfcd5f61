"""Group rows by integer codes, which is how large tables are handled without their texts."""

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.columns import Codes, RowMask, factorize

FloatArray = NDArray[np.float64]


def combine(first: Codes, *others: Codes) -> Codes:
    """Number the distinct combinations of some codes from 0, in order of first appearance."""
    codes = first if others else factorize(first)[1]
    for other in others:
        codes = factorize(codes.astype(np.int64) * n_codes(other) + other)[1]
    return codes


def n_codes(codes: Codes) -> int:
    return int(codes.max(initial=-1)) + 1


def n_combinations(first: Codes, *others: Codes) -> int:
    return n_codes(combine(first, *others))


def sum_by(codes: Codes, values: FloatArray) -> FloatArray:
    """Sum the values of each code. The sum is NaN where all of them are missing."""
    is_known = ~np.isnan(values)
    sums = np.bincount(codes, np.where(is_known, values, 0)).astype(np.float64)
    sums[np.bincount(codes, is_known) == 0] = np.nan
    return sums


def any_by(codes: Codes, mask: RowMask) -> RowMask:
    """Tell for each row whether the mask holds for any row with its code."""
    return np.asarray(np.bincount(codes, mask)[codes] > 0)


def is_last(codes: Codes) -> RowMask:
    """Tell for each row whether it is the last with its code."""
    mask = np.zeros(len(codes), np.bool_)
    mask[len(codes) - 1 - factorize(codes[::-1])[0]] = True
    return mask
