"""Cells that are names rather than quantities: ids, the protocol's codes, and free labels."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, time

from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.formats.sheet import Cell, Unreadable
from monitor.protocol.labels import label_key, loose_key, printable, without_zero_decimals
from monitor.protocol.limits import LABEL_CHARACTERS

_PLAIN_ID = re.compile(r"[A-Za-z_-]{0,50}[0-9][A-Za-z0-9_-]{0,50}")
_ROUNDED_ID = re.compile(r"[0-9][.,][0-9]+[eE]\+?[0-9]+|[0-9][eE]\+[0-9]+")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+)")
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|mean|average|median|min|max|sd|count|overall|summe|gesamt|units?)"
    r"(?::| ?\(.*| .*)?",
    re.IGNORECASE,
)
_NO_ID = MissingCodes(["null", "none"])


class CodeReader:
    """Matches cells to the protocol's codes, and gives them as the protocol spells them."""

    def __init__(
        self, codes: Iterable[str], missing: MissingCodes, value_labels: Mapping[Cell, str], refusal: BadCell
    ) -> None:
        self._exact = {label_key(code): code for code in codes}
        self._missing, self._value_labels, self._refusal = missing, value_labels, refusal

    def __call__(self, cell: Cell) -> str | None:
        text = text_of(cell)
        for spelling in (text, self._value_labels.get(cell, text)):
            if label_key(spelling) in self._exact:
                return self._exact[label_key(spelling)]
            alike = [code for code in self._exact.values() if loose_key(code) == loose_key(spelling)]
            if len(alike) == 1:
                return alike[0]
        if text in self._missing:
            return None
        raise self._refusal.with_traceback(None)


def read_label(cell: Cell, missing: MissingCodes, encoding_guessed: bool) -> str | None:
    """Free text that will be stored."""
    text = text_of(cell)
    if text in missing:
        return None
    if isinstance(cell, Unreadable) or _SPREADSHEET_ERROR.fullmatch(text):
        raise BadCell("Replace it with the value.")
    if len(text) > LABEL_CHARACTERS or printable(text) != text:
        raise BadCell(f"Keep it to {LABEL_CHARACTERS} characters, with no control characters.")
    if "\ufffd" in text or (encoding_guessed and not text.isascii()):
        raise BadCell('The file\'s text encoding is unknown. Save it as UTF-8, or set files.encoding (say "cp1252").')
    return without_zero_decimals(text)


def read_id(cell: Cell, encoding_guessed: bool) -> str | None:
    if type(cell) is str and _PLAIN_ID.fullmatch(cell):  # Nearly all are, and need none of the checks below.
        return cell
    text = read_label(cell, _NO_ID, encoding_guessed)
    if text is None:
        return None
    if isinstance(cell, date | time) or _ROUNDED_ID.fullmatch(text):
        raise BadCell("A spreadsheet has turned this id into a date or a rounded number. Export the column as text.")
    if _SUMMARY.fullmatch(text):
        raise BadCell("This looks like a row of totals or units, not a patient. Remove the row.")
    return text


def composite_id(parts: Iterable[str]) -> str:
    """Parts joined by a slash, escaped so that different parts never give the same id."""
    return "/".join(part.replace("\\", "\\\\").replace("/", "\\/") for part in parts)
