"""Spare a command what its imports would waste: on Dask, and on collecting garbage."""

import builtins
import contextlib
import gc
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_MANY_OBJECTS = 2000


class _FinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, *args: Any, **kwargs: Any) -> ModuleSpec | None:
        is_dask = fullname in ("dask", "distributed")
        return None if is_dask else super().find_spec(fullname, *args, **kwargs)


@contextlib.contextmanager
def dask_hidden_unless_wanted() -> Iterator[None]:
    """Make Dask look as if it were not installed, which is a state that every library expects.

    Otherwise xarray spends half a second on importing it.
    """
    is_wanted = any(word.startswith(("--workers", "--scheduler")) for word in sys.argv[1:])
    if is_wanted or "xarray" in sys.modules or PathFinder not in sys.meta_path:
        yield
        return
    sys.meta_path[sys.meta_path.index(PathFinder)] = _FinderWithoutDask
    try:
        yield
    finally:
        sys.meta_path[sys.meta_path.index(_FinderWithoutDask)] = PathFinder


@contextlib.contextmanager
def imports_without_collections() -> Iterator[None]:
    """Pause the garbage collector within each import, whose objects it would go through in vain."""
    plain_import = builtins.__import__

    def paused_import(*args: Any, **kwargs: Any) -> Any:
        if not gc.isenabled():
            return plain_import(*args, **kwargs)
        gc.disable()
        try:
            return plain_import(*args, **kwargs)
        finally:
            if gc.get_count()[0] > _MANY_OBJECTS:  # Move them, unseen, to the oldest generation.
                gc.freeze()
                gc.unfreeze()
            gc.enable()

    builtins.__import__ = paused_import
    try:
        yield
    finally:
        builtins.__import__ = plain_import
