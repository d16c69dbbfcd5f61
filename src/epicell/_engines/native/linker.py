"""Load object code into this process with LLVM alone, and give it the symbols that it calls."""

import builtins
import functools
import importlib.util
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from epicell._engines.native.deferred import compiler

_C_MATH = ("exp", "log", "log10", "pow", "sin", "cos", "sqrt", "fabs", "floor", "ceil", "trunc")
"""What LLVM may turn an instruction into a call of."""
_ENGINES: list[Any] = []
"""Each holds the memory of one function, which stays loaded for good."""


@dataclass(frozen=True)
class ObjectCode:
    """A compiled function.

    Attributes:
        entry: The function's symbol.
        imports: The symbols that it needs from outside.
        content: Its object file.
        is_portable: Whether another process can load it, which it cannot if it holds addresses.
    """

    entry: str
    imports: list[str]
    content: bytes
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


@functools.cache
def _prepare() -> None:
    """Define symbols as Numba does, so that results do not depend on whether it was imported."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in _numba_helpers().items():
        define(f"numba_{name}", address)
        if name in _C_MATH:
            define(name, address)
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            define(f"PyExc_{name}", id(value))


def define(symbol: str, address: int) -> None:
    """Let the code that is loaded from now on call an address by a symbol."""
    llvm.add_symbol(symbol, address)


def load(code: ObjectCode) -> int:
    """Return the address of a function, ready to call."""
    _prepare()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    # An engine for each, since functions that were compiled apart may have symbols in common.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if not all(map(llvm.address_of_symbol, code.imports)):
        compiler.define_runtime_symbols()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
    engine.finalize_object()
    _ENGINES.append(engine)
    return int(engine.get_function_address(code.entry))
