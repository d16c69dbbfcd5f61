"""Check what changes cells: rules, updates, initial placements and interventions."""

import math
from collections.abc import Iterable, Iterator, Mapping

from epicell._messages import Message, suggest
from epicell._model import definition, schema, terms, tree
from epicell._model.definition import Intervention, Move, Placement, Rule, Selection, Update
from epicell._model.document import Document, Keys
from epicell._model.scope import Scope
from epicell._model.syntax import ExpressionError
from epicell._model.terms import Text
from epicell._model.tree import Needs, Node

ALLOWED_IN_RULES = ~(Needs.SOURCE | Needs.DRAWS)
ALLOWED_GLOBALLY = Needs.STEP | Needs.SIZE
"""What a value may depend on if it is one for the whole model."""
SPLIT_TOLERANCE = 1e-6
"""How far from 1 the shares of a rule's targets may add up to."""
LIMITS = {
    "probability": (1.0, Message("model.keep-probability")),
    "rate": (math.inf, Message("model.keep-finite")),
    "after": (math.inf, Message("model.keep-finite")),
    "contagion": (1.0, Message("model.keep-contagion")),
}
"""The largest value of each kind, and the advice for one that is out of range."""


def state_numbers(
    document: Document, states: Mapping[str, int], names: Iterable[str], keys: Keys
) -> tuple[int, ...]:
    """Return the numbers of the named states, each once."""
    for name in names:
        if name not in states:
            message = Message("model.unknown-state", name=name, hint=suggest(name, states))
            raise document.error(keys, message)
    return tuple(dict.fromkeys(states[name] for name in names))


def _states(scope: Scope, names: Iterable[str], keys: Keys) -> tuple[int, ...]:
    if not names:
        raise scope.document.error(keys, Message("model.no-states", key=keys[-1]))
    return state_numbers(scope.document, scope.structure.states, names, keys)


def _optional(
    scope: Scope, text: str | None, keys: Keys, title: str, allowed: Needs
) -> Node | None:
    return None if text is None else scope.number(text, keys, title, allowed)


def check_rule(scope: Scope, spec: schema.Rule, keys: Keys) -> Rule:
    """Check one rule."""
    origins = _states(scope, spec.origins, (*keys, "from"))
    targets = _states(scope, spec.to, (*keys, "to"))
    title = Message("model.rule", origins=", ".join(spec.origins), targets=", ".join(spec.to))
    when = _optional(scope, spec.when, (*keys, "when"), title, ALLOWED_IN_RULES)
    split = tuple(
        scope.number(v, (*keys, "to", k), title, ALLOWED_IN_RULES) for k, v in spec.to.items()
    )
    if not any(share.needs for share in split):
        with scope.errors_at((*keys, "to"), title):
            shares = [scope.value(share) for share in split]
            if min(shares) < 0 or abs(sum(shares) - 1) > SPLIT_TOLERANCE:
                raise ExpressionError("model.shares-sum", total=sum(shares))
    value = None
    if spec.kind:
        allowed = ~(Needs.SOURCE | Needs.NEIGHBOURS) if spec.kind == "after" else ALLOWED_IN_RULES
        value = scope.number(getattr(spec, spec.kind), (*keys, spec.kind), title, allowed)
        with scope.errors_at((*keys, spec.kind), title):
            _check_range(scope, spec.kind, value)
            if spec.kind == "after" and tree.find(tree.TimeInState, value):
                raise ExpressionError("model.after-reads-clock")
            if spec.kind == "after" and tree.find(tree.TotalWhere, value):
                raise ExpressionError("model.after-reads-condition")
    with scope.errors_at((*keys, spec.kind), title):
        for call in tree.find(tree.Contacts, value, when):
            if call.function == "contagion":
                _check_range(scope, "contagion", call.args[0])
    assignments = _assignments(scope, spec.set, (*keys, "set"), title)
    return Rule(keys, spec, title, origins, targets, split, when, spec.kind, value, assignments)


def _check_range(scope: Scope, kind: str, node: Node) -> None:
    """Refuse a constant that is out of range. One that varies is checked as the run goes."""
    largest, fix = LIMITS[kind]
    if not node.needs and not 0 <= (value := scope.value(node)) <= largest:
        raise ExpressionError("model.out-of-range", kind=kind, value=value, fix=fix)


