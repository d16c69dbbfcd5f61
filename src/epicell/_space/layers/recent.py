"""Those who were neighbours lately, which is what `met` counts.

A layer with turnover keeps its own history, as a subclass of `Recent`. In any other, two neighbours
have met if the layer's `when` held for both in one step.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epicell._messages import Message
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer, Window
from epicell._space.layers.codegen import Code, Gather, Kernel, Neighbour, Query
from epicell._space.layers.intersection import intersect
from epicell._space.layers.pairs import Pairs


def check_can_recall(cells: Cells, name: str, layer: Layer) -> None:
    """Refuse `met` in a layer whose past contacts are not kept."""
    if layer.class_contacts(cells):
        raise cells.document.error(("contacts", name), Message("mixing.no-met", layer=name))
    moves = layer.max_distance and layer.max_distance.needs & (Needs.STEP | Needs.STATE)
    if not layer.has_turnover and (moves or layer.attributes & cells.changing):
        raise cells.document.error(("contacts", name), Message("space.met-not-kept", layer=name))


def recent_neighbours(layer: Layer, window: Window) -> Layer:
    """Return the layer of those who were neighbours in a window, each once and with no weight."""
    if layer.has_turnover:
        return layer.recent(window)
    distinct = intersect([layer.unweighted()])
    return distinct if window.when is None else _PresentTogether(distinct, window)


@dataclass(frozen=True, eq=False)
class Recent(Layer):
    """The cells that were neighbours in a layer, in this step or in those of a window before it."""

    layer: Any
    window: Window
    has_tallies = False
    has_turnover = True

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        name = self.window.name
        raise cells.document.error(("contacts", name), Message("space.needs-a-run", layer=name))

    def max_neighbours(self, cells: Cells) -> int:
        return cells.size


@dataclass(frozen=True, eq=False)
class _PresentTogether(Recent):
    """The recent neighbours in a layer that changes only by its `when`."""

    def lower_sum(self, query: Query, value: Node) -> Node:
        if tree.is_truth(value) and isinstance(
            ever := self.layer.lower_sum(query, value), codegen.Lookup
        ):
            return Gather(query.states, self, args=(value, ever))
        return super().lower_sum(query, value)

    def lower_guard(self, query: Query) -> Node:
        guard: Node = self.layer.lower_guard(query)
        return guard

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        history = presence(kernel, self.window.when, self.window.steps)
        with contextlib.ExitStack() as blocks:
            neighbour = blocks.enter_context(self.layer.each_source(kernel, code, gather))
            if tree.is_truth(term := gather.args[0]):  # That is quicker to test than the history.
                blocks.enter_context(code.block(f"if {code.boolean(term)}"))
            first = f"max(step - {code.use(history[-1])} + 1, 0)"
            met = code.call("presence.were_present", *history, "i", neighbour.cell, first, "step")
            with code.block(f"if {met}"):
                yield neighbour


@codegen.once_per_kernel
def presence(kernel: Kernel, when: Node | None, steps: int) -> tuple[Any, Any, Any]:
    """Declare where a `when` held in this step and some before, as `native.presence` says."""
    cells, slots = kernel.cells, kernel.slots
    words, rows = -(-cells.size // 64), 0 if when is None else steps + 1
    masks = slots.memory("present", "int64", words * rows)
    history = masks, slots.integer("mask_words", words), slots.integer("mask_rows", rows)
    if when is not None:
        # A step's row is written again at each refresh, and the last of those is the rules' own.
        with kernel.fragment("REFRESH") as code:
            row = code.let("row", f"step % {code.use(history[2])} * {code.use(history[1])}")
            kernel.mark_where(code, when, masks.shifted(row))
    return history
