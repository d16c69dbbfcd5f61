"""Libraries that are imported when they are first used.

`check` goes through many modules that also make tables, and would spend half of its time on
importing pandas, xarray and SciPy for them. Such a module takes those from here, and postpones its
annotations.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["LazyModule", "pd", "special", "xr"]


class LazyModule:
    """A stand-in for a module, which imports it when one of its public names is read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that inspect a module's globals ask for such names.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from scipy import special
else:
    pd, xr, special = LazyModule("pandas"), LazyModule("xarray"), LazyModule("scipy.special")
