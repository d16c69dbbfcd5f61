"""What is believed of each parameter before the data, and the scale on which samplers move.

A position is the logit of a parameter's place in its prior. So it has no bounds, and near a lower
bound of 0 it is a logarithm, which suits rates.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epicell._errors import InputError, suggest

Reals = NDArray[Any]
FARTHEST = 30.0
STRETCHES = {1.0: 0.5, 2.5: 0.35, 5.0: 0.15}
"""How much a first look widens a prior's positions, and how often. A rate may be a millionth of
its range."""

_LAWS: dict[str, tuple[str, Callable[..., Any]]] = {
    "uniform": ("low, high", lambda stats, a, b: stats.uniform(a, b - a)),
    "loguniform": ("low, high", lambda stats, a, b: stats.loguniform(a, b)),
    "normal": ("mean, sd", lambda stats, mean, sd: stats.norm(mean, sd)),
    "lognormal": ("meanlog, sdlog", lambda stats, m, sd: stats.lognorm(sd, scale=np.exp(m))),
    "gamma": ("shape, scale", lambda stats, shape, scale: stats.gamma(shape, scale=scale)),
    "exponential": ("mean", lambda stats, mean: stats.expon(scale=mean)),
    "beta": ("a, b", lambda stats, a, b: stats.beta(a, b)),
}


@dataclass(frozen=True)
class Prior:
    """`quantile` maps a share from 0 to 1 to a value. `low` and `high` are the ends, if any."""

    text: str
    quantile: Callable[[Any], Any]
    low: float = -math.inf
    high: float = math.inf

    def rounded(self) -> "Prior":
        """Return the prior of a number of cells, which is whole."""
        return replace(self, quantile=lambda share: np.floor(self.quantile(share) + 0.5))


def read_prior(given: object, place: str) -> Prior:
    """Read LOW:HIGH, a pair of numbers, LAW(A,B), or LAW(A,B):LOW:HIGH."""
    is_pair = isinstance(given, Sequence) and not isinstance(given, str)
    text = ":".join(map(str, given)) if is_pair else str(given).replace(" ", "")  # type: ignore[call-overload]
    found = re.fullmatch(r"(?:(\w+)\(([^()]*)\):?)?(?:([^:()]+):([^:()]+))?", text)
    try:
        if not found or not text:
            raise ValueError
        low, high = (float(found[3]), float(found[4])) if found[3] else (-math.inf, math.inf)
        args = [float(arg) for arg in found[2].split(",")] if found[1] else []
    except ValueError:
        raise InputError(
            f"{place}: '{text}' will not do. Write a range as 0:5, or a prior as lognormal(0,1)."
        ) from None
    if not low < high or not (found[1] or math.isfinite(high - low)):
        raise InputError(f"{place}: '{text}' is no range. Write the lower number first, as in 0:5.")
    if not found[1]:
        return Prior(text, lambda share: low + (high - low) * share, low, high)
    return _law(text, found[1].lower(), args, low, high, place)


def _law(text: str, name: str, args: list[float], low: float, high: float, place: str) -> Prior:
    from scipy import stats

    if name not in _LAWS:
        raise InputError(f"{place}: there is no prior '{name}'. {suggest(name, _LAWS)}")
    wanted, make = _LAWS[name]
    with np.errstate(all="ignore"):
        law = make(stats, *args) if len(args) == wanted.count(",") + 1 else None
        first, last = law.cdf([low, high]) if law else (0, 0)
    if law is None or not last - first > 1e-9:
        raise InputError(f"{place}: '{text}' has no values. Write {name}({wanted}).")
    ends = np.clip(law.support(), low, high).tolist()
    return Prior(text, lambda share: law.ppf(first + (last - first) * share), *ends)


class Priors(dict[str, Prior]):
    """Independent priors. Positions and values have a column for each, in order."""

    def at(self, positions: Reals) -> Reals:
        shares = special.expit(np.clip(positions, -FARTHEST, FARTHEST))
        return np.stack([self[name].quantile(shares[..., k]) for k, name in enumerate(self)], -1)

    def log_density(self, positions: Reals) -> Reals:
        return np.asarray(
            (special.log_expit(positions) + special.log_expit(-positions)).sum(axis=-1)
        )

    def draw(self, luck: np.random.Generator, count: int) -> Reals:
        """Return positions."""
        return luck.logistic(size=(count, len(self)))

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(prior.quantile(0.5)) for name, prior in self.items()}
