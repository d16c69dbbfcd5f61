"""Turn simulated infections into what a surveillance system would have reported.

Every distortion has a random size, so that the network meets many kinds of data. The order of the
random draws is part of what a seed gives.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, zoom
from scipy.signal import lfilter

from epicell._neural.forecasting.countries import Disease
from epicell._neural.forecasting.features import NEW_YEAR
from epicell._neural.forecasting.outbreaks import log_uniform
from epicell._neural.forecasting.panel import DAYS_A_YEAR, WEEKS_A_YEAR, Panel, Reals

_PLACE_COUNTS = (1, 1, 3, 8, 20, 45)  # A panel has one of these numbers of places.
_SINGLE_SHARE = 0.47  # Of the panels. They are short, and give far fewer of the examples.
_STEADY_SHARE = 0.09
_DATED_SHARE = 0.7
_DAYS_PER_STEP = (1, 7, 14, DAYS_A_YEAR / 12)
_STEP_CHANCES = (0.15, 0.74, 0.03, 0.08)


class Surveillance:
    """A random observation model. It takes runs of new infections, by time and place."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._log_uniform = functools.partial(log_uniform, rng)

    def bernoulli(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def n_places(self) -> int:
        return int(self.rng.choice(_PLACE_COUNTS))

    def random_panel(self, diseases: Sequence[Disease], singles: Reals) -> Panel:
        """Return the reported counts of an endemic disease, a single outbreak or a steady one."""
        rng = self.rng
        single = singles[rng.integers(len(singles))]
        if self.bernoulli(_STEADY_SHARE):
            return self._steady()
        if self.bernoulli(_SINGLE_SHARE):
            return self._single_outbreak(single)
        return self._endemic(diseases[int(rng.integers(len(diseases)))], single)

    def mix_places(self, run: Reals, n_places: int) -> Reals:
        """Make many places of a run's few: each mixes them, and is a little early or late."""
        mixed = run @ self.rng.dirichlet(np.full(run.shape[1], 0.5), n_places).T
        times, shape = np.arange(len(run)), mixed.shape
        lags = np.log(self._smooth_noise(shape, 14, self._log_uniform(0.2, 2)))
        shifted = [np.interp(times - lags[:, k], times, mixed[:, k]) for k in range(n_places)]
        factors = self._random_drift(shape, span=(4, 25), sd=(0.05, 0.45))
        return np.asarray(np.column_stack(shifted) * factors / (run.mean() + 1e-12))

    def report(
        self, means: Reals, season: float = 0, *, is_daily: bool = False, calm_share: float = 0.06
    ) -> Panel:
        """Return noisy counts that follow `means`, on a random scale.

        `calm_share` is the chance that they have little more than Poisson noise.
        """
        rng, (steps, n_places) = self.rng, means.shape
        means = means / (means.mean() + 1e-12) * self._log_uniform(0.5, 15_000)
        means = means * np.exp(rng.normal(0, 0.9, n_places))
        # Reporting has a trend, and drifts both everywhere at once and in each place.
        pace = self._log_uniform(1, 7) if is_daily else 1
        years = (np.arange(steps)[:, None] - steps / 2) / 52 / pace
        drift = self._random_drift(means.shape, span=(0.6, 4 * pace), sd=(0.02, 0.25))
        drift *= self._random_drift((steps, 1), span=(0.6, 3 * pace), sd=(0.015, 0.15))
        unrest = self._log_uniform(0.02, 0.5) if self.bernoulli(calm_share) else 1
        means *= (drift * np.exp(rng.normal(0.02, 0.07) * years)) ** unrest
        if self.bernoulli(0.4):  # Some sites join or leave.
            jumps = rng.normal(0, 0.35, means.shape) * (rng.random(means.shape) < 0.006 / pace)
            means *= np.exp(jumps.cumsum(axis=0))
        if is_daily:
            weekday_effects = np.exp(rng.normal(0, self._log_uniform(0.02, 0.5) * unrest**0.5, 7))
            if self.bernoulli(0.15):  # A weekend's cases are reported on Monday.
                weekday_effects *= np.roll([0, 0, 3, 1, 1, 1, 1], rng.integers(7))
            means *= np.resize(weekday_effects, steps)[:, None]
        # The dispersion of negative-binomial noise.
        k = self._log_uniform(3 if is_daily else 6, 2000) / unrest**2
        counts = 1.0 * rng.poisson(np.minimum(rng.gamma(k, means / k), 1e12))
        if self.bernoulli(0.25):
            is_outlier = rng.random(counts.shape) < 0.008
            factors = np.exp(rng.normal(0, 1, is_outlier.sum()))
            counts[is_outlier] = np.round(counts[is_outlier] * factors)
        if self.bernoulli(0.2):  # Counts go missing in spells.
            noise = self._smooth_noise(means.shape, self._log_uniform(0.3, 4), 1)
            counts[noise < np.quantile(noise, self._log_uniform(0.01, 0.5))] = np.nan
        return Panel(counts, season, is_daily)

    def _smooth_noise(self, shape: tuple[int, ...], span: float, sd: float) -> Reals:
        """Return log-normal factors that change smoothly, over about `span` steps."""
        if span > 8:  # Slow noise is made on a coarser grid, which is quicker.
            coarse = np.log(self._smooth_noise((shape[0] // 4 + 2, shape[1]), span / 4, sd))
            rows, shares = np.divmod(np.arange(shape[0]) / 4, 1)
            before, after = coarse[rows.astype(int)], coarse[rows.astype(int) + 1]
            return np.asarray(np.exp(before + shares[:, None] * (after - before)))
        noise = self.rng.standard_normal((shape[0] + 40, shape[1]))
        smooth = gaussian_filter1d(noise, span, axis=0, mode="wrap")[: shape[0]]
        # The root gives back the variance that the filter took away.
        return np.asarray(np.exp(sd * np.sqrt(2 * np.sqrt(np.pi) * span) * smooth))

    def _random_drift(
        self, shape: tuple[int, ...], span: tuple[float, float], sd: tuple[float, float]
    ) -> Reals:
        """Return smooth noise whose span and size are themselves drawn from ranges."""
        return self._smooth_noise(shape, self._log_uniform(*span), self._log_uniform(*sd))

    def _single_outbreak(self, run: Reals) -> Panel:
        """Report a run from about its start until it has been over for a while."""
        rng, total = self.rng, run.sum(axis=1)
        end = np.flatnonzero(total >= 0.005 * total.max())[-1]
        # In a school or a ship an outbreak is quick, and all its cases are seen alike.
        is_closed = self.bernoulli(0.75 if end < 45 else 0.1)
        is_daily = self.bernoulli(0.15 if is_closed else 0.4)
        if self.bernoulli(
            0.5 if is_closed else 0.2
        ):  # Those who are ill are counted, not new cases.
            run = lfilter([1], [1, -np.exp(-1 / self._log_uniform(0.7, 5))], run, axis=0)
        if is_closed:
            start = np.argmax(total >= self._log_uniform(0.002, 0.05) * total.max())
            run = run[start : end + 20]
            means = run / (run.mean() + 1e-12) + self._log_uniform(1e-4, 0.03) * self.bernoulli(0.2)
        else:
            run = run[: end + 30]
            if is_daily and self.bernoulli(0.6):  # A slower disease.
                run = zoom(run, (self._log_uniform(1, 6), 1), order=1)
            run = np.pad(run, ((int(rng.integers(8)) * self.bernoulli(0.5), 0), (0, 0)))
            means = self.mix_places(run, self.n_places())
            means += self._log_uniform(1e-4, 0.1) * self.bernoulli(0.6)
        has_year = not is_daily and self.bernoulli(0.3 if is_closed else 0.6)
        panel = self.report(means, WEEKS_A_YEAR * has_year, is_daily=is_daily)
        if is_daily and self.bernoulli(0.3):  # A table of few days is not marked as daily.
            panel = Panel(panel.values[:80])
        return replace(panel, first_day=self.random_first_day())

    def _steady(self) -> Panel:
        """Report a disease that stays near one level, so that a plateau need not be a peak."""
        rng, days_per_step = self.rng, self.rng.choice([1, 7, DAYS_A_YEAR / 12], p=[0.4, 0.5, 0.1])
        times = np.arange(int(self._log_uniform(60, 400)))[:, None]
        span, size = self._log_uniform(4, 60), self._log_uniform(0.005, 0.3)
        means = self._smooth_noise((len(times), self.n_places()), span, size)
        means *= self._smooth_noise(times.shape, span, size)
        angles = 2 * np.pi * (times * days_per_step / DAYS_A_YEAR + rng.random())
        means *= np.exp(self._log_uniform(0.03, 0.5) * self.bernoulli(0.4) * np.cos(angles))
        if self.bernoulli(0.15):  # It has only lately arrived.
            means /= 1 + np.exp(4 - times * self._log_uniform(0.1, 0.7))
        is_daily = bool(days_per_step == 1) and self.bernoulli(0.8)
        season = DAYS_A_YEAR / days_per_step if days_per_step > 1 else 0
        panel = self.report(means, season, is_daily=is_daily, calm_share=0.5)
        return replace(panel, first_day=self.random_first_day())

    def random_first_day(self) -> int | None:
        """Return any date of the year, or None for a table that has no dates."""
        return NEW_YEAR + int(self.rng.integers(365)) if self.bernoulli(_DATED_SHARE) else None

    def _endemic(self, disease: Disease, single: Reals) -> Panel:
        """Report some years of a disease, by day, week, fortnight or month."""
        rng, n_places = self.rng, self.n_places()
        days_per_step = rng.choice(_DAYS_PER_STEP, p=_STEP_CHANCES)
        years = self._log_uniform(0.6, 3) if days_per_step == 1 else rng.uniform(1.2, 9)
        length = min(int(years * DAYS_A_YEAR), len(disease.cases) - 365)
        start = int(
            rng.integers(300, len(disease.cases) - length)
        )  # The first year is a transient.
        days = np.arange(start, start + length)
        cases = self._delayed(disease.cases[start - 60 : start + length])[60:]
        edges = np.round(np.arange(0, length + 1, days_per_step)).astype(int)

        def by_step(daily: Reals) -> Reals:
            return np.asarray(np.add.reduceat(daily[: edges[-1]], edges[:-1]) / days_per_step)

        # Places are mostly single ones of the country. One that stands alone may be all of it.
        evenness = rng.choice([0.03, 0.15, 0.5]) if n_places > 1 else rng.choice([0.03, 5])
        means = by_step(cases) @ rng.dirichlet(np.full(cases.shape[1], evenness), n_places).T
        steps_per_week = 7 / days_per_step
        if disease.is_seasonal:
            means += self._look_alikes(by_step(days) / DAYS_A_YEAR, n_places, steps_per_week)
        if self.bernoulli(0.15) and days_per_step == 7 and len(means) > 70:
            pandemic = self.mix_places(single, n_places)[:60]
            first, height = rng.integers(len(means) - 60), self._log_uniform(0.3, 2)
            means[first : first + 60] += pandemic * height * means.max() / (pandemic.max() + 1e-9)
        span = self._log_uniform(2, 25) * steps_per_week
        means *= self._smooth_noise(means.shape, span, self._log_uniform(0.04, 0.4))
        means *= self._smooth_noise((len(means), 1), span, self._log_uniform(0.02, 0.25))
        means *= by_step(self._holiday_effects(days - disease.new_year))[:, None]
        if self.bernoulli(0.12):  # Many places all but stop reporting, for one low season.
            is_low = np.abs(by_step(days) - DAYS_A_YEAR * rng.integers(10)) < rng.uniform(50, 100)
            means[is_low] *= np.exp(-rng.exponential(1, n_places))
        season = DAYS_A_YEAR / days_per_step if days_per_step > 1 and self.bernoulli(0.96) else 0
        panel = self.report(means + 1e-5, season, is_daily=days_per_step == 1)
        first_day = NEW_YEAR + start + int(edges[1]) - 1 - disease.new_year
        return replace(panel, first_day=first_day if self.bernoulli(_DATED_SHARE) else None)

    def _delayed(self, cases: Reals) -> Reals:
        """Return daily infections by the day on which they are seen, after a gamma delay."""
        staying = 1 / (1 + 2 / self._log_uniform(1.5, 8))
        return np.asarray(
            lfilter([(1 - staying) ** 2], [1, -2 * staying, staying**2], cases, axis=0)
        )

    def _look_alikes(self, years: Reals, n_places: int, steps_per_week: float) -> Reals:
        """Return other illnesses that are taken for the disease, with a mild season."""
        rng = self.rng
        angle = 2 * np.pi * (years[:, None] + rng.normal(0, 0.08))
        yearly = -self._log_uniform(0.2, 1.2) * np.cos(angle)
        means = np.exp(yearly + rng.normal(0, 0.12) * np.cos(2 * angle + rng.normal()))
        means = means * np.exp(rng.normal(0, 0.4, n_places))
        means *= self._smooth_noise(means.shape, 8 * steps_per_week, 0.12)
        return np.asarray(
            means * self._log_uniform(*((0.2, 3) if self.bernoulli(0.5) else (1e-3, 0.1)))
        )

    def _holiday_effects(self, days: Reals) -> Reals:
        """Return the factors by which holidays change the reports, by the days since a New Year."""
        rng, logs = self.rng, np.zeros(len(days))

        def add(first: float, length: float, size: float) -> None:
            logs[(days - first) % DAYS_A_YEAR < length] += size

        if (kind := rng.random()) < 0.3:  # Clinics close, and their reports come afterwards.
            size = self._log_uniform(0.1, 0.9)
            add(-8, 10, -size)
            add(2, 9, size * rng.uniform(0, 0.4))
        elif kind < 0.6:  # Patients go to hospital instead.
            add(-7, rng.uniform(10, 16), self._log_uniform(0.05, 0.3))
        for _ in range(rng.integers(3)):
            add(rng.uniform(0, DAYS_A_YEAR), rng.uniform(2, 8), rng.normal(-0.15, 0.2))
        return np.exp(logs)
