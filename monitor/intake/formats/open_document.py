"""OpenDocument spreadsheets, as LibreOffice saves them."""

from collections.abc import Iterator
from datetime import date, datetime
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import iterparse

from monitor.common import limits
from monitor.common.errors import refusal
from monitor.intake.formats.sheet import NO_VALUE, Cell, Merge, Percent, Row, Sheet, Unreadable
from monitor.intake.formats.unpacking import Allowance, refusing_damage
from monitor.intake.formats.xml_parts import attributes, children, elements, local

_OFFICE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_BYTES_PER_CELL = 8


def read_open_document(archive: ZipFile, source: str, allowance: Allowance) -> list[Sheet]:
    with refusing_damage(source, "an ods spreadsheet"):
        manifest = "META-INF/manifest.xml"
        if manifest in archive.namelist() and b"encryption-data" in archive.read(manifest):
            raise refusal(source, "is protected by a password. Save it without one.")
        styles = _percent_styles(archive)
        tables: list[_Table] = []
        ancestors: list[Element] = []
        depth = 0  # of tables, since a cell may hold one
        with archive.open("content.xml") as stream:
            for event, element in iterparse(stream, ("start", "end")):
                name = local(element.tag)
                if event == "start":
                    ancestors.append(element)
                    if name == "table":
                        depth += 1
                        if depth == 1:
                            tables.append(_Table(attributes(element).get("name", ""), source, styles, allowance))
                    continue
                ancestors.pop()
                if name == "table":
                    depth -= 1
                elif depth == 1 and name == "table-column":
                    tables[-1].add_column(element)
                elif depth == 1 and name == "table-row":
                    folded = any(attributes(group).get("display") == "false" for group in ancestors)
                    tables[-1].add_row(element, folded)
                    ancestors[-1].remove(element)
        return [table.as_sheet() for table in tables]


def _percent_styles(archive: ZipFile) -> dict[str, bool]:
    """Whether each cell style that has a number format shows a percentage."""
    formats = set()
    styles = {}
    for part in ("styles.xml", "content.xml"):
        if part not in archive.namelist():
            continue
        for element in elements(archive, part, "percentage-style", "style", "table-row"):
            if local(element.tag) == "table-row":  # Styles come before the body.
                break
            found = attributes(element)
            if local(element.tag) == "percentage-style":
                formats.add(found.get("name"))
            else:
                styles[found.get("name", "")] = found
    shown = {}
    for name, style in styles.items():
        parent = styles.get(style.get("parent-style-name", ""), {})
        if number_format := style.get("data-style-name") or parent.get("data-style-name"):
            shown[name] = number_format in formats
    return shown


class _Table:
    """Repeats are kept as counts: a sheet commonly ends in a million empty rows of a thousand empty cells."""

    def __init__(self, name: str, source: str, percent_styles: dict[str, bool], allowance: Allowance) -> None:
        self._name = name
        self._source = f"{source}, sheet {name}"
        self._percent_styles = percent_styles
        self._allowance = allowance
        self._column_styles: list[str] = []
        self._runs: list[tuple[range, list[Cell]]] = []
        self._next_row = 1
        self._hidden_rows: set[int] = set()
        self._merges: list[Merge] = []

    def add_column(self, column: Element) -> None:
        found = attributes(column)
        count = min(_repeats(found, "columns"), limits.COLUMNS - len(self._column_styles))
        self._column_styles += [found.get("default-cell-style-name", "")] * count

    def add_row(self, row: Element, folded: bool) -> None:
        found = attributes(row)
        numbers = range(self._next_row, self._next_row + _repeats(found, "rows"))
        self._next_row = numbers.stop
        cells = self._cells(row, numbers.start)
        if not cells:
            return
        if numbers[-1] > limits.ROWS + 1:
            raise refusal(self._source, f"has more than the limit of {limits.ROWS:,} rows. Split it.")
        self._allowance.take(_BYTES_PER_CELL * len(cells) * len(numbers), self._source)
        self._runs.append((numbers, cells))
        if folded or found.get("visibility") in ("collapse", "filter"):
            self._hidden_rows.update(numbers)

    def _cells(self, row: Element, number: int) -> list[Cell]:
        cells: list[Cell] = []
        end = 0
        for cell in row:
            if local(cell.tag) not in ("table-cell", "covered-table-cell"):
                continue
            found = attributes(cell)
            start = end
            end += _repeats(found, "columns")
            # A merged cell may cover old values, which nobody can see.
            value = _value(cell, found) if local(cell.tag) == "table-cell" else None
            if value is None:
                continue
            if end > limits.COLUMNS:
                raise refusal(self._source, f"has more than the limit of {limits.COLUMNS:,} columns. Export fewer.")
            if (spanned := int(found.get("number-columns-spanned", 1))) > 1:
                self._merges.append(Merge(number, range(start, start + spanned)))
            cells += [None] * (start - len(cells))
            cells += [self._as_shown(value, found, column) for column in range(start, end)]
        return cells

    def _as_shown(self, value: Cell, found: dict[str, str], column: int) -> Cell:
        inherited = self._column_styles[column] if column < len(self._column_styles) else ""
        if type(value) in (int, float) and self._percent_styles.get(found.get("style-name", inherited)):
            return Percent(value)
        return value

    def as_sheet(self) -> Sheet:
        length = self._runs[-1][0][-1] if self._runs else 0
        return Sheet(self._rows(), length, self._name, hidden_rows=self._hidden_rows, merges=self._merges.copy)

    def _rows(self) -> Iterator[Row]:
        following = 1
        for numbers, cells in self._runs:
            yield from ((number, ()) for number in range(following, numbers.start))
            yield from ((number, cells) for number in numbers)
            following = numbers.stop


def _repeats(found: dict[str, str], what: str) -> int:
    count = int(found.get(f"number-{what}-repeated", 1))
    if count < 1:
        raise ValueError("not a count")
    return count


def _value(cell: Element, found: dict[str, str]) -> Cell:
    kind = cell.get(_OFFICE_TYPE)
    paragraphs = children(cell, "p")  # A comment has paragraphs too, but one level down.
    text = "\n".join(map(_text, paragraphs))
    # LibreOffice saves an error as empty text or as 0, and marks it in an attribute of its own.
    marked = any(local(name) == "value-type" and value == "error" for name, value in cell.items())
    if marked or ("formula" in found and text.startswith(("#", "Err:")) and text.strip("#")):
        return Unreadable(text or "an error")
    if "formula" in found and not paragraphs and found.get("value", "0") == "0":
        has_result = any(f"{name}-value" in found for name in ("string", "date", "time", "boolean"))
        if not has_result:
            return NO_VALUE
    try:
        return _typed(kind, found, text)
    except (KeyError, ValueError):
        return NO_VALUE if "formula" in found else Unreadable("a number or date with no valid value")


def _typed(kind: str | None, found: dict[str, str], text: str) -> Cell:
    if kind in ("float", "currency"):
        return int(found["value"]) if found["value"].isdigit() else float(found["value"])
    if kind == "percentage":
        return Percent(found["value"])
    if kind == "date":
        written = found["date-value"]
        return datetime.fromisoformat(written) if "T" in written else date.fromisoformat(written)
    if kind == "boolean":
        return found["boolean-value"] in ("true", "1")
    if kind == "time":
        return found["time-value"]  # as PT01H30M00S, since the text shown might pass for a number
    return found.get("string-value") or text or None


def _text(element: Element) -> str:
    if local(element.tag) in ("s", "tab", "line-break"):
        return " "
    if local(element.tag) == "annotation":
        return ""
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)
