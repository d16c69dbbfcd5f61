"""Hernández's R0^t and R0^tf, and other numbers that follow an outbreak from one first case."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epicell._analysis.reproduction.disease_free import DiseaseFreeState, Route, Undefined
from epicell._analysis.reproduction.individual import IndividualR0
from epicell._analysis.reproduction.replacement import ReplacementNumber, unseen_intervention
from epicell._analysis.reproduction.time_dependence import r0_trees
from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import Engine, RunOptions
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.solution import Solution
from epicell._engines.progress import Progress
from epicell._engines.registry import engine_class, engine_names
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._model import tree
from epicell._model.definition import Definition, Move, Placement, Selection
from epicell._model.tree import Node, Number
from epicell._results.measures import Z_95, large_outbreaks
from epicell._results.outcome import Outcome
from epicell._runs.executor import batch_progress
from epicell._space.arrays import Reals
from epicell._space.initial_means import healthy_counterparts
from epicell._space.space import Space

_BATCH_BYTES = 2**27
"""The memory for the results of one batch of runs."""
_WORK = 2e9
"""The visits to cells and their neighbours that take a few seconds."""
_MAX_SIMULATED = 2_000_000
"""The people in cohorts up to whom the automaton is run without being asked for."""


@dataclass(frozen=True)
class SimulationOptions:
    """How to simulate. With no `runs`, as many are made as take a few seconds."""

    seed: int
    threads: int
    runs: int | None = None
    progress: Progress | None = None

    def outcomes(
        self, space: Space, most: int, least: int = 100, engine_type: type[Engine] = AutomatonEngine
    ) -> Iterator[Outcome]:
        """Yield the runs in batches. If their number is open, it is from `least` to `most`."""
        options = RunOptions(self.seed)
        engine = engine_type(space, options)
        engine.check()
        work = engine.cost
        if isinstance(engine, AutomatonEngine):
            work = space.cells.size * (engine.steps + 1) * (1 + engine.program.visits / 2)
        runs = self.runs or int(np.clip(float(f"{_WORK / work:.1g}"), least, most))
        batch = max(1, _BATCH_BYTES // engine.run_bytes)
        for first in range(0, runs, batch):
            numbers = range(first, min(first + batch, runs))
            progress = batch_progress(self.progress, engine, first, len(numbers), runs)
            yield engine.finish(engine.start(numbers, self.threads), progress)


class FirstCase(NamedTuple):
    """The healthy population and the state of the case that starts an outbreak in it.

    `individual` has the cells' R0, if there is one.
    """

    baseline: DiseaseFreeState
    state: int
    individual: IndividualR0 | None = None


def first_case(source: IndividualR0 | DiseaseFreeState) -> FirstCase:
    """Choose the state in which the leading route's cases spend longest, of people if it can."""
    if isinstance(source, DiseaseFreeState):
        targets = Route.joined(source.routes).targets
        return FirstCase(source, _of_people(source.definition, targets)[0])
    targets, stays = source.routes[source.leading].targets, source.stays[source.leading]
    candidates = _of_people(source.baseline.definition, targets)
    state = max(candidates, key=lambda target: float(np.mean(stays.get(target, 0))))
    return FirstCase(source.baseline, state, source)


def _of_people(definition: Definition, states: Iterable[int]) -> list[int]:
    """Return those of some states that are of people, or all of them if none is."""
    return [state for state in states if definition.states[state].is_people] or list(states)


def with_first_cases(
    first: FirstCase, cell: int | None, *, steps: int | None = None, cases: int = 1
) -> Space:
    """Return the space free of disease, but for new cases: that cell, or some at random."""
    baseline, state = first.baseline, first.state
    space, definition = baseline.individuals, baseline.definition
    if cell is not None and space.cells.roster.rows and space.cells.roster.kind == "table":
        raise InputError(Message("cohorts.start-has-no-id", option("start_at")))
    # A first case that is left out falls back to the first state, unless that is of another kind.
    instead = np.arange(len(definition.states), dtype=np.uint8)
    if not all(each.is_people for each in definition.states):
        for infected, counterpart in healthy_counterparts(definition).items():
            instead[infected] = counterpart or infected
    named, states = space.named[0], instead[space.named[1]]
    kept = ~np.isin(states, list(definition.infected)) & (named != cell)
    placements = [replace(p, state=int(instead[p.state])) for p in definition.placements]
    placements = [p for p in placements if p.state not in definition.infected]
    among = _where_people_are(definition, placements)
    healthy = definition.all_states - definition.infected
    of_healthy = [rule for rule in definition.rules if healthy.intersection(rule.origins)]
    if not baseline.is_initial and any(healthy.intersection(r.targets) for r in of_healthy):
        kept[:], size = False, space.cells.population
        counts = [int(total * (size - 1) / size) for total in baseline.totals]
        among = None
        placements = [_at_random(s, count) for s, count in enumerate(counts) if s and count]
    named, states = named[kept], states[kept]
    if cell is None:
        placements.insert(0, _at_random(state, cases, among))
    else:
        named, states = np.append(named, cell), np.append(states, np.uint8(state))
    clock = definition.clock
    clock = clock if steps is None else replace(clock, until=steps * clock.step)
    plans = tuple(
        replace(plan, moves=tuple(move for move in plan.moves if not _seeds(move, definition)))
        for plan in definition.interventions
    )
    definition = replace(definition, placements=tuple(placements), clock=clock, interventions=plans)
    definition = replace(definition, measures=())
    return replace(space.redefined(definition), named=(named, states))


