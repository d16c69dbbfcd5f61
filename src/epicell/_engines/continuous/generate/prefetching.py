"""Ask the memory for what the next event is likely to read, while the current one is made."""

import contextlib
import itertools
from collections.abc import Iterator

from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.continuous.generate.clocks import arrays_by_cell
from epicell._engines.continuous.generate.contacts import has_lists
from epicell._engines.continuous.generate.weights import cell_tree, readers_of
from epicell._engines.continuous.generate.writer import EventWriter
from epicell._space.layers.sources import contacts_by_source

_NEARBY = range(-48, 49, 16)
"""One entry in each cache line round the start of a list, since a guess is a few cells off."""


@contextlib.contextmanager
def prefetching(code: EventWriter, upcoming: list[str]) -> Iterator[None]:
    """Fetch some cells' own entries before a piece of code, and their contacts after it.

    By then the entry has come that says where those contacts are.
    """
    context = code.context
    layers = [layer for layer in readers_of(context) if has_lists(context, layer)]
    lists = [contacts_by_source(layer_kernel(context), layer) for layer in layers]
    trees = [cell_tree(context, channel) for channel in context.plan.channels if not channel.pool]
    arrays = [
        *arrays_by_cell(context),
        *(starts for starts, _, _ in lists),
        *(nodes.shifted(code.use(base)) for nodes, base in trees),
    ]
    cells = [code.let("upcoming", cell) for cell in upcoming]
    code.line(*(f"prefetch({code.use(array)}, {cell})" for array in arrays for cell in cells))
    yield
    for (starts, targets, _), cell in itertools.product(lists, cells):
        start = code.let("start", code.at(starts, cell))
        code.line(*(f"prefetch({code.use(targets)}, {start} + {offset})" for offset in _NEARBY))
