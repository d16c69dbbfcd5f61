"""What a worker of a cluster runs."""

import contextlib
import importlib
import threading
from collections.abc import Callable
from typing import Any

_OPENED = threading.local()


def run_task(name: str, pickled: bytes, item: Any, threads: int) -> Any:
    """Each of a worker's threads opens the work once, and keeps it until other work comes."""
    import cloudpickle

    if getattr(_OPENED, "name", None) != name:
        _OPENED.work, _OPENED.name = cloudpickle.loads(pickled), name
    return _OPENED.work(item, threads)


# The next two return nested functions, which are pickled whole. So they also run on a worker whose
# epicell is older or missing.


def code_probe() -> Callable[[], str]:
    """Return a function that gives the version and fingerprint of the epicell where it runs."""

    def probe() -> str:
        code = "no"
        with contextlib.suppress(ImportError):
            code = importlib.import_module("epicell").__version__
            code += "+" + importlib.import_module("epicell._runs.fingerprint").FINGERPRINT
        return code

    return probe


def checked_task(expected: str) -> Callable[..., tuple[str, Any]]:
    """Return a function that gives the worker's code and, if it is as expected, a task's result."""
    probe = code_probe()

    def task(*arguments: Any) -> tuple[str, Any]:
        if (code := probe()) != expected:
            return code, None
        return code, importlib.import_module("epicell._runs.remote").run_task(*arguments)

    return task
