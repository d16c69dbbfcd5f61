"""Invent the pupils of the example `closing-classes`, and one day of their contacts."""

import itertools
import random
from pathlib import Path

import epicell

FOLDER = Path(epicell.__file__).parent / "_examples"
CLASSES = {name: [f"{name}{n:02}" for n in range(1, 21)] for name in "ABCDEF"}
PUPILS = [pupil for members in CLASSES.values() for pupil in members]
LESSONS = 8, 9, 11, 13
"""The hours at which lessons start. Pupils talk to one classmate in each half of a lesson."""
BREAKS = 10, 12
"""The hours at which the classes mix: those of one year, and then the whole school."""


def shuffled(pupils: list[str], chance: random.Random) -> list[str]:
    """Shuffle with `random()` alone, whose draws are the same in every version of Python."""
    return sorted(pupils, key=lambda _: chance.random())


def seats() -> list[tuple[str, str, int, int]]:
    """Return each pupil's id, class and place on the map, where each class has its own room."""
    return [
        (pupil, name, 7 * (room // 2) + seat % 5, 6 * (room % 2) + seat // 5)
        for room, (name, members) in enumerate(CLASSES.items())
        for seat, pupil in enumerate(members)
    ]


def contacts() -> list[tuple[str, str, int, int]]:
    """Return each meeting's two pupils, its minute of the day and its length in minutes."""
    chance, classes, rows = random.Random(1), list(CLASSES.values()), []
    years = [one + other for one, other in zip(classes[::2], classes[1::2], strict=True)]
    rounds = [(60 * hour + half, classes, 25) for hour in LESSONS for half in (0, 30)]
    rounds += [(60 * BREAKS[0], years, 15), (60 * BREAKS[1], [PUPILS], 15)]
    for start, groups, longest in rounds:
        order = list(itertools.chain(*(shuffled(group, chance) for group in groups)))
        for pair in zip(order[::2], order[1::2], strict=True):
            wait, minutes = int(5 * chance.random()), 1 + int(longest * chance.random())
            rows.append((*sorted(pair), start + wait, minutes))
    return sorted(rows, key=lambda row: row[2])


def files() -> dict[str, str]:
    """Return the text of each file, by its name."""
    tables = {
        "pupils": [("id", "class", "x", "y"), *seats()],
        "contacts": [("source", "target", "start", "minutes"), *contacts()],
    }
    return {
        f"closing-classes-{name}.csv": "".join(",".join(map(str, row)) + "\n" for row in rows)
        for name, rows in tables.items()
    }


if __name__ == "__main__":
    for file, text in files().items():
        (FOLDER / file).write_text(text, "utf-8", newline="\n")
