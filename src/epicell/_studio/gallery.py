"""The examples, in the order in which a newcomer should meet them."""

import functools
import re
import tempfile
from typing import Any

import epicell

_SECTIONS = {
    "first": "sir seir sis network lockdown town",
    "people": "test-and-trace closing-classes std-partners dengue island",
    "spaces": "barrier two-regions two-classes alert one-sided alternating",
    "degrees": "impact-si impact-sir impact-sis births-deaths neighbourhoods",
    "mixed": "sir-vital sis-vital mseir mixed-sis backward",
    "std": "std-grid std-equations std-devs std-devs-clustered std-devs-support "
    "std-devs-support-clustered",
}
_DESCRIPTION = re.compile(r"^description ?: (?:>-\n)?(.*(?:\n +.*)*)", re.M)


def _card(name: str, title: str, lang: str) -> dict[str, str]:
    """Return an example's card. A citation in brackets at the end of its title is its source."""
    with tempfile.TemporaryDirectory() as folder:
        text = epicell.model_text(epicell.new(name, folder, lang=lang))
    description = " ".join(" ".join(_DESCRIPTION.findall(text)).split()).strip('"')
    title, _, source = re.sub(r" \(([^()]*\d{4}[^()]*)\)$", r"\n\1", title).partition("\n")
    return {"name": name, "title": title, "source": source, "description": description}


@functools.cache
def gallery() -> dict[str, dict[str, list[dict[str, Any]]]]:
    """Return the cards, by language and section."""
    sections = {key: names.split() for key, names in _SECTIONS.items()}
    placed = {name for names in sections.values() for name in names}
    sections["others"] = [name for name in epicell.examples() if name not in placed]
    return {
        lang: {
            key: [_card(name, titles[name], lang) for name in names]
            for key, names in sections.items()
        }
        for lang in ("en", "es")
        for titles in [epicell.examples(lang=lang)]
    }
