"""Load object code into this process with LLVM alone, and give it the symbols that it calls."""

import ctypes
import functools
import importlib.util
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from epicell._engines.native.deferred import compiler

ENTRY_SYMBOL, RAISED_SYMBOL = "epicell_entry", "epicell_raised"
_C_MATH = ("exp", "log", "log10", "pow", "sin", "cos", "sqrt", "fabs", "floor", "ceil", "trunc")
"""What LLVM may turn an instruction into a call of."""
_ENGINES: list[Any] = []
"""Each holds the memory of one function, which stays loaded for good."""


@dataclass(frozen=True)
class ObjectCode:
    """A compiled function.

    Attributes:
        imports: The symbols that it needs from outside.
        objects: Its object files, of which one defines `ENTRY_SYMBOL`.
        is_portable: Whether another process can load it, which it cannot if it holds addresses.
    """

    imports: list[str]
    objects: list[bytes]
    is_portable: bool = True


def numba_folder() -> Path:
    """Return where Numba is installed, without importing it."""
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


def _numba_helpers() -> dict[str, int]:
    """Return the addresses of Numba's C functions, from their library alone."""
    name = "numba._helperlib"
    if (module := sys.modules.get(name)) is None:
        spec = PathFinder.find_spec(name, [str(numba_folder())])
        if spec is None or spec.loader is None:
            return {}
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        sys.modules.pop(name, None)  # So that Numba still imports it as a part of itself.
    return dict(module.c_helpers)


def _report_raised() -> None:
    """No exception can pass through C, so Python prints this one and goes on."""
    raise RuntimeError("Compiled code raised an exception. This is a fault in epicell.")


_RAISED_CALLBACK = ctypes.CFUNCTYPE(None)(_report_raised)


@functools.cache
def _prepare() -> None:
    """Define symbols as Numba does, so that results do not depend on whether it was imported."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in _numba_helpers().items():
        define(f"numba_{name}", address)
        if name in _C_MATH:
            define(name, address)
    define(RAISED_SYMBOL, ctypes.cast(_RAISED_CALLBACK, ctypes.c_void_p).value or 0)


def define(symbol: str, address: int) -> None:
    """Let the code that is loaded from now on call an address by a symbol."""
    llvm.add_symbol(symbol, address)


def load(code: ObjectCode) -> int:
    """Return the address of a function, ready to call."""
    _prepare()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    # An engine for each, since functions that were compiled apart have symbols in common.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.imports)):
        compiler.define_runtime_symbols()
    for content in code.objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(content))
    engine.finalize_object()
    _ENGINES.append(engine)
    return int(engine.get_function_address(ENTRY_SYMBOL))
