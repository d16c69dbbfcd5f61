"""Layers on a grid: Moore and von Neumann neighbourhoods, and lists of offsets."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Keys
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Formula, list_of, optional
from epicell._model.tree import ONE, ZERO, Needs, Node, Number, op
from epicell._space.arrays import Integers, Reals
from epicell._space.bounds import interval
from epicell._space.cells import Cells
from epicell._space.layers import codegen, patterns
from epicell._space.layers.base import Layer, LayerKind, LinearMap, PairClass, SignedLayers
from epicell._space.layers.codegen import Code, Count, Counts, Gather, Kernel, Query, Slot, Tally
from epicell._space.layers.pairs import Pairs, members
from epicell._space.layers.partitions import Partition, count_members, each_member, sum_members

_MAX_PATTERN_ROWS = 5_000_000
_MAX_RADII_FOLLOWED = 60  # Past this, the equations keep the radius of time 0.
_Offset = Annotated[list[int], list_of(list[int] | int)]


@dataclass(frozen=True, eq=False)
class Stencil(Layer):
    """The same pattern of offsets round each site of a grid.

    Attributes:
        shape: The grid's sizes, on three axes.
        patterns: One pattern, or one for each radius from 0 if `radius` chooses among them.
        has_centre: Whether the offset zero is in the pattern, so that the cell must be taken out.
        metric: For a ball, "moore" or "von_neumann".
        radius: The cell's radius, if that varies.
        source_radius: How far the source reaches, if that varies.
        is_literal: Whether no parameter can change the patterns, so that a kernel may rely on them.
    """

    shape: tuple[int, int, int]
    patterns: tuple[Integers, ...]
    has_centre: bool
    border: str = "closed"
    metric: str = ""
    radius: Node | None = None
    source_radius: Node | None = None
    is_literal: bool = False
    is_drawn_as_graph = False

    @staticmethod
    def at(shape: Sequence[int], border: str, offset: Sequence[int]) -> "Stencil":
        """Return the layer that holds just the site at an offset, be it the cell's own."""
        shape = patterns.padded(shape, 1)
        offsets = patterns.shortest(np.array([patterns.padded(offset, 0)]), shape, border)
        return Stencil(shape, (patterns.encode(offsets),), has_centre=False, border=border)

    @property
    def max_distance(self) -> Node | None:
        radius = self.radius or self.source_radius
        return radius and op("if", op(">", radius, ZERO), radius, ZERO)

    @property
    def _differs_by_cell(self) -> bool:
        """Whether two cells can have different patterns at one time."""
        return bool(self.source_radius or (self.radius and self.radius.needs & Needs.OWN))

    @property
    def _is_nearest(self) -> bool:
        """Whether it is the commonest pattern, a whole ball of radius 1 on a plane, for good."""
        nearest = patterns.ball((3, 3), self.metric, "closed", 1)
        is_plane = self.shape[0] == 1 and min(self.shape[1:]) >= 3
        return self.is_literal and is_plane and np.array_equal(self.patterns[0], nearest)

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        sites, offsets = cells.roster.sites, patterns.decode(self.patterns[-1])
        here = np.unravel_index(chosen if sites is None else sites[chosen], self.shape)
        there = [
            patterns.fold(here[k][:, None] + offsets[:, k], self.shape[k], self.border)
            for k in range(3)
        ]
        which, offset = np.nonzero((there[0] >= 0) & (there[1] >= 0) & (there[2] >= 0))
        positions = [axis[which, offset] for axis in there]
        source = np.asarray(np.ravel_multi_index(positions, self.shape))
        if sites is not None:
            pair, source = members(sites, source)
            which, offset = which[pair], offset[pair]
        lengths = patterns.lengths(offsets, self.metric)
        centre = np.flatnonzero(lengths == 0)[: int(self.has_centre)]
        pairs = Pairs(chosen[which], source, lengths[offset].astype(np.float64))
        return pairs.where(~np.isin(offset, centre) | (pairs.cell != source))

    def max_neighbours(self, cells: Cells) -> int:
        offsets = patterns.size_of(self.patterns[-1])
        if cells.roster.sites is None:
            return offsets
        return min(offsets * int(np.bincount(cells.roster.sites).max()), cells.size + offsets)

    def _common_pattern(self, cells: Cells) -> Integers:
        """Return the pattern of a layer that does not differ by cell."""
        radius = np.nan_to_num(cells.value(self.radius)) if self.radius else 0
        return self.patterns[int(np.clip(radius, 0, len(self.patterns) - 1))]

    def _sum_around(self, cells: Cells, values: Reals, weighted: bool) -> Reals:
        """Where radii differ from cell to cell, make one pass for each radius that occurs."""
        if not self._differs_by_cell:
            return self._correlate(cells, self._common_pattern(cells), self.has_centre, values)
        assert self.max_distance
        each_cell = np.arange(cells.size)
        radii = Pairs.of(each_cell, each_cell).value(cells, self.max_distance)
        corners = np.vstack([self.patterns[-1][:, [0, 1, end]] for end in (2, 3)])
        radii = np.minimum(radii, patterns.lengths(corners, self.metric).max()).astype(np.int64)
        sums = np.zeros(cells.size)
        for radius in np.unique(radii).tolist():
            ball = patterns.ball(cells.roster.shape, self.metric, self.border, radius)
            if self.source_radius:
                sums += self._correlate(cells, ball, True, values * (radii == radius))
            else:
                sums += self._correlate(cells, ball, True, values) * (radii == radius)
        return sums

    def _correlate(self, cells: Cells, pattern: Integers, has_centre: bool, values: Reals) -> Reals:
        """Sum the values of the other cells in a pattern round each cell."""
        sites = cells.roster.sites
        by_site = values if sites is None else np.bincount(sites, values, math.prod(self.shape))
        sums = patterns.correlate(by_site.reshape(self.shape), pattern, self.border).ravel()
        sums = sums if sites is None else sums[sites]
        return sums - values if has_centre else sums

    def total_neighbours(self, cells: Cells) -> int:
        if self._differs_by_cell or not _is_full_grid(cells):
            return super().total_neighbours(cells)
        # At a closed border, an offset is lost to as many layers of sites as it is long.
        lost = np.abs(patterns.decode(self._common_pattern(cells))) * (self.border == "closed")
        return int((np.array(self.shape) - lost).prod(axis=1).sum()) - cells.size * self.has_centre

    @property
    def repeats_pairs(self) -> bool:
        return self.border == "reflecting"

    def contains(self, other: Layer) -> bool:
        if not isinstance(other, Stencil) or other.border != self.border:
            return False
        if self.max_distance or other.max_distance:
            return False
        inner, outer = (patterns.decode(layer.patterns[0]).tolist() for layer in (other, self))
        return {*map(tuple, inner)} - {(0, 0, 0)} <= {*map(tuple, outer)}

    def hops(self, cells: Cells, count: int) -> list[SignedLayers] | None:
        """On a full grid, g hops of a ball reach the ball of g times its radius."""
        if not self.metric or self.max_distance or not _is_full_grid(cells):
            return None
        radius = int(patterns.lengths(patterns.decode(self.patterns[0]), self.metric).max())
        border = "closed" if self.border == "reflecting" else self.border
        ball = functools.partial(patterns.ball, cells.roster.shape, self.metric, border)
        radii = [g * radius for g in range(count + 1)]
        balls = [replace(self, border=border, patterns=(ball(r),)) for r in radii]
        return [((1, outer), (-1, inner)) for inner, outer in itertools.pairwise(balls)]

    def mean_degree(self, cells: Cells) -> Node:
        if not self.radius or self._differs_by_cell or len(self.patterns) > _MAX_RADII_FOLLOWED:
            return super().mean_degree(cells)
        by_radius = [replace(self, patterns=(pattern,), radius=None) for pattern in self.patterns]
        degrees = [layer.mean_degree(cells) for layer in by_radius]
        index = op("min", op("max", op("floor", self.radius), ZERO), Number(len(degrees) - 1.0))
        return tree.Pick(args=(index, *degrees))

    def contact_matrix(self, cells: Cells, classes: Integers, count: int) -> LinearMap:
        """A radius that all share is taken at its widest, since `mean_degree` follows it."""
        layer = self if self._differs_by_cell else self._widest
        return Layer.contact_matrix(layer, cells, classes, count)

    @functools.cached_property
    def _widest(self) -> "Stencil":
        """The fixed layer that holds all who can ever be neighbours in this one."""
        return replace(self, patterns=self.patterns[-1:], radius=None, source_radius=None)

    def pair_classes(self, cells: Cells, layers: Sequence[Layer]) -> list[PairClass] | None:
        """Take together the offsets that are alike in every layer."""
        distances: dict[tuple[int, ...], dict[Layer, int]] = {}
        for layer in layers:
            if not isinstance(layer, Stencil) or layer.border != self.border or self.repeats_pairs:
                return None
            offsets = patterns.decode(layer.patterns[-1])
            lengths = patterns.lengths(offsets, layer.metric) * bool(layer.max_distance)
            for offset, length in zip(offsets.tolist(), lengths.tolist(), strict=True):
                if any(offset) or cells.roster.sites is not None:
                    distances.setdefault(tuple(offset), {})[layer] = length
        classes: dict[tuple[tuple[Layer, int], ...], list[tuple[int, ...]]] = {}
        for offset, by_layer in distances.items():
            classes.setdefault(tuple(by_layer.items()), []).append(offset)
        pair_classes = []
        for signature, alike in classes.items():
            pattern = patterns.encode(-np.array(alike))
            sum_to_sources = functools.partial(self._correlate, cells, pattern, (0, 0, 0) in alike)
            pair_classes.append(PairClass(dict(signature), sum_to_sources))
        return pair_classes

    def lower_count(self, query: Query) -> Count:
        if self._differs_by_cell:
            return Count(rest=self.lower_sum(query, ONE))
        is_full = _is_full_grid(query.cells) and not query.has_holes and self.border != "closed"
        if query.counts_all and is_full:
            size = _PatternSize(self, args=(self.radius,) if self.radius else ())
            return Count(rest=op("-", size, ONE) if self.has_centre else size)
        return Count(query.tally(self), query.itself if self.has_centre else ZERO)

    def lower_sum(self, query: Query, value: Node) -> Node:
        if query.cells.roster.sites is None:
            return self._gather(query, value)
        if self._differs_by_cell or value.needs & Needs.OWN:
            return self._gather(query, codegen.weighted(value, codegen.Copies()))
        return _SiteSum(query.states, self, args=(value,))

    def lower_guard(self, query: Query) -> Node:
        layer = self._widest if self._differs_by_cell else self
        return codegen.total_count(layer.lower_count(query))

    def tally_limit(self, cells: Cells) -> int | None:
        return self.max_neighbours(cells) if cells.roster.sites is None else None

    def chunk_span(self, cells: Cells) -> int | None:
        if cells.roster.sites is not None:
            return None
        levels, rows, cols = self.shape
        a, b, *c = np.abs(self.patterns[-1]).max(axis=0, initial=0).tolist()
        return int((a + 1) * rows * cols if levels > 1 else (b + 1) * cols if rows > 1 else max(c))

    def declare_tally(self, kernel: Kernel, tally: Tally) -> Counts:
        """Slide a window over the states of a chunk, or over the counts that each site keeps."""

        def count(values: Slot, counts: Slot, code: Code, first: Any, last: Any) -> None:
            """Write the sum of `values` over the pattern, for the sites from `first` to `last`."""
            sources = values, tally.low, tally.high
            if self._is_nearest and values is kernel.state:
                plane = _arrays(kernel, self).geometry, int(self.metric == "moore")
                code.run("grids.count_nearest", *sources, *plane, first, last, counts)
                return
            stencil = _arrays(kernel, self).geometry, self.pattern(kernel, code)
            arrays = counts, *_window_buffers(kernel, self, counts)
            code.run("grids.count_on_grid", *sources, *stencil, first, last, *arrays)

        if kernel.cells.roster.sites is None:
            dtype = str(np.min_scalar_type(self.max_neighbours(kernel.cells)))
            counts = kernel.slots.scratch("tally", dtype, kernel.chunk_size)
            return Counts(counts, fill_chunk=functools.partial(count, kernel.state, counts))
        sites = _sites(kernel)
        members = count_members(kernel, sites, tally, "uint32")
        counts = kernel.slots.memory("tally", "uint32", sites.n_labels.value)
        with kernel.fragment("REFRESH") as code:
            count(members, counts, code, "0", sites.n_labels)
        return Counts(counts, sites.labels)

    def pattern(self, kernel: Kernel, code: Code) -> Slot:
        """Return the pattern that the current cell has now."""
        arrays = _arrays(kernel, self)
        if self.radius is None:
            return arrays.patterns
        radius = code.real(self.radius)
        index = f"clamp_index(select({radius} > 0.0, {radius}, 0.0), {code.use(arrays.max_radius)})"
        return arrays.patterns.shifted(code.at(arrays.starts, index))

    @contextlib.contextmanager
    def each_site(self, kernel: Kernel, code: Code, home: str) -> Iterator[tuple[str, str, str]]:
        """Loop round a site. Yield the other site, its distance, and whether it is the centre."""
        k, size = code.fresh("k"), patterns.size_of(self.patterns[-1])
        near, distances = (kernel.slots.scratch(s, "int64", size) for s in ("near", "distances"))
        stencil = _arrays(kernel, self).geometry, self.pattern(kernel, code)
        n_sites = code.call("grids.list_on_grid", *stencil, home, near, distances)
        with code.block(f"for {k} in range({n_sites})"):
            distance = code.at(distances, k)
            is_centre = f"({distance} == {patterns.CENTRE})" if self.has_centre else "False"
            yield code.let("site", code.at(near, k)), f"to_float({distance})", is_centre

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[codegen.Neighbour]:
        kernel.add_visits(patterns.size_of(self.patterns[-1]))
        shares_sites = kernel.cells.roster.sites is not None
        home = code.at(kernel.sites(), "i") if shares_sites else "i"
        with self.each_site(kernel, code, home) as (site, distance, is_centre):
            if shares_sites:
                with each_member(kernel, code, _sites(kernel), gather, site, is_centre) as member:
                    yield member._replace(distance=distance)
            else:
                with code.block(f"if ({code.is_in(site, gather.states)}) and not {is_centre}"):
                    yield codegen.Neighbour(site, distance)