def check_impact_rates(scope: Scope) -> tuple[Node, ...]:
    """Check the weight of each impact degree, if the model has them."""
    title, allowed = Message("model.impact-rate"), ALLOWED_IN_RULES & ~Needs.NEIGHBOURS
    rates = enumerate(scope.spec.impact.rates if scope.spec.impact else ())
    nodes = tuple(scope.number(rate, ("impact", "rates", k), title, allowed) for k, rate in rates)
    with scope.errors_at(("impact", "rates"), title):
        if tree.find(tree.ContactTerm, *nodes):
            raise ExpressionError("expressions.depends-on-neighbours")
    return nodes


def check_update(scope: Scope, spec: schema.Update, keys: Keys) -> Update:
    """Check one update."""
    title = Message("model.the-update")
    when = _optional(scope, spec.when, (*keys, "when"), title, ALLOWED_IN_RULES)
    return Update(when, _assignments(scope, spec.set, (*keys, "set"), title))


def _assignments(
    scope: Scope, spec: Mapping[str, str], keys: Keys, title: str
) -> definition.Assignments:
    """Check a `set`: each name is an attribute that can change, and gets a value of its kind."""
    assignments = []
    for written, text in spec.items():
        name, is_text = scope.attribute(written, (*keys, written), title)
        term = scope.term(text, (*keys, written), title, ~Needs.SOURCE)
        with scope.errors_at((*keys, written), title):
            if name in scope.given.built_in and name not in scope.spec.cells.attributes:
                raise ExpressionError("model.sets-fixed", name=name)
            if is_text and not isinstance(term, Text):
                raise ExpressionError("model.sets-text-to-number", name=name)
            node = term.node if is_text and isinstance(term, Text) else terms.number(term)
        assignments.append((name, node))
    return tuple(assignments)


def _selection(
    scope: Scope,
    spec: schema.Selection,
    keys: Keys,
    title: str,
    allowed_in_where: Needs,
    allowed_in_amount: Needs,
) -> Selection:
    """Check a choice of cells, given what its condition and its count or share may depend on."""
    count = _optional(scope, spec.count, (*keys, "count"), title, allowed_in_amount)
    share = _optional(scope, spec.share, (*keys, "share"), title, allowed_in_amount)
    with scope.errors_at((*keys, spec.kind), title):
        if count and not count.needs and 0 < (size := scope.value(count)) < 1:
            as_share = {"percent": 100 * size, "text": spec.count}
            raise ExpressionError("model.count-below-one", value=size, **as_share)
        if isinstance(count, tree.Number) and not count.value.is_integer():
            raise ExpressionError("model.count-not-whole", value=count.value)
        if count and spec.count and spec.count.rstrip().endswith("%"):
            raise ExpressionError("model.count-is-share", text=spec.count)
        if count and not count.needs and scope.value(count) < 0:
            raise ExpressionError("model.count-negative", value=scope.value(count))
        if share and not share.needs and not 0 <= scope.value(share) <= 1:
            raise ExpressionError("model.share-out-of-range", percent=100 * scope.value(share))
    where = _optional(scope, spec.where, (*keys, "where"), title, allowed_in_where)
    return Selection(keys, where, count, share)


def check_placements(
    scope: Scope, initial: Mapping[str, schema.Placement]
) -> tuple[Placement, ...]:
    """Check `initial`. Narrow choices go first, so that wide ones do not take their cells."""
    placements = []
    for name, spec in initial.items():
        keys = ("initial", name)
        (state,) = _states(scope, [name], keys)
        if spec.cells is None:
            title, amount = Message("model.initial", name=name), Needs.SIZE | Needs.TIME
            chosen = _selection(scope, spec, keys, title, amount | Needs.ATTRIBUTES, amount)
            parts = chosen.where, chosen.count, chosen.share
            at_start = (node and tree.at_start(node) for node in parts)
            placements.append(Placement(state, Selection(keys, *at_start)))

    def order(placement: Placement) -> tuple[bool, bool]:
        selection = placement.selection
        return selection.where is None, bool(selection.count or selection.share)

    return tuple(sorted(placements, key=order))


