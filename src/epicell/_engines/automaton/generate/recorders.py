"""Hand a kernel to the recorders, each of which writes its own code."""

import contextlib
import functools
from collections.abc import Iterator

from epicell._engines.automaton.generate import loops
from epicell._engines.automaton.generate.attributes import attribute
from epicell._engines.automaton.generate.attribution import find_sources
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.totals import refresh
from epicell._engines.native import arrays, driver, scalars, simd
from epicell._model.tree import Node
from epicell._results.recorders import native
from epicell._results.recorders.base import Kernel, Recorder, StageName
from epicell._results.recorders.options import RecordOptions
from epicell._results.recorders.registry import RECORDERS
from epicell._space.layers.codegen import once_per_kernel
from epicell._space.layers.groups import Groups, list_members, partition

for _module in (scalars, simd, arrays):
    native.INSTRUCTIONS |= {name: item for name, item in vars(_module).items() if name[0] != "_"}


@contextlib.contextmanager
def _each_marked(code: Writer, marks: Slot, nodes: list[Node]) -> Iterator[None]:
    with (
        loops.each_word(code, nodes, "first", "last"),
        loops.each_cell(code, f"nonzero({loops.load_word(code, marks)})"),
    ):
        yield


@once_per_kernel
def _own_reading(context: Context, nodes: tuple[Node, ...]) -> tuple[int, list[Node]]:
    reader = context.new_reader()
    return reader, [context.lower(node, None, reader) for node in nodes]


@contextlib.contextmanager
def _evaluating(
    context: Context, stage: StageName, nodes: tuple[Node, ...]
) -> Iterator[tuple[Writer, list[str]]]:
    reader, lowered = _own_reading(context, nodes)
    with Writer(context, Stage[stage]) as code:
        refresh(code, reader, lowered)
    with Writer(context, Stage[stage]) as code:
        yield code, [code.real(node) for node in lowered]


def _group_members(context: Context, layer: str) -> tuple[Slot, Slot, Slot]:
    kernel, groups = (
        layer_kernel(context),
        Groups(context.space.layers[layer].group_attributes or ()),
    )
    return partition(kernel, groups).labels, *list_members(kernel, groups)


def recorder_kernel(context: Context) -> Kernel:
    """Return the kernel as a recorder sees it."""
    assert context.moved.stride
    return Kernel(
        context.space,
        context.source,
        n_states=context.absent,
        steps=context.steps,
        state=context.state,
        other_state=context.next_state,
        totals=context.totals,
        moved=(context.moved, f"frame[{driver.THREADS}]", context.moved.stride),
        attribute=functools.partial(attribute, context),
        lower=lambda node: context.lower(node, None),
        fragment=lambda stage: Writer(context, Stage[stage]),
        each_marked=_each_marked,
        evaluating=functools.partial(_evaluating, context),
        find_sources=functools.partial(find_sources, context),
        group_members=functools.partial(_group_members, context),
    )


def write_recorders(context: Context, options: RecordOptions) -> list[Recorder]:
    """Let each recorder that is on write its part of a kernel, and return them."""
    kernel = recorder_kernel(context)
    kinds = (kind for kind in RECORDERS if kind.has_code() and kind.is_on(context.space, options))
    recorders = [kind(kernel, options) for kind in kinds]
    for recorder in recorders:
        recorder.generate()
    return recorders
