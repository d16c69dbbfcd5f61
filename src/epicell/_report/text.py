"""How a model was understood, as the text that `epicell check` prints."""

import textwrap
from collections.abc import Mapping

from epicell._report import cell_devs, description
from epicell._report.language import Localizer

_LONGEST_RULE = 400


def summary_text(l10n: Localizer) -> str:
    """Return the parts of a model's summary, each under its title."""
    summary = l10n.summary
    rules = {f"{a} -> {b}": "; ".join(t) for (a, b), t in description.transitions(l10n).items()}
    parts = [f"{summary['name']}\n{l10n.extent()}", _table(l10n("rules"), rules)]
    for title, texts in cell_devs.sections(l10n).items():
        shortened = (textwrap.shorten(f"rule : {text}", _LONGEST_RULE) for text in texts)
        parts.append(_table(title, {str(k): text for k, text in enumerate(shortened, 1)}))
    # In the text, the cell space comes first.
    facts = {l10n("devs-space"): cell_devs.space(l10n)} | description.facts(l10n)
    parts += [_table(title, rows) for title, rows in facts.items()]
    if summary["scenarios"]:
        parts.append(f"{l10n('scenarios')}: {', '.join(summary['scenarios'])}")
    if summary["equations"]:
        parts.append("\n  ".join([description.equations_title(l10n), *summary["equations"]]))
        parts.append(_table(l10n("classes"), description.classes(l10n)))
    parts.append(_table(l10n("engines.title"), _engines(l10n)))
    caveats = description.equation_approximations(l10n) + description.long_steps(l10n)
    parts.append("\n".join(caveats))
    return "\n\n".join(filter(None, parts))


def _engines(l10n: Localizer) -> dict[str, str]:
    """Say which engines can run the model, and why the others cannot."""
    by_reason: dict[str | None, list[str]] = {}
    for name, support in l10n.summary.get("engines", {}).items():
        by_reason.setdefault(support["reason"], []).append(name)
    return {
        ", ".join(names): l10n("engines.refuses", reason=l10n.translate(reason))
        if reason
        else l10n("engines.runs")
        for reason, names in by_reason.items()
    }


def _table(title: str, rows: Mapping[str, str]) -> str:
    """Return names and texts in two columns, or nothing if there are none."""
    width = max(map(len, rows), default=0)
    lines = [f"  {name:<{width}}  {text}" for name, text in rows.items()]
    return "\n".join([title, *lines]) if rows else ""
