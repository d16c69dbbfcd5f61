"""Files in the user's cache folder. Each starts with a checksum, since what it holds is run."""

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from epicell._results.transaction import write_atomically

_CHECKSUM_SIZE = hashlib.sha256().digest_size


def cache_home() -> Path:
    """Return the folder that EPICELL_CACHE names, or else the system's usual one."""
    parent = os.environ.get("EPICELL_CACHE") or platformdirs.user_cache_dir("epicell")
    return Path(parent).absolute()


def _checksum(path: Path, payload: bytes) -> bytes:
    """Hash the names too, so that an intact file fails in another's place."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


def read_cached(path: Path) -> bytes | None:
    """Return what was written to a file, unless it is missing or damaged."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:_CHECKSUM_SIZE] == _checksum(path, payload := content[_CHECKSUM_SIZE:]):
            return payload
    return None


def write_cached(path: Path, payload: bytes) -> None:
    """Write a file if that can be done. A full or read-only cache only costs time."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, lambda draft: draft.write_bytes(_checksum(path, payload) + payload))