def check_intervention(
    scope: Scope, name: str, spec: schema.Intervention, keys: Keys
) -> Intervention:
    """Check one intervention. What it sets is part of the parameters' trees."""
    title = Message("model.intervention", name=name)
    at = 0.0 if spec.at is None else scope.fixed(spec.at, (*keys, "at"), title, dated=True)
    every = _duration(scope, spec.every, (*keys, "every"), title)
    lasts = _duration(scope, spec.lasts, (*keys, "lasts"), title)
    per = None if spec.per is None else scope.attribute(spec.per, (*keys, "per"), title)[0]
    when = None
    if spec.when is not None:
        when = _switch_value(scope, spec.when, (*keys, "when"), title, per)
    if isinstance(when, tree.Number) and when.value not in (0, 1):
        message = Message("model.when-not-a-condition", subject=title)
        raise scope.document.error((*keys, "when"), message)
    ends_at, until = math.inf, None
    if spec.until is not None:
        with scope.errors_at((*keys, "until"), title):
            ends_at, until = _resolve_until(scope, spec.until, (*keys, "until"), title, per)
            if ends_at < at:
                raise ExpressionError("model.ends-before-start", ends_at=ends_at, at=at)
        if until is not None and not tree.is_truth(until):
            until = tree.op(">=", tree.Time(), until)
            when = tree.op("and", when or tree.ONE, tree.op("not", until))
    moves = tuple(
        _move(scope, move, (*keys, "move", k) if len(spec.move) > 1 else (*keys, "move"), title)
        for k, move in enumerate(spec.move)
    )
    return Intervention(name, keys, spec, at, every, lasts, ends_at, when, until, moves, per)


def _move(scope: Scope, spec: schema.Move, keys: Keys, intervention: str) -> Move:
    title = Message("model.move-of", intervention=intervention)
    origins = _states(scope, spec.origins, (*keys, "from"))
    target = None if spec.to is None else _states(scope, [spec.to], (*keys, "to"))[0]
    chosen = _selection(scope, spec, keys, title, ALLOWED_IN_RULES, ALLOWED_GLOBALLY)
    return Move(origins, target, chosen, _assignments(scope, spec.set, (*keys, "set"), title))


def _switch_value(scope: Scope, text: str, keys: Keys, title: str, per: str | None) -> Node:
    """Resolve a `when` or an `until`. With `per`, it has one value for each group."""
    if per is None:
        return scope.number(text, keys, title, ALLOWED_GLOBALLY)
    node = scope.number(text, keys, title, ALLOWED_GLOBALLY | Needs.ATTRIBUTES)
    if other := next((name for name in _own_attributes(node) if name != per), None):
        message = Message("model.per-reads-attribute", subject=title, name=other, per=per)
        raise scope.document.error(keys, message)

    def of_group(part: Node) -> Node:
        match part:
            case tree.Total(states):
                return tree.TotalWhere(per, args=(tree.InState(states),))
            case tree.Population():
                everyone = frozenset(scope.structure.states.values())
                return tree.TotalWhere(per, args=(tree.InState(everyone),))
            case tree.TotalWhere():
                return tree.TotalWhere(per, args=part.args)
        return part

    return tree.rewrite(node, of_group)


def _own_attributes(node: Node) -> Iterator[str]:
    """Yield the attributes that a tree reads outside its totals."""
    if isinstance(node, tree.Attribute):
        yield node.name
    for arg in () if isinstance(node, tree.TotalWhere) else node.args:
        yield from _own_attributes(arg)


def check_per_groups(document: Document, model: definition.Definition) -> None:
    """Refuse a `per` whose groups can change, since each keeps its own start and end."""
    changing = {name for name, _ in model.assignments()}
    for intervention in model.interventions:
        if intervention.per in changing:
            message = Message("model.per-changes", name=intervention.name, per=intervention.per)
            raise document.error((*intervention.keys, "per"), message)


def _duration(scope: Scope, text: str | None, keys: Keys, title: str) -> float:
    """Return a positive length of time, which is infinite if none is given."""
    if (length := math.inf if text is None else scope.fixed(text, keys, title)) <= 0:
        message = Message("model.span-not-positive", subject=title, key=keys[-1], text=text)
        raise scope.document.error(keys, message)
    return length


def _resolve_until(
    scope: Scope, text: str, keys: Keys, title: str, per: str | None
) -> tuple[float, Node | None]:
    """Return a fixed time, or else a condition or a time that other interventions can change."""
    if (time := scope.calendar.time_of(text)) is not None:
        return time, None
    node = _switch_value(scope, text, keys, title, per)
    if tree.is_truth(node):
        return math.inf, node
    if node.needs & Needs.TOTALS or tree.find(tree.Time, node):
        raise ExpressionError("model.end-moves")
    if not node.needs:
        scope.folded[keys] = node
    return (math.inf, node) if node.needs else (scope.value(node), None)
