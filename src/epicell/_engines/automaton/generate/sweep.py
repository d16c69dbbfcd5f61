"""The step itself: each thread takes its share of the words through the rules and the updates."""

from collections.abc import Mapping, Sequence

from epicell._engines.automaton.generate import chances, sleep
from epicell._engines.automaton.generate.chances import Table
from epicell._engines.automaton.generate.function import Function
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._engines.automaton.generate.trials import Trial
from epicell._engines.automaton.generate.words import each_cell, each_lane, each_word, narrow
from epicell._engines.native import recording, stepping
from epicell._model.definition import Assignments, Rule
from epicell._model.rules import SPLIT_SLACK
from epicell._model.tree import Node


def write_sweep(f: Function, trials: Sequence[Trial], tables: Mapping[Trial, Table]) -> None:
    """Write `new` from `state`, for the cells from `first` to `last`."""
    context = f.context
    updates = [
        (
            u.when and context.lower(u.when, None),
            tuple((n, context.lower(v, None)) for n, v in u.assignments),
        )
        for u in context.definition.updates
    ]
    nodes = [node for trial in trials for node in trial.trees()]
    nodes += [
        node for when, changes in updates for node in (when, *(value for _, value in changes))
    ]
    timed = sorted({trial.origin for trial in trials if trial.clock is not None})
    f.line(*(f"flow_{k} = 0" for k in range(len(context.transitions))))
    for array in map(context.attribute, sorted(context.cells.changing)):
        copy = f.source.routine(recording.copy_reals)
        f.line(f"{copy}(shift({array}, first), shift(next_{array}, first), last - first)")
    if awake := sleep.allow(context, nodes):
        sleep.forget(f)
    with each_word(f, nodes, "first", "last", awake):
        f.line("old = load(state, base)", "now = old", "assigned = 0")
        f.line(*(f"entered_{state} = 0" for state in timed))
        f.line(
            *(f"waiting_{s} = within(old, {s}, {s})" for s in sorted({t.origin for t in trials}))
        )
        for turn in sorted({trial.turn for trial in trials}):
            _take_turn(f, [trial for trial in trials if trial.turn == turn], tables, timed)
        f.line("store(new, base, now)")
        for when, changes in updates:
            mask = f.let("mask", f"within(old, 0, {context.absent - 1}) & ~assigned")
            narrow(f, mask, when)
            _assign(f, mask, changes)
        f.reads_next = True
        for state in timed:
            restart_clocks(f, trials, state, f"entered_{state}", "step + 1")
        f.reads_next = False
    f.line(*(f"moved[{k}] += flow_{k}" for k in range(len(context.transitions))))


def _take_turn(
    f: Function, trials: list[Trial], tables: Mapping[Trial, Table], timed: list[int]
) -> None:
    """Try one trial of each state. They share a word of draws."""
    masks = {trial: f.let("mask", f"waiting_{trial.origin}") for trial in trials}
    for trial, mask in masks.items():
        if trial.clock is not None:
            with f.block(f"if {mask}"):
                sleep.stir(f)
                with each_lane(f):
                    f.line(f"flags[lane] = {f.context.clock(trial.clock)}[i] <= step")
                f.line(f"{mask} &= nonzero(load(flags, 0))")
        narrow(f, mask, trial.when)
        if trial in tables:
            chances.rule_out(f, tables[trial], mask)
    with f.block(f"if {' | '.join(masks.values())}"):
        sleep.stir(f)
        if uncertain := [trial for trial in trials if trial.chance is not None]:
            f.line(f"luck = draws({f.key(trials[0].stream('fire'))}, base)")
        for trial in uncertain:
            if trial in tables:
                chances.pass_table(f, tables[trial], masks[trial])
            else:
                chances.pass_one_by_one(f, trial, masks[trial])
        for trial, mask in masks.items():
            f.line(f"waiting_{trial.origin} ^= {mask}")
            rates = [rule.value for rule in trial.rules if rule.value]
            won = (
                _share_out(f, mask, rates, trial.stream("compete"))
                if len(trial.rules) > 1
                else [mask]
            )
            for rule, winners in zip(trial.rules, won, strict=True):
                _fire(f, trial, rule, winners, timed)


def _share_out(
    f: Function, mask: str, weights: Sequence[Node], stream: int, check: int = 0
) -> list[str]:
    """Split a mask in proportion to weights. With a `check`, they must be shares of 1."""
    masks = [f.let("mask", "0") for _ in weights]
    with each_cell(f, mask):
        sums = [f.real(weights[0])]
        for weight in weights[1:]:
            sums.append(f.let("v", f"{sums[-1]} + {f.real(weight)}"))
        if check:
            for share in map(f.real, weights):
                with f.block(f"if {share} < 0.0"):
                    f.fail(check, share)
            with f.block(f"if not abs({sums[-1]} - 1.0) <= {SPLIT_SLACK!r}"):
                f.fail(check, sums[-1])
        f.line(f"point = real(draw({f.key(stream)}, i)) * {2.0**-32!r} * {sums[-1]}")
        for part, bound in zip(masks[:-1], sums, strict=False):
            f.line(f"{part} |= select(point < {bound}, bit, 0)", f"bit &= ~{part}")
        f.line(f"{masks[-1]} |= bit")
    return masks


def _fire(f: Function, trial: Trial, rule: Rule, mask: str, timed: list[int]) -> None:
    masks = [mask]
    varies = any(share.needs for share in rule.split)
    if len(rule.targets) > 1 or varies:
        check = f.source.check((*rule.keys, "to"), rule.title, "split") if varies else 0
        masks = _share_out(f, mask, rule.split, trial.stream("split"), check)
    for target, arrivals in zip(rule.targets, masks, strict=True):
        if target != trial.origin:
            f.line(f"now = put(now, {arrivals}, {target})")
            f.line(
                f"flow_{f.context.transitions.index((trial.origin, target))} += "
                f"popcount({arrivals})"
            )
        if target in timed:
            f.line(f"entered_{target} |= {arrivals}")
    if rule.assignments:
        f.line(f"assigned |= {mask}")
        _assign(f, mask, rule.assignments)


def _assign(f: Function, mask: str, changes: Assignments) -> None:
    with each_cell(f, mask):
        for name, value in changes:
            f.line(f"next_{f.context.attribute(name)}[i] = {f.real(value)}")


def restart_clocks(
    f: Function, trials: Sequence[Trial], state: int, mask: str, arrival: str
) -> None:
    """Work out when the cells that have just entered a state are due to leave it."""
    timed = [trial for trial in trials if trial.origin == state and trial.clock is not None]
    if not timed:
        return
    with each_cell(f, mask):
        for number, trial in enumerate(timed):
            (rule,) = trial.rules
            assert rule.value is not None
            duration = f.real(rule.value)
            with f.block(f"if {chances.is_invalid(duration, 'after')}"):
                f.fail(f.source.check((*rule.keys, "after"), rule.title, "after"), duration)
            due = (
                f"{f.source.routine(stepping.due_step)}({arrival}, {duration}, "
                f"{f.real(StepLength())})"
            )
            f.line(f"{f.context.clock(number)}[i] = {due}")
