"""Networks as safetensors files: arrays, and a header of plain data with a format version."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.files import read_file
from epicell._messages import Message
from epicell._messages.storage import dumps, loads
from epicell._results.folders import write_folder
from epicell._version import __version__

NEWEST_VERSIONS = {"rule": 2, "forecaster": 2}
"""The newest format that can be read, for each kind of network."""
_SUFFIX = ".safetensors"
_KIND_NAMES = {"rule": "neural.kind-rule", "forecaster": "neural.kind-forecaster"}
_HINTS = {"rule": "neural.name-a-rule", "forecaster": "neural.name-a-forecaster"}


def path_of(location: Path, kind: str) -> Path:
    """Return the file to save to. A location that does not end in .safetensors is a folder."""
    return location if location.suffix == _SUFFIX else location / f"{kind}{_SUFFIX}"


@dataclass(frozen=True)
class StoredNetwork:
    """A network as its file holds it.

    Attributes:
        kind: "rule" or "forecaster".
        version: The format that it was read in, or is to be written in. Each kind counts its own.
    """

    kind: str
    arrays: Mapping[str, NDArray[Any]]
    metadata: Mapping[str, Any]
    version: int = 1

    def require_kind(self, kind: str, place: str, path: Path | None = None) -> "StoredNetwork":
        """Return the network, or refuse it if it is of another kind. `path` is its file, if any."""
        if self.kind == kind:
            return self
        actual, expected = (
            Message(_KIND_NAMES[k]) if k in _KIND_NAMES else k for k in (self.kind, kind)
        )
        words = {"actual": actual, "expected": expected, "hint": Message(_HINTS[kind])}
        if path:
            raise InputError(Message("neural.file-of-other-kind", place, path=path, **words))
        raise InputError(Message("neural.other-kind", place, **words))

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the metadata, as it would be after saving and opening."""
        return loads(dumps(self.metadata))

    @property
    def digest(self) -> str:
        """A hash of the weights alone, which the version of epicell does not change."""
        weights = b"".join(self.arrays[name].tobytes() for name in sorted(self.arrays))
        return hashlib.sha256(weights).hexdigest()

    def to_bytes(self) -> bytes:
        from safetensors.numpy import save

        header = {"format_version": self.version, "epicell_version": __version__}
        header |= {"kind": self.kind, "about": self.metadata}
        arrays = {name: np.ascontiguousarray(array) for name, array in self.arrays.items()}
        # One entry, since safetensors writes several in no fixed order.
        return bytes(save(arrays, {"epicell": dumps(header, ensure_ascii=False)}))

    def save(self, location: Path) -> Path:
        """Write the file whole or not at all, and return its path."""
        path, content = path_of(location, self.kind), self.to_bytes()
        writers = {path.name: lambda draft: draft.write_bytes(content)}
        return write_folder(path.parent, writers, is_ours=self._may_replace)[0]

    def _may_replace(self, path: Path) -> bool:
        """Tell whether a file is an earlier network of the same kind."""
        try:
            read_network(path, self.kind, "")
        except InputError:
            return False
        return True


def read_network(location: Path, kind: str, place: str) -> StoredNetwork:
    """Read a network of some kind from a file or its folder. `place` is the option naming it."""
    from safetensors import SafetensorError
    from safetensors.numpy import load

    path = location / f"{kind}{_SUFFIX}" if location.is_dir() else location
    if not path.exists():
        raise InputError(Message("neural.no-file", place, path=path, hint=Message(_HINTS[kind])))
    content = read_file(path, place).content
    try:
        arrays = load(content)
        # The file starts with the size of its JSON header. `load` does not return the metadata.
        size = int.from_bytes(content[:8], "little")
        header = loads(json.loads(content[8 : 8 + size])["__metadata__"]["epicell"])
        version = int(header["format_version"])
        network = StoredNetwork(str(header["kind"]), arrays, dict(header["about"]), version)
    except (SafetensorError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(Message("neural.damaged", path, hint=Message(_HINTS[kind]))) from None
    if version > (newest := NEWEST_VERSIONS.get(network.kind, version)):
        raise InputError(Message("neural.too-new", path, version=version, newest=newest))
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError(Message("neural.weights-not-finite", path))
    return network.require_kind(kind, place, path)
