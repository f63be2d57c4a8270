"""Patients whom `files.where` leaves out of one file stay out of the files that lack its column."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

from monitor.common.labels import counted, some_of
from monitor.intake.doubts import Doubt
from monitor.intake.export import Export, Statements
from monitor.intake.row_filter import Answer, deaths_kept_out, is_on_closed_field
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DIED_ON
from monitor.records.facts import Facts

KEPT_OUT = "kept out"


@dataclass(frozen=True)
class Ruling:
    """What a load newly says under one condition. An amendment of the condition leaves it without force."""

    column: str
    wanted: tuple[str, ...]
    answers: dict[str, Answer]


class Admissions:
    """Each patient's latest answer to each condition that is about patients."""

    def __init__(self) -> None:
        self._answers = defaultdict[tuple[str, tuple[str, ...]], dict[str, Answer]](dict)

    def add(self, rulings: Iterable[Ruling]) -> None:
        for ruling in rulings:
            self._answers[ruling.column, ruling.wanted].update(ruling.answers)

    def rulings_of(self, protocol: Protocol, exports: Sequence[Export]) -> list[Ruling]:
        """Within a load, a yes in any file counts. A blank overturns no answer."""
        rulings = []
        for column, wanted in protocol.files.where.items():
            known = self._answers[column, tuple(wanted)]
            said: dict[str, Answer] = {}
            for export in exports:
                for patient, answer in export.answers.get(column, {}).items():
                    if answer is Answer.BLANK:
                        said.setdefault(patient, known.get(patient, answer))
                    elif answer is Answer.YES or not _says_yes(exports, column, patient):
                        said[patient] = answer
            if news := {patient: answer for patient, answer in sorted(said.items()) if known.get(patient) != answer}:
                rulings.append(Ruling(column, tuple(wanted), news))
        return rulings

    def patients(self, protocol: Protocol, *answers: Answer, apart_from: Sequence[str] = ()) -> set[str]:
        """Those who gave one of these answers to any condition, `apart_from` those on some columns."""
        return {
            patient
            for column, wanted in protocol.files.where.items()
            if column not in apart_from
            for patient, answer in self._answers[column, tuple(wanted)].items()
            if answer in answers
        }


def _says_yes(exports: Sequence[Export], column: str, patient: str) -> bool:
    return any(export.answers.get(column, {}).get(patient) is Answer.YES for export in exports)


def is_on_record(facts: Facts, patient: str) -> bool:
    return any(value is not None for value in facts.values_of(patient).values())


def without_those_left_out(
    protocol: Protocol, facts: Facts, exports: Sequence[Export], admissions: Admissions
) -> tuple[list[Export], list[Ruling]]:
    """`admissions` are brought up to date. Whoever is on record counts until retracted, and so is kept up to date."""
    rulings = admissions.rulings_of(protocol, exports)
    admissions.add(rulings)
    kept = []
    for export in exports:
        out = admissions.patients(protocol, Answer.NO, Answer.BLANK, apart_from=export.filters) & export.listed
        out = {patient for patient in out if not is_on_record(facts, patient)}
        kept.append(_without(export, out) if out else export)
    # Whom a condition on the arm leaves out would be a list of one arm's patients.
    named = [one for one in kept if not any(is_on_closed_field(protocol, name) for name in one.filters)]
    return [replace(one, notices=[*one.notices, *_loaded_all_the_same(one, named)]) for one in kept], rulings


def _loaded_all_the_same(export: Export, exports: Sequence[Export]) -> Iterator[str]:
    """A condition that was taken to pick rows may have been meant for patients."""
    for other in exports:
        if other.name != export.name and (both := sorted(other.left_out & export.listed)):
            found = f"{export.name} has {counted(len(both), 'patient')} whom files.where leaves out of {other.name}"
            yield f"{found}. They are loaded from it: {some_of(both)}"


def _without(export: Export, patients: set[str]) -> Export:
    """Adverse events stay: someone left out of the analysis may yet have been treated and harmed."""
    statements = [column if column.adverse else _column_without(column, patients) for column in export.statements]
    rows = len(_rows(export.statements) - _rows(statements))
    ignored = export.summary.rows_ignored | ({"left out by files.where in another file": rows} if rows else {})
    found = f"{counted(len(patients), 'patient')} not loaded, whom files.where leaves out in another file"
    return replace(
        export,
        statements=statements,
        summary=replace(export.summary, rows_used=export.summary.rows_used - rows, rows_ignored=ignored),
        listed=export.listed - patients,
        notices=[*export.notices, f"{export.summary.file}: {found}: {some_of(sorted(patients))}"],
        doubts=[*export.doubts, *_owed(export, patients)],
    )


def _rows(statements: Iterable[Statements]) -> set[int]:
    return set[int]().union(*(column.rows for column in statements))


def _column_without(column: Statements, patients: set[str]) -> Statements:
    stays = [patient not in patients for patient in column.keys]
    return replace(
        column,
        keys=list(compress(column.keys, stays)),
        rows=list(compress(column.rows, stays)),
        values=list(compress(column.values, stays)),
    )


def _owed(export: Export, patients: set[str]) -> Iterator[Doubt]:
    """What must be loaded again if a patient is let in after all. A missing arm has a query of its own."""
    by_field = defaultdict[str, set[str]](set)
    for column in export.statements:
        if not column.adverse and column.field != "arm":
            by_field[column.field] |= patients.intersection(column.keys)
    for field, named in by_field.items():
        if field == DIED_ON:
            yield from deaths_kept_out(named)
        elif named:
            found = f"{field} was not read for patients whom files.where had not let in."
            advice = "Fill in its column where that is blank, and load this file again."
            yield Doubt(KEPT_OUT, f"{found} {advice}", field, tuple(sorted(named)))
