"""Rows of estimates with intervals: the forest plot, risk differences and simulated rates."""

import math
from collections.abc import Mapping, Sequence

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from monitor.reports.charts.canvas import BLUE, GREY, INK, ORANGE, WIDE, axis_label, chart, label_rows, legend_above

Interval = tuple[float, float, float]  # estimate, lower, upper
_STYLES = (("s", BLUE, BLUE, "-"), ("o", ORANGE, "white", "--"), ("^", INK, INK, "-."), ("D", GREY, "white", ":"))
_RATIO_TICKS = (
    (0.5, 0.67, 0.8, 1, 1.25, 1.5, 2),
    (0.1, 0.2, 0.5, 1, 2, 5, 10),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


def effect_axis(axes: Axes, ratio: bool, most_ticks: int) -> None:
    """Odds ratios are drawn as their logarithms and labelled as themselves."""
    if not ratio:
        axes.xaxis.set_major_locator(MaxNLocator(most_ticks))
        return
    low, high = axes.get_xlim()
    reach = max(-low, high)
    ticks = next((ticks for ticks in _RATIO_TICKS if reach < 1.3 * math.log(ticks[-1])), _RATIO_TICKS[-1])
    shown = [tick for tick in ticks if low <= math.log(tick) <= high]
    axes.set_xticks([math.log(tick) for tick in shown], [f"{tick:g}" for tick in shown])


def interval_chart(
    labels: Sequence[str],
    series: Mapping[str, Sequence[Interval | None]],
    axis: str,
    description: str,
    *,
    margins: Sequence[float] = (),
    margin_name: str = "Margin",
    ratio: bool = False,
) -> Markup:
    def draw(axes: Axes) -> None:
        for index, (name, intervals) in enumerate(series.items()):
            marker, colour, fill, line = _STYLES[index]
            offset = (index + 0.5) / len(series) * 0.5 - 0.17
            drawn = [(row + offset, *interval) for row, interval in enumerate(intervals) if interval]
            rows, estimates, lowers, uppers = zip(*drawn, strict=True) if drawn else ((),) * 4
            axes.hlines(rows, lowers, uppers, color=colour, linestyle=line, linewidth=1.5)
            axes.plot(estimates, rows, marker, color=colour, markerfacecolor=fill, markersize=5, label=name)
        axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        if margins:  # Row by row, since subtrials may each have their own.
            tops = [row - 0.5 for row in range(len(margins))]
            bottoms = [top + 1 for top in tops]
            axes.vlines(margins, tops, bottoms, color=INK, linestyle=":", linewidth=1.3, label=margin_name, zorder=1)
        effect_axis(axes, ratio, 6)
        label_rows(axes, labels)
        axes.set_xlabel(axis_label(axis))
        if has_legend:
            legend_above(axes, 4)

    has_legend = len(series) > 1 or bool(margins)
    top = 0.3 if has_legend else 0.05
    row_height = 0.2 + 0.125 * len(series)
    bottom = 0.45 + 0.14 * axis_label(axis).count("\n")
    return chart(draw, description, (WIDE, top + bottom + row_height * len(labels)), (0.12, bottom, 0.18, top))
