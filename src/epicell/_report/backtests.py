"""What a backtest says: sentences, scores by horizon and by round, and some of its forecasts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from epicell._report import svg
from epicell._report.cards import Card
from epicell._report.colours import BLUE, scenario_colour
from epicell._report.curves import QUANTILES, Chart, Curve, without_gaps
from epicell._report.forecasts import method_sentences, reported_curve, time_in_words, times_of
from epicell._report.language import Localizer, capitalised

_BASELINE = "hub_baseline"
_ROUND_SCORES = ["wis", "log_wis", "relative_wis", "coverage_50", "coverage_95"]
_ERRORS = ("rmse", "mae", "wis", "log_wis")
_FEW_ROUNDS = 10
_MAX_DOTS = 60
_PAUSE = 4  # In usual gaps between rounds.


def horizon_localizer(l10n: Localizer) -> Localizer:
    """Return the localizer of a chart against the steps ahead."""
    return l10n.for_axis(capitalised(l10n("ahead")), step=1)


def score_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return scores.csv: a row for each method and horizon, and a column for each score."""
    scores = dataset["scores"].transpose("method", "horizon", "score")
    rows = pd.MultiIndex.from_product([scores.indexes["method"], scores.indexes["horizon"]])
    values = scores.values.reshape(len(rows), -1)
    return pd.DataFrame(values, rows, scores["score"].values).reset_index()


def round_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return epicell's scores in each round of a replay. It is empty for any other backtest."""
    if "as_of" not in dataset:
        return pd.DataFrame()
    scores = dataset["round_scores"].sel({"method": "epicell", "score": _ROUND_SCORES})
    keys = {name: dataset[name].values for name in ("as_of", "origin")}
    counts = {"forecasts": dataset["n_scored"].sum("horizon").values}
    return pd.DataFrame(keys | counts | dict(zip(_ROUND_SCORES, scores.values.T, strict=True)))


def _colour(position: int) -> str:
    """Return a method's colour. Ours is blue, and persistence grey."""
    return scenario_colour({0: 1, 1: 0}.get(position, position))


def score_chart(dataset: xr.Dataset, name: str, l10n: Localizer) -> Chart:
    """Return one score by horizon, with a curve for each method."""
    horizons, curves = dataset["horizon"].values, []
    for k, method in enumerate(dataset["method"].values):
        scores = dataset["scores"].sel(score=name).values[:, k]
        label, dots = l10n(f"method-{method}"), (horizons, scores)
        curves.append(Curve(label, _colour(k), np.tile(scores, (5, 1)), dots=dots))
    return Chart(l10n(f"score-{name}"), horizons, curves)


def _round_chart(dataset: xr.Dataset, name: str, l10n: Localizer) -> Chart:
    """Return a score of epicell and of the hub's baseline, by the time of the last count."""
    times, curves = times_of(dataset["origin"].values, l10n), []
    for k, method in enumerate(dataset["method"].values):
        if method in ("epicell", _BASELINE):
            scores = dataset["round_scores"].sel(score=name).values[:, k]
            means = pd.Series(scores).groupby(times).mean().to_numpy()
            dots = without_gaps(np.unique(times), means) if len(means) <= _MAX_DOTS else None
            levels = np.tile(means, (5, 1))
            curves.append(Curve(l10n(f"method-{method}"), _colour(k), levels, dots=dots))
    return Chart(l10n(f"score-{name}"), np.unique(times), curves, start=times.min())


def _means(dataset: xr.Dataset) -> pd.DataFrame:
    """Return the scores by method, over all forecasts. The first release kept no counts of them."""
    weights = (
        dataset["n_scored"].sum("round") if "n_scored" in dataset else dataset["horizon"] * 0 + 1
    )
    means = dataset["scores"].weighted(weights).mean("horizon")
    return pd.DataFrame(means.values, means["method"].values, means["score"].values)


def _relative(means: pd.DataFrame) -> dict[str, float]:
    """Return epicell's mean WIS over the hub baseline's, on both scales, if that erred at all."""
    if _BASELINE not in means.index or not means["wis"][_BASELINE] > 0:
        return {}
    return {name: means[name]["epicell"] / means[name][_BASELINE] for name in ("wis", "log_wis")}


