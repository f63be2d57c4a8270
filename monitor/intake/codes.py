"""Cells that are names rather than quantities: ids, the protocol's codes, and free labels."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, time

from monitor.common.labels import label_key, loose_key, printable, without_zero_decimals
from monitor.common.limits import LABEL_CHARACTERS
from monitor.intake.cells import BadCell, MissingCodes, text_of
from monitor.intake.formats.sheet import Cell, Unreadable

# An id with a digit and no odd characters, such as P-007.
_PLAIN_ID = re.compile(r"[A-Za-z_-]{0,50}[0-9][A-Za-z0-9_-]{0,50}")
# A long id that a spreadsheet has shortened to 1.23E+11.
_ROUNDED_ID = re.compile(r"[0-9][.,][0-9]+[eE]\+?[0-9]+|[0-9][eE]\+[0-9]+")
# Such as #REF!, #DIV/0!, #NAME?, #N/A, or the #### of a narrow column.
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+)")
# How a row of totals or units begins: "Total", "Mean (SD)", "Grand total:".
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|mean|average|median|min|max|sd|count|overall|summe|gesamt|units?"
    r"|avg|std?\.? ?dev\.?|all patients|n$)"
    r"(?::| ?\(.*| .*)?",
    re.IGNORECASE,
)
# 1,000 or 1.000, whose zeros would otherwise be dropped as decimals.
_GROUPED_ID = re.compile(r"[1-9][0-9]{0,2}([.,])000")
_NO_ID = MissingCodes(["null", "none"])
LABEL_ADVICE = "In this column a value and its value label disagree. Export it as text, or without its labels."


def confusable(codes: Iterable[str], value_labels: Mapping[Cell, str]) -> bool:
    """Whether a code is one value and another's label, as where the values 1 and 2 are labelled "0" and "1"."""
    labels = {loose_key(text_of(value)): loose_key(label) for value, label in value_labels.items()}
    keys = labels.keys() & set(map(loose_key, codes))
    return any(label in keys and label != value for value, label in labels.items())


class CodeReader:
    """Matches cells, by value or value label, to the codes of `meanings`, giving the protocol's spelling."""

    def __init__(
        self, meanings: Mapping[str, object], missing: MissingCodes, value_labels: Mapping[Cell, str], refusal: BadCell
    ) -> None:
        self._meanings = meanings
        self._exact = {label_key(code): code for code in meanings}
        self._missing = missing
        self._value_labels = value_labels
        self._refusal = refusal
        # Every row is refused or none, since a list of some would be a list of one arm.
        self._doubtful = confusable(meanings, value_labels) or any(
            len({meanings[code] for code in self._codes(value)}) > 1 for value in value_labels
        )

    def __call__(self, cell: Cell) -> str | None:
        if self._doubtful:
            raise BadCell(LABEL_ADVICE, secret=self._refusal.secret)
        if codes := self._codes(cell):
            return codes[0]
        if text_of(cell) in self._missing:
            return None
        raise self._refusal.with_traceback(None)

    def _codes(self, cell: Cell) -> list[str]:
        text = text_of(cell)
        return [code for spelling in (text, self._value_labels.get(cell, text)) if (code := self._match(spelling))]

    def _match(self, spelling: str) -> str | None:
        if label_key(spelling) in self._exact:
            return self._exact[label_key(spelling)]
        alike = [code for code in self._meanings if loose_key(code) == loose_key(spelling)]
        return alike[0] if len(alike) == 1 else None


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


def missing_ids(cells: Iterable[Cell], not_missing: Iterable[str], *, whole: bool) -> MissingCodes:
    """In a part of an id, NA among other words is a site or a region. Among numbers it is a missing one."""
    if whole:
        return _NO_ID
    others = (text for text in map(text_of, set(cells)) if text not in _NO_ID)
    numbered = [any(map(str.isdigit, text)) for text in others]
    words = () if numbered and all(numbered) else ("NA",)
    return MissingCodes(_NO_ID.spelled, (*words, *not_missing))


def read_id(
    cell: Cell, missing: MissingCodes, encoding_guessed: bool, *, whole: bool, thousands_mark: str
) -> str | None:
    """A part of an id is not `whole`. It may be a site called SD, and a row of totals lacks its other parts."""
    if type(cell) is str and _PLAIN_ID.fullmatch(cell):  # Nearly all are, and need none of the checks below.
        return cell
    text = read_label(cell, missing, encoding_guessed)
    if text is None:
        return None
    if isinstance(cell, date | time) or _ROUNDED_ID.fullmatch(text):
        raise BadCell("A spreadsheet has turned this id into a date or a rounded number. Export the column as text.")
    if whole and _SUMMARY.fullmatch(text):
        raise BadCell("This looks like a row of totals or units, not a patient. Remove the row.")
    grouped = _GROUPED_ID.fullmatch(text_of(cell))
    return grouped[0] if grouped and grouped[1] == thousands_mark else text  # 1,000 is not patient 1


def composite_id(parts: Iterable[str]) -> str:
    """Parts joined by a slash, escaped so that different parts never give the same id."""
    return "/".join(part.replace("\\", "\\\\").replace("/", "\\/") for part in parts)
