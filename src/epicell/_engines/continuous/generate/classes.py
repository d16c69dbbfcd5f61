"""The weights between the pools of a layer of `mixing` or `commuting`."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous import class_routines
from epicell._engines.continuous.generate.writer import EventContext, EventWriter
from epicell._messages import Message
from epicell._model.tree import ZERO
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.codegen import once_per_kernel


class ClassWeights(NamedTuple):
    """The arguments that the `class_routines` share."""

    matrix: Slot
    reach: Slot
    n_places: Slot
    n_bands: Slot


@once_per_kernel
def weights_of(context: EventContext, layer: ClassLayer) -> ClassWeights:
    """Declare a layer's weights, which `weigh_classes` fills."""
    source, contacts = context.source, layer.contacts
    return ClassWeights(
        source.input("matrix", contacts.matrix, "float64"),
        source.memory("reach", "float64", contacts.n_places**2 * contacts.n_bands),
        source.integer("n_places", contacts.n_places),
        source.integer("n_bands", contacts.n_bands),
    )


@once_per_kernel
def _away(context: EventContext, layer: ClassLayer) -> Slot:
    return context.source.memory("away", "float64", layer.contacts.n_places)


def label_cells(code: EventWriter, layer: ClassLayer, labels: Slot) -> None:
    """Give each cell its pool, and each place the share of its time that is spent away."""
    context, contacts = code.context, layer.contacts
    weights, away = weights_of(context, layer), _away(context, layer)
    with code.block(f"for k in range({code.use(weights.n_places)})"):
        code.line(f"{code.at(away, 'k')} = 0.0")
    with code.block("for i in range(size)"):
        place, band = (code.real(node or ZERO) for node in (contacts.place, contacts.band))
        number = code.let("number", f"{place} * {code.use(weights.n_bands)} + {band}")
        code.line(f"{code.at(labels, 'i')} = 0")
        with code.block(f"if {number} >= 0.0 and {code.at(context.state, 'i')} < {context.absent}"):
            code.line(f"{code.at(labels, 'i')} = to_int({number}) + 1")
            share = code.real(contacts.away)
            code.line(f"{code.at(away, f'to_int({place})')} = {share}")
            with code.block(f"if not 0.0 <= {share} <= 1.0"):
                keys = "contacts", layer.name, "commuting", "away"
                code.fail(code.source.check(keys, Message("continuous.away-not-a-share")), share)


def weigh_classes(code: EventWriter, layer: ClassLayer, starts: Slot) -> None:
    """Work out the weights, given where each pool starts in the list of the cells."""
    source, contacts, weights = code.source, layer.contacts, weights_of(code.context, layer)
    flows = source.input("flows", contacts.flow_shares.toarray(), "float64")
    shares = source.memory("time_shares", "float64", contacts.n_places**2)
    known = flows, _away(code.context, layer), starts, weights.n_places, weights.n_bands
    code.run(class_routines.find_reach, *known, shares, weights.reach)


@contextlib.contextmanager
def each_reached(code: EventWriter, layer: ClassLayer, label: str) -> Iterator[tuple[str, str]]:
    """Loop over the pools in which a source of one pool counts. Yield each, with the weight."""
    matrix, reach, n_places, n_bands = map(code.use, weights_of(code.context, layer))
    place, band = code.fresh("place"), code.fresh("band")
    own_band = code.let("own_band", f"({label} - 1) % {n_bands}")
    with code.block(f"for {place} in range({n_places})"):
        near = code.let("near", f"{reach}[({label} - 1) * {n_places} + {place}]")
        with code.block(f"for {band} in range({n_bands} if {near} > 0.0 else 0)"):
            weight = code.let("weight", f"{near} * {matrix}[{band} * {n_bands} + {own_band}]")
            yield code.let("reached", f"1 + {place} * {n_bands} + {band}"), weight
