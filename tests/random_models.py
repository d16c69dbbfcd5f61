"""A Hypothesis strategy for valid models that use the whole language.

Numbers in conditions are multiples of a power of two, so that no tie rests on the order of a sum.
"""

import itertools
import math

import numpy as np
import pandas as pd
from hypothesis import strategies as st

STATES = ["A", "B", "C", "D"]
BORDERS = ["closed", "periodic", "reflecting"]
PARAMETERS = {
    "p": 0.25,
    "q": 0.125,
    "r": 1,
    "by_age": {"by": "age", "values": {10: 0.125, 30: 0.5, 60: "q"}},
    "by_year": {"by": "age", "values": {7 * k: k % 5 / 8 for k in range(12)}},
    "by_kind": {"by": "kind", "values": {"u": 0.25, "v": 0.75}},
    "by_time": {"by": "t", "values": {0: 0.5, 2: 0.125}},
    "mixing": {"by": ["kind", "source.age"], "values": {"u": {0: 0.25, 40: 0.5}, "v": {0: 0.125}}},
}


class Maker:
    def __init__(self, random):
        self.random, self.shape, self.layers, self.has_impact = random, (), {}, False

    def any(self, *options):
        """Choose an option, and call it if it is a function."""
        option = self.random.choice(options)
        return option() if callable(option) else option

    def maybe(self, chance):
        return self.random.random() < chance

    def some(self, make, most, least=0):
        return [make() for _ in range(self.random.randint(least, most))]

    def state(self):
        return self.any(*STATES)

    def states(self):
        return ", ".join(self.random.sample(STATES, self.any(1, 1, 2, 3)))

    def cells(self):
        random = self.random
        kind = self.any("grid", "grid", "grid", "count", "table", "population")
        if kind == "grid":
            self.shape = self.any((70,), (5,), (2, 2), (7, 11), (2, 67), (9, 3), (3, 4, 5), (1, 6))
            self.size, cells = math.prod(self.shape), {"grid": list(self.shape)}
        elif kind == "count":
            self.size = self.any(9, 64, 75)
            cells = {"count": self.size}
        elif kind == "table":
            self.size = 40
            rows = [(1, 2), (5, 7)] + [
                (random.randint(1, 5), random.randint(2, 7)) for _ in range(38)
            ]
            self.shape, cells = (5, 6), {"table": pd.DataFrame(rows, columns=["row", "col"])}
        else:
            people = np.array(
                [[random.randint(0, 4) for _ in range(5)] for _ in range(4)]
            ) + np.eye(4, 5)
            self.shape, self.size, cells = (4, 5), int(people.sum()), {"population": people}
        cells["attributes"] = {
            "age": self.any(
                "id * 17 % 80",
                "floor(uniform(0, 80))",
                "floor(min(80, abs(normal(40, 20))))",
                {"shares": {"0-19": 0.25, "20-79": 0.75}},
            ),
            "kind": self.any("'u' if id % 3 else 'v'", {"shares": {"u": "30%", "v": "70%"}}),
            "home": self.any("id // 4", "floor(uniform(0, 6))", "'' if id % 5 == 0 else kind"),
            "mark": 0,
        }
        if self.size > 8 and self.maybe(0.25):
            cells["where"] = "id % 7 != 3"
        return cells

    def radius(self):
        return self.any(
            1,
            1,
            2,
            "r",
            0,
            "1 + (t >= 2)",
            "1 + (age > 40)",
            "2 if state == B else r",
            "min(2, mark)",
        )

    def layer(self):
        def ball():
            extra = {"reach": "source"} if self.maybe(0.3) else {}
            return {
                self.any("moore", "von_neumann"): self.radius(),
                "border": self.any(*BORDERS),
                **extra,
            }

        def offsets():
            listed = [[1] * len(self.shape), *self.some(self.offset, 5)]
            return {"offsets": listed, "border": self.any(*BORDERS)}

        def distance():
            within = self.any(
                {}, {"within": 2}, {"within": "r + 0.5"}, {"within": "1 + (age > 40)"}
            )
            weights = "1 / 2 ** floor(d)", "p if d > 1 else 1", "source.by_kind"
            return {"distance": within | self.any({}, *({"weight": w} for w in weights))}

        def network():
            def edge():
                return [*(self.random.randrange(self.size) for _ in "ab"), self.any(0.5, 1, 2, 0)]

            rows = pd.DataFrame(self.some(edge, 3 * self.size, self.size), columns=["i", "j", "w"])
            weight = self.any({}, {}, {"weight": "w"}, {"weight": "rows"})
            return {"network": rows, "directed": self.maybe(0.5), **weight}

        anywhere = [network, network, {"random": {"mean": 2}}, {"everyone": True}]
        anywhere += [{"groups": name} for name in ("home", "kind", "mark")]
        return self.any(
            *anywhere, *([ball] * 5 + [offsets, offsets, distance, distance]) * bool(self.shape)
        )

    def steady_layers(self):
        """Return the layers that `at` and impact degrees can use."""
        changing = {"when", "time", "partnerships"}
        return {name: layer for name, layer in self.layers.items() if not changing & layer.keys()}

    def offset(self):
        return [self.random.randint(-3, 3) for _ in self.shape]

    def impact(self, whole):
        def table():
            pairs = itertools.permutations(range(self.size), 2)
            rows = [[a, b, (a + b) % 3] for a, b in pairs if self.maybe(0.2) or (a == 0 and b < 4)]
            return {"table": rows}

        def open_sets():
            def named(cells):
                is_grid = whole["cells"].get("grid")
                return [
                    list(map(int, np.unravel_index(c, self.shape))) if is_grid else c for c in cells
                ]

            return {"open_sets": [named(s) for s in ([0], [1], [0, 1], [0, 2], [0, 1, 2])]}

        fixed = [
            {"hops": name}
            for name, layer in self.steady_layers().items()
            if layer.get("moore", layer.get("von_neumann", 1)) in (0, 1, 2)
            and "distance" not in layer
        ]
        order = self.random.sample(list(self.steady_layers()), len(self.steady_layers()))
        degrees = self.any(*[order] * 3 * bool(order), table, open_sets, *fixed)
        count = len(degrees) if isinstance(degrees, list) else self.any(2, 3, 4)
        self.has_impact = True
        return {
            "degrees": degrees,
            "rates": [self.any(1, "p", 0.5, "by_kind") for _ in range(count)],
        }

    def within(self):
        return self.any("", *(f"{name}." for name in self.layers))

    def amount(self):
        """A number that is 0 or more, and exact."""
        return self.any(
            lambda: f"{self.within()}count({self.states()})",
            lambda: f"{self.within()}count({self.states()})",
            lambda: f"{self.within()}exposure({self.each()}, {self.states()})",
            lambda: f"4 * {self.within()}share({self.states()})",
            lambda: f"impact({self.states()})" if self.has_impact else "mark",
            lambda: f"total({self.states()}) / 16",
            lambda: (
                f"max(age // 16, t) * {self.each().replace('source.', '').replace('mixing', 'q')}"
            ),
        )

    def each(self):
        """A chance that may depend on the neighbour."""
        return self.any(
            "p", "p", "by_age", "by_time", "source.by_kind", "mixing", "source.by_year * by_kind",
            "(q if source.state == B else p)", "1",
        )  # fmt: skip

    def condition(self, depth=0):
        def at():
            if not (self.shape and self.steady_layers()):
                return "true"
            name = self.any(*self.steady_layers())
            spots = [f"{name}.at({', '.join(map(str, self.offset()))})" for _ in "ab"]
            return (
                f"{spots[0]} {self.any('==', '!=')} "
                f"{self.any(self.state, 'none', 'state', spots[1])}"
            )

        simple = [
            lambda: (
                f"{self.amount()} {self.any('<', '>=', '==', '>', '!=')} "
                f"{self.any(1, 2, self.amount)}"
            ),
            lambda: f"{self.amount()} > 0",
            at,
            "kind == 'u'",
            "20 <= age < 60",
            "t % 2 == 0",
            "mark",
        ]
        if depth or self.maybe(0.6):
            return self.any(*simple)
        return f"({self.condition(1)}) {self.any('and', 'or', 'and not')} ({self.condition(1)})"

    def chance(self):
        return self.any(
            "p",
            "by_year",
            "by_time",
            lambda: f"{self.within()}contagion({self.each()})",
            lambda: f"{self.within()}contagion({self.each()}, {self.states()})",
            lambda: f"{self.within()}contagion(p)",
            lambda: f"{self.within()}share({self.states()})",
            lambda: f"min(1, q * ({self.amount()}))",
            lambda: f"min(1, impact_share({self.states()}))" if self.has_impact else "q",
            lambda: f"exp(-sqrt({self.amount()})) * abs(cos(t))",
            lambda: f"p if {self.condition(1)} else 1",
        )

    def changes(self):
        options = {
            "age": self.any("age + 16", "floor(uniform(0, 50))"),
            "kind": "'v' if kind == 'u' else 'u'",
            "mark": self.any("(mark + 1) % 3", lambda: f"({self.amount()}) > 1"),
        }
        return dict(self.random.sample(sorted(options.items()), self.any(1, 2)))

    def rule(self):
        first, second, third = self.random.sample(STATES, 3)
        durations = (
            1,
            2.5,
            "gamma(2, 1)",
            "gamma(0.5, 4)",
            "lognormal(0.5, 0.5)",
            "exponential(2)",
        )
        rule = {
            "from": self.any("A", "B", self.state, lambda: self.random.sample(STATES, 2)),
            "to": self.any(
                first,
                first,
                {first: 0.25, second: 0.5, third: 0.25},
                {first: "by_age", second: "1 - by_age"},
            ),
        }
        rule |= self.any(
            lambda: {"probability": self.chance()},
            lambda: {"probability": self.chance()},
            lambda: {"rate": self.any(self.amount, self.chance)},
            lambda: {"rate": self.any(self.amount, self.chance)},
            lambda: {"after": self.any(*durations, "1 + age / 40", "uniform(1, 2 + total(B) / 8)")},
            lambda: {"when": self.condition()},
        )
        if self.maybe(0.3):
            rule["when"] = self.condition()
        return rule | ({"set": self.changes()} if self.maybe(0.2) else {})

    def intervention(self):
        plan = self.any(
            {"at": 1.5},
            {"at": 1, "until": 3},
            {"at": 1, "every": 2, "lasts": 1},
            {"when": "total(B) > N / 5", "until": "total(B) < N / 5 or t % 4 == 3"},
            {"when": "t % 2 == 1", "lasts": 1},
            {},
        )
        move = {"from": self.random.sample(STATES, self.any(1, 2)), "to": self.state()}
        move |= self.any({"share": "40%"}, {"count": 3}, {"count": "total(A) / 4"}, {})
        move |= {"where": self.condition()} if self.maybe(0.5) else {}
        changes = self.any({"p": "p / 2"}, {"r": 2}, {"q": 0.5, "by_kind": 0.25})
        return plan | self.any(
            {"move": move}, {"set": changes}, {"move": [move, move], "set": changes}
        )

    def model(self):
        step = self.any(1, 1, 0.5)
        whole = {"until": 6 * step, "step": step, "states": STATES, "infected": ["B", "C"]}
        whole |= {"infectious": "B", "parameters": PARAMETERS, "cells": self.cells()}
        self.layers = {f"layer{k}": self.layer() for k in range(self.any(1, 1, 2, 3))}
        whole["contacts"] = self.layers
        if self.maybe(0.35):
            whole["impact"] = self.impact(whole)
        spread = {"from": "A", "to": "B", "probability": f"contagion({self.each()})"}
        whole["rules"] = [*self.some(self.rule, 4, 2), spread]
        whole["updates"] = self.some(
            lambda: {"when": self.condition(), "set": self.changes()}, self.any(0, 2)
        )
        whole["initial"] = {
            "B": self.any("25%", {"count": "N / 4"}),
            "C": self.any("12.5%", {"where": "age > 30", "share": 0.25}),
            "D": self.any(0, {"where": "id % 9 == 2"}),
        }
        whole["interventions"] = dict(enumerate(self.some(self.intervention, self.any(0, 2))))
        return whole


