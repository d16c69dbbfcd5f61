"""What the network sees of a series from one time. Nothing in it comes from a later one.

A stored network depends on every line here, so a change needs a new format version.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Reals = NDArray[Any]
WEEKS_A_YEAR = 365.25 / 7
FARTHEST = 26
"""The longest horizon that the network is trained for."""
_BEFORE, _AFTER = 112, 160
_RECENT, _BLOCKS = np.arange(-23, 1), np.arange(-100, -20, 4)
_ROUND_ORIGIN, _ROUND_TARGET = np.array([-12, -8, -5, -3, -2, -1, 0, 2]), np.arange(-6, 7, 2)
_FADING = 0.8
"""What a year weighs in the usual season, against the next."""


@dataclass(frozen=True)
class Panel:
    """Counts by time and place, NaN where missing. `season` is the steps in a year, or 0."""

    values: Reals
    season: float = 0.0
    is_daily: bool = False


def filled(values: Reals) -> Reals:
    """Carry each place's last known count over its gaps."""
    return pd.DataFrame(values).ffill().to_numpy()


def _trailing(values: Reals, steps: int) -> Reals:
    return pd.DataFrame(values).rolling(steps, min_periods=1).mean().to_numpy()


def _earlier_years(values: Reals, season: float) -> list[Reals]:
    """Return the logarithms of last year's count, and of the years' mean, typical and highest."""
    lags: Any = (
        np.round(season * np.arange(1, min(len(values) / season, 10))).astype(int) if season else []
    )
    if not len(lags):
        return [np.full(values.shape, np.nan)] * 4
    years = np.full((len(lags), *values.shape), np.nan)
    for year, lag in zip(years, lags, strict=True):
        year[lag:] = values[: len(values) - lag]
    weights = _FADING ** np.arange(len(lags))[:, None, None] * ~np.isnan(years)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    known = np.nan_to_num(years)
    mean, typical = ((weights * own).sum(axis=0) for own in (known, np.log1p(known)))
    return [np.log1p(years[0]), np.log1p(mean), typical, np.log1p(np.fmax.reduce(years))]


def _tracks(values: Reals, season: float) -> dict[str, Reals]:
    """Each track at a time rests on the counts up to it, or for the years, up to a year before."""
    carried = filled(values)
    years = _earlier_years(carried, season)
    year = round(season) or 52
    return {
        "log": np.log1p(carried),
        "block": np.log1p(_trailing(carried, 4)),
        "scale": np.log1p(_trailing(values, 104)),
        "year": np.log1p(_trailing(carried, year)),
        "top": np.log1p(np.fmax.accumulate(values)),
        "usual_year": np.log1p(_trailing(np.expm1(years[1]), year)),
        **dict(zip(("last", "mean", "typical", "highest"), years, strict=True)),
    }


def _columns(panel: Panel, places: int) -> dict[str, Reals]:
    values = np.pad(panel.values, ((_BEFORE, _AFTER), (0, 0)), constant_values=np.nan)
    carried, own = filled(values), values[:, :places]
    started = (~np.isnan(carried)).sum(axis=1, keepdims=True)
    is_pooled = (started > 0) & ~np.isnan(values).all(axis=1, keepdims=True)
    pooled = np.where(is_pooled, np.nansum(carried, axis=1, keepdims=True), np.nan)
    found = _tracks(own, panel.season)
    found |= {f"all_{name}": track for name, track in _tracks(pooled, panel.season).items()}
    found["scale"] = np.where(np.isnan(found["scale"]), found["log"], found["scale"])
    weekday = (np.log1p(own) - _trailing(np.log1p(own), 7)) * panel.is_daily
    found |= {"value": own, "weekday": weekday, "known": np.cumsum(~np.isnan(own), axis=0)}
    found |= {
        "places": started,
        "season": np.array(panel.season),
        "daily": np.array(panel.is_daily),
    }
    return {
        name: np.broadcast_to(track, own.shape).T.astype(np.float32)
        for name, track in found.items()
    }


class Windows:
    """The places of some panels, end to end. A spot is a place at a time."""

    def __init__(self, panels: Sequence[Panel], most_places: int | None = None) -> None:
        parts = [_columns(panel, most_places or panel.values.shape[1]) for panel in panels]
        self._tracks = {
            name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]
        }
        sizes = np.concatenate([[part["value"].shape[1]] * len(part["value"]) for part in parts])
        self.firsts = np.cumsum(sizes) - sizes + _BEFORE
        """Each place's spot at time 0."""
        self.lengths = sizes - _BEFORE - _AFTER

    def values(self, spots: NDArray[np.int64]) -> Reals:
        return self._tracks["value"][spots]

    def has_begun(self, spots: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(self._tracks["known"][spots] > 0)

    def level(self, spots: NDArray[np.int64]) -> Reals:
        """Return the logarithm from which a forecast departs."""
        return self._tracks["log"][spots]

    def scale(self, spots: NDArray[np.int64]) -> Reals:
        """Return the logarithm of the recent mean."""
        return self._tracks["scale"][spots]

    def seen(self, spots: NDArray[np.int64], horizons: NDArray[np.int64]) -> Reals:
        """Return the network's inputs: a row for each spot and horizon."""
        tracks, here, ahead = self._tracks, spots[:, None], horizons[:, None]
        season = tracks["season"][here]
        offsets = np.hstack(
            [_ROUND_ORIGIN + 0 * ahead, ahead + _ROUND_TARGET, ahead + np.array([-1, 1])]
        )
        unseen = np.where(offsets > np.round(season), np.nan, 0).astype(np.float32)
        parts = []
        for prefix in ("", "all_"):
            level, scale = tracks[f"{prefix}log"][here], tracks[f"{prefix}scale"][here]
            recent = tracks[f"{prefix}log"][here + _RECENT]
            parts += [(recent[:, :-1] - level) / 1.5, 2 * np.diff(recent[:, -9:])]
            parts += [(tracks[f"{prefix}block"][here + _BLOCKS] - scale) / 1.5, level - scale]
            parts += [tracks[prefix + name][here] - scale for name in ("top", "year", "usual_year")]
            parts += [level / 4 - 1, 1 / (1 + level)]
            for name in ("last", "mean", "typical", "highest"):
                parts.append((tracks[prefix + name][here + offsets] + unseen - scale) / 1.5)
        with warnings.catch_warnings(action="ignore"):  # The mean of no weekdays is NaN.
            parts += [
                2
                * np.nanmean(tracks["weekday"][here + last - np.arange(0, 28, 7)], 1, keepdims=True)
                for last in (0, -(-ahead % 7))
            ]
        known = tracks["known"][here]
        parts += [np.isnan(tracks["value"][here + _RECENT[-12:]]), np.log1p(known) / 2 - 2]
        parts += [np.isnan(tracks["last"][here + offsets[:, ::2]] + unseen[:, ::2])]
        parts += [np.clip(known / np.maximum(season, 1), 0, 6) / 3 * (season > 0), season / 50]
        parts += [tracks["daily"][here], np.log(np.maximum(tracks["places"][here], 1)) / 2]
        parts += [ahead / 8 - 1, np.log(ahead) - 1.5, 2 / ahead - 1]
        return np.clip(np.nan_to_num(np.hstack(parts, dtype=np.float32)), -6, 6)