def _what_was_tested(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    summary = l10n.summary
    if replay := summary.get("replay"):
        first, last = (str(time) for time in dataset["as_of"].values[[0, -1]])
        sizes = {"rounds": dataset.sizes["round"], "places": summary["places"]}
        texts = [l10n("forecasts.replayed", first=first, last=last, name=replay["column"], **sizes)]
        code = "forecasts.against-truth" if replay["truth"] else "forecasts.against-last"
        texts.append(l10n(code, name=replay["truth"] or ""))
        if replay["unfinished"]:
            texts.append(l10n("forecasts.unfinished", duration=l10n.duration(replay["unfinished"])))
        if replay["nowcast"]:
            texts.append(l10n("forecasts.only-we-nowcast"))
    else:
        first, last = (time_in_words(dataset["time"], k, l10n) for k in (0, -1))
        sizes = {"duration": l10n.duration(dataset.sizes["time"]), "places": summary["places"]}
        texts = [
            l10n("backtest-split", first=first, last=last, **sizes),
            l10n("forecasts.flatters"),
        ]
    if totals := summary.get("left_out"):
        texts.append(
            l10n("forecasts.totals-left-out", names=totals[:12] + ["…"] * bool(totals[12:]))
        )
    return [" ".join(texts)]


def _by_round(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say how often a replay beat the hub's baseline, and when it did worst."""
    table = round_table(dataset)
    if table.empty:
        return []
    texts, ratios = [], table.set_index("as_of")["relative_wis"].dropna()
    if len(ratios) > 1:
        worst = {"when": str(ratios.idxmax()), "ratio": l10n.number(ratios.max(), 3)}
        wins = int((ratios < 1).sum())
        texts.append(l10n("forecasts.round-wins", wins=wins, rounds=len(ratios), **worst))
    if len(table) < _FEW_ROUNDS:
        texts.append(l10n("forecasts.few-rounds"))
    return texts


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say what was tested, how the scores compare with the baselines', and the coverage."""
    means, texts = _means(dataset), _what_was_tested(dataset, l10n)
    scores = means.iloc[0]
    if relative := _relative(means):
        ratios = {name: l10n.number(ratio, 2) for name, ratio in relative.items()}
        texts.append(l10n("forecasts.relative", **ratios))
    texts += _by_round(dataset, l10n)
    for method, baseline in means.iloc[1:].drop(_BASELINE, errors="ignore").iterrows():
        if baseline["wis"] > 0 and baseline["rmse"] > 0:
            ratios = {k: l10n.number(scores[k] / baseline[k], 2) for k in ("wis", "rmse")}
            texts.append(l10n("backtest-against", method=l10n(f"method-{method}"), **ratios))
    coverage = {str(k): l10n.percent(held) for k, held in scores.filter(like="coverage").items()}
    code = "forecasts.coverage" if "coverage_95" in coverage else "backtest-coverage"
    return [*texts, l10n(code, **coverage)]


def _cards(dataset: xr.Dataset, l10n: Localizer) -> list[Card]:
    means = _means(dataset)
    if not (relative := _relative(means)):
        return []
    about, ratios = l10n("forecasts.relative-about"), [l10n.number(r, 2) for r in relative.values()]
    cards = [
        Card(l10n("forecasts.relative-wis"), ratios[0], about),
        Card(l10n("forecasts.relative-log-wis"), ratios[1], about),
    ]
    for percent in (50, 95):
        share, held = l10n.percent(percent / 100), means[f"coverage_{percent}"]["epicell"]
        detail = l10n("forecasts.should-be", share=share)
        cards.append(Card(l10n("coverage", share=share), l10n.percent(held), detail))
    return cards


def _method(l10n: Localizer) -> list[str]:
    """Say how the forecasts were made. In a replay, the details are those of the last round."""
    if not (replay := l10n.summary.get("replay")):
        return method_sentences(l10n)
    texts = [l10n("forecasts.each-round"), " ".join(method_sentences(l10n))]
    return texts + [l10n("nowcast.in-forecast", name=replay["column"])] * replay["nowcast"]


def _last_stretch(quantiles: NDArray[Any]) -> slice:
    """Return the times since the last long pause, across which a chart would invent forecasts."""
    made = np.flatnonzero(~np.isnan(quantiles).all(axis=(1, 2)))
    gaps = np.diff(made)
    pauses = made[1:][gaps > _PAUSE * np.median(gaps)] if len(gaps) else ()
    return slice(max(pauses, default=0), None)


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of a backtest shows. Its examples are at the middle horizon."""
    middle = dataset.isel(horizon=dataset.sizes["horizon"] // 2).sel(quantile=QUANTILES)
    middle = middle.isel(time=_last_stretch(middle["forecast"].values))
    times, examples = times_of(middle["time"].values, l10n), []
    for k, place in enumerate(middle["location"].values):
        forecast = Curve(l10n("forecast"), BLUE, middle["forecast"].values[:, k].T)
        reported = reported_curve(times, middle["observed"].values[:, k], l10n)
        examples.append(Chart(place, times, [forecast, reported], start=times[0]))
    table = score_table(dataset).sort_values("horizon", kind="stable")
    for name in table.columns.intersection(list(_ERRORS)):
        table[f"best_{name}"] = table[name] == table.groupby("horizon")[name].transform("min")
    scores = [score_chart(dataset, name, l10n) for name in ("wis", "rmse")]
    by_round = [
        _round_chart(dataset, name, l10n) for name in ("wis", "log_wis") if "origin" in dataset
    ]
    return {
        "subtitle": l10n("backtest-subtitle"),
        "cards": _cards(dataset, l10n),
        "sentences": sentences(dataset, l10n),
        "scores": svg.side_by_side(scores, horizon_localizer(l10n)),
        "table": table.to_dict("records"),
        "round_charts": svg.side_by_side(by_round, l10n),
        "rounds": round_table(dataset).to_dict("records"),
        "ahead": l10n.duration(int(middle["horizon"])),
        "charts": [svg.chart_shapes(chart, l10n) for chart in examples],
        "method": _method(l10n),
    }
