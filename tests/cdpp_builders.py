"""Small CD++ models for tests. They are written to the working folder."""

from pathlib import Path

import epicell

KEYS = {
    "type": "cell",
    "dim": "(1,2)",
    "delay": "transport",
    "defaultDelayTime": 7,
    "border": "nowrapped",
    "neighbors": "c(0,-1) c(0,0) c(0,1)",
    "initialValue": 0,
    "localTransition": "r",
}
KEEP = "{(0,0)} 1 {t}"


def text_of(*rules, head="", tail="", **keys):
    """With no head, the keys are on lines 4 to 11, and any more of them come before [r]."""
    lines = [
        f"{key} : {value}"
        for key, values in (KEYS | keys).items()
        for value in (values if isinstance(values, list) else [values])
        if value is not None
    ]
    lines += ["[r]", *(f"rule : {rule}" for rule in rules or [KEEP])]
    return f"{head}[top]\ncomponents : c\n[c]\n" + "\n".join(lines) + f"\n{tail}"


def ma(*rules, files=None, **keys):
    for name, text in {"m.ma": text_of(*rules, **keys), **(files or {})}.items():
        Path(name).write_text(text, "utf-8")
    return "m.ma"


def run(model, until=1000, **options):
    return epicell.simulate(model, **{"until": until, "seed": 1, "changes": True} | options)


def rows(result):
    table = result.changes.astype(object).where(result.changes.notna(), "?")
    return list(table.itertuples(index=False, name=None))


def first_values(model):
    result = run(model, until=0)
    return [value for _, _, value in rows(result)[: int(result.counts[0, 0].sum())]]


def changes(model, until=1000, **options):
    """Return what follows the first values, by time and cell."""
    result = run(model, until, **options)
    return sorted(rows(result)[int(result.counts[0, 0].sum()) :], key=lambda row: row[:2])


def evaluated(expressions, **keys):
    """Return the value of each expression, in a cell of its own."""
    rules = [f"{{{text}}} 1 {{cellpos(1) = {k}}}" for k, text in enumerate(expressions)]
    model = ma(*rules, **{"dim": f"(1,{len(rules)})", "initialValue": -77} | keys)
    found = {cell: value for _, cell, value in changes(model, until=1)}
    return [found[f"0 {k}"] for k in range(len(rules))]
