"""Check the options that several functions share. An option is given by its name in Python."""

import math
import numbers
import os
import secrets
from collections.abc import Collection, Sequence
from typing import Any

from epicell._engines.base import refuse
from epicell._errors import InputError
from epicell._messages import Message, option, suggest
from epicell._runs.executor import Executor

Location = str | os.PathLike[str]
PosteriorSource = Location | Any
"""A `Fit`, its folder, or a table with a column for each parameter."""

_MAX_THREADS = 1024


def integer(name: str, value: object, least: int, most: int) -> int:
    """Return an option that must be a whole number in a range."""
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        bounds = {"least": least, "most": most}
        raise InputError(Message("api.not-an-integer", option(name), value=repr(value), **bounds))
    return int(value)


def one_of(place: str, value: str, choices: Sequence[str]) -> str:
    """Return a value that must be one of some choices."""
    if value not in choices:
        hint = suggest(str(value), choices)
        raise InputError(Message("api.not-a-choice", place, value=value, hint=hint))
    return value


def mapping(name: str, value: Any) -> dict[str, Any]:
    """Return an option that must give values by their names. None gives none."""
    try:
        return dict(() if value is None else value)
    except (TypeError, ValueError):
        raise InputError(Message("api.not-a-mapping", option(name), name=name)) from None


def seed_or_fresh(seed: int | None) -> int:
    """Return the seed that was given, or a fresh one that is short enough to type."""
    return secrets.randbelow(10**9) if seed is None else integer("seed", seed, 0, 2**63 - 1)


def threads_or_all(threads: int | None) -> int:
    """Return the threads that were asked for, or as many as this process may use."""
    if threads is not None:
        return integer("threads", threads, 1, _MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def executor(threads: int | None, workers: int | None, scheduler: str | None) -> Executor:
    """Return what does the work. On a cluster, `threads` are those of each task."""
    if workers is None and scheduler is None:
        return Executor(threads_or_all(threads))
    from epicell._runs.cluster import Cluster

    if workers is not None:
        refuse(Message("api.own-cluster"), scheduler=scheduler)
        workers = integer("workers", workers, 1, _MAX_THREADS)
    return Cluster(threads_or_all(1 if threads is None else threads), workers, scheduler)


def run_count(runs: object) -> int:
    """Return a number of runs."""
    return integer("runs", runs, 1, 2**31)


def run_numbers(first_run: object, runs: object) -> range:
    """Return the numbers of some consecutive runs."""
    first = integer("first_run", first_run, 0, 2**62)
    return range(first, first + run_count(runs))


def read_values(text: str, default_count: int, most: int = 10_000) -> list[float]:
    """Read the values of `vary`, as LOW:HIGH, LOW:HIGH:COUNT or A,B,C."""
    try:
        values = [float(part) for part in text.split(":" if ":" in text else ",")]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)) or text.count(":") > 2:
        raise InputError(Message("api.bad-values", option("vary"), text=text))
    if ":" not in text:
        return values
    low, high, count = [*values, default_count][:3]
    if count % 1 or not 2 <= count <= most:
        raise InputError(Message("api.bad-count", option("vary"), text=text, most=most))
    return [float(f"{low + (high - low) * k / (count - 1):.12g}") for k in range(int(count))]


def check_name(name: str, known: Collection[str], code: str, place: str | None) -> None:
    """Refuse a name that is not known, with the message of some code and a hint."""
    if not isinstance(name, str) or name not in known:
        raise InputError(Message(code, place, name=name, hint=suggest(str(name), known)))
