"""What every task needs: its model, its options, and a way to report and to be stopped."""

import functools
import os
import re
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import epicell
from epicell._studio.limits import Refusal, check_work
from epicell._studio.requests import Order

_QUIET = 0.2


class Stopped(Exception):
    """The answer is no longer wanted."""


def enter(path: Path | None) -> str:
    """Work in a file's folder, so that messages and reports call it by its bare name."""
    try:
        os.chdir(path.parent if path else "")
    except OSError:
        raise Refusal("no_file") from None
    assert path
    return f"./{path.name}" if path.name.startswith("~") or not path.suffix else path.name


class Work:
    def __init__(
        self, order: Order, send: Callable[[dict[str, Any]], None], stop: threading.Event
    ) -> None:
        self.order, self.task, self.send, self._stop = order, order.task, send, stop
        self._told = time.monotonic()

    def load(self, text: str) -> epicell.Model:
        return epicell.load(enter(self.order.model), text=text, within=self.order.within)

    @functools.cached_property
    def model(self) -> epicell.Model:
        return self.load(self.task.text).set(self.task.macros)

    @functools.cached_property
    def about(self) -> dict[str, Any]:
        return epicell.check(self.model, until=self.task.until)

    @property
    def engine(self) -> str:
        """A model in which nobody has a place or a contact is solved as equations, by default."""
        is_placed = self.about["contacts"] or self.about["grid"]
        return self.task.engine or (
            "ode" if self.about["equations"] and not is_placed else "automaton"
        )

    def options(self, runs: int, scenarios: int = 1, engine: str | None = None) -> dict[str, Any]:
        """Return the options of a simulation, if it is within the limits."""
        engine, task = engine or self.engine, self.task
        runs = runs if engine == "automaton" or self.order.posterior else 1
        check_work(self.about, runs * scenarios * (engine == "automaton"))
        own = {"runs": runs, "engine": engine, "seed": task.seed, "until": task.until}
        return own | {"progress": self.progress}

    def progress(self, done: int, total: int) -> None:
        if self._stop.is_set():
            raise Stopped
        if time.monotonic() > self._told + _QUIET and done < total:
            self._told = time.monotonic()
            self.send({"progress": done / total})

    def located(self, message: object) -> dict[str, Any]:
        """Return a message in the user's language, with the line of the model that it names."""
        name = re.escape(self.order.model.name if self.order.model else "\0")
        found = re.match(rf"(?:\./)?{name}:(\d+)", str(message))
        return {"text": epicell.translate(message, self.task.lang), "line": found and int(found[1])}

    def notes(self, messages: Iterable[str]) -> list[dict[str, Any]]:
        return [self.located(message) for message in messages]

    def told(self, result: Any) -> dict[str, Any]:
        """Return a result's findings in both languages. Keep it for a download, if asked."""
        if self.order.kept:
            result.save(self.order.kept, report=False)
        return {
            "result": self.order.kept and self.order.kept.name,
            "sentences": {lang: result.describe(lang=lang).split("\n") for lang in ("en", "es")},
            "notes": self.notes(result.notes),
        }
