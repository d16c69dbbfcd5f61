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
    """Return -1 for a factor written with a minus, as in exp(-beta * count(I)), or 0 if unknown."""
    match node:
        case tree.Op("neg"):
            return -plain_sign(node.args[0])
        case tree.Op("*" | "/"):
            return math.prod(map(plain_sign, node.args))
        case tree.Op("log" | "sin" | "cos"):
            return 0
    return 1


def operands(node):
    """Yield each argument, with whether the node rises (1) or falls (-1) with it, or either."""
    name = getattr(node, "name", "")
    for k, arg in enumerate(node.args):
        if chooses(node, k) or name in GOES_EITHER_WAY or (name, k) == ("**", 1):
            yield k, arg, 0
        else:
            sign = plain_sign(node.args[1 - k]) if name in ("*", "/") else 1
            yield k, arg, -sign if FALLS_WITH.get(name) == k else sign


def chooses(node, position):
    return position == 0 and (isinstance(node, tree.Pick) or getattr(node, "name", "") == "if")


class Route:
    """How one rule infects. `calls` has its source calls by path, and `terms` their sums.

    They are sought in its chance, then in its condition, and last in its chance with either sign.
    """

    def __init__(self, run, rule, susceptible):
        self.run, self.rule, self.susceptible = run, rule, susceptible
        self.formula, self.calls = self.in_chance(sign=1)
        in_when = self.sources(rule.when or tree.ONE, in_condition=True)
        self.is_by_condition = bool(in_when) and not self.calls
        if self.is_by_condition:
            self.formula, self.calls = rule.when, in_when
        elif not self.calls:
            self.formula, self.calls = self.in_chance(sign=0)
        self.terms = {}
        for call in sorted(self.calls.values(), key=lambda c: not isinstance(c, tree.ContactTerm)):
            for term in terms_of(run, call):
                self.terms.setdefault(term, call)

    def in_chance(self, sign):
        """Return the rule's chance or rate, with its share into the infected, and the calls."""
        rule, infected = self.rule, self.run.definition.infected
        formula = rule.value if rule.kind in ("rate", "probability") else tree.ONE
        shares = [x for x, state in zip(rule.split, rule.targets, strict=True) if state in infected]
        share = tree.joined("+", shares)
        calls = self.sources(formula, sign)
        if len(shares) < len(rule.targets) and (in_share := self.sources(share, sign)):
            parts = enumerate((calls, in_share))
            calls = {(k, *path): call for k, part in parts for path, call in part.items()}
            formula = tree.op("*", formula, share)
        return formula, calls

    def rank(self, call):
        """Return 3 for neighbouring cases, 2 for a total of cases, 1 for what may be, or else 0."""
        states, is_contact = counted_states(self.run, call), isinstance(call, tree.ContactTerm)
        if not states & self.susceptible:
            return 2 + is_contact if states & self.run.definition.infected else 1
        reads = tree.Needs.SOURCE if is_contact else tree.Needs.OWN
        return int(bool(states - self.susceptible and any(a.needs & reads for a in call.args)))

    def highest_rank(self, node, sign):
        if isinstance(node, CALLS):
            return self.rank(node) if sign >= 0 else 0
        parts = [(arg, sign * way) for k, arg, way in operands(node) if not chooses(node, k)]
        return max((self.highest_rank(*part) for part in parts), default=0)

    def sources(self, node, sign=1, in_condition=False):
        """Return, by path, the calls with which the whole does not fall. `sign` is this node's."""
        if isinstance(node, CALLS):
            is_switch = in_condition and not isinstance(node, tree.ContactTerm)
            return {(): node} if sign >= 0 and self.rank(node) and not is_switch else {}
        found = {}
        for k, arg, way in operands(node):
            # Of things that are multiplied, only the plainest counts of cases are sources.
            is_factor = chooses(node, k) or getattr(node, "name", "") in ("*", "and")
            rivals = [(x, sign * w) for other, x, w in operands(node) if is_factor and other != k]
            least = max((self.highest_rank(*rival) for rival in rivals), default=0)
            below = self.sources(arg, sign * way, in_condition or chooses(node, k))
            found |= {(k, *path): call for path, call in below.items() if self.rank(call) >= least}
        return found

    def hazard(self, cell, kept):
        """Return the rule's hazard for a cell with only some terms, which come with their sums."""
        x = self.run.value(self._with_only(self.formula, (), cell, kept), cell)
        if self.is_by_condition:
            return sum(kept.values()) if x else 0.0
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
