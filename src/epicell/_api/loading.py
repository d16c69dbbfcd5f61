"""Load a model of either kind, and ask about it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epicell._analysis.engine_support import engine_support
from epicell._api.model import Model
from epicell._api.options import Location
from epicell._api.rule_model import RuleModel, rule_model
from epicell._engines.base import refuse
from epicell._errors import InputError
from epicell._examples import example_paths
from epicell._inputs.files import MAX_CDPP_BYTES, read_file
from epicell._messages import Message, suggest
from epicell._model.loader import document_from_dict, read_document
from epicell._model.validation import json_schema

ModelSource = Model | Location | Mapping[str, Any]


def load(source: ModelSource, *, text: str | None = None, within: Location | None = None) -> Model:
    """Read and check a model.

    Args:
        source: A YAML file, a CD++ .ma file, the name of a built-in example, or a dict.
        text: Is read in place of the file's own, which then need not exist.
        within: A folder. No file outside it is read, whatever path or link the model names.

    Returns:
        The model, which every other function takes.

    Example:
        >>> epicell.load("sir").states
        ['S', 'I', 'R']
    """
    folder = None if within is None else Path(within).resolve()
    if isinstance(source, Model):
        refuse(Message("api.a-loaded-model"), text=text, within=within)
        return source
    if isinstance(source, Mapping):
        refuse(Message("api.a-dict"), text=text)
        return rule_model(document_from_dict(source, folder))
    return read_model(*_find(source), text, folder)


def read_model(path: Path, name: str, text: str | None = None, within: Path | None = None) -> Model:
    """Read a file, of the kind that its extension shows. `name` is what messages call it."""
    if path.name.lower().endswith((".ma", ".ma.gz", ".ma.txt")):
        from epicell._api.cell_devs_model import CellDevsModel

        return CellDevsModel(path, name, text, within)
    return rule_model(read_document(path, name, text, within))


def model_text(source: Location) -> str:
    """Read a model's file without checking it.

    Args:
        source: The file, in whatever encoding it was saved, or the name of an example.

    Returns:
        Its text, which `load` takes back as `text`.

    Example:
        >>> "states:" in epicell.model_text("sir")
        True
    """
    return read_file(_find(source)[0], max_bytes=MAX_CDPP_BYTES).text()


def load_rules(source: ModelSource, command: str) -> RuleModel:
    """Load a model for a command that needs states and rules."""
    if not isinstance(model := load(source), RuleModel):
        raise InputError(Message("api.needs-rules", model.name, command=command))
    return model


def _find(source: Location) -> tuple[Path, str]:
    """Return a model's file, and what messages call it."""
    name, examples = os.fspath(source), example_paths()
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version can raise)
    if not os.path.isfile(path):  # noqa: PTH113 (likewise)
        if name in examples:
            return examples[name], examples[name].name
        if not path.suffix and len(path.parts) < 2 and not os.path.lexists(path):
            raise InputError(Message("api.no-model", name=name, hint=suggest(name, examples)))
    return path, name


def check(
    model: ModelSource,
    *,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    engine: str = "automaton",
    engines: bool = True,
) -> dict[str, Any]:
    """Check a model without running it, and build its equations however large they are.

    Args:
        model: A model, or whatever `load` takes.
        engine: The equations are differential, unless this is "mean-field".
        engines: Whether to ask each engine if it can run the model, which can take a moment.
        set, scenario, until, step: As for `simulate`.

    Returns:
        How the model was understood, as plain data. For a model of states and rules, `engines`
        says whether each engine `runs` it, and else gives the `reason`.

    Example:
        >>> summary = epicell.check("sir")
        >>> summary["infected"], len(summary["equations"])
        (['I'], 3)
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    summary = variant._summary(engine) | variant._equations(engine)
    if engines and isinstance(variant, RuleModel):
        summary["engines"] = engine_support(variant._space)
    return summary


def describe(summary: Mapping[str, Any], *, lang: str = "en") -> str:
    """Put what `check` returned into the text that the command prints.

    Args:
        summary: What `check` returned.
        lang: "en" or "es".

    Returns:
        The rules, parameters, contacts, interventions, equations and engines, each under its title.

    Example:
        >>> epicell.describe(epicell.check("town")).splitlines()[3]
        'Rules'
    """
    from epicell._report.language import Localizer
    from epicell._report.text import summary_text

    return summary_text(Localizer(lang, summary))


def schema() -> dict[str, Any]:
    """Describe the model file, for an editor or a validator.

    Returns:
        Its JSON Schema.

    Example:
        >>> "rules" in epicell.schema()["properties"]
        True
    """
    return json_schema()
