"""Stand-ins for Numba's objects, so that only compiling has to import it.

That import takes longer than most runs. A kernel's generator needs the routines' modules for their
constants and signatures, so these modules use the names here and never import Numba themselves.
"""

import functools
from collections.abc import Callable
from typing import Any

from epicell._lazy import LazyModule

Signature = tuple[str, ...]
"""The types of a C function's result and then its parameters, as in ("void", "int64*", "int64")."""

UNREGISTERED: list[tuple[Callable[..., Any], dict[str, bool]]] = []
"""The routines that Numba has not been told of yet, each with its own options."""


types = LazyModule("numba.core.types")
cgutils = LazyModule("numba.core.cgutils")
vectors = LazyModule("epicell._engines.native.vector_types")
compiler = LazyModule("epicell._engines.native.compiler")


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
