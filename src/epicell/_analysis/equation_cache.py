"""Typeset equations in the cache folder. To import SymPy takes longer than most runs do."""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epicell._messages import storage
from epicell._results.cache_files import cache_home, read_cached, write_cached
from epicell._space.space import Space

_SOURCE = re.compile(r"\w+\.(py|pot)")
Identity = Callable[[], object]
"""Gives plain data that fixes a model: its text, its changes and the files read so far."""


def described_equations(
    space: Space, identity: Identity | None, *, is_continuous: bool
) -> dict[str, Any]:
    """Return what `describe_equations` does, from the cache if that spares the import."""
    if identity is None or "sympy" in sys.modules:
        return _describe(space, is_continuous)
    model = identity()
    key = hashlib.sha256(repr((model, is_continuous, _installed_code())).encode()).hexdigest()
    path = cache_home() / "equations" / f"{key[:24]}.bin"
    if payload := read_cached(path):
        return storage.loads(payload)
    equations = _describe(space, is_continuous)
    if identity() == model:  # Otherwise they rest on a file of which the key knows nothing.
        write_cached(path, storage.dumps(equations).encode())
    return equations


def _describe(space: Space, is_continuous: bool) -> dict[str, Any]:
    from epicell._engines.equations.typesetting import describe_equations

    return describe_equations(space, is_continuous=is_continuous)


def _installed_code() -> list[tuple[str, int, int]]:
    """Return what tells this epicell and its libraries from others, faster than a hash would."""
    specs = map(importlib.util.find_spec, ("sympy", "numpy"))
    paths = [spec.origin for spec in specs if spec and spec.origin]
    for folder, subfolders, names in os.walk(Path(__file__).parents[1]):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        paths += [folder + os.sep + name for name in sorted(names) if _SOURCE.fullmatch(name)]
    stats = zip(paths, map(os.stat, paths), strict=True)
    return [(path, stat.st_size, stat.st_mtime_ns) for path, stat in stats]
