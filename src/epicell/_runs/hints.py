"""Tell whoever starts slow runs of an engine that would make them much faster."""

import contextlib

from epicell._engines.base import Engine
from epicell._engines.registry import engine_class, engine_names
from epicell._errors import InputError
from epicell._messages import Message
from epicell._results.notices import notify

_SLOW_CELL_STEPS = 3e9
"""Work that takes the automaton a second or more. Nothing is timed, so a hint is repeatable."""
_MUCH_FASTER = 30
"""Costs are rough, so another engine's must be this many times lower."""


def hint_at_faster_engine(engine: Engine, runs: int) -> None:
    """Name a stochastic engine that serves the same options for much less, if the runs are slow.

    One that treats time alike comes first, since its results differ only by chance.
    """
    is_simulated = engine.runs_rules and engine.is_stochastic and not engine.options.record.probe
    if not is_simulated or engine.cost * runs < _SLOW_CELL_STEPS:
        return
    kinds = map(engine_class, engine_names(is_stochastic=True, runs_rules=True))
    for kind in sorted(kinds, key=lambda kind: kind.is_continuous != engine.is_continuous):
        with contextlib.suppress(InputError):
            (other := kind(engine.space, engine.options)).check()
            if other.cost * _MUCH_FASTER <= engine.cost:
                code = (
                    "engines.faster-exact-time" if other.is_continuous else "engines.faster-steps"
                )
                is_alike = other.is_continuous == engine.is_continuous
                notify(Message("engines.faster-alike" if is_alike else code, name=other.name))
                return
