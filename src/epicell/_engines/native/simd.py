"""Vector instructions on a word of 64 cells. LLVM fits them to whatever the processor has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from epicell._engines.native.deferred import types, vectors
from epicell._engines.native.scalars import I8, I32, I64, WIDTH, instruction, llvm

_BITS = ir.VectorType(ir.IntType(1), WIDTH)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Make a vector of some lanes of two."""
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))


def broadcast(builder: Any, value: Any, vector_type: Any) -> Any:
    """Repeat an int64 in every lane."""
    element = builder.trunc(value, vector_type.element)
    vector = builder.insert_element(vector_type(None), element, I32(0))
    return shuffle(builder, vector, vector, [0] * vector_type.count)


def _resized(builder: Any, vector: Any, element: Any) -> Any:
    resize = builder.zext if vector.type.element.width < element.width else builder.trunc
    vector_type = ir.VectorType(element, WIDTH)
    return vector if vector.type == vector_type else resize(vector, vector_type)


def _address(builder: Any, pointer: Any, index: Any, vector_type: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector_type.as_pointer())


def _within(builder: Any, states: Any, low: Any, high: Any) -> Any:
    offsets = builder.sub(states, broadcast(builder, low, states.type))
    span = broadcast(builder, builder.sub(high, low), states.type)
    return builder.icmp_unsigned("<=", offsets, span)


@instruction
def load(_: Any, pointer: Any, index: Any) -> tuple[Any, Any]:
    """Read a word of an array, from any index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector_type = context.get_value_type(signature.return_type)
        return builder.load(_address(builder, args[0], args[1], vector_type), align=1)

    return vectors.Lanes(pointer.dtype.bitwidth)(pointer, types.int64), build


@instruction
def store(_: Any, pointer: Any, index: Any, lanes: Any) -> tuple[Any, Any]:
    """Write a word to an array, in the type of its elements."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = _resized(builder, args[2], ir.IntType(pointer.dtype.bitwidth))
        builder.store(value, _address(builder, args[0], args[1], value.type), align=1)
        return context.get_dummy_value()

    return types.none(pointer, types.int64, lanes), build


@instruction
def zeros(_: Any, like: Any) -> tuple[Any, Any]:
    """Return a word of zeros in the type of an array's elements."""
    lanes = vectors.Lanes(like.dtype.bitwidth)
    return lanes(like), lambda context, *_: context.get_value_type(lanes)(None)


@instruction
def add(_: Any, total: Any, addend: Any) -> tuple[Any, Any]:
    """Add lane by lane, in the type of the first."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.add(args[0], _resized(builder, args[1], args[0].type.element))

    return total(total, addend), build


@instruction
def subtract(_: Any, total: Any, subtrahend: Any) -> tuple[Any, Any]:
    """Subtract lane by lane."""
    return total(total, subtrahend), lambda _, builder, __, args: builder.sub(*args)


@instruction
def add_members(_: Any, total: Any, values: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Add one for each state from `low` to `high`. Values wider than a state are counts already."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        addend = _within(builder, *args[1:]) if values.bits == 8 else args[1]
        return builder.add(args[0], _resized(builder, addend, args[0].type.element))

    return total(total, values, types.int64, types.int64), build


@instruction
def members(_: Any, value: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Return what `add_members` adds for a single value."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        wide = builder.zext(args[0], I64)
        is_in = builder.icmp_unsigned(
            "<=", builder.sub(wide, args[1]), builder.sub(args[2], args[1])
        )
        return builder.zext(is_in, I64) if value.bitwidth == 8 else wide

    return types.int64(value, types.int64, types.int64), build


@instruction
def within(_: Any, states: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Return the mask of the cells whose state is from `low` to `high`."""
    signature = types.int64(states, types.int64, types.int64)
    return signature, lambda _, builder, __, args: builder.bitcast(_within(builder, *args), I64)


@instruction
def differ(_: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes in which two words differ."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.bitcast(builder.icmp_unsigned("!=", *args), I64)

    return types.int64(first, first), build


@instruction
def nonzero(_: Any, lanes: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes that are not 0."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.bitcast(builder.icmp_unsigned("!=", args[0], args[0].type(None)), I64)

    return types.int64(lanes), build


@instruction
def below(_: Any, lanes: Any, limit: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes that are below one limit, or each below its own."""
    is_scalar = not isinstance(limit, vectors.Lanes)

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        limits = broadcast(builder, args[1], args[0].type) if is_scalar else args[1]
        return builder.bitcast(builder.icmp_unsigned("<", args[0], limits), I64)

    return types.int64(lanes, types.int64 if is_scalar else limit), build


@instruction
def blend(_: Any, lanes: Any, mask: Any, value: Any) -> tuple[Any, Any]:
    """Return the lanes with a value in those of the mask."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        chosen = builder.bitcast(args[1], _BITS)
        return builder.select(chosen, broadcast(builder, args[2], args[0].type), args[0])

    return lanes(lanes, types.int64, types.int64), build


def _permuted(builder: Any, table: Any, index: Any, first: int, size: int) -> Any:
    """Look 16 indices up in registers, which is several times faster than in memory."""
    vector_type = index.type
    if size > 32:
        half = size // 2
        halves = [_permuted(builder, table, index, first + at, half) for at in (half, 0)]
        high_bit = builder.and_(index, vector_type([half] * 16))
        upper = builder.icmp_unsigned("!=", high_bit, vector_type(None))
        return builder.select(upper, *halves)
    parts = [
        builder.load(_address(builder, table, I64(first + at), vector_type), align=4)
        for at in range(0, size, 16)
    ]
    if size == 16:
        return llvm(builder, "llvm.x86.avx512.permvar.si.512", vector_type, parts[0], index)
    return llvm(builder, "llvm.x86.avx512.vpermi2var.d.512", vector_type, parts[0], index, parts[1])


def _lookup(size: int) -> Callable[..., Any]:
    """Make the lookup in a table of up to `size` thresholds. Lanes past the last cell hold junk."""

    def lookup(_: Any, table: Any, counts: Any) -> tuple[Any, Any]:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            index = _resized(builder, args[1], I32)
            if size <= 256 and "+avx512f" in context.codegen().magic_tuple()[2].split(","):
                quarters = (
                    shuffle(builder, index, index, [*range(at, at + 16)]) for at in range(0, 64, 16)
                )
                a, b, c, d = (_permuted(builder, args[0], q, 0, max(size, 16)) for q in quarters)
                halves = shuffle(builder, a, b, [*range(32)]), shuffle(builder, c, d, [*range(32)])
                return shuffle(builder, *halves, [*range(64)])
            entries = index.type(None)
            if size <= 16:
                for k in range(size):
                    entry = builder.zext(builder.load(builder.gep(args[0], [I64(k)])), I64)
                    matches = builder.icmp_unsigned("==", index, index.type([k] * WIDTH))
                    repeated = broadcast(builder, entry, index.type)
                    entries = builder.select(matches, repeated, entries)
                return entries
            index = builder.and_(index, index.type([size - 1] * WIDTH))
            for lane in map(I8, range(WIDTH)):
                entry = builder.load(builder.gep(args[0], [builder.extract_element(index, lane)]))
                entries = builder.insert_element(entries, entry, lane)
            return entries

        return vectors.Lanes(32)(table, counts), build

    return instruction(lookup)


LOOKUPS = {size: _lookup(size) for size in (10, 16, 32, 64, 128, 256, 4096)}
