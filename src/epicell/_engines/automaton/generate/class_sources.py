"""Choose the source of an infection in a layer between classes: first its class, then the cell."""

from typing import NamedTuple

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native import attribution, classes
from epicell._model.tree import Node, States
from epicell._space.layers import class_kernel
from epicell._space.layers.class_kernel import Labelling, Weights, Workspace
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.codegen import RULES_READER, once_per_kernel
from epicell._space.layers.sources import list_sources

N_DRAWS = 4
"""The draws that one choice takes."""


class _SourceIndex(NamedTuple):
    """The sources sorted by label, and the sums of their weights at each turn of the choice."""

    by_label: tuple[Slot, Slot, Slot]
    amounts: Slot
    work: Workspace
    sums: Slot


@once_per_kernel
def _sorted_sources(
    context: Context, labelling: Labelling, states: States, value: Node
) -> tuple[tuple[Slot, Slot, Slot], Slot]:
    """Declare what `attribution.sort_by_group` fills, and the sources' weight in each class."""
    kernel, declare, size = layer_kernel(context), context.source.memory, context.size
    labels = class_kernel.labels(kernel, labelling, "uint32")
    sources = list_sources(kernel, states, value, RULES_READER)
    by_label = (
        declare("class_bounds", "uint32", 2 * labelling.n_labels),
        declare("members", "uint32", size),
        declare("cumulative", "float64", size),
    )
    amounts = declare("class_amounts", "float64", labelling.n_labels)
    with Writer(context, Stage.BEFORE_COMMIT) as code:
        source_labels = declare("source_classes", "uint32", size)
        code.run(attribution.sort_by_group, *sources, labels, *by_label, source_labels)
        n_labels = context.source.integer("n_labels", labelling.n_labels)
        code.run(classes.sum_weights, *sources, labels, n_labels, amounts)
    return by_label, amounts


def _weights(context: Context, layer: ClassLayer) -> Weights:
    return class_kernel.weights(layer_kernel(context), layer.contacts, layer.keys, RULES_READER)


@once_per_kernel
def _index(context: Context, layer: ClassLayer, states: States, value: Node) -> _SourceIndex:
    labelling = Labelling.of(layer.contacts)
    by_label, amounts = _sorted_sources(context, labelling, states, value)
    work = class_kernel.workspace(layer_kernel(context), layer.contacts)
    sums = context.source.memory("class_sums", "float64", labelling.n_labels)
    with Writer(context, Stage.BEFORE_COMMIT) as code:
        class_kernel.sum_around(code, _weights(context, layer), work, amounts, sums)
    return _SourceIndex(by_label, amounts, work, sums)


def choose_in_classes(
    code: Writer, layer: ClassLayer, states: States, value: Node, fractions: list[str]
) -> str:
    """Return the code for a source of the cell `i`, or -1, by a value that reads the source alone.

    `fractions` has the code for `N_DRAWS` uniform draws.
    """
    context, kernel = code.context, layer_kernel(code.context)
    index, weights = _index(context, layer, states, value), _weights(context, layer)
    labels = class_kernel.labels(kernel, Labelling.of(layer.contacts))
    label, source = code.let("label", f"to_int({code.at(labels, 'i')})"), code.let("source", "-1")
    with code.block(f"if {code.at(index.sums, label)} > 0.0"):
        sums = index.amounts.shifted("1"), *index.work, weights.away
        flows = *weights.flows, *class_kernel.flow_arrays(kernel, layer.contacts, True)
        arguments = *sums, weights.matrix, weights.shape[1], *flows, *fractions[1:]
        chosen = code.call(classes.choose_class, f"{label} - 1", *arguments)
        member = code.call(
            attribution.choose_member, *index.by_label, f"{chosen} + 1", fractions[0]
        )
        code.line(f"{source} = {member}")
    return source
