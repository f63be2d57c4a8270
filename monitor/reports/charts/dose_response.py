"""Each subtrial's effect by dose, from control at no effect."""

from collections.abc import Mapping, Sequence
from functools import partial

from markupsafe import Markup
from matplotlib.axes import Axes

from monitor.reports.charts.canvas import BLUE, GREY, SMALL, chart
from monitor.reports.charts.intervals import Interval
from monitor.reports.charts.rows import limits_of, set_ticks
from monitor.reports.charts.text import LINE_INCHES, line_count, text_width, wrapped

# In inches.
_LEFT = 0.62
_RIGHT = 0.08
_PLOT = 1.6
_WIDEST_UPRIGHT_NAME = 0.9


def dose_response_charts(
    doses: Sequence[str],
    subtrials: Mapping[str, Sequence[Interval | None]],
    descriptions: Mapping[str, str],
    axis: str,
    *,
    ratio: bool,
) -> list[tuple[str, Markup]]:
    """A chart for each subtrial, all on one scale. A dose that is not evaluable leaves a gap."""
    limits = limits_of([0, *(value for own in subtrials.values() for one in own if one for value in one)])
    names = ["Control", *doses]
    room = (SMALL - _LEFT - _RIGHT) / len(names)
    upright = any(text_width(word) > room for name in names for word in name.split())
    labels = [wrapped(name, _WIDEST_UPRIGHT_NAME, 1) if upright else wrapped(name, room, 3) for name in names]
    bottom = 0.15 + (max(map(text_width, labels)) if upright else LINE_INCHES * max(map(line_count, labels)))

    def draw(intervals: Sequence[Interval | None], axes: Axes) -> None:
        axes.axhline(0, color=GREY, linewidth=0.8)
        estimates = [0, *(interval[0] if interval else float("nan") for interval in intervals)]
        axes.plot(range(len(names)), estimates, "o:", color=BLUE, linewidth=1, markersize=5)
        for place, interval in enumerate(intervals, 1):
            if interval:
                axes.plot([place, place], interval[1:], "_-", color=BLUE, linewidth=1.5)
        axes.set(xlim=(-0.5, len(names) - 0.5), ylim=limits, ylabel=axis)
        axes.set_xticks(range(len(names)), labels, rotation=90 if upright else 0)
        set_ticks(axes.yaxis, limits, ratio)

    size = (SMALL, bottom + _PLOT)
    return [
        (name, chart(partial(draw, intervals), descriptions[name], size, (_LEFT, bottom, _RIGHT, 0.05)))
        for name, intervals in subtrials.items()
    ]
