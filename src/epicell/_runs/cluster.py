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
import time
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from multiprocessing import resource_tracker
from typing import Any

from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._results.errors import OutageError
from epicell._results.notices import notify
from epicell._runs.executor import BatchMaker, Executor, batch_progress
from epicell._runs.fingerprint import FINGERPRINT
from epicell._runs.remote import checked_task, code_probe
from epicell._version import __version__

_CONNECT_SECONDS = 10
_WAIT_SECONDS = 300
"""How long to wait for a worker when there is none."""
_POLL_SECONDS = 1.0
_TASK_CELL_STEPS = 1e9
"""About a second of work, beside which a task's overhead is small."""
_TASKS_PER_WORKER = 4
"""The fewest into which runs are cut, so that the workers finish together."""
_QUEUED_PER_WORKER = 3


def _local_code() -> str:
    """Return the version and fingerprint that every worker must have too."""
    return f"{__version__}+{FINGERPRINT}"


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Keep new processes from running the user's script again, as they do to find its names."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _in_thread(work: Callable[[], Any]) -> Future[Any]:
    """Do work in a daemon thread, which unlike a pool's does not delay the process's exit."""
    outcome = Future[Any]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _start_with_sigint_blocked(start: Callable[[], Any]) -> Any:
    """Start processes from a thread that blocks Ctrl-C. They inherit that, so only we get it."""

    def work() -> Any:
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # It unblocks the signal when it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return start()

    return _in_thread(work).result()


class Cluster(Executor):
    """An executor on Dask. It connects when work first comes, and repeats a lost worker's tasks."""

    is_cluster = True

    def __init__(self, threads: int, workers: int | None, scheduler: str | None) -> None:
        super().__init__(threads)
        self._workers, self._scheduler = workers, scheduler
        self._place = (
            Message("runs.scheduler", address=scheduler) if scheduler else option("workers")
        )
        if importlib.util.find_spec("distributed") is None:
            raise InputError(Message("runs.needs-cluster-extra", self._place))
        self._closing = contextlib.ExitStack()
        self._sent: tuple[Any, ...] = ()
        """The work that the cluster has, its name, and the future of its pickle."""

    def __exit__(self, *_: object) -> None:
        self._sent = ()
        self._closing.close()

    @functools.cached_property
    def _client(self) -> Any:
        from distributed import Client

        try:
            address = self._scheduler or self._start()
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(Message("runs.no-scheduler", self._place, reason=error)) from None
        self._closing.callback(client.close)
        with self._explaining_losses():
            self._wait_for_a_worker(client)
        if self._scheduler:
            self._check(client)
        return client

    def _start(self) -> Any:
        """Start a cluster of processes on this machine."""
        import psutil  # Dask depends on it.
        from distributed import LocalCluster
        from distributed.deploy.spec import close_clusters

        self._closing.enter_context(_without_main())
        # Dask logs tracebacks for links that it closes itself.
        log = logging.getLogger("distributed")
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

        cluster = _start_with_sigint_blocked(start)
        atexit.register(close_clusters)

        def close() -> None:
            for nanny in cluster.workers.values():  # A kernel would finish its task first.
                nanny.status = type(nanny.status).closing_gracefully
                # Dask's own kill needs an event loop, which this thread may lack.
                if pid := nanny.pid:
                    with contextlib.suppress(psutil.Error):
                        psutil.Process(pid).kill()
            cluster.close()

        self._closing.callback(close)
        return cluster

    def _wait_for_a_worker(self, client: Any) -> None:
        began, has_warned = time.monotonic(), False
        while not client.nthreads():
            waited = time.monotonic() - began
            if waited >= _WAIT_SECONDS:
                raise OutageError(Message("runs.no-worker", self._place, seconds=_WAIT_SECONDS))
            if waited >= _POLL_SECONDS and not has_warned:
                notify(Message("runs.waiting-for-worker", self._place, seconds=_WAIT_SECONDS))
                has_warned = True
            time.sleep(_POLL_SECONDS / 4)

    def _check(self, client: Any) -> None:
        """Refuse a cluster on which a worker or the scheduler has other code."""
        probe = code_probe()
        for address, code in client.run(probe, on_error="ignore").items():
            self._require_same_code(address, code)
        self._require_same_code(Message("runs.the-scheduler"), client.run_on_scheduler(probe))

    def _require_same_code(self, host: str, code: str | None) -> None:
        if code != _local_code():
            codes = {"theirs": code or Message("runs.no-code"), "ours": _local_code()}
            raise OutageError(
                Message("runs.other-code", self._place, host=host, version=__version__, **codes)
            )

    def _result(self, future: Any) -> Any:
        """Wait for a task. Dask alone would wait for ever for workers that are gone."""
        fetching = _in_thread(future.result)
        while not wait([fetching], _POLL_SECONDS).done:
            self._wait_for_a_worker(self._client)
        code, value = fetching.result()
        self._require_same_code(Message("runs.a-worker"), code)  # It may have joined late.
        return value

    @contextlib.contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise OutageError(Message("runs.workers-killed", self._place)) from None
        except (OSError, CancelledError) as error:
            raise OutageError(Message("runs.cluster-lost", self._place, reason=error)) from None

    @property
    def n_workers(self) -> int:
        with self._explaining_losses():
            return max(int(sum(self._client.nthreads().values())), self._workers or 1)

    def map(self, work: Callable[[Any, int], Any], items: Iterable[Any]) -> Iterator[Any]:
        import cloudpickle

        client, waiting, upcoming = self._client, collections.deque[Any](), iter(items)
        if not self._sent or self._sent[0] is not work:
            name = secrets.token_hex(8)
            # As a task, unlike scattered data, it outlives the worker that first held it.
            with warnings.catch_warnings(action="ignore"):
                pickled = client.submit(bytes, cloudpickle.dumps(work), key=f"work-{name}")
            self._sent = work, name, pickled
        shared, task = self._sent[1:], checked_task(_local_code())
        with self._explaining_losses():
            while True:
                room = max(_QUEUED_PER_WORKER * self.n_workers - len(waiting), 0)
                for item in itertools.islice(upcoming, room):
                    waiting.append(client.submit(task, *shared, item, self.threads, pure=False))
                if not waiting:
                    return
                yield self._result(waiting.popleft())

    def batches(
        self, make: BatchMaker, numbers: range, progress: Progress | None, before: int = 0
    ) -> Iterator[Any]:
        engine, total = make.engine, before + len(numbers)
        even_share = len(numbers) / _TASKS_PER_WORKER / self.n_workers
        wanted, done = min(_TASK_CELL_STEPS / (engine.cost + 1), even_share), 0
        size, record = self._batch_size(engine, wanted), engine.options.record
        # Only some finished runs show how large a split is, so the first are made before the rest.
        n_first = size * self.n_workers if record.by and record.keeps_split else len(numbers)
        for part in filter(None, (numbers[:n_first], numbers[n_first:])):
            tasks = [part[first : first + size] for first in range(0, len(part), size)]
            for task, outcome in zip(tasks, self.map(make, tasks), strict=True):
                if report := batch_progress(progress, engine, before + done, len(task), total):
                    report(1, 1)
                size, done = self._batch_size(engine, wanted, outcome), done + len(task)
                yield outcome
