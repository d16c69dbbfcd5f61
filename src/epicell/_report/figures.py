"""Charts as Matplotlib figures, for notebooks and scripts."""

from typing import TYPE_CHECKING

from epicell._report.curves import Chart
from epicell._report.language import Voice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_chart(chart: Chart, say: Voice, ax: "Axes | None") -> "Axes":
    """Draw the median of each curve, with its 50% and 90% bands."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    lines = []
    for curve in chart.curves:
        for k, alpha in ((0, 0.13), (1, 0.22)):
            ax.fill_between(
                chart.times,
                curve.levels[k],
                curve.levels[4 - k],
                color=curve.colour,
                alpha=alpha,
                lw=0,
            )
        lines += ax.plot(chart.times, curve.levels[2], color=curve.colour, lw=2, label=curve.label)
    for time in chart.marks.values():
        ax.axvline(time, color="#777777", lw=1, ls=":")
    ax.set_title(chart.title, loc="left", parse_math=False)
    ax.set_xlabel(say.unit[:1].upper() + say.unit[1:], parse_math=False)
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(lines, [curve.label for curve in chart.curves], frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax
