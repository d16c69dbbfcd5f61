"""The points in a run at which generated code can be placed."""

import enum

from epicell._engines.native import driver


class Stage(enum.Enum):
    """One part of a phase. A phase is a compiled function, which runs its stages in this order."""

    SETUP = driver.SETUP, 0
    """Once for each set of parameter values, before any run that uses them."""

    INIT_ATTRIBUTES = driver.START, 0
    INIT_STATES = driver.START, 1
    INIT_LAYERS = driver.START, 2
    """Attributes, states and totals are ready. Per-run memory holds what the last run left."""
    STARTED = driver.START, 3

    BEFORE_INTERVENTIONS = driver.INTERVENE, 0
    """The run is as it was recorded at the time of this step."""
    INTERVENE = driver.INTERVENE, 1
    AFTER_INTERVENTIONS = driver.INTERVENE, 2

    COMMIT_MOVE = driver.AFTER_MOVE, 0
    LAYERS_AFTER_MOVE = driver.AFTER_MOVE, 1
    """After each move of an intervention. `next_state` holds the states before it."""
    MOVED = driver.AFTER_MOVE, 2

    REFRESH = driver.REFRESH, 0
    """Before the rules, and before all else that reads neighbours. It may run often in a step."""

    BEFORE_RULES = driver.RULES, 0
    """This stage and the next two run on many threads, for the cells from `first` to `last`."""
    RULES = driver.RULES, 1
    AFTER_RULES = driver.RULES, 2

    BEFORE_COMMIT = driver.COMMIT, 0
    """The rules have been applied, but all is still as they saw it."""
    COMMIT_STEP = driver.COMMIT, 1
    LAYERS_AFTER_STEP = driver.COMMIT, 2
    """States, attributes and totals are the new ones. `next_state` holds the old states."""
    STEPPED = driver.COMMIT, 3

    FINISH = driver.FINISH, 0
    """Here `step` is the number of steps, which is the index of the last recorded time."""

    @property
    def phase(self) -> int:
        """The slot of the frame that holds the address of the stage's function."""
        return int(self.value[0])
