"""What the functions of a loop over events share, and the writer of their code."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.source import Slot, Source
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.continuous.algebra import Product
from epicell._engines.continuous.plan import Plan
from epicell._engines.continuous.sums import LiveTotal, Sum
from epicell._engines.native import driver
from epicell._messages import Message
from epicell._model.expressions import stream_of
from epicell._results.recorders.base import Code, Event
from epicell._space.layers.codegen import once_per_kernel

NUMBER, EXIT, TARGET, IS_STALE = range(4)
"""`EventContext.event`: the number of the current event in its step, its exit and its target, and
whether the sums and weights must be worked out anew."""
_LOCALS = {"size": driver.SIZE, "run": driver.RUN, "step": driver.STEP}
_EVENT_STREAM = stream_of("events")
_BASE_EVENTS, _EVENTS_PER_CELL, _MAX_EVENTS = 10_000_000, 100, 4_000_000_000


class EventContext(Context):
    """A kernel in continuous time. The automaton's code is shown no rules, so it writes no clocks.

    Events change `state` and `totals` in place.

    Attributes:
        now: The current time, as an array of one.
        sums: Those that some code reads, and that must therefore be kept.
        indexed: The sums whose sources some code chooses among.
        listeners: Write what the recorders do after an event.
        record_source: Writes what is done with the source of an infection, if it is wanted.
    """

    def __init__(self, plan: Plan, *, lists_cells: bool) -> None:
        super().__init__(plan.space, Source(), lists_cells=lists_cells)
        self.plan, self.definition = plan, replace(self.definition, rules=())
        self.event = self.source.memory("event", "int64", IS_STALE + 1)
        self.now = self.source.memory("now", "float64", 1)
        self.sums: list[Sum] = []
        self.indexed: list[Sum] = []
        self.listeners: list[Callable[[Code, Event], None]] = []
        self.record_source: Callable[[Writer, str, str], None] | None = None


@once_per_kernel
def _address(context: Context, name: str) -> Slot:
    return context.source.integer(name, 0)


class EventWriter(Writer):
    """Writes code in which each event has draws of its own.

    Attributes:
        label: The code for the current pool, where there is no current cell.
        totals: The variable of each state's count, where those are not read from memory.
    """

    context: EventContext

    def __init__(self, context: EventContext, stage: Stage = Stage.AFTER_INTERVENTIONS) -> None:
        super().__init__(context, stage)
        self.label = ""
        self.totals: list[str] = []

    def key(self, stream: int) -> str:
        """Draws that are made for a move, or at the start, are the automaton's."""
        if self.stage != Stage.AFTER_INTERVENTIONS:
            return super().key(stream)
        return f"branch({super().key(stream)}, {self.at(self.context.event, NUMBER)})"

    def uniform(self, number: str, stream: int = _EVENT_STREAM) -> str:
        """Return one of a step's draws, which is strictly between 0 and 1."""
        bits = f"(branch({super().key(stream)}, {number}) >> 12) & {2**52 - 1}"
        return f"((to_float({bits}) + 0.5) * {2.0**-52!r})"

    def invoke(self, function: str, argument: str = "0") -> None:
        """Call one of the kernel's functions, unless it turns out to have no code."""
        self.line(f"call({self.use(_address(self.context, function))}, frame, {argument})")

    @contextlib.contextmanager
    def counting(self, first: str, end: str) -> Iterator[str]:
        """Loop over a short range, whose `end` is read from memory each time.

        LLVM would unroll a loop over `range`, and its end would then be mispredicted twice.
        """
        k = self.let("k", first)
        with self.block(f"while {k} < {end}"):
            yield k
            self.line(f"{k} += 1")

    def forget(self) -> None:
        """Have trees evaluated anew from here on, since what they read has changed."""
        self.known = {}

    def limit_events(self, number: str) -> None:
        """Leave the loop with an error if a step has had too many events."""
        population, source = self.context.cells.population, self.source
        most = min(_BASE_EVENTS + _EVENTS_PER_CELL * population, _MAX_EVENTS)
        with self.block(f"if {number} > {self.use(source.integer('max_events', most))}"):
            message = Message("continuous.too-many-events", limit=most)
            self.fail(source.check(("rules",), message), "0.0", "-1")
            self.line("break")

    def define(self, name: str, argument: str) -> None:
        """Make its lines a function of the kernel."""
        if self.body:
            body = self._finish()
            lines = [f"{local} = frame[{slot}]" for local, slot in _LOCALS.items()]
            self.source.function_slots[name] = _address(self.context, name).number
            self.source.define(name, argument, ["thread = 0", *lines, *body.fetches, *body.lines])


@contextlib.contextmanager
def function(context: EventContext, name: str, argument: str = "i") -> Iterator[EventWriter]:
    """Open a function of one integer. Numba compiles several short ones sooner than one long."""
    yield (code := EventWriter(context))
    code.define(name, argument)


@emit.register
def _total(node: LiveTotal, code: Writer) -> Value:
    if isinstance(code, EventWriter) and code.totals:
        return Value(" + ".join(code.totals[state] for state in sorted(node.states)))
    counts = (code.at(code.context.totals, state) for state in sorted(node.states))
    return Value(" + ".join(counts), "integer")


@emit.register
def _product(node: Product, code: Writer) -> Value:
    factors = list(map(code.real, node.args))
    has_zero = " | ".join(f"({factor} == 0.0)" for factor in factors)
    return Value(f"select({has_zero}, 0.0, {' * '.join(factors)})")
