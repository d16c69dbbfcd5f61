"""The step itself: each thread takes its words of cells through the rules and the updates.

A small model does all that in one loop, with a word's states and masks in registers. A split one
has a loop for each trial, update and clock, and keeps the masks of a chunk in memory between them.
Both give the same result, since a cell reads only the old states and has random draws of its own.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from epicell._engines.automaton.generate import chances, loops
from epicell._engines.automaton.generate.attributes import next_attribute
from epicell._engines.automaton.generate.clocks import (
    due_steps,
    entry_steps,
    restart_clocks,
    timed_states,
)
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.layers import open_chunk
from epicell._engines.automaton.generate.loops import each_cell, each_word, in_states, load_word
from epicell._engines.automaton.generate.sleep import Activity, track_activity
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.trials import Trial, trials_of
from epicell._engines.native import driver
from epicell._engines.native.scalars import WIDTH
from epicell._model.definition import Assignments, Rule, Update
from epicell._model.rules import SPLIT_TOLERANCE
from epicell._model.tree import Node


def _lowered(context: Context, update: Update) -> Update:
    assignments = tuple((name, context.lower(value, None)) for name, value in update.assignments)
    when = update.when and context.lower(update.when, None)
    return replace(update, when=when, assignments=assignments)


def _trees(update: Update) -> list[Node | None]:
    return [update.when, *(value for _, value in update.assignments)]


class _RuleWriter(Writer):
    """Writes the rules for one word, whose states are `old` before them and `now` after.

    `assigned` is the mask of the cells whose attributes a rule has set. For each state, `waiting`
    names the mask of its cells that no rule has taken, and `entered` that of its arrivals.
    """

    def __init__(self, context: Context, activity: Activity | None) -> None:
        super().__init__(context, Stage.RULES)
        self.activity = activity
        self.waiting: dict[int, str] = {}
        self.entered: dict[int, str] = {}
        self._signs: dict[str, str] = {}
        """For a mask that is just the cells of a state that pass a trial, that trial's signs."""
        self._flows: dict[tuple[int, int], str] = {}

    def __exit__(self, *error: object) -> None:
        for transition, flow in self._flows.items():
            moved = self.at(self.context.moved, self.context.transitions.index(transition))
            self.line(f"{moved} += {flow}")
        super().__exit__(*error)

    def _mark_active(self) -> None:
        if self.activity:
            self.activity.mark(self)

    def take_turn(self, trials: list[Trial]) -> None:
        """Make one trial of each of some states. They share a word of draws."""
        masks = [self.let("mask", self.waiting[trial.origin]) for trial in trials]
        for clock in sorted({trial.clock for trial in trials if trial.clock is not None}):
            timed = [m for trial, m in zip(trials, masks, strict=True) if trial.clock == clock]
            with self.block(f"if {' | '.join(timed)}"):
                self._mark_active()
                due = self.let(
                    "due", f"below({load_word(self, due_steps(self.context, clock))}, step + 1)"
                )
                self.line(*(f"{mask} &= {due}" for mask in timed))
        for trial, mask in zip(trials, masks, strict=True):
            loops.narrow(self, mask, trial.when)
            chances.drop_impossible(self, trial, mask)
        with self.block(f"if {' | '.join(masks)}"):
            self._mark_active()
            for trial, mask in zip(trials, masks, strict=True):
                if trial.chance is not None:
                    signs = chances.keep_successes(self, trial, mask)
                    if signs and not trial.turn and trial.when is None:
                        self._signs[mask] = signs
            for trial, mask in zip(trials, masks, strict=True):
                self.line(f"{self.waiting[trial.origin]} ^= {mask}")
                winners = [mask]
                if len(trial.rules) > 1:
                    rates = [rule.value for rule in trial.rules if rule.value]
                    winners = self._divide(mask, rates, trial.stream("compete"))
                for rule, winner in zip(trial.rules, winners, strict=True):
                    self._fire(trial, rule, winner)

    def _divide(self, mask: str, weights: Sequence[Node], stream: int, check: int = 0) -> list[str]:
        """Divide a mask at random in proportion to weights. With a `check`, they must sum to 1."""
        masks = [self.let("mask", "0") for _ in weights]
        with each_cell(self, mask):
            sums = [self.real(weights[0])]
            for weight in weights[1:]:
                sums.append(self.let("v", f"{sums[-1]} + {self.real(weight)}"))
            if check:
                for share in map(self.real, weights):
                    with self.block(f"if {share} < 0.0"):
                        self.fail(check, share)
                with self.block(f"if not abs({sums[-1]} - 1.0) <= {SPLIT_TOLERANCE!r}"):
                    self.fail(check, sums[-1])
            self.line(f"point = to_float(draw({self.key(stream)}, i)) * {2.0**-32!r} * {sums[-1]}")
            for part, bound in zip(masks[:-1], sums, strict=False):
                self.line(f"{part} |= select(point < {bound}, bit, 0)", f"bit &= ~{part}")
            self.line(f"{masks[-1]} |= bit")
        return masks

    def _fire(self, trial: Trial, rule: Rule, mask: str) -> None:
        """Move the cells of a mask to a rule's targets, and set their attributes."""
        masks, varies = [mask], any(share.needs for share in rule.split)
        if len(rule.targets) > 1 or varies:
            check = self.source.check((*rule.keys, "to"), rule.title, "split") if varies else 0
            masks = self._divide(mask, rule.split, trial.stream("split"), check)
        for target, arrivals in zip(rule.targets, masks, strict=True):
            if target != trial.origin:
                transition = trial.origin, target
                self._flows[transition] = self.hoist("0", "flow", transition)
                if signs := self._signs.get(arrivals):
                    chosen = f"blend_negative(now, old, {self.literal(trial.origin)}, {signs}"
                else:
                    chosen = f"blend(now, {arrivals}"
                self.line(f"now = {chosen}, {self.literal(target)})")
                self.line(f"{self._flows[transition]} += popcount({arrivals})")
            for watched in self.context.arrivals:
                if watched.selects(trial.origin, rule, target):
                    self.line(f"{self.at(watched.cells, loops.WORD)} |= {arrivals}")
            if target in self.entered:
                self.line(f"{self.entered[target]} |= {arrivals}")
        if rule.assignments:
            self.line(f"assigned |= {mask}")
            self._assign(mask, rule.assignments)

    def _assign(self, mask: str, assignments: Assignments) -> None:
        with each_cell(self, mask):
            for name, value in assignments:
                target = self.at(next_attribute(self.context, name), "i")
                self.line(f"{target} = {self.real(value)}")

    def update(self, update: Update) -> None:
        """Apply an update to the cells whose attributes no rule has set."""
        mask = self.let("mask", f"within(old, 0, {self.context.absent - 1}) & ~assigned")
        loops.narrow(self, mask, update.when)
        self._assign(mask, update.assignments)

    def restart(self, state: int, arrivals: str) -> None:
        """Set the clocks of a state's arrivals, whose durations read their new attributes."""
        self.reads_next = True
        restart_clocks(self, state, arrivals, "step + 1")


