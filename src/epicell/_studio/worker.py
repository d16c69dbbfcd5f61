"""A worker's process: orders come in as lines of JSON, and frames go out."""

import contextlib
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

import epicell
from epicell._studio.frames import frame
from epicell._studio.limits import LEAST_MEMORY, Refusal
from epicell._studio.requests import Order
from epicell._studio.tasks.listing import TASKS
from epicell._studio.tasks.work import Stopped, Work


def _cap_memory() -> None:
    """Leave half of the machine to the user. epicell refuses what it sees will not fit."""
    with contextlib.suppress(ImportError, AttributeError, ValueError, OSError):
        import resource

        most = max(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2, LEAST_MEMORY)
        now, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if now == resource.RLIM_INFINITY or now > most:
            resource.setrlimit(resource.RLIMIT_DATA, (most, hard))


def _listen(orders: queue.Queue[bytes], stop: threading.Event) -> None:
    for line in sys.stdin.buffer:
        if line == b"stop\n":
            stop.set()
        else:
            stop.clear()
            orders.put(line)
    os._exit(0)  # The server has gone.


def _answer(work: Work) -> dict[str, Any]:
    try:
        return TASKS[work.order.name](work)
    except Stopped:
        return {}
    except Refusal as refusal:
        return {"problem": refusal.problem}
    except epicell.InputError as error:
        return {"problem": work.located(error)}
    except MemoryError:
        return {"problem": {"key": "no_memory"}}
    except Exception as error:
        traceback.print_exc()
        return {"problem": {"key": "fault", "values": {"error": repr(error)}}}


def main(lane: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the frames.
    if cache := os.environ.get("EPICELL_CACHE"):  # Tasks change the working folder.
        os.environ["EPICELL_CACHE"] = str(Path(cache).expanduser().absolute())
    if lane != "live" and hasattr(os, "nice"):
        os.nice(5)
    _cap_memory()
    orders, stop = queue.Queue[bytes](), threading.Event()
    threading.Thread(target=_listen, args=(orders, stop), daemon=True).start()

    def send(content: dict[str, Any], is_last: bool = False) -> None:
        output.write(frame(content, is_last=is_last))
        output.flush()

    # The slow imports, and the routines that all kernels share, while the user is choosing.
    with contextlib.suppress(epicell.InputError):
        epicell.check("sir")
        if lane == "live" and orders.empty():
            epicell.simulate("sir", until=1, seed=0)
    with contextlib.suppress(BrokenPipeError):
        while True:
            send(_answer(Work(Order.model_validate_json(orders.get()), send, stop)), True)
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
