"""Loops over words of 64 cells, and the bit masks that select cells within a word."""

import contextlib
from collections.abc import Iterable, Iterator

from epicell._engines.automaton.generate import layers
from epicell._engines.automaton.generate.changed_cells import where_possible
from epicell._engines.automaton.generate.expressions import Value, Writer
from epicell._engines.automaton.generate.source import Shifted, Slot
from epicell._engines.native.driver import CHUNK
from epicell._engines.native.scalars import WIDTH
from epicell._model import tree
from epicell._model.tree import ONE, Needs, Node, States
from epicell._space.layers.codegen import Gather, Lookup, Tally, state_ranges

WORD = f"base // {WIDTH}"
"""The index of the current word in an array of masks."""
_FEW_CELLS = 8
"""For so few cells of a word, testing each costs less than testing the whole word."""
_SLOW_OPS = frozenset({"exp", "log", "sin", "cos", "**", "%", "//", "risk", "hazard"})


def chunked_tallies(code: Writer, nodes: Iterable[Node | None]) -> list[Tally]:
    """Return the tallies in some trees that are counted a chunk at a time."""
    return [tally for tally in tree.find(Tally, *nodes) if layers.is_chunked(code.context, tally)]


@contextlib.contextmanager
def each_word(
    code: Writer,
    nodes: Iterable[Node | None] = (),
    first: str = "",
    last: str = "",
    is_awake: str = "",
) -> Iterator[None]:
    """Loop with `base` as a word's first cell, and with the tallies in `nodes` ready.

    By default it goes through all the fragment's cells. On a grid, `chunk` is the first cell of a
    chunk, which is skipped unless `is_awake` holds.
    """
    first, last = (first, last) if first else code.cell_range
    chunked = chunked_tallies(code, nodes)
    with contextlib.ExitStack() as blocks:
        if chunked:
            blocks.enter_context(code.block(f"for chunk in range({first}, {last}, {CHUNK})"))
            first, last = "chunk", code.let("chunk_end", f"min(chunk + {CHUNK}, {last})")
            if is_awake:
                blocks.enter_context(code.block(f"if {is_awake}"))
        for tally in chunked:
            fill_chunk = layers.declare_tally(code.context, tally).fill_chunk
            assert fill_chunk
            fill_chunk(code, first, last)
            layers.open_chunk(code, tally, first)
        blocks.enter_context(code.block(f"for base in range({first}, {last}, {WIDTH})"))
        yield
    code.chunk_counts = {}


@contextlib.contextmanager
def each_cell(code: Writer, mask: str) -> Iterator[None]:
    """Loop over the cells of a mask, as `i`, with `bit` as the mask of that cell alone."""
    code.line(f"left = {mask}")
    with code.block("while left"):
        code.line("bit = left & -left", "i = base + lowest_bit(left)", "left ^= bit")
        yield


def fetch_scattered(code: Writer, mask: str, node: Node) -> dict[Node, Value]:
    """Copy what a tree reads from far apart to the stack, in a short loop whose reads can overlap.

    Return the code for those values in `each_lane`.
    """
    arrays = {
        lookup: code.hoist("stack_float64()", "fetched", ("fetched", k))
        for k, lookup in enumerate(_scattered(node))
    }
    if arrays:
        with each_cell(code, mask):
            for lookup, array in arrays.items():
                code.line(f"{array}[i - base] = {code.real(lookup)}")
    return {lookup: Value(f"{array}[lane]") for lookup, array in arrays.items()}


@contextlib.contextmanager
def each_lane(
    code: Writer, mask: str, fetched: dict[Node, Value] | None = None, *, keeps: bool = True
) -> Iterator[str]:
    """Test a whole word with no branch, which LLVM vectorises. Yield the flag to assign to.

    The cells whose flag is set are then the only ones kept in the mask, or else are dropped.
    """
    with code.block(f"for lane in range({WIDTH})"):
        code.line("i = base + lane")
        code.known |= fetched or {}
        yield f"{code.flags}[lane]"
    code.line(f"{mask} &= {'' if keeps else '~'}nonzero(load({code.flags}, 0))")


def load_word(code: Writer, array: Slot) -> str:
    """Return the code for the current word of an array, as a vector."""
    return f"load({code.use(array)}, base)"


def in_states(code: Writer, word: str, states: Iterable[int]) -> str:
    """Return the mask of the cells of a word of states that are in some of them."""
    return " | ".join(
        f"within({word}, {code.literal(low)}, {code.literal(high)})"
        for low, high in state_ranges(states)
    )


