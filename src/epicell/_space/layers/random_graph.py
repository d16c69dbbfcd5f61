"""A layer that is a random graph: the G(n, M) model of Erdős and Rényi (1959)."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epicell._messages import Message
from epicell._model.definition import LayerDefinition
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Formula, StrictModel, optional
from epicell._model.tree import Needs
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.network import Network
from epicell._space.layers.pairs import MAX_CONTACTS, Adjacency, check_memory


# The keys of `random`. A docstring would become part of the JSON Schema.
class Random(StrictModel):
    mean: Formula = Field(description="The mean number of neighbours.")
    seed: Annotated[int, Field(ge=0)] = 0


class RandomGraphKind(LayerKind):
    """A random graph with a given mean degree, which is the same in every run."""

    _exclusive_keys = ("random",)
    random: Random | None = optional("A random graph.")
    seed: Annotated[int, Field(ge=0)] | None = optional("The random graph's seed.")

    def formulas(self) -> dict[str, LayerFormula]:
        assert self.random
        return {"mean": LayerFormula(self.random.mean, Needs.SIZE)}

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        assert self.random
        name, size = definition.name, cells.population
        mean = float(cells.value(definition.formulas["mean"]))
        if not 0 <= mean <= min(size - 1, MAX_CONTACTS / size):
            limit = min(size - 1, MAX_CONTACTS // size)
            message = Message("space.mean-degree-out-of-range", layer=name, mean=mean, limit=limit)
            raise cells.document.error(self.key_path(name), message)
        seed = self.random.seed or self.seed or 0

        def generate() -> Network:
            check_memory(cells, mean * size, ("contacts", name))
            pairs = _random_pairs(size, round(mean * size / 2), seed)
            low, high = (pairs >> 32).astype(np.uint32), pairs.astype(np.uint32)
            del pairs
            if cells.exists is not None:
                numbers = cells.existing.astype(np.uint32)
                low, high = numbers[low], numbers[high]
            return Network(Adjacency.undirected(cells.size, low, high))

        existing = None if cells.exists is None else np.packbits(cells.exists).tobytes()
        return cells.roster.cached(name, (mean, seed, existing), generate)


def _random_pairs(size: int, count: int, seed: int) -> Integers:
    """Choose distinct pairs, as low << 32 | high, from raw bits that NumPy never changes.

    A dense graph takes the first of all pairs in a random order. A sparse one draws pairs, and
    draws again for those that it rejects as loops or repeats.
    """
    bits = np.random.PCG64(seed)
    if count > size * size // 8:
        low, high = np.triu_indices(size, 1)
        order = np.argsort(bits.random_raw(len(low)), kind="stable")
        return np.asarray((low << 32 | high)[order[:count]], np.int64)
    pairs = np.empty(0, np.int64)
    while len(pairs) < count:
        drawn = _distinct_pairs(bits.random_raw(2 * (count - len(pairs))), size)
        if len(pairs):
            places = np.searchsorted(pairs, drawn)
            is_new = pairs[places.clip(max=len(pairs) - 1)] != drawn
            drawn = np.insert(pairs, places[is_new], drawn[is_new])
        pairs = drawn
    return pairs


def _distinct_pairs(bits: NDArray[np.uint64], size: int) -> Integers:
    """Return the pairs that some raw bits give, in order and with no loop or repeat."""
    bits -= bits // np.uint64(size) * np.uint64(size)  # NumPy divides far faster than it takes %.
    first, second = bits.view(np.int64).reshape(-1, 2).T
    pairs: Integers = (np.minimum(first, second) << 32 | np.maximum(first, second))[first != second]
    pairs.sort()
    is_first = np.ones(len(pairs), np.bool_)
    is_first[1:] = pairs[1:] != pairs[:-1]
    return pairs[is_first]
