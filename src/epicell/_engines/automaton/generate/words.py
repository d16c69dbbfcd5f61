"""Loops over words of cells, and the masks that say which of a word's cells are meant."""

import contextlib
from collections.abc import Iterable, Iterator

from epicell._engines.automaton.generate.function import Function
from epicell._engines.automaton.generate.lowering import Gather, GroupSum, Tally, runs_of
from epicell._engines.native import grids
from epicell._engines.native.driver import CHUNK
from epicell._engines.native.scalars import WIDTH
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers import Stencil

_SLOW_OPS = frozenset({"exp", "log", "sin", "cos", "**", "%", "//", "risk", "hazard"})


@contextlib.contextmanager
def each_word(
    f: Function, nodes: Iterable[Node | None], first: str = "0", last: str = "size", awake: str = ""
) -> Iterator[None]:
    """Loop with `base` as a word's first cell, and with the tallies in `nodes` ready.

    On a grid, the chunks for which `awake` is false are left out.
    """
    chunked = [tally for tally in tree.find(Tally, *nodes) if f.context.is_chunked(tally)]
    with contextlib.ExitStack() as blocks:
        if chunked:
            blocks.enter_context(f.block(f"for chunk in range({first}, {last}, {CHUNK})"))
            f.line(f"chunk_end = min(chunk + {CHUNK}, {last})")
            first, last = "chunk", "chunk_end"
            if awake:
                blocks.enter_context(f.block(f"if {awake}"))
        for tally in chunked:
            name = f.context.tally(tally)
            count_on_grid(f, tally, "state", first, last, f"{name}_chunk")
            f.line(f"{name} = shift({name}_chunk, -chunk)")
        blocks.enter_context(f.block(f"for base in range({first}, {last}, {WIDTH})"))
        yield


def count_on_grid(f: Function, tally: Tally, values: str, first: str, last: str, out: str) -> None:
    """Sum states, or the counts at each site, over a layer's pattern."""
    context, name, layer = f.context, f.context.tally(tally), tally.layer
    assert isinstance(layer, Stencil)
    routine = f.source.routine(
        grids.count_on_grid, values=f.source.slots[values].dtype, counts=context.count_type(tally)
    )
    f.line(
        f"{routine}({values}, {tally.low}, {tally.high}, {context.grid(layer)}, "
        f"{f.pattern(layer)}, "
        f"{first}, {last}, {out}, {name}_line, {name}_blocks, {name}_sources)"
    )


@contextlib.contextmanager
def each_cell(f: Function, mask: str) -> Iterator[None]:
    """Loop over the cells of a mask, as `i`, whose own mask is `bit`."""
    f.line(f"left = {mask}")
    with f.block("while left"):
        f.line("bit = left & -left", "i = base + lowest(left)", "left ^= bit")
        yield


@contextlib.contextmanager
def each_lane(f: Function) -> Iterator[None]:
    """Loop over a whole word with no branch, which the compiler turns into vector code."""
    with f.block(f"for lane in range({WIDTH})"):
        f.line("i = base + lane")
        yield


def in_states(lanes: str, states: tree.States) -> str:
    """Return the mask of the cells in some states."""
    return " | ".join(f"within({lanes}, {low}, {high})" for low, high in runs_of(states))


def is_cheap(node: Node) -> bool:
    """Tell whether a value is best worked out for a whole word, needed or not."""
    if isinstance(node, GroupSum) or not node.needs & Needs.CELL:
        return True
    is_slow = isinstance(node, Gather | tree.Draw | tree.Perceptron) or (
        isinstance(node, tree.Op) and node.name in _SLOW_OPS
    )
    return not is_slow and all(map(is_cheap, node.args))


def narrow(f: Function, mask: str, condition: Node | None) -> None:
    """Take the cells for which a condition is false out of a mask."""
    if condition is None:
        return
    if not condition.needs & Needs.CELL:
        f.line(f"{mask} &= {f.once(f'select({f.truth(condition)}, -1, 0)')}")
    elif is_cheap(condition):
        with f.block(f"if {mask}"):
            with each_lane(f):
                f.line(f"flags[lane] = {f.truth(condition)}")
            f.line(f"{mask} &= nonzero(load(flags, 0))")
    else:
        with each_cell(f, mask):
            f.line(f"{mask} ^= select({f.truth(condition)}, 0, bit)")
