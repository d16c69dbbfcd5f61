"""Simulate an epidemic as a cellular automaton, from one model file.

    >>> import epicell
    >>> result = epicell.simulate(epicell.load("sir").set(beta=0.04), runs=100, seed=1)

The names in `__all__` are the whole public interface. Each is imported when it is first used, so
that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epicell._errors import InputError
from epicell._version import __version__

if TYPE_CHECKING:
    from epicell._api.base import Model
    from epicell._api.comparing import compare
    from epicell._api.fits import Fit
    from epicell._api.fitting import fit
    from epicell._api.forecasting import backtest, forecast
    from epicell._api.forecasts import Backtest, Forecast
    from epicell._api.gallery import examples, new
    from epicell._api.learned import LearnedRule
    from epicell._api.learning import learn
    from epicell._api.models import check, load, model_text, schema
    from epicell._api.opening import open_result, report
    from epicell._api.reproducing import r0
    from epicell._api.reproduction import Reproduction
    from epicell._api.resting import Equilibria, equilibria
    from epicell._api.results import Comparison, Result
    from epicell._api.resuming import resume
    from epicell._api.running import simulate
    from epicell._api.surveillance import Cases, cases
    from epicell._api.sweeping import sweep
    from epicell._api.sweeps import Sweep
    from epicell._api.training import Forecaster, train
    from epicell._api.translating import translate
    from epicell._studio.launching import studio

__all__ = [
    "Backtest",
    "Cases",
    "Comparison",
    "Equilibria",
    "Fit",
    "Forecast",
    "Forecaster",
    "InputError",
    "LearnedRule",
    "Model",
    "Reproduction",
    "Result",
    "Sweep",
    "__version__",
    "backtest",
    "cases",
    "check",
    "compare",
    "equilibria",
    "examples",
    "fit",
    "forecast",
    "learn",
    "load",
    "model_text",
    "new",
    "open_result",
    "r0",
    "report",
    "resume",
    "schema",
    "simulate",
    "studio",
    "sweep",
    "train",
    "translate",
]

_HOMES = {
    "fits": ("Fit",),
    "fitting": ("fit",),
    "forecasting": ("backtest", "forecast"),
    "forecasts": ("Backtest", "Forecast"),
    "training": ("Forecaster", "train"),
    "learned": ("LearnedRule",),
    "learning": ("learn",),
    "sweeping": ("sweep",),
    "sweeps": ("Sweep",),
    "resuming": ("resume",),
    "surveillance": ("Cases", "cases"),
    "gallery": ("examples", "new"),
    "base": ("Model",),
    "models": ("check", "load", "model_text", "schema"),
    "opening": ("open_result", "report"),
    "reproducing": ("r0",),
    "reproduction": ("Reproduction",),
    "resting": ("Equilibria", "equilibria"),
    "results": ("Comparison", "Result"),
    "comparing": ("compare",),
    "running": ("simulate",),
    "translating": ("translate",),
}


def __getattr__(name: str) -> Any:
    if name == "studio":
        return importlib.import_module("epicell._studio.launching").studio
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"epicell._api.{module}"), name)
    raise AttributeError(f"module 'epicell' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
