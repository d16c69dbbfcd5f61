"""Compile kernels and routines, and keep the machine code in the user's cache folder.

The folder is named after all that the code rests on: `native`, the compilers and the processor.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
import re
import sys
import threading
import typing
from collections.abc import Callable, Iterator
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
from epicell._engines.native.precompile import precompile
from epicell._engines.native.scalars import pointer_types
from epicell._engines.progress import CompileProgress
from epicell._results.cache_files import cache_home
from epicell._results.transaction import write_atomically

_LOCK = threading.RLock()
_SCALAR_TYPES = {int: "int64", float: "float64", type(None): "void"}
_PHASE = ("void", "int64*", "int64")
_FUNCTION = re.compile(r"^(?:@phase$|\w+ = link\()", re.MULTILINE)
"""A line of a kernel that loads a function."""
_UNDER_WAY: list[CompileProgress] = []
"""The progress of what holds the lock, if anything does."""
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class CFunction:
    """A function that is loaded, and stays so for good."""

    address: int
    signature: Signature


_ROUTINES: dict[tuple[object, ...], CFunction] = {}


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


@contextlib.contextmanager
def _loading(n_functions: int = 1) -> Iterator[CompileProgress]:
    """Hold the lock while some functions are loaded. One within a kernel counts towards that."""
    with _LOCK:
        if _UNDER_WAY:
            yield _UNDER_WAY[0]
            _UNDER_WAY[0].done += 1
            return
        _UNDER_WAY.append(progress := CompileProgress(n_functions))
        try:
            yield progress
        finally:
            _UNDER_WAY.pop().finish()


def _compile(
    function: Callable[..., Any], signature: Signature, progress: CompileProgress
) -> CFunction:
    code = compile_cached(function, signature, folder(), progress.report_compiling)
    return CFunction(linker.load(code), signature)


def _signature(function: Callable[..., Any], variant: dict[str, str]) -> Signature:
    """Return a routine's signature, from its annotations."""
    hints = typing.get_type_hints(function)
    parameters = [
        f"{variant.get(element, element)}*" if element else _SCALAR_TYPES[hints[name]]
        for name, element in pointer_types(function).items()
    ]
    return _SCALAR_TYPES[hints["return"]], *parameters


def _compile_routine(module: str, name: str, **variant: str) -> CFunction:
    with _loading() as progress:
        if (key := (module, name, *variant.items())) not in _ROUTINES:
            _define_yield()
            function = getattr(importlib.import_module(module), name)
            _ROUTINES[key] = _compile(function, _signature(function, variant), progress)
        return _ROUTINES[key]


def compiled(module: str, name: str) -> CFunction:
    """Return a routine of this package as a C function."""
    return _compile_routine(f"{__package__}.{module}", name)


@functools.cache
def callable_routine(module: str, name: str) -> Callable[..., Any]:
    """Return a routine of integers and addresses for Python to call, without its lock."""
    function = compiled(module, name)
    arguments = [ctypes.c_int64 for _ in function.signature[1:]]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(function.address)


def link(module: str, name: str, **variant: str) -> CompiledOnly:
    """Let a kernel call a routine by its symbol, so that the routine is not compiled again."""
    function = _compile_routine(module, name, **variant)
    symbol = "_".join(["epicell", module, name, *variant.values()])
    linker.define(symbol, function.address)
    return external(symbol, function.signature)


def phase(function: Callable[..., None]) -> CFunction:
    """Compile one function of a kernel."""
    with _loading() as progress:
        return _compile(function, _PHASE, progress)


def load(source: str, *needed_next: tuple[str, str]) -> ModuleType:
    """Return a kernel, compiled. Its source is written out for tracebacks, and never run.

    `needed_next` has the module and the name of any routines that the caller will ask for.
    """
    name = "epicell_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in sys.modules:
            path = folder() / f"{name}.py"
            with contextlib.suppress(OSError):
                if not path.exists():
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, lambda draft: draft.write_text(source, encoding="utf-8"))
                    precompile(source, folder(), needed_next)
            module = sys.modules[name] = ModuleType(name)
            try:
                with _loading(len(_FUNCTION.findall(source))):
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
