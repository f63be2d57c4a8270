"""What exports and the database disagree about, or leave in doubt, from the load that shows it until it is resolved."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from monitor.common.labels import counted, quoted, some_of
from monitor.common.phrasing import command, option
from monitor.intake.absent_sheets import SheetsSeen
from monitor.intake.changes import Changes
from monitor.intake.doubts import Doubt
from monitor.intake.drift import ABSENT, BLANK, Drift, Stated
from monitor.intake.export import Export
from monitor.intake.left_out import KEPT_OUT, Admissions, Ruling, is_on_record
from monitor.intake.levels import look_alike_levels
from monitor.intake.mapping import adverse_event_columns
from monitor.intake.past_files import EVENTS, FileKey, PastFiles, Roster
from monitor.intake.repeated_patients import repeats_values
from monitor.intake.row_filter import Answer, result_fields
from monitor.intake.versions import Version
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Window
from monitor.records.facts import Facts, Place, Values, has_value
from monitor.records.visits import windows_of, with_visits_chosen
from monitor.result_types.as_json import from_json
from monitor.service.queries import Query, query_about
from monitor.store.reader import Reader

RETRACTED = "retracted"
STALE = "stale"


@dataclass(frozen=True)
class FileFindings:
    name: str
    fields: list[str]
    follows: list[FileKey]
    doubts: list[Doubt]
    filters: list[str]
    lost: list[str] = field(default_factory=list)
    makes_good: list[FileKey] = field(default_factory=list)
    roster: Roster | None = None
    sheets: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    """What one load adds to, and takes from, the open disagreements. It is stored with the load."""

    files: list[FileFindings] = field(default_factory=list)
    opened: list[tuple[str, str, str, str, str]] = field(default_factory=list)  # a place, the reason and the file
    resolved: list[tuple[str, str, str]] = field(default_factory=list)
    repeated: dict[str, str] = field(default_factory=dict)
    distinct: list[str] = field(default_factory=list)  # repeated patients whom someone has confirmed
    rulings: list[Ruling] = field(default_factory=list)


class Disagreements:
    def __init__(self) -> None:
        self.past = PastFiles()
        self.admissions = Admissions()
        self._sheets = SheetsSeen()
        self._values: dict[Place, tuple[str, str]] = {}
        self._found_in: dict[Place, FileKey] = {}
        self._doubts: dict[FileKey, list[Doubt]] = {}
        self._repeated: dict[str, str] = {}
        self._filters: dict[FileKey, set[str]] = {}  # the columns of `files.where` that each file has
        self._lost_filters: dict[FileKey, set[str]] = {}  # and those that only earlier files like it had
        self._filters_by_layout = defaultdict[frozenset[str], set[str]](set)

    @classmethod
    def on_record(cls, log: Reader, position: int | None = None) -> "Disagreements":
        found = cls()
        for load, stored in log.reconciliations(position):
            said = load.details
            if not stored and len(set(said["files"])) == 1 and "columns" in said:
                found.past.add((load.number, said["files"][0]), said["columns"], ())
            found.add(load.number, from_json(Findings, stored))
        return found

    def add(self, event: int, findings: Findings) -> None:
        for file in findings.files:
            self.past.add((event, file.name), file.fields, file.follows)
            self._note_losses((event, file.name), file)
            self._sheets.add(file.name, file.sheets)
            self._doubts[event, file.name] = file.doubts
            layout = frozenset(file.fields)
            expected = self._filters_by_layout[layout]
            for key in file.follows:
                expected |= self._filters.get(key, set()) | self._lost_filters.get(key, set())
            self._lost_filters[event, file.name] = expected.difference(file.filters)
            expected.update(file.filters)
            self._filters[event, file.name] = set(file.filters)
        for resolved in findings.resolved:
            self._values.pop(Place(*resolved), None)
        for patient, item, name, reason, source in findings.opened:
            self._values[Place(patient, item, name)] = (reason, source)
            self._found_in[Place(patient, item, name)] = (event, source)
        self.admissions.add(findings.rulings)
        self._repeated |= findings.repeated
        for patient in findings.distinct:
            self._repeated.pop(patient, None)

    def _note_losses(self, key: FileKey, file: FileFindings) -> None:
        lost = self.past.lost
        for other in file.makes_good:
            if left := lost.pop(other, frozenset()).difference(file.fields):
                lost[other] = left
        if file.lost:
            lost[key] = frozenset(file.lost)
        if file.roster:
            self.past.rosters[key] = file.roster

    def findings_of(
        self, exports: Sequence[Export], drift: Drift, changes: Changes, repeated: dict[str, str], *, confirmed: bool
    ) -> Findings:
        """`confirmed` says that someone gave a reason for this load."""
        lacking = drift.lacking | {place: (RETRACTED, name) for place, name in changes.still_retracted.items()}
        lacking |= {place: (STALE, name) for place, name in changes.stale.items()}
        stated = Stated(exports if self._values else ())
        followed = {key for version in drift.versions.values() for key in version.follows}
        listed = set[str]().union(*(export.listed for export in exports)) if confirmed and self._repeated else set()

        def is_resolved(place: Place, reason: str) -> bool:
            return place in stated or (reason == RETRACTED and self.past.latest(self._found_in[place]) in followed)

        return Findings(
            files=[_file_findings(name, exports, version, changes) for name, version in drift.versions.items()],
            opened=sorted((*place, *why) for place, why in lacking.items() if self._values.get(place) != why),
            resolved=[one for one, (why, _) in self._values.items() if one not in lacking and is_resolved(one, why)],
            repeated=repeated,
            distinct=[new for new, known in self._repeated.items() if {new, known} <= listed],
        )

    def queries(self, protocol: Protocol, facts: Facts, *, name_events: bool = True) -> Iterator[Query]:
        """Those that still hold. None depends on a patient's arm. An adverse event's key may hold its term."""
        yield from self._filter_queries(protocol)
        not_let_in = self.admissions.patients(protocol, Answer.NO, Answer.BLANK)
        left_out = {patient for patient in not_let_in if is_on_record(facts, patient)}
        what = _still_counts("on record whom files.where leaves out", command("retract", "PATIENT"))
        yield from query_about("source disagrees", what, left_out)
        yield from self._value_queries(facts, left_out, name_events)
        yield from self._column_queries(protocol)
        yield from (Query("sheet absent", message) for message in self._sheets.absences(protocol))
        pairs = {new: old for new, old in sorted(self._repeated.items()) if repeats_values(protocol, facts, new, old)}
        advice = f"Retract one of each pair named; if they are two people, load a file of both with {option('reason')}"
        if pairs:
            found = f"{counted(len(pairs), 'patient')} with a new id but a known patient's values, so counted twice"
            yield Query("repeated patient", f"{found}. {advice}.", tuple(chain.from_iterable(pairs.items())))
        yield from self._doubt_queries(protocol, facts)
        yield from (Query("levels", message) for message in look_alike_levels(protocol, facts))

    def _filter_queries(self, protocol: Protocol) -> Iterator[Query]:
        advice = "Patients whom it should leave out may be counted. Export the column, and retract any such patient."
        if not self._filters:
            return
        for name in protocol.files.where:
            lost = [
                key[1] for key, names in self._lost_filters.items() if name in names and self.past.latest(key) == key
            ]
            if not any(name in names for names in self._filters.values()):
                yield Query("filter", f"No file has had the column {quoted(name)} of files.where. {advice}")
            elif lost:
                yield Query("filter", f"{lost[-1]} no longer has the column {quoted(name)} of files.where. {advice}")

    def _column_queries(self, protocol: Protocol) -> Iterator[Query]:
        for name in (*protocol.fields, *([EVENTS] if protocol.adverse_events else [])):
            if files := [key[1] for key, names in self.past.lost.items() if name in names]:
                column = adverse_event_columns(protocol)["term"] if name == EVENTS else protocol.column_of(name)
                found = f"{some_of(list(dict.fromkeys(files)), 3)} no longer supplies {name}, so nothing new is read"
                advice = f"Export the column {quoted(column.name)} again, in that file or another, or amend its mapping"
                yield Query("column lost", f"{found}. {advice}.")

    def _value_queries(self, facts: Facts, left_out: set[str], name_events: bool) -> Iterator[Query]:
        standing = {
            place: (reason, file)
            for place, (reason, file) in self._values.items()
            if (facts.values_of(place.patient, place.item).get(place.name) is None) == (reason == RETRACTED)
            if place.item or reason != ABSENT or place.patient not in left_out
        }
        absent = defaultdict(set)
        for place, (reason, _) in standing.items():
            if reason == ABSENT and not place.item:
                absent[place.patient].add(place.name)
        gone = {patient for patient, names in absent.items() if _has_gone(facts.values_of(patient), names)}
        patients = defaultdict(set)
        for place, (reason, file) in standing.items():
            what = _disagreement(place, reason, file, name_events=name_events, whole=place.patient in gone)
            patients[what].add(place.patient)
        for what, ids in sorted(patients.items()):
            yield from query_about("source disagrees", what, ids)

    def _doubt_queries(self, protocol: Protocol, facts: Facts) -> Iterator[Query]:
        windows = windows_of(protocol)
        ruled_out = self.admissions.patients(protocol, Answer.NO)
        undecided = self.admissions.patients(protocol, Answer.BLANK)
        files = defaultdict(list)
        patients = defaultdict[tuple[str, str], set[str]](set)
        for key, doubts in self._doubts.items():
            if not self._still_speaks(key):
                continue
            for doubt in doubts:
                lacking = {one for one in doubt.patients if _lacks(facts.values_of(one), doubt.field, windows)}
                if doubt.kind == KEPT_OUT:  # Where a blank means no, only a result is reason to ask.
                    lacking -= ruled_out if doubt.field in result_fields(protocol) else ruled_out | undecided
                if lacking or not doubt.patients:
                    files[doubt.kind, doubt.message].append(key[1])
                    patients[doubt.kind, doubt.message] |= lacking
        for (kind, message), names in files.items():
            place = some_of(list(dict.fromkeys(names)), 3)
            yield Query(kind, f"{place}: {message}", tuple(sorted(patients[kind, message])))

    def _still_speaks(self, key: FileKey) -> bool:
        """A later version that has lost one of a file's columns does not show that the column is now sound."""
        latest = self.past.latest(key)
        return latest == key or not self.past.fields[key].isdisjoint(self.past.lost.get(latest, ()))


