"""The cells of one xlsx sheet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from monitor.intake.formats.number_formats import Shown
from monitor.intake.formats.sheet import NO_VALUE, Cell, Merge, Percent, Row, Sheet, Unreadable
from monitor.intake.formats.unpacking import refusing_damage
from monitor.intake.formats.xml_parts import elements, local

XLSX = "an xlsx workbook"
TRUE = ("1", "true")
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+[0-9]+:[A-Z]+([0-9]{1,7})"')
_ESCAPED = re.compile(r"_x(00[0-9A-Fa-f]{2})_")  # how Excel writes a control character
_DAMAGED_CELL = Unreadable("a number or date that the workbook cannot show")


@dataclass(frozen=True)
class Book:
    """What a workbook's sheets share. `awaits_calculation` is set by programs that cannot calculate formulas."""

    archive: ZipFile
    source: str
    strings: list[str]
    styles: dict[int, Shown]
    counts_from_1904: bool
    awaits_calculation: bool


def rich_text(element: Element) -> str:
    """Text and its runs, without the phonetic guides of Japanese."""
    runs = [element, *(child for child in element if local(child.tag) == "r")]
    text = "".join(child.text or "" for run in runs for child in run if local(child.tag) == "t")
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


class Worksheet:
    def __init__(self, book: Book, part: str) -> None:
        from openpyxl.utils import cell, datetime  # Slow to import, and most loads have no workbook.

        self._references = cell
        self._dates = datetime
        self._epoch = datetime.MAC_EPOCH if book.counts_from_1904 else datetime.WINDOWS_EPOCH
        self._book = book
        self._part = part
        self._hidden_rows: set[int] = set()
        self._unsure_columns: set[int] = set()

    def as_sheet(self, name: str) -> Sheet:
        with self._book.archive.open(self._part) as stream:
            stated = _DIMENSION.search(stream.read(2000))  # Often wrong, so it serves only to show progress.
        return Sheet(
            self._rows(),
            length=int(stated[1]) if stated else None,
            name=name,
            serial_origin=date(1904, 1, 1) if self._book.counts_from_1904 else None,
            hidden_rows=self._hidden_rows,
            unsure_columns=self._unsure_columns,
            merges=self._merges,
        )

    def _rows(self) -> Iterator[Row]:
        last = 0
        with refusing_damage(self._book.source, XLSX):
            for row in elements(self._book.archive, self._part, "row"):
                number = int(float(row.get("r", last + 1)))
                if not 0 < number < 2**24:
                    raise ValueError("no such row")
                yield from ((empty, ()) for empty in range(last + 1, number))
                last = number
                if row.get("hidden") in TRUE or float(row.get("ht") or 1) == 0:
                    self._hidden_rows.add(number)
                cells: list[Cell] = []
                for column, cell in self._placed(row):
                    cells += [None] * (column + 1 - len(cells))
                    cells[column] = self._value(cell, column)
                yield number, cells

    def _placed(self, row: Element) -> Iterator[tuple[int, Element]]:
        column = -1
        for cell in row:
            if local(cell.tag) != "c":
                continue
            letters = cell.get("r", "").rstrip("0123456789")
            column = self._references.column_index_from_string(letters) - 1 if letters else column + 1
            yield column, cell

    def _value(self, cell: Element, column: int) -> Cell:
        parts = {local(child.tag): child for child in cell}
        kind = cell.get("t", "n")
        if kind == "inlineStr" and "is" in parts:
            return rich_text(parts["is"])
        text = parts["v"].text if "v" in parts else None
        if "f" in parts:
            # A formula that gave empty text has the type "str", and a value with nothing in it.
            if "v" not in parts or (not text and kind != "str"):
                return NO_VALUE
            if self._book.awaits_calculation and _may_be_stand_in(text):
                if column not in self._calculated_columns:
                    return NO_VALUE
                if text:
                    self._unsure_columns.add(column)
        if not text:
            return None
        if kind == "s":
            return self._book.strings[int(text)]
        try:
            return self._typed(text, kind, self._book.styles.get(int(cell.get("s") or 0), "number"))
        except (ValueError, OverflowError):
            return _DAMAGED_CELL

    def _typed(self, text: str, kind: str, shown: Shown) -> Cell:
        if kind == "b":
            return text in TRUE
        if kind == "d":
            # openpyxl would drop an offset from UTC, and cannot read Excel's long fractions of a second.
            is_timestamp = text[10:11] == "T"
            return datetime.fromisoformat(text) if is_timestamp else self._dates.from_ISO8601(text)
        if kind != "n":
            return text
        number = int(text) if text.lstrip("-").isdigit() else float(text)
        if shown == "number":
            return number
        if shown == "percent":
            return Percent(number)
        return self._dates.from_excel(number, self._epoch, timedelta=shown == "duration")

    @cached_property
    def _calculated_columns(self) -> set[int]:
        """Where some formula has a real result, which shows that the writer supplied results."""
        columns = set()
        for row in elements(self._book.archive, self._part, "row"):
            for column, cell in self._placed(row):
                parts = {local(child.tag): child.text for child in cell}
                if "f" in parts and not _may_be_stand_in(parts.get("v")):
                    columns.add(column)
        return columns

    def _merges(self) -> list[Merge]:
        merges = []
        with refusing_damage(self._book.source, XLSX):
            for merge in elements(self._book.archive, self._part, "mergeCell"):
                left, top, right, _ = self._references.range_boundaries(merge.attrib["ref"])
                if left and top and right:
                    merges.append(Merge(top, range(left - 1, right)))
        return merges


def _may_be_stand_in(text: str | None) -> bool:
    return not text or text in ("0", "0.0")
