"""The event engine matches a plain interpreter, change for change, on generated models."""

import itertools
import random

import pytest
from cdpp_builders import changes, ma
from reference import events

from epicell._engines.cell_devs import generate


def position(numbers):
    return f"({','.join(map(str, numbers))})"


def written(node):
    if not isinstance(node, tuple):
        return "?" if node is None else str(node)
    name, *args = node
    if name == "cell":
        return position(args[0])
    parts = list(map(written, args))
    if len(args) == 2 and name not in ("min", "max", "remainder"):
        return f"({parts[0]} {name} {parts[1]})"
    return f"({name}({', '.join(parts)}))" if args else name


def generated(seed, shares_conjuncts):
    luck = random.Random(seed)
    shape = [luck.randint(1, most) for most in luck.choice([(9, 12), (4, 5, 4), (3, 3, 2, 3)])]
    own, cells = (0,) * len(shape), list(itertools.product(*map(range, shape)))
    neighbours = list({own, *(tuple(luck.randint(-2, 2) for _ in shape) for _ in range(4))})

    def number(depth):
        leaves = [("cell", luck.choice(neighbours))] * 4 + [
            luck.randint(0, 3),
            0.5,
            ("time",),
            None,
        ]
        if not depth:
            return luck.choice(leaves)
        name = luck.choice([*events.ARITHMETIC, "if", "statecount"])
        if name == "statecount":
            return name, luck.choice([0, 1, None, leaves[0]])
        return name, *[truth(depth - 1)] * (name == "if"), number(depth - 1), number(0)

    def truth(depth):
        if not depth:
            return (
                luck.choice([*events.COMPARISONS, "=", "!="]),
                number(luck.randint(0, 1)),
                number(0),
            )
        name = luck.choice(["not", "and", "or", "xor", "imp", "eqv"])
        return name, *(truth(depth - 1) for _ in range(1 + (name != "not")))

    def section():
        # Delays of hundreds of sizes, so that the engine's lists of outputs come and go.
        spread = ("+", 1, ("remainder", ("+", ("time",), ("statecount", 1)), 23))
        delays = [1, 2, 7, 40, spread]
        rules = [(("remainder", number(2), 4), luck.choice(delays), truth(1)) for _ in range(3)]
        if shares_conjuncts:
            shared = [truth(0) for _ in range(3)]
            rules = [
                (value, delay, ("and", ("and", luck.choice(shared), own_test), luck.choice(shared)))
                for value, delay, own_test in rules
            ]
        last = ("remainder", ("+", ("statecount", luck.randint(0, 1)), ("time",)), 3)
        return [(1, 0, ("=", ("cell", own), 3)), *rules, (last, luck.choice(delays), ("t",))]

    rules = [section(), section()]
    rules[0].insert(1, (3, 3, ("<", ("random",), 0.125)))
    return {
        "shape": shape,
        "wrapped": seed % 2,
        "inertial": seed // 2 % 2,
        "neighbours": neighbours,
        "initial": {cell: luck.choice([0, 0, 1, 2, 3, None]) for cell in cells},
        "zones": {cell: int(cell != own and luck.random() < 0.3) for cell in cells},
        "rules": rules,
    }


def check(seed, shares_conjuncts=False):
    model = generated(seed, shares_conjuncts)
    first, second = (
        [f"{{{written(a)}}} {{{written(b)}}} {{{written(c)}}}" for a, b, c in rules]
        for rules in model["rules"]
    )
    file = ma(
        *first,
        tail="[z]\n" + "".join(f"rule : {rule}\n" for rule in second),
        files={"m.map": "\n".join(map(written, model["initial"].values()))},
        dim=position(model["shape"]),
        border="wrapped" if model["wrapped"] else "nowrapped",
        delay="inertial" if model["inertial"] else "transport",
        neighbors=" ".join(map(position, model["neighbours"])),
        initialMapValue="m.map",
        zone=f"z {{ {' '.join(position(c) for c, zone in model['zones'].items() if zone)} }}",
    )
    expected = [
        (time, " ".join(map(str, cell)), "?" if value is None else value)
        for time, cell, value in events.simulate(model, 150, seed, 3)
    ]
    assert changes(file, 150, seed=seed, first_run=3) == sorted(expected, key=lambda row: row[:2])
    return len(expected)


@pytest.mark.parametrize("batch", range(2))
def test_generated_models(batch, here):
    assert sum(check(4 * batch + k) for k in range(4)) > 500


@pytest.mark.parametrize(
    "seed", [0, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 40))]
)
def test_guards_and_parts_change_nothing(seed, here, monkeypatch):
    monkeypatch.setattr(generate, "_MIN_SKIPPED", 0)
    monkeypatch.setattr(generate, "_MAX_PART_TERMS", 40)
    check(seed, shares_conjuncts=True)


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(2, 40))
def test_many_generated_models(batch, here):
    assert sum(check(4 * batch + k) for k in range(4)) > 0
