"""The web app: the page's files, and the few things that the page can ask."""

import contextlib
import hashlib
import json
import mimetypes
import traceback
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

import epicell
from epicell._studio import limits
from epicell._studio.editing import edited
from epicell._studio.frames import frame
from epicell._studio.gallery import gallery
from epicell._studio.lanes import Lane
from epicell._studio.limits import MIB, Refusal
from epicell._studio.outline import outline, remarks
from epicell._studio.requests import Edits, Opening, Order, Task
from epicell._studio.shelf import Shelf

_LANES = {
    "live": ("check", "preview", "cell", "cases", "model", "tables", "report"),
    "side": ("spread", "compare", "r0"),
    "job": ("fit", "forecast"),
}
"""What follows a slider never waits behind many runs, and those never wait behind a fit."""
_FRAMES = "application/octet-stream"
Asked = TypeVar("Asked", bound=BaseModel)


def _answer(content: dict[str, Any], status: int = 200) -> Response:
    return Response(frame(content), status, media_type=_FRAMES)


async def _body(request: Request, most: int) -> bytes:
    body, declared = bytearray(), int(request.headers.get("content-length", 0))
    if declared <= most:
        async for piece in request.stream():
            body += piece
            if len(body) > most:
                break
    if max(declared, len(body)) > most:
        raise Refusal("too_large", 413, most=most // MIB)
    return bytes(body)


async def _asked(request: Request, kind: type[Asked]) -> Asked:
    try:
        return kind.model_validate_json(await _body(request, limits.MOST_REQUEST))
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("text",) and first["type"] == "string_too_long":
            raise Refusal("too_large", 413, most=limits.MOST_TEXT // MIB) from None
        raise Refusal("bad_request", name=".".join(map(str, first["loc"]))) from None


def _changed(asked: Edits) -> dict[str, Any]:
    text = edited(asked.text, asked.edits) if asked.edits else asked.text
    root = outline(text)
    return {"text": text, "data": root.data(), "remarks": remarks(text, root)}


class Studio:
    """`first` has the place of the model to open, and the language, if they were asked for."""

    def __init__(self, shelf: Shelf, first: dict[str, str | None]) -> None:
        self._shelf, self._first = shelf, first
        self._lanes = {name: Lane(name) for name in _LANES}

    async def start(self, _: Request) -> Response:
        folder = self._shelf.folder
        found = {
            "version": epicell.__version__,
            "folder": folder.name,
            "store": hashlib.sha256(json.dumps(str(folder)).encode()).hexdigest()[:12],
            "files": await run_in_threadpool(self._shelf.models),
            "gallery": await run_in_threadpool(gallery),
            "most_upload": limits.MOST_UPLOAD,
            "most_runs": limits.MOST_RUNS,
        }
        return _answer(found | self._first)

    async def open(self, request: Request) -> Response:
        asked = await _asked(request, Opening)
        path = self._shelf.find(asked.place)[0]
        if not path.is_file():
            raise Refusal("no_file", 404)
        try:
            text = await run_in_threadpool(epicell.model_text, path)
        except epicell.InputError as error:
            message = epicell.translate(str(error).replace(str(path), path.name), asked.lang)
            return _answer({"problem": {"text": message}}, 400)
        if len(text) > limits.MOST_TEXT:
            raise Refusal("too_large", 413, most=limits.MOST_TEXT // MIB)
        return _answer({"name": path.name, "text": text})

    async def edit(self, request: Request) -> Response:
        return _answer(await run_in_threadpool(_changed, await _asked(request, Edits)))

    async def upload(self, request: Request) -> Response:
        content = await _body(request, limits.MOST_UPLOAD)
        self._shelf.upload(request.query_params.get("place", ""), content)
        return _answer({})

    async def task(self, request: Request) -> Response:
        name, shelf = request.path_params["name"], self._shelf
        lanes = [self._lanes[lane] for lane, names in _LANES.items() if name in names]
        if not lanes:
            raise Refusal("bad_request", 404, name=name)
        task = await _asked(request, Task)
        lanes[0].check_room()
        model, within = shelf.find(task.place) if task.place else (None, None)
        data = shelf.find(task.data)[0] if task.data else None
        kept = shelf.result(task.result) if task.result else None
        if task.keep and name not in _LANES["live"]:
            kept = shelf.new_result(name)
        posterior = shelf.result(task.posterior) if task.posterior else None
        order = Order(
            name=name,
            task=task,
            model=model,
            within=within,
            data=data,
            kept=kept,
            posterior=posterior,
        )
        return StreamingResponse(lanes[0].answer(order), media_type=_FRAMES)

    @contextlib.asynccontextmanager
    async def _lifespan(self, _: Starlette) -> AsyncIterator[None]:
        for name in ("live", "side"):
            await self._lanes[name].start()
        yield
        for lane in self._lanes.values():
            await lane.close()

    def app(self, token: str) -> Starlette:
        mimetypes.add_type("text/javascript", ".js")  # Windows may have been told otherwise.
        routes = [
            Route("/api/start", self.start, methods=["POST"]),
            Route("/api/open", self.open, methods=["POST"]),
            Route("/api/edit", self.edit, methods=["POST"]),
            Route("/api/upload", self.upload, methods=["POST"]),
            Route("/api/task/{name}", self.task, methods=["POST"]),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
        return Starlette(
            routes=[Mount(f"/{token}", routes=routes)],
            exception_handlers={Refusal: _refuse, ClientDisconnect: _refuse, Exception: _fail},
            lifespan=self._lifespan,
        )


async def _refuse(_: Request, error: Exception) -> Response:
    refusal = error if isinstance(error, Refusal) else Refusal("bad_request", name="")
    return _answer({"problem": refusal.problem}, refusal.status)


async def _fail(_: Request, error: Exception) -> Response:
    traceback.print_exception(error)
    return _answer({"problem": {"key": "fault", "values": {"error": repr(error)}}}, 500)
