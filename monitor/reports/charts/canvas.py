"""A Matplotlib figure as inline SVG that is accessible, repeatable and safe beside others in one page."""

import hashlib
import io
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree import ElementTree

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

# Narrow enough to be read on a phone without shrinking.
WIDE = 4.7
SMALL = 3.1
BLUE = "#00538a"
ORANGE = "#b35900"
GREY = "#6b7280"
INK = "#1b1f24"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "basket-monitor",
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.unicode_minus": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 2.2,
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0.1,
}


def chart(
    draw: Callable[[Axes], None], description: str, size: tuple[float, float], margins: Sequence[float]
) -> Markup:
    """`margins` are left, bottom, right and top, in inches. `description` is what a screen reader says."""
    width, height = size
    left, bottom, right, top = margins
    # Matplotlib's own defaults, so that a user's matplotlibrc cannot change a report.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The reader's browser supplies the fonts.
        figure = Figure(figsize=size, facecolor="none")
        box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
        draw(figure.add_axes(box, facecolor="none"))
        svg = io.BytesIO()
        FigureCanvasSVG(figure).print_svg(svg, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[no-untyped-call]
    return _inline(svg.getvalue(), description)


def legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=columns)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Rows 0, 1, ... from the top, each labelled above its marks, where a long name has the whole width."""
    axes.set_ylim(len(labels) - 0.5, -0.62)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    for row, label in enumerate(labels):
        text = label if len(label) <= 62 else label[:59] + "..."
        axes.text(0, row - 0.27, text, transform=axes.get_yaxis_transform(), color=INK, bbox=backing)
        axes.axhline(row + 0.42, color="#e3e6ea", linewidth=0.6, zorder=0)


def axis_label(text: str, characters: int = 60) -> str:
    return "\n".join(textwrap.wrap(text, characters, max_lines=2, placeholder="..."))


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
