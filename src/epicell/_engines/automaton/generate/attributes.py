"""The cells' attributes and positions as arrays of a kernel, and the code that maintains them."""

import math

import numpy as np

from epicell._engines.automaton.generate.context import Context, constant_table
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native import arrays, selection
from epicell._engines.native.scalars import WIDTH
from epicell._model import tree
from epicell._model.expressions import stream_of
from epicell._space.layers.codegen import once_per_kernel


@once_per_kernel
def existing_cells(context: Context) -> Slot:
    """Declare the mask of the positions that hold a cell."""
    packed, size = np.zeros(context.words.value * WIDTH // 8, np.uint8), context.size
    if context.cells.exists is None:
        packed[: size // 8] = 255
        packed[size // 8 :][:1] = 2 ** (size % 8) - 1
    else:
        packed[: -(-size // 8)] = np.packbits(context.cells.exists, bitorder="little")
    return context.source.input("exists", packed.view(np.int64), "int64")


@once_per_kernel
def work_mask(context: Context, name: str) -> Slot:
    """Declare a set of cells to work with: those that are still `free`, or those `chosen`."""
    return context.source.memory(name, "int64", context.words.value)


@once_per_kernel
def sites(context: Context) -> Slot:
    """Declare each cell's site, for cells that share the sites of a grid."""
    return context.source.input("sites", context.cells.roster.sites, "uint32", by_word=True)


def attribute(context: Context, name: str) -> Slot:
    """Return the array of an attribute's current values."""
    source, cells = context.source, context.cells
    if name in context.attributes:
        return source.slots[context.attributes[name]]
    if name in cells.drawn | cells.changing:
        array = source.memory("attribute", "float64", context.size)
    else:
        array = source.input("attribute", cells.numbers(name), "float64", by_word=True)
    # This is not `once_per_kernel`, since the formula of an attribute with shares reads it.
    context.attributes[name] = array.name
    with Writer(context, Stage.INIT_ATTRIBUTES) as code:
        if name in cells.drawn:
            _draw(code, name, array)
        elif name in cells.changing:
            initial = source.input("initial", cells.numbers(name), "float64")
            with code.shared() as part:
                chunks = initial.shifted("first"), array.shifted("first")
                part.run(arrays.copy_reals, *chunks, "last - first")
    return array


def _draw(code: Writer, name: str, array: Slot) -> None:
    """Give an attribute its random values for a run. Shares first put each cell in a class."""
    context = code.context
    definition = context.definition.attributes[name]
    if definition.grouping:
        from epicell._engines.automaton.generate.groupings import deal  # It imports this module.

        deal(code, name, definition.grouping, array)
        return
    if shares := definition.shares:
        cells = existing_cells(context), context.words
        classes = constant_table(context, tuple(shares)), len(shares)
        masks = work_mask(context, "free"), work_mask(context, "chosen")
        key = code.key(stream_of("deal", name))
        code.run(selection.assign_classes, array, *cells, *classes, key, *masks)
    with code.shared() as part, part.block("for i in range(first, last)"):
        part.line(f"{part.at(array, 'i')} = {part.real(definition.formula)}")


@once_per_kernel
def next_attribute(context: Context, name: str) -> Slot:
    """Declare the array to which a step writes an attribute, so that all cells change at once."""
    current = attribute(context, name)
    array = context.source.memory("next_attribute", "float64", context.size)
    with Writer(context, Stage.BEFORE_RULES) as code:
        chunks = current.shifted("first"), array.shifted("first")
        code.run(arrays.copy_reals, *chunks, "last - first")
    with Writer(context, Stage.COMMIT_STEP) as code:
        code.swap(current, array)
    return array


@once_per_kernel
def _axis(context: Context, axis: int) -> tuple[Slot, Slot]:
    shape = context.cells.roster.shape
    stride = context.source.integer("axis_stride", math.prod(shape[axis + 1 :]))
    return stride, context.source.integer("axis_length", shape[axis])


@emit.register
def _read(node: tree.Attribute, code: Writer) -> Value:
    context, roster, name = code.context, code.context.cells.roster, node.name
    cell = code.neighbour.cell if node.source else "i"
    if not context.cells.is_position(name):
        is_next = code.reads_next and name in dict(context.definition.step_assignments())
        array = next_attribute(context, name) if is_next else attribute(context, name)
        return Value(code.at(array, cell))
    if name == "id":
        return Value(cell, "integer")
    stride, length = map(code.use, _axis(context, roster.axes.index(name)))
    site = cell if roster.sites is None else f"to_int({code.at(sites(context), cell)})"
    return Value(f"{site} // {stride} % {length}", "integer")
