"""Check what changes cells: rules, updates, initial placements and interventions."""

import math
from collections.abc import Iterable, Mapping

from epicell._errors import suggest
from epicell._model import schema, terms, tree
from epicell._model.definition import (
    Assignments,
    Intervention,
    Move,
    Placement,
    Rule,
    Selection,
    Update,
)
from epicell._model.document import Document, Keys
from epicell._model.scope import Scope
from epicell._model.syntax import ExpressionError
from epicell._model.terms import Text
from epicell._model.tree import Needs, Node

IN_RULES = ~(Needs.SOURCE | Needs.DRAWS)
WHOLE_MODEL = Needs.STEP | Needs.SIZE
SPLIT_SLACK = 1e-6
LIMITS = {
    "probability": (1.0, "Keep it from 0 to 1, for example with min(1, ...), or make it a 'rate'."),
    "rate": (math.inf, "Keep it finite, and 0 or more."),
    "after": (math.inf, "Keep it finite, and 0 or more."),
    "contagion": (1.0, "Keep the chance for each contact from 0 to 1."),
}


def state_numbers(
    document: Document, states: Mapping[str, int], names: Iterable[str], keys: Keys
) -> tuple[int, ...]:
    """Return the numbers of the named states, each once."""
    for name in names:
        if name not in states:
            raise document.error(keys, f"'{name}' is not a state. {suggest(name, states)}")
    return tuple(dict.fromkeys(states[name] for name in names))


def _states(scope: Scope, names: Iterable[str], keys: Keys) -> tuple[int, ...]:
    if not names:
        raise scope.document.error(keys, f"'{keys[-1]}' is empty. Name at least one state.")
    return state_numbers(scope.document, scope.world.states, names, keys)


def _optional(
    scope: Scope, text: str | None, keys: Keys, title: str, allowed: Needs
) -> Node | None:
    return None if text is None else scope.number(text, keys, title, allowed)


def rule(scope: Scope, spec: schema.Rule, keys: Keys) -> Rule:
    """Check one rule."""
    origins = _states(scope, spec.origins, (*keys, "from"))
    targets = _states(scope, spec.to, (*keys, "to"))
    title = f"rule {', '.join(spec.origins)} -> {', '.join(spec.to)}"
    when = _optional(scope, spec.when, (*keys, "when"), title, IN_RULES)
    split = tuple(scope.number(v, (*keys, "to", k), title, IN_RULES) for k, v in spec.to.items())
    if not any(share.needs for share in split):
        with scope.blame((*keys, "to"), title):
            shares = [scope.value(share) for share in split]
            if min(shares) < 0 or abs(sum(shares) - 1) > SPLIT_SLACK:
                raise ExpressionError(
                    f"has shares that add up to {sum(shares):g}. Make them add up to 1, "
                    "none below 0."
                )
    value = None
    if spec.kind:
        allowed = ~(Needs.SOURCE | Needs.NEIGHBOURS) if spec.kind == "after" else IN_RULES
        value = scope.number(getattr(spec, spec.kind), (*keys, spec.kind), title, allowed)
        with scope.blame((*keys, spec.kind), title):
            _check_range(scope, spec.kind, value)
    with scope.blame((*keys, spec.kind), title):
        for call in tree.find(tree.Contacts, value, when):
            if call.function == "contagion":
                _check_range(scope, "contagion", call.args[0])
    assignments = _assignments(scope, spec.set, (*keys, "set"), title)
    return Rule(keys, spec, title, origins, targets, split, when, spec.kind, value, assignments)


def _check_range(scope: Scope, kind: str, node: Node) -> None:
    most, fix = LIMITS[kind]
    if not node.needs and not 0 <= (value := scope.value(node)) <= most:
        raise ExpressionError(f"has {kind} {value:.10g} from t = 0 on. {fix}")


def update(scope: Scope, spec: schema.Update, keys: Keys) -> Update:
    """Check one update."""
    when = _optional(scope, spec.when, (*keys, "when"), "the update", IN_RULES)
    return Update(when, _assignments(scope, spec.set, (*keys, "set"), "the update"))


def _assignments(scope: Scope, spec: Mapping[str, str], keys: Keys, title: str) -> Assignments:
    assignments = []
    for written, text in spec.items():
        name, is_text = scope.attribute(written, (*keys, written), title)
        term = scope.term(text, (*keys, written), title, ~Needs.SOURCE)
        with scope.blame((*keys, written), title):
            if name in scope.given.built_in and name not in scope.spec.cells.attributes:
                raise ExpressionError(f"sets '{name}', which is fixed. Set another attribute.")
            if is_text and not isinstance(term, Text):
                raise ExpressionError(f"sets the text '{name}' to a number. Write \"'text'\".")
            node = term.node if is_text and isinstance(term, Text) else terms.number(term)
        assignments.append((name, node))
    return tuple(assignments)