@dataclass(frozen=True)
class _PatternSize(codegen.Lookup):
    """The number of offsets in a stencil's pattern. Its argument is the radius, if that varies."""

    layer: Stencil

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        return f"{code.use(self.layer.pattern(kernel, code))}[1]", "integer"


@dataclass(frozen=True)
class _SiteSum(codegen.Lookup, tree.ContactTerm):
    """The sum of a value that reads the source alone, which is worked out once for each site."""

    layer: Stencil

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        others, around = _site_sums(kernel, self)
        return f"{code.at(others, 'i')} + {code.at(around, code.at(kernel.sites(), 'i'))}", "real"


@codegen.once_per_kernel
def _site_sums(kernel: Kernel, node: _SiteSum) -> tuple[Slot, Slot]:
    """Declare each cell's sum over the others at its site, and the sum round each site."""
    sites = _sites(kernel)
    others, totals = sum_members(kernel, sites, node.states, node.args[0])
    around = kernel.slots.memory("around", "float64", sites.n_labels.value)
    with (
        kernel.fragment("REFRESH") as code,
        code.block(f"for home in range({code.use(sites.n_labels)})"),
    ):
        code.line(f"{code.at(around, 'home')} = 0.0")
        with node.layer.each_site(kernel, code, "home") as (site, _, is_centre):
            term = f"select({is_centre}, 0.0, {code.at(totals, site)})"
            code.line(f"{code.at(around, 'home')} += {term}")
    return others, around