def _where_people_are(definition: Definition, placements: list[Placement]) -> Node | None:
    """Return a condition that keeps a first case off the cells that `initial` gives to vectors."""
    is_default = definition.states[0].is_people
    others = [p for p in placements if definition.states[p.state].is_people != is_default]
    if not (places := [tree.as_truth(p.selection.where) for p in others if p.selection.where]):
        return None
    return tree.op("not", tree.joined("or", places)) if is_default else tree.joined("or", places)


def _at_random(state: int, count: int, where: Node | None = None) -> Placement:
    """Return the placement of so many cells in a state."""
    return Placement(state, Selection(("initial",), where, Number(float(count)), None))


def _seeds(move: Move, definition: Definition) -> bool:
    """Tell whether a move brings in new cases."""
    return move.target in definition.infected and definition.infected.isdisjoint(move.origins)


def _infected_people(space: Space) -> list[int]:
    return _of_people(space.definition, sorted(space.definition.infected))


def _crossings(space: Space, outcome: Outcome) -> tuple[Reals, Reals]:
    """Return the entries into the infected states and the exits from them, by run and step."""
    infected = _infected_people(space)
    signs = np.array([(b in infected) - (a in infected) for a, b in space.definition.transitions])
    return outcome.flows[:, 1:] @ (1.0 * (signs > 0)), outcome.flows[:, 1:] @ (1.0 * (signs < 0))


class _RatioOfMeans:
    """The ratio of the means of x and y over runs, with its interval by the delta method."""

    def __init__(self) -> None:
        self.runs, self._sums = 0, np.zeros((5, 1))

    def add(self, x: Reals, y: Reals) -> None:
        """Add some runs, each with a row of values by time."""
        self.runs += len(x)
        self._sums = self._sums + np.array([term.sum(axis=0) for term in (x, y, x**2, x * y, y**2)])

    def columns(self, name: str) -> dict[str, Reals]:
        """Return the ratio and the ends of its 95% interval."""
        x, y, xx, xy, yy = self._sums
        with np.errstate(all="ignore"):
            ratio = x / y
            residuals = np.maximum(xx - 2 * ratio * xy + ratio**2 * yy, 0)
            margin = Z_95 * np.sqrt(residuals * self.runs / np.float64(self.runs - 1)) / y
            margin = margin if self.runs > 1 else margin * np.nan
            low, high = np.maximum(ratio - margin, 0), ratio + margin
        return {name: ratio, f"{name}_low": low, f"{name}_high": high}


def over_time(
    first: FirstCase,
    cell: int | None,
    engine_name: str,
    simulation: SimulationOptions,
    *,
    has_r0: bool,
) -> tuple[pd.DataFrame, int]:
    """Return r0_time.csv, and the number of runs behind it.

    `has_r0` says whether the cells' first attributes will do for R(t), where classes cannot.
    """
    space = with_first_cases(first, cell)
    cumulative = _RatioOfMeans()
    last_step = _RatioOfMeans()
    engine = engine_class(engine_name)
    replacement = None
    if first.individual and not unseen_intervention(space):
        replacement = ReplacementNumber(first.individual, space, engine)
    counts: Any = 0.0
    for outcome in _outcomes(space, engine, simulation, replacement):
        entries, exits = _crossings(space, outcome)
        cumulative.add(entries.cumsum(axis=1), exits.cumsum(axis=1))
        last_step.add(entries, exits)
        counts = counts + outcome.counts[:, 1:].sum(axis=0)
    columns = cumulative.columns("cumulative") | last_step.columns("last_step")
    table = {"t": space.definition.clock.times[1:], "cumulative": 0, "last_step": 0} | columns
    table["infected"] = counts[:, _infected_people(space)].sum(axis=1) / last_step.runs
    table["replacement"] = np.nan
    if replacement and (has_r0 or replacement.is_of_odes):
        table["replacement"] = replacement.values()[1:]
    return pd.DataFrame(table), last_step.runs


