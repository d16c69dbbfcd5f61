"""Open what was saved, whatever its kind."""

from pathlib import Path
from typing import TYPE_CHECKING

from epicell._api.options import Location
from epicell._api.saved import result_of, tables_of
from epicell._results import store

if TYPE_CHECKING:
    from epicell._api.backtest import Backtest
    from epicell._api.equilibria import Equilibria
    from epicell._api.fit_result import Fit
    from epicell._api.forecast import Forecast
    from epicell._api.nowcast import Nowcast
    from epicell._api.optimisation import Optimisation
    from epicell._api.r0 import Reproduction
    from epicell._api.rt import Rt
    from epicell._api.run_results import Comparison, Result
    from epicell._api.sweep import Sweep

    Analysis = Reproduction | Equilibria | Fit | Forecast | Backtest | Sweep | Optimisation | Rt
    AnyResult = Result | Comparison | Analysis | Nowcast


def open_result(folder: Location) -> "AnyResult":
    """Read what `save` wrote.

    Args:
        folder: A folder, whose newest result is read, or a result's NetCDF file.

    Returns:
        A result of the class that was saved.

    Example:
        >>> files = epicell.simulate("town", seed=7).save("out", report=False)
        >>> epicell.open_result("out").seed
        7
    """
    result: AnyResult = result_of(store.open_dataset(Path(folder)))
    return result


def report(folder: Location, *, lang: str = "en") -> Path:
    """Write a saved result's report.html, or write it again.

    Args:
        folder: As for `open_result`.
        lang: "en" or "es".

    Returns:
        The path of the report.

    Example:
        >>> files = epicell.simulate("town").save("out", report=False)
        >>> epicell.report("out", lang="es").name
        'report.html'
    """
    writer, path = open_result(folder)._report_writer(lang), Path(folder)
    return store.save_report(path if path.is_dir() else path.parent, writer, tables_of)