def _selection(
    scope: Scope, spec: schema.Selection, keys: Keys, title: str, where: Needs, amount: Needs
) -> Selection:
    count = _optional(scope, spec.count, (*keys, "count"), title, amount)
    share = _optional(scope, spec.share, (*keys, "share"), title, amount)
    with scope.blame((*keys, spec.kind), title):
        if count and not count.needs and 0 < (size := scope.value(count)) < 1:
            raise ExpressionError(
                f"is {size:g}, less than one cell. For a share, write {100 * size:g}% "
                f"or {{share: {spec.count}}}."
            )
        if isinstance(count, tree.Number) and not count.value.is_integer():
            raise ExpressionError(
                f"is {count.value:g} cells. Give a whole number, or a share with %."
            )
        if count and spec.count and spec.count.rstrip().endswith("%"):
            raise ExpressionError(f"has the count {spec.count}. Write share: {spec.count}.")
        if count and not count.needs and scope.value(count) < 0:
            raise ExpressionError(f"is {scope.value(count):g} cells. Give 0 or more.")
        if share and not share.needs and not 0 <= scope.value(share) <= 1:
            raise ExpressionError(
                f"has a share of {100 * scope.value(share):g}%. Give one from 0% to 100%."
            )
    return Selection(
        keys, _optional(scope, spec.where, (*keys, "where"), title, where), count, share
    )


def placements(scope: Scope, initial: Mapping[str, schema.Placement]) -> tuple[Placement, ...]:
    """Check `initial`. Narrow choices go first, so that wide ones do not take their cells."""
    found = []
    for name, spec in initial.items():
        keys = ("initial", name)
        (state,) = _states(scope, [name], keys)
        if spec.cells is None:
            amount = Needs.SIZE | Needs.TIME
            wanted = _selection(
                scope, spec, keys, f"initial {name}", amount | Needs.ATTRIBUTES, amount
            )
            parts = (
                node and tree.at_start(node) for node in (wanted.where, wanted.count, wanted.share)
            )
            found.append(Placement(state, Selection(keys, *parts)))

    def order(placement: Placement) -> tuple[bool, bool]:
        selection = placement.selection
        return selection.where is None, bool(selection.count or selection.share)

    return tuple(sorted(found, key=order))


def intervention(scope: Scope, name: str, spec: schema.Intervention, keys: Keys) -> Intervention:
    """Check one intervention. What it sets is part of the parameters' trees."""
    title = f"intervention '{name}'"
    at = 0.0 if spec.at is None else scope.fixed(spec.at, (*keys, "at"), title, dated=True)
    spans = {}
    for key, text in (("every", spec.every), ("lasts", spec.lasts)):
        spans[key] = math.inf if text is None else scope.fixed(text, (*keys, key), title)
        if spans[key] <= 0:
            raise scope.document.error((*keys, key), f"{title} has {key}: {text}. Make it above 0.")
    when = _optional(scope, spec.when, (*keys, "when"), title, WHOLE_MODEL)
    if isinstance(when, tree.Number) and when.value not in (0, 1):
        raise scope.document.error(
            (*keys, "when"), f"{title} needs a condition here. For a time, use 'at'."
        )
    ends_at, until = math.inf, None
    if spec.until is not None:
        with scope.blame((*keys, "until"), title):
            ends_at, until = _ending(scope, spec.until, (*keys, "until"), title)
            if ends_at < at:
                raise ExpressionError(
                    f"ends at {ends_at:g}, before it starts at {at:g}. For a duration, use 'lasts'."
                )
        if until is not None and not tree.is_truth(until):
            until = tree.op(">=", tree.Time(), until)
            when = tree.op("and", when or tree.ONE, tree.op("not", until))
    moves = []
    for k, move in enumerate(spec.move):
        place = (*keys, "move", k) if len(spec.move) > 1 else (*keys, "move")
        origins = _states(scope, move.origins, (*place, "from"))
        (target,) = _states(scope, [move.to], (*place, "to"))
        chosen = _selection(scope, move, place, f"the move of {title}", IN_RULES, WHOLE_MODEL)
        moves.append(Move(origins, target, chosen))
    return Intervention(
        name, keys, spec, at, spans["every"], spans["lasts"], ends_at, when, until, tuple(moves)
    )


def _ending(scope: Scope, text: str, keys: Keys, title: str) -> tuple[float, Node | None]:
    """Return a fixed time, or else a condition or a time that other interventions can change."""
    if (time := scope.calendar.time_of(text)) is not None:
        return time, None
    node = scope.number(text, keys, title, WHOLE_MODEL)
    if tree.is_truth(node):
        return math.inf, node
    if node.needs & Needs.TOTALS or tree.find(tree.Time, node):
        raise ExpressionError("ends at a time that keeps moving. Give a condition, or use 'lasts'.")
    if not node.needs:
        scope.settled[keys] = node
    return (math.inf, node) if node.needs else (scope.value(node), None)
