"""Rows of estimates with intervals: the forest plot, risk differences and simulated rates."""

from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup
from matplotlib.axes import Axes

from monitor.reports.charts.canvas import GREY
from monitor.reports.charts.rows import SharedAxis, row_chart
from monitor.reports.charts.series import MARGIN, series_style

Interval = tuple[float, float, float]  # estimate, lower, upper


def interval_chart(
    labels: Sequence[str],
    series: Mapping[str, Sequence[Interval | None]],
    axis: str,
    description: str,
    *,
    margins: Sequence[float] = (),
    margin_name: str = "Margin",
    ratio: bool = False,
    compared_with: Iterable[Interval | None] = (),
    styles: Sequence[int] = (),
) -> Markup:
    """The axis also takes in the intervals `compared_with`, so that charts which are compared have the same one.

    `styles` numbers each series' look, so that an arm keeps the one that it has in another chart.
    """
    looks = styles or range(len(series))

    def draw_row(axes: Axes, row: int) -> None:
        axes.plot([0, 0], [row, row + 1], color=GREY, linewidth=0.8, zorder=1)
        for index, intervals in enumerate(series.values()):
            if interval := intervals[row]:
                estimate, lower, upper = interval
                height = row + (index + 1) / (len(series) + 1)
                axes.plot([lower, upper], [height, height], **series_style(looks[index], marked=False))
                axes.plot([estimate], [height], **series_style(looks[index]))

    legend = []
    if len(series) > 1 or margins:
        legend = [(name, series_style(looks[index])) for index, name in enumerate(series)]
    if margins:
        legend.append((margin_name, MARGIN))
    drawn = [interval for intervals in series.values() for interval in intervals]
    values = [value for interval in (*drawn, *compared_with) if interval for value in interval]
    shared = SharedAxis(axis, [0, *values], ratio)
    row_inches = 0.125 * (len(series) + 1)
    return row_chart(labels, draw_row, shared, description, row_inches=row_inches, legend=legend, margins=margins)
