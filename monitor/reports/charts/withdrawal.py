"""The share of each arm that has withdrawn, by time since enrolment."""

from collections.abc import Mapping, Sequence
from itertools import cycle

from markupsafe import Markup
from matplotlib.axes import Axes

from monitor.reports.charts.canvas import BLUE, GREY, INK, ORANGE, WIDE, chart, legend_above

_LINES = ((BLUE, "-"), (ORANGE, "--"), (INK, "-."), (GREY, ":"))


def withdrawal_chart(curves: Mapping[str, Sequence[tuple[int, float]]], description: str) -> Markup:
    def draw(axes: Axes) -> None:
        for (name, curve), (colour, line) in zip(curves.items(), cycle(_LINES)):
            days = [day for day, _ in curve]
            percents = [100 * share for _, share in curve]
            axes.step(days, percents, where="post", color=colour, linestyle=line, linewidth=1.6, label=name)
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.set(xlabel="Days since enrolment", ylabel="Withdrawn (%)")
        legend_above(axes, 4)

    return chart(draw, description, (WIDE, 2.5), (0.6, 0.45, 0.2, 0.3))
