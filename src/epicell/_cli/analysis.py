"""The commands that work a model's numbers out from its rules."""

import re
from pathlib import Path
from typing import Any

import epicell
from epicell._cli import flags, printing
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar

_POSITION = re.compile(r"[\[(]?\s*-?\d+(\s*,\s*-?\d+)+\s*[])]?|\[\d+]")
"""A cell's place on a grid, such as 3,4 or [7], as against its id."""


@with_flags(**flags.VARIANT, engine=flags.ENGINE)
def check(
    model: flags.ModelName, lang: flags.Lang = Language.en, json: flags.Json = False, **options: Any
) -> None:
    """Check a model without running it, and show how it was understood."""
    summary = epicell.check(model, **options)
    if json:
        printing.print_json(summary)
    else:
        printing.print_text(epicell.describe(summary, lang=lang))
    printing.print_notes(summary["notes"], lang)


@with_flags(
    threshold=Flag(str, "PARAMETER", "Find its value at which R0 is 1."),
    over_time=Flag(bool, None, "Follow the outbreak from one case.", False),
    start_at=Flag(str, "CELL", "That case: an id, or ROW,COL."),
    engine=flags.ENGINE,
    runs=Flag(int, "N", "By default, some seconds' worth."),
    seed=flags.SEED,
    **flags.VARIANT,
    posterior=Flag(Path, "FOLDER", "Give each number's interval over this fit's samples."),
    threads=flags.THREADS,
)
def r0(
    model: flags.ModelName,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Work out R0 for every cell and for the population."""
    if _POSITION.fullmatch(options["start_at"] or ""):
        options["start_at"] = [int(part) for part in re.findall(r"-?\d+", options["start_at"])]
    with progress_bar(lang) as progress:
        result = epicell.r0(model, progress=progress, **options)
        files = result.save(output, report=not no_report, lang=lang)
    printing.print_notes(result.notes, lang)
    seed = int(result.dataset.attrs["seed"])
    if json:
        printing.print_json(
            result.to_dict() | {"seed": seed, "files": files, "notes": result.notes}
        )
    else:
        printing.print_saved(result.describe(lang=lang), seed, files, lang)


@with_flags(
    vary=Flag(dict, "NAME=LOW:HIGH", "Draw a bifurcation diagram."),
    engine=Flag(str, "NAME", "ode or mean-field.", "ode"),
    set=flags.SET,
    scenario=flags.SCENARIO,
    step=flags.STEP,
)
def equilibria(
    model: flags.ModelName,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Find where the model's equations rest, and whether that is stable."""
    result = epicell.equilibria(model, **options)
    printing.print_notes(result.notes, lang)
    files = result.save(output, report=not no_report, lang=lang)
    if json:
        printing.print_json(result.to_dict() | {"files": files, "notes": result.notes})
    else:
        printing.print_saved(result.describe(lang=lang), None, files, lang)