class PeopleMaker(Maker):
    """Mixes in households, contacts that change, tracing, local interventions and measures."""

    def cells(self):
        cells = super().cells()
        cells["attributes"] |= {
            "sex": self.any("id % 2", "'' if id % 9 == 4 else 'm' if id % 3 else 'f'"),
            "house": {
                "groups": self.any(
                    {"sizes": {2: 0.5, 3: 0.25, 6: 0.25}, "first": "id % 3 != 1"},
                    {"sizes": {1: 0.25, 4: 0.75}, "within": ["kind", "sex"]},
                    {"size": 5, "where": "age >= 20 or id == 0", "within": "home"},
                    {"size": 7, "where": "id % 5 != 0", "first": "id % 3 != 1"},
                )
            },
            "load": self.any("poisson(2) / 8", "min(poisson(90), 128) / 128", "id % 4 / 4"),
        }
        return cells

    def timed(self):
        def row():
            start = self.random.randint(-2, 9) / 4
            end = start + self.any(0, 0.25, 0.5, 1, 2.75, math.nan)
            ends = (self.random.randrange(self.size) for _ in "ab")
            return [*ends, self.any(0.5, 1, 2, 0), start, end]

        rows = [[0, 1, 1, 0, 1], *self.some(row, 4 * self.size, 2 * self.size)]
        rows = pd.DataFrame(rows, columns=["i", "j", "w", "start", "end"])
        time = {"column": "start"} | self.any({}, *({"repeat": x} for x in (2.5, 3, 2.3, 2.75)))
        if self.maybe(0.3):
            rows[["start", "end"]] *= 24
            time["unit"] = "hour"
        layer = {"network": rows, "time": time, "directed": self.maybe(0.4)}
        return (
            layer | self.any({}, {"weight": "w"}, {"weight": "rows"}) | self.any({}, {"end": "end"})
        )

    def partnerships(self):
        keys = {
            "form": self.any(0.5, 3, "load + (state == A)", "p + time_in_state", "total(B) / 8"),
            "end": self.any(0.75, 0.25, 0.05, "0.5 * (t >= 1)", "total(B) / N"),
            "most": self.any(1, 1, 2, 3),
        }
        return {"partnerships": keys | self.any({}, {"between": "sex"})}

    def layer(self):
        old = super().layer
        layer = self.any(
            old,
            old,
            old,
            self.timed,
            self.timed,
            self.partnerships,
            self.partnerships,
            {"groups": "house"},
            {"groups": "mark"},
        )
        when = self.any(
            "t % 2 == 0", "state != C", "not mark", "age < 60 or t > 1", "p > 0.2",
            "time_in_state < 2 or state == A", "total(mark > 0) < N / 3", "(id + 2 * t) % 3",
        )  # fmt: skip
        return layer | ({"when": when} if self.maybe(0.5) else {})

    def keeps_its_past(self, layer):
        reach = layer.get("moore", layer.get("von_neumann", layer.get("distance", {})))
        reach = reach.get("within", 0) if isinstance(reach, dict) else reach
        weight = layer.get("distance", {}).get("weight", "")
        return isinstance(reach, int) and not weight and layer.get("groups") not in ("kind", "mark")

    def of_source(self):
        """A condition on a neighbour."""
        return self.any(
            "source.mark > 0", "source.state == B and source.age > 30", "source.kind != kind",
            "source.state == B and source.time_in_state >= 1", "source.state != A",
            "source.state == C or source.load > load", "source.house == house",
        )  # fmt: skip

    def met(self):
        names = [name for name, layer in self.layers.items() if self.keeps_its_past(layer)]
        whom = self.any(self.states, self.of_source)
        return f"{self.any(*names)}.met({self.any(0, 1, 1.5, 2, 30)}, {whom})" if names else "mark"

    def total(self):
        """A total with a condition, which reads no neighbours."""
        condition = self.any("mark > 0", "state == B and age < 50", "time_in_state >= 1", "p < 0.2")
        return f"total({condition})"

    def amount(self):
        return self.any(
            *[super().amount] * 4,
            *[self.met] * 3,
            lambda: f"{self.within()}count({self.of_source()})",
            lambda: f"4 * {self.within()}share({self.of_source()})",
            lambda: f"{self.total()} / 16",
            lambda: f"total({self.any(self.met, f'count({self.of_source()})')} > 0) / 16",
            "time_in_state",
        )

    def each(self):
        old = super().each
        return self.any(old, old, "source.load / 2", "min(1, q * source.time_in_state)", "source.p")

    def hazard(self):
        """The usual forms of a force of infection."""

        def term():
            return self.any(
                lambda: f"{self.within()}exposure({self.each()})",
                lambda: f"q * {self.within()}count(B, C)",
                lambda: f"{self.within()}share(B) * by_kind",
                lambda: f"p * ({self.amount()})",
                "impact(B) / 4" if self.has_impact else "q",
                "p * total(B) / N",
                "total(state == B and age > 20) / N",
                "q / 2",
            )

        return " + ".join(self.some(term, 3, 2))

    def infection(self):
        def escape():
            return f"(1 - {self.within()}contagion({self.each()}))"

        return {"from": self.any("A", "A", ["A", "D"]), "to": self.any("B", "C")} | self.any(
            lambda: {"rate": self.hazard()},
            lambda: {"rate": f"load * ({self.hazard()}) / (1 + total(C) / N)"},
            lambda: {"probability": f"1 - exp(-({self.hazard()}))"},
            lambda: {"probability": f"1 - exp(-q * ({self.hazard()}))"},
            lambda: {"probability": f"1 - {escape()} * {escape()}"},
        )

    def rule(self):
        rule = super().rule()
        if "after" in rule and self.maybe(0.5):
            rule["after"] = self.any("weibull(1.5, 2)", "poisson(1 + load)", "1 + mark")
        return rule

    def move(self):
        move = {"from": self.random.sample(STATES, self.any(1, 2, 3))}
        move |= self.any({"share": "40%"}, {"count": 2}, {"count": f"{self.total()} / 8"}, {})
        move |= {"where": self.condition()} if self.maybe(0.6) else {}
        changes = {"set": self.changes()}
        return move | self.any(changes, changes, changes | {"to": self.state()}, {"to": "B"})

    def intervention(self):
        plan = super().intervention()
        if self.maybe(0.5):
            plan = {key: value for key, value in plan.items() if key in ("set", "move")}
            plan |= self.any(
                {"every": 1},
                {"when": f"{self.total()} > N / 4", "lasts": 1},
                {"when": "total(count(B) > 0) > N / 2", "until": f"{self.total()} > 1"},
            )
        if self.maybe(0.7):
            plan["move"] = self.some(self.move, 2, 1)
        return plan | ({"per": self.any("house", "home", "sex")} if self.maybe(0.5) else {})

    def model(self):
        whole = super().model()
        whole["rules"] = [self.infection(), *whole["rules"][-3:]]
        whole["rules"].append({"from": "B", "to": self.any("A", "C", "D"), "probability": 0.25})
        whole["interventions"] = dict(enumerate(self.some(self.intervention, 2, 1)))
        values = (self.total, "t * total(B)", lambda: f"total(({self.condition(1)}) and id > 0)")
        kinds = self.random.sample(["sum", "max", "last"], 2)
        whole["measures"] = {f"its_{kind}": {kind: self.any(*values)} for kind in kinds}
        return whole


def models(maker=Maker):
    """Each model costs a compilation, so they are spread evenly rather than shrunk."""
    return st.randoms(use_true_random=True).map(lambda random: maker(random).model())
