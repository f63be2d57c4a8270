"""The subtrials' posterior densities, and each one's probability from look to look."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

from markupsafe import Markup
from matplotlib.axes import Axes

from monitor.protocol.rule import Thresholds
from monitor.reports.charts.canvas import BLUE, GREY, INK, ORANGE, SMALL, chart
from monitor.reports.charts.rows import SharedAxis, row_chart
from monitor.reports.charts.series import MARGIN, Style, series_style
from monitor.result_types.analysis import Density

_PROBABILITY_TICKS = (0.001, 0.05, 0.5, 0.95, 0.999)
_MOST_LOOK_TICKS = 8
_EDGE = 1e-5
_VISIBLE_SHARE_OF_PEAK = 0.01
_THRESHOLD: Style = {"markerfacecolor": "white", "linestyle": ":", "linewidth": 1, "markersize": 7}
_GO: Style = _THRESHOLD | {"marker": "^", "color": INK}
_NO_GO: Style = _THRESHOLD | {"marker": "v", "color": ORANGE}


def density_chart(
    subtrials: Mapping[str, Mapping[str, Density]],
    axis: str,
    description: str,
    *,
    margins: Sequence[float],
    margin_name: str,
    ratio: bool = False,
) -> Markup:
    """A row for each subtrial, over one axis. Every subtrial has the same series, scaled to its own highest peak."""
    rows = list(subtrials.values())

    def draw_row(axes: Axes, row: int) -> None:
        peak = max(max(density.heights) for density in rows[row].values())
        for index, density in enumerate(rows[row].values()):
            heights = [row + 0.97 - 0.87 * height / peak for height in density.heights]
            axes.plot(density.effects, heights, **series_style(index, marked=False))

    legend = [(name, series_style(index, marked=False)) for index, name in enumerate(rows[0])]
    legend.append((margin_name, MARGIN))
    visible = [effect for row in rows for density in row.values() for effect in _visible(density)]
    shared = SharedAxis(axis, visible, ratio)
    return row_chart(list(subtrials), draw_row, shared, description, row_inches=0.6, legend=legend, margins=margins)


def _visible(density: Density) -> list[float]:
    """Long flat tails would take the axis from the part that can be seen."""
    least = _VISIBLE_SHARE_OF_PEAK * max(density.heights)
    return [effect for effect, height in zip(density.effects, density.heights, strict=True) if height >= least]


def history_chart(looks: Sequence[tuple[int, float | None, Thresholds]], latest: int, description: str) -> Markup:
    """On the normal-quantile scale, which keeps 97.5% and 99.9% apart. The looks run from 1 to `latest`."""

    def height(probability: float | None) -> float:
        if probability is None:
            return float("nan")  # Matplotlib leaves a gap.
        return NormalDist().inv_cdf(min(1 - _EDGE, max(_EDGE, probability)))

    def draw(axes: Axes) -> None:
        numbers = [number for number, _, _ in looks]
        axes.plot(numbers, [height(thresholds.go) for _, _, thresholds in looks], **_GO)
        axes.plot(numbers, [height(thresholds.no_go) for _, _, thresholds in looks], **_NO_GO)
        axes.plot(numbers, [height(probability) for _, probability, _ in looks], "s-", color=BLUE, markersize=4.5)
        axes.set_yticks(list(map(height, _PROBABILITY_TICKS)), [f"{100 * tick:g}%" for tick in _PROBABILITY_TICKS])
        axes.set_xticks(range(1, latest + 1, math.ceil(latest / _MOST_LOOK_TICKS)))
        axes.set(xlim=(0.5, latest + 0.5), ylim=(height(0) - 0.4, height(1) + 0.4), xlabel="Look")
        axes.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)

    return chart(draw, description, (SMALL, 1.7), (0.52, 0.43, 0.1, 0.03), [("Go above", _GO), ("No-go below", _NO_GO)])
