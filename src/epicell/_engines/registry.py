"""The engines by name. A built-in one is imported when it is first asked for."""

import pkgutil
from typing import TypeVar

from epicell._engines.base import Engine

DEFAULT_ENGINE = "automaton"
_BUILT_IN = {
    "automaton": "automaton.engine:AutomatonEngine",
    "compartments": "binomial.engine:CompartmentsEngine",
    "continuous": "continuous.engine:ContinuousEngine",
    "ode": "equations.engine:OdeEngine",
    "mean-field": "equations.engine:MeanFieldEngine",
    "cell-devs": "cell_devs.engine:CellDevsEngine",
}
_registered: dict[str, type[Engine]] = {}
_EngineClass = TypeVar("_EngineClass", bound=type[Engine])


def register(engine: _EngineClass) -> _EngineClass:
    """Make an engine from outside the package available by its name. It serves as a decorator."""
    if engine.name in _BUILT_IN:
        raise ValueError(f"'{engine.name}' is the name of a built-in engine")
    _registered[engine.name] = engine
    return engine


def engine_class(name: str) -> type[Engine]:
    """Return the engine of a name.

    A stored result may name one that is not registered here. That gives `Engine` itself, which
    cannot run but has the cautious traits: above all, it is taken to be stochastic.
    """
    if name not in _BUILT_IN:
        return _registered.get(name, Engine)
    engine: type[Engine] = pkgutil.resolve_name(f"epicell._engines.{_BUILT_IN[name]}")
    return engine


def engine_names(**traits: object) -> list[str]:
    """Return the names of the engines that have some traits, as in `solves_equations=True`."""
    return [
        name
        for name in (*_BUILT_IN, *_registered)
        if all(getattr(engine_class(name), trait) == value for trait, value in traits.items())
    ]
