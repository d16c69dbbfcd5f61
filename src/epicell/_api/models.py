"""Load a model of either kind, and ask about it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epicell._api import options
from epicell._api.base import Model
from epicell._api.rule_models import RuleModel, rule_model
from epicell._errors import InputError, suggest
from epicell._examples import example_paths
from epicell._inputs.files import MOST_IN_MA, read_file
from epicell._model.loading import document_from_dict, read_document
from epicell._model.validation import json_schema

ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]


def load(
    source: ModelSource, *, text: str | None = None, within: str | os.PathLike[str] | None = None
) -> Model:
    """Return the model in a YAML file, a CD++ .ma file, a built-in example, or a dict.

    Args:
        source: The file, the example's name or the dict.
        text: Is read in place of the file's own, which then need not exist.
        within: A folder. No file outside it is read, whatever path or link the model names.
    """
    folder = None if within is None else Path(within).resolve()
    if isinstance(source, Model):
        options.refuse("a model that is loaded already", text=text, within=within)
        return source
    if isinstance(source, Mapping):
        options.refuse("a dict", text=text)
        return rule_model(document_from_dict(source, folder))
    path, name = _find(source)
    if path.name.lower().endswith((".ma", ".ma.gz", ".ma.txt")):
        from epicell._api.cell_devs import CellDevsModel

        return CellDevsModel(path, name, {}, text, folder)
    return rule_model(read_document(path, name, text, folder))


def model_text(source: str | os.PathLike[str]) -> str:
    """Return the text of a model file or an example, however it was saved, without checking it."""
    return read_file(_find(source)[0], most=MOST_IN_MA).text()


def load_rules(source: ModelSource, command: str) -> RuleModel:
    """Load a model for a command that needs states and rules."""
    if not isinstance(model := load(source), RuleModel):
        raise InputError(
            f"{model.name}: '{command}' does not serve a Cell-DEVS model, which has no scenarios "
            "or equations. Use 'run', or write the model in YAML."
        )
    return model


def _find(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """Return a model's file, and what messages call it."""
    name, examples = os.fspath(source), example_paths()
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version can raise)
    if not os.path.isfile(path):  # noqa: PTH113 (likewise)
        if name in examples:
            return examples[name], examples[name].name
        if not path.suffix and len(path.parts) < 2 and not os.path.lexists(path):
            raise InputError(f"there is no file or example '{name}'. {suggest(name, examples)}")
    return path, name


def check(
    model: ModelSource,
    *,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    engine: str = "automaton",
) -> dict[str, Any]:
    """Check a model without running it, and return how it was understood, as plain data.

    Its `equations` are differential, unless `engine` is "mean-field".
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    return variant._summary(engine)


def schema() -> dict[str, Any]:
    """Return the JSON Schema of the model file."""
    return json_schema()
