"""Cells as text, and which of them mean that nothing is known."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from monitor.common.labels import label_key, tidy
from monitor.intake.formats.sheet import Cell

_ALWAYS_MISSING = ("", "na", "n/a", "nan", ".")
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how exports stop Excel from dropping leading zeros


class BadCell(Exception):
    """A cell cannot be read. The message is the advice; `secret` keeps the cell's content out of it."""

    def __init__(self, advice: str, *, secret: bool = False) -> None:
        super().__init__(advice)
        self.secret = secret


def text_of(cell: Cell) -> str:
    if type(cell) is str:
        text = tidy(cell)
        if text[:1] == "=" and (wrapped := _KEPT_AS_TEXT.fullmatch(text)):
            return wrapped[1]
        return text
    if cell is None:
        return ""
    # Past 15 digits a float may have been rounded, so it must not pass for an exact whole number.
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return "" if isinstance(cell, float) and math.isnan(cell) else str(cell)


class MissingCodes:
    def __init__(self, declared: Iterable[str], not_missing: Iterable[str] = ()) -> None:
        self.spelled = set(map(tidy, declared))
        self._keys = set(_ALWAYS_MISSING).difference(map(label_key, not_missing))
        self._keys.update(map(label_key, self.spelled))
        self.numbers = set()
        for key in self._keys:
            with suppress(ValueError):
                self.numbers.add(float(key.replace(",", ".")))

    def __contains__(self, text: str) -> bool:
        return label_key(text) in self._keys
