"""Compile a function to object code with Numba. Only a miss in the cache imports this module."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable

from epicell._engines.native.deferred import UNREGISTERED, Signature
from epicell._engines.native.linker import ObjectCode

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}
"""Division by zero raises nothing. With no arrays, reference counts and rewrites are not needed."""


def parse(signature: Signature) -> Any:
    """Return a signature in Numba's types."""
    result, *parameters = (
        types.CPointer(getattr(types, name[:-1])) if name.endswith("*") else getattr(types, name)
        for name in signature
    )
    return result(*parameters)


def intrinsic_type(typer: Callable[..., Any]) -> Any:
    """Define an intrinsic, and return the type by which Numba calls it."""
    operation = intrinsic(typer)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(operation)


def register_routines() -> None:
    """Let compiled code call the routines of all the modules that have been imported."""
    while UNREGISTERED:
        function, options = UNREGISTERED.pop()
        register_jitable(**options, **_OPTIONS)(function)


def define_runtime_symbols() -> None:
    """Give LLVM all the symbols that Numba's code may call."""
    cpu_target.target_context.refresh()


def compile_function(function: Callable[..., Any], signature: Signature) -> ObjectCode:
    """Return the code of what `numba.cfunc` makes of a function."""
    register_routines()
    typed = parse(signature)
    compiled: Any = CFunc(function, (typed.args, typed.return_type), {}, dict(_OPTIONS))
    compiled.compile()
    library = compiled._library
    module = library._final_module
    declared = (
        each for each in (*module.functions, *module.global_variables) if each.is_declaration
    )
    return ObjectCode(
        entry=compiled.native_name,
        imports=[each.name for each in declared if not each.name.startswith("llvm.")],
        content=library._get_compiled_object(),
        is_portable=not library.has_dynamic_globals,
    )
