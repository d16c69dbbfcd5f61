"""Start the studio on this computer, and open it in the browser."""

import contextlib
import functools
import os
import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from pathlib import Path

import uvicorn

import epicell
from epicell._studio.guard import Guard
from epicell._studio.routes import Studio
from epicell._studio.shelf import Shelf

_USUAL_PORT = 8765
"""A browser keeps drafts by port, so the same one is tried each time."""


def studio(
    model: str | os.PathLike[str] | None = None,
    *,
    port: int | None = None,
    browser: bool = True,
    lang: str | None = None,
) -> None:
    """Serve the web app, to this computer alone, until Ctrl-C.

    Args:
        model: A file under the working folder, or an example's name, to open at once.
        port: By default 8765, or a free one if that is taken. 0 always takes a free one.
        browser: Whether to open the address, which is printed in any case.
        lang: "en" or "es". By default, the browser's language.
    """
    say = functools.partial(epicell.translate, lang=lang or "en")
    advice = say("Keep this window open. Ctrl-C stops it.")
    token = secrets.token_urlsafe(24)
    with tempfile.TemporaryDirectory(prefix="epicell-", ignore_cleanup_errors=True) as private:
        shelf = Shelf(Path.cwd(), Path(private))
        first = {"place": None if model is None else _place(os.fspath(model), shelf), "lang": lang}
        with _listen(port) as listener:
            port = listener.getsockname()[1]
            config = uvicorn.Config(
                Guard(Studio(shelf, first).app(token), token, port),
                log_level="critical",
                ws="none",
                lifespan="on",
                proxy_headers=False,
                timeout_graceful_shutdown=0,
            )
            address = f"http://127.0.0.1:{port}/{token}/"
            start = say("The studio is at")
            print(f"{start} {address}\n{advice}", flush=True)
            if browser:
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            _serve(uvicorn.Server(config), listener)


def _serve(server: uvicorn.Server, listener: socket.socket) -> None:
    """In a thread, since a notebook has a loop of its own, and so that any stop cleans up."""
    done = threading.Event()

    def run() -> None:
        try:
            server.run([listener])
        finally:
            done.set()

    def stop(*_: object) -> None:
        server.should_exit = True

    threading.Thread(target=run, daemon=True).start()
    is_main = threading.current_thread() is threading.main_thread()
    endings = [signal.SIGINT, signal.SIGTERM, *filter(None, [getattr(signal, "SIGHUP", None)])]
    before = {ending: signal.signal(ending, stop) for ending in endings if is_main}
    try:
        while not done.wait(0.2):
            pass
    finally:
        for ending, handler in before.items():
            signal.signal(ending, handler)


def _place(model: str, shelf: Shelf) -> str:
    path = Path(os.path.abspath(os.path.expanduser(model)))  # noqa: PTH100, PTH111 (they can raise)
    if not os.path.lexists(path) and model in epicell.examples():
        return f"example/{model}"
    if not shelf.holds(path):
        raise epicell.InputError(
            f"{model}: the studio reads only the folder in which it is started. Start it in one "
            "that holds this file and those that it names."
        )
    epicell.model_text(model)
    return f"folder/{(path.parent.resolve() / path.name).relative_to(shelf.folder).as_posix()}"


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server(("127.0.0.1", _USUAL_PORT))
    try:
        return socket.create_server(("127.0.0.1", port or 0))
    except (OSError, OverflowError):
        raise epicell.InputError(
            f"--port: {port} is taken or not allowed. Give another, or leave it out."
        ) from None
