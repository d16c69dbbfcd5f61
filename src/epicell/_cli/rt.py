"""The command that says whether an outbreak is growing."""

from pathlib import Path
from typing import Any

import epicell
from epicell._cli import flags, printing
from epicell._cli.data import MAP
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar


@with_flags(
    interval=Flag(
        str, "DAYS", "The generation interval: gamma(SHAPE, SCALE), a file of shares, or a disease."
    ),
    delay=Flag(str, "DAYS", "From infection to the table's date: a distribution, or a file."),
    window=Flag(int, "N", "Use the method of Cori and others (2013), over N days."),
    imported=Flag(str, "COLUMN", "The imported cases, or COLUMN=LABEL for their rows, or none."),
    nowcast=flags.NOWCAST,
    seed=Flag(int, "N", "Fix the nowcast.", 0),
    **flags.READING | {name: MAP[name] for name in ("map", "map_key", "map_layer")},
)
def rt(
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Say whether cases are growing: Rt over time, for each place in a table."""
    with progress_bar(lang, "cli.reading", "rt.estimating") as progress:
        result = epicell.rt(data, progress=progress, **options)
    printing.print_notes(result.notes, lang)
    printing.print_result(result, result.save(output, report=not no_report, lang=lang), lang, json)
