"""Models that together use every feature for people: groups, contacts that change, and tracing.

Numbers that are compared or recorded are multiples of a power of two, as in `random_models`.
"""

import numpy as np
import pandas as pd


def meetings(cells, rows, period):
    """Return random rows, with times in hours. Some start before 0, and some never end."""
    random = np.random.default_rng(1)
    start = random.integers(-6, int(24 * period), rows)
    return pd.DataFrame(
        {
            "i": random.integers(cells, size=rows),
            "j": random.integers(cells, size=rows),
            "w": random.choice([0, 0.5, 1, 2], rows),
            "start": start,
            "end": start + random.choice([0, 1, 12, 24, 40, np.nan], rows),
        }
    )


def town(size=150, until=12):
    """Households, classes that close, partners, timed meetings, wards, testing and tracing."""
    return {
        "until": until,
        "states": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "infectious": "I",
        "parameters": {"beta": 0.125, "open": 1},
        "cells": {
            "count": size,
            "attributes": {
                "age": "floor(uniform(0, 6)) * 10",
                "sex": {"shares": {"f": 0.4, "m": 0.6}},
                "house": {"groups": {"sizes": {1: 0.2, 3: 0.5, 6: 0.3}, "first": "age >= 20"}},
                "class": {"groups": {"size": 8, "where": "age < 20", "within": "age"}},
                "load": "poisson(3) / 4",
                "found_at": -9,
                "home_until": 0,
                "ward": "id % 16 + 1",
            },
        },
        "contacts": {
            "home": {"groups": "house"},
            "school": {"groups": "class", "when": "open and t >= home_until"},
            "wards": {"groups": "ward", "when": "id < 100"},
            "partners": {
                "partnerships": {"form": "age / 32", "end": 0.4, "between": "sex"},
                "when": "t >= home_until",
            },
            "street": {
                "network": meetings(size, 2 * size, 3),
                "time": {"column": "start", "unit": "hour", "repeat": 3, "end": "end"},
                "weight": "w",
            },
        },
        "rules": [
            {
                "from": "S",
                "to": "E",
                "rate": "beta * (home.exposure(source.load) + 2 * school.count(I)"
                " + wards.count(I) / 4 + 4 * partners.count(I)"
                " + street.exposure(1 / (1 + source.time_in_state))) + total(I) / N / 8 + 0.01",
            },
            {"from": "E", "to": "I", "after": "weibull(2, 1.5)"},
            {"from": "I", "to": "R", "probability": "min(1, time_in_state / 8)"},
            {"from": "R", "to": "S", "probability": 0.5},
        ],
        "initial": {"I": "8%"},
        "interventions": {
            "test": {
                "every": 1,
                "move": {
                    "from": "I",
                    "where": "time_in_state >= 1 and found_at < 0",
                    "count": "N / 64",
                    "set": {"found_at": "t", "ward": 0},
                },
            },
            "trace": {
                "every": 1,
                "move": {
                    "from": ["S", "E", "I"],
                    "where": "partners.met(3, source.found_at == t)"
                    " + street.met(1, source.found_at == t) + school.met(2, source.found_at == t)",
                    "share": "60%",
                    "set": {"home_until": "t + 3"},
                },
            },
            "close": {
                "per": "class",
                "when": "total(I) > N / 5",
                "until": "total(state == I and found_at < 0) == 0",
                "set": {"open": 0},
                "move": {"from": "S", "to": "R", "share": "30%"},
            },
        },
        "measures": {
            "at_home": {"sum": "total(t < home_until or not open)"},
            "couples": {"max": "total(partners.count(S, E, I, R) > 0)"},
        },
    }


def clinic():
    """Several partners at once, one-way meetings that repeat between steps, and short steps."""
    return {
        "until": 3,
        "step": 0.1,
        "states": ["S", "I", "T"],
        "infected": ["I"],
        "cells": {"count": 70, "where": "id % 7 != 3", "attributes": {"visits": "poisson(60)"}},
        "contacts": {
            "partners": {
                "partnerships": {"form": "3 + 4 * (state == S)", "end": "0.5 + t", "most": 3}
            },
            "visits_to": {
                "network": meetings(70, 200, 0.75),
                "time": {"column": "start", "unit": "hour", "repeat": 0.75},
                "directed": True,
                "when": "state != T and (visits + floor(2 * t)) % 4",
            },
        },
        "rules": [
            {
                "from": "S",
                "to": "I",
                "probability": "1 - exp(-0.06 * partners.count(I))"
                " * (1 - visits_to.contagion(0.3))",
            },
            {"from": "I", "to": "T", "rate": "partners.met(0.3, T) + visits_to.met(0.5, I) / 2"},
            {"from": "T", "to": "T", "when": "partners.share(source.visits > visits) > 0.9"},
            {"from": "T", "to": "S", "when": "time_in_state >= 0.3"},
        ],
        "initial": {"I": 8, "T": 5},
        "interventions": {
            "screen": {
                "every": 0.5,
                "move": [
                    {"from": ["I", "T"], "to": "T", "count": 3, "set": {"visits": "visits + 1"}},
                    {"from": "S", "to": "I", "count": 1},
                ],
            }
        },
        "measures": {"waiting": {"last": "total(state == T and time_in_state > 0)"}},
    }


def field():
    """On a grid: every kind of source, and `when` on the layers that have no turnover."""
    return {
        "until": 8,
        "states": ["S", "W", "I", "R"],
        "infected": ["I"],
        "parameters": {"p": 0.125},
        "cells": {"grid": [9, 10], "attributes": {"plot": "row // 3", "size": "id % 4 / 4"}},
        "contacts": {
            "near": {"von_neumann": 1, "border": "periodic"},
            "plots": {"groups": "plot"},
            "wide": {"moore": 2, "when": "(id + t) % 3"},
            "wind": {"distance": {"within": 2, "weight": "1 / 2 ** floor(d)"}, "when": "t > 1"},
            "all": {"everyone": True, "when": "size > 0"},
        },
        "impact": {"degrees": ["near", "plots"], "rates": [0.5, 0.125]},
        "rules": [
            {"from": "W", "to": "I", "when": "near.at(0, 1) == I or near.at(1, 0) == I"},
            {
                "from": "S",
                "to": "I",
                "rate": "p * impact(I) + total(state == I and size > 0) / 256",
            },
            {
                "from": ["S", "W"],
                "to": "I",
                "rate": "p * wide.share(I) + wind.exposure(p * source.size)"
                " + all.exposure(size * source.size) / 32",
            },
            {"from": "I", "to": {"R": 0.5, "W": 0.5}, "after": "1 + poisson(1)"},
            {"from": "R", "to": "S", "when": "wide.met(2, I) < 6"},
        ],
        "initial": {"I": 8, "W": 10},
        "interventions": {
            "cull": {
                "per": "plot",
                "when": "total(I) >= 6",
                "lasts": 2,
                "set": {"p": "p / 2"},
                "move": {"from": "I", "to": "R", "count": 2},
            }
        },
    }


def couples():
    """Brief partnerships among cells that come and go, so that `met` rests on single steps."""
    return {
        "until": 8,
        "states": ["S", "I"],
        "infected": ["I"],
        "cells": {"count": 60},
        "contacts": {
            "partners": {"partnerships": {"form": 2, "end": 1}, "when": "(id % 3 + t) % 4 > 1"}
        },
        "rules": [
            {"from": "S", "to": "I", "probability": "partners.met(3, I) / 4"},
            {"from": "I", "to": "S", "when": "partners.met(2, S) > 0"},
        ],
        "initial": {"I": "50%"},
    }
