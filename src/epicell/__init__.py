"""Simulate an epidemic as a cellular automaton, from one model file.

    >>> import epicell
    >>> result = epicell.simulate(epicell.load("sir").set(beta=0.04), runs=100, seed=1)

The names in `__all__` are the whole public interface. Each is imported when it is first used, so
that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epicell._api.result_warnings import with_warnings
from epicell._errors import AmbiguousTableError, EpicellWarning, InputError, ResultWarning
from epicell._messages import Message
from epicell._version import __version__

if TYPE_CHECKING:
    from epicell._api.backtest import Backtest, backtest
    from epicell._api.cases import Cases, cases
    from epicell._api.checkpoints import checkpoint_info
    from epicell._api.compare import compare
    from epicell._api.engines import engines
    from epicell._api.equilibria import Equilibria, equilibria
    from epicell._api.examples import examples, new
    from epicell._api.fit import fit
    from epicell._api.fit_result import Fit
    from epicell._api.forecast import Forecast, forecast
    from epicell._api.learn import LearnedRule, learn
    from epicell._api.loading import check, describe, load, model_text, schema
    from epicell._api.model import Model
    from epicell._api.nowcast import Nowcast
    from epicell._api.optimisation import Optimisation
    from epicell._api.optimise import optimise, optimize
    from epicell._api.r0 import Reproduction, r0
    from epicell._api.reserve import reserve
    from epicell._api.resume import resume
    from epicell._api.rt import Rt, rt
    from epicell._api.run_results import Comparison, Result
    from epicell._api.simulate import simulate
    from epicell._api.storage import open_result, report
    from epicell._api.sweep import Sweep, sweep
    from epicell._api.train import Forecaster, train
    from epicell._api.translate import translate
    from epicell._studio.server import studio

__all__ = [
    "AmbiguousTableError",
    "Backtest",
    "Cases",
    "Comparison",
    "EpicellWarning",
    "Equilibria",
    "Fit",
    "Forecast",
    "Forecaster",
    "InputError",
    "LearnedRule",
    "Message",
    "Model",
    "Nowcast",
    "Optimisation",
    "Reproduction",
    "Result",
    "ResultWarning",
    "Rt",
    "Sweep",
    "__version__",
    "backtest",
    "cases",
    "check",
    "checkpoint_info",
    "compare",
    "describe",
    "engines",
    "equilibria",
    "examples",
    "fit",
    "forecast",
    "learn",
    "load",
    "model_text",
    "new",
    "open_result",
    "optimise",
    "optimize",
    "r0",
    "report",
    "reserve",
    "resume",
    "rt",
    "schema",
    "simulate",
    "studio",
    "sweep",
    "train",
    "translate",
]

_MODULES = {
    "_api.backtest": ("Backtest",),
    "_api.checkpoints": ("checkpoint_info",),
    "_api.cases": ("Cases",),
    "_api.equilibria": ("Equilibria",),
    "_api.examples": ("new",),
    "_api.fit_result": ("Fit",),
    "_api.forecast": ("Forecast",),
    "_api.learn": ("LearnedRule",),
    "_api.loading": ("check", "describe", "load", "model_text", "schema"),
    "_api.model": ("Model",),
    "_api.nowcast": ("Nowcast",),
    "_api.optimisation": ("Optimisation",),
    "_api.optimise": ("optimize",),
    "_api.r0": ("Reproduction",),
    "_api.rt": ("Rt",),
    "_api.run_results": ("Comparison", "Result"),
    "_api.storage": ("open_result", "report"),
    "_api.sweep": ("Sweep",),
    "_api.train": ("Forecaster",),
    "_studio.server": ("studio",),
}
"""Where the public names are, besides each function that has a module of `_api` by its own name."""
_WITH_NOTES = {"load", "check", "simulate", "resume", "compare", "sweep", "r0", "equilibria"}
_WITH_NOTES |= {"cases", "rt", "fit", "learn", "forecast", "backtest", "optimise", "optimize"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'epicell' has no attribute '{name}'")
    module = next((module for module, names in _MODULES.items() if name in names), f"_api.{name}")
    value = getattr(importlib.import_module(f"epicell.{module}"), name)
    return globals().setdefault(name, with_warnings(value) if name in _WITH_NOTES else value)


def __dir__() -> list[str]:
    return __all__
