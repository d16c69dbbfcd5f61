"""Have a second process compile a new kernel's routines, from the last, as this one does the first.

Numba compiles on one core. The two processes meet through the cache and its locks, so if the
second fails, this one only does the work itself.
"""

import contextlib
import os
import re
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

_PACKAGE = __name__.rpartition(".")[0]
_LINK = re.compile(rf"^\w+ = (link\('{re.escape(_PACKAGE)}\.\w+', '(\w+)'.*\))  #", re.MULTILINE)
"""A kernel's call that loads a routine of this package, and the routine's name."""
_MIN_MISSING = 6
"""Fewer routines than this do not repay the second process's import of Numba."""


def _can_start_python() -> bool:
    """An application that embeds Python gives its own program as the executable."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1 and Path(sys.executable or "").name.lower().startswith("python")


def precompile(source: str, folder: Path, needed_next: Sequence[tuple[str, str]]) -> None:
    """Start on the routines that a folder lacks, if they are many, and then on `needed_next`."""
    links = _LINK.findall(source)
    calls = [call for call, name in reversed(links) if not any(folder.glob(f"{name}-*.bin"))]
    if len(calls) < _MIN_MISSING or not _can_start_python():
        return
    calls += [f"compiled{routine!r}" for routine in needed_next]
    imports = f"import sys; sys.path[:] = {[*map(str, sys.path)]!r}"
    script = "\n".join([imports, f"from {_PACKAGE}.cache import compiled, link", *calls])
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-c", script], stdin=quiet, stdout=quiet, stderr=quiet
        )
        threading.Thread(target=process.wait, daemon=True).start()