class _Arrays(NamedTuple):
    """A stencil in a kernel, laid out as `native.grids` says. Radius r starts at `starts[r]`."""

    geometry: Slot
    patterns: Slot
    starts: Slot
    max_radius: Slot


@codegen.once_per_kernel
def _arrays(kernel: Kernel, layer: Stencil) -> _Arrays:
    packed = [
        [len(rows), patterns.size_of(rows), *rows.ravel().tolist()] for rows in layer.patterns
    ]
    geometry = [*layer.shape, patterns.BORDERS.index(layer.border), layer.metric == "von_neumann"]
    return _Arrays(
        kernel.slots.input("grid", geometry, "int64"),
        kernel.slots.input("patterns", np.concatenate(packed), "int64"),
        kernel.slots.input("pattern_starts", np.cumsum([0, *map(len, packed)]), "int64"),
        kernel.slots.integer("max_radius", len(packed) - 1),
    )


@codegen.once_per_kernel
def _window_buffers(kernel: Kernel, layer: Stencil, counts: Slot) -> tuple[Slot, Slot, Slot]:
    """Declare the scratch arrays of the sliding window that fills some counts."""
    slots, rows, width = kernel.slots, layer.patterns[-1], layer.shape[2]
    if kernel.cells.roster.sites is None:
        width = min(width, kernel.chunk_size)
    width += int((rows[:, 3] - rows[:, 2]).max(initial=0))
    line, blocks = (slots.scratch(stem, counts.dtype, width) for stem in ("line", "blocks"))
    return line, blocks, slots.scratch("line_starts", "int64", len(rows))


