"""The value of an expression for one cell. Texts stay texts here."""

import math
import operator

from epicell._model import tree
from reference import contacts, streams

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    "min": min,
    "max": max,
    "abs": abs,
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "ceil")},
}


def value(run, node, cell=None, source=None, d=None):
    def of(part):
        return value(run, part, cell, source, d)

    match node:
        case tree.Number(number):
            return number
        case tree.Word(text):
            return text
        case tree.Parameter(name):
            return run.definition.values[name]
        case tree.Time():
            return run.time
        case tree.InForce(number):
            return (number, of(node.args[0]) if node.args else None) in run.in_force
        case tree.TimeInState(of_source):
            steps = max(run.step - run.first_shown[source if of_source else cell], 0)
            return round(steps * run.definition.clock.step, 10)
        case tree.TotalWhere():
            return _total(run, node, cell)
        case tree.Population():
            return len(run.cells)
        case tree.Total(states):
            return sum(run.state[other] in states for other in run.cells)
        case tree.Attribute(name, of_source):
            return run.attributes[name][source if of_source else cell]
        case tree.InState(states, of_source):
            return run.state[source if of_source else cell] in states
        case tree.Distance():
            return d
        case tree.Op("if"):
            return of(node.args[1] if of(node.args[0]) else node.args[2])
        case tree.Op(name):
            return OPERATORS[name](*map(of, node.args))
        case tree.Band(bounds):
            return max(sum(bound <= of(node.args[0]) for bound in bounds) - 1, 0)
        case tree.Category(words):
            return words.index(of(node.args[0]))
        case tree.Pick():
            return of(node.args[1 + int(of(node.args[0]))])
        case tree.Draw(law, stream):
            return streams.sample(law, run.key(stream), cell, *map(of, node.args))
        case tree.At(states, offset, border):
            return any(run.state[j] in states for j in contacts.cells_at(run, cell, offset, border))
    return without(run, node, cell, muted=())


def _total(run, node, cell):
    """With `per`, only the cells of the same group count."""
    group = node.per and run.attributes[node.per][cell]
    members = run.groups(node.per)[group] if node.per else run.cells
    return run.remembered(
        (id(node), group), lambda: sum(run.holds(node.args[0], other) for other in members)
    )


def around(run, node, name, cell):
    """Return the (neighbour, weight) pairs that a contact term looks at in one layer."""
    if isinstance(node, tree.Met):
        return contacts.met(run, name, cell, node.window)
    return run.neighbours(name, cell)


def _contacts(run, node, cell, muted):
    pairs = [(name, *pair) for name in node.layers for pair in around(run, node, name, cell)]
    chosen = [(j, w) for name, j, w in pairs if run.state[j] in node.states and name not in muted]
    count, everyone = sum(weight for _, weight in chosen), sum(weight for *_, weight in pairs)
    if node.function == "count":
        return count
    if node.function == "share":
        return count / everyone if everyone else 0.0
    terms = [(value(run, node.args[0], cell, other), weight) for other, weight in chosen]
    if node.function == "exposure":
        return sum(weight * x for x, weight in terms)
    return 1 - math.prod((1 - p) ** weight for p, weight in terms)


def _impact(run, node, cell, muted):
    total, degrees = 0.0, contacts.degrees(run, cell)
    for g, rate in enumerate(run.definition.impact_rates):
        members = [other for other, degree in degrees.items() if degree == g]
        count = sum(run.state[other] in node.states for other in members)
        if members and g not in muted:
            total += value(run, rate, cell) * (count / len(members) if node.share else count)
    return total


def without(run, call, cell, muted):
    """Return a contact term as if some of its layers, or impact degrees, had none of the cases."""
    return (_impact if isinstance(call, tree.Impact) else _contacts)(run, call, cell, muted)
