"""Worker processes, so that any task can be stopped and none can take the server down."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import AsyncIterator

from epicell._studio.frames import HEAD, frame
from epicell._studio.limits import MOST_WAITING, SECONDS, Refusal
from epicell._studio.requests import Order

_PATIENCE = {"live": 8, "side": 8, "job": 2}
"""The seconds that a task has to stop by itself. Compiling cannot, and is worth waiting for."""


def _refused(key: str, **values: object) -> bytes:
    return frame({"problem": {"key": key, "values": values}})


class Lane:
    """One process, which takes one task at a time. A task stops when its answer is not wanted."""

    def __init__(self, name: str) -> None:
        self._name, self._turn = name, asyncio.Lock()
        self._process: asyncio.subprocess.Process | None = None
        self._serving: set[asyncio.Task[None]] = set()

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            # -P keeps the user's folder off the path of imports.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "epicell._studio.worker", self._name),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                start_new_session=True,
                limit=2**22,
            )
        return self._process

    async def _kill(self) -> None:
        if process := self._process:
            self._process = None
            if process.returncode is None:
                # Its own kill() would reap one that has just died, and asyncio would complain.
                with contextlib.suppress(OSError):
                    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            await process.communicate()

    async def close(self) -> None:
        for task in self._serving:
            task.cancel()
        await asyncio.gather(*self._serving, return_exceptions=True)
        await self._kill()

    def check_room(self) -> None:
        if len(self._serving) >= MOST_WAITING:
            raise Refusal("busy", 429)

    async def answer(self, order: Order) -> AsyncIterator[bytes]:
        frames, unwanted = asyncio.Queue[bytes](), asyncio.Event()
        self._serving.add(task := asyncio.create_task(self._serve(order, frames, unwanted)))
        task.add_done_callback(self._serving.discard)
        try:
            while not (latest := await frames.get())[0]:
                yield latest
            yield latest
        finally:
            unwanted.set()

    async def _serve(
        self, order: Order, frames: asyncio.Queue[bytes], unwanted: asyncio.Event
    ) -> None:
        async with self._turn:
            if unwanted.is_set():
                return
            process, limit = await self.start(), SECONDS[self._name]
            assert process.stdin
            assert process.stdout
            process.stdin.write(order.model_dump_json().encode() + b"\n")
            relay = asyncio.create_task(_relay(process.stdout, frames))
            waits = [relay, asyncio.create_task(unwanted.wait())]
            try:
                await asyncio.wait(waits, timeout=limit, return_when=asyncio.FIRST_COMPLETED)
                if not relay.done() and unwanted.is_set():
                    process.stdin.write(b"stop\n")
                    await asyncio.wait([relay], timeout=_PATIENCE[self._name])
                if relay.done() and relay.result():
                    return
                frames.put_nowait(
                    _refused("crashed" if relay.done() else "too_long", seconds=limit)
                )
            finally:
                for wait in waits:
                    wait.cancel()
                await asyncio.wait(waits)
            await self._kill()


async def _relay(output: asyncio.StreamReader, frames: asyncio.Queue[bytes]) -> bool:
    """Pass on a task's frames. Return whether the last one came."""
    is_last = False
    with contextlib.suppress(asyncio.IncompleteReadError):
        while not is_last:
            is_last, *sizes = HEAD.unpack(head := await output.readexactly(HEAD.size))
            frames.put_nowait(head + await output.readexactly(sum(sizes)))
        return True
    return False
