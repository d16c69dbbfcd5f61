"""Pointers, bits and atomics for Numba.

Kernels use bare pointers because arrays cost reference counts, checks for negative indices and,
above all, compile time. Every integer is an int64, so that none turns into a float by mixing.
"""

import functools
import typing
from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeVar

from llvmlite import ir

from epicell._engines.native.deferred import UNREGISTERED, CompiledOnly, cgutils, compiler, types

I8, I32, I64, F64 = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
WIDTH = 64
"""Cells are handled in words of this many, so that a set of them is one integer."""

_F = TypeVar("_F", bound=Callable[..., Any])


class Pointer(Protocol):
    """A C pointer. The annotations below add the type of its elements."""

    def __getitem__(self, index: int, /) -> Any: ...
    def __setitem__(self, index: int, value: Any, /) -> None: ...


Bytes = Annotated[Pointer, "uint8"]
Shorts = Annotated[Pointer, "uint16"]
Indices = Annotated[Pointer, "uint32"]
Ints = Annotated[Pointer, "int32"]
Longs = Annotated[Pointer, "int64"]
Reals = Annotated[Pointer, "float64"]
Counts = Annotated[Pointer, "counts"]
Values = Annotated[Pointer, "values"]
GENERIC_TYPES = ("counts", "values")
"""A routine with such a pointer is compiled for each type of array that a kernel passes to it."""


@functools.cache
def pointer_types(function: Callable[..., Any]) -> dict[str, str | None]:
    """Return the element type of each of a routine's parameters, or None if it is a scalar."""
    hints = typing.get_type_hints(function, include_extras=True)
    del hints["return"]
    return {name: getattr(hint, "__metadata__", [None])[0] for name, hint in hints.items()}


def routine(function: _F) -> _F:
    """Mark a function that is compiled once, and that kernels and other routines can call."""
    UNREGISTERED.append((function, {}))
    return function


def inlined(function: _F) -> _F:
    """Mark a small routine that must become part of its caller's loop."""
    UNREGISTERED.append((function, {"forceinline": True}))
    return function


def instruction(typer: Callable[..., tuple[Any, Callable[..., Any]]]) -> Callable[..., Any]:
    """Define a Numba intrinsic by a function from its types to its signature and LLVM builder."""
    return CompiledOnly(lambda: compiler.intrinsic_type(typer))


def llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call a function by its symbol."""
    value_type = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, value_type, name), args)


def _pointer_to(element: str) -> Callable[..., Any]:
    """Make the instruction that turns an address into a pointer."""

    def pointer(_: Any, address: Any) -> tuple[Any, Any]:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(getattr(types, element))(types.int64), build

    return instruction(pointer)


at_uint8, at_uint16 = _pointer_to("uint8"), _pointer_to("uint16")
at_uint32, at_int32 = _pointer_to("uint32"), _pointer_to("int32")
at_int64, at_float64 = _pointer_to("int64"), _pointer_to("float64")
at_float32 = _pointer_to("float32")


def stack_of(element: str, size: int = WIDTH) -> Callable[..., Any]:
    """Make the instruction that allocates an array: by default, for the cells of a word."""

    def allocate(_: Any) -> tuple[Any, Any]:
        def build(context: Any, builder: Any, *_: Any) -> Any:
            array = cgutils.alloca_once(
                builder, context.get_value_type(getattr(types, element)), size=size
            )
            array.align = 64
            return array

        return types.CPointer(getattr(types, element))(), build

    return instruction(allocate)


# On the stack, the compiler knows that nothing else points there, and so vectorises.
stack_uint8, stack_uint32 = stack_of("uint8"), stack_of("uint32")
stack_float64 = stack_of("float64")


@instruction
def shift(_: Any, pointer: Any, by: Any) -> tuple[Any, Any]:
    """Return a pointer some elements further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(
        args[0], args[1:]
    )


@instruction
def address_of(_: Any, pointer: Any) -> tuple[Any, Any]:
    """Turn a pointer into an address."""
    return types.int64(pointer), lambda _, builder, __, args: builder.ptrtoint(args[0], I64)


