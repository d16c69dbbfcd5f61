"""A model's notes are its own, however often they are asked for."""

import epicell

MODEL = {
    "cells": {"grid": [5, 5]},
    "states": ["S", "I"],
    "infected": ["I"],
    "parameters": {"first": 0},
    "contacts": {"near": {"moore": 1}},
    "rules": [{"from": "S", "to": "I", "probability": "contagion(0.1)"}],
    "initial": {"I": "first"},
    "until": 3,
}


def codes(model):
    return [note.code for note in model.notes]


def test_emptying_the_list_of_notes_leaves_the_model_its_notes():
    model = epicell.load(MODEL)
    model.notes.clear()
    assert codes(model) == ["analysis.no-first-case"]


def test_a_variant_has_notes_of_its_own():
    model = epicell.load(MODEL)
    assert codes(model) == ["analysis.no-first-case"]
    assert codes(model.set(first=1)) == []
