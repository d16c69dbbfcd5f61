"""List the built-in examples, and copy one to edit."""

import os
import re
from functools import partial
from pathlib import Path

from epicell._errors import InputError
from epicell._examples import FOLDER, example_paths
from epicell._examples.translation import PATTERNS, Translator, translated, translator
from epicell._messages import Message, suggest
from epicell._results.folders import write_folder


def examples(*, lang: str = "en") -> dict[str, str]:
    """List the built-in examples, which every function takes by name as a model.

    Args:
        lang: The language of the titles: "en" or "es".

    Returns:
        The title of each, by its name.

    Example:
        >>> "sir" in epicell.examples()
        True
    """
    translate = translator(lang)
    return {
        name: translate("name", re.findall(r"^name ?: (.*)", path.read_text("utf-8"), re.M)[0])
        for name, path in example_paths().items()
    }


def new(example: str, folder: str | os.PathLike[str], *, lang: str = "en") -> Path:
    """Copy an example and its files into a folder, to edit it.

    Args:
        example: Its name.
        folder: Where to put the copy. No file there is replaced.
        lang: The language of its words. The copy gives the same numbers in every language.

    Returns:
        The path of the model file.

    Example:
        >>> epicell.new("town", "mine").name
        'town.yaml'
    """
    paths, translate = example_paths(), translator(lang)
    if example not in paths:
        raise InputError(Message("api.no-example", name=example, hint=suggest(example, paths)))
    text = paths[example].read_text(encoding="utf-8")
    files = [paths[example], *(other for other in FOLDER.glob("*.*") if _is_named(other, text))]
    contents = {file.name: _content(file, translate) for file in files}
    for name, content in contents.items():
        copy = Path(folder, name)
        if copy.exists() and (name == paths[example].name or copy.read_bytes() != content):
            raise InputError(Message("api.file-exists", copy))
    writers = {name: partial(Path.write_bytes, data=data) for name, data in contents.items()}
    return write_folder(Path(folder), writers)[0]


def _content(file: Path, translate: Translator) -> bytes:
    """Return an example's file, with its words translated if it has any."""
    if file.suffix not in PATTERNS:
        return file.read_bytes()
    return translated(file.read_text("utf-8"), file.suffix, translate).encode()


def _is_named(file: Path, text: str) -> bool:
    """Tell whether a model's text names a file as one of its inputs."""
    return file.suffix in (".csv", ".geojson", ".inc", ".val", ".pal") and file.name in text
