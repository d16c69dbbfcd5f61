"""A cell space's sizes, neighbourhood and zones."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.grammar import offset_of, parse, position_of, written
from epicell._cdpp.passages import Passage
from epicell._cdpp.scope import section_named
from epicell._cdpp.sections import Section
from epicell._cdpp.sources import Sources
from epicell._inputs.memory import need

MOST_CELLS = 2**30
MOST_DIMENSIONS = 16


def read_shape(space: Section, sources: Sources) -> tuple[int, ...]:
    height, width = space.word("height", sources), space.word("width", sources)
    if given := space.joined("dim"):
        if other := height or width:
            raise other.error("the space has 'dim' already. Keep that, or 'height' and 'width'.")
        given, *again = space.entries("dim")
        for entry in again:
            sources.note(entry.place(), "'dim' is given already, so this is not used.")
        shape = position_of(parse(given, "dim").children[0])
    elif given := width:
        sizes = [height.text if height else "1", given.text]
        shape = tuple(int(size) if re.fullmatch("[0-9]{1,18}", size) else 0 for size in sizes)
    else:
        raise space.missing(*(("width", "20") if height else ("dim", "(20,20)")))
    if not 2 <= len(shape) <= MOST_DIMENSIONS or min(shape) < 1:
        raise given.error(
            f"give 2 to {MOST_DIMENSIONS} sizes, each a whole number from 1. A line is (1,50)."
        )
    if math.prod(shape) > MOST_CELLS:
        raise given.error(f"this is more than {MOST_CELLS:,} cells. Make the space smaller.")
    need(40 * math.prod(shape), f"{given.place()}: this space", "Make it smaller.")
    return shape


def _checked(tree: Any, passage: Passage, dimensions: int) -> tuple[int, ...]:
    if len(position := position_of(tree)) != dimensions:
        raise passage.error(
            f"{written(position)} has {len(position)} coordinates. Give it {dimensions}.",
            offset_of(tree),
        )
    return position


def read_neighbours(space: Section, dimensions: int) -> list[tuple[int, ...]]:
    if not (listed := space.joined("neighbors")):
        raise space.missing("neighbors", "(-1,0) (0,-1) (0,0) (0,1) (1,0)")
    trees = [child for child in parse(listed, "neighbors").children if not isinstance(child, str)]
    return list(dict.fromkeys(_checked(tree, listed, dimensions) for tree in trees))


def read_zones(
    space: Section, shape: tuple[int, ...], sections: dict[str, Section], sources: Sources
) -> tuple[list[Section], NDArray[np.uint16]]:
    """Return the sections whose rules some cell uses, and the number of each cell's."""
    default, listed = space.word("localTransition", sources), space.joined("zone")
    names = {default.text.lower() if default else "": default.place() if default else ""}
    zones = np.zeros(shape, np.uint16)
    for zone in parse(listed, "zones").children if listed else ():
        assert listed
        label: Any
        label, *boxes = zone.children  # type: ignore[union-attr]
        names.setdefault(label.lower(), listed.place(label.start_pos))
        for box in boxes:
            zones[_box(box, listed, shape, sources)] = list(names).index(label.lower())
    occurs = np.zeros(len(names), np.bool_)
    occurs[zones] = True
    if occurs[0] and not default:
        raise space.missing("localTransition", "SECTION")
    used = [
        section_named(name, place, sections)
        for (name, place), is_used in zip(names.items(), occurs, strict=True)
        if is_used
    ]
    return used, (np.cumsum(occurs) - 1).astype(np.uint16)[zones].ravel()


def _box(tree: Any, listed: Passage, shape: tuple[int, ...], sources: Sources) -> tuple[slice, ...]:
    low, high = (_checked(tree.children[k], listed, len(shape)) for k in (0, -1))
    place, last = listed.place(offset_of(tree.children[0])), tuple(map(max, low, high))
    if last != high:
        sources.note(
            place,
            f"{written(low)}..{written(high)} does not have its low corner first. As in CD++, it "
            f"is taken as {written(low)}..{written(last)}.",
        )
    if min(low) < 0 or any(k >= size for k, size in zip(last, shape, strict=True)):
        sources.note(place, "the part of this zone that is outside the space is not used.")
    return tuple(slice(max(a, 0), max(b + 1, 0)) for a, b in zip(low, last, strict=True))
