"""The commands that run variants of a model and set them side by side."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import epicell
from epicell import InputError, Message
from epicell._cli import flags, printing
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar
from epicell._cli.run_outputs import RunOutputs

_BEFORE_SETTING = re.compile(r",(?=\s*[\w-]+\s*=(?!=))")
"""A comma between two settings, unlike one in a value such as min(a, b)."""
_SCENARIOS = Flag(
    list[str],
    "NAME[:KEY=VALUE,...]",
    "One of the model's, or a new one that sets these parameters. Repeatable.",
)
CHECKPOINT_EVERY = Flag(int, "RUNS", "Keep the finished runs so often, for 'resume' after a crash.")


def checkpoint_arguments(output: Path, outputs: RunOutputs, every: int | None) -> dict[str, Any]:
    """Return the arguments that keep a checkpoint in the output folder, if one was asked for."""
    return {} if every is None else {"checkpoint": output, "checkpoint_metadata": asdict(outputs)}


def save_and_print(result: Any, folder: Path, outputs: RunOutputs, json: bool) -> None:
    """Finish a comparison, a sweep, a search or a fit."""
    # A fit's text has its warnings among its findings, where nobody who pipes JSON would see them.
    has_warnings = json and isinstance(result, epicell.Fit)
    printing.print_notes([*result.notes, *(result.warnings if has_warnings else ())], outputs.lang)
    files = result.save(folder, report=outputs.report, lang=outputs.lang)
    if isinstance(result, epicell.Comparison):
        printing.print_runs(
            result, files, outputs.lang, json, lambda: {"table": result.table.to_dict("records")}
        )
    else:
        printing.print_result(result, files, outputs.lang, json)


@with_flags(
    runs=Flag(int, "N", "How many runs to make.", 100),
    seed=flags.SEED,
    **flags.VARIANT | {"scenario": _SCENARIOS},
    **flags.PROJECTION,
    checkpoint_every=CHECKPOINT_EVERY,
    **flags.PARALLEL,
)
def compare(
    model: flags.ModelName,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Run a model's scenarios with the same random numbers, and say what each changes."""
    scenarios = _parse_scenarios(options.pop("scenario") or [])
    outputs = RunOutputs(str(lang), not no_report)
    options |= checkpoint_arguments(output, outputs, options["checkpoint_every"])
    with progress_bar(lang) as progress:
        result = epicell.compare(model, scenarios=scenarios, progress=progress, **options)
    save_and_print(result, output, outputs, json)


def _parse_scenarios(texts: list[str]) -> dict[str, dict[str, str] | None]:
    """Read each NAME of the model's own, and each NAME:KEY=VALUE,KEY=VALUE, whose name is optional.

    The same name given twice is one scenario, with all the settings.
    """
    scenarios: dict[str, dict[str, str] | None] = {}
    for text in texts:
        if match := re.fullmatch(r"(?:([^=:]*):)?([^=]*=.*)", text):
            name = (match[1] or match[2]).strip()
            scenarios[name] = settings = scenarios.get(name) or {}
            for pair in _BEFORE_SETTING.split(match[2]):
                ((key, value),) = flags.parse_pairs([pair], "scenario").items()
                if key in settings:
                    raise InputError(Message("cli.set-twice", f"--scenario {text}", name=key))
                settings[key] = value
        else:
            scenarios.setdefault(text, None)
    return scenarios


@with_flags(
    vary=Flag(dict, "NAME=LOW:HIGH:COUNT", "Or NAME=A,B,C, or whole LOW..HIGH. Repeatable."),
    samples=Flag(int, "N", "A Latin hypercube of N points over NAME=LOW:HIGH."),
    sobol=Flag(int, "N", "Sobol's indices over NAME=LOW:HIGH, from N rows of points."),
    design=Flag(Path, "FILE", "A table of points, with a column for each parameter."),
    runs=Flag(int, "N", "At each point. By default 20, or 4 with --sobol."),
    seed=flags.SEED,
    checkpoint_every=CHECKPOINT_EVERY,
    **flags.VARIANT | flags.SOLVER | flags.PARALLEL,
)
def sweep(
    model: flags.ModelName,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Run a model over many values of its parameters."""
    outputs = RunOutputs(str(lang), not no_report)
    options |= {"checkpoint": output, "checkpoint_metadata": asdict(outputs)}
    with progress_bar(lang) as progress:
        result = epicell.sweep(model, progress=progress, **options)
    save_and_print(result, output, outputs, json)
