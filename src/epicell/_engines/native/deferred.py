"""Stand-ins for Numba's objects, so that only compiling has to import it.

That import takes longer than most runs. A kernel's generator needs the routines' modules for their
constants and signatures, so these modules use the names here and never import Numba themselves.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

Signature = tuple[str, ...]
"""The types of a C function's result and then its parameters, as in ("void", "int64*", "int64")."""

UNREGISTERED: list[tuple[Callable[..., Any], dict[str, bool]]] = []
"""The routines that Numba has not been told of yet, each with its own options."""


class _LazyModule:
    """A module that is imported when one of its names is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that inspect a module's globals ask for such names.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


types = _LazyModule("numba.core.types")
cgutils = _LazyModule("numba.core.cgutils")
vectors = _LazyModule("epicell._engines.native.vector_types")
compiler = _LazyModule("epicell._engines.native.compiler")


class CompiledOnly:
    """A function that only compiled code can call. Numba asks for its type on meeting it."""

    def __init__(self, make_type: Callable[[], Any]) -> None:
        self._make_type = make_type

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return self._make_type()

    def __call__(self, *_: Any) -> Any:
        raise NotImplementedError("Only compiled code can call this function.")


def external(symbol: str, signature: Signature) -> CompiledOnly:
    """Declare a C function, which compiled code calls by its symbol."""
    return CompiledOnly(lambda: types.ExternalFunction(symbol, compiler.parse(signature)))
