"""Delimited text: comma, semicolon, tab, pipe, caret or space."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from monitor.common.errors import Refused, refusal
from monitor.common.labels import label_key
from monitor.common.limits import COLUMNS
from monitor.intake.formats.sheet import Row, Sheet
from monitor.intake.mapping import HEADER_SEARCH_ROWS, wanted_columns
from monitor.protocol.plan import Protocol

_DELIMITERS = ",;\t|^ "
# Excel's first line "sep=;", which names the delimiter.
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*[\r\n]', re.IGNORECASE)
# A line and its ending. CR CR LF is one ending, translated twice; str.splitlines would also break at form feeds.
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
# Spaces after a closing quote, which the strict CSV reader would refuse.
_PADDED_QUOTE = re.compile(r'(?<=[^"])" +(?=[,;\t|^\r\n]|$)')
# The last line of an export from Medidata Rave.
_END_MARK = re.compile(r'[\r\n]"?EOF"?[,;|^\s]*\Z')
_ESCAPE = re.compile(r'\\(["\\])')
_LONGEST_CELL = 10_000_000


def read_delimited(text: str, source: str, protocol: Protocol, encoding_guessed: bool) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    if mark := _END_MARK.search(text, max(0, len(text) - COLUMNS)):
        text = text[: mark.start() + 1]
    declared = _DECLARED.match(text)
    if declared and declared[1] in _DELIMITERS + ":~":
        delimiter = declared[1]
    else:
        wanted = set(map(label_key, wanted_columns(protocol)))
        if protocol.files.header_rows > 1:
            wanted |= {part for name in wanted for part in _parts(name)}
        start = list(islice(_lines(text), HEADER_SEARCH_ROWS))
        delimiter = max(_DELIMITERS, key=lambda candidate: _columns_found(start, candidate, wanted))
    if '\\"' in text:
        text = min(_readings_of_backslashes(text), key=lambda reading: _misfits(reading, delimiter))
    rows = _rows(_lines(_unpadded(text)), delimiter, source)
    return Sheet(rows, text.count("\n") or None, delimiter=delimiter, encoding_guessed=encoding_guessed)


def _parts(name: str) -> Iterator[str]:
    """What one row of a header of several might hold of a column's name."""
    words = name.split()
    for cut in range(1, len(words)):
        yield " ".join(words[:cut])
        yield " ".join(words[cut:])


def _unpadded(text: str) -> str:
    return _PADDED_QUOTE.sub('"', text) if '" ' in text else text


def _readings_of_backslashes(text: str) -> Iterator[str]:
    """The standard one comes first and wins a tie, since a cell may simply end in a backslash."""
    yield text
    yield _ESCAPE.sub(lambda found: '""' if found[1] == '"' else "\\", text)  # Backslashes are escaped too.
    yield text.replace('\\"', '""')  # Only quotation marks are.


def _misfits(text: str, delimiter: str) -> float:
    """How many rows differ from the commonest width."""
    try:
        widths = Counter(len(cells) for _, cells in _rows(_lines(_unpadded(text)), delimiter, "") if cells)
    except Refused:
        return float("inf")
    return widths.total() - max(widths.values(), default=0)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _rows(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                message = f"has a quotation mark that swallows the rows down to {reader.line_num}. Remove or double it."
                raise refusal(f"{source}, row {number}", message)
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        message = "has a quotation mark that is never closed or is out of place, or an enormous cell. Correct the row."
        raise refusal(f"{source}, row {number}", message) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Two stray quotes in one column make a single cell of exactly the separators of the rows between them."""
    breaks = len(re.findall(r"[\r\n]+", cell))
    separators = cell.count(delimiter)
    if delimiter == ",":
        separators -= cell.count(", ")  # Prose has a space after its commas.
    return width > 2 and breaks > 0 and separators == breaks * (width - 1)


def _columns_found(lines: list[str], delimiter: str, wanted: set[str]) -> int:
    """The most of the protocol's columns that any one line names, when split this way."""
    most = 0
    for line in lines:
        with suppress(Refused):
            for _, cells in _rows([_PADDED_QUOTE.sub('"', line)], delimiter, ""):
                most = max(most, len(wanted.intersection(map(label_key, cells[:COLUMNS]))))
        if most > 2:  # Three of the protocol's names in one line are no accident: it is the header.
            break
    return most
