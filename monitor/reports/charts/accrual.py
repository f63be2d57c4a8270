"""Enrolment over time, against the plan."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from monitor.reports.charts.canvas import BLUE, GREY, ORANGE, WIDE, chart, legend_above


def accrual_chart(days: Sequence[date], counts: Mapping[str, Sequence[float]], description: str) -> Markup:
    def draw(axes: Axes) -> None:
        elapsed = [(day - days[0]).days for day in days]
        for (name, values), colour, line in zip(counts.items(), (BLUE, ORANGE, GREY), ("-", "--", ":"), strict=False):
            axes.plot(elapsed, values, color=colour, linestyle=line, linewidth=1.6, label=name)
        ticks = sorted({round(elapsed[-1] * third / 3) for third in range(4)})
        axes.set_xticks(ticks, [f"{days[0] + timedelta(tick):%d %b %Y}".lstrip("0") for tick in ticks])
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_ylim(bottom=0)
        axes.set_ylabel("Patients")
        legend_above(axes, 3)

    return chart(draw, description, (WIDE, 2.4), (0.75, 0.3, 0.4, 0.3))
