"""One run in continuous time, in which every cell's rates are worked out afresh for each event.

It has the start and the interventions of the automaton's interpreter. Its events have NumPy's
random numbers, so it shares only its law with the engine.
"""

import math

import numpy as np

from reference.stepper import Run

SLACK = 1e-9


class ContinuousRun(Run):
    def __init__(self, model, seed, number):
        self.random = np.random.default_rng([seed, number])
        self.now = 0.0
        super().__init__(model, seed, number)

    def take_step(self):
        self.now = self.time
        super().take_step()

    def key(self, stream):
        """A cell can draw for a `set` or a stay many times in a step."""
        if self.now > self.time or getattr(self, "is_firing", False):
            return int(self.random.integers(2**63))
        return super().key(stream)

    def clocks(self, cell, state, first_shown):
        return {
            rule.keys: self.now + self.value(rule.value, cell)
            for rule in self.definition.rules
            if rule.kind == "after" and state in rule.origins
        }

    def enter(self, targets, sources):
        """A stay is worked out as the cell arrives, with the totals as they were."""
        self.known = {}
        due = {cell: self.clocks(cell, state, None) for cell, state in targets.items()}
        moves = [(self.state[cell], s) for cell, s in targets.items() if self.state[cell] != s]
        self.flows[-1].update(moves)
        self.state, self.known = self.state | targets, {}
        self.due |= due

    def rules_of(self, cell):
        rules = (rule for rule in self.definition.rules if self.state[cell] in rule.origins)
        return [rule for rule in rules if self.holds(rule.when, cell)]

    def first_ready(self, cell):
        for rule in self.rules_of(cell):
            if rule.kind != "rate" and self.due[cell].get(rule.keys, 0) <= self.now + SLACK:
                return rule
        return None

    def pick(self, options, weights):
        return options[self.random.choice(len(options), p=np.divide(weights, sum(weights)))]

    def fire(self, cell, rule):
        self.is_firing = True
        target = self.pick(rule.targets, [self.value(share, cell) for share in rule.split])
        self.assign({cell: rule.assignments})
        self.enter({cell: target}, {})
        self.is_firing = False

    def apply_rules(self):
        end = self.time + self.definition.clock.step
        while True:
            if ready := [(c, rule) for c in self.cells if (rule := self.first_ready(c))]:
                self.fire(*ready[self.random.integers(len(ready))])
                continue
            ways = [(c, r) for c in self.cells for r in self.rules_of(c) if r.kind == "rate"]
            rates = [self.value(rule.value, cell) for cell, rule in ways]
            assert min(rates, default=0) >= 0
            wait = self.random.exponential(1 / sum(rates)) if sum(rates) else math.inf
            times = [time for clocks in self.due.values() for time in clocks.values()]
            due = min((time for time in times if time > self.now + SLACK), default=math.inf)
            if due <= min(self.now + wait, end) + SLACK:
                self.now = due
            elif self.now + wait <= end:
                self.now += wait
                self.fire(*self.pick(ways, rates))
            else:
                return
