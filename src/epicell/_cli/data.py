"""The commands that read a table of cases."""

from pathlib import Path
from typing import Any

import epicell
from epicell._cli import flags, printing
from epicell._cli.flags import Flag, Language, with_flags

MAP = {
    "map": Flag(Path, "FILE", "Draw the places on this GeoJSON, shapefile or GeoPackage."),
    "map_key": Flag(str, "COLUMN", "The map's column that names each place."),
    "map_layer": Flag(str, "NAME", "The map's layer, if it has several."),
    "map_population": Flag(str, "COLUMN", "The people in each place, for rates."),
}


@with_flags(**flags.READING | MAP)
def cases(
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Show how a table of cases is understood, and write it tidily."""
    try:
        result = epicell.cases(data, **options)
    except epicell.AmbiguousTableError as error:
        if json:
            printing.print_json({"error": error.args[0], "questions": error.questions})
        raise
    printing.print_notes(result.notes, lang)
    printing.print_result(result, result.save(output, report=not no_report, lang=lang), lang, json)


@with_flags(
    estimate=Flag(dict, "NAME=LOW:HIGH", "Or a prior, as beta=lognormal(0,1). Repeatable."),
    observe=Flag(dict, "COLUMN=STATE", "What a column counts: I, I+H or new:I. Repeatable."),
    reporting=Flag(str, "SHARE", "The share of cases reported, or its range."),
    engine=Flag(
        str, "NAME", "ode, automaton, compartments or continuous. By default, by the contacts."
    ),
    infected_at=Flag(str, "COLUMN", "Fit when each cell fell ill."),
    entered=Flag(dict, "STATE=COLUMN", "With it: when each entered another state."),
    never=Flag(str, "VALUE", "With it: what means never."),
    observed_until=Flag(str, "TIME", "With it: the end. By default, the last time."),
    runs=Flag(int, "N", "The simulations or solutions to spend: 500 or more."),
    seed=flags.SEED,
    set=flags.SET,
    scenario=flags.SCENARIO,
    step=flags.STEP,
    **flags.PARALLEL | flags.READING,
)
def fit(
    model: flags.ModelName,
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Estimate a model's parameters from data."""
    with printing.progress_bar(lang) as progress:
        result = epicell.fit(model, data, progress=progress, **options)
    # The text has the warnings among its findings, where nobody who pipes JSON would see them.
    printing.print_notes([*result.notes, *(result.warnings if json else ())], lang)
    printing.print_result(result, result.save(output, report=not no_report, lang=lang), lang, json)
