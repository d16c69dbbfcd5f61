"""What the studio takes on for one request, and how it refuses the rest."""

from typing import Any

MIB = 2**20
MOST_TEXT, MOST_REQUEST, MOST_UPLOAD, MOST_UPLOADED = 2 * MIB, 8 * MIB, 64 * MIB, 512 * MIB
MOST_RUNS, MOST_STEPS, MOST_CELL_STEPS = 1000, 100_000, 10**11
MOST_WAITING = 16
SECONDS = {"live": 180, "side": 600, "job": 900}
LEAST_MEMORY = 4096 * MIB


class Refusal(Exception):
    """The page has the words, under `key`, in each language."""

    def __init__(self, key: str, status: int = 400, **values: Any) -> None:
        self.status, self.problem = status, {"key": key, "values": values}


def check_work(about: dict[str, Any], runs: int) -> None:
    """A Cell-DEVS model has no steps to count, so only the time limits it."""
    steps = about["until"] / about["step"] if about["step"] else 1
    if steps > MOST_STEPS or about["cells"] * steps * runs > MOST_CELL_STEPS:
        raise Refusal("too_much_work")
