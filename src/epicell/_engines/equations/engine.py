"""The equations as engines: differential ones, and the mean field in whole steps."""

import functools
from typing import TYPE_CHECKING, Any

from epicell._engines.base import Arrays, Engine, State, refuse
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message, option

if TYPE_CHECKING:
    from epicell._engines.equations.ensemble import OdeSolver
    from epicell._engines.equations.solution import Solution
    from epicell._results.outcome import Outcome
    from epicell._space.arrays import Reals

_SOLUTION_CELL_STEPS = 3e7
"""Roughly how many of the automaton's cell-steps take as long as one solution."""


class EquationsState(State):
    """A solution under way. All its runs are the same, so only one is computed."""

    def __init__(self, engine: Engine, runs: range, solution: "Solution") -> None:
        super().__init__(engine, runs)
        self.solution, self.step = solution, solution.step

    def arrays(self) -> Arrays:
        """SciPy's solvers cannot be saved, and need not be: the step alone fixes a solution."""
        return {}

    def load(self, step: int, saved: Arrays) -> bool:
        self.engine.advance(self, step)
        return True

    def copy(self) -> "EquationsState":
        return EquationsState(self.engine, self.runs, self.solution.copy())

    def outcome(self) -> "Outcome":
        from epicell._results.outcome import merge_outcomes

        return merge_outcomes([self.solution.outcome()] * len(self.runs))


class _SolvedState(EquationsState):
    """Runs that each have their own parameters, and were solved to their end at once."""

    def __init__(self, engine: Engine, runs: range, solved: "Outcome") -> None:
        State.__init__(self, engine, runs)
        self._solved, self.step = solved, engine.steps

    def outcome(self) -> "Outcome":
        return self._solved


class _EquationsEngine(Engine):
    """What the two engines share: both advance a `Solution` of the compartment system."""

    is_stochastic = False
    solves_equations = True
    own_recorders = ("counts", "flows", "counts_by")

    def check(self) -> None:
        if self.options.record.cells:
            raise InputError(Message("runs.equations-have-no-cells", option("cells")))
        super().check()

    def check_pausing(self) -> None:
        refuse(Message("runs.solved-at-once"), checkpoint_every=True)

    def start(self, runs: range, threads: int = 1) -> EquationsState:
        from epicell._engines.compartments.system import CompartmentSystem
        from epicell._engines.equations.solution import Solution

        options, by = self.options, self.options.record.by
        system = CompartmentSystem(self.space, is_continuous=self.is_continuous, by=by)
        return EquationsState(self, runs, Solution(system, options.method, options.solver_step))

    def advance(self, state: EquationsState, step: int, progress: Progress | None = None) -> None:
        if isinstance(state, _SolvedState):
            return
        state.solution.advance(step)
        state.step = step
        if step == self.steps:  # It spares `summary` a second solution.
            vars(self)["_whole_solution"] = state.solution

    @functools.cached_property
    def _solvers(self) -> "dict[Any, OdeSolver]":
        return {}

    def start_ensemble(
        self, family: Any, samples: "Reals", runs: range, cycle: int, threads: int
    ) -> State | None:
        """A posterior and a walk need many runs, which a compiled kernel makes quickly."""
        from epicell._engines.equations.ensemble import FOR_FITS, FOR_RUNS, OdeSolver

        has_walks = bool(family.base.definition.walks)
        is_as_fitted = has_walks and self.is_continuous
        # The points of a sweep, which have a cycle, give the very numbers of runs made one by one.
        if self.options.method != "auto" or (cycle and not is_as_fitted):
            return None
        if family not in self._solvers:
            self._solvers[family] = OdeSolver(
                family,
                self.options.record.by,
                is_continuous=self.is_continuous,
                tolerances=FOR_FITS if is_as_fitted else FOR_RUNS,
            )
        if not (solver := self._solvers[family]).is_compiled:
            return None
        if not (has_walks or solver.accepts(samples)):
            return None  # Solved on its own, the sample that is not valid says why.
        state = _SolvedState(self, runs, solver(samples, threads, must_solve=True))
        state.parameters = family.values(samples)
        return state

    @functools.cached_property
    def _whole_solution(self) -> "Solution":
        solution = self.start(range(1)).solution
        solution.advance(self.steps)
        return solution

    @property
    def cost(self) -> float:
        return _SOLUTION_CELL_STEPS

    def summary(self) -> dict[str, Any]:
        """Some approximations only show while the equations are solved."""
        return {
            "approximations": self._whole_solution.approximations(),
            "method": self.options.method,
            "solver_step": self.options.solver_step,
        }


class MeanFieldEngine(_EquationsEngine):
    """Follows the expected counts through the automaton's whole steps."""

    name = "mean-field"


class OdeEngine(_EquationsEngine):
    """Solves the model's ordinary differential equations."""

    name = "ode"
    is_continuous = True
    tolerance = 1e-8

    def ensemble_solver(self, family: Any) -> "OdeSolver":
        from epicell._engines.equations.ensemble import OdeSolver

        return OdeSolver(family, self.options.record.by)

    def _check_solver(self) -> None:
        solver_step, step = self.options.solver_step, self.space.definition.clock.step
        if self.options.method == "auto":
            super()._check_solver()
        elif solver_step is not None and not 0 < solver_step <= step:
            raise InputError(Message("runs.bad-solver-step", option("solver_step"), step=step))
