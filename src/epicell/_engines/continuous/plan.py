"""How a model's events will be made, as trees. It is quick to work out, and needs no compiler."""

from collections.abc import Iterator
from dataclasses import dataclass

from epicell._engines.continuous.algebra import product
from epicell._engines.continuous.channels import Bounds, Channel
from epicell._engines.continuous.sums import (
    IsDue,
    Live,
    LiveTotal,
    Lowering,
    NestedSumError,
    Sum,
)
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Rule
from epicell._model.tree import ONE, ZERO, Needs, Node, op
from epicell._space.cells import attributes_in
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.space import Space


@dataclass(frozen=True)
class Exit:
    """A rule, lowered for one of its origins. `clock` numbers that state's rules with `after`."""

    number: int
    origin: int
    rule: Rule
    clock: int | None

    @property
    def rate(self) -> Node:
        """The value of a rule with a rate, which is 0 unless its condition holds."""
        assert self.rule.value
        when = self.rule.when
        return self.rule.value if when is None else op("if", when, self.rule.value, ZERO)

    @property
    def is_ready(self) -> Node:
        """Whether a rule with no rate can fire now."""
        is_due = ONE if self.clock is None else op("!=", IsDue(self.clock), ZERO)
        when = self.rule.when or ONE
        return product((is_due, when if when in (ZERO, ONE) else tree.as_truth(when)))

    @property
    def trees(self) -> list[Node]:
        return [*self.rule.chance_trees, *(node for _, node in self.rule.assignments)]


class Plan:
    """A model's rules, sorted by how they come to fire.

    Attributes:
        by_rate: The exits that have a rate, with `rate_channels` their bounds.
        at_once: The others, which fire as soon as they are ready.
        waiting: The states in which a cell may have to wait for a condition. `ready_channels` have
            their cells that are ready. In any other state a clock fires its rule as it runs out.
        on_counts: Whether no rule or move tells two cells of a state apart.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.lower = space, Lowering(space)
        self.exits = list(self._exits())
        self.by_rate = [way for way in self.exits if way.rule.kind == "rate"]
        self.at_once = [way for way in self.exits if way.rule.kind != "rate"]
        self.n_clocks = max(
            (way.clock + 1 for way in self.exits if way.clock is not None), default=0
        )
        self.waiting = {way.origin for way in self.at_once if way.clock is None or way.rule.when}
        self.on_counts = self._rules_count() and _rest_counts(space.definition, space)
        rates = [] if self.on_counts else [(way.origin, way.rate) for way in self.by_rate]
        ready = [(way.origin, way.is_ready) for way in self.at_once if way.origin in self.waiting]
        self.rate_channels = Bounds(self.lower, is_exact=False).channels(rates)
        self.ready_channels = Bounds(self.lower, is_exact=True).channels(ready)

    def _exits(self) -> Iterator[Exit]:
        definition, number = self.space.definition, 0
        for origin in range(len(definition.states)):
            clocks = 0
            for rule in (rule for rule in definition.rules if origin in rule.origins):
                is_timed = rule.kind == "after"
                yield Exit(
                    number, origin, self._lowered(rule, origin), clocks if is_timed else None
                )
                number, clocks = number + 1, clocks + is_timed

    def _lowered(self, rule: Rule, origin: int) -> Rule:
        try:
            return rule.changed(lambda node: self.lower(node, origin))
        except NestedSumError:
            message = Message("continuous.nested", rule=rule.title)
            raise self.space.cells.document.error(rule.keys, message) from None

    def _rules_count(self) -> bool:
        trees = [node for way in self.exits for node in way.trees]
        reads_totals_alone = all(isinstance(node, LiveTotal) for node in tree.find(Live, *trees))
        sets = any(way.rule.assignments for way in self.exits)
        return reads_totals_alone and not (self.at_once or sets or attributes_in(*trees))

    @property
    def channels(self) -> list[Channel]:
        return [*self.rate_channels, *self.ready_channels]

    @property
    def own_factors(self) -> list[tuple[int, Node]]:
        """All that the cells' weights are made of, each with the state that it is for."""
        by_state = (item for channel in self.channels for item in channel.own.items())
        return [(state, factor) for state, factors in by_state for factor in factors]

    @property
    def timed_inputs(self) -> list[Node]:
        """The functions of time on which something that is kept for each cell or pool rests."""
        sums = tree.find(Sum, *(node for way in self.exits for node in way.trees))
        kept = [part for total in sums for part in (total.source, total.pair)]
        kept += [factor for _, factor in self.own_factors]
        kept += [channel.pooled for channel in self.channels]
        kept += [s.layer.contacts.away for s in sums if isinstance(s.layer, ClassLayer)]
        return list(dict.fromkeys(part for node in kept for part in _functions_of_time(node)))


def _functions_of_time(node: Node) -> Iterator[Node]:
    """Yield the largest parts of a tree that read the time and no cell."""
    if isinstance(node, tree.InForce) and node.args:  # It can start in some group at any step.
        yield tree.Time()
    elif node.needs & Needs.CELL:
        yield from (part for arg in node.args for part in _functions_of_time(arg))
    elif node.needs & Needs.TIME:
        yield node


def _rest_counts(definition: Definition, space: Space) -> bool:
    """Tell whether the first states, the interventions and the measures need only counts."""
    plans, moves = definition.interventions, definition.moves
    selections = [*(p.selection for p in definition.placements), *(m.selection for m in moves)]
    nodes = [node for plan in plans for node in (plan.when, plan.until)]
    nodes += [node for selection in selections for node in (selection.count, selection.share)]
    nodes += [measure.value for measure in definition.series_measures]
    # Which of several states the cells of a move come from is decided cell by cell.
    samples = [move for move in moves if move.selection.count or move.selection.share]
    return not (
        len(space.named[0])
        or any(plan.per for plan in plans)
        or any(selection.where for selection in selections)
        or any(move.assignments for move in moves)
        or any(len(move.origins) > 1 for move in samples)
        or any(node and node.needs & Needs.CELL for node in nodes)
        or tree.find(tree.TotalWhere, *nodes)
    )
