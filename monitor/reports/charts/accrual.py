"""Enrolment over time, against the plan."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from monitor.reports.charts.canvas import WIDE, chart
from monitor.reports.charts.series import line_styles


def accrual_chart(days: Sequence[date], counts: Mapping[str, Sequence[float]], description: str) -> Markup:
    styles = line_styles(len(counts))

    def draw(axes: Axes) -> None:
        elapsed = [(day - days[0]).days for day in days]
        for values, style in zip(counts.values(), styles, strict=True):
            axes.plot(elapsed, values, **style)
        ticks = sorted({round(elapsed[-1] * fifth / 5) for fifth in range(6)})
        axes.set_xticks(ticks, [f"{days[0] + timedelta(tick):%d %b %Y}".lstrip("0") for tick in ticks])
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_ylim(bottom=0)
        axes.set_ylabel("Patients")

    return chart(draw, description, (WIDE, 2.4), (0.75, 0.3, 0.4, 0.08), list(zip(counts, styles, strict=True)))
