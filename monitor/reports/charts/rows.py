"""Charts of named rows over one axis. Names stand to the left of the plot, where no line can cross them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from monitor.reports.charts.canvas import INK, WIDE, Legend, chart
from monitor.reports.charts.series import MARGIN
from monitor.reports.charts.text import LINE_INCHES, line_count, text_width, wrapped

# In inches.
_WIDEST_NAME = 2.4
_NAME_GAP = 0.2
_RIGHT = 0.25
_TALLEST_PLOT = 7.0  # With its caption and legend, it fits a printed page.
_RATIO_TICKS = (
    (0.5, 0.67, 0.8, 1, 1.25, 1.5, 2),
    (0.1, 0.2, 0.5, 1, 2, 5, 10),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)


@dataclass(frozen=True)
class SharedAxis:
    """It takes in all the `values`. A `ratio` is drawn as its logarithm and labelled as itself."""

    name: str
    values: Iterable[float]
    ratio: bool = False


def row_chart(
    names: Sequence[str],
    draw_row: Callable[[Axes, int], None],
    axis: SharedAxis,
    description: str,
    *,
    row_inches: float,
    legend: Legend,
    margins: Sequence[float] = (),
) -> Markup:
    """Row k reaches from y = k at its top to k + 1. More rows than fit a page go on in a chart with the same axis."""
    labels = [wrapped(name, _WIDEST_NAME, 3) for name in names]
    left = max(map(text_width, labels), default=0) + _NAME_GAP
    row_inches = max(row_inches, LINE_INCHES * max(map(line_count, labels), default=1) + 0.1)
    axis_name = wrapped(axis.name, WIDE - left - _RIGHT, 2)
    bottom = 0.32 + LINE_INCHES * line_count(axis_name)
    limits = limits_of([*axis.values, *margins])

    def draw(rows: range, axes: Axes) -> None:
        for row in rows:
            draw_row(axes, row)
            if margins:  # Row by row, since subtrials may each have their own.
                axes.plot([margins[row]] * 2, [row, row + 1], **MARGIN, zorder=1)
            outside = -left / (WIDE - left - _RIGHT)
            across = axes.get_yaxis_transform()
            axes.text(outside, row + 0.5, labels[row], transform=across, color=INK, verticalalignment="center")
            axes.plot([outside, 1], [row, row], transform=across, color="#d9dde2", lw=0.6, zorder=0, clip_on=False)
        axes.set(xlim=limits, ylim=(rows.stop, rows.start), yticks=[], xlabel=axis_name)
        axes.spines["left"].set_visible(False)
        set_ticks(axes.xaxis, limits, axis.ratio)

    parts = _parts(len(names), max(1, int(_TALLEST_PLOT / row_inches)))
    return Markup().join(
        chart(
            partial(draw, rows),
            description if len(parts) == 1 else f"{description} Part {number} of {len(parts)}.",
            (WIDE, bottom + row_inches * len(rows) + 0.05),
            (left, bottom, _RIGHT, 0.05),
            legend,
        )
        for number, rows in enumerate(parts, 1)
    )


def _parts(count: int, most: int) -> list[range]:
    parts = math.ceil(count / most)
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def limits_of(values: Sequence[float]) -> tuple[float, float]:
    finite = [value for value in values if math.isfinite(value)] or [0]
    padding = 0.03 * (max(finite) - min(finite)) or 1
    return min(finite) - padding, max(finite) + padding


def set_ticks(axis: Axis, limits: tuple[float, float], ratio: bool) -> None:
    if not ratio:
        axis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        return
    low, high = limits
    reach = max(-low, high)
    ticks = next((ticks for ticks in _RATIO_TICKS if reach < 1.3 * math.log(ticks[-1])), _RATIO_TICKS[-1])
    shown = [tick for tick in ticks if low <= math.log(tick) <= high]
    axis.set_ticks([math.log(tick) for tick in shown], [f"{tick:g}" for tick in shown])
