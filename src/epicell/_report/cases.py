"""How a surveillance table was understood, as plain data and in sentences."""

from typing import Any

from epicell._inputs.cases.series import CaseSeries
from epicell._messages import Message, listing
from epicell._messages.templates import Interface
from epicell._messages.translation import translate
from epicell._report.language import Localizer, capitalised

_MAX_NAMED = 4
_TOPICS = {
    "layout": "evidence.topic-layout",
    "time": "evidence.topic-time",
    "weeks": "evidence.topic-weeks",
    "place": "evidence.topic-place",
    "count": "evidence.topic-count",
    "running-total": "evidence.topic-running-total",
    "totals": "evidence.topic-totals",
    "rows": "evidence.topic-rows",
}


def facts(series: CaseSeries) -> dict[str, Any]:
    """Return a table's layout, span and totals. Places that sum up others are counted once."""
    table = series.table
    reading = {
        "layout": series.columns_read["layout"],
        "columns": {key: series.columns_read[key] for key in ("time", "location", "value")},
        "first": series.format_time(series.steps[0]),
        "last": series.format_time(series.steps[-1]),
        "unit": series.unit or None,
        "times": int(table["time"].nunique()),
        "locations": int(table["location"].nunique()),
        "aggregates": series.aggregates,
        "rows": len(table),
        "missing": int(table["value"].isna().sum()),
        "total": series.total(),
        "parts": series.parts,
        "other_events": series.other_events,
        "peak": None,
        "notes": series.notes,
        "publisher": series.publisher,
        "reasons": _reasons(series),
        "questions": series.questions,
    }
    if "is_partial" in table:
        reading["partial"] = [*map(series.format_time, table["time"][table["is_partial"]].unique())]
    if table["value"].notna().any():
        time, location, value = table.iloc[int(table["value"].argmax()), :3]
        when = series.format_time(time)
        reading["peak"] = {"time": when, "location": location, "value": float(value)}
    return reading


def _reasons(series: CaseSeries) -> dict[str, list[Message]]:
    """Return the reasons for the choices, by topic."""
    by_topic = {topic: [text for key, text in series.reasons if key == topic] for topic in _TOPICS}
    return {topic: texts for topic, texts in by_topic.items() if texts}


def sentences(series: CaseSeries, lang: str, interface: Interface) -> list[str]:
    """Say which columns gave the times, places and counts, what they hold, and why."""
    l10n, reading = Localizer(lang, {"unit": series.unit or "step", "start": None}), facts(series)

    def source(part: str) -> str:
        names = [f"'{name}'" for name in reading["columns"][part]]
        shown = listing(names) if len(names) <= _MAX_NAMED else f"{names[0]} … {names[-1]}"
        return l10n("cases-source", columns=shown) if names else ""

    places = series.table.groupby("location")["value"].sum().sort_values(ascending=False).index
    period = series.period and (1 if series.is_dated else series.period)
    every = l10n("cases-period", name=l10n.duration(period)) if series.unit and period else ""
    span = {"first": str(reading["first"]), "last": str(reading["last"])}
    names = "; ".join(places[:_MAX_NAMED]) + "; …" * (len(places) > _MAX_NAMED)
    totals = {"total": reading["total"] or 0, "missing": reading["missing"]}
    texts = [
        l10n(f"cases-{reading['layout']}", file=series.name),
        l10n("cases-time", **span, steps=len(series.steps), period=every, source=source("time")),
        l10n("cases-locations", number=len(places), source=source("location"), names=names),
        l10n(
            "cases-values" if reading["total"] is not None else "cases-rates",
            **totals,
            source=source("value"),
        ),
    ]
    if series.publisher:
        texts.insert(1, l10n("cases-publisher", name=series.publisher))
    if series.parts:
        parts = (l10n("cases-part", name=name, total=total) for name, total in series.parts.items())
        texts.append(l10n("cases-parts", parts="; ".join(parts)))
    if peak := reading["peak"]:
        texts.append(l10n("cases-peak", **peak | {"time": str(peak["time"])}))
    texts.append(l10n("cases-why"))
    for topic, reasons in reading["reasons"].items():
        first, *others = (translate(reason, lang, interface) for reason in reasons)
        # Each is a sentence after the first, but a file's name keeps its case.
        others = [
            t if r.place else capitalised(t) for t, r in zip(others, reasons[1:], strict=True)
        ]
        line = Message(_TOPICS[topic], reasons=[first, *others])
        texts.append(f"- {translate(line, lang)}")
    return texts
