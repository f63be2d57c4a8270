"""How each series of a chart looks."""

from typing import Any

from monitor.reports.charts.canvas import BLUE, GREY, INK, ORANGE

Style = dict[str, Any]  # Keywords of a Matplotlib line.

_COLOURS = (BLUE, ORANGE, INK, GREY)
# 11 shapes, 7 dashes and 2 fills have no common factor, so a combination comes again only after 154 series.
_SHAPES = "so^DvP<X>*p"
_DASHES = ((), (4, 2), (6, 1.5, 1, 1.5), (1, 1.5), (9, 2), (4, 1.5, 1, 1.5, 1, 1.5), (2, 3))
MARGIN: Style = {"color": INK, "linestyle": ":", "linewidth": 1.3}


def series_style(index: int, *, marked: bool = True) -> Style:
    """Shape, fill and dashes tell series apart. Unmarked lines have dashes alone, which is enough for a few."""
    colour = _COLOURS[index % len(_COLOURS)]
    dashes = _DASHES[index % len(_DASHES)]
    style: Style = {"color": colour, "linestyle": (0, dashes) if dashes else "-", "linewidth": 1.5}
    if marked:
        fill = "white" if index % 2 else colour
        style |= {"marker": _SHAPES[index % len(_SHAPES)], "markerfacecolor": fill, "markersize": 5}
    return style


def line_styles(count: int) -> list[Style]:
    """For curves. Beyond three, each has marks as well, staggered so that curves which coincide all show."""
    if count <= 3:
        return [series_style(index, marked=False) for index in range(count)]
    spacing = 0.15  # of the plot's diagonal
    return [series_style(index) | {"markevery": (spacing * (index + 0.5) / count, spacing)} for index in range(count)]
