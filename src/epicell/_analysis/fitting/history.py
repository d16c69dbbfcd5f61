"""The exact likelihood of who fell ill when.

The data and the rules that leave nothing to chance give every cell's state at every step. The
likelihood is then the chance, under all the rules, of each step from one state to the next.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._analysis.fitting.onsets import Onsets
from epicell._analysis.fitting.past import Function, Past, Rows
from epicell._analysis.fitting.priors import Reals
from epicell._engines.equations.chances import first_to_fire
from epicell._engines.equations.values import weigh
from epicell._engines.native.stepping import STATUS_SLOTS, switch
from epicell._errors import InputError
from epicell._model import tree
from epicell._model.clock import SLACK
from epicell._model.definition import Definition, Rule
from epicell._model.tree import Needs, Node
from epicell._space.cells import attributes_in
from epicell._space.expected import first_chances
from epicell._space.family import Values
from epicell._space.layers import Integers
from epicell._space.space import Space


def is_determined(rule: Rule) -> bool:
    return not rule.kind or (rule.kind == "after" and not tree.find(tree.Draw, rule.value))


class Outline:
    """Which states matter to the data. Rules out of the others, such as R to D, are passed over."""

    def __init__(self, space: Space, entered: set[int]) -> None:
        definition = self.definition = space.definition
        self.space, ill = space, definition.infected
        entries = {b for a, b in definition.transitions if a not in ill and b in ill}
        if not entries:
            raise self._error(
                ("infected",), "no rule leads into an infected state. Check 'infected'."
            )
        if len(unseen := sorted(entries - entered)) > 1:
            names = " or ".join(definition.states[state].name for state in unseen)
            raise self._error(
                ("rules",), f"an infection leads to {names}. Tell them apart with --entered."
            )
        self.entry, self.seen = (unseen or sorted(entries))[0], entries | entered
        self.relevant = {a for a, b in definition.transitions if b in self.seen}
        conditions = [node for plan in definition.interventions for node in (plan.when, plan.until)]
        for _ in definition.states:
            nodes = [node for rule in self.rules for node in rule.chance_trees]
            for node in tree.find(tree.Node, *nodes, *conditions, *definition.impact_rates):
                if (
                    isinstance(node, tree.Around | tree.Total)
                    and node.states != definition.every_state
                ):
                    self.relevant |= node.states
            self.relevant |= {a for a, b in definition.transitions if b in self.relevant}
        self._refuse_what_is_hidden()

    @property
    def rules(self) -> list[Rule]:
        return [rule for rule in self.definition.rules if self.relevant.intersection(rule.origins)]

    def _error(self, keys: Any, message: str) -> InputError:
        return self.space.cells.document.error(keys, f"with --infected-at, {message}")

    def _refuse_what_is_hidden(self) -> None:
        definition, cells = self.definition, self.space.cells
        for rule in self.rules:
            hidden = [b for b in rule.targets if b not in self.seen and (b,) != rule.origins]
            is_forked = len(hidden) > 1 and bool(self.relevant.intersection(hidden))
            if rule.kind == "after" and not is_determined(rule):
                raise self._error(
                    rule.keys, f"{rule.title} cannot draw its stay. Give it a number or a rate."
                )
            if hidden and (is_forked or not is_determined(rule)):
                name = definition.states[hidden[0]].name
                raise self._error(
                    rule.keys,
                    f"the data must show who is in which state, but {rule.title} is random. Give "
                    f"its times with --entered {name}=COLUMN, or a set stay with 'after'. Or fit "
                    "counts with --observe.",
                )
        contacts = definition.contacts.values()
        nodes = [node for rule in self.rules for node in rule.chance_trees]
        nodes += [node for c in contacts for node in (c.size, c.weight) if node]
        read = attributes_in(*nodes, *definition.impact_rates) | {c.attribute for c in contacts}
        if unknown := sorted(read & (cells.drawn | cells.changing)):
            raise self._error(
                ("cells",), f"'{unknown[0]}' must be fixed. Give it in the cells' table."
            )
        if any(plan.moves for plan in definition.interventions):
            raise self._error(
                ("interventions",), "who is moved is unknown. Use a rule and --entered."
            )
        if any(
            c.size and (c.size.needs & Needs.TOTALS or tree.find(tree.InState, c.size))
            for c in contacts
        ):
            raise self._error(
                ("contacts",), "a radius cannot depend on states. Use an intervention."
            )

    def first_states(self) -> Any:
        """Return the model's own, with nobody infected."""
        cells, chances = self.space.cells, first_chances(self.space, healthy=True)
        table = np.array([np.broadcast_to(chance, cells.size) for chance in chances])[
            :, cells.existing
        ]
        if (table.max(axis=0) < 1 - 1e-9).any():
            raise self._error(
                ("initial",), "who starts immune must be known. Name them, or use 'where'."
            )
        return table.argmax(axis=0)


class _Chances:
    """The chance that each of a state's rules fires, for some rows."""

    def __init__(self, rows: Rows, rules: list[Rule], stays: Any) -> None:
        self.rules, self.step = rules, rows.past.definition.clock.step
        self.stays = rows.column(stays) if any(r.kind == "after" for r in rules) else None
        self.parts = [
            (rows.number(rule.when or tree.ONE), rows.number(rule.value or tree.ONE))
            for rule in rules
        ]

    def __call__(self, values: Values) -> list[Any]:
        found = []
        for rule, (when, value) in zip(self.rules, self.parts, strict=True):
            own = value(values)
            if rule.kind == "after" and self.stays:
                own = 1.0 * (self.stays(values) >= np.floor(own / self.step + 0.5 + SLACK))
            is_valid = (own >= 0) & ((own <= 1) | (rule.kind == "rate"))
            found.append(weigh(1.0 * (when(values) != 0), np.where(is_valid, own, np.nan)))
        return first_to_fire([rule.kind for rule in self.rules], found, self.step)


