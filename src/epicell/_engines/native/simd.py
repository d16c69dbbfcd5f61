"""Vector instructions on a word of 64 cells. LLVM fits them to whatever the processor has."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from epicell._engines.native.deferred import types, vectors
from epicell._engines.native.processor import InstructionSet, instruction_set
from epicell._engines.native.scalars import I32, I64, WIDTH, instruction

_BITS = ir.VectorType(ir.IntType(1), WIDTH)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Make a vector of some lanes of two."""
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))


def concatenated(builder: Any, parts: Sequence[Any]) -> Any:
    """Join some vectors of one length. Their number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    first, second = concatenated(builder, parts[:half]), concatenated(builder, parts[half:])
    return shuffle(builder, first, second, [*range(2 * first.type.count)])


def broadcast(builder: Any, value: Any, vector_type: Any) -> Any:
    """Repeat an int64 in every lane."""
    element = builder.trunc(value, vector_type.element)
    vector = builder.insert_element(vector_type(None), element, I32(0))
    return shuffle(builder, vector, vector, [0] * vector_type.count)


def resized(builder: Any, vector: Any, element: Any) -> Any:
    """Return a word in lanes of another width."""
    resize = builder.zext if vector.type.element.width < element.width else builder.trunc
    vector_type = ir.VectorType(element, WIDTH)
    return vector if vector.type == vector_type else resize(vector, vector_type)


def address(builder: Any, pointer: Any, index: Any, vector_type: Any) -> Any:
    """Return a pointer to the vector that starts at an element of an array."""
    return builder.bitcast(builder.gep(pointer, [index]), vector_type.as_pointer())


def opaque(builder: Any, values: Sequence[Any], register: str) -> list[Any]:
    """Pass values through an empty instruction, past which LLVM can neither see nor move them."""
    kinds, count = [value.type for value in values], len(values)
    signature = ir.FunctionType(ir.LiteralStructType(kinds) if count > 1 else kinds[0], kinds)
    registers = ",".join([f"={register}"] * count + [str(k) for k in range(count)])
    call = builder.asm(signature, "", registers, values, side_effect=False)
    call.attributes.add("readnone")
    call.attributes.add("nounwind")
    return [builder.extract_value(call, k) for k in range(count)] if count > 1 else [call]


def as_mask(builder: Any, truths: Any) -> Any:
    """Return a vector of truth values as the bits of an integer.

    Only AVX-512 has registers for such vectors. Elsewhere, if LLVM saw that a mask came from one,
    it might carry it past a branch as 64 separate bytes.
    """
    mask = builder.bitcast(truths, I64)
    return mask if instruction_set() is InstructionSet.AVX512 else opaque(builder, [mask], "r")[0]


def _within(builder: Any, states: Any, low: Any, high: Any) -> Any:
    """Test a range of under 256 states. It is moved to the top, as x86 compares signed lanes."""
    top = I64(2 ** (states.type.element.width - 1) - 1)
    lift = builder.sub(top, high)
    lifted = builder.add(states, broadcast(builder, lift, states.type))
    floor = builder.sub(builder.add(low, lift), I64(1))
    return builder.icmp_signed(">", lifted, broadcast(builder, floor, states.type))


@instruction
def load(_: Any, pointer: Any, index: Any) -> tuple[Any, Any]:
    """Read a word of an array, from any index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector_type = context.get_value_type(signature.return_type)
        return builder.load(address(builder, args[0], args[1], vector_type), align=1)

    return vectors.Lanes(pointer.dtype.bitwidth)(pointer, types.int64), build


@instruction
def store(_: Any, pointer: Any, index: Any, lanes: Any) -> tuple[Any, Any]:
    """Write a word to an array, in the type of its elements."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = resized(builder, args[2], ir.IntType(pointer.dtype.bitwidth))
        builder.store(value, address(builder, args[0], args[1], value.type), align=1)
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
        return builder.add(args[0], resized(builder, args[1], args[0].type.element))

    return total(total, addend), build


@instruction
def subtract(_: Any, total: Any, subtrahend: Any) -> tuple[Any, Any]:
    """Subtract lane by lane."""
    return total(total, subtrahend), lambda _, builder, __, args: builder.sub(*args)


@instruction
def add_either_side(_: Any, total: Any, before: Any, word: Any, after: Any) -> tuple[Any, Any]:
    """Add to each lane the two that flank it, in three consecutive words."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        left = shuffle(builder, args[1], args[2], [*range(WIDTH - 1, 2 * WIDTH - 1)])
        right = shuffle(builder, args[2], args[3], [*range(1, WIDTH + 1)])
        return builder.add(args[0], builder.add(left, right))

    return total(total, before, word, after), build


@instruction
def add_members(_: Any, total: Any, values: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Add one for each state from `low` to `high`. Values wider than a state are counts already."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        addend = _within(builder, *args[1:]) if values.bits == 8 else args[1]
        return builder.add(args[0], resized(builder, addend, args[0].type.element))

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
    return signature, lambda _, builder, __, args: as_mask(builder, _within(builder, *args))


@instruction
def differ(_: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes in which two words differ."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return as_mask(builder, builder.icmp_unsigned("!=", *args))

    return types.int64(first, first), build


@instruction
def nonzero(_: Any, lanes: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes that are not 0."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return as_mask(builder, builder.icmp_unsigned("!=", args[0], args[0].type(None)))

    return types.int64(lanes), build


@instruction
def below(_: Any, lanes: Any, limit: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes that are below one limit, or each below its own."""
    is_scalar = not isinstance(limit, vectors.Lanes)

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        limits = broadcast(builder, args[1], args[0].type) if is_scalar else args[1]
        return as_mask(builder, builder.icmp_unsigned("<", args[0], limits))

    return types.int64(lanes, types.int64 if is_scalar else limit), build


@instruction
def blend(_: Any, lanes: Any, mask: Any, value: Any) -> tuple[Any, Any]:
    """Return the lanes with a value in those of the mask."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        chosen = builder.bitcast(args[1], _BITS)
        return builder.select(chosen, broadcast(builder, args[2], args[0].type), args[0])

    return lanes(lanes, types.int64, types.int64), build


@instruction
def negative(_: Any, signs: Any) -> tuple[Any, Any]:
    """Return the mask of the lanes whose top bit is set."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return as_mask(builder, builder.icmp_signed("<", args[0], args[0].type(None)))

    return types.int64(signs), build


@instruction
def blend_negative(
    _: Any, lanes: Any, states: Any, state: Any, signs: Any, value: Any
) -> tuple[Any, Any]:
    """Return the lanes with a value for the cells in a state whose signs are negative.

    It spares the way from a mask back to a vector, which is long without AVX-512.
    """

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        word = args[0].type
        is_in = builder.icmp_unsigned("==", args[1], broadcast(builder, args[2], word))
        chosen = builder.icmp_signed("<", builder.select(is_in, args[3], word(None)), word(None))
        return builder.select(chosen, broadcast(builder, args[4], word), args[0])

    return lanes(lanes, states, types.int64, signs, types.int64), build
