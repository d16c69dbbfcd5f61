"""What all the fragments of one kernel share: the model, and the arrays that every kernel has."""

from collections.abc import Callable
from typing import NamedTuple

from epicell._engines.automaton.generate.lowering import Lowering
from epicell._engines.automaton.generate.source import Slot, Source
from epicell._engines.native.scalars import WIDTH
from epicell._engines.native.timing import STATUS_SLOTS
from epicell._model.definition import Rule
from epicell._space.layers.codegen import RULES_READER, once_per_kernel
from epicell._space.space import Space


class Arrivals(NamedTuple):
    """A set of cells, to which a step adds those that a rule takes from one state to another.

    `selects` is given the origin, the rule and the target. Whoever reads the set empties it.
    """

    cells: Slot
    selects: Callable[[int, Rule, int], bool]


class Context:
    """A model, and the kernel that is being written for it.

    A position with no cell holds the state `absent`, one past the last. The rules read `state` and
    write `next_state`, and then the two are swapped. `moved` counts each thread's transitions
    until they are added to `totals`.
    """

    def __init__(
        self, space: Space, source: Source, *, has_holes: bool = False, lists_cells: bool = True
    ) -> None:
        self.space, self.cells, self.definition = space, space.cells, space.definition
        self.source, self.lower = source, Lowering(space, has_holes=has_holes)
        self.size, self.absent = self.cells.size * lists_cells, len(self.definition.states)
        self.transitions = self.definition.transitions
        self.attributes: dict[str, str] = {}
        """The name of the slot of each attribute that the kernel uses."""
        self.visits: list[float] = []
        """For each loop over neighbours, how many a cell may go through in a step."""
        self.arrivals: list[Arrivals] = []
        """The sets that the step must fill. They are declared before it is written."""
        self.placed: list[Slot] = []
        """The sets to which a move adds the cells that it puts in a state, even their own."""
        self._last_reader = RULES_READER
        self.words = source.integer("words", -(-self.size // WIDTH))
        self.steps = source.integer("steps", self.definition.clock.steps)
        self.constants = source.input("constants", [], "float64")
        self.times = source.input("times", self.definition.clock.times, "float64")
        self.state = source.memory("state", "uint8", self.size, self.absent)
        self.next_state = source.memory("new", "uint8", self.size, self.absent)
        self.totals = source.memory("totals", "int64", self.absent)
        n_interventions = len(self.definition.interventions)
        self.status = source.memory("status", "float64", STATUS_SLOTS * n_interventions)
        self.moved = source.scratch("moved", "int64", len(self.transitions))

    def new_reader(self) -> int:
        """Return a number for something that reads sums of its own, apart from the rules."""
        self._last_reader += 1
        return self._last_reader

    @property
    def slots(self) -> Source:
        """The source, by the name under which layers and `once_per_kernel` know it."""
        return self.source


@once_per_kernel
def constant_table(context: Context, values: tuple[float, ...]) -> Slot:
    """Declare an array of real numbers that no parameter changes."""
    return context.source.input("table", values, "float64")
