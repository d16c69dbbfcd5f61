"""One run, cell by cell."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np

from epicell._model import tree
from reference import contacts, groups, infections, streams
from reference.partnerships import Partnerships
from reference.values import value


def apportion(shares, total):
    exact = [Fraction(share).limit_denominator(10**6) * total for share in shares]
    exact.append(max(total - sum(exact), 0))
    sizes = [math.floor(x) for x in exact]
    for k in sorted(range(len(exact)), key=lambda k: sizes[k] - exact[k])[: total - sum(sizes)]:
        sizes[k] += 1
    return sizes[:-1]


class Run:
    """A whole run.

    Afterwards `states`, `splits` and `measures` have an entry for each recorded time, `flows` and
    `flows_by` one for the moves that led up to it, and `log` has the infections.
    """

    def __init__(self, model, seed, number, by=None):
        self.space, self.spec, self.roster = model._space, model._spec, model._roster
        self.definition, self.seed, self.number = self.space.definition, seed, number
        self.step, self.time, self.known, self.by = -1, 0.0, {}, by
        # By an intervention's number and a group, which is None without `per`.
        self.in_force, self.held = {}, {}
        self.start()
        self.states, self.splits, self.past_contacts = [], [], []
        self.flows, self.flows_by, self.measures = [Counter()], [Counter()], [{}]
        self.ever = {cell for cell in self.cells if self.state[cell] in self.definition.infected}
        self.log = infections.Log(self)
        for step in range(self.definition.clock.steps + 1):
            self.step, self.time = step, round(step * self.definition.clock.step, 10)
            self.known = {}
            self.states.append(dict(self.state))
            self.splits.append(Counter((self.level(c), self.state[c]) for c in self.cells))
            self.measure("max", "min", "last", "first")
            if step < self.definition.clock.steps:
                self.take_step()

    def take_step(self):
        self.flows.append(Counter())
        self.flows_by.append(Counter())
        self.measures.append({})
        for number, plan in enumerate(self.definition.interventions):
            self.intervene(number, plan)
        self.measure("sum")
        recalled = tree.find(tree.Met, *self.definition.trees_with_measures())
        as_rules_see = {
            name: {cell: {j for j, _ in self.neighbours(name, cell)} for cell in self.cells}
            for name in {call.layers[0] for call in recalled}
        }
        self.apply_rules()
        self.past_contacts.append(as_rules_see)
        for layer in self.partnerships.values():
            layer.step()

    def measure(self, *kinds):
        for measure in self.definition.measures:
            if measure.kind in kinds:
                self.measures[-1][measure.name] = self.value(measure.value)

    def level(self, cell):
        """Return the value by which results are split, with None for a missing one."""
        level = self.by and self.attributes[self.by][cell]
        return level if level == level else None

    def value(self, node, *where):
        return value(self, node, *where)

    def holds(self, condition, cell=None):
        return condition is None or bool(self.value(condition, cell))

    def key(self, stream):
        return streams.key_of(self.seed, self.number, self.step, stream)

    def remembered(self, key, work_out):
        """Work something out only once, until anything in the run changes."""
        if key not in self.known:
            self.known[key] = work_out()
        return self.known[key]

    def neighbours(self, name, cell):
        return self.remembered((name, cell), lambda: contacts.neighbours(self, name, cell))

    def groups(self, name):
        """Return the cells that have each value of an attribute."""
        found = self.remembered(name, lambda: groups.sharing(self, [name], self.cells))
        return {shared: members for (shared,), members in found.items()}

    def start(self):
        roster, places = self.roster, range(self.roster.size)
        words = {code: word for word, code in roster.vocabulary.items()}
        frame = roster.shape if roster.kind == "grid" else roster.size
        self.attributes = {}
        for name in (*roster.given.columns, *roster.files):
            values = np.broadcast_to(roster.column(name), frame).ravel().tolist()
            self.attributes[name] = (
                [words[x] for x in values] if name in roster.categories else values
            )
        self.cells = [cell for cell in places if self.holds(self.definition.where, cell)]
        self.residents = {}
        for cell in self.cells if roster.shape else ():
            self.residents.setdefault(contacts.position(self, cell), []).append(cell)
        for name, attribute in self.definition.attributes.items():
            if attribute.grouping:
                self.attributes[name] = groups.deal(self, name, attribute.grouping)
                continue
            free, key = list(self.cells), self.key(streams.stream("deal", name))
            self.attributes[name] = [0] * roster.size
            for part, size in enumerate(apportion(attribute.shares, len(free))):
                for cell in streams.lowest(streams.branch(key, part), free, size):
                    self.attributes[name][cell] = part
                    free.remove(cell)
            self.attributes[name] = [self.value(attribute.formula, cell) for cell in places]
        self.place()
        self.first_shown = dict.fromkeys(self.cells, 0)
        self.partnerships = {
            name: Partnerships(self, layer)
            for name, layer in self.definition.contacts.items()
            if layer.spec.kind == "partnerships"
        }
        self.due = {cell: self.clocks(cell, self.state[cell], 0) for cell in self.cells}

    def place(self):
        taken = dict(zip(*(array.tolist() for array in self.space.named), strict=True))
        for placement in self.definition.placements:
            selection = placement.selection
            matches = [cell for cell in self.cells if self.holds(selection.where, cell)]
            peers = [
                p.selection
                for p in self.definition.placements
                if p.selection.where == selection.where
            ]
            count = self.sample_size(
                selection, [peer for peer in peers if peer.share], len(matches)
            )
            key = self.key(streams.stream("initial", placement.state))
            chosen = streams.lowest(key, [cell for cell in matches if cell not in taken], count)
            taken |= dict.fromkeys(chosen, placement.state)
        self.state = {cell: taken.get(cell, 0) for cell in self.cells}

    def sample_size(self, selection, peers, matches):
        if selection.count:
            return math.floor(self.value(selection.count) + 0.5)
        if selection.share:
            return apportion([self.value(peer.share) for peer in peers], matches)[
                peers.index(selection)
            ]
        return matches

    def clocks(self, cell, state, first_shown):
        """Return, for each rule with `after`, the last time at which the cell must be shown."""
        return {
            rule.keys: first_shown - 1 + max(1, math.floor(steps + 0.5 + 1e-9))
            for rule in self.definition.rules
            if rule.kind == "after" and state in rule.origins
            for steps in [self.value(rule.value, cell) / self.definition.clock.step]
        }

    def enter(self, targets, sources):
        """Take cells to their new states. `sources` has the origin of each infection among them."""
        due = {cell: self.clocks(cell, state, self.step + 1) for cell, state in targets.items()}
        moves = {c: (self.state[c], s) for c, s in targets.items() if self.state[c] != s}
        self.flows[-1].update(moves.values())
        self.flows_by[-1].update((self.level(cell), *move) for cell, move in moves.items())
        self.ever |= {cell for cell, state in targets.items() if state in self.definition.infected}
        self.first_shown |= dict.fromkeys(targets, self.step + 1)
        self.state, self.due, self.known = self.state | targets, self.due | due, {}
        self.log.add([cell for cell, move in moves.items() if self.infects(*move)], sources)

    def infects(self, old, new):
        return old not in self.definition.infected and new in self.definition.infected

    def assign(self, changes):
        """Set attributes, given each cell's assignments. All are worked out from the old values."""
        attributes = {name: list(values) for name, values in self.attributes.items()}
        for cell, assignments in changes.items():
            for name, node in assignments:
                attributes[name][cell] = self.value(node, cell)
        self.attributes, self.known = attributes, {}

    def intervene(self, number, plan):
        groups = self.groups(plan.per) if plan.per else {None: self.cells}
        conditions = {
            group: (self.holds(plan.when, cell), plan.until and self.holds(plan.until, cell))
            for group, (cell, *_) in groups.items()
        }
        started = [groups[g] for g in groups if self.switch((number, g), plan, *conditions[g])]
        self.known = {}
        for k, move in enumerate(plan.moves if started else ()):
            cells = sorted(cell for members in started for cell in self.choose(plan, k, members))
            self.assign(dict.fromkeys(cells, move.assignments))
            if move.target is not None:
                self.enter(dict.fromkeys(cells, move.target), {})

    def switch(self, which, plan, when, is_over):
        """End and start an intervention in one group, and tell whether it starts."""
        now, before = self.time + 1e-9, self.time - self.definition.clock.step + 1e-9
        holds = when and plan.at <= now < plan.ends_at
        if which in self.in_force and (
            is_over or now >= min(plan.ends_at, self.in_force[which] + plan.lasts)
        ):
            del self.in_force[which]
        if plan.every < math.inf:
            periods = [(time - plan.at) // plan.every for time in (before, now)]
            starts = holds and (self.step == 0 or periods[0] != periods[1])
        else:
            starts = holds and not self.held.get(which) and which not in self.in_force
        self.held[which] = holds
        if starts:
            self.in_force[which] = self.time
        return starts

    def choose(self, plan, number, members):
        """Return the members of a group whom one of an intervention's moves takes."""
        move = plan.moves[number]
        key, rounding = (
            self.key(streams.stream(use, plan.name, number)) for use in ("move", "rounding")
        )
        cells = [cell for cell in members if self.state[cell] in move.origins]
        cells = [cell for cell in cells if self.holds(move.selection.where, cell)]
        cells = streams.lowest(key, cells, len(cells))
        count = self.sample_size(move.selection, [move.selection], len(cells))
        if cells and move.selection.share and (plan.per or plan.every < math.inf):
            fraction = streams.draw(rounding, cells[0] if plan.per else 0) / 2**32
            count = math.floor(self.value(move.selection.share) * len(cells) + fraction)
        return cells[:count]

    def fired(self, cell):
        """Return the rule that fires for a cell, and its turn."""
        rules = [rule for rule in self.definition.rules if self.state[cell] in rule.origins]
        ordered = [rule for rule in rules if rule.kind != "rate"]
        for turn, rule in enumerate(ordered):
            if not self.holds(rule.when, cell):
                continue
            if rule.kind == "after" and self.step < self.due[cell][rule.keys]:
                continue
            chance = self.value(rule.value, cell) if rule.kind == "probability" else 1
            assert 0 <= chance <= 1
            if streams.happens(self.key(3 * turn), cell, chance):
                return rule, turn
        turn, rivals = len(ordered), [rule for rule in rules if rule.kind == "rate"]
        rates = [
            self.value(rule.value, cell) if self.holds(rule.when, cell) else 0 for rule in rivals
        ]
        if streams.happens(
            self.key(3 * turn), cell, 1 - math.exp(-sum(rates) * self.definition.clock.step)
        ):
            return rivals[streams.pick(self.key(3 * turn + 1), cell, rates)], turn
        return None, turn

    def apply_rules(self):
        targets, changes, sources = {}, {}, {}
        for cell in self.cells:
            rule, turn = self.fired(cell)
            if rule:
                shares = [self.value(share, cell) for share in rule.split]
                targets[cell] = rule.targets[streams.pick(self.key(3 * turn + 2), cell, shares)]
                if self.infects(self.state[cell], targets[cell]):
                    sources[cell] = self.log.source_of(cell, rule)
            changes[cell] = (rule and rule.assignments) or [
                change
                for update in self.definition.updates
                if self.holds(update.when, cell)
                for change in update.assignments
            ]
        self.assign(changes)
        self.enter(targets, sources)
