"""Walls and first states that are drawn on a grid, as patches such as '10-19,4 30,0-99'."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import suggest
from epicell._model import schema
from epicell._model.document import Document, Keys

UNPAINTED = 255
_SPAN = re.compile(r"([0-9]{1,10})(?:[-–]([0-9]{1,10}))?")


class Painting(NamedTuple):
    """For each place on the grid: whether it is a wall, and the number of its state."""

    walls: NDArray[np.bool_]
    states: NDArray[np.uint8]


def read_painting(document: Document, spec: schema.Spec) -> Painting | None:
    """Later patches cover earlier ones, and walls cover all."""
    paint, names = spec.paint, list(spec.states)
    if not (paint.walls or paint.states):
        return None
    if not (shape := spec.cells.grid):
        raise document.error(("paint",), "'paint' needs a grid. Use 'initial' and 'where' instead.")
    walls, states = np.zeros(shape, np.bool_), np.full(shape, UNPAINTED, np.uint8)
    for patch in _patches(document, paint.walls or "", shape, ("paint", "walls")):
        walls[patch] = True
    if walls.all():
        raise document.error(("paint", "walls"), "the walls cover every cell. Remove some.")
    for name, text in paint.states.items():
        keys = ("paint", "states", name)
        if name not in names:
            raise document.error(keys, f"'{name}' is not a state. {suggest(name, names)}")
        for patch in _patches(document, text, shape, keys):
            states[patch] = names.index(name)
    return Painting(walls.ravel(), states.ravel())


def _patches(
    document: Document, text: str, shape: list[int], keys: Keys
) -> list[tuple[slice, ...]]:
    patches = []
    for word in re.sub(r" ?([,–-]) ?", r"\1", " ".join(text.split())).split():
        spans = [_SPAN.fullmatch(part) for part in word.split(",")]
        ends = [sorted([int(span[1]), int(span[2] or span[1])]) for span in spans if span]
        if not len(spans) == len(ends) == len(shape):
            example = ",".join(["10-19", "4", "0"][: len(shape)])
            raise document.error(
                keys,
                f"'{word[:40]}' is not a patch. Give a number or a range for each size of the "
                f"grid, as in {example}, with spaces between patches.",
            )
        if any(last >= size for (_, last), size in zip(ends, shape, strict=True)):
            whole = ",".join(f"0-{size - 1}" for size in shape)
            raise document.error(keys, f"the patch {word} leaves the grid. Keep it within {whole}.")
        patches.append(tuple(slice(first, last + 1) for first, last in ends))
    return patches
