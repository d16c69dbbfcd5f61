"""Turn simulated infections into what a surveillance system would have reported."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from epicell._neural.forecasting.windows import WEEKS_A_YEAR, Panel, Reals

_PLACES = (1, 1, 3, 8, 20, 45)


class Observer:
    def __init__(self, luck: np.random.Generator) -> None:
        self.luck = luck

    def between(self, low: float, high: float) -> float:
        return float(np.exp(self.luck.uniform(np.log(low), np.log(high))))

    def happens(self, chance: float) -> bool:
        return bool(self.luck.random() < chance)

    def places(self) -> int:
        return int(self.luck.choice(_PLACES))

    def wander(self, shape: tuple[int, int], span: float, size: float) -> Reals:
        """Return factors that change smoothly, over about `span` steps."""
        noise = self.luck.standard_normal((shape[0] + 40, shape[1]))
        smooth = gaussian_filter1d(noise, span, axis=0, mode="wrap")[: shape[0]]
        return np.asarray(np.exp(size * np.sqrt(2 * np.sqrt(np.pi) * span) * smooth))

    def spread(self, run: Reals, places: int) -> Reals:
        """Make many places of a run's few: each mixes them, and is a little early or late."""
        mixed = run @ self.luck.dirichlet(np.full(run.shape[1], 0.5), places).T
        times, shape = np.arange(len(run)), (len(run), places)
        late = np.log(self.wander(shape, 14, self.between(0.2, 2)))
        shifted = [
            np.interp(times - lag, times, own) for lag, own in zip(late.T, mixed.T, strict=True)
        ]
        factors = self.wander(shape, self.between(4, 25), self.between(0.05, 0.45))
        return np.asarray(np.column_stack(shifted) * factors / (run.mean() + 1e-12))

    def panel(self, bank: Mapping[str, Reals]) -> Panel:
        """`bank` has the new infections of each kind of outbreak, by run, time and place."""
        kind = self.luck.choice(["seasonal", "waves", "single"], p=[0.5, 0.2, 0.3])
        runs, places = bank[kind], self.places()
        if kind == "single":
            return self.outbreak(runs[self.luck.integers(len(runs))], places)
        means = self.spread(runs[self.luck.integers(len(runs))], places)
        if kind == "waves":
            means = means[self.luck.choice([0, int(self.luck.integers(300))]) :][
                : self.luck.integers(100, 400)
            ]
            return self.reported(means + self.between(1e-3, 0.3), is_daily=self.happens(0.4))
        return self._seasons(means, bank)

    def _seasons(self, means: Reals, bank: Mapping[str, Reals]) -> Panel:
        """Add other strains, illnesses that look alike, holidays and now and then a pandemic."""
        luck, (steps, places) = self.luck, means.shape
        for _ in range(luck.integers(3)):
            other = self.spread(luck.choice(bank["seasonal"]), places)
            means += self.between(0.1, 1) * np.roll(other, luck.integers(-6, 10), axis=0)
        if self.happens(0.3):
            wave, first = (
                self.spread(luck.choice(bank["single"]), places)[:60],
                luck.integers(steps - 60),
            )
            means[first : first + 60] += (
                wave * self.between(0.3, 2) * means.max() / (wave.max() + 1e-9)
            )
        angle = 2 * np.pi * (np.arange(steps)[:, None] / WEEKS_A_YEAR + luck.normal(0, 0.08))
        alike = np.exp(
            -self.between(0.2, 1.2) * np.cos(angle)
            + luck.normal(0, 0.12) * np.cos(2 * angle + luck.normal())
        )
        alike = alike * np.exp(luck.normal(0, 0.4, places)) * self.wander(means.shape, 8, 0.12)
        means = means / means.mean() + alike * (
            self.between(0.2, 3) if self.happens(0.55) else self.between(1e-3, 0.1)
        )
        for _ in range(luck.integers(3)):
            weeks = np.round(WEEKS_A_YEAR * np.arange(steps // 53) + luck.uniform(12, 34)).astype(
                int
            )
            means[weeks] *= np.exp(luck.normal(-0.1, 0.25))
        means = means[luck.integers(60, 160) :]
        if self.happens(0.12):
            months = np.round(np.arange(0, len(means) - 1, WEEKS_A_YEAR / 12)).astype(int)
            return self.reported(np.add.reduceat(means, months)[:-1], season=12)
        return self.reported(means, season=WEEKS_A_YEAR)

    def outbreak(self, run: Reals, places: int) -> Panel:
        """Report a run from about its start until it has long been over."""
        last = np.flatnonzero(run.sum(axis=1) > 0.005 * run.sum(axis=1).max()).max(initial=0)
        run = np.pad(
            run[: last + 30], ((int(self.luck.integers(8)) * self.happens(0.5), 0), (0, 0))
        )
        means = self.spread(run, places) + self.between(1e-4, 0.1) * self.happens(0.6)
        return self.reported(means, is_daily=self.happens(0.5))

    def reported(self, means: Reals, season: float = 0, *, is_daily: bool = False) -> Panel:
        luck, (steps, places) = self.luck, means.shape
        means = means / (means.mean() + 1e-12) * self.between(0.5, 5000)
        means = means * np.exp(luck.normal(0, 0.9, places))
        means *= np.exp(luck.normal(0.02, 0.07) * (np.arange(steps)[:, None] - steps / 2) / 52)
        means *= self.wander((steps, 1), self.between(0.6, 3), self.between(0.02, 0.15))
        means *= self.wander(means.shape, self.between(0.6, 4), self.between(0.02, 0.25))
        if self.happens(0.4):  # Some sites join or leave.
            jumps = luck.normal(0, 0.35, means.shape) * (luck.random(means.shape) < 0.006)
            means *= np.exp(jumps.cumsum(axis=0))
        if is_daily:
            means *= np.resize(np.exp(luck.normal(0, self.between(0.02, 0.5), 7)), steps)[:, None]
        k = self.between(6, 2000)
        counts = 1.0 * luck.poisson(np.minimum(luck.gamma(k, means / k), 1e12))
        if self.happens(0.25):
            is_odd = luck.random(counts.shape) < 0.008
            counts[is_odd] = np.round(counts[is_odd] * np.exp(luck.normal(0, 1, is_odd.sum())))
        if self.happens(0.2):
            holes = self.wander(means.shape, self.between(0.3, 4), 1)
            counts[holes < np.quantile(holes, self.between(0.01, 0.5))] = np.nan
        is_yearly = not is_daily and self.happens(0.8)  # Weeks have a year, seasonal or not.
        return Panel(counts, season or WEEKS_A_YEAR * is_yearly, is_daily)
