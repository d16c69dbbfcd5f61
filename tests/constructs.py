"""One small model for each construct that an analysis must either follow or refuse by name."""

import yaml
from builders import sir

SIZE = 120
INFECTION = {"from": "S", "to": "I", "probability": "contagion(beta)"}
RECOVERY = {"from": "I", "to": "R", "probability": "c"}
CELLS = {"old": "id % 3 == 0", "room": "id // 6", "safe": 0}


def model(infection=None, recovery=None, layer=None, attributes=None, **changes):
    """Return an SIR model of 120 cells in rooms of six, with some parts changed."""
    keys = {
        "until": 12,
        "cells": {"table": "people.csv", "attributes": CELLS | (attributes or {})},
        "contacts": {"near": layer or {"network": "ring.csv"}},
        "rules": [INFECTION | ({"probability": infection} if infection else {}), RECOVERY],
    }
    if recovery:
        keys["rules"][1] = {"from": "I", "to": "R", **recovery}
    return sir(**keys | changes)


def ring(when):
    return {"network": "ring.csv", "when": when}


def vaccination(**move):
    return {"jab": {"at": 2, "move": {"from": "S", "share": 0.5, "set": {"safe": 1}} | move}}


TIMED = {"network": "timed.csv", "columns": ["a", "b"], "time": {"column": "t", "repeat": 2}}
COUPLES = {"partnerships": {"form": 0.5, "end": 0.2}}
OPEN = {"beta": 0.1, "c": 0.2, "open": 1}
MODELS = {
    "when-time": model(layer=ring("t % 7 < 5")),
    "when-state": model(layer=ring("state != R")),
    "when-attribute": model(layer=ring("not old")),
    "timed": model(layer=TIMED),
    "partnerships": model(layer=COUPLES),
    "met": model("beta * near.met(3, I)", layer=TIMED),
    "met-fixed": model("beta * near.met(3, I)"),
    "dealt": model(layer={"groups": "home"}, attributes={"home": {"groups": {"size": 4}}}),
    "total": model("beta * total(state == I and old) / N"),
    "total-of-neighbours": model("beta * total(count(I) > 0) / N"),
    "count": model("beta * count(source.state == I and source.old)"),
    "share": model("beta * share(source.state == I and source.old)"),
    "clock": model(recovery={"when": "time_in_state >= 3"}),
    "source-clock": model("contagion(beta * (source.time_in_state < 2))"),
    "weibull": model(recovery={"after": "weibull(2, 5)"}),
    "poisson": model(recovery={"after": "poisson(5)"}),
    "per": model(
        layer=ring("open"),
        parameters=OPEN,
        interventions={"shut": {"per": "room", "when": "total(I) >= 2", "set": {"open": 0}}},
    ),
    "switch-total": model(
        interventions={"cut": {"when": "total(state == I and old) >= 3", "set": {"beta": 0.01}}}
    ),
    "move-set": model("contagion(beta * (1 - safe))", interventions=vaccination()),
    "move-set-to": model("contagion(beta * (1 - safe))", interventions=vaccination(to="S")),
    "move-set-time": model(
        layer=ring("t >= safe"), interventions=vaccination(set={"safe": "t + 3"})
    ),
    "measures": model(
        contacts={"near": {"network": "ring.csv"}, "love": COUPLES},
        rules=[INFECTION | {"probability": "near.contagion(beta)"}, RECOVERY],
        interventions={
            "note": {
                "per": "room",
                "when": "total(I) >= 1",
                "move": {"from": "I", "where": "time_in_state > 1", "set": {"safe": "t"}},
            }
        },
        measures={
            "noted": {"last": "total(safe > 0)"},
            "exposed": {"max": "total(love.met(5, I) > 0 and time_in_state > 2)"},
        },
    ),
    "not-people": model(states={"S": {}, "I": {}, "R": {"people": False}}),
}


def write_inputs(folder):
    """Write the tables: each cell meets the two on either side, or one of them by turns."""
    (folder / "people.csv").write_text("id\n" + "".join(f"{k}\n" for k in range(SIZE)))
    pairs = [(k, (k + gap) % SIZE, gap - 1) for k in range(SIZE) for gap in (1, 2)]
    (folder / "ring.csv").write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b, _ in pairs))
    (folder / "timed.csv").write_text("a,b,t\n" + "".join(f"{a},{b},{t}\n" for a, b, t in pairs))


def saved(keys, folder):
    """Write a model beside its tables, and return its path."""
    write_inputs(folder)
    (path := folder / "model.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return path
