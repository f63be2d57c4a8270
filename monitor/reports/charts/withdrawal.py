"""The share of each arm that has withdrawn, by time since enrolment."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from monitor.reports.charts.canvas import WIDE, chart
from monitor.reports.charts.series import line_styles

# An axis that ended at the highest curve would make one withdrawal in a hundred look like many.
_LEAST_TOP_PERCENT = 10


def withdrawal_chart(curves: Mapping[str, Sequence[tuple[int, float]]], description: str) -> Markup:
    styles = line_styles(len(curves))

    def draw(axes: Axes) -> None:
        for curve, style in zip(curves.values(), styles, strict=True):
            steps = _filled_in(curve)
            axes.step([day for day, _ in steps], [100 * share for _, share in steps], where="post", **style)
        top = max(axes.get_ylim()[1], _LEAST_TOP_PERCENT)
        axes.set_xlim(left=0)
        axes.set_ylim(-0.03 * top, top)  # An arm with no withdrawals stays clear of the axis.
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel="Days since enrolment", ylabel="Withdrawn (%)")

    legend = list(zip(curves, styles, strict=True))
    return chart(draw, description, (WIDE, 2.4), (0.6, 0.45, 0.2, 0.08), legend)


def _filled_in(curve: Sequence[tuple[int, float]]) -> list[tuple[int, float]]:
    """The same steps with points along the level stretches too, since a mark can stand only on a point."""
    points: list[tuple[int, float]] = []
    for (day, share), (next_day, _) in pairwise(curve):
        stride = max(1, curve[-1][0] // 100)
        points += [(between, share) for between in range(day, max(next_day, day + 1), stride)]
    return [*points, *curve[-1:]]
