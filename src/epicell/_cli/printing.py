"""What the commands show: results on standard output, notes and progress on standard error."""

import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import epicell
from epicell import Message

_FIT_KEYS = ("method", "parameters", "observed", "data", "warnings", "notes")


def print_json(data: object) -> None:
    """Print strict JSON, in which a value that does not exist is null."""
    finite = json.loads(json.dumps(data, default=str), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2))


def print_text(text: str) -> None:
    """Print paragraphs, wrapped to the terminal if there is one. Indented lines are tables."""
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else 10**6
    for line in text.split("\n"):
        print(line if line.startswith(" ") else textwrap.fill(line, width))


def localized(message: object, lang: str) -> str:
    """Return an error or a message as a terminal shows it, with options called by their flags."""
    return epicell.translate(message, lang, interface="terminal")


def print_notes(notes: Iterable[object], lang: str) -> None:
    """Print warnings on standard error."""
    for note in notes:
        label = localized(Message("cli.warning"), lang)
        print(f"{label}: {localized(note, lang)}", file=sys.stderr)


def print_saved(findings: str, seed: int | None, files: list[Path], lang: str) -> None:
    """Print a result's findings, its seed and where it went."""
    seed_line = "" if seed is None else "\n" + localized(Message("cli.seed", seed=seed), lang)
    print_text(f"{findings}\n{seed_line}")
    print(localized(Message("cli.wrote"), lang), *(f"  {file}" for file in files), sep="\n")


def print_result(result: Any, files: list[Path], lang: str, as_json: bool) -> None:
    """Print a saved result that has `to_dict` and `describe`."""
    if as_json:
        print_json(result.to_dict() | {"files": files})
    else:
        print_saved(result.describe(lang=lang), getattr(result, "seed", None), files, lang)


def measures_of(result: "epicell.Result") -> dict[str, Any]:
    """Return each measure's mean and 95% range. A model's own also has the `runs` with a value."""
    table, own = result.measures, result.dataset.indexes.get("user_measure", ())
    spread = table.quantile([0.025, 0.975]).set_axis(["low", "high"])
    figures = {str(name): {"mean": mean, **spread[name]} for name, mean in table.mean().items()}
    return figures | {name: figures[name] | {"runs": int(table[name].count())} for name in own}


def print_runs(
    result: "epicell.Result | epicell.Comparison",
    files: list[Path],
    lang: str,
    as_json: bool,
    figures: Callable[[], dict[str, Any]],
) -> None:
    """Print saved runs. `figures` gives the part of the JSON that depends on their kind."""
    attributes = result.dataset.attrs
    posterior = json.loads(attributes["summary"]).get("posterior")
    if not as_json:
        has_draws = posterior or "walks" in result.dataset or "observation" in result.dataset
        is_random = has_draws or epicell.engines()[attributes["engine"]]["is_stochastic"]
        print_saved(result.describe(lang=lang), result.seed if is_random else None, files, lang)
        return
    data = {"seed": result.seed, "runs": result.counts.sizes["run"], "files": files}
    data |= {"notes": result.notes, "approximations": result.approximations}
    if posterior:
        fit = {
            key: value for key, value in (posterior.get("fit") or {}).items() if key in _FIT_KEYS
        }
        data["fit"] = fit | {"reporting": posterior.get("reporting")}
    print_json(data | figures())
