"""The exact likelihood of who was infected when.

The event times and the deterministic rules give every cell's state at every step. Given the states
at one step, cells move independently, as in a chain-binomial model. So the likelihood is the
product, over cells and steps, of the probability of the transition that was made.
"""

from typing import Any

import numpy as np

from epicell._analysis.fitting.event_times import EventTimes
from epicell._analysis.fitting.observability import Observability, is_deterministic
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.state_history import CellSteps, Evaluator, StateHistory
from epicell._engines.compartments.chances import first_to_fire, weigh
from epicell._engines.native.timing import STATUS_SLOTS, switch
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.tree import Node
from epicell._space.model_family import ParameterValues
from epicell._space.space import Space


class _FiringProbabilities:
    """The probability that each of one state's rules is the one to fire, for some cell-steps."""

    def __init__(self, rows: CellSteps, rules: list[Rule]) -> None:
        self.rules, self.clock = rules, rows.history.definition.clock
        self.steps_in_state = None
        if any(rule.kind == "after" for rule in rules):
            self.steps_in_state = rows.column(rows.history.steps_in_state[rows.steps, rows.cells])
        self.evaluators = [
            (rows.compile(rule.when or tree.ONE), rows.compile(rule.value or tree.ONE))
            for rule in rules
        ]

    def __call__(self, values: ParameterValues) -> list[Any]:
        by_rule = []
        for rule, (condition, expression) in zip(self.rules, self.evaluators, strict=True):
            value = expression(values)
            if rule.kind == "after" and self.steps_in_state:
                stay = self.clock.nearest_steps(value)
                value = 1.0 * (self.steps_in_state(values) >= stay)
            is_valid = (value >= 0) & ((value <= 1) | (rule.kind == "rate"))
            by_rule.append(weigh(1.0 * (condition(values) != 0), np.where(is_valid, value, np.nan)))
        return first_to_fire([rule.kind for rule in self.rules], by_rule, self.clock.step)


class _StateFactor:
    """The factor of the likelihood for all the steps that cells began in one state.

    Attributes:
        rows: Those cell-steps, with equal ones merged.
        multiplicities: How many cell-steps each row stands for.
    """

    def __init__(self, rows: CellSteps, rules: list[Rule], tracked: set[int]) -> None:
        next_states = rows.history.states[rows.steps + 1, rows.cells]
        # The history does not tell apart the states that are not tracked, so any of them matches.
        is_untracked = ~np.isin(next_states, list(tracked))

        def matches(target: int) -> Evaluator:
            return rows.column((next_states == target) | (is_untracked & (target not in tracked)))

        self.rows, self._firing = rows, _FiringProbabilities(rows, rules)
        self._branches = [
            [(matches(b), rows.compile(p)) for b, p in zip(rule.targets, rule.split, strict=True)]
            for rule in rules
        ]
        self._stayed = rows.column(next_states == rows.state)
        self.multiplicities = rows.merge_duplicates()

    def __call__(self, values: ParameterValues) -> Reals:
        """Return the log probability of each row's transition."""
        firing = self._firing(values)
        by_firing = sum(
            probability * sum(matches(values) * share(values) for matches, share in branches)
            for probability, branches in zip(firing, self._branches, strict=True)
        )
        return np.asarray(np.log(by_firing + self._stayed(values) * np.maximum(1 - sum(firing), 0)))