def is_cheap(node: Node) -> bool:
    """Tell whether a value is best computed for a whole word, needed or not."""
    if isinstance(node, Tally | Lookup) or not node.needs & Needs.CELL:
        return True
    is_slow = (
        node.own_needs & (Needs.NEIGHBOURS | Needs.DRAWS)
        or isinstance(node, tree.Perceptron)
        or (isinstance(node, tree.Op) and node.name in _SLOW_OPS)
    )
    return not is_slow and all(map(is_cheap, node.args))


def is_scattered(node: Node) -> bool:
    """Tell whether a cheap value reads from far apart, which is dear for a word with few cells."""
    return bool(_scattered(node))


def _scattered(node: Node) -> list[Lookup]:
    """Return the scattered lookups in a tree. The arguments of one are not read with it."""
    if isinstance(node, Lookup):
        return [node] if node.is_scattered else []
    return list(dict.fromkeys(lookup for arg in node.args for lookup in _scattered(arg)))


def drop_unreached(code: Writer, mask: str, value: Node) -> None:
    """Take out of a mask the cells for which a value is 0 since no source reaches them."""
    if reached := _reached(code, value):
        code.line(f"{mask} &= {reached}")


def _reached(code: Writer, node: Node) -> str | None:
    """Return the mask of the current word outside which a value is 0, if one is known."""
    match node:
        case Lookup():
            cells = node.reached(layers.layer_kernel(code.context))
            return cells and code.at(cells, WORD)
        case Gather(args=(_, guard)):
            return _reached(code, guard)
        case tree.Op("+" | "or", args=terms):
            masks = [_reached(code, term) for term in terms]
            return f"({masks[0]} | {masks[1]})" if all(masks) else None
        case tree.Op("*" | "weigh" | "and", args=(left, right)):
            return _reached(code, left) or _reached(code, right)
        case tree.Op("if", args=(_, value, tree.Number(0))) | tree.Op("risk", args=(value,)):
            return _reached(code, value)
        case tree.Op("/" | ">" | ">=" | "!=" as name, args=(value, tree.Number(number))):
            keeps_zero = {"/": number != 0, ">": number >= 0, ">=": number > 0, "!=": number == 0}
            return _reached(code, value) if keeps_zero[name] else None
    return None


def narrow(code: Writer, mask: str, condition: Node | None, *, may_be_few: bool = False) -> None:
    """Take the cells for which a condition is false out of a mask.

    Where the cells `may_be_few`, it writes the test both by cell and by word, and picks for each.
    """
    if condition is None:
        return
    drop_unreached(code, mask, condition)
    if possible := where_possible(code, condition, WORD):
        code.line(f"{mask} &= {possible}")
    if not condition.needs & Needs.CELL:
        code.line(f"{mask} &= {code.hoist(f'select({code.boolean(condition)}, -1, 0)')}")
    elif is_cheap(condition):
        may_be_few |= is_scattered(condition)
        is_worth_a_word = f"popcount({mask}) > {_FEW_CELLS}" if may_be_few else mask
        with (
            code.block(f"if {is_worth_a_word}"),
            each_lane(code, mask, fetch_scattered(code, mask, condition)) as flag,
        ):
            code.line(f"{flag} = {code.boolean(condition)}")
        if may_be_few:
            with code.block("else"):
                _narrow_by_cell(code, mask, condition)
    else:
        _narrow_by_cell(code, mask, condition)


def _narrow_by_cell(code: Writer, mask: str, condition: Node) -> None:
    with each_cell(code, mask):
        code.line(f"{mask} ^= select({code.boolean(condition)}, 0, bit)")


def mark_where(code: Writer, condition: Node, masks: Shifted) -> None:
    """Fill an array with the set of the cells for which a condition holds."""
    with each_word(code, [condition]):
        states = load_word(code, code.context.state)
        mask = code.let("mask", in_states(code, states, code.context.definition.all_states))
        narrow(code, mask, condition)
        code.line(f"{code.use(masks)}[{WORD}] = {mask}")


@contextlib.contextmanager
def each_where(code: Writer, states: States, value: Node) -> Iterator[None]:
    """Loop over all the cells in some states for which a value is not 0, as `i`."""
    with each_word(code, [value]), contextlib.ExitStack() as blocks:
        mask = code.let("mask", in_states(code, load_word(code, code.context.state), states))
        if possible := where_possible(code, value, WORD):
            code.line(f"{mask} &= {possible}")
        if tree.is_truth(value) and is_cheap(value):
            with code.block(f"if popcount({mask}) > {_FEW_CELLS}"):
                narrow(code, mask, value)
        blocks.enter_context(each_cell(code, mask))
        if value != ONE:
            blocks.enter_context(code.block(f"if {code.boolean(value)}"))
        yield
