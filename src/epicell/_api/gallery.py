"""List the built-in examples, and copy one to edit."""

import functools
import os
import re
import shutil
from pathlib import Path

from epicell._errors import InputError, suggest
from epicell._examples import FOLDER, example_paths
from epicell._results.safely import write_folder


def examples() -> dict[str, str]:
    """Return the title of each built-in example, by its name."""
    return {
        name: re.findall(r"^name ?: (.*)", path.read_text("utf-8"), re.M)[0].strip('"')
        for name, path in example_paths().items()
    }


def new(example: str, folder: str | os.PathLike[str]) -> Path:
    """Copy an example and its files into a folder, and return the path of the model file."""
    paths = example_paths()
    if example not in paths:
        raise InputError(f"there is no example '{example}'. {suggest(example, paths)}")
    text = paths[example].read_text(encoding="utf-8")
    files = [paths[example], *(other for other in FOLDER.glob("*.*") if _is_named(other, text))]
    for file in files:
        copy = Path(folder, file.name)
        if copy.exists() and (file == paths[example] or copy.read_bytes() != file.read_bytes()):
            raise InputError(f"{copy}: this file exists already. Name another folder.")
    return write_folder(
        Path(folder), {file.name: functools.partial(shutil.copyfile, file) for file in files}
    )[0]


def _is_named(file: Path, text: str) -> bool:
    return file.suffix in (".csv", ".inc", ".val", ".pal") and file.name in text
