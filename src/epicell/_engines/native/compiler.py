"""Compile a function to object code with Numba. Only a miss in the cache imports this module."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import njit, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable

from epicell._engines.native.deferred import UNREGISTERED, Signature
from epicell._engines.native.linker import ENTRY_SYMBOL, RAISED_SYMBOL, ObjectCode

_OPTIONS = {
    "error_model": "numpy",  # Division by zero raises nothing.
    "_nrt": False,  # With no arrays, reference counts and rewrites are not needed.
    "no_rewrites": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
"""Numba compiles a callee anew for each caller with other options, so all functions have these."""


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


def target() -> tuple[str, str, str]:
    """Return the system, the processor and the features that Numba compiles for."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, name, features


def register_routines() -> None:
    """Let compiled code call the routines of all the modules that have been imported."""
    while UNREGISTERED:
        function, options = UNREGISTERED.pop()
        register_jitable(**options, **_OPTIONS)(function)


def define_runtime_symbols() -> None:
    """Give LLVM all the symbols that Numba's code may call."""
    cpu_target.target_context.refresh()


def _entry(descriptor: Any) -> bytes:
    """Return the object file of a C function that calls a compiled one.

    That of `numba.cfunc` would rebuild an exception, in more code than most routines have.
    """
    context = cpu_target.target_context
    module, result, parameters = (
        context.create_module("entry"),
        descriptor.restype,
        descriptor.argtypes,
    )
    c_result, *c_parameters = map(context.get_value_type, (result, *parameters))
    entry = ir.Function(module, ir.FunctionType(c_result, c_parameters), ENTRY_SYMBOL)
    builder = ir.IRBuilder(entry.append_basic_block())
    callee_type = context.call_conv.get_function_type(result, parameters)
    callee = ir.Function(module, callee_type, descriptor.llvm_func_name)
    status, value = context.call_conv.call_function(builder, callee, result, parameters, entry.args)
    with builder.if_then(status.is_error, likely=False):
        builder.call(ir.Function(module, ir.FunctionType(ir.VoidType(), []), RAISED_SYMBOL), [])
    builder.ret(value)
    return bytes(context.codegen()._tm.emit_object(binding.parse_assembly(str(module))))


def compile_function(function: Callable[..., Any], signature: Signature) -> ObjectCode:
    """Compile a function, with an entry that follows C's calling convention."""
    register_routines()
    jit: Any = njit
    (compiled,) = jit(parse(signature), **_OPTIONS)(function).overloads.values()
    library, module = compiled.library, compiled.library._final_module
    symbols = (*module.functions, *module.global_variables)
    return ObjectCode(
        imports=[s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")],
        objects=[library._get_compiled_object(), _entry(compiled.fndesc)],
        is_portable=not library.has_dynamic_globals,
    )
