"""What a layer needs in order to write its part of the automaton's kernel.

The generator asks in two passes. First a layer lowers each sum over its neighbours to the cheapest
nodes that serve: a `Tally`, which is kept up to date, or a `Gather`, which is a loop. Then it
writes the code of those nodes, through the `Kernel` and the `Code` that the generator hands it. So
this package imports no engine, and loading a model does not load Numba.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, Concatenate, Literal, NamedTuple, ParamSpec, Protocol, TypeVar

from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.tree import ONE, ZERO, Needs, Node, States, op
from epicell._space.cells import Cells

Slot = Any
"""The handle of an array or an integer that a kernel is given at run time."""
StageName = Literal["INIT_LAYERS", "REFRESH", "LAYERS_AFTER_MOVE", "LAYERS_AFTER_STEP"]
"""When a layer's own code runs: as a run starts, before the rules, or after states have changed."""
RULES_READER = 0
"""The rules, as a reader of sums. A move or a measure is another, with its own number."""
_Arguments = ParamSpec("_Arguments")
_T = TypeVar("_T")
_Kernel = TypeVar("_Kernel")
"""A `Kernel`, or the generator's own `Context`. Both have `slots`."""


class Neighbour(NamedTuple):
    """The code for the current neighbour: its index, its distance and how many it stands for."""

    cell: str
    distance: str = "0.0"
    copies: str = "1"


class Slots(Protocol):
    """Declares what a kernel is given. Its `memory` is the state of a run, and is checkpointed."""

    def integer(self, stem: str, value: int) -> Slot: ...
    def input(self, stem: str, array: Any, dtype: str, *, by_word: bool = False) -> Slot: ...
    def memory(self, stem: str, dtype: str, size: int) -> Slot: ...
    def scratch(self, stem: str, dtype: str, size: int) -> Slot: ...
    def check(self, keys: Keys, subject: str, kind: str = "", /) -> int: ...
    def once(self, key: Hashable, make: Callable[[], _T]) -> _T: ...


class Code(Protocol):
    """Writes lines for the cell `i`, as the generator's `Writer` describes.

    A routine is a compiled function, or the name of one in `_engines.native`.
    """

    def line(self, *texts: str) -> None: ...
    def block(self, header: str) -> AbstractContextManager[None]: ...
    def fresh(self, stem: str) -> str: ...
    def let(self, stem: str, text: str) -> str: ...
    def use(self, argument: Slot) -> str: ...
    def at(self, array: Slot, index: Any) -> str: ...
    def call(self, routine: Callable[..., Any] | str, *arguments: Any) -> str: ...
    def run(self, routine: Callable[..., Any] | str, *arguments: Any) -> None: ...
    def key(self, stream: int) -> str: ...
    def fail(self, check: int, value: Any, cell: str = "i") -> None: ...
    def real(self, node: Node) -> str: ...
    def boolean(self, node: Node) -> str: ...
    def is_in(self, cell: str, states: States) -> str: ...
    def shared(self) -> AbstractContextManager["Code"]: ...
    def reading(self, neighbour: Neighbour) -> AbstractContextManager[None]: ...


class Kernel(NamedTuple):
    """The kernel that is being written, as a layer sees it.

    Attributes:
        state: The array of the cells' states.
        old_state: In a stage that follows a change, the states before it.
        chunk_size: The most cells that `Counts.fill_chunk` is asked for at once.
        attribute: Returns the array of an attribute's current values.
        sites: Returns the array of each cell's site.
        fragment: Opens a piece of code that will run in a stage.
        add_visits: Notes how many neighbours a loop takes a cell through, to size batches of runs.
        refreshing: Opens a piece of REFRESH that runs only when one reader is about to read.
        task: Opens a piece of a stage, for one reader or for all, that any thread may run while
            others run the tasks next to it. It must not read what those write.
        each_where: Opens a loop over the cells `i` in some states for which a value is not 0.
        mark_where: Writes the code that fills an array with the set of cells that meet a condition.
    """

    cells: Cells
    slots: Slots
    state: Slot
    old_state: Slot
    chunk_size: int
    attribute: Callable[[str], Slot]
    sites: Callable[[], Slot]
    fragment: Callable[[StageName], AbstractContextManager[Code]]
    add_visits: Callable[[float], None]
    refreshing: Callable[[int], AbstractContextManager[Code]]
    task: Callable[[StageName, int | None], AbstractContextManager[Code]]
    each_where: Callable[[Any, States, Node], AbstractContextManager[None]]
    mark_where: Callable[[Any, Node, Slot], None]


