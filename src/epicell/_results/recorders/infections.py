"""Who infected whom. `infection_log` has the columns, and `_space.transmission` the meaning."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epicell._lazy import xr
from epicell._messages import Message, option
from epicell._model.definition import Definition
from epicell._results.axes import ResultAxes
from epicell._results.recorders import infection_log as log
from epicell._results.recorders.base import Code, Event, Outputs, Recorder, Slot, Variables
from epicell._results.recorders.infection_table import LOG, StoredLog, log_variables
from epicell._results.recorders.mergers import Arrays, Merger
from epicell._results.spool import GrowingSpool
from epicell._space.hazards import Hazards
from epicell._space.space import Space
from epicell._space.transmission import Route, infection_routes


class _LogMerger(Merger):
    """Joins the batches' rows, on disk if they are many. The names are the same in all."""

    def __init__(self, runs: int) -> None:
        super().__init__(runs)
        self._batches: list[dict[str, Any]] = []
        self._spools: tuple[GrowingSpool, GrowingSpool] | None = None

    def add(self, arrays: Arrays) -> None:
        self._batches.append(dict(arrays))
        if len(self._batches) > 1:  # A lone batch needs no copy.
            width = arrays["infection_rows"].shape[1]
            self._spools = self._spools or (GrowingSpool(width, "int32"), GrowingSpool(1, "int32"))
            for batch in self._batches[-2:]:
                if "infection_rows" in batch:
                    self._spools[0].add(batch.pop("infection_rows"))
                    self._spools[1].add(batch.pop("open_cases")[:, None])

    def merged(self) -> Arrays:
        by_run = ("infection_counts", "open_counts")
        joined = {name: np.concatenate([batch[name] for batch in self._batches]) for name in by_run}
        if self._spools:
            rows, open_cases = (spool.array() for spool in self._spools)
            joined |= {"infection_rows": rows, "open_cases": open_cases[:, 0]}
        return self._batches[0] | joined


