"""What a blank means in a column of `files.where`: a "no", or only that the answer is in another row."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.checkboxes import form_status_key
from monitor.intake.formats.sheet import Cell
from monitor.intake.redcap.layout import EVENT, INSTANCE, INSTRUMENT, describes_the_row, layout_key
from monitor.intake.table import Table

# ADaM's flags of a record, as against those of a subject. They are "Y" or blank by definition.
_RECORD_FLAG = re.compile(r"(ANL[0-9]+|ABL|TRTEM|ONTRT|LVOT|AOCC\w*|CRIT[0-9]+|(ITT|SAF|FAS|PPROT|COMPL)[RP])FL", re.I)
# With one row a patient, as early in a trial, only its name shows that a column tells a patient's rows apart.
_NAMES_A_ROW = re.compile(
    r"visit|tpt|time.?point|epoch|cycle|test.?(name|code)|(^|[ _]|study)event|(^|[ _])time$"
    r"|^(week|day|ady|param)|^(dtype|[a-z]{0,2}test(cd)?)$",
    re.I,
)
_POPULATION_FLAG = re.compile(r"(M?ITT|SAF|FAS|PPROT|RAND|ENRL|COMPL)(FL)?", re.I)


def is_about_rows(name: str) -> bool:
    """Whether the column's name alone shows that it says nothing of a patient as a whole."""
    return bool(_RECORD_FLAG.fullmatch(name)) or describes_the_row(name)


def is_population_flag(name: str) -> bool:
    """ADaM's flags of a subject, which are about the patient in whichever file they stand."""
    return bool(_POPULATION_FLAG.fullmatch(name))


def tells_rows_apart(name: str) -> bool:
    """As `is_about_rows`, or as the name of a visit or a test would."""
    return is_about_rows(name) or bool(_NAMES_A_ROW.search(name))


def blanks_among(cells: Sequence[Cell], not_missing: Sequence[str]) -> set[Cell]:
    blank = MissingCodes((), not_missing)
    return {cell for cell in set(cells) if text_of(cell) in blank}


def with_patients_answers(
    table: Table, name: str, ids: Sequence[Any], matching: set[Cell], blanks: set[Cell]
) -> Sequence[Cell]:
    """The column, with a patient's answer copied to those of their REDCap rows that have no place for it."""
    cells = table.columns[name]
    is_redcap = layout_key(EVENT) in table.columns or layout_key(INSTRUMENT) in table.columns
    if not (is_redcap and blanks) or blanks & matching or tells_rows_apart(name):
        return cells
    events = _texts(table, layout_key(EVENT))
    instruments = _texts(table, layout_key(INSTRUMENT))
    instances = _texts(table, layout_key(INSTANCE))
    filled = [row for row, cell in enumerate(cells) if cell not in blanks]
    has_its_form = _rows_with_its_form(table, name, filled)
    answers = defaultdict(list)
    for row in filled:
        if type(ids[row]) is str and not (instruments[row] or instances[row]):  # A repeat speaks only for itself.
            answers[ids[row]].append(cells[row])
    agreed = {one: own[0] for one, own in answers.items() if len({cell in matching for cell in own}) == 1}
    asked_at_each_visit = any(len(own) > 1 for own in answers.values())
    asked_in = {(events[row], instruments[row]) for row in filled}

    def has_no_place_for_it(row: int) -> bool:
        if row in has_its_form or (events[row], instruments[row]) in asked_in:
            return False
        return bool(instruments[row]) or not asked_at_each_visit

    return [
        agreed.get(ids[row], cell) if cell in blanks and has_no_place_for_it(row) else cell
        for row, cell in enumerate(cells)
    ]


def _texts(table: Table, key: str) -> list[str]:
    cells = table.columns.get(key) or [None] * len(table.numbers)
    texts = {cell: text_of(cell) for cell in set(cells)}
    blanks = blanks_among(cells, ())
    return ["" if cell in blanks else texts[cell] for cell in cells]


def _rows_with_its_form(table: Table, name: str, filled: Sequence[int]) -> set[int]:
    """A status that is blank beside an answer is some other form's, and shows nothing."""
    statuses = _texts(table, form_status_key(name))
    if not all(statuses[row] for row in filled):
        return set()
    return {row for row, status in enumerate(statuses) if status}
