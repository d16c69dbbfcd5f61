"""Which engines can run a model, and what stops the others."""

from typing import Any

from epicell._engines.base import Engine, RunOptions
from epicell._engines.registry import engine_class, engine_names
from epicell._errors import InputError
from epicell._space.space import Space


def engine_support(space: Space) -> dict[str, dict[str, Any]]:
    """Return, by each engine's name, whether it `runs` the model and else the `reason`."""
    reasons = {name: _refusal(engine_class(name), space) for name in engine_names(runs_rules=True)}
    return {name: {"runs": why is None, "reason": why} for name, why in reasons.items()}


def continuous_engine(space: Space) -> str | None:
    """Return the name of an engine that can simulate the model in continuous time, if any can."""
    names = engine_names(runs_rules=True, is_stochastic=True, is_continuous=True)
    return next((name for name in names if _refusal(engine_class(name), space) is None), None)


def _refusal(kind: type[Engine], space: Space) -> str | None:
    """Return the error with which an engine would refuse to start a plain run."""
    engine = kind(space, RunOptions(0))
    try:
        engine.check()
        if engine.solves_equations:
            from epicell._engines.compartments.system import CompartmentSystem

            CompartmentSystem(space, is_continuous=engine.is_continuous).require_complete()
    except InputError as error:
        reason: str = error.args[0]
        return reason
    return None