class Infections(Recorder):
    """A row for each infection of each run, in the order of the runs and then of time.

    Its arrays:
        infection_rows: The log. Cells are by their numbers.
        infection_counts: The number of rows of each run.
        open_cases: For run after run, its rows of the cases that could still infect at the end.
        open_counts: The number of those in each run.
        infection_layers: The name of each number in the column LAYER.
        infection_groups: The layers of groups in which people infect people. They have the columns
            from FIRST_GROUP on.
    """

    name = "infections"
    arrays = (
        "infection_rows",
        "infection_counts",
        "open_cases",
        "open_counts",
        "infection_layers",
        "infection_groups",
    )
    merger = _LogMerger
    option = "infections"
    table, variable = "infections.csv", LOG

    @classmethod
    def refusal(cls, engine: str) -> Message:
        return Message("runs.no-individuals", option("infections"), engine=engine)

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        return log_variables(outcome, axes, _vectors(axes.space.definition))

    @classmethod
    def write_table(cls, dataset: xr.Dataset, path: Path) -> None:
        StoredLog(dataset).write_csv(path)

    def generate(self) -> None:
        kernel, slots, space = self.kernel, self.kernel.slots, self.kernel.space
        routes = infection_routes(space.definition, Hazards(space))
        self._layers = list(dict.fromkeys(term.layer for route in routes for term in route.terms))
        bitten = _vector_layers(routes, _vectors(space.definition))
        self._groups = [n for n in self._layers if _has_fixed_groups(space, n) and n not in bitten]
        self._width = width = log.FIRST_GROUP + len(self._groups) + bool(kernel.after_event)
        self._callback = slots.output("log_callback", "int64")
        size = space.cells.size
        found, latest = (slots.memory(stem, "int32", 2 * size) for stem in ("found", "latest"))
        buffer = slots.memory("log", "int32", log.HEADER + width * log.BUFFER_ROWS)
        cases = slots.scratch("new_cases", "uint32", size)
        rows = slots.scratch("new_rows", "int32", width * size)
        is_infected = self._flags("is_infected", space.definition.infected)
        groups = [self._group_arrays(name, routes) for name in self._groups]

        def record(code: Code, source: str, layer: str) -> None:
            code.line(f"{code.at(found, '2 * i')} = {source}")
            code.line(f"{code.at(found, '2 * i + 1')} = {code.use(self._layers.index(layer))}")

        def log_cases(code: Code, count: str, time: str, ticks_early: str) -> None:
            code.run(log.make_rows, cases, count, kernel.state, time, found, latest, rows, width)
            for k, arrays in enumerate(groups, log.FIRST_GROUP):
                column = rows.shifted(str(k)), width
                code.run(log.count_contacts, cases, count, kernel.state, *arrays, *column)
            if kernel.after_event:
                with code.block(f"for k in range({count})"):
                    code.line(f"{code.at(rows, f'(k + 1) * {width} - 1')} = {ticks_early}")
            output = width, latest, buffer, code.at(self._callback, "0"), "run"
            code.run(log.log_rows, rows, count, *output)
            with code.block(f"if {code.at(buffer, log.FAILED)}"):
                code.fail(slots.check((), Message("kernel.log-lost")), "0.0", "-1")

        def log_event(code: Code, event: Event) -> None:
            was, now = (code.at(is_infected, state) for state in (event.origin, event.target))
            with code.block(f"if {now} > {was}"):
                code.line(f"{code.at(cases, '0')} = i")
                early = f"to_int((1.0 - {event.elapsed}) * {log.TICKS} + 0.5)"
                log_cases(code, "1", "step + 1", early)

        kernel.find_sources(record)
        if kernel.after_event:
            kernel.after_event(log_event)
        with kernel.fragment("STARTED") as code:
            code.run(log.reset_cells, found, latest, "size", buffer)
        for stage in ("STARTED", *kernel.change_stages):
            with kernel.fragment(stage) as code:
                change = kernel.other_state, kernel.state, "size", int(stage == "STARTED")
                listing = code.call(log.list_new_cases, *change, is_infected, cases)
                time = ("0", "0") if stage == "STARTED" else ("step + 1", str(log.TICKS))
                log_cases(code, code.let("count", listing), *time)
        with kernel.fragment("FINISH") as code:
            output = width, latest, buffer, code.at(self._callback, "0"), "run"
            is_open = self._flags("is_open", _open_states(space, routes))
            code.run(log.close_log, kernel.state, "size", is_open, *output)

    def _flags(self, name: str, states: frozenset[int]) -> Slot:
        flags = [state in states for state in range(self.kernel.n_states + 1)]
        return self.kernel.slots.input(name, flags, "uint8")

    def _group_arrays(self, layer: str, routes: Sequence[Route]) -> tuple[Slot, ...]:
        """Declare a layer's members, the states that it infects, and which groups had a case."""
        kernel = self.kernel
        susceptible = {r.origin for r in routes if any(term.layer == layer for term in r.terms)}
        had_case = kernel.slots.memory("had_case", "uint8", kernel.space.cells.size + 1)
        with kernel.fragment("STARTED") as code, code.block("for i in range(size + 1)"):
            code.line(f"{code.at(had_case, 'i')} = 0")
        is_susceptible = self._flags("is_susceptible", frozenset(susceptible))
        return *kernel.group_members(layer), is_susceptible, had_case

    def allocate(self, runs: range, shown_run: int | None) -> Outputs:
        return {self._callback: log.Callback.to(log.LogCollector(len(runs), self._width))}

    def _collector(self, outputs: Outputs) -> log.LogCollector:
        callback = outputs[self._callback]
        assert isinstance(callback, log.Callback)
        return callback.collector

    def collect(self, outputs: Outputs, total: object) -> Arrays:
        collector = self._collector(outputs)
        (rows, counts), still_open = collector.rows(), collector.open_cases()
        return {
            "infection_rows": rows,
            "infection_counts": counts,
            "open_cases": np.concatenate(still_open),
            "open_counts": np.array([len(cases) for cases in still_open], np.int64),
            "infection_layers": np.array(self._layers, str),
            "infection_groups": np.array(self._groups, str),
        }

    def so_far(self, outputs: Outputs, step: int) -> Arrays:
        """The rows that are still in the buffer are part of the run's memory."""
        return {"infection_rows": self._collector(outputs).rows()[0]}

    def restore(self, outputs: Outputs, saved: Arrays) -> None:
        rows = saved.get("infection_rows")
        if rows is not None and rows.shape[1:] == (self._width,):
            self._collector(outputs).add(0, rows)


def _has_fixed_groups(space: Space, name: str) -> bool:
    """Tell whether a layer is made of groups, such as households, that last the whole run."""
    shared = space.layers[name].group_attributes if name in space.layers else None
    return bool(shared) and space.cells.changing.isdisjoint(shared or ())


def _vectors(definition: Definition) -> frozenset[int]:
    """Return the infected states that are not people, unless none is, as in a herd."""
    others = frozenset(k for k in definition.infected if not definition.states[k].is_people)
    return frozenset() if others == definition.infected else others


def _vector_layers(routes: Sequence[Route], vectors: frozenset[int]) -> set[str]:
    """Return the layers in which vectors infect, or are infected."""
    return {
        term.layer
        for route in routes
        for term in route.terms
        if not vectors.isdisjoint({*route.rule.targets, *term.states})
    }


def _open_states(space: Space, routes: Sequence[Route]) -> frozenset[int]:
    """Return the states in which a case has not ended: the infected, and any others that infect."""
    susceptible = {route.origin for route in routes}
    sources = (term.states for route in routes for term in route.terms)
    return space.definition.infected.union(*(s for s in sources if s.isdisjoint(susceptible)))