@codegen.once_per_kernel
def _sites(kernel: Kernel) -> Partition:
    """Declare how the cells fall onto the sites that they share."""
    n_sites = math.prod(kernel.cells.roster.shape)
    return Partition(kernel.sites(), 0, kernel.slots.integer("n_sites", n_sites))


def _is_full_grid(cells: Cells) -> bool:
    """Tell whether each site holds exactly one cell."""
    return cells.roster.sites is None and cells.exists is None


class GridKind(LayerKind):
    """A ball of some radius, or a list of offsets, round each cell of a grid."""

    _exclusive_keys = ("moore", "von_neumann", "offsets")
    _goes_with: ClassVar = {"reach": ("moore", "von_neumann")}
    moore: Formula | None = optional("The radius of a square neighbourhood.")
    von_neumann: Formula | None = optional("The radius of a diamond neighbourhood.")
    offsets: list[_Offset] | None = optional(
        "Where the neighbours are, seen from the cell.", min_length=1
    )
    border: Literal["closed", "absorbing", "periodic", "reflecting"] = optional(
        "What lies past the grid's edge.", default="closed"
    )
    reach: Literal["target", "source"] = optional("Whose radius counts.", default="target")

    @property
    def grid_border(self) -> str:
        return self.border.replace("absorbing", "closed")

    def formulas(self) -> dict[str, LayerFormula]:
        return {"radius": LayerFormula(self.moore or self.von_neumann)}

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        name = definition.name
        if not cells.roster.shape:
            raise cells.document.error(self.key_path(name), Message("space.no-grid", layer=name))
        if self.offsets:
            return self._listed(cells, name, notes)
        return self._ball(cells, name, definition.formulas["radius"])

    def _ball(self, cells: Cells, name: str, radius: Node) -> Stencil:
        shape, metric, border = cells.roster.shape, self.kind, self.grid_border
        largest = largest_radius(cells, name, self.key_path(name), radius)
        largest = min(largest, patterns.useful_radius(shape, metric, border))
        is_of_source = self.reach == "source" and bool(radius.needs & Needs.OWN)
        varies = bool(radius.needs & ~Needs.SIZE) and not is_of_source
        spans = [largest if border == "reflecting" else min(largest, size) for size in shape[:-1]]
        rows = math.prod(2 * span + 1 for span in spans)
        if max(rows * (largest + 1 if varies else 1), largest) > _MAX_PATTERN_ROWS:
            message = Message("space.radius-too-large", layer=name, radius=largest)
            raise cells.document.error(self.key_path(name), message)
        radii = range(int(largest) + 1) if varies else [int(largest)]
        return Stencil(
            patterns.padded(shape, 1),
            tuple(patterns.ball(shape, metric, border, r) for r in radii),
            has_centre=True,
            border=border,
            metric=metric,
            radius=radius if varies else None,
            source_radius=tree.as_source(radius) if is_of_source else None,
            is_literal=isinstance(radius, tree.Number),
        )

    def _listed(self, cells: Cells, name: str, notes: list[Message]) -> Stencil:
        """Return the layer of the offsets. Those that land on one site of a torus are one."""
        document, keys, border = cells.document, self.key_path(name), self.grid_border
        axes, written = len(cells.roster.shape), self.offsets or []
        for offset in written:
            if len(offset) != axes or max(map(abs, offset)) >= 2**31:
                message = Message("space.invalid-offset", layer=name, offset=str(offset), axes=axes)
                raise document.error(keys, message)
        if not all(map(any, written)):
            notes.append(Message("space.zero-offset-dropped", document.place(keys)))
        if not any(map(any, written)):
            raise document.error(keys, Message("space.only-zero-offset", layer=name))
        shape = patterns.padded(cells.roster.shape, 1)
        offsets = np.unique([patterns.padded(o, 0) for o in written if any(o)], axis=0)
        offsets = patterns.shortest(offsets, shape, border)
        if border != "reflecting":
            offsets = np.unique(offsets[offsets.any(axis=1)], axis=0)
        # Cells that share a site are always neighbours.
        if has_centre := cells.roster.sites is not None:
            offsets = np.vstack([offsets, np.zeros((1, 3), np.int64)])
        return Stencil(shape, (patterns.encode(offsets),), has_centre, border)

    def describe(self, cells: Cells, name: str) -> dict[str, Any]:
        return {"border": self.grid_border}


def largest_radius(cells: Cells, name: str, keys: Keys, radius: Node) -> float:
    """Return the most that a layer's radius can be, and refuse one that is always negative."""
    largest = interval(radius, cells)[1]
    if largest < 0:
        raise cells.document.error(keys, Message("space.negative-radius", layer=name, size=largest))
    return largest
