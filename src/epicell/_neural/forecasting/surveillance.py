"""Turn simulated infections into what a surveillance system would have reported.

Every distortion has a random size, so that the network meets many kinds of data. The order of the
random draws is part of what a seed gives.
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epicell._neural.forecasting.outbreaks import log_uniform
from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Panel, Reals

_PLACE_COUNTS = (1, 1, 3, 8, 20, 45)  # A panel has one of these numbers of places.


class Surveillance:
    """A random observation model. It takes runs of new infections, by time and place."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._log_uniform = functools.partial(log_uniform, rng)

    def bernoulli(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def n_places(self) -> int:
        return int(self.rng.choice(_PLACE_COUNTS))

    def random_panel(self, runs_by_kind: Mapping[str, Reals]) -> Panel:
        """Return the reported counts of a random outbreak from the built-in mix."""
        rng = self.rng
        kind = rng.choice(["seasonal", "waves", "single"], p=[0.5, 0.2, 0.3])
        runs, n_places = runs_by_kind[kind], self.n_places()
        run = runs[rng.integers(len(runs))]
        if kind == "single":
            return self._single_outbreak(run, n_places)
        means = self.mix_places(run, n_places)
        if kind == "seasonal":
            return self._seasonal(means, runs_by_kind)
        start, length = rng.choice([0, int(rng.integers(300))]), rng.integers(100, 400)
        means = means[start : start + length] + self._log_uniform(1e-3, 0.3)
        return self.report(means, is_daily=self.bernoulli(0.4))

    def mix_places(self, run: Reals, n_places: int) -> Reals:
        """Make many places of a run's few: each mixes them, and is a little early or late."""
        mixed = run @ self.rng.dirichlet(np.full(run.shape[1], 0.5), n_places).T
        times, shape = np.arange(len(run)), mixed.shape
        lags = np.log(self._smooth_noise(shape, 14, self._log_uniform(0.2, 2)))
        shifted = [np.interp(times - lags[:, k], times, mixed[:, k]) for k in range(n_places)]
        factors = self._random_drift(shape, span=(4, 25), sd=(0.05, 0.45))
        return np.asarray(np.column_stack(shifted) * factors / (run.mean() + 1e-12))

    def report(self, means: Reals, season: float = 0, *, is_daily: bool = False) -> Panel:
        """Return noisy counts that follow `means`, on a random scale."""
        rng, (steps, n_places) = self.rng, means.shape
        means = means / (means.mean() + 1e-12) * self._log_uniform(0.5, 5000)
        means = means * np.exp(rng.normal(0, 0.9, n_places))
        # Reporting has a trend, and drifts both everywhere at once and in each place.
        means *= np.exp(rng.normal(0.02, 0.07) * (np.arange(steps)[:, None] - steps / 2) / 52)
        means *= self._random_drift((steps, 1), span=(0.6, 3), sd=(0.02, 0.15))
        means *= self._random_drift(means.shape, span=(0.6, 4), sd=(0.02, 0.25))
        if self.bernoulli(0.4):  # Some sites join or leave.
            jumps = rng.normal(0, 0.35, means.shape) * (rng.random(means.shape) < 0.006)
            means *= np.exp(jumps.cumsum(axis=0))
        if is_daily:
            weekday_effects = np.exp(rng.normal(0, self._log_uniform(0.02, 0.5), 7))
            means *= np.resize(weekday_effects, steps)[:, None]
        k = self._log_uniform(6, 2000)  # The dispersion of negative-binomial noise.
        counts = 1.0 * rng.poisson(np.minimum(rng.gamma(k, means / k), 1e12))
        if self.bernoulli(0.25):
            is_outlier = rng.random(counts.shape) < 0.008
            factors = np.exp(rng.normal(0, 1, is_outlier.sum()))
            counts[is_outlier] = np.round(counts[is_outlier] * factors)
        if self.bernoulli(0.2):  # Counts go missing in spells.
            noise = self._smooth_noise(means.shape, self._log_uniform(0.3, 4), 1)
            counts[noise < np.quantile(noise, self._log_uniform(0.01, 0.5))] = np.nan
        has_year = not is_daily and self.bernoulli(0.8)  # Weeks have a year, seasonal or not.
        return Panel(counts, season or WEEKS_A_YEAR * has_year, is_daily)

    def _smooth_noise(self, shape: tuple[int, ...], span: float, sd: float) -> Reals:
        """Return log-normal factors that change smoothly, over about `span` steps."""
        noise = self.rng.standard_normal((shape[0] + 40, shape[1]))
        smooth = gaussian_filter1d(noise, span, axis=0, mode="wrap")[: shape[0]]
        # The root gives back the variance that the filter took away.
        return np.asarray(np.exp(sd * np.sqrt(2 * np.sqrt(np.pi) * span) * smooth))

    def _random_drift(
        self, shape: tuple[int, ...], span: tuple[float, float], sd: tuple[float, float]
    ) -> Reals:
        """Return smooth noise whose span and size are themselves drawn from ranges."""
        return self._smooth_noise(shape, self._log_uniform(*span), self._log_uniform(*sd))

    def _single_outbreak(self, run: Reals, n_places: int) -> Panel:
        """Report a run from about its start until it has long been over."""
        end = np.flatnonzero(run.sum(axis=1) > 0.005 * run.sum(axis=1).max()).max(initial=0)
        lead_in = int(self.rng.integers(8)) * self.bernoulli(0.5)
        means = self.mix_places(np.pad(run[: end + 30], ((lead_in, 0), (0, 0))), n_places)
        background = self._log_uniform(1e-4, 0.1) * self.bernoulli(0.6)
        return self.report(means + background, is_daily=self.bernoulli(0.5))

    def _seasonal(self, means: Reals, runs_by_kind: Mapping[str, Reals]) -> Panel:
        """Add other strains, illnesses that look alike, holidays and now and then a pandemic."""
        rng, (steps, n_places) = self.rng, means.shape
        for _ in range(rng.integers(3)):
            strain = self.mix_places(rng.choice(runs_by_kind["seasonal"]), n_places)
            means += self._log_uniform(0.1, 1) * np.roll(strain, rng.integers(-6, 10), axis=0)
        if self.bernoulli(0.3):
            pandemic = self.mix_places(rng.choice(runs_by_kind["single"]), n_places)[:60]
            start, height = rng.integers(steps - 60), self._log_uniform(0.3, 2)
            means[start : start + 60] += pandemic * height * means.max() / (pandemic.max() + 1e-9)
        angle = 2 * np.pi * (np.arange(steps)[:, None] / WEEKS_A_YEAR + rng.normal(0, 0.08))
        yearly = -self._log_uniform(0.2, 1.2) * np.cos(angle)
        similar = np.exp(yearly + rng.normal(0, 0.12) * np.cos(2 * angle + rng.normal()))
        similar = similar * np.exp(rng.normal(0, 0.4, n_places))
        similar *= self._smooth_noise(means.shape, 8, 0.12)
        size_range = (0.2, 3) if self.bernoulli(0.55) else (1e-3, 0.1)
        means = means / means.mean() + similar * self._log_uniform(*size_range)
        for _ in range(rng.integers(3)):
            holidays = np.round(WEEKS_A_YEAR * np.arange(steps // 53) + rng.uniform(12, 34))
            means[holidays.astype(int)] *= np.exp(rng.normal(-0.1, 0.25))
        means = means[rng.integers(60, 160) :]  # The first years are a transient.
        if self.bernoulli(0.12):
            months = np.round(np.arange(0, len(means) - 1, WEEKS_A_YEAR / 12)).astype(int)
            return self.report(np.add.reduceat(means, months)[:-1], season=12)
        return self.report(means, season=WEEKS_A_YEAR)
