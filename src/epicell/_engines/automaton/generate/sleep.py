"""Let the chunks of a grid sleep while nothing in them can change.

A chunk is live in a step if any of its cells had a chance, or a clock running. One with no live
chunk within reach has the same cells and neighbours as before, so it still has no chance. Its
states are then already in both arrays.
"""

from collections.abc import Sequence

import numpy as np

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.function import Function
from epicell._engines.automaton.generate.lowering import Gather, Tally
from epicell._engines.native import grids
from epicell._engines.native.driver import CHUNK
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers import Stencil

_NOW = f"(step & 1) * chunks + chunk // {CHUNK}"


def _reach(layer: Stencil) -> int:
    """Return how far apart, round the ends, the numbers of two neighbours can be."""
    levels, rows, cols = layer.shape
    a, b, *c = np.abs(layer.patterns[-1]).max(axis=0, initial=0).tolist()
    return int((a + 1) * rows * cols if levels > 1 else (b + 1) * cols if rows > 1 else max(c))


def allow(context: Context, nodes: Sequence[Node | None]) -> str:
    """Return the test of whether a chunk is awake, or none if more than neighbours can wake it."""
    tallies = tree.find(Tally, *nodes)
    layers = [own.layer for own in tallies] + [own.layer for own in tree.find(Gather, *nodes)]
    stencils = [layer for layer in layers if isinstance(layer, Stencil)]
    trees = [*nodes, *(node for layer in stencils for node in (layer.radius, layer.reach))]
    if (
        not any(map(context.is_chunked, tallies))
        or len(stencils) < len(layers)
        or len(tree.find(tree.Around, *nodes)) > len(layers) - len(tallies)
        or context.cells.changing
        or any(node.needs & (Needs.STEP | Needs.DRAWS) for node in trees if node)
    ):
        return ""
    source, chunks = context.source, -(-context.size // CHUNK)
    source.integer("chunks", chunks)
    source.integer("span", max(map(_reach, stencils)) // CHUNK + 2)
    source.memory("stirs", "uint8", 2 * chunks)
    source.memory("woken", "int64", 1)
    before = f"shift(stirs, (~step & 1) * chunks), chunks, chunk // {CHUNK}, span"
    return f"woken[0] == step or {source.routine(grids.is_stirred)}({before})"


def forget(f: Function) -> None:
    """Clear this step's marks, for the cells at hand."""
    with f.block(f"for chunk in range(first, last, {CHUNK})"):
        f.line(f"stirs[{_NOW}] = 0")


def stir(f: Function) -> None:
    """Mark the chunk at hand as live."""
    if "stirs" in f.source.slots:
        f.line(f"stirs[{_NOW}] = 1")


def wake_all(f: Function) -> None:
    """Do so whenever states change by other means than the rules."""
    if "woken" in f.source.slots:
        f.line("woken[0] = step")
