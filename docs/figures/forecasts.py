"""Print the table of influenza-like illness in docs/forecasts.md, given the data sets' folder."""

import sys
from pathlib import Path

import epicell

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[3] / "shared/data"
SETS = ("ili_japan/japan.txt", "ili_us_regions/region785.txt", "ili_us_states/state360.txt")

for name in SETS:
    if (DATA / name).exists():
        scores, bare = (
            epicell.backtest(DATA / name, horizons="2,3,5,10,15", net=net).table.set_index("method")
            for net in (None, "none")
        )
        rows = {method: scores.loc[method] for method in scores.index.unique()}
        print(name)
        for method, own in (rows | {"no simulations": bare.loc["epicell"]}).items():
            held = f"{own['coverage_90'].min():.0%} to {own['coverage_90'].max():.0%}"
            print("|", method, *(f"| {value:.0f}" for value in own["rmse"]), "|", held, "|")
