"""Read the values that parameters are to take: from `vary`, or from a table."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from epicell._analysis.fitting.priors import Prior, read_prior
from epicell._analysis.sobol import saltelli_design
from epicell._analysis.sweep import Range, grid, latin_hypercube
from epicell._api import options
from epicell._api.model import Model
from epicell._api.rule_model import RuleModel
from epicell._errors import InputError
from epicell._inputs.files import read_file
from epicell._inputs.numbers import is_number
from epicell._inputs.tables import Table, fold_name, read_table, table_in_memory
from epicell._messages import Message, listing, option, suggest
from epicell._model import tree
from epicell._space.arrays import Reals

_DEFAULT_VALUES = 10
MAX_POINTS = 10**7
_SAMPLED_ROWS = 100
_WHOLE_RANGE = re.compile(r"\s*([-+]?\d{1,15})\s*\.\.\s*([-+]?\d{1,15})\s*")
_LABELS = re.compile(
    r"|unnamed:?_\d+|n|no\.?|id|index|row|point|run|sample|scenario|name|label|plan"
    r"|indice|fila|punto|muestra|escenario|nombre|etiqueta"
)
"""The titles, as `fold_name` gives them, of a column that only numbers the rows."""


@dataclass(frozen=True)
class Design:
    """The points of a sweep.

    Attributes:
        kind: grid, hypercube, sobol or table.
        points: A row for each, with a value for each of `names`.
        period: Points that are so many apart have common random numbers. With 1, all have.
        digests: The SHA-256 of the file that the points came from, by its name.
        files: The path of that file.
    """

    kind: str
    names: list[str]
    points: Reals
    period: int = 1
    notes: list[str] = field(default_factory=list)
    digests: Mapping[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()


def vary_texts(model: Model, vary: object, *, has_ranges: bool) -> dict[str, str]:
    """Check the names in `vary`, and return its values as they would be typed.

    With `has_ranges`, a tuple of two numbers is LOW:HIGH, as it is for `fit`.
    """
    texts = {}
    for name, given in options.mapping("vary", vary).items():
        options.check_name(name, model.parameters, "api.not-a-parameter", option("vary"))
        mark = ":" if has_ranges and isinstance(given, tuple) and len(given) == 2 else ","
        is_text = isinstance(given, str)
        texts[name] = given if is_text else mark.join(map(str, np.ravel(given).tolist()))
    return texts


def two_value_notes(vary: Mapping[str, str]) -> list[str]:
    """Warn of each list of two values, which may have been meant as the ends of a range."""
    pairs = {name: text.split(",") for name, text in vary.items() if "(" not in text}
    return [
        Message("decisions.two-values", option("vary", name), low=ends[0], high=ends[1])
        for name, ends in pairs.items()
        if len(ends) == 2
    ]


def listed_values(name: str, text: str) -> Range:
    """Read A,B,C, LOW:HIGH:COUNT, or the whole numbers LOW..HIGH."""
    if not (match := _WHOLE_RANGE.fullmatch(text)):
        return options.read_values(text, _DEFAULT_VALUES, MAX_POINTS)
    return _whole_numbers(name, text, int(match[1]), int(match[2]))


def _whole_numbers(name: str, text: str, low: int, high: int) -> range:
    if low > high:
        raise InputError(Message("fits.range-empty", option("vary", name), text=text))
    return range(low, high + 1)


def interval_or_whole(model: Model, name: str, text: str) -> Range:
    """Read LOW:HIGH or a prior. The former gives whole numbers if the model needs them there."""
    prior = read_prior(text, option("vary", name))
    if "(" in text or not 1 <= prior.high - prior.low < 2**53:
        return prior
    low, high = math.ceil(prior.low), math.floor(prior.high)
    return _whole_numbers(name, text, low, high) if _is_whole(model, name, low) else prior


def _is_whole(model: Model, name: str, value: int) -> bool:
    """Tell whether a parameter counts cells or steps, or the model refuses it a fraction."""
    if isinstance(model, RuleModel):
        definition = model._space.definition
        nodes = [placement.selection.count for placement in definition.placements]
        nodes += [move.selection.count for move in definition.moves]
        if definition.clock.step % 1 == 0:
            nodes += [node for keys, node in definition.folded.items() if "interventions" in keys]
        if any(isinstance(node, tree.Parameter) and node.name == name for node in nodes):
            return True
    return [_loads(model, name, value + k) for k in (0.5, 0, 1)] == [False, True, True]


def _loads(model: Model, name: str, value: float) -> bool:
    try:
        model._with_numbers({name: float(value)})
    except InputError:
        return False
    return True


def _sampled_range(name: str, text: str, count_fault: str) -> Range:
    if "(" not in text and text.count(":") == 2:
        raise InputError(Message(count_fault, option("vary", name)))
    if "(" not in text and ":" not in text:
        return listed_values(name, text)
    return read_prior(text, option("vary", name))


def design_over(
    model: Model, vary: Mapping[str, str], samples: int | None, sobol: int | None, seed: int
) -> Design:
    """Return a grid over some values, a Latin hypercube, or the design for Sobol's indices."""
    if not vary:
        raise InputError(Message("api.nothing-varied", option("vary")))
    if sobol is not None:
        return _sobol_design(model, vary, sobol, seed)
    if samples is not None:
        ranges = {k: _sampled_range(k, text, "api.count-with-samples") for k, text in vary.items()}
        return Design("hypercube", list(vary), latin_hypercube(ranges, samples, seed))
    if name := next((name for name, text in vary.items() if "(" in text), None):
        raise InputError(Message("api.prior-needs-samples", option("vary", name)))
    values: dict[str, Any] = {name: listed_values(name, text) for name, text in vary.items()}
    if (size := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(Message("api.grid-too-large", option("vary"), size=size, most=MAX_POINTS))
    return Design("grid", list(vary), grid(values).astype(np.float64))


def _sobol_design(model: Model, vary: Mapping[str, str], asked: int, seed: int) -> Design:
    ranges = {k: _sampled_range(k, text, "decisions.count-with-sobol") for k, text in vary.items()}
    for name, values in ranges.items():
        if isinstance(values, Prior):
            ranges[name] = interval_or_whole(model, name, vary[name])
    n, notes = 1 << (asked - 1).bit_length(), two_value_notes(vary)
    if (size := n * (len(vary) + 2)) > MAX_POINTS:
        sizes = {"size": size, "most": MAX_POINTS}
        raise InputError(Message("decisions.sobol-too-large", option("sobol"), **sizes))
    if n != asked:
        notes.append(Message("decisions.sobol-rounded", option("sobol"), asked=asked, n=n))
    return Design("sobol", list(vary), saltelli_design(ranges, n, seed), n, notes)


def read_design(model: Model, source: object) -> Design:
    """Read a table that has a row for each point, and a column for each parameter."""
    digests, files = dict[str, str](), tuple[Path, ...]()
    if isinstance(source, str | os.PathLike):
        file = read_file(Path(source), option("design"))
        table, digests, files = read_table(file), {Path(source).name: file.digest}, (Path(source),)
    else:
        table = table_in_memory(source, "design")
    table = table.with_header().without_repeated_header().without_total()
    columns, unused = _parameter_columns(table, list(model.parameters))
    if not 1 <= len(table) <= MAX_POINTS:
        sizes = {"rows": len(table), "most": MAX_POINTS}
        raise InputError(Message("decisions.design-size", table.name, **sizes))
    points = np.column_stack([table.filled(k).numbers(k) for k in columns.values()])
    notes = list[str](table.notes)
    if unused:
        notes.append(Message("decisions.design-unused", table.name, names=listing(unused)))
    return Design("table", list(columns), points, notes=notes, digests=digests, files=files)


def _parameter_columns(table: Table, parameters: list[str]) -> tuple[dict[str, int], list[str]]:
    """Return the position of each parameter's column, and the titles of the columns of remarks."""
    columns, unused = dict[str, int](), list[str]()
    for k, title in enumerate(table.header):
        alike = [name for name in parameters if fold_name(name) == fold_name(title)]
        if title in parameters or len(alike) == 1:
            if columns.setdefault(name := title if title in parameters else alike[0], k) != k:
                raise InputError(Message("decisions.design-twice", table.name, name=name))
        elif not _LABELS.fullmatch(fold_name(title)):
            # Numbers under another title are most likely a misspelt parameter's.
            if not is_number(title) and any(
                map(is_number, table.columns[k][:_SAMPLED_ROWS].labels)
            ):
                hint = suggest(title, parameters)
                message = Message("decisions.design-unknown", table.name, name=title, hint=hint)
                raise InputError(message)
            unused.append(title)
    if not columns:
        raise InputError(
            Message("decisions.design-no-names", table.name, names=listing(parameters))
        )
    return columns, unused
