"""Kaplan-Meier curves by arm, over the numbers at risk."""

from bisect import bisect_left

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from monitor.endpoints.course import Curves
from monitor.reports.charts.canvas import GREY, INK, WIDE, chart
from monitor.reports.charts.series import line_styles
from monitor.reports.charts.text import LINE_INCHES

# In inches.
_PLOT = 1.6
_AXIS = 0.42  # for its ticks and its name
_LEFT = 1.0
_RIGHT = 0.3
_TOP = 0.05


def survival_chart(curves: Curves) -> Markup:
    styles = line_styles(len(curves.by_arm))
    end = max(curve.times[-1] for curve in curves.by_arm.values() if curve.times) or 1
    ticks = [float(tick) for tick in MaxNLocator(8, steps=[1, 2, 3, 5, 6, 10]).tick_values(0, end) if tick <= end]

    def write_row(axes: Axes, row: int, name: str, counts: list[int], colour: str) -> None:
        height = -(_AXIS + row * LINE_INCHES) / _PLOT
        margin = -(_LEFT - 0.02) / (WIDE - _LEFT - _RIGHT)
        axes.text(margin, height, name, transform=axes.transAxes, color=colour)
        for tick, count in zip(ticks, counts, strict=False):
            axes.text(tick, height, f"{count:,}", transform=axes.get_xaxis_transform(), color=colour, ha="center")

    def draw(axes: Axes) -> None:
        axes.axhline(50, color=GREY, alpha=0.3, linewidth=0.6)
        write_row(axes, 0, "Number at risk", [], INK)
        for row, ((name, curve), style) in enumerate(zip(curves.by_arm.items(), styles, strict=True), 1):
            steps = curve.steps
            axes.step([time for time, _ in steps], [100 * share for _, share in steps], where="post", **style)
            marks = curve.censored
            axes.plot([time for time, _ in marks], [100 * share for _, share in marks], "|", color=style["color"])
            at_risk = [len(curve.times) - bisect_left(curve.times, tick) for tick in ticks]
            write_row(axes, row, name, at_risk, style["color"])
        axes.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
        axes.set(xlim=(0, 1.02 * end), ylim=(-3, 104), yticks=range(0, 101, 25))
        axes.set(xlabel=curves.time_axis, ylabel=curves.share_axis)

    bottom = _AXIS + LINE_INCHES * len(styles) + 0.08
    legend = list(zip(curves.by_arm, styles, strict=True))
    return chart(draw, curves.description, (WIDE, bottom + _PLOT + _TOP), (_LEFT, bottom, _RIGHT, _TOP), legend)
