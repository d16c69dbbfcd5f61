"""Pack a map's arrays for its page, within a budget of bytes. `places_data.js` unpacks them."""

import base64
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MISSING = -(2**31)
_MAX_FRAMES = 1000
_MAX_VALUES = 25_000_000
"""More would take a browser too much memory, however well they compress."""
_SAMPLED_VALUES = 400_000
_STEPS = (1e-7, 1e-3, 5e-3, 2e-2)


@dataclass(frozen=True)
class Precision:
    """How finely series are kept: every `stride`-th time, and values a relative `step` apart."""

    step: float
    stride: int

    @property
    def is_rounded(self) -> bool:
        return self.step > _STEPS[0]

    def frames(self, n_times: int) -> NDArray[np.intp]:
        """Return the times that are kept, of which the last is always one."""
        return np.unique(np.append(np.arange(0, n_times, self.stride), n_times - 1))


def _pack(words: NDArray[Any]) -> str:
    """Deflate 32-bit values plane by plane, since their high bytes are nearly all alike."""
    planes = np.ascontiguousarray(words).reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def pack_floats(values: NDArray[Any]) -> str:
    return _pack(values.astype("<f4"))


def pack_integers(values: NDArray[Any]) -> str:
    """Pack the differences between successive values, with each one's sign in its lowest bit."""
    steps = np.diff(values.astype("<i4").ravel(), prepend=np.int32(0))
    return _pack((steps << 1) ^ (steps >> 31))


def pack_series(values: NDArray[np.float64], precision: Precision) -> dict[str, Any]:
    """Pack values that are by scenario, time and place, place by place.

    They become multiples of a `unit` up to 1 / step of it, and grow by a factor e^step from there.
    So small counts stay exact, and large ones keep their leading digits.
    """
    step = precision.step
    values = values[:, precision.frames(values.shape[1])].swapaxes(1, 2)
    is_missing, sizes = np.isnan(values), np.abs(np.nan_to_num(values))
    unit, top = 1.0, float(sizes.max())
    if (sizes != np.rint(sizes)).any():
        unit = min(0.1 if step > _STEPS[1] else 0.01, 10.0 ** math.floor(math.log10(top) - 3))
    codes = sizes / unit
    is_large = codes > 1 / step
    codes[is_large] = (1 + np.log(codes[is_large] * step)) / step
    codes = np.where(is_missing, _MISSING, np.copysign(np.rint(codes), values))
    return {"unit": unit, "step": step, "codes": pack_integers(codes)}


def _precisions(least_stride: int, n_times: int) -> Iterator[Precision]:
    """Yield ever coarser precisions: digits go first, and then times."""
    yield from (Precision(step, least_stride) for step in _STEPS)
    stride = least_stride
    while stride < n_times:
        yield Precision(_STEPS[-1], stride := math.ceil(stride * 1.4))


def pack_within(
    series: Sequence[NDArray[np.float64]], budget: int
) -> tuple[Precision, list[dict[str, Any]]]:
    """Pack some series as finely as fits in so many bytes, or else as coarsely as can be."""
    n_times, size = series[0].shape[1], sum(values.size for values in series)
    least_stride = math.ceil(max(n_times / _MAX_FRAMES, size / _MAX_VALUES))
    one_in = math.ceil(size / _SAMPLED_VALUES)

    def packed(precision: Precision, one_in: int) -> list[dict[str, Any]] | None:
        parts = [pack_series(values[..., ::one_in], precision) for values in series]
        return parts if one_in * sum(len(part["codes"]) for part in parts) <= budget else None

    for precision in _precisions(least_stride, n_times):
        # A sample of the places spares packing all of them at a precision that is far too fine.
        if (one_in == 1 or packed(precision, one_in)) and (parts := packed(precision, 1)):
            return precision, parts
    return precision, [pack_series(values, precision) for values in series]
