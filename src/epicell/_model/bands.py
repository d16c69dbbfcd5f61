"""Labels of bands of whole numbers, such as ages."""

import re

_BAND = re.compile(r"(\d+)\s*(?:(?:-|–|to|a)\s*(\d+)|(\+|y m[aá]s|and over|or more))", re.I)


def band_of(label: str) -> tuple[int, int | None] | None:
    """Return the ends of a label such as 0-4 or 80+, the last of which is open."""
    match = _BAND.fullmatch(re.sub(r"^de\s+|\s*(años|years)", "", label.strip(), flags=re.I))
    return (int(match[1]), int(match[2]) if match[2] else None) if match else None
