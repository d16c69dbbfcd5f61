"""Spread work over the workers of dask.distributed. They get all that they need in the messages."""

import atexit
import collections
import contextlib
import functools
import importlib.util
import itertools
import logging
import secrets
import signal
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from multiprocessing import resource_tracker
from typing import Any

from epicell._errors import InputError
from epicell._runs.crew import Crew, Runs
from epicell._runs.threads import Progress
from epicell._version import __version__

_CONNECTING, _WAITING = 10, 300
"""The seconds allowed to reach a scheduler, and for its first worker to come."""
_TASK_CELL_STEPS, _TASKS_A_HAND, _AHEAD = 1e9, 4, 3
_OPENED = threading.local()


def _do(name: str, pickled: bytes, item: Any, threads: int) -> Any:
    """Each of a worker's threads opens the work once, and keeps it until other work comes."""
    import cloudpickle

    if getattr(_OPENED, "name", None) != name:
        _OPENED.work, _OPENED.name = cloudpickle.loads(pickled), name
    return _OPENED.work(item, threads)


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Keep new processes from running the user's script again, as they do to find its names."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _deaf_to_ctrl_c(start: Callable[[], Any]) -> Any:
    """Start processes from a thread that blocks Ctrl-C. They inherit that, so only we get it."""
    started = Future[Any]()

    def work() -> None:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # It unblocks the signal when it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            started.set_result(start())
        except Exception as error:
            started.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return started.result()


class Cluster(Crew):
    """It starts, or connects, when the first work comes. A lost worker's tasks are made again."""

    is_cluster = True

    def __init__(self, threads: int, workers: int | None, scheduler: str | None) -> None:
        super().__init__(threads)
        self._workers, self._scheduler = workers, scheduler
        self._flag = f"--scheduler {scheduler}" if scheduler else "--workers"
        if importlib.util.find_spec("distributed") is None:
            raise InputError(
                f"{self._flag}: this needs the extra 'cluster'. In epicell's folder, install it "
                'with: pip install ".[cluster]"'
            )
        self._closing, self._sent = contextlib.ExitStack(), list[Any]()

    def __exit__(self, *_: object) -> None:
        self._sent = []
        self._closing.close()

    @functools.cached_property
    def _client(self) -> Any:
        from distributed import Client

        try:
            client = Client(
                self._scheduler or self._start(), timeout=_CONNECTING, set_as_default=False
            )
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(
                f"{self._flag}: no scheduler answers ({error}). Check the address, which looks "
                "like tcp://HOST:8786."
            ) from None
        self._closing.callback(client.close)
        try:
            client.wait_for_workers(1, timeout=_WAITING)
        except TimeoutError:
            raise InputError(
                f"{self._flag}: no worker came in {_WAITING} seconds. Start some."
            ) from None
        if self._scheduler:
            self._check(client)
        return client

    def _start(self) -> Any:
        from distributed import LocalCluster
        from distributed.deploy.spec import close_clusters

        self._closing.enter_context(_without_main())
        log = logging.getLogger(
            "distributed"
        )  # It logs tracebacks for links that it closes itself.
        self._closing.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        atexit.unregister(close_clusters)  # That fails on one whose start Ctrl-C has broken.
        start = functools.partial(
            LocalCluster,
            n_workers=self._workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )

        cluster = _deaf_to_ctrl_c(start)
        atexit.register(close_clusters)

        def close() -> None:
            for nanny in cluster.workers.values():  # A kernel would finish its task first.
                with contextlib.suppress(AttributeError, OSError):
                    nanny.status = type(nanny.status).closing_gracefully
                    nanny.process.process.kill()
            cluster.close()

        self._closing.callback(close)
        return cluster

    def _check(self, client: Any) -> None:
        def version() -> str:
            try:
                return str(importlib.import_module("epicell").__version__)
            except ImportError:
                return "no"

        found = client.run(version, on_error="ignore") | {
            "the scheduler": client.run_on_scheduler(version)
        }
        for place, own in found.items():
            if own != __version__:
                raise InputError(
                    f"{self._flag}: {place} has {own} epicell. Install {__version__} there."
                )

    @property
    def hands(self) -> int:
        return max(int(sum(self._client.nthreads().values())), self._workers or 1)

    def map(self, work: Callable[[Any, int], Any], items: Iterable[Any]) -> Iterator[Any]:
        import cloudpickle
        from distributed import KilledWorker

        client, waiting, upcoming = self._client, collections.deque[Any](), iter(items)
        if not self._sent or self._sent[0] is not work:
            name = secrets.token_hex(8)
            # As a task, unlike scattered data, it outlives the worker that first held it.
            with warnings.catch_warnings(action="ignore"):
                self._sent = [
                    work,
                    name,
                    client.submit(bytes, cloudpickle.dumps(work), key=f"work-{name}"),
                ]
        shared = self._sent[1:]
        try:
            while True:
                for item in itertools.islice(upcoming, max(_AHEAD * self.hands - len(waiting), 0)):
                    waiting.append(client.submit(_do, *shared, item, self.threads, pure=False))
                if not waiting:
                    return
                yield waiting.popleft().result()
        except KilledWorker:
            raise InputError(
                f"{self._flag}: one task ended every worker that took it, most likely for lack of "
                "memory. Give the workers more, or use fewer cells."
            ) from None
        except (OSError, CancelledError) as error:
            raise InputError(
                f"{self._flag}: the cluster was lost ({error}). Start it again."
            ) from None

    def batches(
        self, runs: Runs, numbers: range, progress: Progress | None, before: int = 0
    ) -> Iterator[Any]:
        size = self._batch(
            runs, min(_TASK_CELL_STEPS / (runs.cost + 1), len(numbers) / _TASKS_A_HAND / self.hands)
        )
        firsts = range(0, len(numbers), size)
        for first, outcome in zip(
            firsts, self.map(runs, (numbers[k : k + size] for k in firsts)), strict=True
        ):
            if progress:
                progress(
                    (before + min(first + size, len(numbers))) * runs.steps,
                    (before + len(numbers)) * runs.steps,
                )
            yield outcome
