"""Applying `files.where` to a table: which rows stay, and which patients it leaves out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from monitor.common.labels import counted, label_key
from monitor.intake.blank_filters import (
    blanks_among,
    is_about_rows,
    is_population_flag,
    tells_rows_apart,
    with_patients_answers,
)
from monitor.intake.cells import MissingCodes, text_of
from monitor.intake.checkboxes import is_form_status
from monitor.intake.closed import closed_codes, closed_field
from monitor.intake.doubts import Doubt
from monitor.intake.fields import FieldReader
from monitor.intake.formats.sheet import Cell
from monitor.intake.lost_columns import outcome_fields
from monitor.intake.mapping import adverse_event_columns, patient_columns
from monitor.intake.rows import matching_cells, pick_rows
from monitor.intake.table import Table
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column
from monitor.protocol.vocabulary import DIED_ON

_SHORT_CODE = 3  # characters


class Answer(StrEnum):
    """A patient's, to a condition. One matching row makes it a yes."""

    YES = "yes"
    NO = "no"
    BLANK = "blank"


@dataclass(frozen=True)
class Filtered:
    """`dropped` are the patients who lost a row. `answers` are by column and patient."""

    kept: Table
    dropped: set[str] = field(default_factory=set)
    answers: dict[str, dict[str, Answer]] = field(default_factory=dict)


def filtered(table: Table, protocol: Protocol) -> Filtered:
    """By those columns of `files.where` that the table has."""
    where = {name: wanted for name, wanted in protocol.files.where.items() if name in table.columns}
    if not where:
        return Filtered(table)
    ids = _ids(table, protocol)
    conditions = [_Condition(table, name, ids, protocol) for name in where]
    answered = replace(table, columns=table.columns | {one.name: one.cells for one in conditions})
    picked = pick_rows(answered, where, protocol)
    left_out = sorted(set(range(len(table.numbers))).difference(picked.rows))
    kept = _with_rows(table, picked.rows)
    kept.problems.extend(picked.problems)
    if left_out:
        kept.ignored["left out by files.where"] = len(left_out)
    if picked.near:
        advice = "Correct the export, or add the spelling to files.where."
        kept.doubts.append(Doubt("near miss", f"files.where leaves out rows in which {picked.misses}. {advice}"))
    elif left_out and not picked.rows:
        found = f"files.where leaves out all of its {counted(len(left_out), 'row')}."
        kept.doubts.append(Doubt("near miss", f"{found} Check the values in {', '.join(where)}."))
    kept.doubts.extend(_lost_to_blanks(table, conditions, ids, left_out, protocol))
    dropped = {ids[row] for row in left_out if type(ids[row]) is str}
    on_patients = [one for one in conditions if one.is_about_patients()]
    if _has_only_results(table, protocol):
        on_patients = [one for one in on_patients if is_population_flag(one.name)]
    decided = [*on_patients, *(one for one in conditions if one.is_closed)]
    by_row_alone = [row for row in left_out if all(one.cells[row] in one.matching for one in decided)]
    if DIED_ON in protocol.conduct.by_field:
        dead = (ids[row] for row in _with_values(table, by_row_alone, [patient_columns(protocol)[DIED_ON]], protocol))
        kept.doubts.extend(deaths_kept_out({patient for patient in dead if type(patient) is str}))
    # Whom a condition on the arm leaves out would be a list of one arm's patients.
    return Filtered(kept, dropped, {one.name: one.answers() for one in on_patients if not one.is_closed})


def deaths_kept_out(patients: set[str]) -> Iterator[Doubt]:
    """Unlike any other value that the filter keeps out, a death is queried even where the answer was a clear no."""
    if patients:
        found = "files.where keeps out a death, so no report counts it."
        advice = "If the patient was treated, load it in a row that is let in; if not, blank its date in this file."
        yield Doubt("death kept out", f"{found} {advice}", DIED_ON, tuple(sorted(patients)))


def is_on_closed_field(protocol: Protocol, name: str) -> bool:
    """Whether this condition of `files.where` picks by arm; or, in a single-arm trial, by outcome."""
    codes = {label_key(code) for code in closed_codes(protocol) if len(code) > _SHORT_CODE}
    is_closed_column = label_key(name) == label_key(protocol.column_of(closed_field(protocol)).name)
    return is_closed_column or not codes.isdisjoint(map(label_key, protocol.files.where[name]))


def _has_only_results(table: Table, protocol: Protocol) -> bool:
    """In a file that enrols nobody, a flag such as `verified` is about the result, and not about the patient."""
    present = {name for name, column in patient_columns(protocol).items() if column.name in table.columns}
    return "subtrial" not in present and not present.isdisjoint(outcome_fields(protocol))