class HistoryLikelihood:
    """The history of states that event times imply for a model, and its likelihood."""

    def __init__(self, space: Space, events: EventTimes) -> None:
        self.definition = space.definition
        self.observability = Observability(space, set(events.entered))
        self.history = StateHistory(space, events.steps)
        self._reconstruct(events)
        tracked, self._factors = self.observability.relevant | self.observability.observed, []
        for state in sorted(self.observability.relevant):
            steps, cells = np.nonzero(self.history.states[:-1] == state)
            if len(cells):
                rows = CellSteps(self.history, state, steps, cells)
                self._factors.append(_StateFactor(rows, self._rules_from(state), tracked))

    @property
    def nanoseconds(self) -> int:
        """Roughly how long one evaluation takes."""
        costs = [100_000 + f.rows.n_exposures + 100 * len(f.multiplicities) for f in self._factors]
        return max(1, sum(costs))

    def log_likelihood(self, values: ParameterValues) -> float:
        """Return the log likelihood, with `values` in place of the model's own parameters."""
        return float(sum((f(values) * f.multiplicities).sum() for f in self._factors))

    def impossible_event(self) -> Message:
        """Describe an early transition in the data that the model's own values do not allow."""
        names = [state.name for state in self.definition.states]
        for factor in self._factors:
            with np.errstate(all="ignore"):
                log_probabilities = np.broadcast_to(factor({}), len(factor.multiplicities))
            if len(impossible := np.flatnonzero(~np.isfinite(log_probabilities))):
                row = impossible[factor.rows.steps[impossible].argmin()]
                step, cell = factor.rows.steps[row], factor.rows.cells[row]
                origin, target = (names[s] for s in self.history.states[step : step + 2, cell])
                name = self.history.cells.roster.name_of(cell)
                event = {"cell": name, "time": self.definition.clock.times[step + 1]}
                if origin == target:
                    return Message("fits.event-stays", state=origin, **event)
                return Message("fits.event-moves", origin=origin, target=target, **event)
        return Message("fits.event-unknown")

    def _rules_from(self, state: int) -> list[Rule]:
        return [rule for rule in self.observability.rules if state in rule.origins]

    def _reconstruct(self, events: EventTimes) -> None:
        """Fill in the history step by step, in the order in which the automaton works."""
        history, observability = self.history, self.observability
        history.states[0, history.cells.existing] = observability.initial_states()
        status = np.zeros((len(self.definition.interventions), STATUS_SLOTS))
        for step in range(events.steps + 1):
            states = history.states[step]
            for state, times in [(observability.entry, events.infected), *events.entered.items()]:
                states[(times == step) if step else (times <= 0)] = state
            if step:
                stayed = states == history.states[step - 1]
                history.steps_in_state[step, stayed] = history.steps_in_state[step - 1, stayed] + 1
                history.in_force[step] = history.in_force[step - 1]
            self._switch_interventions(step, status)
            if step < events.steps:
                history.states[step + 1] = states
                for state in observability.relevant:
                    self._apply_deterministic_rules(step, state)

    def _switch_interventions(self, step: int, status: Reals) -> None:
        """Start and end interventions by the automaton's own routine, which keeps `status`."""
        clock = self.definition.clock

        def holds(condition: Node) -> bool:
            # The condition is about the whole population, so any one cell gives its value.
            rows = CellSteps(self.history, 0, np.array([step]), np.array([0]))
            return bool(np.any(rows.compile(condition)({})))

        for k, plan in enumerate(self.definition.interventions):
            when, until = holds(plan.when or tree.ONE), holds(plan.until or tree.ZERO)
            timing = [plan.at, plan.every, plan.lasts, plan.ends_at]
            switch(status[k], timing, clock.times[step], clock.step, when, until)
            self.history.in_force[step, k] = status[k, 0]

    def _apply_deterministic_rules(self, step: int, state: int) -> None:
        """Make the transitions out of a state that are certain, and that the data do not show."""
        history = self.history
        rules = [rule for rule in self._rules_from(state) if is_deterministic(rule)]
        cells = np.flatnonzero(history.states[step] == state)
        if not rules or not len(cells):
            return
        rows = CellSteps(history, state, np.full(len(cells), step), cells)
        for rule, probability in zip(rules, _FiringProbabilities(rows, rules)({}), strict=True):
            if hidden := [b for b in rule.targets if b not in self.observability.observed]:
                fires = np.broadcast_to(probability, len(cells)) > 0
                history.states[step + 1, cells[fires]] = hidden[0]
