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
from epicell._results.safely import write_folder
from epicell._version import __version__

FORMAT_VERSION = 1
SUFFIX = ".safetensors"
_MAKERS = {"rule": "learn", "forecaster": "train"}


def _fix(kind: str) -> str:
    return f"Name what 'epicell {_MAKERS[kind]}' wrote."


def path_of(location: Path, kind: str) -> Path:
    """A location is a file if it ends in .safetensors, and otherwise a folder."""
    return location if location.suffix == SUFFIX else location / f"{kind}{SUFFIX}"


@dataclass(frozen=True)
class Stored:
    """`kind` is rule or forecaster."""

    kind: str
    arrays: Mapping[str, NDArray[Any]]
    about: Mapping[str, Any]

    def of_kind(self, kind: str, subject: str) -> "Stored":
        if self.kind != kind:
            raise InputError(f"{subject} is a {self.kind}, not a {kind}. {_fix(kind)}")
        return self

    def plain(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(self.about)))

    @property
    def digest(self) -> str:
        """A hash of the weights alone, which the version of epicell does not change."""
        weights = b"".join(self.arrays[name].tobytes() for name in sorted(self.arrays))
        return hashlib.sha256(weights).hexdigest()

    def content(self) -> bytes:
        from safetensors.numpy import save

        header = {"format_version": FORMAT_VERSION, "epicell_version": __version__}
        header |= {"kind": self.kind, "about": self.about}
        arrays = {name: np.ascontiguousarray(array) for name, array in self.arrays.items()}
        # One entry, since safetensors writes several in no fixed order.
        return bytes(save(arrays, {"epicell": json.dumps(header, ensure_ascii=False)}))

    def save(self, location: Path) -> Path:
        path = path_of(location, self.kind)
        content = self.content()
        writers = {path.name: lambda draft: draft.write_bytes(content)}
        return write_folder(path.parent, writers, is_ours=self._is_network)[0]

    def _is_network(self, path: Path) -> bool:
        """Tell whether a file is an earlier network of the same kind."""
        try:
            read_network(path, self.kind, "")
        except InputError:
            return False
        return True


def read_network(location: Path, kind: str, flag: str) -> Stored:
    from safetensors import SafetensorError
    from safetensors.numpy import load

    fix = _fix(kind)
    path = location / f"{kind}{SUFFIX}" if location.is_dir() else location
    if not path.exists():
        raise InputError(f"{flag}: there is no {path}. {fix}")
    content = read_file(path, flag).content
    try:
        arrays = load(content)
        size = int.from_bytes(content[:8], "little")
        header = json.loads(json.loads(content[8 : 8 + size])["__metadata__"]["epicell"])
        version, own, about = int(header["format_version"]), header["kind"], dict(header["about"])
    except (SafetensorError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this is damaged, or not a network of epicell. {fix}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this network has format {version}, and this epicell reads up to "
            f"{FORMAT_VERSION}. Upgrade epicell."
        )
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError(f"{path}: some of its weights are not numbers. Train it again.")
    return Stored(str(own), arrays, about).of_kind(kind, f"{flag}: {path}")