def _has_gone(values: Values, absent: set[str]) -> bool:
    """Whether it is the patient who has vanished, and not only a row of a file of outcomes or visits."""
    held = {name for name, value in values.items() if value is not None}
    return "subtrial" in absent or held - {"arm"} <= absent


def _lacks(values: Values, field: str, windows: dict[str, Window]) -> bool:
    """A visit that an amendment has put outside the window is on record, but gives no value."""
    retracted = bool(values) and all(value is None for value in values.values())
    if field in windows:
        return not retracted and with_visits_chosen(values, windows, None).get(field) is None
    return not (retracted or has_value(values, field))


def _file_findings(name: str, exports: Iterable[Export], version: Version, changes: Changes) -> FileFindings:
    sheets = [export for export in exports if export.name == name]
    roster = None
    if not (version.follows or any(record.source == name for record in chain(changes.added, changes.corrected))):
        patients = set[str]().union(*(sheet.named for sheet in sheets))
        roster = Roster(sorted(patients), sorted(set[str]().union(*(sheet.layout for sheet in sheets))))
    return FileFindings(
        name=name,
        fields=version.fields,
        follows=version.follows,
        doubts=list(dict.fromkeys(doubt for sheet in sheets for doubt in sheet.doubts)),
        filters=sorted({one for sheet in sheets for one in sheet.filters}),
        lost=version.lost,
        makes_good=version.makes_good,
        roster=roster,
        sheets=sorted({one for sheet in sheets for one in sheet.sheets}),
    )


