"""Numbers. The decimal mark is settled column by column, since one file can use both."""

import math
import re
from collections.abc import Collection
from contextlib import suppress

from monitor.common.limits import MAGNITUDE
from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.formats.sheet import Cell

# 12, -1.5, .5 or 1e-3. Stricter than float(), which also takes "inf" and "1_000".
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# 1,234 or 1.234: a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# By decimal mark: digits in threes with one separator throughout, as in 1,234,567.8 or 1'234,5.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]+)?")
    for mark, other in (".,", ",.")
}
_OTHER_MARK = {".": ",", ",": "."}


def _read(text: str, mark: str) -> float | None:
    """The number that `text` is if `mark` is the decimal mark."""
    if _OTHER_MARK[mark] not in text and _PLAIN.fullmatch(plain := text.replace(mark, ".")):
        return float(plain)
    if grouped := _GROUPED[mark].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(mark, "."))
    return None


def spells_another_number(text: str, value: float) -> bool:
    readings = {_read(text_of(text), mark) for mark in ".,"} - {None}
    return bool(readings) and value not in readings


class NumberReader:
    """Reads one column. `commas_likely` says that the file looks continental, where 1.234 may be a thousand.

    `grouping_assumed` says afterwards whether a mark was dropped on the protocol's word alone.
    """

    def __init__(self, cells: Collection[Cell], missing: MissingCodes, declared: str | None, commas_likely: bool):
        self._missing = missing
        self._declared = declared
        texts = [cell for cell in cells if type(cell) is str]
        self._usual_point = not (commas_likely or declared == "," or "," in "".join(texts))
        self._shown: dict[str, int] = {}  # decimal marks that some cell leaves no doubt about
        self._grouping_shown = False
        self.grouping_assumed = False
        if not self._usual_point:
            self._learn_marks(texts)

    def _learn_marks(self, texts: list[str]) -> None:
        for text in map(text_of, texts):
            marks = [mark for mark in ".," if _read(text, mark) is not None]
            if len(marks) == 1 and text not in self._missing:
                mark = marks[0]
                self._shown[mark] = self._shown.get(mark, 0) + 1
                if _OTHER_MARK[mark] in text:
                    self._grouping_shown = True

    def __call__(self, cell: Cell) -> float | None:
        number: float | None = None
        if type(cell) is str and self._usual_point and _PLAIN.fullmatch(cell):
            number = float(cell)
        elif type(cell) in (int, float):
            number = math.inf
            with suppress(OverflowError):
                number = float(cell)
        elif self._is_missing(text := text_of(cell)):
            return None
        elif type(cell) is str:
            number = _read(text, self._mark_in(text))
        if number is None:
            raise BadCell("Write a plain number; or list it in files.missing if it means that the value is unknown.")
        if math.isnan(number) or number in self._missing.numbers:
            return None
        if abs(number) > MAGNITUDE:
            raise BadCell(f"Write a finite number, no larger than {MAGNITUDE:g}.")
        return number + 0.0  # which turns -0.0 into 0.0

    def _is_missing(self, text: str) -> bool:
        # As a label 99,000 is 99, but as a number it may not be.
        doubtful = text.endswith("000") and _EITHER_WAY.fullmatch(text)
        return text in (self._missing.spelled if doubtful else self._missing)

    def _mark_in(self, text: str) -> str:
        if self._usual_point or ("." not in text and "," not in text):
            return "."
        if not _EITHER_WAY.fullmatch(text):
            mark = "." if _read(text, ".") is not None else ","
            outnumbered = self._shown.get(mark, 0) <= self._shown.get(_OTHER_MARK[mark], 0)
            if outnumbered and _read(text, mark) is not None:
                raise BadCell("This column mixes decimal points and decimal commas. Use one mark throughout it.")
            return mark
        own = "." if "." in text else ","
        if own in self._shown:
            return own
        # Dropping a mark multiplies by a thousand, so that takes proof that the column groups its digits.
        if self._grouping_shown:
            return _OTHER_MARK[own]
        if self._declared and not (self._shown and self._declared == own):
            if self._declared != own:
                self.grouping_assumed = True
            return self._declared
        raise BadCell('Its mark may be a decimal mark or a thousands separator. Set files.decimal to "." or ",".')
