"""A compiled function in a file of its own, with a checksum.

It replaces Numba's cache, which runs whatever bytes it finds, and whose index two processes
can leave pointing at the wrong code. Here there is no index, and what is checked is what is loaded.
"""

import contextlib
import functools
import gc
import hashlib
import marshal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epicell._engines.native.deferred import Signature, compiler
from epicell._engines.native.linker import ObjectCode
from epicell._results.cache_files import read_cached, write_cached
from epicell._results.locks import file_lock

_LOCK_SECONDS = 120
"""How long to wait for another process to compile the same, since it may have been suspended."""


def _read(path: Path) -> ObjectCode | None:
    payload = read_cached(path)
    return ObjectCode(*marshal.loads(payload)) if payload else None


@functools.cache
def module_digest(name: str) -> str:
    """Return a hash of a module's file, so that editing a routine in any package recompiles it."""
    path = getattr(sys.modules[name], "__file__", None)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:12] if path else ""


def compile_cached(
    function: Callable[..., Any],
    signature: Signature,
    folder: Path,
    on_miss: Callable[[], None] = lambda: None,
) -> ObjectCode:
    """Return a function's code. The folder's name must fix the compiler and the processor."""
    module = function.__module__
    key = f"{module} {module_digest(module)} {function.__code__.co_firstlineno} {signature}"
    path = folder / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"
    if code := _read(path):
        return code
    on_miss()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(file_lock(path.with_suffix(".lock"), _LOCK_SECONDS))
        if code := _read(path):  # Whoever held the lock has most likely written it.
            return code
        if gc.isenabled():
            # Numba makes so many objects that it would set off one full collection after another.
            gc.disable()
            stack.callback(gc.enable)
        compiled: ObjectCode = compiler.compile_function(function, signature)
        if compiled.is_portable:
            write_cached(path, marshal.dumps((compiled.imports, compiled.objects)))
        return compiled
