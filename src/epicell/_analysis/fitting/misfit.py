"""Posterior predictive checks of whether a fitted curve follows the data (Gelman and others 1996).

Fitted noise grows until the band holds the data, however far the curve is from them. So these
checks ask of the total, the peak's time and the runs of residuals, which noise does not explain.
Chance bends every real outbreak away from the equations, so a miss must be large as well as rare.
"""

from dataclasses import dataclass

import numpy as np

from epicell._analysis.fitting.observations import Observed
from epicell._analysis.fitting.priors import Reals

RARE, UNUSUAL = 0.01, 0.05
LARGE = {"total": 0.25, "peak": 0.15, "runs": 0.4}
"""A rare miss of this size fails, and so does an unusual one of `_GROSS` times it."""
_GROSS, _NOTABLE = 1.6, 0.6
_LEAST_POINTS, _MOST_RANKED = 6, 2000


@dataclass(frozen=True)
class Check:
    """A statistic of the data and of the fitted model.

    `chance` is the share of the model's replicates that miss by as much. `size` is the miss, as a
    share of all the cases or, for the peak, of the time that was observed.
    """

    name: str
    observed: float
    expected: float
    chance: float
    size: float

    @property
    def fails(self) -> bool:
        excess = self.size / LARGE[self.name]
        return (self.chance < RARE and excess > 1) or (self.chance < UNUSUAL and excess > _GROSS)

    @property
    def is_notable(self) -> bool:
        """Whether the miss is real and worth telling of, even if it is too small to fail."""
        return self.chance < RARE and self.size > _NOTABLE * LARGE[self.name]


def check_series(series: Observed, replicates: Reals) -> list[Check]:
    """`replicates` has a row for each series that the fitted model might have shown."""
    data, curve = series.values, replicates.mean(axis=0)
    # A level that never falls, as of the susceptible, would otherwise hide any miss above it.
    floor = min(data.min(), curve.min())
    scale = max(float((data - floor).sum() + len(data) * min(floor, 10 * np.sqrt(floor))), 1.0)
    checks = [_total(data, replicates, scale)]
    if len(data) >= _LEAST_POINTS:
        checks += [_peak(series, replicates), _runs(data, replicates, scale)]
    return checks


def _tail(replicated: Reals, observed: float) -> float:
    """Return the two-sided predictive p-value."""
    return min(
        1.0, 2 * float(min((replicated <= observed).mean(), (replicated >= observed).mean()))
    )


def _total(data: Reals, replicates: Reals, scale: float) -> Check:
    totals = replicates.sum(axis=1)
    observed, expected = float(data.sum()), float(np.median(totals))
    size = abs(observed - expected) / scale
    return Check("total", observed, expected, _tail(totals, observed), size)


def _smoothed(values: Reals) -> Reals:
    from scipy.ndimage import gaussian_filter1d

    sigma = max(values.shape[-1] / 25, 0.5)
    return np.asarray(gaussian_filter1d(values.astype(float), sigma, mode="nearest"))


def _peak(series: Observed, replicates: Reals) -> Check:
    data, curve = _smoothed(series.values), _smoothed(replicates.mean(axis=0))
    peaks = series.times[_smoothed(replicates).argmax(axis=1)]
    observed, expected = float(series.times[data.argmax()]), float(series.times[curve.argmax()])
    # On a plateau, or between two like waves, the highest point could be anywhere.
    is_distinct = data[curve.argmax()] < 0.75 * data.max()
    size = abs(observed - expected) / float(np.ptp(series.times)) * bool(is_distinct)
    return Check("peak", observed, expected, _tail(peaks, observed), size)


def _runs(data: Reals, replicates: Reals, scale: float) -> Check:
    """Count the runs of residuals on one side of the curve (Wald and Wolfowitz 1940).

    A short series has too few signs to tell much, so the residuals' autocorrelation counts too.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    rows = np.vstack([data, replicates[:_MOST_RANKED]])
    scores = ndtri((rankdata(rows, axis=0) - 0.5) / len(rows))
    runs = 1 + np.diff(rows > np.median(replicates, axis=0), axis=1).sum(axis=1)
    lagged = (scores[:, 1:] * scores[:, :-1]).sum(axis=1) / ((scores**2).sum(axis=1) + 1e-12)
    chance = min((runs[1:] <= runs[0]).mean(), (lagged[1:] >= lagged[0]).mean())
    drift = float(np.abs(_smoothed(data - replicates.mean(axis=0))).sum()) / scale
    return Check("runs", float(runs[0]), float(np.median(runs[1:])), float(chance), drift)