@dataclass(frozen=True)
class _Factor:
    """The part of the likelihood for the cells in one state."""

    rows: Rows
    chances: _Chances
    shares: list[Function]
    stayed: Function
    copies: Integers

    def __call__(self, values: Values) -> Reals:
        fired = self.chances(values)
        found = sum(
            chance * share(values) for chance, share in zip(fired, self.shares, strict=True)
        )
        return np.asarray(np.log(found + self.stayed(values) * np.maximum(1 - sum(fired), 0)))


class History:
    def __init__(self, space: Space, onsets: Onsets) -> None:
        self.outline, self.past = Outline(space, set(onsets.entered)), Past(space, onsets.steps)
        self.definition: Definition = space.definition
        self.stays = np.ones(self.past.states.shape, np.int32)
        self._follow(onsets)
        self.factors = [
            factor for state in sorted(self.outline.relevant) if (factor := self._factor(state))
        ]

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds of one likelihood."""
        return sum(100_000 + f.rows.exposures + 100 * len(f.copies) for f in self.factors)

    def _rules_of(self, state: int) -> list[Rule]:
        return [rule for rule in self.outline.rules if state in rule.origins]

    def _follow(self, onsets: Onsets) -> None:
        past, outline, clock = self.past, self.outline, self.definition.clock
        past.states[0, past.cells.existing] = outline.first_states()
        status = np.zeros((len(self.definition.interventions), STATUS_SLOTS))
        for step in range(onsets.steps + 1):
            states = past.states[step]
            for state, times in [(outline.entry, onsets.infected), *onsets.entered.items()]:
                states[(times == step) if step else (times <= 0)] = state
            if step:
                self.stays[step] = np.where(
                    states == past.states[step - 1], self.stays[step - 1] + 1, 1
                )
                past.in_force[step] = past.in_force[step - 1]
            for k, plan in enumerate(self.definition.interventions):
                when, until = (
                    self._holds(node, step)
                    for node in (plan.when or tree.ONE, plan.until or tree.ZERO)
                )
                timing = [plan.at, plan.every, plan.lasts, plan.ends_at]
                switch(status[k], timing, clock.times[step], clock.step, when, until)
                past.in_force[step, k] = status[k, 0]
            if step < onsets.steps:
                past.states[step + 1] = states
                for state in outline.relevant:
                    self._advance(step, state)

    def _holds(self, node: Node, step: int) -> bool:
        return bool(np.any(Rows(self.past, 0, np.array([step]), np.array([0])).number(node)({})))

    def _advance(self, step: int, state: int) -> None:
        """Apply the rules that are certain and lead where the data do not look."""
        past, rules = self.past, [rule for rule in self._rules_of(state) if is_determined(rule)]
        cells = np.flatnonzero(past.states[step] == state)
        if rules and len(cells):
            rows = Rows(past, state, np.full(len(cells), step), cells)
            for rule, chance in zip(
                rules, _Chances(rows, rules, self.stays[step, cells])({}), strict=True
            ):
                if hidden := [b for b in rule.targets if b not in self.outline.seen]:
                    past.states[step + 1, cells[np.broadcast_to(chance, len(cells)) > 0]] = hidden[
                        0
                    ]

    def _factor(self, state: int) -> _Factor | None:
        past, outline = self.past, self.outline
        steps, cells = np.nonzero(past.states[:-1] == state)
        if not len(cells):
            return None
        rows, rules, after = (
            Rows(past, state, steps, cells),
            self._rules_of(state),
            past.states[steps + 1, cells],
        )
        is_out_of_sight = ~np.isin(after, list(outline.relevant | outline.seen))

        def share(rule: Rule) -> Function:
            """The share of a rule's firings that end as each row did."""
            parts = [
                (
                    rows.column(
                        (after == b)
                        | (is_out_of_sight & (b not in outline.relevant | outline.seen))
                    ),
                    rows.number(node),
                )
                for b, node in zip(rule.targets, rule.split, strict=True)
            ]
            return lambda values: sum(hit(values) * own(values) for hit, own in parts)

        chances, shares = _Chances(rows, rules, self.stays[steps, cells]), list(map(share, rules))
        return _Factor(rows, chances, shares, rows.column(after == state), rows.merge_alike())

    def log_likelihood(self, values: Values) -> float:
        return float(sum((factor(values) * factor.copies).sum() for factor in self.factors))

    def impossible(self, values: Values) -> str:
        """Name a step of the data that the rules do not allow."""
        names, roster = [state.name for state in self.definition.states], self.past.cells.roster
        for factor in self.factors:
            logs = np.broadcast_to(factor(values), len(factor.copies))
            if len(wrong := np.flatnonzero(~np.isfinite(logs))):
                row = wrong[factor.rows.steps[wrong].argmin()]
                step, cell = factor.rows.steps[row], factor.rows.cells[row]
                a, b = (names[state] for state in self.past.states[step : step + 2, cell])
                change = f"stays in {a}" if a == b else f"goes from {a} to {b}"
                time = self.definition.clock.times[step + 1]
                return f"cell {roster.name_of(cell)} {change} at t = {time:g}"
        return "a step is taken"
