"""One subtrial's posterior densities, and its probability from look to look."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

from markupsafe import Markup
from matplotlib.axes import Axes

from monitor.endpoints.effects import EffectFormat
from monitor.protocol.rule import Thresholds
from monitor.reports.charts.canvas import BLUE, GREY, INK, ORANGE, SMALL, chart, legend_above
from monitor.reports.charts.intervals import effect_axis
from monitor.result_types.analysis import Density

_PROBABILITY_TICKS = (0.001, 0.05, 0.5, 0.95, 0.999)
_MOST_LOOK_TICKS = 8
_EDGE = 1e-5


def density_chart(densities: Mapping[str, Density], effects: EffectFormat, margin: float, description: str) -> Markup:
    def draw(axes: Axes) -> None:
        for (name, density), colour, line in zip(densities.items(), (BLUE, ORANGE), ("-", "--"), strict=False):
            axes.plot(density.effects, density.heights, color=colour, linestyle=line, linewidth=1.5, label=name)
        axes.axvline(margin, color=INK, linestyle=":", linewidth=1.3)
        effect_axis(axes, effects.logarithmic, 4)
        axes.set_ylim(bottom=0)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.set_xlabel(effects.short_name)
        legend_above(axes, 2)

    return chart(draw, description, (SMALL, 1.75), (0.15, 0.43, 0.15, 0.25))


def history_chart(looks: Sequence[tuple[int, float | None, Thresholds]], description: str) -> Markup:
    """On the normal-quantile scale, which keeps 97.5% and 99.9% apart."""

    def height(probability: float | None) -> float:
        if probability is None:
            return float("nan")  # Matplotlib leaves a gap.
        return NormalDist().inv_cdf(min(1 - _EDGE, max(_EDGE, probability)))

    def draw(axes: Axes) -> None:
        numbers = [number for number, _, _ in looks]
        for name, marker, colour, heights in (
            ("Go above", "^", INK, [height(thresholds.go) for _, _, thresholds in looks]),
            ("No-go below", "v", ORANGE, [height(thresholds.no_go) for _, _, thresholds in looks]),
        ):
            axes.plot(numbers, heights, marker=marker, color=colour, mfc="white", ls=":", lw=1, ms=7, label=name)
        axes.plot(numbers, [height(probability) for _, probability, _ in looks], "s-", color=BLUE, markersize=4.5)
        axes.set_yticks(list(map(height, _PROBABILITY_TICKS)), [f"{100 * tick:g}%" for tick in _PROBABILITY_TICKS])
        step = math.ceil(len(numbers) / _MOST_LOOK_TICKS)
        axes.set_xticks(numbers[::step])
        axes.set(xlim=(numbers[0] - 0.5, numbers[-1] + 0.5), ylim=(height(0) - 0.4, height(1) + 0.4), xlabel="Look")
        axes.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
        legend_above(axes, 2)

    return chart(draw, description, (SMALL, 1.95), (0.58, 0.43, 0.1, 0.25))
