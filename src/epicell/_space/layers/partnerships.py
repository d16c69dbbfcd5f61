"""Partnerships that form and end at random, as in Kretzschmar and Morris (1996)."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from epicell._messages import Message, listing
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Keys
from epicell._model.expressions import stream_of
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Formula, Name, StrictModel, optional
from epicell._model.tree import ONE, Needs, Node, op
from epicell._space.arrays import Integers
from epicell._space.bounds import interval
from epicell._space.cells import Cells
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer, LayerKind, Window
from epicell._space.layers.codegen import Code, Counts, Gather, Kernel, Neighbour, Slot, Tally
from epicell._space.layers.pairs import Pairs
from epicell._space.layers.partner_numbers import mean_partners
from epicell._space.layers.recent import Recent, presence
from epicell._space.vocabulary import EMPTY_TEXT

MAX_PARTNERS = 50


# The keys of `partnerships`. A docstring would become part of the JSON Schema.
class PartnershipKeys(StrictModel):
    form: Formula = Field(description="The rate at which a cell with room seeks a partner.")
    end: Formula = Field(description="The rate at which a partnership ends.")
    most: Formula = optional("The most partners that a cell has at once.", default="1")
    between: Name | None = optional("An attribute with two values, in which partners differ.")


class PartnershipsKind(LayerKind):
    """Partnerships that form and end during a run."""

    _exclusive_keys = ("partnerships",)
    partnerships: PartnershipKeys | None = optional("Partnerships that form and end at random.")

    def formulas(self) -> dict[str, LayerFormula]:
        assert self.partnerships
        return {
            "form": LayerFormula(self.partnerships.form, keys=("form",)),
            "end": LayerFormula(self.partnerships.end, Needs.STEP | Needs.SIZE, ("end",)),
            "most": LayerFormula(self.partnerships.most, Needs.NOTHING, ("most",)),
        }

    def attribute_names(self) -> list[str]:
        assert self.partnerships
        return [self.partnerships.between] if self.partnerships.between else []

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        name, formulas, error = definition.name, definition.formulas, cells.document.error
        keys, most = self.key_path(name), float(cells.value(formulas["most"]))
        if not (most.is_integer() and 1 <= most <= MAX_PARTNERS):
            message = Message("space.most-partners", layer=name, most=most, limit=MAX_PARTNERS)
            raise error((*keys, "most"), message)
        for key in ("form", "end"):
            if tree.find(tree.TotalWhere, rate := formulas[key]):
                raise error((*keys, key), Message("space.partnership-total", layer=name, key=key))
            if not rate.needs and not 0 <= (value := float(cells.value(rate))) < math.inf:
                message = Message("space.partnership-rate", layer=name, key=key, value=value)
                raise error((*keys, key), message)
        between = definition.attributes[0] if definition.attributes else None
        sides = _two_values(cells, name, between, (*keys, "between")) if between else ()
        return Partnerships(name, formulas["form"], formulas["end"], int(most), between, sides)

    def describe(self, cells: Cells, name: str) -> dict[str, Any]:
        assert self.partnerships
        return self.partnerships.model_dump(exclude_none=True)


def _two_values(cells: Cells, layer: str, name: str, keys: Keys) -> tuple[float, ...]:
    """Return the two values of `between`, in the order in which they sort as they are written."""
    if name in cells.changing:
        raise cells.document.error(keys, Message("space.between-changes", layer=layer, name=name))
    values = np.unique(cells.numbers(name)[cells.existing])
    values = values[values != EMPTY_TEXT if cells.is_text(name) else ~np.isnan(values)]
    written = cells.as_written(name, values)
    if len(values) != 2:
        found = {"number": len(values), "values": listing(sorted(written.tolist()))}
        raise cells.document.error(
            keys, Message("space.between-not-two", layer=layer, name=name, **found)
        )
    return tuple(values[np.argsort(written)].tolist())


@dataclass(frozen=True, eq=False)
class Partnerships(Layer):
    """Each cell has up to `most` partners. With `between`, partners differ in that attribute.

    Attributes:
        form: The rate at which a cell with room seeks a partner.
        end: The rate at which a partnership ends.
        sides: The two values of `between`. A cell with no value has no partners.
    """

    name: str
    form: Node
    end: Node
    most: int
    between: str | None
    sides: tuple[float, ...]
    is_symmetric = True
    has_turnover = True
    is_drawn = True
    is_drawn_as_graph = False

    @property
    def keys(self) -> Keys:
        return "contacts", self.name, "partnerships"

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        raise cells.document.error(self.keys, Message("space.needs-a-run", layer=self.name))

    def max_neighbours(self, cells: Cells) -> int:
        return self.most

    def total_neighbours(self, cells: Cells) -> int:
        """Return what a large population has in the steady state."""
        step = cells.definition.clock.step
        form, end = (cells.value(tree.at_start(rate)) for rate in (self.form, self.end))
        seeking = -np.expm1(-step * np.nan_to_num(cells.flat(form)).clip(0))[cells.existing]
        by_side = [seeking]
        if self.between:
            by_side = [
                seeking[cells.numbers(self.between)[cells.existing] == v] for v in self.sides
            ]
        means = mean_partners(by_side, -math.expm1(-step * max(float(end), 0)), self.most)
        return round(sum(mean * len(side) for mean, side in zip(means, by_side, strict=True)))

    def recent(self, window: Window) -> Layer:
        return _RecentPartners(self, window)

    def declare_tally(self, kernel: Kernel, tally: Tally) -> Counts:
        arrays, counts = (
            _arrays(kernel, self),
            kernel.slots.memory("tally", "uint8", kernel.cells.size),
        )
        # First the partnerships that changed, with the old states. Then the states that changed.
        with kernel.fragment("LAYERS_AFTER_STEP") as code:
            states = kernel.old_state, tally.low, tally.high
            code.run("partnerships.count_changes", *states, *arrays.changes, counts)
        routine = "partnerships.count_partners"
        codegen.keep_counting(kernel, tally, routine, arrays.partners, arrays.most, counts)
        return Counts(counts)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        kernel.add_visits(self.most)
        arrays, slot = _arrays(kernel, self), code.fresh("slot")
        most = code.use(arrays.most)
        with code.block(f"for {slot} in range(i * {most}, (i + 1) * {most})"):
            other = code.let("j", f"to_int({code.at(arrays.partners, slot)}) - 1")
            with code.block(f"if {other} >= 0 and ({code.is_in(other, gather.states)})"):
                yield Neighbour(other)


class _Arrays(NamedTuple):
    """The partnerships of a run, laid out as `native.partnerships` says."""

    partners: Slot
    began: Slot
    most: Slot
    degrees: Slot
    sides: Slot
    seekers: Slot
    thresholds: Slot
    ended: Slot
    formed: Slot
    n_changes: Slot

    @property
    def changes(self) -> tuple[Slot, Slot, Slot]:
        return self.ended, self.formed, self.n_changes


@codegen.once_per_kernel
def _arrays(kernel: Kernel, layer: Partnerships) -> _Arrays:
    """Declare the partnerships, which start in their steady state and change after each step."""
    slots, size = kernel.slots, kernel.cells.size
    arrays = _Arrays(
        slots.memory("partners", "uint32", size * layer.most),
        slots.memory("began", "uint32", size * layer.most),
        slots.integer("most", layer.most),
        slots.memory("degrees", "uint8", size),
        slots.memory("sides", "uint8", size),
        slots.memory("seekers", "uint32", size),
        slots.memory("seeking", "uint32", size if layer.form.needs & Needs.CELL else 1),
        slots.memory("ended", "uint32", 3 * (size * layer.most // 2)),
        slots.memory("formed", "uint32", size),
        slots.memory("n_changes", "int64", 2),
    )
    with kernel.fragment("INIT_LAYERS") as code:
        _start(kernel, code, layer, arrays)
    with kernel.fragment("LAYERS_AFTER_STEP") as code:
        ending = _chance(kernel, code, layer, "end", layer.end)
        _set_thresholds(kernel, code, layer, arrays, layer.form, "1.0")
        _change(
            code, layer, arrays, ending, code.key(stream_of("partnerships", layer.name)), "step + 1"
        )
    return arrays


def _start(kernel: Kernel, code: Code, layer: Partnerships, arrays: _Arrays) -> None:
    """Write the code that gives each cell its side, and then runs the burn-in."""
    cells, most = kernel.cells, code.use(arrays.most)
    code.run("partnerships.reset", arrays.partners, most, arrays.degrees, arrays.sides, "size")
    with kernel.each_where(code, cells.definition.all_states, ONE):
        side = "1"
        if layer.between:
            value = code.real(tree.Attribute(layer.between))
            first, second = (code.real(tree.Number(each)) for each in layer.sides)
            side = code.let(
                "side", f"select({value} == {first}, 1, select({value} == {second}, 2, 0))"
            )
            has_value = f"{value} != {EMPTY_TEXT if cells.is_text(layer.between) else 'math.nan'}"
            with code.block(f"if {side} == 0 and {value} == {value} and {has_value}"):
                message = Message("space.between-third-value", layer=layer.name, name=layer.between)
                code.fail(kernel.slots.check((*layer.keys, "between"), message), value)
        code.line(f"{code.at(arrays.sides, 'i')} = {side}")
    ending = _chance(kernel, code, layer, "end", tree.at_start(layer.end))
    key, stage, turn = (
        code.key(stream_of("partnerships", layer.name)),
        *map(code.fresh, ("stage", "turn")),
    )
    rates_compete = int(bool(layer.between and layer.form.needs & Needs.CELL))
    n_stages = code.call("partnerships.burn_in_stages", most, rates_compete)
    with code.block(f"for {stage} in range({n_stages})"):
        speed = code.let("speed", code.call("partnerships.burn_in_speed", stage, ending))
        _set_thresholds(kernel, code, layer, arrays, tree.at_start(layer.form), speed)
        turns = code.call("partnerships.burn_in_turns", stage, ending)
        with code.block(f"for {turn} in range({turns})"):
            turn_key = f"branch(branch({key}, {stage}), {turn})"
            _change(code, layer, arrays, f"{ending} * {speed}", turn_key, "0")


def _chance(kernel: Kernel, code: Code, layer: Partnerships, key: str, rate: Node) -> str:
    """Return the code for the chance that a rate gives in a step, after checking the rate."""
    value, cell = code.real(rate), "i" if rate.needs & Needs.CELL else "-1"
    with code.block(f"if not 0.0 <= {value} < math.inf"):
        subject = Message("model.layer", name=layer.name)
        code.fail(kernel.slots.check((*layer.keys, key), subject, "rate"), value, cell)
    return code.real(op("risk", op("*", rate, tree.Number(kernel.cells.definition.clock.step))))


def _set_thresholds(
    kernel: Kernel, code: Code, layer: Partnerships, arrays: _Arrays, form: Node, speed: str
) -> None:
    """Write the code that turns the rate of seeking into a threshold, for each cell if need be."""
    with contextlib.ExitStack() as loop:
        if is_by_cell := layer.form.needs & Needs.CELL:
            loop.enter_context(kernel.each_where(code, kernel.cells.definition.all_states, ONE))
        chance = _chance(kernel, code, layer, "form", form)
        hastened = code.call("partnerships.hastened", chance, speed, arrays.most)
        code.line(
            f"{code.at(arrays.thresholds, 'i' if is_by_cell else '0')} = threshold({hastened})"
        )


def _change(
    code: Code, layer: Partnerships, arrays: _Arrays, ending: str, key: str, step: str
) -> None:
    """Write the code that ends and forms partnerships. The new ones first count in `step`."""
    current = arrays.partners, arrays.began, arrays.most, arrays.degrees, "size"
    ended = code.call("partnerships.end", *current, f"threshold({ending})", key, arrays.ended)
    code.line(f"{code.at(arrays.n_changes, '0')} = {ended}")
    traits = int(layer.between is not None), int(bool(layer.form.needs & Needs.CELL))
    seeking = arrays.sides, arrays.thresholds, *traits, arrays.seekers
    formed = code.call("partnerships.form", *current, *seeking, key, step, arrays.formed)
    code.line(f"{code.at(arrays.n_changes, '1')} = {formed}")


@dataclass(frozen=True, eq=False)
class _RecentPartners(Recent):
    """The present partners, and those whose partnerships ended lately."""

    def max_neighbours(self, cells: Cells) -> int:
        return min(int(self.layer.most + self.window.steps), cells.size)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        kernel.add_visits(self.layer.most)
        arrays, window, k = _arrays(kernel, self.layer), self.window, code.fresh("k")
        listed = kernel.slots.scratch("recent", "uint32", self.max_neighbours(kernel.cells))
        known = (
            arrays.partners,
            arrays.began,
            arrays.most,
            *_history(kernel, self.layer, window.steps),
        )
        present = presence(kernel, window.when, window.steps)
        count = code.call("partnerships.list_recent", *known, *present, "size", "i", "step", listed)
        with code.block(f"for {k} in range({count})"):
            other = code.let("j", f"to_int({code.at(listed, k)})")
            with code.block(f"if {code.is_in(other, gather.states)}"):
                yield Neighbour(other)


@codegen.once_per_kernel
def _history(kernel: Kernel, layer: Partnerships, steps: int) -> tuple[Slot, Slot, Slot, Slot]:
    """Declare the partnerships that ended in the last `steps`, with room to spare."""
    cells, slots, arrays = kernel.cells, kernel.slots, _arrays(kernel, layer)
    hazard = max(interval(layer.end, cells)[1], 0) * cells.definition.clock.step
    expected = -math.expm1(-hazard) * (most := cells.size * layer.most * (steps + 1))
    capacity = slots.integer("capacity", min(most, int(expected + 15 * math.sqrt(expected)) + 100))
    entries = slots.memory("former_partners", "int64", 4 * capacity.value)
    latest = slots.memory("latest_entry", "int64", cells.size + 1)
    history = entries, capacity, latest, slots.integer("window", steps)
    with kernel.fragment("INIT_LAYERS") as code, code.block("for i in range(size + 1)"):
        code.line(f"{code.at(latest, 'i')} = 0")
    with kernel.fragment("LAYERS_AFTER_STEP") as code:
        ended = arrays.ended, arrays.n_changes, "size", "step"
        with code.block(f"if not {code.call('partnerships.remember', *history, *ended)}"):
            message = Message("space.too-many-former-partners", layer=layer.name)
            code.fail(slots.check(layer.keys, message), "0.0", "-1")
    return history
