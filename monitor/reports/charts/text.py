"""Making room for text. Widths are those of DejaVu Sans, which is wider than the fonts that browsers choose."""

import unicodedata
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.font_manager import get_font
from matplotlib.ft2font import LoadFlags

FONT_POINTS = 8.5
LINE_INCHES = 1.25 * FONT_POINTS / 72
_ELLIPSIS = "..."


def text_width(text: str) -> float:
    """In inches, of the longest line."""
    return max(sum(map(_ems, line)) for line in text.split("\n")) * FONT_POINTS / 72


def wrapped(text: str, width: float, most_lines: int) -> str:
    """Broken between words where it can be, and cut short after `most_lines` lines of `width` inches."""
    rest = " ".join(text.split())
    lines: list[str] = []
    while text_width(rest) > width:
        if len(lines) == most_lines - 1:
            rest = rest[: _fitting(rest, width - text_width(_ELLIPSIS))] + _ELLIPSIS
            break
        end = _fitting(rest, width)
        if (space := rest.rfind(" ", 0, end + 1)) > 0:
            end = space
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return "\n".join([*lines, rest])


def line_count(text: str) -> int:
    return text.count("\n") + 1


def _fitting(text: str, width: float) -> int:
    """How many characters fit, and at least one."""
    end = 1
    while end < len(text) and text_width(text[: end + 1]) <= width:
        end += 1
    return end


@cache
def _ems(character: str) -> float:
    font = get_font(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    if unicodedata.east_asian_width(character) in "WF" or not font.get_char_index(ord(character)):
        return 1.0
    return float(font.load_char(ord(character), LoadFlags.NO_SCALE).horiAdvance / font.units_per_EM)