def write_step(context: Context) -> None:
    """Write the code that fills `next_state` from `state`, and the swap that commits it."""
    entry_steps(context)
    trials = [trial for state in range(context.absent) for trial in trials_of(context, state)]
    trials.sort(key=lambda trial: trial.turn)
    updates = [_lowered(context, update) for update in context.definition.updates]
    nodes = [node for trial in trials for node in trial.trees()]
    nodes += [node for update in updates for node in _trees(update)]
    write = _write_split if driver.RULES in context.source.split_phases else _write_fused
    write(context, trials, updates, nodes)
    for stage in (Stage.COMMIT_STEP, Stage.COMMIT_MOVE):
        with Writer(context, stage) as code:
            code.swap(context.state, context.next_state)


def _write_fused(
    context: Context, trials: list[Trial], updates: list[Update], nodes: list[Node | None]
) -> None:
    activity = track_activity(context, nodes)
    with (
        _RuleWriter(context, activity) as code,
        each_word(code, nodes, "first", "last", activity.is_awake(code) if activity else ""),
    ):
        code.line(f"old = {load_word(code, context.state)}", "now = old", "assigned = 0")
        code.entered = {state: code.let("entered", "0") for state in timed_states(context)}
        for state in sorted({trial.origin for trial in trials}):
            code.waiting[state] = code.let("waiting", in_states(code, "old", [state]))
        for _, turn in itertools.groupby(trials, lambda trial: trial.turn):
            code.take_turn(list(turn))
        code.line(f"store({code.use(context.next_state)}, base, now)")
        for update in updates:
            code.update(update)
        for state, arrivals in code.entered.items():
            code.restart(state, arrivals)


def _write_split(
    context: Context, trials: list[Trial], updates: list[Update], nodes: list[Node | None]
) -> None:
    source, activity = context.source, track_activity(context, nodes)
    fired = source.scratch("fired", "int64", driver.CHUNK // WIDTH)
    assigned = source.scratch("assigned", "int64", driver.CHUNK // WIDTH)
    end = source.scratch("end", "int64", 1)  # It is `first` while the chunk sleeps.
    word = f"(base - first) // {WIDTH}"

    @contextlib.contextmanager
    def part(trees: Sequence[Node | None]) -> Iterator[_RuleWriter]:
        with _RuleWriter(context, activity) as code:
            code.line("chunk = first")
            for tally in loops.chunked_tallies(code, trees):
                open_chunk(code, tally, "first")
            with code.block(f"for base in range(first, {code.at(end, '0')}, {WIDTH})"):
                code.line(f"old = {load_word(code, context.state)}")
                yield code

    with Writer(context, Stage.SETUP) as setup:
        setup.line(f"frame[{driver.BY_CHUNK}] = 1")
    with Writer(context, Stage.RULES) as reset:
        reset.line(f"{reset.at(end, '0')} = first")
        with each_word(reset, nodes, "first", "last", activity.is_awake(reset) if activity else ""):
            states = load_word(reset, context.state)
            reset.line(f"store({reset.use(context.next_state)}, base, {states})")
            reset.line(f"{reset.at(fired, word)} = 0", f"{reset.at(assigned, word)} = 0")
            reset.line(f"{reset.at(end, '0')} = last")
    for trial in trials:
        with part(trial.trees()) as code:
            in_origin = in_states(code, "old", [trial.origin])
            code.line(f"waiting = {in_origin} & ~{code.at(fired, word)}")
            with code.block("if waiting"):
                code.line(f"now = {load_word(code, context.next_state)}", "assigned = 0")
                code.waiting[trial.origin] = unfired = code.let("unfired", "waiting")
                code.take_turn([trial])
                code.line(f"store({code.use(context.next_state)}, base, now)")
                code.line(f"{code.at(fired, word)} |= waiting ^ {unfired}")
                code.line(f"{code.at(assigned, word)} |= assigned")
    for update in updates:
        with part(_trees(update)) as code:
            code.line(f"assigned = {code.at(assigned, word)}")
            code.update(update)
    for state in timed_states(context):
        with part([]) as code:
            in_state = in_states(code, load_word(code, context.next_state), [state])
            code.restart(state, f"{in_state} & {code.at(fired, word)}")
