"""Print the tables of docs/forecasts.md. Give the folder of the four data sets as the argument."""

import sys
from pathlib import Path

import epicell

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[3] / "shared/data"
SETS = {
    "ili_japan/japan.txt": ("rmse", "2,3,5,10,15"),
    "ili_us_regions/region785.txt": ("rmse", "2,3,5,10,15"),
    "ili_us_states/state360.txt": ("rmse", "2,3,5,10,15"),
    "flusight_admissions/target-hospital-admissions.csv": ("wis", "1,2,3,4"),
}

for name, (measure, horizons) in SETS.items():
    if (DATA / name).exists():
        scores, bare = (
            epicell.backtest(DATA / name, horizons=horizons, net=net).table.set_index("method")
            for net in (None, "none")
        )
        rows = {method: scores.loc[method] for method in scores.index.unique()}
        print(name, measure)
        for method, own in (rows | {"no simulations": bare.loc["epicell"]}).items():
            held = f"{own['coverage_90'].min():.0%} to {own['coverage_90'].max():.0%}"
            print("|", method, *(f"| {value:.0f}" for value in own[measure]), "|", held, "|")
