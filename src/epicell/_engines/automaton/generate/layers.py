"""Hand the nodes that read neighbours to their layers, each of which writes its own code."""

import contextlib
import functools
from collections.abc import Iterator

from epicell._engines.automaton.generate.attributes import attribute, sites
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native.driver import CHUNK, READER
from epicell._model.tree import ONE, Band, Needs, find
from epicell._space.layers.codegen import (
    Counts,
    Gather,
    Kernel,
    Lookup,
    StageName,
    Tally,
    once_per_kernel,
)


@contextlib.contextmanager
def refreshing(context: Context, reader: int | None) -> Iterator[Writer]:
    """Open a piece of REFRESH that runs only for one reader, or else for all."""
    with Writer(context, Stage.REFRESH) as code, contextlib.ExitStack() as blocks:
        if reader is not None:
            blocks.enter_context(code.block(f"if frame[{READER}] == {code.literal(reader)}"))
        yield code


def _task(context: Context, stage: StageName, reader: int | None = None) -> Writer:
    """Open a task of a stage, which runs only for one reader, or else for all."""
    guard = "True" if reader is None else f"frame[{READER}] == {reader}"
    return Writer(context, Stage[stage], task_guard=guard)


@once_per_kernel
def layer_kernel(context: Context) -> Kernel:
    """Return the kernel as a layer sees it."""
    from epicell._engines.automaton.generate import loops  # It imports this module.

    return Kernel(
        context.cells,
        context.source,
        state=context.state,
        old_state=context.next_state,
        chunk_size=CHUNK,
        attribute=functools.partial(attribute, context),
        sites=functools.partial(sites, context),
        fragment=lambda stage: Writer(context, Stage[stage]),
        add_visits=context.visits.append,
        refreshing=functools.partial(refreshing, context),
        task=functools.partial(_task, context),
        each_where=loops.each_where,
        mark_where=loops.mark_where,
    )


@once_per_kernel
def declare_tally(context: Context, tally: Tally) -> Counts:
    """Let a layer declare the array of one of its tallies, and the code that keeps it."""
    counts: Counts = tally.layer.declare_tally(layer_kernel(context), tally)
    return counts


def is_chunked(context: Context, tally: Tally) -> bool:
    """Tell whether a tally is counted afresh for each chunk, rather than kept for all cells."""
    return tally.layer.chunk_span(context.cells) is not None


def open_chunk(code: Writer, tally: Tally, first: str) -> None:
    """Let the code that follows read the counts of a chunk by the cells' own indices."""
    counts = declare_tally(code.context, tally).array.shifted(f"-{first}")
    code.chunk_counts[tally] = code.let("chunk_counts", code.use(counts))


def counts_of(code: Writer, tally: Tally) -> str:
    """Return the code for a tally's array."""
    if not is_chunked(code.context, tally):
        return code.use(declare_tally(code.context, tally).array)
    if tally not in code.chunk_counts:
        raise ValueError("A count on a grid can be read only in an `each_word` that is given it.")
    return code.chunk_counts[tally]


@emit.register
def _tally(node: Tally, code: Writer) -> Value:
    labels = declare_tally(code.context, node).labels
    index = code.at(labels, "i") if labels else "i"
    return Value(f"to_int({counts_of(code, node)}[{index}])", "integer")


@emit.register
def _gather(node: Gather, code: Writer) -> Value:
    term, guard = node.args
    total = code.let("sum", "0.0")
    with code.block(f"if {code.boolean(guard)}") if guard != ONE else contextlib.nullcontext():
        for band in find(Band, term):  # A search is a call, which LLVM cannot lift out of the loop.
            if band.needs == Needs.ATTRIBUTES:
                code.value(band)
        with node.layer.each_neighbour(layer_kernel(code.context), code, node):
            code.line(f"{total} += {code.real(term)}")
    return Value(total)


@emit.register
def _lookup(node: Lookup, code: Writer) -> Value:
    return Value(*node.write(layer_kernel(code.context), code))
