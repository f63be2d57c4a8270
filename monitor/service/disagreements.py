"""What exports and the database disagree about, or leave in doubt, from the load that shows it until it is resolved."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from monitor.common.labels import counted, some_of
from monitor.common.phrasing import command, option
from monitor.intake.changes import Changes
from monitor.intake.doubts import Doubt
from monitor.intake.drift import ABSENT, BLANK, Drift, FileKey, PastFiles, Stated
from monitor.intake.export import Export
from monitor.intake.levels import look_alike_levels
from monitor.intake.repeated_patients import repeats_values
from monitor.protocol.plan import Protocol
from monitor.records.facts import Facts, Place, has_value
from monitor.result_types.as_json import from_json
from monitor.service.queries import Query, query_about
from monitor.store.reader import Reader

RETRACTED = "retracted"


@dataclass(frozen=True)
class FileFindings:
    name: str
    fields: list[str]
    follows: list[FileKey]
    doubts: list[Doubt]


@dataclass(frozen=True)
class Findings:
    """What one load adds to, and takes from, the open disagreements. It is stored with the load."""

    files: list[FileFindings] = field(default_factory=list)
    opened: list[tuple[str, str, str, str, str]] = field(default_factory=list)  # a place, the reason and the file
    resolved: list[tuple[str, str, str]] = field(default_factory=list)
    repeated: dict[str, str] = field(default_factory=dict)
    distinct: list[str] = field(default_factory=list)  # repeated patients whom someone has confirmed


class Disagreements:
    def __init__(self) -> None:
        self.past = PastFiles()
        self._values: dict[Place, tuple[str, str]] = {}
        self._doubts: dict[FileKey, list[Doubt]] = {}
        self._repeated: dict[str, str] = {}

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
            self._doubts[event, file.name] = file.doubts
        for resolved in findings.resolved:
            self._values.pop(Place(*resolved), None)
        for patient, item, name, reason, source in findings.opened:
            self._values[Place(patient, item, name)] = (reason, source)
        self._repeated |= findings.repeated
        for patient in findings.distinct:
            self._repeated.pop(patient, None)

    def findings_of(
        self, exports: Sequence[Export], drift: Drift, changes: Changes, repeated: dict[str, str], *, confirmed: bool
    ) -> Findings:
        """`confirmed` says that someone gave a reason for this load."""
        lacking = drift.lacking | dict.fromkeys(changes.still_retracted, (RETRACTED, exports[0].name))
        stated = Stated(exports if self._values else ())
        followed = {key for keys in drift.follows.values() for key in keys}
        listed = set[str]().union(*(export.listed for export in exports)) if confirmed and self._repeated else set()

        def is_resolved(place: Place, reason: str) -> bool:
            return bool(followed) if reason == RETRACTED else place in stated

        return Findings(
            files=[
                FileFindings(name, fields, drift.follows[name], _doubts_about(name, exports))
                for name, fields in drift.fields.items()
            ],
            opened=sorted((*place, *why) for place, why in lacking.items() if self._values.get(place) != why),
            resolved=[one for one, (why, _) in self._values.items() if one not in lacking and is_resolved(one, why)],
            repeated=repeated,
            distinct=[new for new, known in self._repeated.items() if {new, known} <= listed],
        )

    def queries(self, protocol: Protocol, facts: Facts) -> Iterator[Query]:
        """Those that still hold. None depends on a patient's arm."""
        yield from self._value_queries(facts)
        pairs = {new: old for new, old in sorted(self._repeated.items()) if repeats_values(protocol, facts, new, old)}
        advice = f"Retract one of each pair named; if they are two people, load a file of both with {option('reason')}"
        if pairs:
            found = f"{counted(len(pairs), 'patient')} with a new id but a known patient's values, so counted twice"
            yield Query("repeated patient", f"{found}. {advice}.", tuple(chain.from_iterable(pairs.items())))
        yield from self._doubt_queries(facts)
        yield from (Query("levels", message) for message in look_alike_levels(protocol, facts))

    def _value_queries(self, facts: Facts) -> Iterator[Query]:
        patients = defaultdict(set)
        for place, (reason, file) in self._values.items():
            if (facts.values_of(place.patient, place.item).get(place.name) is None) == (reason == RETRACTED):
                patients[_disagreement(place, reason, file)].add(place.patient)
        for what, ids in sorted(patients.items()):
            yield from query_about("source disagrees", what, ids)

    def _doubt_queries(self, facts: Facts) -> Iterator[Query]:
        files = defaultdict(list)
        patients = defaultdict[tuple[str, str], set[str]](set)
        for key, doubts in self._doubts.items():
            for doubt in doubts:
                lacking = {one for one in doubt.patients if not has_value(facts.values_of(one), doubt.field)}
                if self.past.latest(key) == key and (lacking or not doubt.patients):
                    files[doubt.kind, doubt.message].append(key[1])
                    patients[doubt.kind, doubt.message] |= lacking
        for (kind, message), names in files.items():
            place = some_of(list(dict.fromkeys(names)), 3)
            yield Query(kind, f"{place}: {message}", tuple(sorted(patients[kind, message])))


def _doubts_about(name: str, exports: Iterable[Export]) -> list[Doubt]:
    return list(dict.fromkeys(doubt for export in exports if export.name == name for doubt in export.doubts))


def _disagreement(place: Place, reason: str, file: str) -> str:
    if reason == RETRACTED:
        return f"with a retracted value that {file} still has. It stays out: remove it at the source too"
    if place.item and reason == ABSENT:
        found = f"with an adverse event that is on record but no longer in {file}"
        retract = command("retract", "PATIENT", option("adverse_event"), "KEY")
    elif place.item:
        return f"with an adverse event whose {place.name} is on record but now blank in {file}. The stored value counts"
    elif reason == BLANK:
        found = f"whose {place.name} is on record but now blank or missing in {file}"
        retract = command("retract", "PATIENT", option("field"), place.name)
    else:
        found = f"on record but no longer in {file}"
        retract = command("retract", "PATIENT")
    return f"{found}. What is on record still counts; if the file is right, run {retract}"


def retracted_values(log: Reader, facts: Facts) -> Mapping[Place, Any]:
    """What each value that now stands retracted last was."""
    stored = (*facts.patients.items(), *facts.adverse_events.items())
    patients = {key if isinstance(key, str) else key[0] for key, values in stored if None in values.values()}
    return {
        Place(origin.patient, origin.item, name): value
        for origin in (log.origins() if patients else ())
        if origin.patient in patients
        for name, value in origin.values.items()
        if value is not None
    }


def file_queries(protocol: Protocol, facts: Facts, exports: Sequence[Export]) -> list[Query]:
    """The doubts about files that are analysed with no database."""
    names = dict.fromkeys(export.name for export in exports)
    found = Disagreements()
    found.add(0, Findings([FileFindings(name, [], [], _doubts_about(name, exports)) for name in names]))
    return list(found.queries(protocol, facts))
