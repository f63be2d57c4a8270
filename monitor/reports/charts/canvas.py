"""A Matplotlib figure as inline SVG that is accessible, repeatable and safe beside others in one page."""

import hashlib
import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree import ElementTree

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from monitor.reports.charts.text import FONT_POINTS, LINE_INCHES, line_count, text_width, wrapped

Legend = Sequence[tuple[str, dict[str, Any]]]  # Each name, with the keywords of its line.

# In inches: the printed page's width, and a third of it.
WIDE = 7.1
SMALL = 2.35
BLUE = "#00538a"
ORANGE = "#b35900"
GREY = "#6b7280"
INK = "#1b1f24"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "basket-monitor",
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "font.size": FONT_POINTS,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.unicode_minus": False,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0,
    "legend.borderpad": 0.2,
}


def chart(
    draw: Callable[[Axes], None],
    description: str,
    size: tuple[float, float],
    margins: Sequence[float],
    legend: Legend = (),
) -> Markup:
    """`margins` are left, bottom, right and top, in inches. `description` is what a screen reader says.

    The legend stands above all that, and adds the height that it needs.
    """
    width, height = size
    left, bottom, right, top = margins
    handle_ems = 3.6 if width > SMALL else 1.2  # Long enough to show a pattern of dashes, where there is room.
    names, columns, legend_height = _legend_layout([name for name, _ in legend], width, handle_ems)
    height += legend_height
    top += legend_height
    # Matplotlib's own defaults, so that a user's matplotlibrc cannot change a report.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The reader's browser supplies the fonts.
        figure = Figure(figsize=(width, height), facecolor="none")
        box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
        draw(figure.add_axes(box, facecolor="none"))
        if legend:
            lines = [Line2D([], [], **style) for _, style in legend]
            for line in lines:
                line.set_markevery(None)
            figure.legend(lines, names, loc="upper right", ncols=columns, handlelength=handle_ems)
        svg = io.BytesIO()
        FigureCanvasSVG(figure).print_svg(svg, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[no-untyped-call]
    return _inline(svg.getvalue(), description)


def _legend_layout(names: Sequence[str], width: float, handle_ems: float) -> tuple[list[str], int, float]:
    """The names as wrapped, how many columns of them fit, and the inches of height that they take."""
    if not names:
        return [], 0, 0
    em = FONT_POINTS / 72
    beside = (handle_ems + 1.5) * em
    labels = [wrapped(name, width - beside, 2) for name in names]
    widths = [text_width(label) + beside for label in labels]
    columns = len(labels) if sum(widths) <= width else max(1, int(width / max(widths)))
    rows = math.ceil(len(labels) / columns)
    # At worst, all the names that take a second line fall in one column.
    second_lines = min(rows, sum(line_count(label) - 1 for label in labels))
    return labels, columns, (rows + second_lines) * LINE_INCHES + rows * 0.4 * em + 0.03


def _inline(svg: bytes, description: str) -> Markup:
    root = ElementTree.fromstring(svg)
    # Ids are shared by the whole page, so each chart's get a prefix of their own.
    prefix = "c" + hashlib.sha256(svg + description.encode()).hexdigest()[:6]
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        attributes = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        if element.tag == "g":
            attributes.pop("id", None)
        if "id" in attributes:
            attributes["id"] = prefix + attributes["id"]
        for name in attributes.keys() & {"href", "clip-path"}:
            attributes[name] = attributes[name].replace("#", f"#{prefix}")
        if "style" in attributes:
            attributes["style"] = re.sub(r"font-family: [^;]*;? ?", "", attributes["style"])
        if "d" in attributes:
            # Two decimals of a point are finer than any screen, and keep the file small.
            attributes["d"] = re.sub(r"(\.\d\d)\d+", r"\1", " ".join(attributes["d"].split()))
        element.attrib = attributes
        element.tail = None
        element.text = element.text if element.tag == "text" else None
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    title = ElementTree.Element("title")
    title.text = description
    root.insert(0, title)
    return Markup(ElementTree.tostring(root, encoding="unicode"))
