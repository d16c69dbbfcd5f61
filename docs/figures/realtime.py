"""Print the real-time table of docs/forecasts.md: FluSight's rounds replayed, beside its teams.

Each season's models are scored on the forecasts that all of them made, without the US row. Relative
WIS is a model's mean WIS over that of the hub's own FluSight-baseline.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import epicell

SEASONS = ("2023/24", "2024/25", "2025/26")
BASELINE = "FluSight-baseline"
KEYS = ["reference_date", "location", "horizon"]
SCORES = ["wis", "log_wis", "in50", "in95"]


def replay(data, season, also, output):
    """Return epicell's scores in a season, with the hub's reference dates and horizons."""
    year = int(season[:4])
    result = epicell.backtest(
        data / "flusight_rounds/versions.csv.gz",
        truth=data / "flusight_admissions/target-hospital-admissions.csv",
        first_round=f"{year}-08-01",
        last_round=f"{year + 1}-07-31",
        also=also,
    )
    if output:
        result.save(output / season.replace("/", "-"))
    scores = result.forecast_scores.query("method == 'epicell'")
    # A round's reference date is the Saturday that ends the week of its version.
    reference = pd.to_datetime(scores["as_of"]) + pd.offsets.Week(0, weekday=5)
    horizon = (pd.to_datetime(scores["target_end_date"]) - reference).dt.days // 7
    return scores.assign(reference_date=reference, horizon=horizon, model="epicell")


def in_common(own, hub, season):
    """Return the scores of the forecasts that every model of a season made."""
    year = int(season[:4])
    hub = hub[hub["reference_date"].between(f"{year}-08-01", f"{year + 1}-07-31")]
    for date in sorted({*hub["reference_date"]} - {*own["reference_date"]}):
        print(f"The round of {date:%Y-%m-%d} has no version, and is left out.", file=sys.stderr)
    scores = pd.concat([own, hub])[[*KEYS, "model", *SCORES]].dropna()
    n_models = scores.groupby(KEYS)["model"].transform("nunique")
    return scores[n_models == scores["model"].nunique()].assign(season=season)


def print_table(scores):
    """Print a row for each model. One that missed a season has no figures over all."""
    seasons = list(scores["season"].unique())
    means = {name: part.groupby("model")[SCORES].mean() for name, part in scores.groupby("season")}
    overall = scores.groupby("model")[SCORES].mean()
    means["All"] = overall.where(scores.groupby("model")["season"].nunique() == len(seasons))
    for name in seasons:
        own = scores[(scores["season"] == name) & (scores["model"] == "epicell")]
        print(f"{name}: {own['reference_date'].nunique()} rounds, {len(own):,} forecasts")
    for title, columns in (
        ("Relative WIS (on the log scale)", ["wis", "log_wis"]),
        ("50% (95%) intervals held", ["in50", "in95"]),
    ):
        print("", f"| {title} | {' | '.join(means)} |", "|---" * (len(means) + 1) + "|", sep="\n")
        for model in sorted(overall.index, key=lambda name: (name != "epicell", name)):
            cells = [cell(table[columns], model) for table in means.values()]
            print(f"| {model} | {' | '.join(cells)} |")


def cell(means, model):
    if model not in means.dropna().index:
        return ""
    if "wis" in means:
        return "{:.3f} ({:.3f})".format(*means.loc[model] / means.loc[BASELINE])
    return "{:.1%} ({:.1%})".format(*means.loc[model])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    usual = Path(__file__).resolve().parents[3] / "shared/data"
    parser.add_argument("data", nargs="?", type=Path, default=usual, help="the data sets' folder")
    parser.add_argument("--seasons", nargs="+", choices=SEASONS, default=SEASONS)
    parser.add_argument("--also", action="append", type=Path, help="a table to learn from")
    parser.add_argument("--output", type=Path, help="a folder for each season's backtest")
    given = parser.parse_args()
    if not (path := given.data / "flusight_rounds/hub_scores.csv.gz").exists():
        print(f"There is no {path}, so there is nothing to score.", file=sys.stderr)
        return
    hub = pd.read_csv(path, dtype={"location": str}, parse_dates=["reference_date"])
    own = {season: replay(given.data, season, given.also, given.output) for season in given.seasons}
    # Some teams missed a round, so epicell is also scored on every forecast of the baseline.
    for models in (hub, hub[hub["model"] == BASELINE]):
        print_table(pd.concat(in_common(scores, models, season) for season, scores in own.items()))
        print()


if __name__ == "__main__":
    main()
