"""Which counts and totals of a rule pass the disease on, and the hazard with only some of them.

A path is the positions of the arguments that lead from a tree to one of its nodes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from epicell._model import tree
from reference import values

CALLS = tree.ContactTerm | tree.Total | tree.TotalWhere
FALLS_WITH = {"-": 1, "/": 1, "//": 1, ">": 1, ">=": 1, "<": 0, "<=": 0, "neg": 0, "not": 0}
"""The operand with which an operator falls."""
GOES_EITHER_WAY = {"==", "!=", "%", "sin", "cos"}


class Term(NamedTuple):
    """One sum of a call. Calls that need the same sum, like count(I) and share(I), share a term.

    `part` is a layer, an impact degree, an offset with its border, or None for a total.
    """

    part: object
    states: frozenset
    summed: tuple


def terms_of(run, call):
    match call:
        case tree.Contacts():
            window = getattr(call, "window", None)
            clock = run.definition.clock
            steps = window if window is None else min(int(window / clock.step + 1e-9), clock.steps)
            layers = sorted(call.layers, key=lambda n: run.definition.contacts[n].when is not None)
            summed = call.args, call.function == "contagion", steps
            return [Term(name, call.states, summed) for name in layers]
        case tree.Impact():
            return [Term(g, call.states, ()) for g in range(len(run.definition.impact_rates))]
        case tree.At():
            return [Term((call.offset, call.border), call.states, ())]
    return [Term(None, counted_states(run, call), call.args)]


def counted_states(run, call):
    """Return the states that a cell which a call counts can be in."""
    of_source, every = isinstance(call, tree.ContactTerm), run.definition.all_states

    def possible(node):
        match node:
            case tree.InState(states, source) if source == of_source:
                return states
            case tree.Op("not", args=(tree.InState(states, source),)) if source == of_source:
                return every - states
            case tree.Op("and" | "*"):
                return every.intersection(*map(possible, node.args))
            case tree.Op("or" | "+"):
                return frozenset().union(*map(possible, node.args))
        return every

    return getattr(call, "states", every).intersection(*map(possible, call.args))


def plain_sign(node):
    """Return -1 for a factor that is written with a minus, as in exp(-beta * count(I))."""
    match node:
        case tree.Number(number) if number < 0:
            return -1
        case tree.Op("neg"):
            return -plain_sign(node.args[0])
        case tree.Op("*" | "/"):
            return math.prod(map(plain_sign, node.args))
    return 1


class Route:
    """How one rule infects. `calls` has its source calls by path, and `terms` their sums."""

    def __init__(self, run, rule, susceptible):
        self.run, self.rule, self.susceptible = run, rule, susceptible
        self.formula = rule.value if rule.kind in ("rate", "probability") else tree.ONE
        infected = run.definition.infected
        shares = [x for x, state in zip(rule.split, rule.targets, strict=True) if state in infected]
        if len(shares) < len(rule.targets) and self.sources(share := tree.joined("+", shares)):
            self.formula = share if self.formula == tree.ONE else tree.op("*", self.formula, share)
        self.calls = self.sources(self.formula)
        self.is_by_condition = not self.calls
        if self.is_by_condition and rule.when:
            self.formula, self.calls = rule.when, self.sources(rule.when, in_condition=True)
        self.terms = {}
        for call in sorted(self.calls.values(), key=lambda c: not isinstance(c, tree.ContactTerm)):
            for term in terms_of(run, call):
                self.terms.setdefault(term, call)

    def rank(self, call):
        """Return 3 for neighbouring cases, 2 for a total of cases, 1 for what may be, or else 0."""
        states, is_contact = counted_states(self.run, call), isinstance(call, tree.ContactTerm)
        if not states & self.susceptible:
            return 3 if is_contact else 2
        reads = tree.Needs.SOURCE if is_contact else tree.Needs.OWN
        return int(bool(states - self.susceptible and any(a.needs & reads for a in call.args)))

    def sources(self, node, sign=1, in_condition=False):
        """Return, by path, the calls with which the whole does not fall. `sign` is this node's."""
        if isinstance(node, CALLS):
            is_switch = in_condition and not isinstance(node, tree.ContactTerm)
            return {(): node} if sign >= 0 and self.rank(node) and not is_switch else {}
        name, found = "if" if isinstance(node, tree.Pick) else getattr(node, "name", ""), {}
        for k, arg in enumerate(node.args):
            chooses, others = (name, k) == ("if", 0), node.args[:k] + node.args[k + 1 :]
            direction = -1 if FALLS_WITH.get(name) == k else 1
            if chooses or name in GOES_EITHER_WAY or (name, k) == ("**", 1):
                direction = 0
            if name in ("*", "/"):
                direction *= plain_sign(others[0])
            # Of things that are multiplied, only the plainest counts of cases are sources.
            rivals = others if chooses or name in ("*", "and") else ()
            ranks = [self.rank(c) for x in rivals for c in self.sources(x, plain_sign(x)).values()]
            for path, call in self.sources(arg, sign * direction, in_condition or chooses).items():
                if self.rank(call) >= max(ranks, default=0):
                    found[k, *path] = call
        return found

    def hazard(self, cell, kept):
        """Return the rule's hazard for a cell, with all but some of its terms at 0."""
        if self.is_by_condition:
            return 0.0
        x = self.run.value(self._with_only(self.formula, (), cell, kept), cell)
        return x if self.rule.kind == "rate" else -math.log1p(-x) if x < 1 else math.inf

    def _with_only(self, node, path, cell, kept):
        if path not in self.calls:
            if not any(path == each[: len(path)] for each in self.calls):
                return node
            args = (self._with_only(x, (*path, k), cell, kept) for k, x in enumerate(node.args))
            return replace(node, args=tuple(args))
        muted = [term.part for term in terms_of(self.run, node) if term not in kept]
        if isinstance(node, tree.Contacts | tree.Impact):
            return tree.Number(values.without(self.run, node, cell, muted))
        return tree.ZERO if muted else node