def once_per_kernel(
    declare: Callable[Concatenate[_Kernel, _Arguments], _T],
) -> Callable[Concatenate[_Kernel, _Arguments], _T]:
    """Make a function run once for each kernel and set of arguments.

    Such a function declares some slots, writes the fragments that keep them up to date, and
    returns their handles. Whoever needs the slots calls it, at any time before assembly.
    """

    @functools.wraps(declare)
    def cached(kernel: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _T:
        key = (declare, *args, *kwargs.items())
        slots: Slots = kernel.slots
        return slots.once(key, lambda: declare(kernel, *args, **kwargs))

    return cached


@dataclass(frozen=True)
class Tally(Node):
    """How many in a layer have a state from `low` to `high`. It may include the cell itself."""

    layer: Any
    low: int
    high: int
    own_needs = Needs.NEIGHBOURS


@dataclass(frozen=True)
class Gather(tree.ContactTerm):
    """The sum of its first argument over neighbours, of whom there are none if its second is 0."""

    layer: Any


@dataclass(frozen=True)
class Copies(Node):
    """How many neighbours the current one stands for, since the sum cannot tell them apart."""

    own_needs = Needs.SOURCE


@dataclass(frozen=True)
class Lookup(Node):
    """A kind of layer's own node, which is as cheap as reading an array, and writes itself."""

    is_scattered: ClassVar[bool] = False
    """Whether neighbouring cells read far apart, which vector instructions do slowly."""

    def reached(self, kernel: Kernel) -> Slot | None:
        """Return a set of cells outside which the value is 0, if it keeps one."""
        return None

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        """Return the code for the value of the cell `i`, and its type: real or integer."""
        raise NotImplementedError


class ByLabel(NamedTuple):
    """Each cell's label, the number of labels, and a real value for each label."""

    labels: Slot
    n_labels: int
    values: Slot


@dataclass(frozen=True)
class LabelLookup(Lookup):
    """A value that is the same for all the cells with one label, so that a chance can be too."""

    @property
    def labelling(self) -> Hashable:
        """What the lookups that have the same labels have in common."""
        raise NotImplementedError

    def by_label(self, kernel: Kernel) -> ByLabel:
        """Declare the arrays, and the code that keeps them true."""
        raise NotImplementedError

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        labels, _, values = self.by_label(kernel)
        return code.at(values, code.at(labels, "i")), "real"


class Counts(NamedTuple):
    """The array of a tally, by cell or else by each cell's label in `labels`.

    With `fill_chunk` it holds one chunk, and that writes the code which counts from a first cell to
    a last one.
    """

    array: Slot
    labels: Slot | None = None
    fill_chunk: Callable[[Code, str, str], None] | None = None


class Query(NamedTuple):
    """Which neighbours a sum is over.

    `itself` is 1 if the cell is in the `states`, and otherwise 0. With `has_holes`, a run may start
    with some cells absent. `reader` numbers what the sum is for. With `is_from_sources`, the sum is
    best made by going through the sources, since no tally tells which cells have any.
    """

    cells: Cells
    states: States
    itself: Node
    has_holes: bool
    reader: int = RULES_READER
    is_from_sources: bool = False

    @property
    def counts_all(self) -> bool:
        return self.states == self.cells.definition.all_states

    def tally(self, layer: Any) -> Node:
        """Return the sum of a layer's tallies of these states."""
        return add(Tally(layer, low, high) for low, high in state_ranges(self.states))


class Count(NamedTuple):
    """A layer's count of neighbours, as `tallies` - `itself` + `rest`.

    The parts are apart so that the tallies of all layers make one sum, which can index a table.
    """

    tallies: Node = ZERO
    itself: Node = ZERO
    rest: Node = ZERO


def total_count(*counts: Count) -> Node:
    """Return the sum of some layers' counts."""
    tallies, itself = add(c.tallies for c in counts), add(c.itself for c in counts)
    return add([without_self(tallies, itself), *(c.rest for c in counts)])


def without_self(count: Node, itself: Node) -> Node:
    """Take the cell out of a count. A cell in no group has the count 0 already."""
    return count if itself == ZERO else op("max", op("-", count, itself), ZERO)


def add(terms: Iterable[Node]) -> Node:
    """Return the sum of the terms that are not plainly 0."""
    return tree.joined("+", [term for term in terms if term != ZERO])


def weighted(value: Node, weight: Node | None) -> Node:
    """Return what one neighbour adds to a sum. A weight of 0 hides even an infinite value."""
    if weight is None or weight == ONE:
        return value
    return weight if value == ONE else op("weigh", value, weight)


def state_ranges(states: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Yield the first and the last of each range of consecutive states."""
    for _, run in itertools.groupby(enumerate(sorted(states)), lambda pair: pair[1] - pair[0]):
        members = [state for _, state in run]
        yield members[0], members[-1]


def keep_counting(
    kernel: Kernel, tally: Tally, routine: str, *arrays: Any, recounts: Collection[StageName] = ()
) -> None:
    """Count at the start of a run, and then follow the cells that change state.

    A layer `recounts` in the stages before which its contacts may have changed.
    """
    counts_all = (tally.low, tally.high) == (0, len(kernel.cells.definition.states) - 1)
    stages: dict[StageName, bool] = {
        "INIT_LAYERS": True,
        "LAYERS_AFTER_MOVE": "LAYERS_AFTER_MOVE" in recounts,
        "LAYERS_AFTER_STEP": "LAYERS_AFTER_STEP" in recounts,
    }
    for stage, afresh in stages.items():
        if afresh or not counts_all:
            with kernel.task(stage, None) as code:
                change = kernel.old_state, kernel.state, "size"
                code.run(routine, *change, tally.low, tally.high, int(afresh), *arrays)
