"""The automaton's sums over a layer between classes.

| The value that is summed | How |
|---|---|
| 1 | From counts by class, which change only when a cell does |
| Of the source alone, or that times one of the cell | A pass over the sources |
| Any other | The same for each kind of source, and then a loop over the kinds for each cell |
"""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from epicell._messages import Message
from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.tree import ONE, ZERO, Needs, Node, op
from epicell._space.layers import class_kernel, codegen
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_kernel import Labelling
from epicell._space.layers.codegen import Code, Gather, Kernel, Neighbour, Slot
from epicell._space.layers.partitions import source_traits

_MAX_ENTRIES = 2**22
"""The room for kinds of source times classes, unless that is less than `_LEAST_KINDS`."""
_LEAST_KINDS = 100


@dataclass(frozen=True)
class ClassSum(codegen.LabelLookup, tree.ContactTerm):
    """The weighted sum of a value that reads the source alone."""

    contacts: ClassContacts
    keys: Keys
    reader: int

    @property
    def labelling(self) -> Hashable:
        return Labelling.of(self.contacts)

    def by_label(self, kernel: Kernel) -> codegen.ByLabel:
        labelling = Labelling.of(self.contacts)
        labels = class_kernel.labels(kernel, labelling)
        return codegen.ByLabel(labels, labelling.n_labels, _sums(kernel, self))


@codegen.once_per_kernel
def _sums(kernel: Kernel, node: ClassSum) -> Slot:
    labelling, (value,) = Labelling.of(node.contacts), node.args
    layer = class_kernel.weights(kernel, node.contacts, node.keys, node.reader)
    amounts = kernel.slots.memory("class_amounts", "float64", labelling.n_labels)
    sums = kernel.slots.memory("class_sums", "float64", labelling.n_labels)
    with kernel.refreshing(node.reader) as code:
        label = code.fresh("label")
        counts = class_kernel.tallies(kernel, labelling, node.states) if value == ONE else []
        with code.block(f"for {label} in range({code.use(layer.n_labels)})"):
            total = " + ".join(code.at(array, label) for array in counts) or "0.0"
            code.line(f"{code.at(amounts, label)} = {total}")
        if value != ONE:
            condition = value if tree.is_truth(value) else ONE
            with code.reading(Neighbour("i")), kernel.each_where(code, node.states, condition):
                own = code.at(class_kernel.labels(kernel, labelling), "i")
                code.line(f"{code.at(amounts, own)} += {code.real(value)}")
        work = class_kernel.workspace(kernel, node.contacts)
        class_kernel.sum_around(code, layer, work, amounts, sums)
    return sums


def separate(value: Node) -> tuple[Node, Node] | None:
    """Return a value as a factor that reads no source, and one that reads nothing of the cell."""
    if not value.needs & Needs.OWN:
        return ONE, value
    if not value.needs & Needs.SOURCE:
        return value, ONE
    match value:
        case tree.Op("*" | "/", args=(left, right)):
            first, second = separate(left), separate(right)
        case tree.Op("and", args=(left, right)):
            first, second = separate(tree.as_truth(left)), separate(tree.as_truth(right))
        case tree.Op("if", args=(condition, then, tree.Number(0))):
            first, second = separate(tree.as_truth(condition)), separate(then)
        case _:
            return None
    if first is None or second is None:
        return None
    return _joined(value.name, first[0], second[0]), _joined(value.name, first[1], second[1])


def _joined(name: str, first: Node, second: Node) -> Node:
    if second == ONE:
        return first
    if first == ONE and name != "/":
        return second
    return op(name, first, second, ZERO) if name == "if" else op(name, first, second)


@dataclass(frozen=True)
class KindGather(Gather):
    """A loop over the kinds of source, in which `Copies` is the summed weight of a kind."""

    reader: int


class _Kinds(NamedTuple):
    """How many kinds there are, a source of each, and a row of sums by label for each."""

    count: Slot
    examples: Slot
    sums: Slot
    n_labels: Slot


@contextlib.contextmanager
def each_kind(
    kernel: Kernel, code: Code, contacts: ClassContacts, keys: Keys, gather: KindGather
) -> Iterator[Neighbour]:
    """Loop over the kinds of source that the cell `i` meets."""
    kinds, kind = _kinds(kernel, contacts, keys, gather), code.fresh("kind")
    label = code.at(class_kernel.labels(kernel, Labelling.of(contacts)), "i")
    with code.block(f"for {kind} in range({code.at(kinds.count, '0')})"):
        entry = f"{kind} * {code.use(kinds.n_labels)} + to_int({label})"
        with code.block(f"if {(weight := code.let('weight', code.at(kinds.sums, entry)))} > 0.0"):
            yield Neighbour(code.let("j", code.at(kinds.examples, kind)), copies=weight)


@codegen.once_per_kernel
def _kinds(kernel: Kernel, contacts: ClassContacts, keys: Keys, gather: KindGather) -> _Kinds:
    """Declare the sources by kind, which is a hash of all that the sum reads of them."""
    slots, labelling = kernel.slots, Labelling.of(contacts)
    layer = class_kernel.weights(kernel, contacts, keys, gather.reader)
    most = min(kernel.cells.size, max(_LEAST_KINDS, _MAX_ENTRIES // labelling.n_labels))
    capacity = 2 ** math.ceil(math.log2(2 * most))
    table = slots.memory("kind_slots", "int64", capacity), slots.integer("capacity", capacity)
    hashes, examples = (slots.memory(stem, "int64", most) for stem in ("kinds", "examples"))
    count = slots.memory("n_kinds", "int64", 1)
    # Each row of amounts is read whole before its sums are written, so one array serves both.
    sums = slots.memory("kind_sums", "float64", most * labelling.n_labels)
    check = slots.check(keys, Message("mixing.too-many-kinds", most=most))
    with kernel.refreshing(gather.reader) as code:
        code.run("classes.forget_kinds", *table, hashes, count)
        with code.reading(Neighbour("i")), kernel.each_where(code, gather.states, ONE):
            kind = "1"
            for trait in source_traits(gather.args[0]):
                kind = code.let("kind", f"branch({kind}, bits_of({code.real(trait)}))")
            label = f"to_int({code.at(class_kernel.labels(kernel, labelling), 'i')})"
            room = layer.n_labels, slots.integer("most_kinds", most), *table, hashes, count
            adding = code.call("classes.add_to_kind", kind, "i", label, *room, examples, sums)
            with code.block(f"if not {adding}"):
                code.fail(check, "0.0")
        work, kind = class_kernel.workspace(kernel, contacts), code.fresh("kind")
        with code.block(f"for {kind} in range({code.at(count, '0')})"):
            row = code.let("row", f"{kind} * {code.use(layer.n_labels)}")
            code.line(f"{code.at(sums, row)} = 0.0")
            class_kernel.sum_around(code, layer, work, sums, sums, row)
    return _Kinds(count, examples, sums, layer.n_labels)