def _disagreement(place: Place, reason: str, file: str, *, name_events: bool, whole: bool) -> str:
    if reason == RETRACTED:
        advice = f"if the file is now right, load it with {option('reason')}; otherwise remove it there"
        return f"with something retracted that {file} still has, or has anew. It stays out: {advice}"
    if reason == STALE:
        found = f"whom {file} censors earlier than the time on record, which stands"
        return f"{found}. If that file is not merely an old one, load it with {option('reason')}"
    if place.item and reason == ABSENT:
        found = f"with an adverse event that is on record but no longer in {file}"
        retract = command(
            "retract", "PATIENT", option("adverse_event"), shlex.quote(place.item) if name_events else "KEY"
        )
    elif place.item:
        return f"with an adverse event whose {place.name} is on record but now blank in {file}. The stored value counts"
    elif reason == BLANK:
        found = f"whose {place.name} is on record but now blank or missing in {file}"
        retract = command("retract", "PATIENT", option("field"), place.name)
    elif not whole:
        found = f"whose {place.name} is on record but no longer in {file}"
        retract = command("retract", "PATIENT", option("field"), place.name)
    else:
        found = f"on record but no longer in {file}"
        retract = command("retract", "PATIENT")
    return _still_counts(found, retract)


def _still_counts(found: str, retract: str) -> str:
    return f"{found}. What is on record still counts; if the file is right, run {retract}"


def file_queries(protocol: Protocol, facts: Facts, exports: Sequence[Export], admissions: Admissions) -> list[Query]:
    """The doubts about files that are analysed with no database."""
    names = dict.fromkeys(export.name for export in exports)
    found = Disagreements()
    found.admissions = admissions
    found.add(0, Findings([_file_findings(name, exports, Version([]), Changes()) for name in names]))
    return list(found.queries(protocol, facts))
