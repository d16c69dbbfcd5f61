"""A trial is one attempt to leave a state: a rule, or all the state's rates together."""

from dataclasses import dataclass, replace

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.tree import ONE, ZERO, Needs, Node, op
from epicell._space.layers.codegen import Gather, once_per_kernel

_PURPOSES = ("fire", "compete", "split")
"""A trial draws whether it succeeds, which of its rates wins, and to which target."""


@dataclass(frozen=True)
class Trial:
    """The `turn`-th trial of the state `origin`. Its rules' trees have been lowered.

    `chance` is None when it is certain. `clock` numbers the state's rules with `after`.
    """

    origin: int
    turn: int
    rules: tuple[Rule, ...]
    when: Node | None
    chance: Node | None = None
    clock: int | None = None

    def stream(self, purpose: str) -> int:
        """Return a draw's random stream. One serves all states, since a cell is in only one."""
        return len(_PURPOSES) * self.turn + _PURPOSES.index(purpose)

    def trees(self) -> list[Node | None]:
        """Return the trees that a step may evaluate for this trial, its duration aside."""
        nodes = [self.when, self.chance]
        for rule in self.rules:
            nodes += [*rule.split, *(node for _, node in rule.assignments)]
        return nodes


@once_per_kernel
def trials_of(context: Context, origin: int) -> list[Trial]:
    """Return a state's trials in order: its other rules, then its rates.

    The rates are competing risks: a cell leaves with chance 1 - exp(-total * step), by a rule that
    is drawn in proportion to its rate.
    """
    rules = [
        rule.changed(lambda node: context.lower(node, origin))
        for rule in context.definition.rules
        if origin in rule.origins
    ]
    trials: list[Trial] = []
    for rule in (rule for rule in rules if rule.kind != "rate"):
        clock = sum(trial.clock is not None for trial in trials) if rule.kind == "after" else None
        chance = rule.value if rule.kind == "probability" else None
        trials.append(Trial(origin, len(trials), (rule,), rule.when, chance, clock))
    if rates := [rule for rule in rules if rule.kind == "rate"]:
        when = rates[0].when if len(rates) == 1 else None
        if len(rates) > 1:
            rates = [
                replace(r, value=op("if", r.when, r.value, ZERO)) if r.when and r.value else r
                for r in rates
            ]
        total = tree.joined("+", [rule.value for rule in rates if rule.value])
        chance = op("risk", op("*", total, StepLength()))
        trials.append(Trial(origin, len(trials), tuple(rates), when, chance))
    return trials


def upper_bound(trial: Trial) -> Node | None:
    """Return a value that is never below the chance, and is NaN or negative if that is invalid.

    It uses 1 - exp(-x) <= x and -log(1 - p) <= p / (1 - p), so that exponentials and logarithms are
    computed only for cells with a low draw. Where a gather has something to sum, it is 1.
    """
    assert trial.chance is not None
    bound = trial.chance
    if trial.rules[0].kind == "rate":
        rates = [op("valid", rule.value) for rule in trial.rules if rule.value]
        bound = op("*", tree.joined("+", rates), StepLength())
    guards = [gather.args[1] for gather in tree.find(Gather, bound)]
    if ONE in guards:
        return None
    bound = tree.rewrite(bound, lambda node: ZERO if isinstance(node, Gather) else node)
    if isinstance(bound, tree.Op) and bound.name == "risk":
        bound = bound.args[0]
        match bound:
            case tree.Op("weigh", args=(hazard, count)) if hazard.needs & Needs.CELL:
                bound = op("weigh", op("odds", *hazard.args), count)
    return op("if", tree.joined("+", guards), ONE, bound) if guards else bound