@instruction
def as_float64(_: Any, pointer: Any) -> tuple[Any, Any]:
    """Return a pointer to the same place, as one to reals."""
    signature = types.CPointer(types.float64)(pointer)
    return signature, lambda _, builder, __, args: builder.bitcast(args[0], F64.as_pointer())


@instruction
def prefetch(_: Any, pointer: Any, index: Any) -> tuple[Any, Any]:
    """Start to bring an element into the cache. Any index is safe."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), I8.as_pointer())
        llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(3), I32(1))
        return context.get_dummy_value()

    return types.none(pointer, types.int64), build


@instruction
def to_int(_: Any, value: Any) -> tuple[Any, Any]:
    """Convert to an int64."""
    return types.int64(types.int64), lambda _, __, ___, args: args[0]


@instruction
def to_float(_: Any, value: Any) -> tuple[Any, Any]:
    """Convert to a float64."""
    return types.float64(types.float64), lambda _, __, ___, args: args[0]


@instruction
def select(context: Any, condition: Any, yes: Any, no: Any) -> tuple[Any, Any]:
    """Choose with no branch."""
    result = context.unify_types(yes, no)
    return result(types.boolean, result, result), lambda _, builder, __, args: builder.select(*args)


@instruction
def clamp_index(_: Any, value: Any, size: Any) -> tuple[Any, Any]:
    """Return a real as an index from 0 to `size`, with NaN as `size`."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        upper = builder.sitofp(args[1], F64)
        value = builder.select(builder.fcmp_ordered("<", args[0], upper), args[0], upper)
        value = builder.select(builder.fcmp_ordered(">", value, F64(0)), value, F64(0))
        return builder.fptosi(value, I64)

    return types.int64(types.float64, types.int64), build


@instruction
def bits_of(_: Any, value: Any) -> tuple[Any, Any]:
    """Reinterpret a float64 as an int64."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], I64)


@instruction
def nan_with_payload(_: Any, value: Any) -> tuple[Any, Any]:
    """Return a NaN that carries a bad value as a float32, for the error message to name."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        payload = builder.zext(builder.bitcast(builder.fptrunc(args[0], ir.FloatType()), I32), I64)
        return builder.bitcast(builder.or_(payload, I64(0x7FF8 << 48)), F64)

    return types.float64(types.float64), build


@instruction
def popcount(_: Any, mask: Any) -> tuple[Any, Any]:
    """Return the number of bits that are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@instruction
def lowest_bit(_: Any, mask: Any) -> tuple[Any, Any]:
    """Return the position of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, b, __, args: b.cttz(args[0], ir.IntType(1)(0))


@instruction
def atomic_add(_: Any, pointer: Any, index: Any, amount: Any) -> tuple[Any, Any]:
    """Add to an element atomically, and return what it was."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", builder.gep(args[0], [args[1]]), args[2], "seq_cst")

    return types.int64(pointer, types.int64, types.int64), build


@instruction
def atomic_load(_: Any, pointer: Any, index: Any) -> tuple[Any, Any]:
    """Read what another thread may have written."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load_atomic(builder.gep(args[0], [args[1]]), "acquire", 8)

    return types.int64(pointer, types.int64), build


@instruction
def compare_and_swap(_: Any, pointer: Any, index: Any, empty: Any, value: Any) -> tuple[Any, Any]:
    """Store a value where `empty` is, and return what was there."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        swap = builder.cmpxchg(builder.gep(args[0], [args[1]]), args[2], args[3], "seq_cst")
        return builder.extract_value(swap, 0)

    return types.int64(pointer, types.int64, types.int64, types.int64), build


@instruction
def call(_: Any, address: Any, frame: Any, thread: Any) -> tuple[Any, Any]:
    """Call a function of a kernel, unless its address is 0."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value_type = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        with builder.if_then(builder.icmp_signed("!=", args[0], I64(0))):
            builder.call(builder.inttoptr(args[0], value_type.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(types.int64, frame, types.int64), build
