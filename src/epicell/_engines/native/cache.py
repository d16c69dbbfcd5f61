"""Compile kernels and routines, and keep the machine code in the user's cache folder.

Numba only notices changes to a function's own file, so the folder is named after all of `native`.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba import types

from epicell._engines.native.driver import YIELD_SYMBOL
from epicell._engines.native.scalars import OPTIONS
from epicell._results.safely import write_safely

_LOCK = threading.RLock()
_PLAIN = {int: types.int64, float: types.float64, type(None): types.void}
_HERE = Path(__file__).parent


def sources() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))


@functools.cache
def folder() -> Path:
    """Return where this version's code is kept. EPICELL_CACHE names another parent for it."""
    version = hashlib.sha256(sources() + f"{numba.__version__} {_HERE}".encode()).hexdigest()[:12]
    return Path(os.environ.get("EPICELL_CACHE") or platformdirs.user_cache_dir("epicell")) / version


@contextlib.contextmanager
def _our_cache() -> Iterator[None]:
    with _LOCK:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder().absolute())
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs


def _compile(function: Callable[..., Any], signature: Any) -> Any:
    with _our_cache():
        try:
            return numba.cfunc(signature, cache=True, **OPTIONS)(function)
        except numba.errors.NumbaError:
            raise
        except Exception:  # A damaged or full cache fails in many ways, and only costs time.
            for index in folder().glob(
                f"*/{Path(function.__code__.co_filename).stem}.{function.__name__}-*"
            ):
                with contextlib.suppress(OSError):
                    index.unlink()
            return numba.cfunc(signature, **OPTIONS)(function)


def _signature(function: Callable[..., Any], variant: dict[str, str]) -> Any:
    def kind(hint: Any) -> Any:
        if hint in _PLAIN:
            return _PLAIN[hint]
        name = hint.__metadata__[0]
        return types.CPointer(getattr(types, variant.get(name, name)))

    hints = typing.get_type_hints(function, include_extras=True)
    return kind(hints.pop("return"))(*map(kind, hints.values()))


@functools.cache
def compiled(module: str, name: str, **variant: str) -> Any:
    """Return a routine as a C function, which stays loaded for good."""
    _define_yield()
    function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return _compile(function, _signature(function, variant))


@functools.cache
def callable_routine(module: str, name: str) -> Callable[..., Any]:
    """Return a routine of whole numbers and addresses for Python to call, without its lock."""
    with _LOCK:
        function = compiled(module, name)
    arguments = [ctypes.c_int64] * function.__wrapped__.__code__.co_argcount
    return ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(function.address)


def link(module: str, name: str, **variant: str) -> Any:
    """Let a kernel call a routine by its symbol, so that the routine is not compiled again."""
    with _LOCK:
        function = compiled(module, name, **variant)
    symbol = "_".join(["epicell", name, *variant.values()])
    llvmlite.binding.add_symbol(symbol, function.address)
    return types.ExternalFunction(symbol, _signature(function.__wrapped__, variant))


def phase(function: Callable[..., None]) -> Any:
    """Compile one function of a kernel."""
    return _compile(function, types.void(types.CPointer(types.int64), types.int64))


def load(source: str) -> ModuleType:
    """Return a kernel, compiled. Its file is there for Numba and for the curious, never read."""
    name = "epicell_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in sys.modules:
            path = folder() / f"{name}.py"
            with contextlib.suppress(OSError):
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_safely(path, lambda draft: draft.write_text(source, encoding="utf-8"))
            module = sys.modules[name] = ModuleType(name)
            try:
                exec(compile(source, str(path), "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@functools.cache
def _define_yield() -> None:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    llvmlite.binding.add_symbol(YIELD_SYMBOL, ctypes.cast(function, ctypes.c_void_p).value)
