"""The geometry of the page's SVG figures. The templates add the markup and escape the text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._report.curves import Chart, brightness
from epicell._report.language import Voice


def ticks(low: float, high: float, about: int, *, whole: bool = False) -> list[float]:
    """Return round values that cover a range."""
    rough = max((high - low) / about, 1 if whole or high == low else 0)
    power = 10.0 ** math.floor(math.log10(rough))
    gap = next(power * m for m in (1, 2, 5, 10) if power * m >= rough * 0.999)
    first, last = math.floor(low / gap + 1e-9), math.ceil(high / gap - 1e-9)
    return [k * gap for k in range(first, max(last, first + 1) + 1)]


def _points(x: NDArray[Any], y: NDArray[Any]) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def chart_shapes(chart: Chart, say: Voice, width: int, height: int) -> dict[str, Any]:
    """Lay out a chart of curves."""
    levels = ticks(0, max(float(curve.levels.max()) for curve in chart.curves), 5, whole=True)
    left, right, top, bottom = 14 + 7 * len(say.number(levels[-1])), width - 22, 14, height - 42
    end = float(chart.times[-1]) or 1.0
    x = left + chart.times / end * (right - left)

    def y(values: Any) -> Any:
        return bottom - values / levels[-1] * (bottom - top)

    def band(low: NDArray[Any], high: NDArray[Any]) -> str:
        return _points(np.concatenate([x, x[::-1]]), y(np.concatenate([high, low[::-1]])))

    times = [
        t
        for t in ticks(0, end, max(6, width // 95), whole=say.summary["step"] >= 1)
        if t <= end * (1 + 1e-9)
    ]
    is_dated = (
        bool(say.date(end)) and say.days is not None and len(times) > 1 and times[1] * say.days >= 1
    )
    style = "d MMM" if end * (say.days or 0) < 366 else "MMM y"
    return {
        "title": chart.title,
        "box": (width, height, left, right, top, bottom),
        "x_title": "" if is_dated else say.unit[:1].upper() + say.unit[1:],
        "x_ticks": [
            (left + t / end * (right - left), say.date(t, style) if is_dated else say.number(t, 6))
            for t in times
        ],
        "y_ticks": [(y(level), say.number(level)) for level in levels],
        "marks": [(left + t / end * (right - left), name) for name, t in chart.marks.items()],
        "curves": [
            {
                "label": curve.label,
                "colour": curve.colour,
                "line": _points(x, y(curve.levels[2])),
                "bands": [
                    band(curve.levels[k], curve.levels[4 - k])
                    for k in (0, 1)
                    if np.ptp(curve.levels, axis=0).any()
                ],
            }
            for curve in chart.curves
        ],
        "readout": {
            "x": np.round(x, 1).tolist(),
            "times": [say.moment(t) for t in chart.times.tolist()],
            "curves": [
                [curve.label, curve.colour, *np.round(curve.levels[::2], 1).tolist()]
                for curve in chart.curves
            ],
        },
    }


def difference_shapes(
    rows: Sequence[tuple[str, str, float, float, float]], say: Voice
) -> dict[str, Any]:
    """Lay out differences from zero: each a label, a colour, a mean and an interval."""
    ends = [0.0, *(value for row in rows for value in row[2:] if math.isfinite(value))]
    marks = ticks(min(ends), max(ends), 3)
    width, left, right, bottom = 440, 34, 406, 14 + 44 * len(rows)

    def x(value: float) -> float:
        return left + (value - marks[0]) / (marks[-1] - marks[0]) * (right - left)

    return {
        "box": (width, bottom + 26, bottom),
        "zero": x(0),
        "ticks": [(x(mark), say.signed(mark)) for mark in marks],
        "rows": [
            (
                f"{label}: {say.signed(mean)}",
                colour,
                40 + 44 * k,
                *(x(v if math.isfinite(v) else mean) for v in (mean, low, high)),
            )
            for k, (label, colour, mean, low, high) in enumerate(rows)
        ],
    }


def diagram_shapes(pairs: Sequence[tuple[str, str]], say: Voice) -> dict[str, Any]:
    """Put the states in a row. Arrows that skip ahead arch above it, and those going back below."""
    states, gap, half = say.summary["states"], 70, 24
    widths = [max(76, 28 + 8.4 * len(say.label(state))) for state in states]
    middles = [10 + sum(widths[:k]) + gap * k + widths[k] / 2 for k in range(len(states))]
    arrows, highest, lowest = [], half, half
    for origin, target in pairs:
        a, b = states.index(origin), states.index(target)
        if b == a + 1:
            start, end = middles[a] + widths[a] / 2, middles[b] - widths[b] / 2 - 3
            arrows.append((f"M{start},0 L{end},0", (start + end) / 2 - 4, 0.0))
            continue
        # A longer arch starts further out, so that arches nest without crossing.
        side, span = (-1 if b > a else 1), abs(b - a)
        inward = -side * 28 / span
        start, end, rise = middles[a] + inward, middles[b] - inward, half + 12 + 34 * span
        path = (
            f"M{start},{side * half} C{start},{side * rise} {end},{side * rise} "
            f"{end},{side * (half + 3)}"
        )
        apex = round(0.25 * half + 0.75 * rise)
        arrows.append((path, (start + end) / 2, side * apex))
        highest, lowest = (max(highest, apex), lowest) if side < 0 else (highest, max(lowest, apex))
    return {
        "box": (0, -highest - 14, middles[-1] + widths[-1] / 2 + 10, highest + lowest + 28),
        "states": [
            (
                say.label(state),
                colour,
                "#111" if brightness(colour) > 0.5 else "#fff",
                middle,
                width,
            )
            for state, middle, width in zip(states, middles, widths, strict=True)
            for colour in [say.summary["colours"][state]]
        ],
        "arrows": arrows,
    }