def _outcomes(
    space: Space,
    engine: type[Engine],
    simulation: SimulationOptions,
    replacement: ReplacementNumber | None,
) -> Iterator[Outcome]:
    """Yield the runs, or the solution, and tell `replacement` of each."""
    if not engine.solves_equations:
        for outcome in simulation.outcomes(space, 10_000, engine_type=engine):
            if replacement:
                replacement.add_runs(outcome.counts)
            yield outcome
    else:
        system = CompartmentSystem(space, is_continuous=engine.is_continuous)
        solution = Solution(system, by_class=True).advance()
        if replacement:
            replacement.add_solution(system, solution.counts)
        yield solution.outcome()


def _counting_engine(space: Space) -> type[Engine] | None:
    """Return an engine with the automaton's law that only counts the cells, if one can run."""
    for engine in map(engine_class, engine_names(runs_rules=True)):
        if engine.is_stochastic and not (engine.has_individuals or engine.is_continuous):
            with contextlib.suppress(InputError):
                engine(space, RunOptions(0)).check()
                return engine
    return None


def follower(first: FirstCase, name: str) -> str:
    """Return the engine that follows an outbreak. Millions in cohorts are spared the automaton."""
    cells = first.baseline.cells
    is_many = cells.weights is not None and cells.population > _MAX_SIMULATED
    if is_many and engine_class(name) is AutomatonEngine:
        return (_counting_engine(with_first_cases(first, None)) or AutomatonEngine).name
    return name


def _simulator(space: Space, *, is_listed: bool) -> type[Engine]:
    """Return the engine for the simulations that nobody asked for by name."""
    if not is_listed and (engine := _counting_engine(space)):
        return engine
    if space.cells.size > _MAX_SIMULATED and not is_listed:
        raise Undefined(Message("cohorts.too-many-to-simulate"))
    return AutomatonEngine


def outbreak_chance(
    first: FirstCase, cell: int | None, simulation: SimulationOptions
) -> dict[str, float]:
    """Return the simulated chance that one case starts a large outbreak."""
    space, states = with_first_cases(first, cell), first.baseline.definition.states
    infected = list(space.definition.infected)
    others = sum(n for s, n in zip(states, first.baseline.totals, strict=True) if not s.is_people)
    engine = _simulator(space, is_listed=first.baseline.space.is_listed)
    try:
        batches = [
            (_crossings(space, outcome)[0].sum(axis=1), outcome.counts[:, -1, infected].sum(axis=1))
            for outcome in simulation.outcomes(space, 2000, 10, engine)
        ]
    except InputError:
        raise Undefined("run_fails") from None
    infections, still_infected = map(np.concatenate, zip(*batches, strict=True))
    chance = large_outbreaks(infections, still_infected, space.cells.population - round(others))
    return dataclasses.asdict(chance) | {"runs": len(infections)}


def experimental_threshold(
    model_at: Callable[[float], IndividualR0],
    exact: float,
    cell: int | None,
    simulation: SimulationOptions,
) -> dict[str, float]:
    """Find where one step from one case gives as many infections as recoveries, as Hernández does.

    A line joins the ratios on either side of the exact value, which use common random numbers.
    """
    ends = []
    for value in (0.9 * exact, 1.1 * exact):
        individual, ratio = model_at(value), _RatioOfMeans()
        has_clocks = any(rule.kind == "after" for rule in individual.cells.definition.rules)
        has_clocks |= bool(tree.find(tree.TimeInState, *r0_trees(individual.cells.definition)))
        if len(individual.stays[individual.leading]) > 1 or has_clocks:
            raise Undefined("not_one_step")
        space = with_first_cases(first_case(individual), cell, steps=1)
        engine = _simulator(space, is_listed=individual.baseline.space.is_listed)
        for outcome in simulation.outcomes(space, 1_000_000, engine_type=engine):
            ratio.add(*_crossings(space, outcome))
        ends.append(np.concatenate(list(ratio.columns("r").values())))
    with np.errstate(all="ignore"):
        middle, *bounds = exact * (0.9 + 0.2 * (1 - ends[0]) / (ends[1] - ends[0]))
    if not np.isfinite([middle, *bounds]).all():
        raise Undefined("too_few_runs")
    low, high = float(min(bounds)), float(max(bounds))
    return {"value": float(middle), "low": low, "high": high, "runs": ratio.runs}
