"""Compile kernels and routines, and keep the machine code in the user's cache folder.

The folder is named after all that the code rests on: `native`, the compilers and the processor.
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
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numpy as np

from epicell._engines.native import linker
from epicell._engines.native.deferred import CompiledOnly, Signature, external
from epicell._engines.native.driver import YIELD_SYMBOL
from epicell._engines.native.machine_code import compile_cached
from epicell._engines.native.scalars import pointer_types
from epicell._results.cache_files import cache_home
from epicell._results.transaction import write_atomically

_LOCK = threading.RLock()
_SCALAR_TYPES = {int: "int64", float: "float64", type(None): "void"}
_PHASE = ("void", "int64*", "int64")
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class CFunction:
    """A function that is loaded, and stays so for good."""

    address: int
    signature: Signature


def sources() -> bytes:
    """Return the source of all the native routines."""
    return b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))


def _target() -> tuple[object, ...]:
    """Return what fixes the code that Numba makes: the processor, and NUMBA_CPU_NAME's like."""
    llvm, features = llvmlite.binding, ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot list those of every processor.
        features = llvm.get_host_cpu_features().flatten()
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, settings


@functools.cache
def folder() -> Path:
    """Return where this version's code is kept."""
    numba_version = (linker.numba_folder() / "_version.py").read_bytes()
    tools = sys.implementation.cache_tag, numba_version, llvmlite.__version__, np.__version__
    version = hashlib.sha256(sources() + repr((tools, _target(), _HERE)).encode()).hexdigest()[:12]
    return cache_home() / version


def _compile(function: Callable[..., Any], signature: Signature) -> CFunction:
    with _LOCK:
        return CFunction(linker.load(compile_cached(function, signature, folder())), signature)


def _signature(function: Callable[..., Any], variant: dict[str, str]) -> Signature:
    """Return a routine's signature, from its annotations."""
    hints = typing.get_type_hints(function)
    parameters = [
        f"{variant.get(element, element)}*" if element else _SCALAR_TYPES[hints[name]]
        for name, element in pointer_types(function).items()
    ]
    return _SCALAR_TYPES[hints["return"]], *parameters


@functools.cache
def _compile_routine(module: str, name: str, **variant: str) -> CFunction:
    _define_yield()
    function = getattr(importlib.import_module(module), name)
    return _compile(function, _signature(function, variant))


def compiled(module: str, name: str) -> CFunction:
    """Return a routine of this package as a C function."""
    with _LOCK:
        return _compile_routine(f"{__package__}.{module}", name)


@functools.cache
def callable_routine(module: str, name: str) -> Callable[..., Any]:
    """Return a routine of integers and addresses for Python to call, without its lock."""
    function = compiled(module, name)
    arguments = [ctypes.c_int64 for _ in function.signature[1:]]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(function.address)


def link(module: str, name: str, **variant: str) -> CompiledOnly:
    """Let a kernel call a routine by its symbol, so that the routine is not compiled again."""
    with _LOCK:
        function = _compile_routine(module, name, **variant)
    symbol = "_".join(["epicell", module, name, *variant.values()])
    linker.define(symbol, function.address)
    return external(symbol, function.signature)


def phase(function: Callable[..., None]) -> CFunction:
    """Compile one function of a kernel."""
    return _compile(function, _PHASE)


def load(source: str) -> ModuleType:
    """Return a kernel, compiled. Its source is written out for tracebacks, and never run."""
    name = "epicell_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in sys.modules:
            path = folder() / f"{name}.py"
            with contextlib.suppress(OSError):
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, lambda draft: draft.write_text(source, encoding="utf-8"))
            module = sys.modules[name] = ModuleType(name)
            try:
                exec(compile(source, str(path), "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@functools.cache
def _define_yield() -> None:
    """Give compiled code the system call by which a waiting thread gives way."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    linker.define(YIELD_SYMBOL, ctypes.cast(function, ctypes.c_void_p).value or 0)