class _Condition:
    """One column of `files.where`, in one table."""

    def __init__(self, table: Table, name: str, ids: Sequence[Any], protocol: Protocol) -> None:
        wanted = protocol.files.where[name]
        self.name = name
        self.matching = matching_cells(table, name, wanted, protocol, set(table.columns[name]))
        self.blanks = blanks_among(table.columns[name], protocol.files.not_missing)
        self.cells = with_patients_answers(table, name, ids, self.matching, self.blanks)
        self._ids = ids
        self._answers = defaultdict[str, set[Cell]](set)
        for patient, cell in set(zip(ids, self.cells, strict=True)):
            if type(patient) is str:
                self._answers[patient].add(cell)
        self.is_closed = is_on_closed_field(protocol, name)

    def answers(self) -> dict[str, Answer]:
        def answer(cells: set[Cell]) -> Answer:
            if not self.matching.isdisjoint(cells):
                return Answer.YES
            return Answer.NO if cells - self.blanks else Answer.BLANK

        return {patient: answer(own) for patient, own in self._answers.items()}

    def is_about_patients(self) -> bool:
        """Unlike a visit's name, it is the same in all the rows of most patients who have several."""
        if tells_rows_apart(self.name) or is_form_status(self.name):
            return False
        seen = set[Any]()
        several = set[Any]()
        for patient in self._ids:
            (several if patient in seen else seen).add(patient)
        varying = sum(len(own - self.blanks) > 1 for own in self._answers.values())
        return not varying or 2 * varying < len(several)

    def says_no(self, row: int) -> bool:
        """In this row; or, where the row is blank, in another of the patient's, with no yes in any."""
        cell = self.cells[row]
        if cell in self.matching:
            return False
        if cell not in self.blanks or is_about_rows(self.name):
            return True
        own = self._answers.get(self._ids[row], set())
        return bool(own - self.blanks) and self.matching.isdisjoint(own)


def _lost_to_blanks(
    table: Table, conditions: Sequence[_Condition], ids: Sequence[Any], left_out: Sequence[int], protocol: Protocol
) -> Iterator[Doubt]:
    """Rows with a result or a harm, which nothing but a blank kept out."""
    undecided = [row for row in left_out if not any(one.says_no(row) for one in conditions)]
    rows = _with_results(table, undecided, protocol)
    for condition in conditions:
        if lost := [row for row in rows if condition.cells[row] not in condition.matching]:
            title = table.titles[condition.name]
            found = (
                f"files.where leaves out rows with an outcome, a harm or a withdrawal only because {title} is blank."
            )
            advice = (
                "Fill it in; or, if a blank means no, move the condition to the `where` of the fields that it picks."
            )
            named = set() if condition.is_closed else {ids[row] for row in lost if type(ids[row]) is str}
            yield Doubt("blank filter", f"{found} {advice}", patients=tuple(sorted(named)))


def result_fields(protocol: Protocol) -> set[str]:
    return {"withdrawn_on", DIED_ON, *outcome_fields(protocol)}


def _with_results(table: Table, rows: Sequence[int], protocol: Protocol) -> list[int]:
    fields = result_fields(protocol)
    mapped = [column for name, column in patient_columns(protocol).items() if name in fields]
    mapped += [column for name, column in adverse_event_columns(protocol).items() if name == "term"]
    return _with_values(table, rows, mapped, protocol)


def _with_values(table: Table, rows: Sequence[int], mapped: Sequence[Column], protocol: Protocol) -> list[int]:
    found = set[int]()
    for column in mapped:
        if cells := table.columns.get(column.name):
            missing = MissingCodes((*protocol.files.missing, *column.missing))
            found.update(row for row in rows if text_of(cells[row]) not in missing)
    return sorted(found)


def _ids(table: Table, protocol: Protocol) -> list[Any]:
    """Faults are let pass here: they refuse the file only in rows that are kept, which are read again."""
    mappings = filter(None, (patient_columns(protocol), adverse_event_columns(protocol)))
    for column in (mapping["patient"] for mapping in mappings):
        if table.columns.keys() >= set(column.column):
            return FieldReader(table, {"patient": column}, protocol, adverse=False).ids
    return [None] * len(table.numbers)


def _with_rows(table: Table, rows: Sequence[int]) -> Table:
    columns: dict[str, Sequence[Cell]] = {name: [cells[row] for row in rows] for name, cells in table.columns.items()}
    return replace(table, numbers=[table.numbers[row] for row in rows], columns=columns)
