"""Open what was saved, whatever its kind."""

from pathlib import Path

import xarray as xr

from epicell._api.fits import Fit
from epicell._api.forecasts import Backtest, Forecast
from epicell._api.reproduction import Reproduction
from epicell._api.resting import Equilibria
from epicell._api.results import Comparison, Result
from epicell._api.saved import Location, tables_of
from epicell._api.sweeps import Sweep
from epicell._results import store

_AnyResult = Result | Comparison | Reproduction | Equilibria | Fit | Forecast | Backtest | Sweep
_KINDS: dict[str, type[_AnyResult]] = {
    "run": Result,
    "comparison": Comparison,
    "r0": Reproduction,
    "equilibria": Equilibria,
    "fit": Fit,
    "sweep": Sweep,
    "forecast": Forecast,
    "backtest": Backtest,
}


def open_result(folder: Location) -> _AnyResult:
    """Read what `save` wrote, from its NetCDF file or from a folder's newest."""
    return result_of(store.open_dataset(Path(folder)))


def result_of(dataset: xr.Dataset) -> _AnyResult:
    return _KINDS[dataset.attrs["kind"]]._opened(dataset)


def report(folder: Location, *, lang: str = "en") -> Path:
    """Write a saved result's report.html again, and return its path."""
    writer, path = open_result(folder)._report_writer(lang), Path(folder)
    return store.save_report(path if path.is_dir() else path.parent, writer, tables_of)
